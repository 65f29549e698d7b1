"""From a file's points and polygons to one welded mesh of triangles."""

from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import proper, sides

MAX_TRIANGLES = 200_000
MAX_SIDES = 500
# Points are one if they differ by this fraction of the size: a few roundings of an STL's floats.
WELD = 2e-7


def triangulate(points: Array, cells: list[Array]) -> Array:
    """Triangles (m, 3) that cover blocks of polygons (k, sides), and face as those do."""
    check_count(sum(len(block) * (block.shape[1] - 2) for block in cells))
    parts = [np.zeros((0, 3), dtype=int)]
    for block in cells:
        _check_numbers(points, block)
        if block.shape[1] > MAX_SIDES:
            raise InputError(f"a polygon has over {MAX_SIDES} sides. Save the mesh as triangles.")
        if block.shape[1] < 3:
            continue
        corners = points[block] - points[block[:, :1]]
        edges = np.roll(corners, -1, axis=1) - corners
        normals = cross(corners, edges).sum(axis=1)
        turns = dot(cross(edges, np.roll(edges, -1, axis=1)), normals[:, None])
        convex = (turns > 0).all(axis=1) | (block.shape[1] == 3)
        parts += [block[convex][:, [0, k, k + 1]] for k in range(1, block.shape[1] - 1)]
        others = zip(block[~convex], normals[~convex], strict=True)
        parts += [_clip_ears(points, ring, normal) for ring, normal in others]
    return np.concatenate(parts)


def _clip_ears(points: Array, ring: Array, normal: Array) -> Array:
    """Cut off, one by one, the corners whose triangles hold no other vertex."""
    triangles = []
    while len(ring) > 3:
        ears = np.column_stack([np.roll(ring, 1), ring, np.roll(ring, -1)])
        ear = next((k for k, it in enumerate(ears) if _is_ear(points, it, ring, normal)), 0)
        triangles.append(ears[ear])
        ring = np.delete(ring, ear)
    return np.array([*triangles, ring])


def _is_ear(points: Array, triangle: Array, ring: Array, normal: Array) -> bool:
    corners = points[triangle]
    edges = np.roll(corners, -1, axis=0) - corners
    if cross(edges[0], edges[1]) @ normal <= 0:
        return False
    others = points[ring[(ring[:, None] != triangle).all(axis=1)]]
    return not (cross(edges, others[:, None] - corners) @ normal >= 0).all(axis=1).any()


def weld(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Merge coincident points, and drop unused ones and triangles that repeat or collapse."""
    return weld_and_trace(points, triangles)[:2]


def weld_and_trace(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """As ``weld``, and also the former number of each triangle that is left."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if not len(triangles):
        return points, triangles, np.zeros(0, int)
    points, index = np.unique(points[triangles.ravel()] + 0.0, axis=0, return_inverse=True)
    reach = WELD * np.ptp(points, axis=0).max()
    _, near = KDTree(points).query(points, k=8, distance_upper_bound=reach)
    i, k = np.nonzero(near < len(points))
    links = coo_array((np.ones(len(i)), (i, near[i, k])), shape=(len(points),) * 2)
    _, group = connected_components(links, directed=False)
    first = np.unique(group, return_index=True)[1]
    triangles = first[group][index.ravel()].reshape(-1, 3)
    kept = np.flatnonzero(proper(triangles))
    kept = kept[np.sort(np.unique(np.sort(triangles[kept]), axis=0, return_index=True)[1])]
    used, index = np.unique(triangles[kept], return_inverse=True)
    return points[used], index.reshape(-1, 3), kept


def mesh_arrays(vertices: Any, triangles: Any) -> tuple[Array, Array]:
    """The arrays of a mesh that a case gives as lists."""
    try:
        points, cells = np.array(vertices, dtype=float), np.array(triangles)
    except (TypeError, ValueError, OverflowError):
        points = cells = np.zeros(0)
    are_triples = points.shape[1:] == cells.shape[1:] == (3,)
    if not are_triples or cells.dtype.kind != "i" or not cells.size:
        raise InputError(
            "a mesh needs vertices, [[x, y, z], ...], and triangles of three different ones, "
            "[[0, 1, 2], ...]."
        )
    check_count(len(cells))
    _check_numbers(points, cells)
    return points, cells


def check_mesh(vertices: Any, triangles: Any) -> tuple[Array, Array]:
    """The arrays of a mesh, if it is a surface with an edge or with junctions."""
    points, cells = mesh_arrays(vertices, triangles)
    ends = np.sort(sides(cells))
    edges, counts = np.unique(ends[:, 0] * len(points) + ends[:, 1], return_counts=True)
    if counts.max() > 3:
        place = points[list(divmod(edges[counts.argmax()], len(points)))].mean(axis=0)
        raise InputError(
            f"{counts.max()} triangles share the edge at ({', '.join(f'{x:.3g}' for x in place)}). "
            "Films meet only in threes: draw that edge out into a narrow sheet."
        )
    if counts.min() == counts.max() == 2:
        raise InputError(
            "the mesh is closed, so it has no edge to put on a wire or a wall. Give the free "
            "surface only, without the wetted parts and lids."
        )
    return points, cells


def check_count(count: int) -> None:
    if count > MAX_TRIANGLES:
        raise InputError(
            f"the mesh has over {MAX_TRIANGLES:,} triangles, the limit. Coarsen it: a rough one "
            "is enough."
        )


def _check_numbers(points: Array, cells: Array) -> None:
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"a cell names a vertex beyond the {len(points)} that there are. Mend it.")
    if not (np.abs(points) < 1e70).all():
        raise InputError("a vertex is not finite, or is absurdly far away. Correct it.")
