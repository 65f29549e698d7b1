"""The few faces of a solid that a rolling ball comes near, and the shape that they make.

For each point, the edges near its ball are gathered one by one. Faces that meet at outer edges form
intersections, and those at inner edges unions. Where both kinds meet, the odd one out is rounded
first, and the ball of the others rolls round it.
"""

from collections.abc import Iterator
from dataclasses import field
from itertools import product

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.smooth.blends import Blend, Distance, Shape, Side
from cmcfd.geometry.supports import scattered
from cmcfd.immutable import immutable

FAR = 4  # radii: a ball, and one that rolls round it, cannot reach a face that is farther away
REACH = 1.5  # times the width of a blend between planes: room for faces that curve
MOST_FACES = 10  # in one shape; the work grows as the cube

Edge = tuple[int, int, int]  # two faces in order, and 1 if the edge is outer or -1 if it is inner
Corner = tuple[frozenset[int], frozenset[Edge]]  # faces, and the edges between them


@immutable
class Corners:
    solid: Solid
    radius: float
    _shapes: dict[Corner, Shape] = field(default_factory=dict)

    def distances(self, x: Array) -> Iterator[tuple[Array, Distance]]:
        """Groups of the points (k, 3) with their distances; later ones correct earlier ones."""
        faces, starts = self.solid.locate(x), self.solid.project(x)
        waiting: dict[Corner, list[Array]] = {
            (frozenset([face]), frozenset()): [np.flatnonzero(faces == face)]
            for face in np.unique(faces).tolist()
        }
        while waiting:
            corner = min(waiting, key=lambda corner: len(corner[1]))
            own = np.concatenate(waiting.pop(corner))
            shape = self.shape(corner, starts[own[0]])
            yield own, (found := shape.distance(x[own]))
            feet = dict(zip(shape.faces, found.feet.swapaxes(0, 1), strict=True))
            if not (new := self._edges_near(corner, feet, starts[own])):
                continue
            rows, groups = np.unique(np.array([*new.values()]).T, axis=0, return_inverse=True)
            for group, row in enumerate(rows):
                if edges := {edge for edge, is_near in zip(new, row, strict=True) if is_near}:
                    grown = corner[0].union(*(edge[:2] for edge in edges)), corner[1] | edges
                    waiting.setdefault(grown, []).append(own[groups.ravel() == group])

    def _edges_near(
        self, corner: Corner, feet: dict[int, Array], starts: Array
    ) -> dict[Edge, Array]:
        """Further edges, each with the points (k,) for whose ball it may matter.

        The balls touch the faces at the ``feet``. ``starts`` are the nearest points of the solid.
        """
        solid, known, found = self.solid, {edge[:2] for edge in corner[1]}, dict[Edge, Array]()
        for face, foot in feet.items():
            strayed = np.nan_to_num(norm(foot - starts))
            for other in solid.neighbours(face):
                if (pair := (min(face, other), max(face, other))) in known:
                    continue
                # An edge between faces that are already there decides how they combine.
                is_member = other in feet
                x = np.where(np.isnan(foot), starts, foot) if is_member else foot
                heights, slack = solid.sheets[other].height(x), strayed + is_member * self.radius
                if not len(own := np.flatnonzero(np.abs(heights) < FAR * self.radius + slack)):
                    continue
                rim = solid.onto_rim(face, other, x[own])
                signs = np.where(solid.is_outer(face, other, rim), 1, -1)
                reach = (REACH + is_member) * self.width(face, other, rim) + self.radius / 4
                reach += slack[own] * (is_member | (signs * heights[own] > 0))
                is_near = (norm(rim - x[own]) < reach) & self.is_edge(face, other, rim)
                for sign in np.unique(signs[is_near]).tolist():
                    mask = found.setdefault((*pair, sign), np.zeros(len(x), bool))
                    mask[own[is_near & (signs == sign)]] = True
        return found

    def width(self, face: int, other: int, rim: Array) -> Array:
        """How far from points (k, 3) of an edge the ball touches its faces, were they flat."""
        a, b = self.solid.sheets[face].normal(rim), self.solid.sheets[other].normal(rim)
        return self.radius * norm(a - b) / norm(a + b)

    def is_edge(self, face: int, other: int, rim: Array) -> Array:
        """Whether ``onto_rim`` has found an edge. Two neighbours need not have one."""
        sheets = self.solid.sheets
        miss = np.abs(sheets[face].height(rim)) + np.abs(sheets[other].height(rim))
        return np.maximum(miss, self.solid.ends(face, other, rim)[0]) < 0.01 * self.radius

    def shape(self, corner: Corner, place: Array) -> Shape:
        """The way of combining some faces that agrees best with the solid round a place."""
        if corner not in self._shapes:
            if not (shapes := list(self.combined(*corner))):
                raise InputError(
                    f"a ball of radius {self.radius:g} meets {len(corner[0])} faces near "
                    f"{place_text(place, self.radius)}, and cmcfd cannot round those together. "
                    "Give a smaller radius or, if they meet in one point, leave the edges sharp."
                )
            probes = place + 2 * self.radius * scattered(200)
            is_solid = self.solid.height(probes) < 0
            scores = [((shape.margin(probes) < 0) == is_solid).sum() for shape in shapes]
            self._shapes[corner] = shapes[int(np.argmax(scores))]
        return self._shapes[corner]

    def combined(self, faces: frozenset[int], edges: frozenset[Edge]) -> Iterator[Shape]:
        """Each shape whose outer edges come from intersections, and whose inner from unions."""
        if len(faces) == 1:
            yield Side(min(faces), self.solid.sheets[min(faces)])
        edges = frozenset(edge for edge in edges if faces.issuperset(edge[:2]))
        for sign in (1, -1) if 1 < len(faces) <= MOST_FACES else ():
            groups = {frozenset([face]) for face in faces}
            for pair in (edge[:2] for edge in edges if edge[2] != sign):
                joined = {group for group in groups if group.intersection(pair)}
                groups = groups - joined | {frozenset().union(*joined)}
            if len(groups) > 1:
                ways = [self.combined(group, edges) for group in sorted(groups, key=min)]
                blends = (Blend(parts, sign, self.radius) for parts in product(*ways))
                yield from (blend for blend in blends if blend.depth <= 2)
