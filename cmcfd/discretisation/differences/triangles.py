"""The discrete area and volume, and their derivatives.

Each cell counts as the mean of its two triangulations: four corner triangles of weight ½. This
is the metric sampled at the corners by one-sided differences. In a triangle, let e_a be the side
opposite to vertex a, N = e_b × e_c, n = N/|N| and w_a = e_a × d_a. With the weight included,

    ∂A/∂x_a = n × e_a / 4,      ∂V/∂x_a = N / 12,      d_a·∂²V/∂x_a∂x_b·d_b = d_a·w_b / 12,
    d_a·∂²A/∂x_a∂x_b·d_b = (w_a·w_b - (n·w_a)(n·w_b)) / 4|N| ± n·(d_a × d_b) / 4.

Arrays have shape (rows, columns, ...). ``triangles.c`` does the same sums in one pass.
"""

from collections.abc import Iterator

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.lattice import OFFSETS

BLOCK_NODES = 8192  # the temporaries of one block stay in the cache

CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))  # of a cell, anticlockwise
TRIANGLES = [(CORNERS[k], CORNERS[k - 3], CORNERS[k - 1]) for k in range(4)]


def _triangles(rows: int, cells: int, height: int) -> Iterator[tuple[tuple, list]]:
    """For each block of rows and kind of triangle: its corners, and the slices of its vertices."""
    most = max(1, BLOCK_NODES // cells)
    if rows // height > height:  # small patches, which give one row each
        blocks = [(start, rows - 1, height) for start in range(height - 1)]
    else:
        blocks = [
            (start, min(start + most, first + height - 1), 1)
            for first in range(0, rows, height)
            for start in range(first, first + height - 1, most)
        ]
    for start, stop, step in blocks:
        for corners in TRIANGLES:
            yield corners, [np.s_[start + i : stop + i : step, j : cells + j] for i, j in corners]


def _wrapped(values: Array, periodic: bool) -> Array:
    return np.concatenate([values, values[:, :1]], axis=1) if periodic else values


def _unwrapped(sums: Array, periodic: bool) -> Array:
    if periodic:
        sums[:, 0] += sums[:, -1]
    return np.ascontiguousarray(sums[:, :-1]) if periodic else sums


def _frame(x: Array, at: list[tuple]) -> tuple[list[Array], Array, Array]:
    """The sides, N and 1/|N|, which is zero for the collapsed triangles at a pole."""
    sides = [x[at[k - 1]] - x[at[k - 2]] for k in range(3)]
    big = cross(sides[1], sides[2])
    size = norm(big)
    return sides, big, np.divide(1, size, out=np.zeros_like(size), where=size > 0)


def measure(x: Array, periodic: bool, height: int = 0) -> tuple[Array, Array, Array]:
    """Each node's area, and the gradients of the volume and of the area.

    The rows may come in patches of some ``height``, with no cells between them.
    """
    rows, columns = x.shape[:2]
    cells = columns - (not periodic)
    x = x if compiled.available() else _wrapped(x, periodic)
    area, flux, tension = np.zeros(x.shape[:-1]), np.zeros(x.shape), np.zeros(x.shape)
    if compiled.available():
        table = rows, columns, height or rows, cells, None, compiled.doubles(x)
        compiled.run(kernels.measure(*table, None, area, flux, tension), area.size)
        return area, flux, tension
    for _, at in _triangles(rows, cells, height or rows):
        sides, big, inverse = _frame(x, at)
        quarter, area_share, share = big * (inverse / 4)[..., None], norm(big) / 12, big / 12
        for vertex, side in zip(at, sides, strict=True):
            area[vertex] += area_share
            flux[vertex] += share
            tension[vertex] += cross(quarter, side)
    return _unwrapped(area, periodic), _unwrapped(flux, periodic), _unwrapped(tension, periodic)


def hessian(
    x: Array, d: Array, pressure: Array, periodic: bool, index: Array | None = None
) -> Array:
    """The stencil (5, rows, columns) of ∂²A - pressure ∂²V along d, made symmetric.

    With the nodes ``index`` (P, m, m) of patches, the fields are nodal ones.
    """
    height, columns = x.shape[:2] if index is None else index.shape[1:]
    rows, cells = height * (1 if index is None else len(index)), columns - (not periodic)
    if compiled.available():
        stencil = np.zeros((5, rows, columns))
        x, d, pressure = map(compiled.doubles, (x, d, pressure))
        call = kernels.hessian(rows, columns, height, cells, index, x, d, pressure, stencil)
        compiled.run(call, pressure.size)
        return stencil
    if index is not None:
        x, d, pressure = (field[index.reshape(rows, columns)] for field in (x, d, pressure))
    x, d, pressure = (_wrapped(values, periodic) for values in (x, d, pressure))
    stencil = np.zeros((5, *pressure.shape))
    for corners, at in _triangles(rows, cells, height):
        sides, big, inverse = _frame(x, at)
        n = big * inverse[..., None]
        w = [cross(side, d[vertex]) for side, vertex in zip(sides, at, strict=True)]
        along = [dot(n, each) for each in w]
        for a, b in ((0, 1), (1, 2), (2, 0)):
            stencil[0][at[a]] += inverse / 4 * (dot(w[a], w[a]) - along[a] ** 2)
            first, second = d[at[a]], d[at[b]]
            value = inverse / 4 * (dot(w[a], w[b]) - along[a] * along[b])
            value += dot(n, cross(first, second)) / 4
            mean = (pressure[at[a]] + pressure[at[b]]) / 2
            value -= mean * (dot(first, w[b]) + dot(second, w[a])) / 24
            low, high = (a, b) if corners[a] < corners[b] else (b, a)
            offset = (corners[high][0] - corners[low][0], corners[high][1] - corners[low][1])
            stencil[OFFSETS.index(offset)][at[low]] += value
    return np.array([_unwrapped(coupling, periodic) for coupling in stencil])
