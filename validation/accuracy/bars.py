"""The error bars of runs on patches against the true errors, on every kind of row and support."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cmcfd
from validation.accuracy.checks import Check
from validation.accuracy.model import Missing
from validation.accuracy.patched import Known, known

FACTOR = 2  # by which no true error may exceed its bar
GRIDS = {
    "default": {},
    "tolerance 1e-6": {"tolerance": 1e-6},
    "differences": {"backend": "fd"},
}


def ratios(problem: Known, grid: dict) -> dict[str, float]:
    """True error over estimate, for each known value that is not held. No bar gives infinity."""
    result = cmcfd.run(problem.case | {"grid": grid, "output": {"surfaces": "none"}})
    found = {}
    for pick, values in problem.rows.items():
        row = pick(result)
        for column, true in values.items():
            miss = max(abs(row[column] - true) - problem.doubt * max(abs(true), 1), 0)
            if (bar := row[f"error_{column}"]) or miss:
                found[f"{problem.name}, {pick.kind}, {column}"] = miss / bar if bar > 0 else np.inf
    return found


def bars(out: Path) -> Iterator[Check]:
    problems = list(known())
    for label, grid in GRIDS.items():
        found: dict[str, float] = {}
        for problem in problems:
            try:
                found |= ratios(problem, grid)
            except (cmcfd.ComputationError, Missing) as error:
                yield Check("bars", f"{problem.name}, {label}", str(error), "no error", False)
        for columns, words in {
            "forces": ("force", "torque"),
            "mu_1": ("mu_1",),
            "all": ("",),
        }.items():
            own = {k: it for k, it in found.items() if k.split(", ")[-1].startswith(words)}
            worst = max(own, key=own.__getitem__)
            what = f"{label}, {len(problems)} problems, {columns}: worst of {len(own)} ratios"
            yield Check(
                "bars", what, f"{own[worst]:.2f} ({worst})", f"< {FACTOR}", own[worst] < FACTOR
            )
