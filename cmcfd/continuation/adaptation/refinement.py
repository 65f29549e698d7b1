"""The same point of a diagram, solved on another grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.defects import Defects, Forecast
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.bifurcations.critical import (
    BranchPoint,
    held_modes,
    identify,
    kernel,
    relocate,
)
from cmcfd.continuation.corrector import correct, forced
from cmcfd.continuation.relaxation import relax
from cmcfd.continuation.solution import analyse
from cmcfd.continuation.step_control import Marks, Point, is_at, typical
from cmcfd.discretisation.choose import LARGEST_LEAD, layout_of
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, State
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import SPARE_MODES, Spectrum
from cmcfd.log import attempt


class NotReached(SolverError):
    """The grid has the branch, but on it the branch turns back short of the value."""


@immutable
class _Lifted:
    """Fields (k, n) of one grid as if they were an array on another; rows are made when read."""

    fields: Array
    transfer: Transfer
    added: Array | None  # on the other grid

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, which: int | slice) -> "Array | _Lifted":
        if isinstance(which, slice):
            added = None if self.added is None else self.added[which]
            return _Lifted(self.fields[which], self.transfer, added)
        row = self.transfer.speeds(self.fields[which])
        return row if self.added is None else np.add(row, self.added[which], out=row)


def _solve_on(
    transfer: Transfer,
    found: BranchPoint,
    conditions: Sequence[Condition],
    hold: Array | None,
    state: State | None = None,
    forecast: Forecast | None = None,
) -> Balance:
    """Solve from the coarse solution, or from another ``state`` on its grid."""
    state = state or found.solution.state
    if found.kind in ("saved", "end") and found.exact and state.zones:
        state = replace(state, zones=state.zones.allowing(None))  # this grid has its own limits
    system = replace(found.solution.system, grid=transfer.grid)
    system = replace(system, regrids=system.regrids or not isinstance(system.grid, OnePatch))
    conditions = [transfer.condition(it) for it in conditions]
    hold = None if hold is None else np.array([transfer.speeds(mode) for mode in hold])
    with attempt("Newton's method on the other grid", routine=True):
        guess = transfer.state(state, system)
        if found.slope and found.kind == "bifurcation" and hold is not None:
            # The amplitudes are another grid's, and take a force until the event is located again.
            return forced(system, guess, conditions, hold)[0]
        near = forecast.state(guess) if forecast else None
        return correct(system, guess, conditions, hold=hold, near=near)
    # Next to a corner, only straight interpolation is sure to keep the cells from folding.
    guess = transfer.state(state, system, smooth=system.regrids)
    is_fresh = layout_of(transfer.grid) is not layout_of(transfer.source)  # with no map to keep
    return relax(system, guess, conditions, hold=hold, regridding=is_fresh)


def refine(
    found: BranchPoint,
    transfer: Transfer,
    count: int,
    others: Sequence[Condition] = (),
    precision: float = 0.0,
    defects: Defects | None = None,
) -> BranchPoint:
    """The same point of the diagram, solved to full tolerance on another grid.

    An event is located again, if need be only to a ``precision``, and a value that was landed on
    is kept. ``others`` are further conditions on the values, for a system with two free parameters.
    The ``defects`` of earlier points give a head start, and gain this one's.
    """
    coarse, system = found.solution, found.solution.system
    located = bool(found.slope)
    if found.exact and not located:
        steering = Condition.fixing(*found.exact)
    else:
        steering = coarse.condition(found.direction, coarse.values)
    conditions = [steering, *others][: len(system.varied) + system.released]
    hold = held_modes(coarse, found.direction, () if found.kind == "fold" else found.critical)
    count = len(coarse.mu) and max(count, coarse.index + 1, max(found.critical, default=0) + 2)
    forecast = defects.forecast(coarse, transfer) if defects and not located else None
    fields = coarse.spectrum.vectors[: count + SPARE_MODES]
    fields, added = forecast.modes(fields) if forecast else (fields, None)
    modes = _Lifted(fields, transfer, added)

    def analysed(balance: Balance) -> BranchPoint:
        near = Spectrum(coarse.mu, cast(Array, modes))
        solution = analyse(balance, count, near, above=1, complete=True)
        direction = found.direction
        if located or balance.system.grid.nodes < LARGEST_LEAD * len(balance.parts):
            # A larger grid only reports.
            direction = transfer.direction(direction)
        critical = found.critical
        if others:  # where tracked curves cross, the eigenvalues change places
            own = [transfer.speeds(mode) for mode in kernel(coarse, critical)]
            critical = identify(solution, np.array(own))
        return replace(found, solution=solution, direction=direction, critical=critical)

    def solved() -> BranchPoint:
        final = analysed(_solve_on(transfer, found, conditions, hold, forecast=forecast))
        if defects and forecast:
            defects.learn(forecast, final.solution)
        return final

    if located:
        return relocate(
            lambda: analysed(_solve_on(transfer, found, conditions, hold)),
            lambda _: others,
            identify if others else None,
            precision=precision,
            softest=len(hold) if found.goal and hold is not None else 0,
        )
    if not found.exact or not conditions:
        return solved()
    with attempt("a landing on the marked value", routine=True):
        final = solved()
        if final.solution.inertia == coarse.inertia:
            return final
    # Near an event, the value alone may lead to another branch. Arc length keeps to this one.
    return analysed(_land_by_arclength(transfer, found, hold))


def _turns_short(misses: dict[float, float]) -> bool:
    """Whether samples of a function surround an extremum that keeps well clear of zero."""
    at, values = np.array(sorted(misses.items())).reshape(-1, 2).T
    k = int(np.abs(values).argmin()) if len(at) else 0
    if not 0 < k < len(at) - 1 or values.min() * values.max() <= 0:
        return False
    a, b, c = np.polyfit(at[k - 1 : k + 2] - at[k], values[k - 1 : k + 2] / values[k], 2)
    return bool(b**2 < 2 * a * c)  # the parabola keeps over half of the least sample


def _land_by_arclength(transfer: Transfer, found: BranchPoint, hold: Array | None) -> Balance:
    """The solution with the value ``found.exact``, reached through hyperplanes."""
    assert found.exact is not None
    (name, value), coarse = found.exact, found.solution
    reached: list[Balance] = []
    misses: dict[float, float] = {}

    def miss(distance: float) -> float:
        if abs(distance) > 0.3 or _turns_short(misses):
            raise NotReached("the value is not reached")
        state, values = coarse.ahead(found.direction, distance)
        steering = coarse.condition(found.direction, values)
        reached.clear()
        reached.append(_solve_on(transfer, found, [steering], hold, state))
        misses[distance] = reached[0].values[name] - value
        return misses[distance]

    find_root(miss, 0.0, found.direction.rates[name], 1e-10 * typical(coarse, name))
    return reached[0]


def moved(point: Point, marks: Marks, transfer: Transfer) -> Point:
    """The same point of a branch on another grid, with no event or mark between the two."""
    old, name = point.solution, marks.name
    value = old.values[name]
    # A hyperplane would let the new grid's first guess decide how far along the branch it lies.
    speeds = {key: abs(rate) / typical(old, key) for key, rate in point.tangent.rates.items()}
    is_at_mark = any(is_at(old, name, it) for it in marks.values)
    kept = name if is_at_mark else max(speeds, key=speeds.__getitem__)
    keep = kept == name and (speeds[name] > 0.05 or is_at_mark)
    exact = (kept, old.values[kept]) if keep or speeds[kept] > 0.05 else None
    found = BranchPoint(old, point.tangent, exact=exact)
    new = refine(found, transfer, len(old.mu)).solution
    tangent = new.tangent(transfer.direction(point.tangent))
    passed = any((value - mark) * (new.values[name] - mark) < 0 for mark in marks.values)
    turned = any(
        rate * tangent.rates[key] < 0 and abs(rate) > 1e-9 * typical(old, key)
        for key, rate in point.tangent.rates.items()
        if key in (name, old.system.problem.fixed)
    )
    if new.inertia != old.inertia or turned or (passed and not keep):
        raise SolverError("an event lies between the two grids' solutions")
    return Point(new, tangent)
