"""Solids that the surface has no edge on, and where it comes to touch one or another body."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.symmetry import is_round
from cmcfd.equations.system import Balance
from cmcfd.errors import Explained, place_text
from cmcfd.geometry.body.closure import encloses
from cmcfd.geometry.contact import CORNER, ON, clearance
from cmcfd.geometry.faces.inward_corners import seated
from cmcfd.geometry.supports import owner, solids_of, walls_of, wires_of
from cmcfd.geometry.walls import Wall

TWISTED = 0.05  # of a lid's width: how far its edge may leave a plane unremarked
NEAR = 0.05  # of a body's size: a gap to another that is measured between the nodes too


@dataclass(frozen=True)
class Touch:
    """The depth of the surface in one wall, relative to its size: a goal for a branch's end."""

    name: str
    body: int

    def wall(self, solution: Solution) -> Wall:
        return walls_of(solution.balance.setting.supports)[self.name]

    def depth(self, solution: Solution) -> float:
        own = solution.balance.parts[self.body]
        return -clearance(own.place, own.state.x, self.wall(solution), own.length) / own.length

    def words(self, solution: Solution) -> str:
        """What happens, as in "touches boundary.lid.wall near (0, 0, 1)"."""
        bodies = solution.system.problem.bodies
        subject = f"body.{bodies[self.body].name} " if solution.balance.place.bodies else ""
        return f"{subject}touches boundary.{self.name}.wall near {self.place(solution)}"

    def __call__(self, found: BranchPoint) -> float:
        return self.depth(found.solution)

    def nearest(self, solution: Solution) -> Array:
        """The node (3,) that comes closest."""
        own = solution.balance.parts[self.body]
        x, length = np.r_[own.state.x, own.system.grid.poles(own.state.x)], own.length
        heights = self.wall(solution).height(x)
        for edge in own.system.grid.edges.values():
            if np.abs(heights[edge.nodes]).max() < ON * length:
                heights[edge.nodes] = np.inf
        return x[heights.argmin()]

    def place(self, solution: Solution) -> str:
        digits = 1 - int(np.floor(np.log10(solution.balance.length)))
        return place_text(np.round(self.nearest(solution), digits))

    @property
    def unreached(self) -> str:
        return (
            f"The liquid never reaches boundary.{self.name}.wall, which therefore has no effect. "
            "If it is to be wetted, put surface.near closer to it."
        )


@dataclass(frozen=True)
class Overhang(Touch):
    """By how much the angle along an edge that is pinned on the wall exceeds π.

    There the surface meets the wall at the edge itself, before any node can.
    """

    edge: str

    def _excess(self, solution: Solution) -> Array:
        balance, edge = solution.balance, solution.system.grid.edges[self.edge]
        x, place = balance.state.x[edge.nodes], balance.place
        away = self.wall(solution).normal(x)
        onward = unit(cross(solution.system.side * solution.system.grid.tangents(edge, x), away))
        inward = -balance.pull(self.edge)  # the surface's conormal, from the line's reaction
        excess = np.arctan2(-dot(inward, away), dot(inward, onward))
        # The angle has no value at a corner, and near 0 it has nothing to do with an overhang.
        is_held = place.zonings[self.edge].held if self.edge in place.zonings else True
        counts = is_held & (dot(inward, onward) > 0)
        seats = (corner for _, _, corner in seated(place, balance.state.x))
        for corner in [*balance.state.x[place.kinks], *seats]:
            counts &= norm(x - corner) > CORNER * balance.length
        counts[[0, -1]] &= edge.closed
        return np.where(counts, excess, -np.pi / 2)

    def depth(self, solution: Solution) -> float:
        excess, grid = self._excess(solution), solution.system.grid
        if excess.min() > -0.5 and is_round(solution.balance, solution.linear.normal, self.edge):
            edge = grid.edges[self.edge]  # all of it goes at once, and the mean has less error
            steps = norm(grid.tangents(edge, solution.state.x[edge.nodes]))
            return float(np.average(excess, weights=steps))
        return float(excess.max())

    def nearest(self, solution: Solution) -> Array:
        nodes = solution.system.grid.edges[self.edge].nodes
        return solution.state.x[nodes[self._excess(solution).argmax()]]


@dataclass(frozen=True)
class Collision(Touch):
    """The depth of one body in the ``other``, whose name it has."""

    other: int

    def _gap(self, solution: Solution) -> tuple[float, Array]:
        from cmcfd.discretisation.patches.gaps import gap

        first, second = (solution.balance.parts[k] for k in (self.body, self.other))
        grids: Any = first.system.grid, second.system.grid
        length = min(first.length, second.length)
        least, place = gap(grids[0], first.state.x, grids[1], second.state.x, NEAR * length)
        return least / length, place

    def depth(self, solution: Solution) -> float:
        return -self._gap(solution)[0]

    def nearest(self, solution: Solution) -> Array:
        return self._gap(solution)[1]

    def words(self, solution: Solution) -> str:
        name = solution.system.problem.bodies[self.body].name
        return f"body.{name} touches body.{self.name} near {self.place(solution)}"


def collisions(solution: Solution) -> list[Touch]:
    """A test function for each pair of bodies whose boxes meet, or nearly."""
    parts, bodies = solution.balance.parts, solution.system.problem.bodies
    if len(parts) == 1:
        return []
    low = np.array([part.state.x.min(axis=0) - NEAR * part.length for part in parts])
    high = np.array([part.state.x.max(axis=0) + NEAR * part.length for part in parts])
    meet = (low[:, None] < high).all(axis=2)
    pairs = np.argwhere(np.triu(meet & meet.T, 1)).tolist()
    return [Collision(bodies[other].name, body, other) for body, other in pairs]


def touches(solution: Solution) -> list[Touch]:
    """A test function for each body and wall. With a topology, walls are passed and flagged."""
    if solution.system.problem.topology is not None:
        return []
    parts = enumerate(solution.balance.parts)
    return [Touch(name, body) for body, part in parts for name in walls_of(part.setting.supports)]


def overhangs(solution: Solution) -> list[Touch]:
    """A test function for each edge that a pad, or a wire lying on a wall, pins there."""
    place, length = solution.balance.place, solution.balance.length
    return [
        Overhang(touch.name, touch.body, edge)
        for touch in touches(solution)
        for edge in solution.balance.parts[touch.body].system.grid.edges
        if (
            edge in place.wires
            and np.abs(touch.wall(solution).height(place.wires[edge])).max() < ON * length
        )
        or (
            edge in place.rimmed
            and place.rimmed[edge].pad
            and owner(edge, place.supports) == touch.name
        )
    ]


def check_apart(first: Solution) -> None:
    """Refuse two bodies that claim one place."""
    for pair in collisions(first):
        assert isinstance(pair, Collision)
        one, other = (first.balance.parts[k] for k in (pair.body, pair.other))
        if (
            pair.depth(first) > 0
            or _holds(one, other.state.x[-1])
            or _holds(other, one.state.x[-1])
        ):
            raise Explained(
                f"body.{first.system.problem.bodies[pair.body].name} and body.{pair.name} overlap "
                f"near {pair.place(first)}. Move their points near apart, or start from smaller "
                "volumes"
            )


def _holds(body: Balance, point: Array) -> bool:
    flux = body.system.side * body.shape.volume_gradient
    return encloses(body.closure, body.state.x, flux, point)


def check_clear(first: Solution) -> None:
    check_apart(first)
    for touch in [*touches(first), *overhangs(first)]:
        if touch.depth(first) > ON:
            remedy = "To wet that wall, put surface.near closer to it; else start"
            bodies = first.system.problem.bodies
            whose = f" of body.{bodies[touch.body].name}" if first.balance.place.bodies else ""
            if any(it.wall is touch.wall(first) for it in first.balance.place.rimmed.values()):
                remedy = "It bulges over the rim there; start"
            raise Explained(
                f"the first surface{whose} runs into boundary.{touch.name}.wall near "
                f"{touch.place(first)}. {remedy} from a smaller volume"
            )


def look_round(first: Solution) -> list[str]:
    """Warnings about the first surface. Raises if a solid is in its way."""
    check_clear(first)
    if first.system.grid.junctions:
        return [Touch(name, 0).unreached for name in _unreached_by_foam(first)]
    unreached = [_unreached(body) for body in first.parts]
    reached = {
        name
        for body, own in zip(first.balance.parts, unreached, strict=True)
        for name in body.setting.supports
        if name not in own
    }
    names = dict.fromkeys(name for own in unreached for name in own if name not in reached)
    pieces = [warning for body in first.balance.parts for warning in _unmeasured(body)]
    return [*(Touch(name, 0).unreached for name in names), *pieces]


def _unreached_by_foam(first: Solution) -> Iterator[str]:
    """The walls on which a foam has no edge. None may lie in one of its bodies."""
    grid, x, supports = first.system.grid, first.state.x, first.balance.setting.supports
    assert grid.junctions is not None
    for name, wall in walls_of(supports).items():
        if name not in {owner(edge, supports) for edge in grid.edges}:
            node = wall.height(x).argmin()
            side = int(wall.normal(x[node]) @ first.linear.normal[node] < 0)
            body = grid.junctions.skeleton.regions[grid.junctions.sheet[node], side]
            closure = cast(Any, first.balance).cells.closures.get(body)
            if body < 0:
                yield name
            elif not (closure and name in closure.wetted):
                raise Explained(
                    f"boundary.{name}.wall lies within {first.system.problem.region_words(body)}, "
                    "but cmcfd measures no sunken solid where sheets have junctions. Remove it"
                )


def _twisted_lids(body: Balance) -> list[str]:
    """Warnings of lids that cross from wire to wire along walls, and lie in no plane."""
    found = []
    for lid in body.closure.lids:
        supports = dict.fromkeys(line.support for line in lid.lines)
        wires = [f"boundary.{name}" for name in supports if name in wires_of(body.setting.supports)]
        spreads = np.linalg.svd(lid.points - lid.centre, compute_uv=False)
        if 1 < len(wires) < len(supports) and spreads[2] > TWISTED * spreads[0]:
            found.append(
                f"The volume counts from one curved lid that spans {' and '.join(wires)}, and not "
                "from the plane of each. If they are parts of pads that mirror walls cut, pose the "
                "whole body, with closed wires and without those walls."
            )
    return found


def _unmeasured(body: Balance) -> list[str]:
    """Warnings of what a user may not expect to count as liquid, or not to."""
    if body.system.grid.one_sided or not body.place.contacts:
        return []
    flux = body.system.side * body.shape.volume_gradient
    return _twisted_lids(body) + [
        f"A separate piece of boundary.{name}.wall lies under the liquid near "
        f"{place_text(point, body.length)}, and counts as liquid. Give it a boundary of its own."
        for name, point in body.closure.unmeasured(body.place, body.state.x, flux).items()
    ]


def _unreached(first: Solution) -> list[str]:
    """The walls that one body neither wets nor is pinned on."""
    balance, x = first.balance, first.state.x
    walls, found = walls_of(balance.setting.supports), []
    solid = solids_of(walls, x, balance.length)
    if name := balance.closure.half_sunk(balance.place, x, balance.system.side):
        raise Explained(
            f"boundary.{name}.wall lies only partly in the liquid, without meeting its surface. "
            "Keep it clear of any wire's lid, and give each separate piece a boundary of its own"
        )
    for touch in touches(first):
        wall, name = walls[touch.name], f"boundary.{touch.name}.wall"
        if first.system.grid.one_sided or solid[touch.name] in map(
            solid.get, balance.closure.wetted
        ):
            continue
        on_edge = (np.abs(wall.height(it)).max() for it in balance.place.wires.values())
        if min(on_edge, default=np.inf) < 10 * ON * balance.length:
            continue  # a wire lies on it
        inside = wall.project(x[wall.height(x).argmin()])
        if _holds(balance, inside):
            raise Explained(
                f"{name} lies under the liquid without meeting its surface, but cmcfd found no "
                "whole solid there to measure. Keep it clear of any wire's lid, and give each "
                "separate piece a boundary of its own"
            )
        found.append(touch.name)
    return found
