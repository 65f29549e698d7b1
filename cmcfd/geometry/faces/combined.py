"""A solid made of smooth inequalities, joined by and and or."""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.arrangement import (
    ASKEW,
    COINCIDENT,
    PARALLEL,
    TILT,
    Arrangement,
    Stretches,
)
from cmcfd.geometry.faces.decisions import Half
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.walls import Plane, Wall, first_crossing, onto, opposite
from cmcfd.immutable import immutable

_STEPS = 10  # of Newton's method, after which two sheets are taken not to meet near a point


@immutable
class Combined(Solid):
    """The solid cells of an arrangement. Each of the ``faces`` is one side of a surface.

    A face may be hidden, in whole or in part. Where parameters make two coincide, the first stands
    for both. ``origin`` and ``axis`` are as the ``point`` and ``axis`` of an ``Implicit``.
    """

    cells: Arrangement
    faces: Sequence[Half]
    labels: Sequence[str]
    origin: Array
    axis: Array | None = None

    @property
    def names(self) -> Sequence[str]:
        return self.labels

    @cached_property
    def sheets(self) -> Sequence[Wall]:
        surfaces = [self.cells.surfaces[face.surface] for face in self.faces]
        pairs = zip(self.faces, surfaces, strict=True)
        return [own if face.side > 0 else opposite(own) for face, own in pairs]

    @cached_property
    def point(self) -> Array:  # type: ignore[override]
        """The origin or, if that is within the solid, the place on top of it."""
        is_within = self.height(self.origin) < -COINCIDENT * self.cells.reach
        top = first_crossing(self, self.origin, np.eye(3)[2]) if is_within else None
        return self.origin if top is None else top

    def middle(self, point: Array) -> Array:
        """The nearest place or, if it is further from the rim, the centre of that place's face."""
        trials = [self.project(point)]
        face = int(self.locate(trials[0]))
        (others, edges), sheet = self._about(face), self.sheets[face]
        if edges is None:
            curved = [self.sheets[k] for k in others if not isinstance(self.sheets[k], Plane)]
            trials += [own.point for own in curved if isinstance(sheet, Plane)]
        elif others and np.isfinite(lengths := edges.stretches.high - edges.stretches.low).all():
            own = edges.stretches
            centres = own.points + (own.low + lengths / 2)[:, None] * own.tangents
            trials.append(np.average(centres, axis=0, weights=lengths))
        places = sheet.project(np.array(trials))
        return places[self.past(face, places)[0].argmin()]

    @cached_property
    def _surfaces(self) -> Array:
        return np.array([face.surface for face in self.faces])

    @cached_property
    def _sides(self) -> Array:
        return np.array([face.side for face in self.faces])

    @cached_property
    def _numbers(self) -> Array:
        """The face on each surface and side, by an index of 1 or -1; -1 where there is none."""
        numbers = np.full((len(self.cells.surfaces), 3), -1)
        numbers[self._surfaces[::-1], self._sides[::-1]] = np.arange(len(self.faces))[::-1]
        return numbers

    @cached_property
    def _distinct(self) -> Array:
        return np.unique(self._numbers[self._numbers >= 0])

    def _deciding(self, x: Array) -> tuple[Array, Array, Array]:
        """For points (k, 3), the surface and the side that give the height, and that height."""
        heights = self.cells.heights(x)
        surfaces, sides = self.cells.deciding(heights)
        return surfaces, sides, sides * heights[surfaces, np.arange(len(x))]

    def height(self, x: Array) -> Array:
        heights = self.cells.heights(x.reshape(-1, 3))
        return self.cells.decision.margin(heights).reshape(x.shape[:-1])

    def level(self, x: Array) -> tuple[Array, Array]:
        points = x.reshape(-1, 3)
        surfaces, sides, heights = self._deciding(points)
        normals = sides[:, None] * self.cells.normals(surfaces, points)
        return heights.reshape(x.shape[:-1]), normals.reshape(x.shape)

    def project(self, x: Array) -> Array:
        points = x.reshape(-1, 3).astype(float)
        faces = self.locate(points)
        for face in np.unique(faces).tolist():
            feet = self.sheets[face].project(points[faces == face])
            gaps, beyond = self.past(face, feet)
            for other in np.unique(beyond[gaps > 0]).tolist():
                own = (gaps > 0) & (beyond == other)
                feet[own] = self.onto_rim(face, other, feet[own])
            points[faces == face] = feet
        # From far off, the search along a curved edge may have found no part of it.
        is_astray = ~(np.abs(self.height(points)) <= COINCIDENT * self.cells.scale(points))
        if is_astray.any():
            points[is_astray] = onto([self], x.reshape(-1, 3)[is_astray])
        return points.reshape(x.shape)

    def locate(self, x: Array) -> Array:
        points = x.reshape(-1, 3)
        surfaces, sides, heights = self._deciding(points)
        feet = points - (sides * heights)[:, None] * self.cells.normals(surfaces, points)
        faces = self._numbers[surfaces, sides]
        astray = np.arange(len(points))
        for nudge in (ASKEW, -ASKEW):  # from a point on an edge, one of these leads into the face
            if len(astray):
                on = self.cells.is_face(surfaces[astray], sides[astray], feet[astray], nudge)
                astray = astray[~on | (faces[astray] < 0)]
        if len(astray):
            faces[astray] = self._nearest(points[astray])
        return faces.reshape(x.shape[:-1])

    def _nearest(self, x: Array) -> Array:
        """The nearest faces. Of those that share the nearest edge, the one that is most in view."""
        heights = np.abs(self.cells.heights(x)[self._surfaces])
        slack, least = COINCIDENT * self.cells.scale(x), np.full(len(x), np.inf)
        distances = np.full(heights.shape, np.inf)
        for face in self._distinct[heights[self._distinct].min(axis=1).argsort()].tolist():
            if (own := heights[face] <= least + slack).any():
                gaps = np.maximum(self.past(face, x[own])[0], 0)
                distances[face, own] = np.hypot(heights[face, own], gaps)
                least = np.minimum(least, distances[face])
        return np.where(distances <= least + slack, heights, -1).argmax(axis=0)

    def _crossing(self, face: int) -> list[int]:
        """The faces whose sheets may cut this one's."""
        own = self.sheets[face]

        def is_parallel(sheet: Wall) -> bool:
            if not (isinstance(own, Plane) and isinstance(sheet, Plane)):
                return False
            return bool(norm(cross(own.direction, sheet.direction)) < PARALLEL)

        others = self._distinct[self._surfaces[self._distinct] != self._surfaces[face]]
        return [other for other in others.tolist() if not is_parallel(self.sheets[other])]

    @cached_property
    def _known(self) -> dict[int, tuple[list[int], "_Edges | None"]]:
        return {}

    def _about(self, face: int) -> tuple[list[int], "_Edges | None"]:
        """A face's neighbours and, if all the sheets are planes, all its edges."""
        if face not in self._known:
            others, edges = self._crossing(face), None
            if self.cells.is_flat:
                edges = self._straight_edges(face, np.array(others, int))
                others = np.unique(edges.others).tolist()
            self._known[face] = others, edges
        return self._known[face]

    def neighbours(self, face: int) -> Sequence[int]:
        return self._about(face)[0]

    def _normals(self, faces: Array, x: Array) -> Array:
        return self._sides[faces, None] * self.cells.normals(self._surfaces[faces], x)

    def _straight_edges(self, face: int, others: Array) -> "_Edges":
        own = self.sheets[face]
        x = np.tile(own.point, (len(others), 1))
        heights = (
            self._sides[others] * self.cells.heights(own.point[None])[self._surfaces[others], 0]
        )
        first, second = own.normal(x), self._normals(others, x)
        across = cross(cross(first, second), first)
        x = x - (heights / dot(across, across))[:, None] * across
        found = self.cells.stretches(first, second, x)
        others = others[found.line]
        thirds = [
            self._thirds(face, others, found.points + _finite(end)[:, None] * found.tangents)
            for end in (found.low, found.high)
        ]
        return _Edges(found, others, np.array(thirds))

    def _thirds(self, face: int, others: Array, x: Array) -> Array:
        """The faces (k,) that cut the edges of one face with others nearest to the points."""
        heights, normals = (part[self._surfaces] for part in self.cells.levels(x))
        first, second = self.sheets[face].normal(x), self._normals(others, x)
        tangents = unit(cross(first, second))
        rates = dot(normals, tangents)
        cuts = (np.abs(rates) > PARALLEL) & np.isin(np.arange(len(rates)), self._distinct)[:, None]
        rates = np.where(cuts, rates, 1)
        distances = np.where(cuts, np.abs(heights / rates), np.inf)
        tied = cuts & (distances <= distances.min(axis=0) + COINCIDENT * self.cells.scale(x))
        thirds, k = np.nonzero(tied & (tied.sum(axis=0) > 1))
        if len(k):
            corners = x[k] - (heights / rates)[thirds, k, None] * tangents[k]
            third = self._normals(thirds, x[k])
            is_real = self.cells.is_at_corner(first[k], second[k], third, corners)
            distances[thirds[is_real], k[is_real]] = -1
        return np.where(cuts.any(axis=0), distances.argmin(axis=0), others)

    def _along(self, face: int, other: int, x: Array) -> tuple[Array, Array, Array]:
        """On the tangents to a curved line, the nearest edge.

        That gives how far the points (k, 3) are past its end, that end, and whether it is outer.
        """
        first, second = self.sheets[face].normal(x), self.sheets[other].normal(x)
        found = self.cells.stretches(first, second, x)
        excesses = np.maximum(found.low, -found.high)
        order = np.argsort(-excesses)  # the nearest is written last
        line, steps = found.line[order], np.where(excesses == found.low, found.low, found.high)
        excess, corners, is_outer = np.full(len(x), np.inf), x.copy(), np.ones(len(x), bool)
        excess[line], is_outer[line] = excesses[order], found.is_outer[order]
        corners[line] += (_finite(steps)[:, None] * found.tangents)[order]
        return excess, corners, is_outer

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        if (edges := self._about(face)[1]) is not None:
            return edges.nearest(self._first(other), x)[:2]
        x = onto([self.sheets[face], self.sheets[other]], x, 2)
        excess, corners, _ = self._along(face, other, x)
        thirds = np.full(len(x), other)
        if (ending := excess > -np.inf).any():
            thirds[ending] = self._thirds(face, thirds[ending], corners[ending])
        return excess, thirds

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        if (edges := self._about(face)[1]) is not None:
            return edges.nearest(self._first(other), x)[2]
        return self._along(face, other, onto([self.sheets[face], self.sheets[other]], x))[2]

    def _first(self, face: int) -> int:
        return int(self._numbers[self._surfaces[face], self._sides[face]])

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        x, (others, edges) = self.sheets[face].project(x), self._about(face)
        if not others:
            gaps, beyond = np.full(len(x), np.inf), np.full(len(x), face)
        else:
            gaps, beyond = self._curved_rim(face, x) if edges is None else edges.rim(x)
        is_within = self.cells.is_face(self.faces[face].surface, self.faces[face].side, x)
        return np.where(is_within, -gaps, gaps), beyond

    def _curved_rim(self, face: int, x: Array) -> tuple[Array, Array]:
        """The distance (k,) to the nearest edge of a face, and the face beyond that."""
        others = np.array(self.neighbours(face))
        bounds = np.abs(self.cells.heights(x)[self._surfaces[others]])
        gaps, beyond = np.full(len(x), np.inf), others[bounds.argmin(axis=0)]
        # Each point tries the nearest sheet first, which leaves few others within its reach.
        is_first = beyond == others[:, None]
        for turn in (is_first, ~is_first):
            for other, bound, is_due in zip(others.tolist(), bounds, turn, strict=True):
                if len(k := np.flatnonzero(is_due & (bound < gaps))):
                    distances = self._onto_edge(face, other, x[k], bound[k], gaps[k])[1]
                    is_nearer = distances < gaps[k]
                    gaps[k[is_nearer]], beyond[k[is_nearer]] = distances[is_nearer], other
        return gaps, beyond

    def _onto_edge(
        self, face: int, other: int, x: Array, least: Array, most: Array
    ) -> tuple[Array, Array]:
        """Points of a curved edge near x, and their distances (k,), which are at ``least`` so much.

        A point that comes on to the line beyond the edge's end is led back by Newton's method.
        Where that fails, or would lead further than ``most``, the distance is infinite.
        """
        feet, met = self.meeting(face, other, x, least)
        is_on, k = np.zeros(len(x), bool), np.flatnonzero(met)
        for step in range(_STEPS):
            excess, corners, _ = self._along(face, other, feet[k])
            slack = COINCIDENT * self.cells.scale(feet[k])
            is_on[k] = excess <= slack
            is_off = (np.abs(excess) if step else excess) > slack
            is_off &= np.isfinite(excess) & (norm(corners - x[k]) < 2 * most[k])
            if not is_off.any() or step == _STEPS - 1:
                break
            k = k[is_off]
            feet[k], met = self.meeting(face, other, corners[is_off], least[k])
            is_on[k], k = False, k[met]
        return feet, np.where(is_on, norm(feet - x), np.inf)

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        if self.cells.is_flat:
            return super().onto_rim(face, other, x)
        least = np.abs(self.sheets[other].height(x))
        feet = self._onto_edge(face, other, x, least, np.full(len(x), np.inf))[0]
        return super().onto_rim(face, other, feet)

    @np.errstate(all="ignore")
    def meeting(self, face: int, other: int, x: Array, gaps: Array) -> tuple[Array, Array]:
        """Points where two sheets meet, about ``gaps`` (k,) from x, and whether each was found."""
        pair = [self.cells.surfaces[self.faces[own].surface] for own in (face, other)]

        def are_met(feet: Array) -> Array:
            misses = np.maximum(*(np.abs(sheet.height(feet)) for sheet in pair))
            return misses <= COINCIDENT * self.cells.scale(feet)

        # Newton's method cannot leave a centre of symmetry.
        is_centre = norm(cross(pair[0].normal(x), pair[1].normal(x))) < TILT
        feet = onto(pair, x + np.where(is_centre, gaps / 10, 0)[:, None] * ASKEW, _STEPS)
        return feet, are_met(feet)


@immutable
class _Edges:
    """The s straight edges of a face, the faces beyond them, and those (2, s) at their ends."""

    stretches: Stretches
    others: Array
    thirds: Array

    def _beyond(self, x: Array) -> tuple[Array, Array]:
        """How far points lie before the start (k, s) of each edge, and after its end."""
        own = self.stretches
        along = x @ own.tangents.T - dot(own.points, own.tangents)
        return own.low - along, along - own.high

    def nearest(self, other: int, x: Array) -> tuple[Array, Array, Array]:
        """For the nearest edge with one face: the results of ``ends`` and of ``is_outer``."""
        if not (own := self.others == other).any():
            return np.full(len(x), np.inf), np.full(len(x), other), np.ones(len(x), bool)
        before, after = self._beyond(x)
        excesses = np.where(own, np.maximum(before, after), np.inf)
        at = np.arange(len(x)), excesses.argmin(axis=1)
        thirds = self.thirds[(after[at] > before[at]).astype(int), at[1]]
        return excesses[at], thirds, self.stretches.is_outer[at[1]]

    def rim(self, x: Array) -> tuple[Array, Array]:
        """The distance (k,) to the nearest edge, and the face beyond that."""
        own = self.stretches
        across = norm(cross(x[:, None] - own.points, own.tangents))
        distances = np.hypot(across, np.maximum(np.maximum(*self._beyond(x)), 0))
        nearest = (distances - PARALLEL * across).argmin(axis=1)  # at a corner, the one in view
        return distances[np.arange(len(x)), nearest], self.others[nearest]


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
