"""Quadrilaterals (m, 4) from rows and columns, and triangles from quadrilaterals."""

import numpy as np

from cmcfd.arrays import Array, cross, dot
from cmcfd.discretisation.patches.triangulation import cells, halved

# A cell gives up its place in the chessboard if its other diagonal is this many times better.
_BETTER = 4
_ROUNDS = 4


def node_numbers(shape: tuple[int, ...], pole: bool) -> Array:
    """The vertex at each row and column. With a ``pole``, row 0 is one vertex."""
    numbers = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape[:2])
    return np.maximum(numbers - (shape[1] - 1), 0) if pole else numbers


def quads(numbers: Array, *, periodic: bool) -> Array:
    """The cells between rows and columns of vertices, anticlockwise about row x column."""
    return cells(np.c_[numbers, numbers[:, :1]] if periodic else numbers)


def sides(faces: Array) -> Array:
    """Directed edges (corners * m, 2); edge k belongs to face k // corners."""
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)


def neighbours(faces: Array) -> tuple[Array, Array]:
    """The pairs of ``sides`` that lie on one edge."""
    ends = np.sort(sides(faces), axis=1).astype(np.int64)
    keys = ends[:, 0] << 32 | ends[:, 1]
    order = np.argsort(keys, kind="stable")
    shared = keys[order[:-1]] == keys[order[1:]]
    return order[:-1][shared], order[1:][shared]


def proper(faces: Array) -> Array:
    """Which faces have no vertex twice in a row."""
    return (faces != np.roll(faces, 1, axis=1)).all(axis=1)


def triangles(vertices: Array, faces: Array) -> Array:
    """Cut each quadrilateral in two. One that repeats a vertex gives a single triangle."""
    return halved(_turned(vertices, faces))


def traced_triangles(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """The ``triangles`` (k, 3), and the number (k,) of the face that each comes from."""
    halves = _turned(vertices, faces)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    kept = np.flatnonzero(proper(halves))
    return halves[kept], kept // 2


def _turned(vertices: Array, faces: Array) -> Array:
    """The quadrilaterals, each starting at an end of the diagonal along which to cut it.

    The diagonals alternate like a chessboard. One diagonal of a twisted cell adds as much volume
    as the other removes, so these errors cancel between neighbours. A few cells then turn to
    cancel the rest, and the triangles enclose the volume of the bilinear cells.
    """
    a, b, c, d = (vertices[corner] for corner in faces.T)
    normal = cross(c - a, d - b)
    whole = dot(normal, normal)
    # The smaller half that each diagonal leaves: a sliver at a straight corner, negative at a dent.
    halves = dot(cross(b - a, c - a), normal), dot(cross(c - b, d - b), normal)
    first, second = (np.minimum(half, whole - half) for half in halves)
    # A triangle that cut off a corner of the surface would lie on the lid.
    lone = (np.bincount(faces.ravel()) == 1)[faces]
    first[lone[:, 1] | lone[:, 3]] = second[lone[:, 0] | lone[:, 2]] = 0
    free = (_BETTER * second >= first) & (second <= _BETTER * first)
    odd = _parity(faces[proper(faces)], len(vertices))[faces[:, 0]]
    turned = np.where(free, odd, second > first)
    turned ^= _balancing(np.where(turned, 1, -1) * dot(normal, b - a), free)
    return np.where(turned[:, None], np.roll(faces, 1, axis=1), faces)


def _balancing(errors: Array, free: Array) -> Array:
    """A few ``free`` errors whose change of sign brings the sum close to zero."""
    errors = errors * np.sign(errors.sum())
    chosen, left = np.zeros(len(errors), bool), errors.sum() / 2
    for _ in range(_ROUNDS):
        fitting = np.flatnonzero(free & ~chosen & (errors > 0) & (errors <= left))
        fitting = fitting[np.argsort(-errors[fitting])]
        taken = fitting[np.cumsum(errors[fitting]) <= left]
        chosen[taken], left = True, left - errors[taken].sum()
    return chosen


def _parity(faces: Array, count: int) -> Array:
    """Whether each vertex is an odd number of edges from a fixed vertex of its sheet."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    if not len(faces):
        return np.zeros(count, bool)
    ends = sides(faces).T
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    sheets, labels = connected_components(graph, directed=False)
    if sheets > 1:  # one search reaches them all, through a link to each
        firsts = np.unique(labels, return_index=True)[1]
        firsts = np.delete(firsts, labels[faces[0, 0]])
        links = np.ones(len(firsts)), (np.full(len(firsts), faces[0, 0]), firsts)
        graph = graph + csr_array(links, shape=graph.shape)
    _, parent = breadth_first_order(graph, faces[0, 0], directed=False)
    odd = parent >= 0
    parent = np.where(odd, parent, np.arange(count))
    while (parent[parent] != parent).any():
        odd, parent = odd ^ odd[parent], parent[parent]
    return odd


def boundary_loops(faces: Array) -> list[Array]:
    """The vertices round each loop of the edge of faces (m, c), in the faces' own sense."""
    ends = sides(faces).astype(np.int64)
    weights = np.array([ends.max() + 1, 1])
    onward, loops = dict(ends[~np.isin(ends @ weights, ends[:, ::-1] @ weights)].tolist()), []
    while onward:
        loop = [next(iter(onward))]
        while (following := onward.pop(loop[-1])) != loop[0]:
            loop.append(following)
        loops.append(np.array(loop))
    return loops
