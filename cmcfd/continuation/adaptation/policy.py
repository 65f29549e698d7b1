"""When a surface leaves its grid for fresh patches, and how it gets there.

The guide's size is chosen in guide.py, and that of a marked row and its reference in tolerance.py.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from cmcfd.continuation.adaptation.meridians import Scope, fresh_meridian, to_meridian
from cmcfd.continuation.adaptation.refinement import moved, refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.pinning.limits import clear_of_rims
from cmcfd.continuation.solution import Point, Solution, analyse
from cmcfd.continuation.step_control import Marks
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.errors import SolverError
from cmcfd.geometry.faces.crossings import is_cut
from cmcfd.geometry.faces.inward_corners import unseated
from cmcfd.geometry.faces.solid import Solid
from cmcfd.log import attempt

Carried = TypeVar("Carried")
Way = tuple[str, Callable[[], Transfer | None]]  # to another grid, if there is one, with its name


@dataclass(frozen=True)
class Allowance:
    """How far a grid may suit its surface badly before fresh patches are laid out."""

    roughness: float  # of one patch, as a share of what is tolerable
    shear: float  # the distortion of one patch with a contact line; on wires it does not grow
    distortion: float  # of many patches


FIRST = Allowance(1, np.inf, 0.7)  # the user's one patch is kept if it resolves the first surface
MOVING = Allowance(0.25, 1, 1)  # beyond this roughness, long steps on one patch tend to fold it
STUCK = Allowance(-1, 0, 0.02)  # no step leads on, so any other layout is worth a try


def cuts_an_edge(solution: Solution) -> bool:
    """Whether a contact line crosses an edge of its solid away from the corners of its grid."""
    place, side = solution.balance.place, solution.system.side
    for name, zoning in place.zonings.items():
        edge, solid = place.grid.edges[name], place.rimmed[name].faces
        nodes = edge.nodes[:: edge.sense]
        line = (
            zoning.along(edge.sense),
            solution.state.x[nodes],
            side * solution.linear.normal[nodes],
        )
        if isinstance(solid, Solid) and is_cut(solid, *line, side, edge.closed):
            return True
    return False


def needs_layout(solution: Solution, allowance: Allowance = MOVING) -> bool:
    """Whether fresh patches are allowed, and would serve better than the solution's grid."""
    system, grid, x = solution.system, solution.system.grid, solution.state.x
    place, is_one_patch = solution.balance.place, isinstance(grid, OnePatch)
    if is_one_patch and not system.adapts:
        return False
    if unseated(place, x) or cuts_an_edge(solution):  # each corner of a line needs a vertex
        return True
    if grid.is_round:  # the meridian's own ways have been tried
        return True
    if not is_one_patch:
        return grid.distortion(x) > allowance.distortion
    is_rough = solution.roughness > allowance.roughness * grid.tolerable
    return is_rough or (bool(place.contacts) and grid.distortion(x) > allowance.shear)


def fresh_patches(solution: Solution, tolerance: float | None = None) -> Transfer:
    """The way to a new layout. Its code is imported late, as runs on one patch never need it."""
    if solution.system.grid.junctions:
        from cmcfd.continuation.foam import fresh_layout

        return fresh_layout.relayout(cast(Any, solution.balance), tolerance)
    from cmcfd.continuation.adaptation.fresh_layout import relayout

    return relayout(solution, tolerance)


def layouts(solution: Solution, allowance: Allowance = MOVING) -> list[Way]:
    """The way to fresh patches, if the solution needs them."""
    grid, patches = solution.system.grid, ("fresh patches", partial(fresh_patches, solution))
    if (
        isinstance(grid, RoundGrid)
        and allowance is not STUCK
        and not solution.balance.place.is_partly_pinned
    ):
        is_worn = grid.distortion(solution.state.x) > allowance.distortion
        return [("a fresh meridian", partial(fresh_meridian, grid, solution.state.x))] * is_worn
    return [patches] if needs_layout(solution, allowance) else []


def regridded(ways: Iterable[Way], carry: Callable[[Transfer], Carried]) -> Carried | None:
    """What ``carry`` makes of the first way on which it succeeds. None keeps the old grid."""
    for name, way in ways:
        with attempt(name):
            if transfer := way():
                return carry(transfer)
    return None


def renewed(
    point: Point,
    marks: Marks,
    allowance: Allowance = MOVING,
    carry: Callable[[Point, Marks, Transfer], Point] = moved,
) -> Point:
    """The same point of its branch, on fresh patches if it needs them and can have them."""
    point = point if allowance is STUCK else clear_of_rims(point)
    return regridded(layouts(point.solution, allowance), partial(carry, point, marks)) or point


def relaid(solution: Solution, transfer: Transfer) -> Solution:
    """A surface that need be no equilibrium, interpolated on to another grid."""
    system = replace(solution.system, grid=transfer.grid, regrids=True)
    balance = system.balance(transfer.state(solution.state, system))
    return analyse(balance, len(solution.mu), above=0)


def rolled(solution: Solution, scope: Scope, held: str | None = None) -> Solution:
    """The solution on its meridian, if it is a surface of revolution. The value ``held`` stays."""
    exact = (held, solution.values[held]) if held else None
    found = BranchPoint(solution, solution.standstill(), exact=exact)

    def carry(transfer: Transfer) -> Solution:
        own = refine(found, transfer, len(solution.mu)).solution
        if own.inertia != solution.inertia:
            raise SolverError("the meridian gives another index")
        return own

    return (
        regridded([("the meridian alone", partial(to_meridian, solution, scope))], carry)
        or solution
    )
