"""Which parts of the contact lines stay on their footprints as a path goes on, and which move.

While no part of a line turns back, its footprint acts as the rim of a pad would, with the receding
angle inside and the advancing one outside. The path is then an ordinary branch, whatever its steps.
A line that is round stays or moves as a whole, and has a regime, whose ends are located. So has any
line that stays all round. On any other, the active set decides node by node.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.pinning.limits import CLEAR_VIOLATION, PROBE, PinningEvent, allowing
from cmcfd.continuation.solution import Point, Solution, analyse
from cmcfd.continuation.step_control import typical
from cmcfd.continuation.symmetry import free_slides, is_round
from cmcfd.equations.gibbs import Gibbs
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, System
from cmcfd.geometry.faces.zones import HELD, Regime, Zones, Zoning
from cmcfd.geometry.supports import face_of, receding

AT_LIMIT = 1e-3  # radians, within which a round line that has stayed is about to move
BACKWARD = 1e-3  # of the line's fastest speed: a node that goes back so fast has turned
AHEAD = 0.02  # the arc length at which a parameter is seen to break a symmetry
STILL: Regime = frozenset({HELD})


def remembered_edges(balance: Balance) -> list[str]:
    return [name for name, contact in balance.place.rimmed.items() if contact.footprint]


def _slope(point: Point, function: Callable[[Balance], Array]) -> Array:
    """The rate of nodal values along the branch. It is 0 where they are not finite."""
    solution = point.solution
    states = (solution.ahead(point.tangent, way * PROBE)[0] for way in (1, -1))
    ahead, behind = (function(solution.system.balance(state)) for state in states)
    return np.nan_to_num((ahead - behind) / (2 * PROBE), posinf=0, neginf=0)


def _travels(name: str, balance: Balance) -> Array:
    """How far (k,) each node has come from the footprint."""
    zoning, x = balance.place.zonings[name], balance.line(name)
    found = np.zeros(len(x))
    for face in np.unique(zoning.face).tolist():
        own = zoning.face == face
        found[own] = balance.place.rimmed[name].past_footprint(face, x[own])[0]
    return found * zoning.slip


def speeds(point: Point, name: str) -> Array:
    """At which the nodes (k,) of an edge go away from the footprint, over the surface's size."""
    return _slope(point, partial(_travels, name)) / point.solution.balance.length


@dataclass(frozen=True)
class TurningBack:
    """The mean speed of a round line towards its footprint: a goal for the place where it stops."""

    edge: str

    def at(self, point: Point) -> float:
        lengths = norm(point.solution.balance.tangents(self.edge))
        return -float(np.average(speeds(point, self.edge), weights=lengths))

    def __call__(self, found: BranchPoint) -> float:
        return self.at(Point(found.solution, found.solution.tangent(found.direction)))


def _regimes(solution: Solution) -> dict[str, Regime]:
    zones = solution.state.zones
    return dict(zones.allowed or {}) if zones else {}


def moving_whole(solution: Solution) -> list[str]:
    """The round lines that are off their footprints."""
    regimes = _regimes(solution)
    return [k for k in remembered_edges(solution.balance) if HELD not in regimes.get(k, STILL)]


def heading(solution: Solution, name: str, sense: int) -> Point:
    """The solution with the tangent along which that parameter grows, or falls."""
    return Point(
        solution, solution.unit(solution.directions([Condition.fixing(name, 0.0)])[0]) * sense
    )


def _main_zones(balance: Balance) -> dict[str, int]:
    """The zone that has most of each line's nodes. One without a footprint has just advanced."""
    found = dict.fromkeys(balance.place.contacts, 0)
    for name, zoning in balance.place.zonings.items():
        zones, counts = np.unique(np.where(zoning.still, HELD, zoning.zones), return_counts=True)
        found[name] = int(zones[counts.argmax()])
    return found


def setting_out(
    old: Solution, system: System, name: str, sense: int, stopped: Collection[str] = ()
) -> Point:
    """A solution on a system with fresh footprints, and its way on as the parameter moves.

    Every line is put on its footprint. A round one that is at its limit moves on if the parameter
    presses it further, unless it has just ``stopped``.
    """
    here, count = Condition.fixing(name, old.values[name]), len(old.mu)
    edges = [k for k, own in system.at(old.state.parameters)[1].rimmed.items() if own.footprint]

    def solved(regimes: Mapping[str, Regime]) -> Point:
        state = replace(old.state, zones=Zones(None, {}, regimes) if regimes else None)
        balance = correct(system, system.snapped(state), [here]) if edges else system.balance(state)
        return heading(analyse(balance, count), name, sense)

    held = solved(regimes := dict.fromkeys(edges, STILL))
    before, solution = _main_zones(old.balance), held.solution
    later = system.balance(solution.ahead(held.tangent, AHEAD)[0])
    for edge in edges:
        if not is_round(later, system.normals(later.state.x), edge):
            del regimes[edge]
            continue
        for zone in Gibbs(solution.balance, edge).multiplier_violations:
            limit = PinningEvent(edge, zone, True)
            is_ready = before.get(edge) == zone or limit.of(solution.balance) > -AT_LIMIT
            if is_ready and edge not in stopped and limit.slope(held) > 0:
                regimes[edge] = frozenset({zone})
    if moving := {edge: own for edge, own in regimes.items() if own != STILL}:
        held = solved(dict.fromkeys(edges, STILL) | moving)
    return replace(held, solution=allowing(held.solution, regimes))


def _rezoned(point: Point, edges: Mapping[str, Zoning]) -> Point:
    """The same surface with its nodes in other zones, and the tangent that it has then."""
    old, zones = point.solution, point.solution.state.zones
    assert zones is not None
    state = replace(old.state, zones=replace(zones, edges={**zones.edges, **edges}))
    new = analyse(old.system.balance(state), len(old.mu), old.hint())
    return Point(new, new.tangent(point.tangent))


def _drawn(point: Point, name: str) -> Zoning:
    """A still line's zoning, with the nodes let go that are at their limit and pressed further."""
    gibbs = Gibbs(point.solution.balance, name)
    face, other, slip = (
        own.copy() for own in (gibbs.zoning.face, gibbs.zoning.other, gibbs.zoning.slip)
    )
    for zone, violation in gibbs.multiplier_violations.items():
        rise = _slope(point, lambda own, k=zone: Gibbs(own, name).multiplier_violations[k])  # type: ignore[misc]
        going = (violation > -CLEAR_VIOLATION) & (rise > 0.05 * np.abs(rise).max())
        face[going] = other[going] = face_of(zone)
        slip[going] = 1 if zone >= 0 else -1
    return Zoning.between(face, other, slip).with_ends(gibbs.balance.system.grid.edges[name].closed)


def with_regimes(point: Point) -> Point:
    """The point with a regime for each line that is round or clearly stays, and for no other."""
    solution, regimes = point.solution, _regimes(point.solution)
    balance, loose = solution.balance, {}
    for name in remembered_edges(balance):
        gibbs, own = Gibbs(balance, name), regimes.get(name)
        if (
            own
            and len(own) == 1
            and (own == STILL or is_round(balance, solution.linear.normal, name))
        ):
            continue
        regimes.pop(name, None)
        if not (zoning := gibbs.zoning).still.all():
            continue
        if any(own.max() > -CLEAR_VIOLATION for own in gibbs.multiplier_violations.values()):
            loose[name] = _drawn(point, name)
        # The angle has no value at a corner, or where a line leaves a rim, so it goes by degrees.
        elif balance.system.grid.edges[name].closed and len(zoning.groups) == 1:
            regimes[name] = STILL
    point = replace(point, solution=allowing(solution, regimes))
    return _rezoned(point, loose) if loose else point


def turned_back(point: Point) -> dict[str, Array]:
    """The speeds (k,) of each line without a regime, if any of its nodes head for the footprint."""
    regimes, zonings = _regimes(point.solution), point.solution.balance.place.zonings
    edges = (name for name in remembered_edges(point.solution.balance) if name not in regimes)
    found = {name: speeds(point, name) for name in edges if not zonings[name].still.all()}
    return {k: own for k, own in found.items() if own.min() < -BACKWARD * np.abs(own).max()}


def stopping(point: Point, system: System, turning: Mapping[str, Array], name: str) -> Point:
    """The point on a system with fresh footprints, which hold the nodes that have turned back.

    It keeps the value of the named parameter, unless that hardly moves.
    """
    old, zones = point.solution, point.solution.state.zones
    assert zones is not None
    zonings = zones.edges
    edges = {k: replace(zonings[k], slip=zonings[k].slip * (own > 0)) for k, own in turning.items()}
    state = replace(old.state, zones=replace(zones, edges={**zonings, **edges}, frozen=True))
    is_brisk = abs(point.tangent.rates[name]) > 0.05 * typical(old, name)
    here = (
        Condition.fixing(name, old.values[name])
        if is_brisk
        else old.condition(point.tangent, old.values)
    )
    new = analyse(correct(system, state, [here]), len(old.mu), old.hint()).frozen(False)
    return Point(new, new.tangent(point.tangent))


def load_on_lines(body: Balance) -> float:
    """A body's weight along its walls, over the most that its lines could bear as they lie.

    It is 0 unless only hysteresis keeps the body from sliding.
    """
    if not body.body.weight.any() or body.body.load or not remembered_edges(body):
        return 0.0
    slides = free_slides(body, sticking=False)
    weight = slides.T @ (slides @ body.body.weight) * body.volume / body.tension
    way, most = unit(weight), 0.0
    if abs(way @ body.shape.volume_gradient.sum(axis=0)) > 1e-2 * body.area:  # as in a tube
        return 0.0
    for name, contact in body.place.contacts.items():
        steps, x = body.system.side * body.tangents(name), body.line(name)
        widths, zoning = cross(steps, contact.wall.normal(x)) @ way, body.place.zonings.get(name)
        if name not in remembered_edges(body) or zoning is None:
            most -= float(contact.cosine(x) @ widths)
            continue
        zones = np.where(widths > 0, zoning.face, receding(zoning.face))
        for zone in np.unique(zones).tolist():
            own = zones == zone
            most -= float(body.place.rimmed[name].on(zone).cosine(x[own]) @ widths[own])
    return float(norm(weight)) / most if most > 1e-9 * body.length else 0.0
