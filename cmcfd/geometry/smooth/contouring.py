"""The triangles on which a function is zero, by marching tetrahedra.

Each cube of a lattice is cut into Kuhn's six tetrahedra, so the result is always a manifold, and
repeats if the values do.
"""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from cmcfd.arrays import Array, cross

CHUNK = 100_000  # points at which a function is evaluated at once

_TETRAHEDRA = np.array(
    [np.cumsum([[0, 0, 0], *order], axis=0) for order in permutations(np.eye(3, dtype=int))]
)


def _cuts(corners: Array, inside: list[int]) -> list[Array]:
    """The triangles in a tetrahedron, each as three edges (3, 2) from an inner corner outward."""
    outside = [corner for corner in range(4) if corner not in inside]
    ring = np.array([(low, high) for low in inside for high in outside])
    triangles = [ring] if len(ring) == 3 else [ring[[0, 1, 3]], ring[[0, 3, 2]]]
    a, b, c = corners[triangles[0]].mean(axis=1)
    is_outward = cross(b - a, c - a) @ (corners[outside[0]] - corners[inside[0]]) > 0
    return [edges if is_outward else edges[::-1] for edges in triangles]


def sampled(function: Callable[[Array], Array], origin: Array, basis: Array, shape: Array) -> Array:
    """A function's values at origin + (i, j, k) @ basis, in an array of that shape."""
    values = np.empty(int(np.prod(shape)))
    for start in range(0, len(values), CHUNK):
        numbers = np.arange(start, min(start + CHUNK, len(values)))
        places = np.column_stack(np.unravel_index(numbers, tuple(shape)))
        values[numbers] = function(origin + places @ basis)
    return values.reshape(shape)


def contour(inside: Array) -> tuple[Array, Array, Array]:
    """The surface round the true entries of a lattice.

    Each vertex lies between an inner and an outer point, whose indices (n, 3) come first. The
    triangles (m, 3) are anticlockwise as seen from outside.
    """
    cells = np.array(inside.shape) - 1
    count = np.zeros(cells, np.int8)
    for corner in np.ndindex(2, 2, 2):
        count += inside[tuple(map(slice, corner, corner + cells))]
    strides = np.array([inside[0].size, inside.shape[2], 1])
    cubes, found = np.argwhere((count > 0) & (count < 8)) @ strides, [np.zeros((0, 3, 2), int)]
    for corners in _TETRAHEDRA:
        numbers = cubes[:, None] + corners @ strides
        patterns = inside.ravel()[numbers] @ [1, 2, 4, 8]
        for pattern in range(1, 15):
            own, inner = numbers[patterns == pattern], [k for k in range(4) if pattern >> k & 1]
            found += [own[:, edges] for edges in _cuts(corners, inner)]
    keys, faces = np.unique(np.concatenate(found) @ [inside.size, 1], return_inverse=True)
    ends = (np.unravel_index(end, inside.shape) for end in np.divmod(keys, inside.size))
    inner_ends, outer_ends = map(np.column_stack, ends)
    return inner_ends, outer_ends, faces.reshape(-1, 3)


def crossing(function: Callable[[Array], Array], inner: Array, outer: Array, steps: int) -> Array:
    """Points (n, 3) at which a function turns from negative to positive, by bisection."""
    for _ in range(steps):
        middle = (inner + outer) / 2
        is_inner = (function(middle) < 0)[:, None]
        inner, outer = np.where(is_inner, middle, inner), np.where(is_inner, outer, middle)
    return (inner + outer) / 2
