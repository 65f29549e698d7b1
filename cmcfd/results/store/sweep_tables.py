"""The tables of a sweep, merged from the outcomes of its cases."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.results.store.tables import blank

Cells = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What one case sends back: plain data, so that it travels and is stored as it is."""

    status: str  # complete; stopped, with some rows; failed, with none; or pending
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    points: list[Cells] = field(default_factory=list)
    limits: list[Cells] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The merged tables as structured arrays. Each starts with ``case`` and the varied values."""

    cases: Array
    points: Array
    limits: Array
    folder: Path | None

    @property
    def complete(self) -> bool:
        return bool(np.all(self.cases["status"] == "complete"))

    def __repr__(self) -> str:
        done = self.cases["status"] == "complete"
        names = list(self.cases.dtype.names or ())
        varied = names[1 : names.index("status")]
        lines = [f"{done.sum()} of {len(done)} cases complete, with {len(self.points)} solutions"]
        for case in self.cases[~done]:
            values = label({name: case[name].item() for name in varied})
            lines.append(f"  case {case['case']} ({values}) {case['status']}: {case['reason']}")
        if warned := np.count_nonzero(self.cases["warnings"]):
            lines.append(f"Cases with warnings, listed in the table of cases: {warned}")
        return "\n".join(lines)


def label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def merge(grid: Sequence[Cells], outcomes: Mapping[int, Outcome]) -> dict[str, list[Cells]]:
    """The rows of ``cases``, ``points`` and ``limits``, in order of case."""
    tables: dict[str, list[Cells]] = {"cases": [], "points": [], "limits": []}
    for number, values in enumerate(grid):
        outcome = outcomes.get(number, Outcome("pending"))
        lead = {"case": number} | {name: _cell(value) for name, value in values.items()}
        tables["cases"].append(
            lead
            | {"status": outcome.status, "reason": outcome.reason}
            | {"points": len(outcome.points), "warnings": " | ".join(outcome.warnings)}
        )
        tables["points"] += [lead | _renamed(row) for row in outcome.points]
        tables["limits"] += [lead | _renamed(row) for row in outcome.limits]
    return tables


def columns(rows: Sequence[Cells]) -> list[str]:
    """The columns of all rows. Cases may differ in them, as in the number of eigenvalues."""
    return list(dict.fromkeys(name for names in dict.fromkeys(map(tuple, rows)) for name in names))


def as_array(rows: Sequence[Cells]) -> Array:
    data = {}
    for name in columns(rows):
        missing = blank(next(row[name] for row in rows if name in row))
        data[name] = np.array([row.get(name, missing) for row in rows])
    types = [(name, values.dtype) for name, values in data.items()]
    table = np.empty(len(rows), types or [("case", np.dtype(int))])
    for name, values in data.items():
        table[name] = values
    return table


def _renamed(row: Cells) -> Cells:
    """The row with a parameter called case under its full key: that column numbers the cases."""
    if "case" not in row:
        return row
    return {"parameters.case" if name == "case" else name: value for name, value in row.items()}


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value)
