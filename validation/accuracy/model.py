"""Reference problems as data: a case, and which row and column gives which true value."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd import Case, Result

Size = tuple[int, int]
Record = Any  # one row of a result, indexed by column name
Selector = Callable[[Result], Record]
Measure = Callable[[Result, Record], float]


class Missing(LookupError):
    """A run lacks a row or a mode that it should have."""


@dataclass(frozen=True)
class Row:
    """The row of this `kind` on this `branch` whose `column` is nearest to `near`.

    It must have the `multiplicity`, `index` and `neutral` count given, if any.
    """

    kind: str
    column: str = "volume"
    near: float = 0.0
    branch: int = 0
    multiplicity: int | None = None
    index: int | None = None
    neutral: int | None = None

    def __call__(self, result: Result) -> Record:
        rows = result.points
        rows = rows[(rows["kind"] == self.kind) & (rows["branch"] == self.branch)]
        if not len(rows):
            raise Missing(f"branch {self.branch} has no {self.kind} row")
        row = rows[np.argmin(abs(rows[self.column] - self.near))]
        for count in ("multiplicity", "index", "neutral"):
            if getattr(self, count) not in (None, row[count]):
                raise Missing(
                    f"the {self.kind} row at {self.column} = {row[self.column]:.6g} has "
                    f"{count} {row[count]}, not {getattr(self, count)}"
                )
        return row


@dataclass(frozen=True)
class Target:
    """One true value. `column` names a column, or derives a number from a row and its surface."""

    reference: str
    label: str
    row: Selector
    column: str | Measure
    value: float

    def measure(self, result: Result) -> float:
        row = self.row(result)
        return float(row[self.column] if isinstance(self.column, str) else self.column(result, row))

    def error(self, result: Result) -> float:
        """Signed and relative, or absolute if the true value is zero."""
        return (self.measure(result) - self.value) / (abs(self.value) or 1.0)


@dataclass(frozen=True)
class Problem:
    """A case with its Chebyshev grid and tolerance, and its coarsest finite-difference grid.

    `in_corner` labels the values that are taken where two walls meet.
    """

    name: str
    case: Case
    targets: Sequence[Target]
    spectral: Size = (40, 12)
    coarsest: Size = (16, 32)
    tolerance: float = 1e-7
    in_corner: tuple[str, ...] = ()

    def on(self, backend: str, size: Size) -> Case:
        return on_grid(self.case, backend, size)

    @property
    def ladder(self) -> list[Size]:
        return [(self.coarsest[0] * k, self.coarsest[1] * k) for k in (1, 2, 4)]


@cache
def references() -> dict[str, dict[str, Any]]:
    """The entries of reference-values.json, by name."""
    text = (Path(__file__).parents[1] / "reference-values.json").read_text(encoding="utf-8")
    return {entry["name"]: entry for entry in json.loads(text)["cases"]}


def values(name: str) -> dict[str, float]:
    return references()[name]["values"]


def gallery(name: str, changes: Mapping[str, Any] | None = None, **keys: Any) -> Case:
    """A gallery case, changed by dotted keys, parameters or whole tables."""
    return Case.read(name).with_values({**(changes or {}), **keys})


def on_grid(case: Case, backend: str, size: Size) -> Case:
    return case.with_values({"grid.backend": backend, "grid.size": list(size)})


def span(parameter: str, low: float, high: float, **keys: Any) -> dict[str, Any]:
    """A [continuation] or [track] table."""
    return {"parameter": parameter, "range": [low, high], **keys}
