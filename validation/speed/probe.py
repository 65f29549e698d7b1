"""Runs one case in a process of its own, and reports each row's time, memory and solver work."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

BARE = ("output.plots=false", "output.surfaces=none")


def _status(field: str) -> int:
    """Bytes; unlike getrusage, the peak here does not include the parent's."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


@dataclass(frozen=True)
class Run:
    """Each row also has `seconds` since the last, `resident` and `peak` bytes, and work counts."""

    rows: list[dict[str, Any]]
    seconds: float
    warm: int  # resident bytes once the libraries have solved on a tiny grid

    @property
    def steps(self) -> list[dict[str, Any]]:
        """The rows after the first that had a step to themselves."""
        later = zip(self.rows, self.rows[1:], [*self.rows[2:], None], strict=False)
        return [
            row
            for _, row, after in later
            if row["seconds"] > 2e-3
            and not row["multiplicity"]
            and (not after or after["seconds"] > 2e-3)
        ]


def probe(name: str, *settings: str) -> Run:
    command = [sys.executable, "-m", __name__, name, *settings]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    return Run(**json.loads(done.stdout))


def whole(*arguments: str, home: Path | None = None) -> float:
    """The wall time of ``cmcfd run``, from start to exit, for the package in ``home``."""
    words = [sys.executable, "-m", "cmcfd", "run", *arguments, "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(home or Path(__file__).parents[2])}
        start = time.perf_counter()
        subprocess.run(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start


def command(name: str, *settings: str) -> tuple[float, Any]:
    """The same for a run with no figures and no surfaces, and its points."""
    import cmcfd

    with tempfile.TemporaryDirectory() as folder:
        words = [word for setting in (*BARE, *settings) for word in ("--set", setting)]
        return whole(name, "--out", folder, *words), cmcfd.load(folder).points


def bandwidth() -> float:
    """Bytes a second that two threads read and write, as they add arrays far beyond the cache."""
    import numpy as np

    arrays = np.ones((2, 3, 20_000_000))
    with ThreadPoolExecutor(2) as pool:
        both = partial(pool.map, lambda own: np.add(*own), arrays)
        return arrays.nbytes / min(timeit.repeat(lambda: list(both()), number=1, repeat=10))


def _main(name: str, *settings: str) -> None:
    from cmcfd.cli.process import prepare

    prepare()  # as the command does
    import cmcfd
    from cmcfd.linalg.multigrid import work

    run, rows = cmcfd.run, []
    tiny = ["continuation=none", "liquid.volume=1", "grid.size=[8,16]", "grid.solver=amg"]
    run(cmcfd.Case.read("cap", [*BARE, *tiny]))
    warm = _status("VmRSS")
    start = last = time.perf_counter()

    def note(row: dict[str, Any]) -> None:
        nonlocal last
        now = time.perf_counter()
        memory = {"resident": _status("VmRSS"), "peak": _status("VmHWM")}
        counts = {key: work.pop(key, 0) for key in ("solves", "iterations", "cycles")}
        rows.append({**row, "seconds": now - last, **memory, **counts})
        last = now

    work.clear()
    run(cmcfd.Case.read(name, settings), progress=note)
    print(json.dumps({"rows": rows, "seconds": time.perf_counter() - start, "warm": warm}))


if __name__ == "__main__":
    _main(*sys.argv[1:])
