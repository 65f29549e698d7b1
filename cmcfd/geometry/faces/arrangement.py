"""Smooth surfaces that divide space into cells, of which some are solid.

Each question is answered with the surfaces' tangent planes at the points. Where more surfaces meet
than need to, as at the tip of a pyramid, a step of vanishing length decides the side of each.
"""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.decisions import Decision
from cmcfd.geometry.walls import Implicit, Plane, Wall
from cmcfd.immutable import immutable

# Of the size of the coordinates: heights that rounding explains, and those that it explains after
# lines have been followed to where they cross.
ROUNDING, COINCIDENT = 1e-14, 1e-10
PARALLEL = 1e-9  # radians
TILT = 1e-4  # radians; a probe leaves a line by this, and then a surface by its square
ASKEW = unit(np.array([0.5377, 0.3188, 0.7806]))  # a direction that no symmetry singles out
MAX_SURFACES = 256  # a height's last byte carries the number of its surface

_SIGNS = np.array([-1.0, 1.0])


@immutable
class Stretches:
    """The parts (s,) of some lines that are edges: from ``low`` to ``high`` along ``line``.

    ``points`` and ``tangents`` (s, 3) give the origin and the unit of those distances.
    """

    line: Array
    points: Array
    tangents: Array
    low: Array
    high: Array
    is_outer: Array


@immutable
class Arrangement:
    """Points are (k, 3). A face is one ``side`` (1 or -1) of one of the m ``surfaces``."""

    surfaces: Sequence[Wall]
    decision: Decision

    @cached_property
    def is_flat(self) -> bool:
        return all(isinstance(surface, Plane) for surface in self.surfaces)

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        normals = np.array([plane.normal(plane.point) for plane in self.surfaces])
        return normals, dot(normals, np.array([plane.point for plane in self.surfaces]))

    @cached_property
    def reach(self) -> float:
        """The size of the numbers that place the surfaces, as far as those are known."""
        known = [own for own in self.surfaces if not isinstance(own, Implicit)]
        sizes = [norm(own.point) + getattr(own, "radius", 0) for own in known]
        return float(np.max(sizes, initial=0))

    def scale(self, x: Array) -> Array:
        return norm(x) + self.reach

    def heights(self, x: Array) -> Array:
        """The heights (m, k) over each surface."""
        if self.is_flat:
            normals, offsets = self._planes
            return normals @ x.T - offsets[:, None]
        return np.array([surface.height(x) for surface in self.surfaces])

    def levels(self, x: Array) -> tuple[Array, Array]:
        """The heights (m, k) and the normals (m, k, 3)."""
        if self.is_flat:
            normals = self._planes[0][:, None]
            return self.heights(x), np.broadcast_to(normals, (len(normals), *x.shape))
        heights, ways = zip(*(surface.level(x) for surface in self.surfaces), strict=True)
        return np.array(heights), np.array(ways)

    def normals(self, surfaces: Array, x: Array) -> Array:
        """The normal (k, 3) of one surface (k,) at each point."""
        if self.is_flat:
            return self._planes[0][surfaces]
        found = np.empty(x.shape)
        for surface in np.unique(surfaces).tolist():
            found[surfaces == surface] = self.surfaces[surface].normal(x[surfaces == surface])
        return found

    def deciding(self, heights: Array) -> tuple[Array, Array]:
        """The surface (k,) that must be crossed to enter or leave the solid, and its side."""
        marked = heights + np.copysign(1e-300, heights)
        bits = marked.view(np.int64)
        bits &= -MAX_SURFACES
        bits |= np.arange(len(heights))[:, None]
        margin = self.decision.margin(marked)
        surfaces = margin.view(np.int64) & (MAX_SURFACES - 1)
        own = marked[surfaces, np.arange(len(surfaces))]
        return surfaces, np.where((own < 0) == (margin < 0), 1, -1)

    def is_face(
        self, surfaces: Array | int, sides: Array | int, x: Array, nudge: Array = ASKEW
    ) -> Array:
        """Whether the solid lies just below points on surfaces (k,), and not just above them.

        A point that is on other surfaces too counts as moved a little, across ``nudge``.
        """
        heights, own = self.heights(x), (surfaces, np.arange(len(x)))
        heights[own] = np.inf
        ties = np.abs(heights) <= ROUNDING * self.scale(x)
        if (tied := ties.any(axis=0)).any():
            normals = self.levels(x[tied])[1]
            normal = normals[np.broadcast_to(surfaces, len(x))[tied], np.arange(tied.sum())]
            rises = dot(normals, cross(normal, nudge))
            heights[:, tied] = np.where(ties[:, tied], rises, heights[:, tied])
        below = np.repeat(heights[:, None] < 0, 2, axis=1)
        below[:, 0][own], below[:, 1][own] = np.greater(sides, 0), np.less(sides, 0)
        under, over = self.decision.is_solid(below)
        return under & ~over

    def stretches(self, first: Array, second: Array, x: Array) -> Stretches:
        """The edges on the lines through points where two faces meet, with these normals (k, 3)."""
        heights, normals = self.levels(x)
        slack, tangents = COINCIDENT * self.scale(x), unit(cross(first, second))
        rates = dot(normals, tangents)
        crosses = np.abs(rates) > PARALLEL
        crossings = np.where(crosses, -heights / np.where(crosses, rates, 1), np.inf)
        stops = np.sort(crossings, axis=0)
        stops = stops[: crosses.sum(axis=0).max(initial=0)]
        far = np.full((1, len(x)), np.inf)
        beyond = np.vstack([-far, stops + slack])[None] >= crossings[:, None]
        along = np.where(crosses[:, None], beyond == (rates < 0)[:, None], (heights < 0)[:, None])

        # The probes (face, way across the line, side of the face) stand round each line.
        own = np.array([first, second])
        across = np.array([cross(tangents, first), cross(second, tangents)])
        probes = (
            _SIGNS[:, None, None, None] * across[:, None, None]
            + TILT**2 * _SIGNS[:, None, None] * own[:, None, None]
        )
        round_line = dot(normals[:, None, None, None], probes) < 0
        holds = (~crosses & (np.abs(heights) <= slack))[:, None, None, None, None]
        below = np.where(holds, round_line[..., None, :], along[:, None, None, None])
        solid = self.decision.is_solid(below)
        faces = (solid[:, :, 0] & ~solid[:, :, 1]).astype(np.int8)
        ways = faces[:, 0] - faces[:, 1]
        kinds = np.where(ways[0] == ways[1], ways[0], 0).T

        edge = np.zeros((len(x), 1), np.int8)
        line, start = np.nonzero((kinds != 0) & (kinds != np.hstack([edge, kinds[:, :-1]])))
        stop = np.nonzero((kinds != 0) & (kinds != np.hstack([kinds[:, 1:], edge])))[1]
        bounds = np.vstack([-far, stops, far])
        low, high = bounds[start, line], bounds[stop + 1, line]
        return Stretches(line, x[line], tangents[line], low, high, kinds[line, start] > 0)

    def is_at_corner(self, first: Array, second: Array, third: Array, x: Array) -> Array:
        """Whether a third face adjoins either of two others at points where all three meet.

        The faces are given by their normals (k, 3).
        """
        heights, normals = self.levels(x)
        lines = unit(cross(np.array([first, second]), third))
        lines = np.concatenate([lines, -lines])
        tilts = TILT * cross(third, lines)
        ways = np.concatenate([lines + tilts, lines - tilts])
        probes = ways + TILT**2 * _SIGNS[:, None, None, None] * third
        holds = (np.abs(heights) <= COINCIDENT * self.scale(x))[:, None, None]
        rises = np.where(holds, dot(normals[:, None, None], probes), heights[:, None, None])
        under, over = self.decision.is_solid(rises < 0)
        return (under & ~over).any(axis=0)
