"""A closed mesh whose triangles lie on pieces of exact surfaces, and the borders between those.

The triangles tell which piece or border is near. The rest is worked out on the surfaces.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.shells.freeform import Freeform
from cmcfd.geometry.shells.mesh import Mesh, members
from cmcfd.geometry.shells.nearest import Nearest
from cmcfd.geometry.walls import PROJECTIONS, Plane, Wall

TANGENT = np.radians(1)  # CAD programs leave up to this between faces that they call tangent
_STEPS = 12
# Beyond an edge two pieces are equally near. The one that faces the point more wins by this share.
_PREFERENCE = 1e-6


class OnBorder(NamedTuple):
    """Places on borders, the unit vectors that leave the piece there, and which are corners."""

    point: Array
    leaving: Array
    corner: Array  # the vertex, or -1
    outward: Array  # a vector on whose side the outside lies


class Chords:
    """A search among some of the borders' chords."""

    def __init__(self, pieces: "Pieces", chosen: Array) -> None:
        # Of two chords that end nearest to a point, the one that faces it is nearer once both are
        # a little shorter. Only that one tells on which side the point lies.
        cut = np.minimum(1e-8 * pieces.mesh.size, pieces.lengths[chosen] / 4)
        inward = cut[:, None, None] * pieces.tangents[chosen, None] * [[1], [-1]]
        self.chosen, self._nearest = chosen, Nearest(pieces.chords[chosen] + inward)

    def __call__(self, x: Array) -> Array:
        return self.chosen[self._nearest.numbers(x)]


class Pieces:
    """``labels`` (m,) give each triangle's piece, and ``surfaces`` each piece's smooth wall.

    A *border* is a side of a triangle whose neighbour is on another piece. It runs with its ``own``
    piece on the left, and appears once more for the ``other``. It is a *seam* unless it is sharp.
    """

    def __init__(self, mesh: Mesh, labels: Array, surfaces: Sequence[Wall]) -> None:
        self.labels, self.surfaces = labels, surfaces
        self.sides, self.onward = mesh.borders(labels)
        self.backward = np.argsort(self.onward)
        self.own, self.other = labels[self.sides // 3], labels[mesh.twins[self.sides] // 3]
        self.vertices = mesh.ends[self.sides]
        self.is_flat = np.array([isinstance(surface, Plane) for surface in surfaces])
        self.mesh = Mesh(self._settled(mesh.points), mesh.triangles)
        self.chords = self.mesh.points[self.vertices]
        self.lengths = norm(self.chords[:, 1] - self.chords[:, 0])
        self.tangents = unit(self.chords[:, 1] - self.chords[:, 0])
        self.nearest = Nearest(self.mesh.corners)
        self.sags = self._sags()
        self.reaches = np.array([getattr(surface, "reach", np.inf) for surface in surfaces])
        self._describe_borders()
        self.round: Callable[[int], Chords] = cache(
            lambda piece: Chords(self, np.flatnonzero(self.own == piece))
        )
        self._has_border = np.bincount(self.own, minlength=len(surfaces)) > 0

    def levels(self, pieces: Array, x: Array) -> tuple[Array, Array]:
        """The height (k,) and normal (k, 3) of each point over the surface of its piece."""
        height, normal = np.empty(len(x)), np.empty(x.shape)
        for piece in np.unique(pieces).tolist():
            own = pieces == piece
            height[own], normal[own] = self.surfaces[piece].level(x[own])
        return height, normal

    def turns(self, pieces: Array, x: Array, move: Array) -> Array:
        change = np.empty(x.shape)
        for piece in np.unique(pieces).tolist():
            own = pieces == piece
            change[own] = self.surfaces[piece].turn(x[own], move[own])
        return change

    def drawn_in(self, pieces: Array, x: Array, anchors: Array) -> Array:
        """The points, moved towards places on the mesh until their pieces are known there."""
        share = self.reaches[pieces] / np.maximum(norm(x - anchors), 1e-100 * self.mesh.size)
        return np.where(
            (share < 1)[:, None], anchors + share.clip(0, 1)[:, None] * (x - anchors), x
        )

    def continued(self, pieces: Array, x: Array, anchors: Array) -> tuple[Array, Array]:
        """As ``levels``, but beyond its reach a free form goes on as a plane."""
        near = self.drawn_in(pieces, x, anchors)
        height, normal = self.levels(pieces, near)
        return height + dot(x - near, normal), normal

    def projected(self, pieces: Array, x: Array, anchors: Array) -> Array:
        """The points, moved on to their pieces. Only a free form takes more than one step."""
        height, normal = self.continued(pieces, x, anchors)
        x, rows = x - height[:, None] * normal, np.flatnonzero(np.isfinite(self.reaches[pieces]))
        for _ in range(PROJECTIONS):
            # The steps shrink quadratically, so this one has left only rounding.
            if not len(rows := rows[np.abs(height[rows]) > 1e-8 * self.reaches[pieces[rows]]]):
                break
            height[rows], normal = self.continued(pieces[rows], x[rows], anchors[rows])
            x[rows] -= height[rows, None] * normal
        return x

    def _settled(self, points: Array) -> Array:
        """The points, with those on borders moved on to all their surfaces: files round them."""
        pairs = np.unique(np.c_[self.vertices[:, 0], self.own], axis=0)
        (moved, rows), points = np.unique(pairs[:, 0], return_inverse=True), points.copy()
        for _ in range(4):
            heights, normals = self.levels(pairs[:, 1], points[pairs[:, 0]])
            # The damping keeps a vertex from sliding along surfaces that are tangent.
            matrices = np.tile(TANGENT**2 * np.eye(3), (len(moved), 1, 1))
            pulls = np.zeros((len(moved), 3))
            np.add.at(matrices, rows, normals[:, :, None] * normals[:, None])
            np.add.at(pulls, rows, heights[:, None] * normals)
            points[moved] -= np.linalg.solve(matrices, pulls[..., None])[..., 0]
        return points

    def _sags(self) -> Array:
        """For each piece, a bound on the gap between its triangles and its surface."""
        sags = np.full(len(self.surfaces), 1e-10 * self.mesh.size)
        for piece, own in enumerate(members(self.labels)):
            corners = self.mesh.corners[own]
            probes = corners.mean(axis=1, keepdims=True)
            if not isinstance(self.surfaces[piece], Freeform):  # whose heights cost more
                probes = np.hstack([corners, (corners + np.roll(corners, 1, axis=1)) / 2])
            sags[piece] += 2 * np.abs(self.surfaces[piece].height(probes)).max()
        return sags

    def _describe_borders(self) -> None:
        middles = self.chords.mean(axis=1)
        (over, own), (under, other) = (self.levels(it, middles) for it in (self.own, self.other))
        # The place of a border's corners: where the piece across it changes.
        self.is_end = (
            np.c_[self.other[self.backward], self.other[self.onward]] != self.other[:, None]
        )
        bends = [way * (self.tangents[k] - self.tangents) for way, k in self._beside()]
        spans = [(self.lengths[k] + self.lengths) / 2 for _, k in self._beside()]
        goes_on = ~self.is_end.T
        self.curvatures = (goes_on[..., None] * bends).sum(axis=0)
        self.curvatures /= np.maximum((goes_on * spans).sum(axis=0), 1e-300)[:, None]
        self.is_straight = self.is_flat[self.own] & self.is_flat[self.other]
        self.slacks = norm(self.curvatures) * self.lengths**2 / 2 + 4 * (abs(over) + abs(under))
        self.slacks = self.slacks * ~self.is_straight + 1e-10 * self.mesh.size
        # Tangent surfaces have one normal on their seam, but not at the middle of its chord.
        angles = [
            norm(self.levels(self.own, at)[1] - self.levels(self.other, at)[1])
            for at in (middles, *self.chords.transpose(1, 0, 2))
        ]
        self.is_sharp = np.minimum(angles[0], np.maximum(*angles[1:])) > TANGENT
        leaving = unit(cross(self.tangents, own))
        self.is_outer = dot(other, leaving) > 0
        turned = self.turns(self.other, middles, leaving) - self.turns(self.own, middles, leaving)
        self.jumps = dot(turned, leaving)  # of the curvature across a seam
        self._is_pointed = np.zeros(len(self.mesh.points), bool)
        self._is_pointed[self.vertices[self.is_sharp]] = True

    def _beside(self) -> tuple[tuple[int, Array], ...]:
        return (-1, self.backward), (1, self.onward)

    def on_chords(self, borders: Array, x: Array) -> tuple[Array, Array]:
        """How far along each chord a point lies, as a share of it, and its nearest place on it."""
        start, tangent, length = (
            it[borders] for it in (self.chords[:, 0], self.tangents, self.lengths)
        )
        along = dot(x - start, tangent)
        return along / length, start + np.clip(along, 0, length)[:, None] * tangent

    def onto(self, borders: Array, x: Array) -> OnBorder:
        """The places nearest to the points on the exact borders, each near the chord given."""
        share, point = self.on_chords(borders, x)
        tangent = self.tangents[borders]
        if len(bent := np.flatnonzero(~self.is_straight[borders])):
            point[bent], tangent[bent] = self._followed(borders[bent], x[bent], point[bent])
            share[bent] = self.on_chords(borders[bent], point[bent])[0]
        end = (share > 0.5).astype(int)
        is_corner = self.is_end[borders, end] & ((share < 0) | (share > 1))
        corner = np.where(is_corner, self.vertices[borders, end], -1)
        point[is_corner] = self.mesh.points[corner[is_corner]]
        own, other = (self.levels(it[borders], point)[1] for it in (self.own, self.other))
        outward = np.where(is_corner[:, None], self.mesh.pseudonormals[corner], own + other)
        return OnBorder(point, unit(cross(tangent, own)), corner, outward)

    def _followed(self, borders: Array, x: Array, start: Array) -> tuple[Array, Array]:
        """Newton's method from the chords on to the borders. It also gives their tangents.

        An edge is where both heights vanish. On a seam they do so together, so it is found as the
        place where the normals agree. Where neither tells, the chord stands.
        """
        points, tangents, rows = start.copy(), self.tangents[borders], np.arange(len(x))
        is_told = np.ones(len(x), bool)
        for step in range(_STEPS):
            border, point, count = borders[rows], points[rows], len(rows)
            chord, length, bend = (
                self.tangents[border],
                self.lengths[border],
                self.curvatures[border],
            )
            pair = np.concatenate([self.own[border], self.other[border]])
            heights, normals = self.levels(pair, np.concatenate([point, point]))
            height, own, other = heights[:count], normals[:count], normals[count:]
            along, is_sharp = (
                dot(point - self.chords[border, 0], chord) - length / 2,
                self.is_sharp[border],
            )
            crease = cross(own, other)
            is_crease = is_sharp & (norm(crease) > TANGENT / 2)
            crease *= dot(crease, chord)[:, None]
            tangent = unit(np.where(is_crease[:, None], crease, chord + along[:, None] * bend))
            leaving = unit(cross(tangent, own))
            slope = dot(other, leaving)
            miss = np.where(is_sharp, height * dot(own, other) - heights[count:], -slope)
            rate = np.where(is_sharp, slope, self.jumps[border])
            is_told[rows] &= abs(miss) < (self.slacks[border] + 0.1 * length * is_sharp) * abs(rate)
            across = is_told[rows] * miss / np.where(is_told[rows], rate, 1)
            offset = x[rows] - point
            ahead = dot(offset, tangent) / np.maximum(1 - dot(offset, bend), 0.2)
            # The chord is nearly the right one, and its surfaces may end soon after it does. Near
            # a centre of curvature the place along it hardly settles, and hardly matters.
            ahead = np.clip(along + ahead, -0.75 * length, 0.75 * length) - along
            limit = length * 0.25 * 0.7**step * (step < _STEPS - 3)
            ahead = np.clip(ahead, -limit, limit)
            move = across[:, None] * leaving + ahead[:, None] * tangent - height[:, None] * own
            points[rows], tangents[rows] = point + move, tangent
            if not len(rows := rows[norm(move) > 1e-8 * length]):
                break
        return points, tangents

    def border_near(self, pieces: Array, x: Array) -> Array:
        """The border of each point's piece that is nearest to it."""
        borders = np.empty(len(x), int)
        for piece in np.unique(pieces).tolist():
            own = pieces == piece
            borders[own] = self.round(piece)(x[own])
        return borders

    def doubt(self, borders: Array, distance: Array) -> Array:
        """How far from a chord the triangles may mislead, for points so far from them."""
        sags = self.sags[self.own[borders]] + self.sags[self.other[borders]]
        return 2 * (self.slacks[borders] + sags) + 0.5 * distance

    def level(self, x: Array) -> tuple[Array, Array, Array]:
        """The signed distance of points (k, 3) from the whole solid, its normal and the piece."""
        triangles, anchors = self.nearest(x)
        pieces = self.labels[triangles]
        height, normal = self.continued(pieces, x, anchors)
        rows = np.flatnonzero(self._has_border[pieces])
        first, distance = self.border_near(pieces[rows], x[rows]), norm(x - anchors)[rows]
        doubt = self.doubt(first, distance)
        share, place = self.on_chords(first, anchors[rows])
        if not (near := norm(anchors[rows] - place) <= doubt).any():
            return height, normal, pieces
        rows, first, end = rows[near], first[near], (share[near] > 0.5).astype(int)
        # The piece, the one across its border, and at a corner the next one round, all compete.
        at_corner = norm(anchors[rows] - self.chords[first, end]) <= doubt[near]
        at_corner &= self.is_end[first, end]
        third = self.other[np.where(end, self.onward[first], self.backward[first])[at_corner]]
        others, rivals = np.r_[rows, rows[at_corner]], np.r_[self.other[first], third]
        borders, owners = np.r_[first, self.border_near(rivals, x[others])], np.r_[rows, others]
        heights, normals, scores = self._offers(borders, x[owners], anchors[owners])
        order = np.lexsort((scores, owners))
        best = order[np.r_[True, np.diff(owners[order]) > 0]]
        best = best[np.isfinite(scores[best])]
        rows = owners[best]
        height[rows], normal[rows], pieces[rows] = (
            heights[best],
            normals[best],
            self.own[borders[best]],
        )
        return height, normal, pieces

    def _offers(self, borders: Array, x: Array, anchors: Array) -> tuple[Array, Array, Array]:
        """The signed distance from each border's own piece, the normal, and a score to rank by.

        The score is infinite if the piece's nearest place cannot be that of the solid.
        """
        height, normal = self.continued(self.own[borders], x, anchors)
        foot = self.onto(borders, x)
        offset = x - foot.point
        gap, is_past = norm(offset), dot(offset, foot.leaving) > 0
        is_edge = self.is_sharp[borders] | ((foot.corner >= 0) & self._is_pointed[foot.corner])
        distance = np.where(is_past, gap, np.abs(height))
        score = distance - _PREFERENCE * np.minimum(np.abs(height), distance)
        is_sound = np.abs(distance - norm(x - anchors)) <= self.doubt(borders, 0.1 * distance)
        # On the edge itself, the direction from it is only rounding.
        rounded = is_past & (gap > 1e-12 * self.mesh.size)
        signed = np.where(rounded, np.copysign(gap, dot(offset, foot.outward)), 1)
        normal = np.where(rounded[:, None], offset / signed[:, None], normal)
        score = np.where(is_sound & (is_edge | ~is_past), score, np.inf)
        return np.where(rounded, signed, height), normal, score
