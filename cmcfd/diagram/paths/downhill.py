"""From where a surface gives way, down to the next stable one.

The flow begins on the path's own patches, whose accuracy it takes to tell which way the surface
leaves. Only if the topology must change, or the patches give out, do flat cells take over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.guide import Guide
from cmcfd.continuation.numerics import GRIDS
from cmcfd.continuation.pinning.sticking import load_on_lines
from cmcfd.continuation.relaxation import relax
from cmcfd.continuation.solution import Solution, Unresolved, analyse
from cmcfd.continuation.symmetry import free_slides, neutral_slides
from cmcfd.continuation.touching import Collision, Touch, collisions, touches
from cmcfd.equations.history import History, own_pieces
from cmcfd.equations.measures import centroid
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import Balance, NoEquilibrium, State, System
from cmcfd.errors import SolverError
from cmcfd.geometry.contact import ON
from cmcfd.geometry.supports import owner, walls_of
from cmcfd.log import attempt, log
from cmcfd.start.descent.pieces import Lump, Regrouping
from cmcfd.start.descent.reshaping import Skin, narrowest
from cmcfd.start.settling import RunsAway, descend

MOST_ROUNDS = 4  # of flat cells in one jump
AWAY = 0.8  # of its size: how far a body has slid, over walls that are alike, when it is gone
CROWDED = 2.5  # times its first nodes: where the flow on patches gives way to flat cells
THINNED = (0.6, 0.5)  # a neck under these shares of its first width, and of the size, is closing

Surgery = Callable[[Regrouping], None]


class _Reshaping(Exception):
    """The flow on patches has come to where the topology must change."""


def at_touch(touch: Touch, solution: Solution) -> Surgery:
    place = touch.nearest(solution)
    if isinstance(touch, Collision):
        return lambda own: own.merge([own.lumps[touch.body], own.lumps[touch.other]], place)
    return lambda own: own.wet(
        own.lumps[touch.body], touch.name, touch.wall(solution).project(place)
    )


def at_neck(own: Regrouping) -> None:
    own.pinch(min(own.lumps, key=lambda lump: own.narrowest(lump)[0] / lump.skin.mesh.length))


def at_self_contact(own: Regrouping) -> None:
    lump = min(own.lumps, key=lambda lump: own.narrowest(lump, 1)[0])
    own.merge([lump], own.narrowest(lump, 1)[1])


def _width(body: Balance) -> float:
    mesh = body.system.grid.triangulation(body.state.x, fine=False)[0]
    skin = Skin(mesh.points, mesh.faces[:, :: body.system.side])
    return narrowest(skin, walls_of(body.setting.supports))[0]


def _holders(balance: Balance) -> set[str]:
    return {owner(name, balance.setting.supports) for name in balance.system.grid.edges}


def _drifts(balance: Balance, lumps: Sequence[Lump]) -> Array:
    """The moves (n, 3) that undo any slide at no cost, which only the cells' error has made."""
    moves = []
    for body, lump in zip(balance.parts, lumps, strict=True):
        slides, x = neutral_slides(body), body.state.x
        lag = lump.first_centre - body.shape.area @ x / body.area
        moves.append(np.broadcast_to(slides.T @ (slides @ lag), x.shape))
    return balance.gathered(moves)


@dataclass(eq=False)
class Downhill:
    """A jump at fixed values. ``case`` is the case's own problem there, and ``here`` the surface.

    ``posed`` gives the problem that any history leaves at those values.
    """

    guide: Guide
    case: Problem
    posed: Callable[[History], Problem]
    history: History
    here: Solution
    is_reshaped: bool = False

    def _touch(self, here: Solution) -> Touch | None:
        every = [*collisions(here), *touches(here)]
        return next((touch for touch in every if touch.depth(here) > ON), None)

    def _flow(self) -> Balance:
        first = self.here.balance.parts
        nodes = max(self.here.system.grid.nodes, GRIDS.largest_guide)
        widths, centres = [*map(_width, first)], [*map(centroid, first)]

        def watch(here: Solution) -> None:
            self.here = here
            for body, width, centre in zip(here.balance.parts, widths, centres, strict=True):
                travel = free_slides(body, sticking=False) @ (centroid(body) - centre)
                if np.linalg.norm(travel) > AWAY * body.length or load_on_lines(body) > 1:
                    raise RunsAway("it slides away", "slides")
                if _width(body) < min(THINNED[0] * width, THINNED[1] * body.length):
                    raise _Reshaping
            if self._touch(here):
                raise _Reshaping
            if here.system.grid.nodes > CROWDED * nodes:
                raise Unresolved("it needs ever more patches")

        return descend(self.here, None, watch=watch)

    def _on_cells(self, surgery: Surgery | None) -> None:
        """Go on to where flat cells come to rest, and lay out patches there."""
        here, options = self.here, self.guide.options
        if len(options.size or ()) == 2 or options.map != "polar":
            raise SolverError(
                "its topology changes, which one patch cannot. Remove grid.size and grid.map"
            )
        pieces = self.history.pieces or own_pieces(self.case)
        lumps = [Lump.of(*pair) for pair in zip(pieces, here.balance.parts, strict=True)]
        unstable = [bool(own.index) for own in here.parts]
        for lump, is_unstable in zip(lumps, unstable, strict=True):
            lump.is_at_rest = len(lumps) > 1 and not is_unstable and bool(surgery or any(unstable))
        case = self.case.starting_at(here.state.parameters)
        regrouping = Regrouping(case, self.history, lumps)
        if surgery:
            surgery(regrouping)
        grid, x = regrouping.at_rest(
            replace(options, backend="chebyshev", size=None, solver="auto")
        )
        self.history = regrouping.history
        problem = self.posed(self.history)
        problem = problem.starting_at(here.state.parameters)
        system = System(problem, grid, (0, 0), adapts=True)
        state = system.snapped(State(x, 0.0, problem.parameters), sliding=False)
        state = replace(state, x=state.x + _drifts(system.balance(state), regrouping.lumps))
        self.is_reshaped |= bool(regrouping.operations) or _holders(here.balance) != _holders(
            system.balance(state)
        )
        first = system.balance(state).parts[0]
        pressure = first.body.held if problem.fixed == "pressure" else first.balancing_pressure()
        balance = system.balance(replace(state, pressure=pressure))
        with attempt("Newton's method where the cells have come to rest"):
            balance = relax(system, balance.state, [], patience=8)
        free = replace(balance.system, adjusted=here.system.adjusted)
        self.here = analyse(free.balance(balance.state), 1, above=1)

    def _is_at_rest(self) -> bool:
        with attempt("Newton's method at the end of a jump"):
            here = self.here
            found = analyse(relax(here.system, here.state, [], patience=1), 1, above=1)
            if not (here.index or found.index or self._touch(found) or here.system.free):
                self.here = found
                return True
        return False

    def rest(self, surgery: Surgery | None) -> Solution:
        """The stable solution that it ends at. Raises RunsAway if the liquid finds none."""
        if self.here.system.grid.junctions:
            return analyse(descend(self.here, None), 1, above=1)
        for count in range(MOST_ROUNDS):
            if count and self._is_at_rest():
                return self.here
            if not surgery:
                try:
                    self.here = analyse(self._flow(), 1, above=1)
                    if not self._touch(self.here):
                        return self.here
                except _Reshaping:
                    log.info("the topology is about to change")
                except SolverError as error:
                    if isinstance(error, NoEquilibrium) or getattr(error, "fate", None):
                        raise
                    log.info("the flow on patches gives out: %s", str(error))
                surgery = (touch := self._touch(self.here)) and at_touch(touch, self.here)  # type: ignore[assignment]
            self._on_cells(surgery)
            surgery = None
        raise SolverError("the descent comes to no stable surface")
