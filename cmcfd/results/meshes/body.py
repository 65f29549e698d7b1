"""The closed body of liquid: the free surface, the wetted walls and the lids."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cmcfd.arrays import Array, cross, dot, unit
from cmcfd.diagram.surface import Surface
from cmcfd.results.meshes.cells import at_nodes, outlines, proper, quads, split, triangles

_PARALLEL = 1 - 1e-10


def closed_body(surface: Surface) -> tuple[Array, Array, Array]:
    """Points (n, 3), outward triangles (m, 3), and their parts (m,): 0 is the free surface.

    Skirts share the surface's boundary nodes. Their other coincident points are left to ``weld``.
    """
    points, faces = [at_nodes(surface, surface.points)], [triangles(surface)]
    rim = np.concatenate([loop[:-1] for loop in outlines(surface)])
    finder = KDTree(points[0][rim])
    for skirt in surface.skirts:
        layers, count, _ = skirt.shape
        numbers = sum(map(len, points)) + np.arange(layers * count).reshape(layers, count)
        numbers[0] = rim[finder.query(skirt[0])[1]]
        gaps, nearest = finder.query(skirt[-1])
        if gaps.max() < 1e-6 * np.ptp(skirt[-1], axis=0).max():
            numbers[-1] = rim[nearest]
        elif (skirt[-1] == skirt[-1, 0]).all():
            numbers[-1] = numbers[-1, 0]
        points.append(skirt.reshape(-1, 3))
        faces.append(proper(split(quads(numbers, periodic=True), periodic=True)))
    parts = np.repeat(np.arange(len(faces), dtype=np.int32), [len(block) for block in faces])
    return np.concatenate(points), np.concatenate(faces), parts


def unfold(points: Array, faces: Array, parts: Array) -> tuple[Array, Array]:
    """Mesh again the flat parts whose triangles overlap: new faces (m, 3) and parts (m,).

    A lid is a fan from its centre, which folds over itself on an outline such as an L. The volume
    is still right, but meshers and slicers reject overlapping faces. The free surface is kept.
    """
    skirt = np.flatnonzero(parts > 0)
    a, b, c = (points[corner] for corner in faces[skirt].T)
    areas = cross(b - a, c - a)
    edges = np.sort(_edges(faces[skirt]), axis=1)
    order = np.lexsort(edges.T)
    shared = (edges[order[:-1]] == edges[order[1:]]).all(axis=1)
    first, second = order[:-1][shared] // 3, order[1:][shared] // 3
    cosine = dot(unit(areas[first]), unit(areas[second]))
    level = np.abs(cosine) > _PARALLEL
    links = np.ones(level.sum(), bool), (first[level], second[level])
    _, patches = connected_components(coo_array(links, shape=(len(skirt),) * 2), directed=False)

    keep = np.ones(len(faces), bool)
    new_faces, new_parts = [], []
    for patch in np.unique(patches[first[cosine < -_PARALLEL]]):
        members = skirt[patches == patch]
        filling = _filling(points, _rim(faces[members]), unit(areas[patches == patch].sum(axis=0)))
        if _rim(filling) == _rim(faces[members]):  # not so if the outline crosses itself
            keep[members] = False
            new_faces.append(filling.astype(faces.dtype))
            new_parts.append(np.full(len(filling), parts[members[0]]))
    return np.concatenate([faces[keep], *new_faces]), np.concatenate([parts[keep], *new_parts])


def _edges(faces: Array) -> Array:
    """Directed edges (3 * faces, 2); edge k belongs to face k // 3."""
    return faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _rim(faces: Array) -> set[tuple[int, int]]:
    edges = set(map(tuple, _edges(faces).tolist()))
    return {(a, b) for a, b in edges if (b, a) not in edges}


def _filling(points: Array, rim: set[tuple[int, int]], normal: Array) -> Array:
    """Delaunay's triangles inside the edges ``rim``, anticlockwise about ``normal``."""
    ends, across = np.array(sorted(rim)), unit(cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    flat = points[ends] @ np.column_stack([across, cross(normal, across)])
    region = shapely.build_area(shapely.multilinestrings(shapely.linestrings(flat)))
    found = shapely.orient_polygons(shapely.constrained_delaunay_triangles(region))
    corners = shapely.get_coordinates(found).reshape(-1, 4, 2)[:, :3]
    return ends[KDTree(flat[:, 0]).query(corners)[1], 0]
