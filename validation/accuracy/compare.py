"""Solve a reference problem on both backends, and judge each of its values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import cmcfd
from validation.accuracy.checks import Check, same_marks
from validation.accuracy.model import Problem, Size, Target

BAND = 0.1  # of the fitted order, either side of 2
ROUNDING = 1e-9
TWO_TERMS = 0.05  # a pure power law meets this only within BAND of order 2, or at order 4

Verdict = Literal["fitted", "rounding", "two terms", "corner", "miss"]


def fitted_order(errors: ArrayLike, refinements: ArrayLike = (1, 2, 4)) -> float:
    """The least-squares slope of log error against log spacing."""
    sizes = np.maximum(np.abs(errors), 1e-300)
    return float(-np.polyfit(np.log(refinements), np.log(sizes), 1)[0])


def verdict(errors: ArrayLike) -> Verdict:
    """Whether signed errors on three grids, each twice as fine, are of second order.

    Where the h² term nearly cancels, the h⁴ term bends the fit. Then a h² + b h⁴ through the two
    coarser grids must predict the error on the finest.
    """
    coarse, middle, fine = np.asarray(errors, float)
    if np.max(np.abs(errors)) < ROUNDING:
        return "rounding"
    if abs(fitted_order(errors) - 2) <= BAND and coarse * middle > 0 and middle * fine > 0:
        return "fitted"
    if abs((20 * middle - coarse) / 64 - fine) <= TWO_TERMS * abs(fine):
        return "two terms"
    return "miss"


def corner_verdict(errors: ArrayLike) -> Verdict:
    """Whether h² (a + b log h) through the two coarser errors predicts the finest."""
    coarse, middle, fine = np.asarray(errors, float)
    return "corner" if abs((8 * middle - coarse) / 16 - fine) <= 0.01 * abs(fine) else "miss"


@dataclass(frozen=True)
class Comparison:
    """The error of each target: `spectral` by Chebyshev, and a row of `differences` per grid."""

    problem: Problem
    spectral: np.ndarray
    differences: np.ndarray
    events: Check

    @property
    def order(self) -> float:
        """The fitted order of the root mean square of all the errors, but those in a corner."""
        away = [target.label not in self.problem.in_corner for target in self.problem.targets]
        return fitted_order(np.linalg.norm(self.differences[:, away], axis=1))

    @property
    def verdicts(self) -> list[Verdict]:
        return [rule for *_, rule in self.each()]

    def misses(self) -> Iterator[str]:
        if not self.events.passed:
            yield f"events and indices differ: {self.events.found}"
        if not abs(self.order - 2) <= BAND:
            yield f"finite differences have order {self.order:.2f}"
        for target, spectral, errors, rule in self.each():
            name = f"{target.reference}, {target.label}"
            if not abs(spectral) < self.problem.tolerance:
                yield f"{name}: Chebyshev error {spectral:.1e}"
            if rule == "miss":
                listed = ", ".join(f"{error:.2e}" for error in errors)
                yield f"{name}: order {fitted_order(errors):.2f}, from errors {listed}"

    def each(self) -> Iterator[tuple[Target, float, np.ndarray, Verdict]]:
        problem = self.problem
        for target, spectral, errors in zip(
            problem.targets, self.spectral, self.differences.T, strict=True
        ):
            judge = corner_verdict if target.label in problem.in_corner else verdict
            yield target, spectral, errors, judge(errors)


def compare(problem: Problem) -> Comparison:
    grids: list[tuple[str, Size]] = [("chebyshev", problem.spectral)]
    grids += [("fd", size) for size in problem.ladder]
    results = [cmcfd.run(problem.on(*grid)) for grid in grids]
    errors = np.array([[target.error(result) for target in problem.targets] for result in results])
    events = same_marks(problem.name, results[0], results[1:])
    return Comparison(problem, errors[0], errors[1:], events)
