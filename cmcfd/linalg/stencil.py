"""Symmetric nine-point operators on the table of a lattice."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.lattice import OFFSETS, Coarsening, Lattice

BANDS = 64  # of rows that are summed apart, so that no sum depends on the number of threads


@immutable
class Stencil:
    """``coefficients`` (5, rows, columns) couple each place to those at ``OFFSETS``."""

    lattice: Lattice
    coefficients: Array

    def decouple(self, places: Array) -> None:
        """In place, leave these places only a diagonal, as stiff as the grid's highest modes."""
        i, j = np.divmod(places, self.lattice.columns)
        self.coefficients[0, i, j] = 1 + np.abs(self.coefficients[0, i, j])
        for coupling, (down, along) in zip(self.coefficients[1:], OFFSETS[1:], strict=True):
            coupling[i, j] = coupling[i - down, (j - along) % self.lattice.columns] = 0

    def apply(self, x: Array, factor: float = 0.0, weights: Array | None = None) -> Array:
        """A x + factor · weights · x, for tables. Its entries at pinned nodes mean nothing."""
        rows, columns, out = self.lattice.rows, self.lattice.columns, np.empty(x.shape)
        if compiled.available():
            given = self.coefficients, compiled.doubles(x), factor, weights
            compiled.run(kernels.apply(rows, columns, *given, out), x.size)
            return out
        grid, total = x.reshape(rows, columns), out.reshape(rows, columns)
        np.multiply(self.coefficients[0], grid, out=total)
        for coupling, (down, along) in zip(self.coefficients[1:], OFFSETS[1:], strict=True):
            lower, upper = slice(rows - down), slice(down, None)
            total[lower] += coupling[lower] * np.roll(grid[upper], -along, axis=1)
            total[upper] += np.roll(coupling[lower] * grid[lower], along, axis=1)
        return out if weights is None else out + factor * weights * x

    def forms(self, mass: Array, block: Array, first: int) -> Array:
        """xₖᵀA xₗ and xₖᵀM xₗ (2, k, k) for the tables in a block: only first ≤ k and l ≤ k."""
        lattice, count = self.lattice, len(block)
        band = -(-lattice.rows // BANDS)
        sums = np.zeros((-(-lattice.rows // band), 2, count, count))
        if compiled.available():
            given = lattice.rows, lattice.columns, self.coefficients, mass, block, first
            compiled.run(kernels.forms(*given, sums), lattice.size)
        else:
            for k in range(first, count):
                sums[0, :, k, : k + 1] = [self.apply(block[k]), mass * block[k]] @ block[: k + 1].T
        return sums.sum(axis=0)

    def galerkin(self, coarsening: Coarsening) -> "Stencil":
        """PᵀAP, for the bilinear interpolation P. It needs the compiled kernels."""
        down, along, coarse = coarsening
        out = np.empty((5, coarse.rows, coarse.columns))
        compiled.run(kernels.galerkin(down, along, self.coefficients, out), self.lattice.size)
        return Stencil(coarse, out)
