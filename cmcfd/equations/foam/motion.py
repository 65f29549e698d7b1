"""How a normal displacement of each sheet moves the nodes of a foam.

Each sheet has its own φ. A point of a junction moves by the vector u whose parts along the sheets'
normals are their φ. The part of u that lies along a sheet is spread smoothly over it, and so is
the part of a corner's move that lies along a curve.
"""

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.discretisation.foam.motion import curve_tangents
from cmcfd.geometry.foam.placement import FoamPlacement

FLATTEST = 1e-9  # keeps the move of a point finite if all its sheets happen to be tangent


class Motion:
    """The linear map from φ (n,) to moves (n, 3), at nodes x with these ``tensions`` (n,)."""

    def __init__(self, place: FoamPlacement, x: Array, normal: Array, tensions: Array) -> None:
        self.joins = joins = place.joins
        self.normal, self.d = normal, place.directions(x, normal)
        self.tangents = curve_tangents(place.patches, x)
        free, own = place.freedom(x, self.tangents), normal[joins.nodes]
        weighted = tensions[joins.nodes, None] * own
        moments = joins.point_sums(weighted[:, :, None] * own[:, None])
        inverse = np.linalg.inv(free @ moments @ free + (1 + FLATTEST) * np.eye(3) - free)
        # What a unit φ at each copy adds to its point's move, by least squares.
        self.shares = dot((free @ inverse @ free)[joins.point], weighted[:, None])

    def __call__(self, phi: Array) -> Array:
        joins, own = self.joins, phi[self.joins.nodes, None]
        moves = joins.point_sums(own * self.shares)
        moves += dot(joins.from_corners @ moves, self.tangents)[:, None] * self.tangents
        rest = moves[joins.point] - own * self.d[joins.nodes]
        spread = joins.spread(np.c_[rest, dot(rest, self.normal[joins.nodes])])
        lift = phi + spread[:, 3] - dot(spread[:, :3], self.normal)
        return spread[:, :3] + lift[:, None] * self.d

    def work(self, force: Array) -> Array:
        """The transpose: the work (n,) of forces (n, 3) in a unit φ at each node."""
        return self.works(force, np.ones((1, len(self.joins.skeleton.regions))))[0]

    def works(self, force: Array, factors: Array) -> Array:
        """The same (k, n), with the forces on each sheet multiplied by ``factors`` (k, S)."""
        joins, work = self.joins, dot(force, self.d)
        carried = joins.gathered(np.c_[force - work[:, None] * self.normal, work])
        on_edges = carried[:, :3] + carried[:, 3:] * self.normal[joins.nodes]
        work[joins.nodes] -= dot(on_edges, self.d[joins.nodes])
        found = factors[:, joins.sheet] * work
        own = on_edges[:, None] * factors.T[joins.sheet[joins.nodes], :, None]
        totals, tangents = joins.point_sums(own), self.tangents[:, None]
        along = (dot(totals, tangents)[..., None] * tangents).reshape(len(totals), 3 * len(factors))
        totals += (joins.from_corners.T @ along).reshape(totals.shape)
        found[:, joins.nodes] += dot(totals[joins.point], self.shares[:, None]).T
        return found
