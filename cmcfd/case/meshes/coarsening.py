"""Thins a fine start mesh, of which the solver needs only the rough shape and the topology."""

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.quadmesh.faces import proper, sides
from cmcfd.log import log

ENOUGH = 20_000  # triangles
TURN = np.cos(np.radians(20))  # by which a collapse may turn a triangle
_FAIR = 0.3  # a quality that need not be kept; an equilateral triangle has 1


def coarsened(points: Array, triangles: Array) -> tuple[Array, Array]:
    """About ENOUGH triangles, by collapsing inner edges. Rims and junctions stay as they are."""
    if (count := len(triangles)) <= ENOUGH:
        return points, triangles
    rng = np.random.default_rng(0)
    while len(triangles) > ENOUGH:
        before, triangles = len(triangles), _collapsed(points, triangles, rng)
        if len(triangles) > 0.995 * before:
            break
    log.info("thinned the start mesh from %d triangles to %d", count, len(triangles))
    used, numbers = np.unique(triangles, return_inverse=True)
    return points[used], numbers.reshape(-1, 3)


def _shapes(corners: Array) -> tuple[Array, Array]:
    """The unit normals and the qualities of triangles (m, 3, 3)."""
    edges = corners[:, [1, 2, 0]] - corners
    areas = cross(edges[:, 0], edges[:, 1])
    return unit(areas), np.sqrt(12) * norm(areas) / (dot(edges, edges).sum(axis=1) + 1e-300)


def _collapsed(points: Array, triangles: Array, rng: np.random.Generator) -> Array:
    """With some vertices, no two of them neighbours, each moved on to a near neighbour."""
    count, ends = len(points), sides(triangles).T
    graph = sparse.csr_array((np.ones(ends.shape[1], np.int32), tuple(ends)), (count, count))
    graph = (graph + graph.T).tocsr()  # each entry counts the triangles on an edge
    a, b = np.repeat(np.arange(count), np.diff(graph.indptr)), graph.indices
    is_held = np.bincount(a, graph.data != 2, count) > 0
    ranks, is_chosen = np.where(is_held, 0, 1 + rng.permutation(count)), np.zeros(count, bool)
    for _ in range(3):
        is_chosen |= (ranks > 0) & (np.bincount(a, ranks[b] > ranks[a], count) == 0)
        ranks[is_chosen | (np.bincount(a, is_chosen[b], count) > 0)] = 0
    a, b = a[is_chosen[a]], b[is_chosen[a]]
    order = np.argsort(norm(points[a] - points[b]) * rng.uniform(1, 1.5, len(a)))
    first = order[np.unique(a[order], return_index=True)[1]]
    first = first[np.unique(b[first], return_index=True)[1]]
    a, b = a[first], b[first]
    target = np.arange(count)
    target[a] = b
    # A third common neighbour would pinch the surface, and so would two new edges that are one.
    is_refused = np.zeros(count, bool)
    is_refused[a] = np.diff(graph[a].multiply(graph[b]).tocsr().indptr) != 2
    own, ring = graph[a].nonzero()
    keys = np.minimum(b[own], ring).astype(np.int64) * count + np.maximum(b[own], ring)
    _, alike, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_refused[a[own[(counts[alike] > 1) & (graph[b[own], ring] == 0)]]] = True
    moved = target[triangles]
    changed = np.flatnonzero((moved != triangles).any(axis=1) & proper(moved))
    (normals, before), (turned, after) = (_shapes(points[t[changed]]) for t in (triangles, moved))
    is_spoilt = (dot(normals, turned) < TURN) | (after < np.minimum(_FAIR, 0.8 * before))
    is_refused[triangles[changed[is_spoilt]]] = True
    moved = np.where(is_refused, np.arange(count), target)[triangles]
    return moved[proper(moved)]
