"""The accuracy suite: cmcfd against reference values, an ODE solver and the paper's examples."""

from collections.abc import Iterator
from functools import cache

from cmcfd import Case
from validation.accuracy import bridges, drops, rectangles, walls
from validation.accuracy.model import Problem, Row

__all__ = ["Problem", "Row", "problems", "reference_cases"]


@cache
def problems() -> tuple[Problem, ...]:
    return tuple(p for subject in (drops, bridges, rectangles, walls) for p in subject.problems())


def reference_cases() -> Iterator[tuple[str, Case, list[tuple[Row, str, float]]]]:
    """Each problem's name, its coarsest finite-difference case, and (row, column, true value)s.

    `row(result)[column]` is the computed value. Values derived from surfaces or from tracked
    curves are left out, and so is a problem that has no others.
    """
    for problem in problems():
        plain = [
            (target.row, target.column, target.value)
            for target in problem.targets
            if isinstance(target.row, Row) and isinstance(target.column, str)
        ]
        if plain:
            yield problem.name, problem.on("fd", problem.coarsest), plain
