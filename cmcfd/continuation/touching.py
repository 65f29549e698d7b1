"""Solids that the surface has no edge on, and where it comes to touch one."""

from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.symmetry import is_round
from cmcfd.errors import Explained, place_text
from cmcfd.geometry.body.closure import encloses
from cmcfd.geometry.contact import CORNER, ON, clearance
from cmcfd.geometry.faces.inward_corners import seated
from cmcfd.geometry.supports import owner, solids_of, walls_of
from cmcfd.geometry.walls import Wall


@dataclass(frozen=True)
class Touch:
    """The depth of the surface in one wall, relative to its size: a goal for a branch's end."""

    name: str

    def wall(self, solution: Solution) -> Wall:
        return walls_of(solution.balance.setting.supports)[self.name]

    def depth(self, solution: Solution) -> float:
        place, length = solution.balance.place, solution.balance.length
        return -clearance(place, solution.state.x, self.wall(solution), length) / length

    def __call__(self, found: BranchPoint) -> float:
        return self.depth(found.solution)

    def nearest(self, solution: Solution) -> Array:
        """The node (3,) that comes closest."""
        x, length = solution.state.x, solution.balance.length
        heights = self.wall(solution).height(x)
        for edge in solution.system.grid.edges.values():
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


def touches(solution: Solution) -> list[Touch]:
    """A test function for each wall. With a named topology, walls are passed and flagged."""
    walls = walls_of(solution.balance.setting.supports)
    return [Touch(name) for name in walls] if solution.system.problem.topology is None else []


def overhangs(solution: Solution) -> list[Touch]:
    """A test function for each edge that a pad, or a wire lying on a wall, pins there."""
    place, length = solution.balance.place, solution.balance.length
    return [
        Overhang(touch.name, edge)
        for touch in touches(solution)
        for edge in solution.system.grid.edges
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


def check_clear(first: Solution) -> None:
    for touch in [*touches(first), *overhangs(first)]:
        if touch.depth(first) > ON:
            remedy = "To wet that wall, put surface.near closer to it; else start"
            if any(it.wall is touch.wall(first) for it in first.balance.place.rimmed.values()):
                remedy = "It bulges over the rim there; start"
            raise Explained(
                f"the first surface runs into boundary.{touch.name}.wall near "
                f"{touch.place(first)}. {remedy} from a smaller volume"
            )


def look_round(first: Solution) -> list[str]:
    """Warnings about the first surface. Raises if a solid is in its way."""
    balance, x = first.balance, first.state.x
    walls, warnings = walls_of(balance.setting.supports), []
    solid = solids_of(walls, x, balance.length)
    check_clear(first)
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
        if encloses(balance.closure, x, first.system.side * balance.shape.volume_gradient, inside):
            raise Explained(
                f"{name} lies under the liquid without meeting its surface, and such a solid is "
                "not measured. Remove it, and add its volume to the liquid's"
            )
        warnings.append(touch.unreached)
    return warnings
