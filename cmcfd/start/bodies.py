"""The first surface of several bodies: each is solved alone, with any free solids clamped."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.fresh_layout import is_band, relayout
from cmcfd.continuation.adaptation.guide import Guide
from cmcfd.continuation.adaptation.meridians import Scope
from cmcfd.continuation.adaptation.side_by_side import side_by_side
from cmcfd.continuation.adaptation.unrolling import AROUND, to_band
from cmcfd.continuation.effort import counting
from cmcfd.continuation.plan import Plan
from cmcfd.continuation.step_control import Marks
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import System
from cmcfd.errors import Explained, InputError, SolverError
from cmcfd.log import log
from cmcfd.start.first_grid import Start, start_of
from cmcfd.start.first_point import first_point
from cmcfd.start.foam.first_guess import start_of_foam


@contextmanager
def naming(body: str) -> Iterator[None]:
    """Let the failures within the block speak of that body and its keys."""

    def named(error: Exception) -> str:
        keys = r"\b(?:surface\.(?=near|outward)|liquid\.(?=volume|pressure))"
        text = re.sub(keys, lambda _: f"body.{body}.", str(error))
        return text if text.startswith(f"body.{body}") else f"body.{body}: {text}"

    try:
        yield
    except InputError as error:
        raise InputError(named(error)) from error
    except SolverError as error:
        raise Explained(named(error)) from error


def _alone(problem: Problem, options: GridOptions) -> tuple[Grid, Array, int]:
    """One body's patches, its nodes, and its outer side."""
    plan = Plan(eigenvalues=1)
    scope = Scope.of(problem, plan, options)
    start = start_of(problem, options, None, scope)
    if problem.fixed == "volume":
        problem = problem.gauged_at(start.x.mean(axis=0))
    system = System(problem, start.grid, (0, 0), start.side, adapts=True)
    guide = Guide(system, [], options, Marks(problem.fixed, []), scope)
    with counting(start.grid.nodes):
        solution = first_point(guide, plan, start).solution
    grid, x = solution.system.grid, solution.state.x
    if isinstance(grid, RoundGrid):
        way = to_band(grid, x, AROUND[0]) if is_band(solution) else relayout(solution)
        grid, x = way.grid, way.positions(x)
    return grid, x, solution.system.side


def start_of_bodies(problem: Problem, options: GridOptions) -> Start:
    """All the bodies on one grid: as a foam if they share films, or else side by side."""
    setting = problem.first_setting

    @cache
    def alone(number: int) -> tuple[Grid, Array, int]:
        body = problem.bodies[number]
        log.info("seeking the first surface of body.%s", body.name)
        with naming(body.name):
            return _alone(problem.of_body(number, setting.of_body(number, body.supports)), options)

    if start := start_of_foam(problem, options, alone):
        return start
    grid, x = side_by_side([*map(alone, range(len(problem.bodies)))], setting.supports)
    return Start(grid, x, 1, effort="solved")
