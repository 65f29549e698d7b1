"""Triangles on a wall within a box, which are refined where they are needed."""

import heapq
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.patches.triangulation import Sides, graph
from cmcfd.geometry.smooth.contouring import contour, crossing, sampled
from cmcfd.geometry.smooth.lifting import DEGREE, chords, lifted
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

TOLERANCE = 1.5e-3  # of the lattice's step: how far a lifted triangle's tangents may leave the wall
BENT = 0.7  # the cosine between two corners' normals, below which lifting is not worth a trial
UNTRIED, UNRESOLVED = -1, -2  # in place of a triangle's row in the quadrature
_OFFSET = np.array([0.3183, 0.5772, 0.1415])  # steps; it keeps round numbers off the lattice


class Unresolved(Exception):
    """The triangles do not follow the wall near ``place``."""

    def __init__(self, place: Array) -> None:
        self.place = place


@immutable
class Lattice:
    """The points between the whole numbers ``low`` and ``high`` (3,) of steps."""

    step: float
    low: Array
    high: Array

    @staticmethod
    def round(step: float, points: Array, margin: int) -> "Lattice":
        low, high = np.floor(np.array([points.min(axis=0), points.max(axis=0)]) / step).astype(int)
        return Lattice(step, low - margin - 1, high + margin + 1)

    @property
    def shape(self) -> Array:
        return self.high - self.low + 1

    @property
    def size(self) -> float:
        return float(np.prod(self.shape, dtype=float))

    @property
    def origin(self) -> Array:
        return (self.low + _OFFSET) * self.step

    def holds(self, other: "Lattice") -> bool:
        return bool((self.low <= other.low).all() and (other.high <= self.high).all())

    def joined(self, other: "Lattice") -> "Lattice":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Lattice(self.step, low, high)

    def widened(self, leaks: Array) -> "Lattice":
        """Half as long again past each side that one of the points (k, 3) lies on."""
        places, more = (leaks - self.origin) / self.step, self.shape // 2
        below, above = places.min(axis=0) < 1, places.max(axis=0) > self.shape - 2
        return Lattice(self.step, self.low - below * more, self.high + above * more)


@dataclass(eq=False)
class Quadrature:
    """The points and fluxes (rows, q, 3) of the triangles that have been lifted."""

    points: Array
    flux: Array
    count: int = 0

    def add(self, points: Array, flux: Array) -> Array:
        rows = self.count + np.arange(len(points))
        self.count += len(points)
        if self.count > len(self.points):
            shape = (2 * self.count, *points.shape[1:])
            self.points, self.flux = np.resize(self.points, shape), np.resize(self.flux, shape)
        self.points[rows], self.flux[rows] = points, flux
        return rows


@immutable
class WallMesh:
    """The faces are anticlockwise from outside the solid. ``rows`` and ``areas`` fill in lazily."""

    lattice: Lattice
    points: Array
    normals: Array
    faces: Array
    rows: Array  # (m,) in the quadrature
    areas: Array  # (m,) flat until the triangle is lifted
    quadrature: Quadrature

    @staticmethod
    def of(wall: Wall, lattice: Lattice, near: Array) -> "WallMesh":
        """The connected pieces of the wall that hold some loops, given as points (loops, k, 3)."""
        origin, step = lattice.origin, lattice.step
        inner, outer, faces = contour(
            sampled(wall.height, origin, step * np.eye(3), lattice.shape) < 0
        )
        if not len(faces):
            raise Unresolved(near[0, 0])
        rough = crossing(wall.height, origin + step * inner, origin + step * outer, 5)
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        pieces = connected_components(graph(Sides.of(faces).ends, len(rough)))[1]
        held = [np.bincount(votes).argmax() for votes in pieces[KDTree(rough).query(near)[1]]]
        used, faces = np.unique(faces[np.isin(pieces[faces[:, 0]], held)], return_inverse=True)
        points, faces = wall.project(rough[used]), faces.reshape(-1, 3)
        points = np.where((norm(points - rough[used]) < step)[:, None], points, rough[used])
        normals, rows = wall.normal(points), np.full(len(faces), UNTRIED)
        none = np.zeros((0, DEGREE * (DEGREE + 1), 3))
        areas = _flat_areas(points, normals, faces)
        return WallMesh(lattice, points, normals, faces, rows, areas, Quadrature(none, none))

    @property
    def tolerance(self) -> float:
        return TOLERANCE * self.lattice.step

    @cached_property
    def sides(self) -> Sides:
        return Sides.of(self.faces)

    @cached_property
    def lengths(self) -> Array:
        """Those of the sides."""
        return norm(np.subtract(*self.points[self.sides.ends.T]))

    @cached_property
    def sizes(self) -> Array:
        """The longest side at each vertex."""
        sizes = np.zeros(len(self.points))
        np.maximum.at(sizes, self.sides.ends.ravel(), np.repeat(self.lengths, 2))
        return sizes

    @cached_property
    def links(self) -> Any:
        return graph(self.sides.ends, len(self.points), self.lengths + 1e-300)

    @cached_property
    def pieces(self) -> Array:
        """The connected piece that each vertex belongs to."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.links, directed=False)[1]

    @cached_property
    def rim(self) -> Array:
        """The faces at which the wall leaves the box."""
        return self.sides.uses[~self.sides.inner, 0] // 3

    @cached_property
    def _finder(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @cached_property
    def _routes(self) -> dict[tuple[int, int], list[int]]:
        return {}

    def nearest(self, x: Array, normals: Array) -> Array:
        """A vertex near each point (k, 3) of the wall, and not on the back of a thin part."""
        gaps, found = self._finder.query(x, k=min(8, len(self.points)))
        best = (gaps * (5 - 4 * dot(self.normals[found], normals[:, None]))).argmin(axis=1)
        return found[np.arange(len(x)), best]

    def route(self, start: int, stop: int) -> list[int]:
        """The vertices on the shortest way along sides, by Dijkstra's method."""
        if (start, stop) in self._routes:
            return self._routes[start, stop]
        links, queue, seen = self.links, [(0.0, [start])], set()
        longest = 8 * self.lattice.step + 4 * norm(self.points[stop] - self.points[start])
        while queue and queue[0][0] < longest:
            length, path = heapq.heappop(queue)
            if path[-1] == stop:
                return self._routes.setdefault((start, stop), path)
            if path[-1] not in seen:
                seen.add(path[-1])
                own = slice(*links.indptr[path[-1] : path[-1] + 2])
                for vertex, gap in zip(links.indices[own].tolist(), links.data[own], strict=True):
                    heapq.heappush(queue, (length + gap, [*path, vertex]))
        raise Unresolved(self.points[start])

    def unresolved(self, wall: Wall, wanted: Array) -> Array:
        """Which of the wanted faces (m,) must be refined. The others are lifted."""
        new = np.flatnonzero(wanted & (self.rows == UNTRIED))
        self.rows[new] = UNRESOLVED
        normals = self.normals[self.faces[new]]
        new = new[dot(normals, np.roll(normals, 1, axis=1)).min(axis=1) > BENT]
        for part in np.array_split(new, len(new) // 3000 + 1) if len(new) else ():
            a, b, c = self.points[self.faces[part].T]
            found = lifted(wall, chords(a, b), c)
            good = found.error <= self.tolerance
            self.rows[part[good]] = self.quadrature.add(found.points[good], found.flux[good])
            self.areas[part[good]] = found.areas[good]
        return wanted & (self.rows == UNRESOLVED)

    def refined(self, wall: Wall, chosen: Array) -> tuple["WallMesh", Array]:
        """With the chosen faces (m,) halved by Rivara's method, and the parent of each face."""
        sides = self.sides
        longest = self.lengths[sides.of_face].argmax(axis=1)
        order = (longest[:, None] + np.arange(3)) % 3
        own, cut = np.take_along_axis(sides.of_face, order, 1), np.zeros(len(sides.ends), bool)
        while not cut[own[chosen, 0]].all():
            cut[own[chosen, 0]] = True
            chosen = cut[own].any(axis=1)
        ends = sides.ends[cut].T
        new = _middles(wall, self.points[ends], self.normals[ends])
        points, normals = np.r_[self.points, new], np.r_[self.normals, wall.normal(new)]
        ab, bc, ca = np.where(cut, len(self.points) + np.cumsum(cut) - 1, -1)[own[chosen].T]
        a, b, c = np.take_along_axis(self.faces, order, 1)[chosen].T
        parts = [np.c_[ab, b, c][bc < 0], np.c_[ab, b, bc][bc >= 0], np.c_[ab, bc, c][bc >= 0]]
        parts += [np.c_[a, ab, c][ca < 0], np.c_[a, ab, ca][ca >= 0], np.c_[ab, c, ca][ca >= 0]]
        faces = np.concatenate(parts)
        children = (bc < 0, bc >= 0, bc >= 0, ca < 0, ca >= 0, ca >= 0)
        parents = [np.flatnonzero(~chosen), *(np.flatnonzero(chosen)[own] for own in children)]
        mesh = replace(
            self,
            points=points,
            normals=normals,
            faces=np.r_[self.faces[~chosen], faces],
            rows=np.r_[self.rows[~chosen], np.full(len(faces), UNTRIED)],
            areas=np.r_[self.areas[~chosen], _flat_areas(points, normals, faces)],
        )
        return mesh, np.concatenate(parents)


def _flat_areas(points: Array, normals: Array, faces: Array) -> Array:
    a, b, c = points[faces.T]
    return dot(cross(b - a, c - a), unit(normals[faces].sum(axis=1))) / 2


def _middles(wall: Wall, ends: Array, normals: Array) -> Array:
    """Points of the wall between pairs (2, k, 3) of its points.

    A chord under a ridge is nearest to one of the flanks. Its middle goes to the crest instead,
    along the mean of the normals.
    """
    middles, cosines = ends.mean(axis=0), dot(*normals)
    if (bent := cosines < BENT).any():
        start, way = middles[bent], unit(normals[:, bent].sum(axis=0))
        is_inner = wall.height(start) < 0
        slope = np.sqrt((1 - cosines[bent]) / np.maximum(1 + cosines[bent], 0.01))
        reach = norm(ends[1, bent] - ends[0, bent]) * slope * np.where(is_inner, 0.6, -0.6)
        stop = start + reach[:, None] * way
        inner, outer = np.where(is_inner[:, None], [start, stop], [stop, start])
        crosses = (wall.height(stop) < 0) != is_inner
        middles[bent] = np.where(crosses[:, None], crossing(wall.height, inner, outer, 8), start)
    return wall.project(middles)
