"""Every run's own error columns against the true errors, at three tolerances."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cmcfd
from validation.accuracy import problems
from validation.accuracy.checks import Check, equal
from validation.accuracy.model import Missing, Problem, Record, Row, Target, gallery, references

TOLERANCES = (1e-3, 1e-6, 1e-9)
UNDER, OVER = 3, 10  # how far any estimate may lie below the true error, and the median above it
ADMISSIONS = ("The relative error exceeds", "No finer grid confirms")
NOT_SMOOTH = ("pinned_square",)
# By Surface Evolver's Lagrange elements of order 4 and 5; each value with its own error.
PATCHED = {
    "pad-with-holes": (0.3, {"pressure": (1.9526451, 1e-7), "energy": (3.222916, 1e-7)}),
    "three-rings": (None, {"energy": (6.07291328, 1e-8)}),
}


@dataclass(frozen=True)
class Pair:
    """A true error and its estimate, both relative; ``known`` is the true value's own error."""

    name: str
    tolerance: float
    error: float
    estimate: float
    known: float
    warned: bool


def _size(row: Record, column: str) -> float:
    """What the tolerance is relative to, or for a value near zero a little less than that."""
    length = np.sqrt(row["area"] / np.pi)
    if column.startswith("z_"):
        return max(row["z_max"] - row["z_min"], 1e-6 * length)
    floor = {"pressure": 0.1 / length, "volume": 0.01 * length**3, "energy": 0.1 * row["area"]}
    return max(abs(row[column]), floor.get(column, 1e-3))


def _known(target: Target) -> float:
    entry = references().get(target.reference, {"agreed_digits": 10})  # else from the ODE solver
    digits = min(entry.get("agreed_digits", 12), 12)  # they are stored to 13
    return entry.get("abs_tolerance", 0) + 10.0**-digits * max(abs(target.value), 1)


def _column(target: Target) -> str | None:
    """The column of one row that holds the target, if the tolerance may cover it."""
    column = "pressure" if target.column == "lambda" else target.column
    is_plain = isinstance(column, str) and isinstance(target.row, Row)
    return str(column) if is_plain and column != "mu_1" else None


def _subjects() -> Iterator[tuple[Problem, list[float]]]:
    for problem in problems():
        if any(map(_column, problem.targets)):
            yield problem, [_known(target) for target in problem.targets]
    for name, (volume, values) in PATCHED.items():
        case = gallery(name, {"liquid.volume": volume} if volume else {}, continuation=None)
        targets = [Target(name, key, Row("saved"), key, it) for key, (it, _) in values.items()]
        yield Problem(name, case, targets), [error for _, error in values.values()]


def pairs(problem: Problem, known: list[float], tolerance: float) -> Iterator[Pair]:
    result = cmcfd.run(problem.case.with_values({"grid": {"tolerance": tolerance}}))
    warned = any(it.startswith(ADMISSIONS) for it in result.warnings)
    for target, doubt in zip(problem.targets, known, strict=True):
        if not (column := _column(target)):
            continue
        row = target.row(result)
        if f"error_{column}" in row.dtype.names and row[f"error_{column}"] != 0:
            error, size = abs(target.measure(result) - target.value), _size(row, column)
            relative = np.array([error, row[f"error_{column}"], doubt]) / size
            yield Pair(f"{target.reference}, {column}", tolerance, *relative, warned)


def _draw(found: list[Pair], path: Path) -> None:
    figure = Figure(figsize=(5.6, 5), layout="constrained")
    axes, ends = figure.subplots(), np.array([1e-12, 1e-2])
    axes.fill_between(ends, ends / UNDER, ends * OVER, color="0.92")
    axes.plot(ends, ends, "k", lw=0.5)
    for tolerance in TOLERANCES:
        own = np.array([(it.error, it.estimate) for it in found if it.tolerance == tolerance])
        axes.loglog(*own.reshape(-1, 2).T, ".", ms=4, label=f"tolerance {tolerance:.0e}")
    axes.set(xlim=ends, ylim=ends, xlabel="true relative error", ylabel="its estimate")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def tolerances(out: Path) -> Iterator[Check]:
    found: list[Pair] = []
    for problem, known in _subjects():
        for tolerance in TOLERANCES[: 2 if problem.name in NOT_SMOOTH else 3]:
            try:
                found += pairs(problem, known, tolerance)
            except (cmcfd.ComputationError, Missing) as error:
                what = f"{problem.name} at {tolerance:.0e}"
                yield Check("tolerances", what, str(error), "no error", False)
    # An error below that of the true value cannot be measured.
    measured = [it for it in found if it.error > it.known]
    _draw(measured, out / "error-estimates.png")
    for tolerance in TOLERANCES:
        own, label = [it for it in found if it.tolerance == tolerance], f"{tolerance:.0e}"
        missed = [it for it in own if it.error - it.known > tolerance]
        what = f"{label}: of {len(own)} values {len(missed)} miss it; those without a warning"
        yield equal("tolerances", what, [it.name for it in missed if not it.warned], [])
        ratios = {
            it.name: (it.error - it.known) / np.nan_to_num(it.estimate, nan=np.inf) for it in own
        }
        worst = max(ratios, key=ratios.__getitem__)
        shown, what = f"{ratios[worst]:.2f} ({worst})", f"{label}: largest error / estimate"
        yield Check("tolerances", what, shown, f"< {UNDER}", ratios[worst] < UNDER)
        median = np.nanmedian([it.estimate / it.error for it in measured if it in own])
        what = f"{label}: median estimate / error"
        yield Check("tolerances", what, f"{median:.2f}", f"< {OVER}", median < OVER)
