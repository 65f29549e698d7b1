"""Times calls of `cmcfd.run` in a process of its own, which may hold an earlier cmcfd."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
Table = dict[str, Any]


@dataclass(frozen=True)
class Call:
    """One run, from the case's table to its rows. `failure` says why it ended early, if it did."""

    seconds: float
    cpu_seconds: float
    rows: list[dict[str, Any]]
    failure: str


def calls(tables: Sequence[Table], home: Path = ROOT, limit: float | None = None) -> list[Call]:
    """Run the cases in turn with the package in ``home``. The first pays for the imports.

    Raises `subprocess.TimeoutExpired` if all of them take over ``limit`` seconds.
    """
    environment = os.environ | {"PYTHONPATH": str(home), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-P", __file__],  # -P: find cmcfd in `home` alone
        input=json.dumps(tables).encode(),
        stdout=subprocess.PIPE,
        env=environment,
        timeout=limit,
        check=True,
    )
    return [Call(**own) for own in json.loads(done.stdout)]


def _call(table: Table) -> Call:
    import cmcfd

    start, cpu_start, failure = time.perf_counter(), time.process_time(), ""
    try:
        result = cmcfd.run(table | {"output": {"surfaces": "none"}})
    except cmcfd.ComputationError as error:
        result, failure = error.result, str(error)
    points = result.points
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    rows = [dict(zip(points.dtype.names or (), row, strict=True)) for row in points.tolist()]
    return Call(seconds, cpu_seconds, rows, failure)


if __name__ == "__main__":
    json.dump([vars(_call(table)) for table in json.load(sys.stdin)], sys.stdout)
