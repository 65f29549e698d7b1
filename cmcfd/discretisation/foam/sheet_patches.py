"""Patches on one sheet of a foam, between edges whose vertices are given."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.foam.films import Film, Polyline, Run
from cmcfd.discretisation.patches.laying_out import projection
from cmcfd.discretisation.patches.layout import MOST_PATCHES
from cmcfd.discretisation.patches.quadrangulation import quadrangulate
from cmcfd.discretisation.patches.remeshing import Remesher
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.sizing import Sizes
from cmcfd.discretisation.patches.triangulation import LayoutError, Triangulation
from cmcfd.immutable import immutable

KNOT = 0.3  # of the size: shorter sides go, or a knot of well-shaped but tiny triangles would stay
FLAT = 0.65  # radians, by which a nearly flat sheet's normals may stray from their mean
INNER = (0.58, 0.46)  # how far out the vertices and the midpoints within a ring of patches lie
WIDEST = 0.3  # the least sine of a polygon's obtuse corner, if one patch is to fill it


@immutable
class SheetPatches:
    """``loops`` list the vertices round each part of the edge: each given one, then a midpoint."""

    vertices: Array  # (V, 3)
    normals: Array  # (V, 3)
    quads: Array  # (P, 4)
    loops: list[Array]


def triangulation(film: Film) -> Triangulation:
    """The film, with s as the share of the length round each loop."""
    loop, s = np.full(len(film.points), -1), np.zeros(len(film.points))
    for number, own in enumerate(film.loops):
        line = Polyline(film.points[np.r_[own, own[0]]])
        loop[own], s[own] = number, line.lengths[:-1] / line.length
    return Triangulation(film.points, film.faces, loop, s, False, film.normals)


class Pattern(IntEnum):
    """How a sheet is cut into patches. Each serves where those before it do not."""

    POLYGON = 0
    RING = 1
    REMESHED = 2


def simplest_pattern(film: Film, runs: Sequence[Run]) -> Pattern:
    """The first that may suit a film. Only a nearly flat disk can do without remeshing."""
    facing = unit(film.normals.mean(axis=0))
    if len(film.loops) != 1 or (film.normals @ facing).min() < np.cos(FLAT):
        return Pattern.REMESHED
    marks = np.array([run.line.at(np.array([0, 0.1, 0.9, 1])) for run in runs])
    leaving, arriving = (
        unit(marks[:, 1] - marks[:, 0]),
        np.roll(unit(marks[:, 3] - marks[:, 2]), 1, 0),
    )
    is_convex = (cross(arriving, leaving) @ facing > WIDEST * (dot(arriving, leaving) > 0)).all()
    return Pattern.POLYGON if is_convex and len(runs) > 2 else Pattern.RING


def disk_patches(film: Film, rim: Array, pattern: Pattern) -> SheetPatches:
    """Patches within a ``rim`` (2 k, 3) of vertices and midpoints, for a nearly flat film.

    A polygon is cut about its centre. A ring of patches first leads to a smaller, rounder one.
    """
    count, every = len(rim), np.arange(len(rim))
    lengths = norm(np.roll(rim, 1, axis=0) - np.roll(rim, -1, axis=0))
    centre, vertices, quads = np.average(rim, 0, lengths + lengths.mean()), [rim], []
    if pattern == Pattern.RING:
        inner = rim
        for _ in range(2):
            inner = (np.roll(inner, 1, axis=0) + 2 * inner + np.roll(inner, -1, axis=0)) / 4
        reach = norm(rim - centre).mean() / norm(inner - centre).mean() * np.resize(INNER, count)
        vertices.append(centre + reach[:, None] * (inner - centre))
        quads.append(np.c_[every, np.roll(every, -1), count + np.roll(every, -1), count + every])
    ring, middle = count * (len(vertices) - 1) + every, np.full(count // 2, count * len(vertices))
    quads.append(np.c_[ring[::2], ring[1::2], middle, np.roll(ring[1::2], 1)])
    points = np.vstack([*vertices, centre])
    normals = np.tile(unit(film.normals.mean(axis=0)), (len(points), 1))
    return SheetPatches(points, normals, np.concatenate(quads), [every])


class _BetweenFixedEdges(Remesher):
    """The edges keep their stops, and no other vertex."""

    def splittable(self, mesh: Triangulation) -> Array:
        return mesh.sides.inner

    def forced(self, mesh: Triangulation, starts: Array, relative: Array) -> Array:
        return self.unwanted(mesh)[starts] | (relative < KNOT)

    def unwanted(self, mesh: Triangulation) -> Array:
        return (mesh.loop >= 0) & ~self.among(mesh, "stops")


def remeshed_patches(
    film: Film, stops: Sequence[Array], corners: Sequence[Array], sizes: Sizes
) -> SheetPatches:
    """Patches on any sheet. ``stops`` and ``corners`` are values of s, in order round each loop."""
    sheet, rims = triangulation(film), []
    for number, own in enumerate(film.loops):
        s, points = np.r_[sheet.s[own], 1], film.points[np.r_[own, own[0]]]
        rims.append(Rim((("", 1),), s, points, corners[number], stops[number], frozenset()))
    remesher = _BetweenFixedEdges(rims, sizes, projection(sheet), MOST_PATCHES // 3)
    mesh = remesher(sheet if film.coarse is None else sheet.with_faces(film.coarse), 2)
    if (left := remesher.unwanted(mesh)).any():
        mesh = remesher(mesh, 2)
        if (left := remesher.unwanted(mesh)).any():
            raise LayoutError("a sheet does not fit between its junctions", mesh.points[left][0])
    layout, normals = quadrangulate(replace(mesh, known_normals=mesh.normals), remesher)
    loops = []
    for number, own in enumerate(stops):
        chain = layout.boundary(number, np.array([0.0, 1.0]))[0]
        first = norm(layout.vertices[chain] - rims[number].at(own[:1])).argmin()
        loops.append(np.roll(chain, -first))
    return SheetPatches(layout.vertices, normals, layout.quads, loops)
