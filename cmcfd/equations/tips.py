"""The tips: the corners of a contact line that lie on a stretch of edge which holds it.

The surface is tangent to the edge there. A tip's move along it displaces the surface only to second
order, so it is no mode of the Jacobi operator. But a misplaced tip pulls on the surface with a
force at one point. So each tip's place is one more unknown, and that force one more equation.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.equations.gibbs import Gibbs, smoothed_normals
from cmcfd.equations.system import Balance, State
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Solve

if TYPE_CHECKING:  # a run on one patch does not pay for this import
    from cmcfd.discretisation.patches.patch_grid import PatchGrid

CARRIED = 5  # sides of patches: the length of line that goes along with a tip
NUDGE = 1e-7  # of the surface's size, for differences
SLACKEST = 0.1  # the fall of the misfit over one side of a patch, below which it fixes no place
TIP_ERROR = 0.2  # the share of a tip's force that the held stretch beside it does not take up


@immutable
class Tip:
    """The corner ``node`` of two ``edges``. ``dry`` leads along the solid, out of the liquid.

    The force on it is taken along ``way``: that edge or, at the end of a slit whose two banks are
    held, the surface's normal. ``sliding`` has the zone of each of its lines that is not held.
    """

    node: int
    edges: tuple[str, str]
    dry: Array
    way: Array
    sliding: dict[str, int]
    share: float  # of the line's length

    def misfit(self, balance: Balance) -> float:
        """The force that draws it to the dry side, over its share of the tension: an angle."""
        place, point, first = balance.place, balance.state.x[self.node], self.edges[0]
        force = balance.pull(first)[place.end_at(first, self.node)]
        for name, zone in self.sliding.items():
            contact, step = place.rimmed[name].on(zone), balance.tangents(name)
            step = balance.system.side * step[place.end_at(name, self.node)]
            force = force - contact.cosine(point) * cross(step, contact.wall.normal(point))
        return float(-self.way @ force / self.share)


def tips(balance: Balance) -> list[Tip]:
    place, found = balance.place, []
    for corner in (it for it in place.meetings if it.solid and it.held and len(it.sheets) == 2):
        if corner.stuck:
            continue
        aways, share, sliding = [], 0.0, dict[str, int]()
        for name in corner.edges:
            gibbs, end = Gibbs(balance, name), place.end_at(name, corner.node)
            face = int(gibbs.zoning.wetted(gibbs.faces, gibbs.x, gibbs.steps, closed=False)[end])
            aways.append(gibbs.faces.sheets[face].normal(balance.state.x[corner.node]))
            share += float(norm(gibbs.steps[end]))
            sliding |= {} if gibbs.zoning.held[end] else {name: int(gibbs.zoning.zones[end])}
        if (dry := balance.system.side * unit(cross(aways[1], aways[0]))).any():
            normal = smoothed_normals(balance)[1][corner.node]
            way = dry if sliding else unit(normal - dot(normal, dry) * dry)
            found.append(Tip(corner.node, corner.edges, dry, way, sliding, share))
    return found


def tips_error(balance: Balance) -> float:
    """About the relative error that is left by tips whose place could not be fixed."""
    forces = (abs(tip.misfit(balance)) * tip.share for tip in tips(balance))
    return TIP_ERROR * sum(forces) / balance.length


def _slide(grid: "PatchGrid", x: Array, tip: Tip) -> tuple[Array, float]:
    """The velocity (n, 3) of the nodes for a tip's unit speed, and its patches' least side."""
    lines = {name: np.zeros((len(edge.nodes), 3)) for name, edge in grid.edges.items()}
    sides = []
    for name in tip.edges:
        order = 1 if grid.edges[name].nodes[0] == tip.node else -1
        vertices = x[grid.edges[name].nodes[:: order * grid.n]]
        distances = np.r_[0, np.cumsum(norm(np.diff(vertices, axis=0)))]
        shares = np.maximum(1 - distances / min(CARRIED * distances[1], distances[-1]), 0)
        knots = np.arange(len(shares))
        along = np.r_[(knots[:-1, None] + grid.line[:-1]).ravel(), knots[-1]]
        lines[name] = np.outer(np.interp(along, knots, shares)[::order], tip.dry)
        sides.append(float(distances[1]))
    return grid.extend(lines), min(sides)


@immutable
class TipMotion:
    """How m tips go along with a solution (φ, y) of the bordered system, which holds them still.

    A unit move of each slides the nodes by ``slides`` (m, n, 3), and needs the ``responses``
    (m, n + len(y)). ``change`` gives the change of the misfits along a step, with the tips moved.
    """

    tips: Sequence[Tip]
    slides: Array
    responses: Array
    inverse: Array  # (m, m), of the misfits' derivatives by the moves
    change: Callable[[Array, Array | float], Array]

    @staticmethod
    def about(
        balance: Balance, d: Array, solve: Solve, extra: int, moved: Callable[[Array, Array], State]
    ) -> "TipMotion | None":
        """For the unknowns φ along d, and ``extra`` numbers y. ``moved`` takes such a step."""
        grid, system, nodes = cast("PatchGrid", balance.system.grid), balance.system, len(d)
        if not (own := tips(balance)):
            return None
        normal, small = smoothed_normals(balance)[0], NUDGE * balance.length
        misfits = np.array([tip.misfit(balance) for tip in own])

        def nudged(step: Array, slide: Array | float) -> tuple[Balance, float]:
            share = small / max(np.abs(step).max(), np.abs(slide).max(), 1e-300)
            state = moved(share * step[:nodes], share * step[nodes:])
            state = system.snapped(replace(state, x=state.x + share * slide), sliding=False)
            return system.balance(state), share

        def change(step: Array, slide: Array | float) -> Array:
            there, share = nudged(step, slide)
            return (np.array([tip.misfit(there) for tip in own]) - misfits) / share

        slides, sides = map(
            np.array, zip(*(_slide(grid, balance.state.x, it) for it in own), strict=True)
        )
        slides -= (
            balance.unpinned(dot(slides, normal) / np.maximum(dot(d, normal), 0.2))[..., None] * d
        )
        residual, responses = balance.residual(d), np.zeros((len(own), nodes + extra))
        for slide, response in zip(slides, responses, strict=True):
            there, share = nudged(response, slide)
            force = there.residual(there.place.along_walls(there.state.x, d.copy())) - residual
            response[:] = np.concatenate(solve(-force / share, np.zeros(extra)))
        slopes = np.transpose([change(*pair) for pair in zip(responses, slides, strict=True)])
        firm = np.flatnonzero(slopes.diagonal() * sides < -SLACKEST)
        inverse = np.zeros_like(slopes)
        inverse[np.ix_(firm, firm)] = np.linalg.pinv(slopes[np.ix_(firm, firm)])
        return TipMotion(own, slides, responses, inverse, change)

    def completed(self, step: Array, iterate: Balance | None = None) -> tuple[Array, Array]:
        """The step with the tips free, and their moves (m,). It mends the ``iterate``'s misfits."""
        misfits = np.array([tip.misfit(iterate) if iterate else 0.0 for tip in self.tips])
        moves = -self.inverse @ (misfits + self.change(step, 0.0))
        return step + moves @ self.responses, moves

    def velocity(self, moves: Array) -> Array:
        """How the nodes (n, 3) slide with those moves (m,)."""
        return np.tensordot(moves, self.slides, 1)
