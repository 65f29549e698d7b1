"""Mesh again the flat parts of a body whose triangles overlap.

A lid is a fan from its centre, which folds over itself on an outline such as an L. The volume is
still right, but meshers and slicers reject overlapping faces.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from cmcfd.arrays import Array, cross, dot, unit

_PARALLEL = 1 - 1e-10


def unfold(points: Array, faces: Array, parts: Array) -> tuple[Array, Array]:
    """New faces (m, 3) and parts (m,) on the same points. The free surface, part 0, is kept."""
    skirt = np.flatnonzero(parts > 0)
    a, b, c = (points[corner] for corner in faces[skirt].T)
    areas = cross(b - a, c - a)
    first, second = _neighbours(faces[skirt])
    cosine = dot(unit(areas[first]), unit(areas[second]))
    level = np.abs(cosine) > _PARALLEL
    links = np.ones(level.sum(), bool), (first[level], second[level])
    _, patches = connected_components(coo_array(links, shape=(len(skirt),) * 2), directed=False)

    keep = np.ones(len(faces), bool)
    new_faces, new_parts = [], []
    for patch in np.unique(patches[first[cosine < -_PARALLEL]]):
        members = skirt[patches == patch]
        loop = _outline(faces[members])
        filling = _filling(points[loop], unit(areas[patches == patch].sum(axis=0)))
        if len(filling):
            keep[members] = False
            new_faces.append(loop[filling].astype(faces.dtype))
            new_parts.append(np.full(len(filling), parts[members[0]]))
    return np.concatenate([faces[keep], *new_faces]), np.concatenate([parts[keep], *new_parts])


def _edges(faces: Array) -> Array:
    """Directed edges (3 * faces, 2); edge k belongs to face k // 3."""
    return faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _neighbours(faces: Array) -> tuple[Array, Array]:
    """The two faces at each inner edge."""
    edges = np.sort(_edges(faces), axis=1)
    order = np.lexsort(edges.T)
    shared = (edges[order[:-1]] == edges[order[1:]]).all(axis=1)
    return order[:-1][shared] // 3, order[1:][shared] // 3


def _outline(faces: Array) -> Array:
    """The nodes around a patch, in order. Empty unless its boundary is one simple loop."""
    edges = set(map(tuple, _edges(faces).tolist()))
    boundary = sorted((a, b) for a, b in edges if (b, a) not in edges)
    following = dict(boundary)
    loop = list(following)[:1]
    while loop and loop[-1] in following:
        loop.append(following.pop(loop[-1]))
    whole = len(loop) == len(boundary) + 1
    return np.array(loop[:-1] if whole else [], int)


def _filling(corners: Array, normal: Array) -> Array:
    """Delaunay's triangles inside a polygon (n, 3), anticlockwise about ``normal``.

    Empty if they do not include every side, as when the polygon crosses itself.
    """
    count, nothing = len(corners), np.empty((0, 3), int)
    if count < 3:
        return nothing
    centred = (corners - corners.mean(axis=0)) / np.ptp(corners, axis=0).max()
    across = unit(cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    flat = np.column_stack([centred @ across, centred @ cross(normal, across)])
    # A frame keeps the polygon's straight sides off the hull, where Qhull makes flat triangles.
    frame = [[-9, -9], [9, -9], [9, 9], [-9, 9]]
    found = np.sort(Delaunay(np.vstack([flat, frame])).simplices, axis=1)
    found = found[found[:, 2] < count]
    # With its nodes in the polygon's order, only a triangle inside turns the polygon's way.
    a, b, c = (centred[corner] for corner in found.T)
    inside = found[cross(b - a, c - a) @ normal > 0]
    fits = len(inside) == count - 2 and np.array_equal(_outline(inside), np.arange(count))
    return inside if fits else nothing
