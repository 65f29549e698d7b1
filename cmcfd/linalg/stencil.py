"""Symmetric nine-point operators on a grid of rows and columns."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled

# The neighbours that the five coefficient arrays couple to; symmetry gives the other four.
OFFSETS = ((0, 0), (0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True)
class Lattice:
    """Which nodes are unknowns.

    At a ``pole`` the first row is a single unknown: a solution repeats its value along the row,
    and a right-hand side spreads its total over the row.
    """

    rows: int
    columns: int
    periodic: bool
    pole: bool
    pinned: tuple[bool, bool, bool, bool]  # first row, last row, first column, last column

    @property
    def nodes(self) -> int:
        return self.rows * self.columns

    @property
    def box(self) -> tuple[int, int, int, int]:
        """The range of rows, then of columns, that is neither pinned nor the pole."""
        first, last, left, right = map(int, self.pinned)
        return first or int(self.pole), self.rows - last, left, self.columns - right

    def tidy(self, vectors: Array) -> Array:
        """In place, zero the pinned entries of (..., nodes) and level those of the pole."""
        grid = vectors.reshape(*vectors.shape[:-1], self.rows, self.columns)
        edges = (np.s_[..., 0, :], np.s_[..., -1, :], np.s_[..., 0], np.s_[..., -1])
        for pinned, edge in zip(self.pinned, edges, strict=True):
            if pinned:
                grid[edge] = 0
        if self.pole:
            grid[..., 0, :] = grid[..., 0, :].mean(axis=-1, keepdims=True)
        return vectors

    def unknowns(self) -> Array:
        """One node for each unknown; the pole comes first."""
        i0, i1, j0, j1 = self.box
        inner = np.arange(self.nodes).reshape(self.rows, self.columns)[i0:i1, j0:j1].ravel()
        return np.r_[0, inner] if self.pole else inner


@lru_cache(maxsize=4)
def _pattern(lattice: Lattice) -> tuple[Array, Array, Array, Array]:
    """Compressed columns, and which coefficient adds to which of their entries."""
    unknowns = lattice.unknowns()
    size = len(unknowns)
    number = np.full((lattice.rows + 1, lattice.columns), -1)
    number.flat[unknowns] = np.arange(size)
    if lattice.pole:
        number[0] = 0
    sources, keys = [], []
    for k, (down, along) in enumerate(OFFSETS):
        other = np.roll(number, (-down, -along), axis=(0, 1))[:-1]
        if along and not lattice.periodic:
            other[:, -1 if along > 0 else 0] = -1
        a, b = number[:-1].ravel(), other.ravel()
        used = np.flatnonzero((a >= 0) & (b >= 0))
        for row, column in ((a, b), (b, a))[: 2 if k else 1]:
            sources.append(k * lattice.nodes + used)
            keys.append(column[used] * size + row[used])
    entries, targets = np.unique(np.concatenate(keys), return_inverse=True)
    starts = np.searchsorted(entries, np.arange(size + 1) * size)
    return starts.astype("i4"), (entries % size).astype("i4"), np.concatenate(sources), targets


@dataclass(frozen=True, eq=False)
class Stencil:
    """``coefficients`` (5, rows, columns) couple each node to those at ``OFFSETS``."""

    lattice: Lattice
    coefficients: Array

    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, int]:
        return self.lattice.nodes, self.lattice.nodes

    @property
    def nnz(self) -> int:
        return 9 * self.lattice.nodes

    def __matmul__(self, x: Array) -> Array:
        return self.apply(x, np.empty_like(x))

    def apply(self, x: Array, out: Array) -> Array:
        rows, columns = self.lattice.rows, self.lattice.columns
        if compiled.available():
            arguments = (rows, columns, self.coefficients, x, out)
            compiled.call("apply", *arguments, span=range(rows), nodes=x.size)
            return self.lattice.tidy(out)
        grid, total = x.reshape(rows, columns), out.reshape(rows, columns)
        np.multiply(self.coefficients[0], grid, out=total)
        for coupling, (down, along) in zip(self.coefficients[1:], OFFSETS[1:], strict=True):
            lower, upper = slice(rows - down), slice(down, None)
            total[lower] += coupling[lower] * np.roll(grid[upper], -along, axis=1)
            total[upper] += np.roll(coupling[lower] * grid[lower], along, axis=1)
        return self.lattice.tidy(out)

    def shifted(self, diagonal: Array) -> "Stencil":
        coefficients = self.coefficients.copy()
        coefficients[0] += diagonal.reshape(coefficients[0].shape)
        return Stencil(self.lattice, coefficients)

    def sparse(self) -> Any:
        """The matrix among ``lattice.unknowns()``, in compressed columns."""
        from scipy.sparse import csc_array

        starts, rows, sources, targets = _pattern(self.lattice)
        values = np.bincount(targets, self.coefficients.ravel()[sources], len(rows))
        return csc_array((values, rows, starts), shape=(len(starts) - 1,) * 2)
