"""The error bars of `cmcfd.converge` against the true errors, for every reference problem."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import cmcfd
from validation.accuracy import problems
from validation.accuracy.checks import Check
from validation.accuracy.model import Problem, Row, Target, values

FACTOR = 3
ROUNDING = 1e-8


def ratios(problem: Problem) -> dict[str, float]:
    """Estimate over true error, for each reference value that the study lists, on each grid.

    A value is paired with the quantity of its column whose extrapolation is nearest.
    """
    table = cmcfd.converge(problem.on("fd", problem.ladder[1])).table
    columns = np.array([quantity.split(" at ")[0] for quantity in table["quantity"]])
    found = {}
    for target in problem.targets:
        if not (isinstance(target.row, Row) and isinstance(target.column, str)):
            continue
        column, true = target.column, target.value
        rows = table[columns == ("pressure" if column == "lambda" else column)]
        true = -true if column == "lambda" else true
        misses = np.abs(rows["extrapolated"] - true)
        if not len(rows) or misses.min() > 1e-3 * max(abs(true), 1e-2):
            continue  # imposed by the case, or not a column that the study lists
        for row in rows[rows["quantity"] == rows["quantity"][np.argmin(misses)]]:
            error = abs(row["value"] - true)
            if error > ROUNDING * max(abs(true), 1):
                found[f"{row['quantity']} on {row['size']}"] = row["error_estimate"] / error
    return found


def _untracked(problem: Problem) -> Problem:
    """The rivulet's threshold is no row of its curve, so meet it as an event at its volume."""
    if problem.name != "rivulet_threshold":
        return problem
    true = values(problem.name)
    case = problem.case.with_values({"track": None, "liquid.volume": true["V"]})
    width = Target(problem.name, "l", Row("bifurcation"), "l", true["l"])
    return replace(problem, case=case, targets=[width])


def estimates(out: Path) -> Iterator[Check]:
    found = {problem.name: ratios(_untracked(problem)) for problem in problems()}
    every = {f"{name}, {what}": it for name, each in found.items() for what, it in each.items()}
    required = f"1/{FACTOR} to {FACTOR}"
    for what, ratio in every.items():
        if not 1 / FACTOR < ratio < FACTOR:
            yield Check("estimates", what, f"{ratio:.2f}", required, False)
    low, high = min(every.values()), max(every.values())
    what = (
        f"estimate / true error, {len(every)} values of {sum(map(bool, found.values()))} problems"
    )
    yield Check(
        "estimates", what, f"{low:.2f} to {high:.2f}", required, low > 1 / FACTOR and high < FACTOR
    )
