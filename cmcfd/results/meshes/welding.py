"""Remove the triangles that have no area, without opening the mesh.

trimesh and VTK merge nodes by position and drop flat triangles, which joins sheets that only touch
and leaves slits. So this works on edges instead.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, cross, norm

_PASSES = 20


def weld(points: Array, faces: Array, tolerance: float) -> tuple[Array, Array]:
    """Contract the edges no longer than ``tolerance``, and turn those that a node lies on.

    Returns the faces (m, 3) that remain and their old numbers (m,).
    """
    sources = np.arange(len(faces))
    for _ in range(_PASSES):
        lengths, areas = _measure(points, faces)
        short = lengths <= tolerance
        flat = 2 * areas <= tolerance / 4 * lengths.max(axis=1)
        if short.any():
            faces = _contract(faces, short, len(points))
        elif flat.any():
            faces = _flip(faces, np.flatnonzero(flat), lengths)
        else:
            break
        keep = _distinct(faces)
        faces, sources = faces[keep], sources[keep]
    return faces, sources


def _measure(points: Array, faces: Array) -> tuple[Array, Array]:
    """The lengths (faces, 3) of the edges from corner k to corner k + 1, and the areas."""
    a, b, c = (points[corner] for corner in faces.T)
    a, b, c = b - a, c - b, a - c
    return np.column_stack([norm(a), norm(b), norm(c)]), norm(cross(a, b)) / 2


def _contract(faces: Array, short: Array, count: int) -> Array:
    """Give the nodes that short edges connect the lowest of their numbers."""
    ends = faces[short], np.roll(faces, -1, axis=1)[short]
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
    _, groups = connected_components(graph, directed=False)
    return np.unique(groups, return_index=True)[1][groups][faces]


def _flip(faces: Array, flat: Array, lengths: Array) -> Array:
    """Let the middle node of each flat triangle split the neighbour across its longest edge."""
    faces = faces.copy()
    near = np.flatnonzero(np.isin(faces, faces[flat]).any(axis=1))
    owner = {
        (nodes[k - 2], nodes[k - 1]): (face, nodes[k])
        for face, nodes in zip(near.tolist(), faces[near].tolist(), strict=True)
        for k in range(3)
    }
    changed: set[int] = set()
    # Longest first, so that a stack of flat triangles is undone from its sound neighbour inward.
    for face in flat[np.argsort(-lengths[flat].max(axis=1))].tolist():
        if face in changed:
            continue
        a, b, middle = np.roll(faces[face], -lengths[face].argmax()).tolist()
        if (b, a) not in owner:
            faces[face] = middle  # on the boundary, it can simply go
            continue
        other, apex = owner[b, a]
        if other not in changed and (middle, apex) not in owner:
            faces[face], faces[other] = (middle, a, apex), (b, middle, apex)
            owner[middle, apex], owner[apex, middle] = (other, b), (face, a)
            changed |= {face, other}
    return faces


def _distinct(faces: Array) -> Array:
    """Which faces have three different nodes, and do not lie back to back with another."""
    nodes = np.sort(faces, axis=1)
    keep = (nodes[:, :-1] != nodes[:, 1:]).all(axis=1)
    order = np.lexsort(nodes.T)
    twins = (nodes[order[:-1]] == nodes[order[1:]]).all(axis=1)
    keep[order[:-1][twins]] = keep[order[1:][twins]] = False
    return keep
