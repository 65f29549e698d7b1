"""The points at which a contact line meets or leaves a rim, and the way on from them.

A step keeps each line in its regime, in which the branch has no sharp corner. If the step has gone
past the end of that regime, it is cut back to there, and the next one starts in the new regime.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cmcfd.arrays import norm
from cmcfd.continuation.bifurcations.critical import BranchPoint, relocate
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.pinning.clearance import cleared
from cmcfd.continuation.solution import Point, Solution, analyse
from cmcfd.continuation.step_control import Shorter, arc_length, chord
from cmcfd.continuation.symmetry import is_round
from cmcfd.equations.gibbs import Gibbs
from cmcfd.equations.system import Balance
from cmcfd.geometry.faces.zones import HELD, Regime, Zoning
from cmcfd.geometry.supports import owner, receding
from cmcfd.immutable import immutable

PINNING, RELEASE = "pinning", "release"
TOGETHER = 3e-3  # the arc length within which two limits are one
PROBE = 1e-4  # the arc length over which a slope is taken
CLEAR_VIOLATION = 0.02  # radians: a violation that no error of the grid explains


@dataclass(frozen=True)
class PinningEvent:
    """A goal, for solutions in which no node of the ``edge`` is in that ``zone``.

    It is positive once one should be: the distance past the rim, or the angle that draws a held
    node on to the face. All the nodes of a ``round`` line go at once, and their mean has the
    smaller error.
    """

    edge: str
    zone: int
    round: bool
    changes_zones = True

    def of(self, balance: Balance) -> float:
        gibbs = Gibbs(balance, self.edge)
        if self.zone != HELD:
            values = gibbs.multiplier_violations.get(self.zone, np.full(len(gibbs.x), -np.inf))
        elif (values := gibbs.gaps[0]).max() > -0.1:  # liquid that can slide keeps clear
            gibbs = Gibbs(cleared(balance, 0.1), self.edge)
            values = gibbs.gaps[0] if self.round else gibbs.fine_gaps[0]
        if self.round:
            own = np.isfinite(values)
            return float(np.average(values[own], weights=norm(gibbs.steps[own])))
        return float(max((values if self.zone == HELD else gibbs.between(values)[0]).max(), -np.pi))

    def __call__(self, found: BranchPoint) -> float:
        return self.of(found.solution.balance)

    def slope(self, point: Point) -> float:
        solution = point.solution
        ahead, behind = (solution.ahead(point.tangent, it)[0] for it in (PROBE, -PROBE))
        change = self.of(solution.system.balance(ahead)) - self.of(solution.system.balance(behind))
        return change / (2 * PROBE)


@immutable
class NonsmoothPoint:
    """The branch arrives at the ``mark``, and goes on from ``beyond``."""

    mark: BranchPoint
    arrival: Point
    beyond: Point
    is_behind: bool  # the step began at it, or by the grid's error beyond it


def allowing(solution: Solution, allowed: Mapping[str, Regime] | None) -> Solution:
    balance, zones = solution.balance, solution.state.zones
    if zones is None:
        return solution
    state = replace(balance.state, zones=zones.allowing(allowed))
    return solution.on(replace(balance, state=state))


def clear_of_rims(point: Point) -> Point:
    old = point.solution
    if old.state.zones is None or not len(old.neutral):
        return point
    new = cleared(old.balance)
    return point if new is old.balance else replace(point, solution=old.on(new))


def _watched(balance: Balance) -> list[str]:
    """The edges that have regimes. One that ends at a crossing always meets a rim, and has none.

    One with a footprint has a regime only while it is given one, as it stays or moves as a whole.
    """
    place, zones = balance.place, balance.state.zones
    given = zones.allowed or {} if zones else {}
    return [
        name
        for name, contact in place.rimmed.items()
        if (name in given if contact.footprint else name not in place.crossing)
    ]


def _spills_at_corner(balance: Balance, name: str) -> bool:
    """Whether a line on a solid ends on another support.

    The surface has no tangent plane where an edge holds such a corner. So the line spills there by
    degrees, and at no one point of a branch.
    """
    contact = balance.place.rimmed[name]
    is_solid = contact.faces is contact.wall and not contact.footprint
    return is_solid and any(name in corner[1:] for corner in balance.place.grid.corners)


def _widened(balance: Balance, name: str, regime: Regime) -> Regime:
    """The regime, with every face if the line is held and spills at a corner."""
    faces = Gibbs(balance, name).faces
    is_loose = HELD in regime and _spills_at_corner(balance, name)
    return regime | frozenset(range(len(faces.sheets) * is_loose))


def restricted(point: Point) -> Point:
    """The point with each contact line kept to its present regime during the next step."""
    balance, zones = point.solution.balance, point.solution.state.zones
    if zones is None:
        return point
    allowed = dict(zones.allowed or {})
    if (
        not (new := [k for k in _watched(balance) if k not in allowed])
        and allowed
        and not zones.frozen
    ):
        return point
    allowed |= {name: _widened(balance, name, Gibbs(balance, name).regime) for name in new}
    return replace(point, solution=allowing(point.solution, allowed))


def _allowed(solution: Solution) -> dict[str, Regime]:
    assert solution.state.zones is not None and solution.state.zones.allowed is not None
    return dict(solution.state.zones.allowed)


def _limits(solution: Solution) -> Iterator[PinningEvent]:
    """The pinning and release events that are possible next, one for each neighbouring zone."""
    for name in _watched(solution.balance):
        gibbs = Gibbs(solution.balance, name)
        regime = gibbs.regime
        zones = {HELD, *gibbs.multiplier_violations} - regime
        whole = len(regime) == 1 and is_round(solution.balance, solution.linear.normal, name)
        if _spills_at_corner(solution.balance, name):
            zones, whole = zones & {HELD}, False
        yield from (PinningEvent(name, zone, whole) for zone in sorted(zones))


def _passed(new: Point) -> Iterator[tuple[float, PinningEvent, float]]:
    """About how far back each limit lies that has been passed, and its slope."""
    allowed = _allowed(new.solution)
    for limit in _limits(new.solution):
        value, is_entered = limit.of(new.solution.balance), limit.zone not in allowed[limit.edge]
        if value > 0 if is_entered else value < 0:
            slope = limit.slope(new)
            if value * slope > 0:
                yield value / slope, limit, slope
            elif abs(value) > CLEAR_VIOLATION:
                yield np.inf, limit, np.nan


def _entered(mark: BranchPoint, limits: list[PinningEvent], before: Mapping[str, Regime]) -> Point:
    """The point of a pinning or release event, with its tangent in the regime beyond."""
    old, allowed = mark.solution, dict(before)
    assert old.state.zones is not None
    edges, back = dict(old.state.zones.edges), []
    for limit in limits:
        name, zoning = limit.edge, edges[limit.edge]
        if not limit.round or len(before[name]) > 1:
            allowed[name] ^= {limit.zone}
            if _spills_at_corner(old.balance, name):
                sliding = Gibbs(old.balance, name).regime - {HELD}
                allowed[name] = _widened(old.balance, name, sliding | allowed[name] & {HELD})
            continue
        zone = min(before[name])
        is_sticky = zone != HELD and old.balance.place.rimmed[name].footprint
        back.append(PinningEvent(name, receding(zone) if is_sticky else zone, True))
        allowed[name] = frozenset({limit.zone})
        if limit.zone == HELD:
            beyond = Gibbs(old.balance, name).gaps[1]
            edges[name] = Zoning.between(zoning.face, np.full_like(beyond, beyond[1]), 0)
        else:
            edges[name] = Zoning.sliding(limit.zone, len(zoning.face))
    if not back:
        return Point(allowing(old, allowed), mark.direction)
    zones = replace(old.state.zones, edges=edges).allowing(allowed)
    guess = old.system.snapped(replace(cleared(old.balance).state, zones=zones))
    balance = correct(old.system, guess, [old.condition(mark.direction, old.values)])
    new = analyse(balance, len(old.mu))
    point = Point(new, new.tangent(mark.direction))
    # The branch may turn by more than a right angle: it goes the way that the new regime holds.
    return replace(point, tangent=point.tangent * -np.sign(back[0].slope(point)))


def jump_at(point: Point) -> str:
    """Words for a line that a rim cannot hold, as the angle beyond is the lower one; or none."""
    balance, allowed = point.solution.balance, _allowed(point.solution)
    for limit in _limits(point.solution):
        is_barred = limit.round and limit.zone not in allowed[limit.edge]
        if is_barred and limit.of(balance) > CLEAR_VIOLATION:
            name = owner(limit.edge, balance.place.supports)
            return f"the contact line jumps over the rim of boundary.{name}"
    return ""


def nonsmooth_point_between(old: Point, new: Point, parameter: str) -> NonsmoothPoint | None:
    """The first point of a step at which a line changes its regime."""
    if new.solution.state.zones is None or not (passed := list(_passed(new))):
        return None
    before, length = _allowed(new.solution), arc_length(old.solution, new.solution)
    back, first, slope = max(passed, key=lambda it: it[0])
    if back > 1.5 * length + 0.03:
        raise Shorter("the contact line passes a rim too quickly to follow")
    own = before | {first.edge: before[first.edge] - {first.zone}}
    if len(regime := Gibbs(new.solution.balance, first.edge).regime) == 1:
        own[first.edge] = regime
    start = BranchPoint(allowing(new.solution, own), new.tangent, "end", slope=slope, goal=first)
    mark = relocate(lambda: start, lambda _: [], centre=False)
    arrival = Point(mark.solution, mark.solution.tangent(new.tangent))
    mark = replace(mark, direction=arrival.tangent, slope=first.slope(arrival))
    together = [first]
    for _, limit, _ in passed:
        if limit != first and limit in _limits(mark.solution):
            if (lead := limit(mark) / limit.slope(arrival)) > TOGETHER:
                raise Shorter("two contact lines pass their rims too close together to part")
            together += [limit] * (lead > -TOGETHER)
    beyond = _entered(mark, together, before)
    # The name is that of the change as the parameter grows, or on the way to where it turns back.
    # On a path it is that of the change as it happens.
    holds = (first.zone == HELD) == (first.zone not in before[first.edge])
    if old.solution.system.problem.past is None:
        holds ^= max(it.tangent.rates[parameter] for it in (arrival, beyond)) < 0
    onward = old.solution.inner(chord(old.solution, mark.solution), old.tangent)
    mark = replace(mark, kind=PINNING if holds else RELEASE)
    return NonsmoothPoint(mark, arrival, beyond, onward < PROBE)
