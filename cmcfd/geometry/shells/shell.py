"""The solid within a closed mesh whose triangles lie on pieces of exact surfaces."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.shells.freeform import Freeform
from cmcfd.geometry.shells.mesh import components, members
from cmcfd.geometry.shells.naming import face_names
from cmcfd.geometry.shells.nearest import Nearest
from cmcfd.geometry.shells.pieces import Chords, Pieces
from cmcfd.geometry.smooth.filling import Filled
from cmcfd.geometry.walls import Plane, Wall, onto
from cmcfd.immutable import immutable

# Of the size. Two sheets that meet further than this from their edge do so for a second time.
_ON_EDGE = 1e-4


@immutable
class Joined(Filled):
    """The pieces that some triangles lie on, which join smoothly, as one wall."""

    point: Array
    pieces: Pieces
    own: Array

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(self.pieces.mesh.corners[self.own])

    @cached_property
    def _seams(self) -> dict[int, Chords]:
        """The borders of each piece with the others of this wall."""
        whole, mine = self.pieces, np.unique(self.pieces.labels[self.own])
        inner = np.flatnonzero(np.isin(whole.own, mine) & np.isin(whole.other, mine))
        owners = whole.own[inner]
        return {
            piece: Chords(whole, inner[owners == piece]) for piece in np.unique(owners).tolist()
        }

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """The piece of each point (k, 3), and its nearest place on the triangles."""
        whole, (triangles, anchors) = self.pieces, self._nearest(x)
        pieces = whole.labels[self.own[triangles]]
        rows = np.flatnonzero(np.isin(pieces, list(self._seams)))
        for _ in range(2 if len(rows) else 0):  # where seams meet, a point may be past two
            seams = np.empty(len(rows), int)
            for piece in np.unique(pieces[rows]).tolist():
                chosen = pieces[rows] == piece
                seams[chosen] = self._seams[piece](x[rows[chosen]])
            gap = norm(anchors[rows] - whole.on_chords(seams, anchors[rows])[1])
            near = gap <= whole.doubt(seams, norm(x - anchors)[rows])
            if not near.any():
                break
            rows, seams = rows[near], seams[near]
            foot = whole.onto(seams, x[rows])
            is_past = dot(x[rows] - foot.point, foot.leaving) > 0
            rows = rows[is_past]
            pieces[rows] = whole.other[seams[is_past]]
        return pieces, anchors

    def level(self, x: Array) -> tuple[Array, Array]:
        pieces, anchors = self._locate(flat := x.reshape(-1, 3))
        height, normal = self.pieces.continued(pieces, flat, anchors)
        return height.reshape(x.shape[:-1]), normal.reshape(x.shape)

    def turn(self, x: Array, move: Array) -> Array:
        pieces, anchors = self._locate(flat := x.reshape(-1, 3))
        near, moves = self.pieces.drawn_in(pieces, flat, anchors), np.broadcast_to(move, x.shape)
        return self.pieces.turns(pieces, near, moves.reshape(-1, 3)).reshape(x.shape)

    def project(self, x: Array) -> Array:
        pieces, anchors = self._locate(flat := x.reshape(-1, 3))
        return self.pieces.projected(pieces, flat, anchors).reshape(x.shape)


class Shell(Solid):
    """Pieces that meet at seams make one face. A *rim* is a border between two faces.

    An edge has a different face on each side. So where pieces meet at an edge, and are also
    joined smoothly some other way round, one seam of that way stays a rim.
    """

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.mesh = pieces, pieces.mesh
        self._face_of = _faces(pieces)
        self._labels = self._face_of[pieces.labels]
        self._members = members(self._labels)
        self._own, self._other = self._face_of[pieces.own], self._face_of[pieces.other]
        self._rims: Callable[..., Chords | None] = cache(self._chords)
        self._triangles = cache(lambda face: Nearest(self.mesh.corners[self._members[face]]))

    def triangles(self) -> tuple[Array, Array, Array]:
        """Points (n, 3), triangles (m, 3) that face outwards, and the face (m,) of each."""
        return self.mesh.points, self.mesh.triangles, self._labels

    @cached_property
    def _centroids(self) -> Array:
        middles, areas = self.mesh.corners.mean(axis=1), self.mesh.areas
        return np.array([np.average(middles[own], 0, areas[own]) for own in self._members])

    def _middle(self, face: int) -> Array:
        """The centroid of a flat face or, if that is off it, that of its largest triangle."""
        centroid, own = self._centroids[face], self._members[face]
        if norm(self._triangles(face)(centroid[None])[1][0] - centroid) < 1e-6 * self.mesh.size:
            return centroid
        return self.mesh.corners[own[self.mesh.areas[own].argmax()]].mean(axis=0)

    @cached_property
    def sheets(self) -> list[Wall]:
        sheets: list[Wall] = []
        for own, pieces in zip(self._members, members(self._face_of), strict=True):
            surface = self.pieces.surfaces[pieces[0]]
            if len(pieces) > 1 or isinstance(surface, Freeform):
                surface = Joined(self._top(own), self.pieces, own)
            sheets.append(surface)
        return sheets

    def _top(self, triangles: Array) -> Array:
        """The middle of the highest vertices."""
        points = self.mesh.points[np.unique(self.mesh.triangles[triangles])]
        top = points[points[:, 2] > points[:, 2].max() - 1e-6 * self.mesh.size]
        return (top.min(axis=0) + top.max(axis=0)) / 2

    @cached_property
    def point(self) -> Array:  # type: ignore[override]
        tops = self.mesh.corners[..., 2].max(axis=1)
        highest = np.flatnonzero(tops > tops.max() - 1e-6 * self.mesh.size)
        face = self._labels[highest[self.mesh.normals[highest, 2].argmax()]]
        if isinstance(sheet := self.sheets[face], Plane):
            return sheet.project(self._middle(face))
        return self._top(self._members[face])

    @cached_property
    def names(self) -> Sequence[str]:
        areas = np.bincount(self._labels, self.mesh.areas)
        return face_names(self.sheets, self._centroids, np.sqrt(areas))

    @cached_property
    def has_corners(self) -> bool:  # type: ignore[override]
        return bool((self._chains[2] >= 0).any())

    def middle(self, point: Array) -> Array:
        face = int(self.locate(point))
        if isinstance(sheet := self.sheets[face], Plane):
            return sheet.project(self._middle(face))
        return self.project(point)

    def level(self, x: Array) -> tuple[Array, Array]:
        height, normal, _ = self.pieces.level(x.reshape(-1, 3))
        return height.reshape(x.shape[:-1]), normal.reshape(x.shape)

    def project(self, x: Array) -> Array:
        return onto([self], x) if np.isfinite(self.pieces.reaches).any() else super().project(x)

    def locate(self, x: Array) -> Array:
        return self._face_of[self.pieces.level(x.reshape(-1, 3))[2]].reshape(x.shape[:-1])

    @cached_property
    def _neighbours(self) -> list[list[int]]:
        lists: list[list[int]] = [[] for _ in self._members]
        for face, other in np.unique(np.c_[self._own, self._other], axis=0).tolist():
            lists[face] += [other] * (other != face)
        return lists

    def neighbours(self, face: int) -> Sequence[int]:
        return self._neighbours[face]

    def _chords(self, face: int, other: int | None = None) -> Chords | None:
        """A search among the rims of a face, or those that it shares with another."""
        beyond = self._other != face if other is None else self._other == other
        chosen = np.flatnonzero((self._own == face) & beyond)
        return Chords(self.pieces, chosen) if len(chosen) else None

    def _rim(self, face: int, other: int, x: Array) -> Array:
        """The nearest borders of two faces or, if they share none, of the first."""
        search = self._rims(face, other) or self._rims(face)
        assert search is not None
        return search(x)

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        if (search := self._rims(face)) is None:
            return np.full(x.shape[:-1], -np.inf), np.full(x.shape[:-1], face)
        flat = self.sheets[face].project(x.reshape(-1, 3))
        foot = self.pieces.onto(borders := search(flat), flat)
        gap, is_past = norm(flat - foot.point), dot(flat - foot.point, foot.leaving) > 0
        if not isinstance(self.sheets[face], Plane):
            # Far from its rim a face may have turned right round, and there the triangles tell.
            sag = self.pieces.sags[self._face_of == face].max()
            far = np.flatnonzero(gap > 4 * (sag + self.pieces.slacks[borders]))
            is_past[far] = norm(flat[far] - self._triangles(face)(flat[far])[1]) > gap[far] / 2
        shape = x.shape[:-1]
        return np.where(is_past, gap, -gap).reshape(shape), self._other[borders].reshape(shape)

    @cached_property
    def _chains(self) -> tuple[Array, Array, Array, Array]:
        """For each rim: the length of its edge before it and the whole length, and the vertices
        (2,) and third faces (2,) at the edge's ends. Those are -1 if the edge is a closed loop."""
        whole, (sides, onward) = self.pieces, self.mesh.borders(self._labels)
        rims, count = np.searchsorted(whole.sides, sides), len(whole.sides)
        beyond, backward = self._other[rims], np.argsort(onward)
        (before, total), (corners, thirds) = np.zeros((2, count)), np.full((2, count, 2), -1)
        for start in np.flatnonzero(beyond[backward] != beyond).tolist():
            chain = [start]
            while beyond[onward[chain[-1]]] == beyond[start]:
                chain.append(onward[chain[-1]])
            own = rims[chain]
            lengths = np.cumsum(whole.lengths[own])
            before[own], total[own] = lengths - whole.lengths[own], lengths[-1]
            corners[own] = whole.vertices[own[0], 0], whole.vertices[own[-1], 1]
            thirds[own] = beyond[backward[start]], beyond[onward[chain[-1]]]
        return before, total, corners, thirds

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        whole, rims = self.pieces, self._rim(face, other, x)
        before, total, corners, thirds = (column[rims] for column in self._chains)
        share, place = whole.on_chords(rims, x)
        along = before + share * whole.lengths[rims]
        end = np.arange(len(x)), (along > total / 2).astype(int)
        is_loop, gap = corners[end] < 0, norm(x - place)
        distance = np.where(is_loop, np.inf, norm(x - self.mesh.points[corners[end]]))
        excess = np.where(((along < 0) | (along > total)) & ~is_loop, distance, -distance)
        is_off = (excess < 0) & (gap > whole.slacks[rims] + _ON_EDGE * self.mesh.size)
        if other not in self.neighbours(face):
            return gap + _ON_EDGE * self.mesh.size, self._other[rims]
        return np.where(is_off, gap, excess), np.where(is_loop, other, thirds[end])

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        return self.pieces.is_outer[self._rim(face, other, x)]

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return self.pieces.onto(self._rim(face, other, x), x).leaving

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return self.pieces.onto(self._rim(face, other, x), x).point


def _faces(pieces: Pieces) -> Array:
    """The face of each piece. Seams join them, the longest first, unless that hides an edge."""
    count, pairs = len(pieces.surfaces), np.c_[pieces.own, pieces.other]
    pairs, which = np.unique(pairs, axis=0, return_inverse=True)
    is_edge = np.bincount(which, pieces.is_sharp, len(pairs)) > 0
    order = np.argsort(-np.bincount(which, pieces.lengths, len(pairs)), kind="stable")
    faces, edges = np.arange(count), pairs[is_edge]
    for first, second in pairs[order[~is_edge[order]]].tolist():
        if faces[first] != faces[second]:
            merged = np.where(faces == faces[second], faces[first], faces)
            if (merged[edges[:, 0]] != merged[edges[:, 1]]).all():
                faces = merged
    return components(count, np.arange(count), faces)


def wall_within(pieces: Pieces) -> Wall:
    """The solid, or a smooth wall if it has no edges."""
    shell = Shell(pieces)
    if pieces.is_sharp.any():
        return shell
    if len(shell.sheets) == 1:
        return shell.sheets[0]
    return Joined(shell.point, pieces, np.arange(len(pieces.labels)))
