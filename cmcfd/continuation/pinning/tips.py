"""The places of the tips: the corners of a contact line that lie on a stretch of edge holding it.

The surface is tangent to the edge there, so a tip's move displaces it only to second order, and is
no unknown of Newton's method. A misplaced tip pulls on the surface with a force at one point. So
between solves each tip is moved along its edge, by the secant method, until that force vanishes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.choose import tolerance_of
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.equations.gibbs import Tip, tip_error, tips
from cmcfd.equations.system import Balance, State

SETTLED = 0.02  # of the tolerance: the error that one tip may leave
# In sides of the patches at a tip: the most for a first move and for any, and the least.
PROBING, LONGEST, NEGLIGIBLE = 0.3, 1.0, 0.005
CARRIED = 5  # and the length of line that goes along with it, at least


def _neighbours(grid: PatchGrid, x: Array, tip: Tip) -> list[tuple[str, Array, Array]]:
    """For both edges of a tip: the name, the places of its vertices, and their distances."""
    found = []
    for name in tip.edges:
        nodes = grid.edges[name].nodes
        places = np.arange(0, len(nodes), grid.n)[:: 1 if nodes[0] == tip.node else -1]
        found.append((name, places, np.r_[0, np.cumsum(norm(np.diff(x[nodes[places]], axis=0)))]))
    return found


def slid(balance: Balance, moves: Mapping[Tip, float]) -> State:
    """The state with tips moved that far towards the dry part of their edges, patches and all."""
    grid, x = balance.system.grid, balance.state.x
    assert isinstance(grid, PatchGrid)
    lines = {name: np.zeros((len(edge.nodes), 3)) for name, edge in grid.edges.items()}
    for tip, move in moves.items():
        for name, places, distances in _neighbours(grid, x, tip):
            shares = np.maximum(1 - distances / min(CARRIED * distances[1], distances[-1]), 0)
            knots = np.sort(places) // grid.n
            along = np.r_[(knots[:-1, None] + grid.line[:-1]).ravel(), knots[-1]]
            shares = np.interp(along, knots, shares[np.argsort(places)])
            lines[name] += np.outer(shares, move * tip.dry)
    state = replace(balance.state, x=x + grid.extend(lines))
    return balance.system.snapped(state, sliding=False)


@dataclass(eq=False)
class TipSearch:
    """For each tip's node: its last move, the misfit before that, and the longest move left."""

    last: dict[int, tuple[float, float, float]] = field(default_factory=dict)

    def step(self, balance: Balance) -> State | None:
        """The guess for the next solve, or None if all tips are in place."""
        grid, zones, moves = balance.system.grid, balance.state.zones, dict[Tip, float]()
        if zones is None or zones.frozen or not isinstance(grid, PatchGrid):
            return None
        for tip in tips(balance):
            side = min(distances[1] for *_, distances in _neighbours(grid, balance.state.x, tip))
            move, longest = side * np.clip(tip.misfit, -PROBING, PROBING), LONGEST * side
            if tip.node in self.last:
                before, misfit, longest = self.last[tip.node]
                if misfit * tip.misfit < 0:  # its place lies between
                    longest = min(0.7 * longest, 0.9 * abs(before))
                is_falling = (misfit - tip.misfit) * before > 0
                move = before * tip.misfit / (misfit - tip.misfit) if is_falling else 2 * before
                move = np.copysign(min(abs(move), longest), tip.misfit)
            if (
                tip_error(balance, tip) > SETTLED * tolerance_of(grid.options)
                and abs(move) > NEGLIGIBLE * side
            ):
                moves[tip], self.last[tip.node] = move, (move, tip.misfit, longest)
        return slid(balance, moves) if moves else None
