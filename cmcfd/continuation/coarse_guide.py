"""The grids of a run: coarse ones that find the way, and the one on which results are solved."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.events import Found, held_modes, identify, kernel, relocate
from cmcfd.continuation.plan import Span
from cmcfd.continuation.relaxation import relax
from cmcfd.continuation.solution import Direction, analyse
from cmcfd.continuation.step_control import Point, typical
from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, State, System
from cmcfd.linalg.matrix import SPARE_MODES, SolverError, Spectrum

LIQUID = ("volume", "pressure")


def varying(system: System, spans: Sequence[Span]) -> System:
    """The system in which the spans' parameters are unknown."""
    # In a very narrow range, the grid's own error would count as a long way.
    varied = {
        span.parameter: max(span.range[1] - span.range[0], 0.1 * min(map(abs, span.range)))
        for span in spans
        if span.parameter not in LIQUID
    }
    return replace(system, varied=varied, released=len(varied) < len(spans))


def lifted(state: State, source: Grid, system: System, *, smooth: bool = True) -> State:
    return system.snapped(replace(state, x=system.grid.adopt(state.x, source, smooth=smooth)))


@dataclass(frozen=True, eq=False)
class _Lifted:
    """Fields (k, n) of one grid as if they were an array on another; rows are made when read."""

    fields: Array
    source: Grid
    grid: Grid

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, which: int | slice) -> "Array | _Lifted":
        if isinstance(which, slice):
            return replace(self, fields=self.fields[which])
        return self.grid.transfer(self.fields[which], self.source)


def _lifted_direction(direction: Direction, source: Grid, grid: Grid) -> Direction:
    return replace(direction, velocity=grid.transfer(direction.velocity, source))


def _solve_on(
    system: System,
    found: Found,
    conditions: Sequence[Condition],
    hold: Array | None,
    state: State | None = None,
) -> Balance:
    """Solve from the coarse solution, or from another ``state`` on its grid."""
    state = state or found.solution.state
    source, grid = found.solution.system.grid, system.grid
    conditions = [
        it
        if it.shape is None
        else replace(it, shape=grid.transfer(it.shape, source) * (source.nodes / grid.nodes))
        for it in conditions
    ]
    hold = None if hold is None else np.array([grid.transfer(mode, source) for mode in hold])
    try:
        return correct(system, lifted(state, source, system), conditions, hold=hold)
    except SolverError:
        pass
    # Next to a corner, only straight interpolation is sure to keep the cells from folding.
    guess = lifted(state, source, system, smooth=system.regrids)
    return relax(system, guess, conditions, hold=hold, regridding=False)


def refine(found: Found, grid: Grid, count: int, others: Sequence[Condition] = ()) -> Found:
    """The same point of the diagram, solved to full tolerance on another grid.

    An event is located again, and a value that was landed on is kept. ``others`` are further
    conditions on the values, for a system with two free parameters.
    """
    coarse, source = found.solution, found.solution.system.grid
    system = replace(coarse.system, grid=grid)
    located = bool(found.slope)
    if found.exact and not located:
        steering = Condition.fixing(*found.exact)
    else:
        steering = coarse.condition(found.direction, coarse.values)
    conditions = [steering, *others][: len(system.varied) + system.released]
    hold = held_modes(coarse, found.direction, () if found.kind == "fold" else found.critical)
    count = max(count, coarse.index + 1, max(found.critical, default=0) + 2)
    modes = _Lifted(coarse.spectrum.vectors[: count + SPARE_MODES], source, grid)

    def analysed(balance: Balance) -> Found:
        near = Spectrum(coarse.mu, cast(Array, modes))
        solution = analyse(balance, count, near, above=1, complete=True)
        direction = _lifted_direction(found.direction, source, grid) if located else found.direction
        critical = found.critical
        if others:  # where tracked curves cross, the eigenvalues change places
            own = [grid.transfer(mode, source) for mode in kernel(coarse, critical)]
            critical = identify(solution, np.array(own))
        return replace(found, solution=solution, direction=direction, critical=critical)

    if located:
        return relocate(
            lambda: analysed(_solve_on(system, found, conditions, hold)),
            lambda _: others,
            identify if others else None,
        )
    if not found.exact or not conditions:
        return analysed(_solve_on(system, found, conditions, hold))
    with suppress(SolverError):
        final = analysed(_solve_on(system, found, conditions, hold))
        if (final.solution.index, len(final.solution.neutral)) == (
            coarse.index,
            len(coarse.neutral),
        ):
            return final
    # Near an event, the value alone may lead to another branch. Arc length keeps to this one.
    return analysed(_crept(system, found, hold))


def _crept(system: System, found: Found, hold: Array | None) -> Balance:
    """The solution with the value ``found.exact``, reached through hyperplanes."""
    assert found.exact is not None
    (name, value), coarse = found.exact, found.solution
    reached: list[Balance] = []

    def miss(distance: float) -> float:
        if abs(distance) > 0.3:
            raise SolverError("the value is not reached")
        state, values = coarse.ahead(found.direction, distance)
        steering = coarse.condition(found.direction, values)
        reached.clear()
        reached.append(_solve_on(system, found, [steering], hold, state))
        return reached[0].values[name] - value

    find_root(miss, 0.0, found.direction.rates[name], 1e-10 * typical(coarse, name))
    return reached[0]


@dataclass(frozen=True, eq=False)
class Guide:
    template: System
    leads: Sequence[GridOptions]
    options: GridOptions
    grids: dict[tuple[int, int], Grid]

    def grid(self, size: Sequence[int]) -> Grid:
        key = (size[0], size[1])
        if key not in self.grids:
            options = next(it for it in (*self.leads, self.options) if it.size == key)
            self.grids[key] = make_grid(self.template.problem.topology, options)
        return self.grids[key]

    def system(self, size: Sequence[int], spans: Sequence[Span]) -> System:
        return varying(replace(self.template, grid=self.grid(size)), spans)

    def resolving(self, point: Point) -> Point:
        """The point on the next finer lead grid, if its own is getting rough."""
        source, sizes = point.solution.system.grid, [it.size for it in self.leads]
        later = sizes[sizes.index(source.size) + 1 :]
        if point.solution.roughness <= source.tolerable or not later or later[0] is None:
            return point
        grid, count = self.grid(later[0]), len(point.solution.mu)
        solution = refine(Found(point.solution, point.tangent), grid, count).solution
        return Point(solution, solution.tangent(_lifted_direction(point.tangent, source, grid)))

    def final(self, found: Found, count: int, others: Sequence[Condition] = ()) -> Found:
        """The point on the grid that the user asked for."""
        assert self.options.size is not None
        if found.solution.system.grid.size == self.options.size:
            return found
        return refine(found, self.grid(self.options.size), count, others)
