"""Solids that the surface has no edge on, and where it comes to touch one."""

from dataclasses import dataclass

import numpy as np

from cmcfd.continuation.events import Found
from cmcfd.continuation.solution import Solution
from cmcfd.errors import SolverError, place_text
from cmcfd.geometry.body.closure import encloses
from cmcfd.geometry.contact import ON, clearance
from cmcfd.geometry.supports import solids_of, walls_of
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

    def __call__(self, found: Found) -> float:
        return self.depth(found.solution)

    def place(self, solution: Solution) -> str:
        x, length = solution.state.x, solution.balance.length
        heights = self.wall(solution).height(x)
        for edge in solution.system.grid.edges.values():
            if np.abs(heights[edge.nodes]).max() < ON * length:
                heights[edge.nodes] = np.inf
        return place_text(np.round(x[heights.argmin()], 1 - int(np.floor(np.log10(length)))))

    @property
    def unreached(self) -> str:
        return (
            f"The liquid never reaches boundary.{self.name}.wall, which therefore has no effect. "
            "If it is to be wetted, put surface.near closer to it."
        )


def touches(solution: Solution) -> list[Touch]:
    """A case that names its topology goes on through its walls, and is flagged."""
    walls = walls_of(solution.balance.setting.supports)
    return [Touch(name) for name in walls] if solution.system.problem.topology is None else []


def check_clear(first: Solution) -> None:
    for touch in touches(first):
        if touch.depth(first) > ON:
            remedy = "To wet that wall, put surface.near closer to it; else start"
            if any(it.wall is touch.wall(first) for it in first.balance.place.rimmed.values()):
                remedy = "It bulges over the rim there; start"
            raise SolverError(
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
        if first.system.grid.one_sided or solid[touch.name] in balance.closure.swept:
            continue
        on_edge = (np.abs(wall.height(it)).max() for it in balance.place.wires.values())
        if min(on_edge, default=np.inf) < 10 * ON * balance.length:
            continue  # a wire lies on it
        inside = wall.project(x[wall.height(x).argmin()])
        if encloses(balance.closure, x, first.system.side * balance.shape.flux, inside):
            raise SolverError(
                f"{name} lies under the liquid without meeting its surface, and such a solid is "
                "not measured. Remove it, and add its volume to the liquid's"
            )
        warnings.append(touch.unreached)
    return warnings
