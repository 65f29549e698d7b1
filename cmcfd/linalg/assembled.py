"""Symmetric operators as sparse matrices, for grids that are not one lattice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array


@dataclass(frozen=True, eq=False)
class Nodes:
    """Which nodes are unknowns: those where ``free`` (n,) is true."""

    free: Array
    pole = False
    columns = 0

    @property
    def nodes(self) -> int:
        return len(self.free)

    @cached_property
    def _pinned(self) -> Array:
        return np.flatnonzero(~self.free)

    def tidy(self, vectors: Array) -> Array:
        vectors[..., self._pinned] = 0
        return vectors

    def unknowns(self) -> Array:
        return np.flatnonzero(self.free)


@dataclass(frozen=True, eq=False)
class Interpolation:
    """From a coarser level, by a sparse matrix (fine, coarse) that leaves out pinned nodes."""

    matrix: Any
    coarse: Nodes

    def prolong(self, x: Array) -> Array:
        return self.matrix @ x

    def restrict(self, f: Array) -> Array:
        return self.matrix.T @ f


@dataclass(frozen=True, eq=False)
class GaussSeidel:
    matrix: Any

    def _sweep(self, x: Array, b: Array) -> None:
        from pyamg.relaxation.relaxation import gauss_seidel

        gauss_seidel(self.matrix, x, b, sweep="symmetric")

    before = after = _sweep


@dataclass(frozen=True, eq=False)
class Assembled:
    """``matrix`` (n, n) in compressed rows, of which those of pinned nodes are empty.

    ``levels`` gives the interpolations from ever coarser grids, when multigrid wants them.
    """

    lattice: Nodes
    matrix: Any
    levels: Callable[[], Sequence[Interpolation]] = tuple
    dtype = np.dtype(float)

    @staticmethod
    def of(lattice: Nodes, rows: Array, columns: Array, values: Array) -> "Assembled":
        """The sum of entries among the free nodes."""
        values = values * (lattice.free[rows] & lattice.free[columns])
        matrix = sparse.csr_array((values, (rows, columns)), (lattice.nodes,) * 2)
        matrix.eliminate_zeros()
        return Assembled(lattice, matrix)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def nnz(self) -> int:
        return self.matrix.nnz

    def __matmul__(self, x: Array) -> Array:
        return self.matrix @ x

    def apply(self, x: Array, out: Array) -> Array:
        out[:] = self.matrix @ x
        return out

    def shifted(self, diagonal: Array) -> "Assembled":
        return replace(self, matrix=self.matrix + sparse.diags_array(diagonal * self.lattice.free))

    def sparse(self) -> Any:
        unknowns = self.lattice.unknowns()
        return self.matrix[unknowns][:, unknowns].T

    def coarsened(self) -> "tuple[GaussSeidel, Interpolation, Assembled] | None":
        """A smoother, the interpolation P from the next level, and that level's PᵀAP."""
        if not (levels := self.levels()):
            return None
        lift = levels[0].matrix
        coarse = Assembled(
            levels[0].coarse, lift.T.tocsr() @ (self.matrix @ lift), lambda: levels[1:]
        )
        return GaussSeidel(self.matrix), levels[0], coarse
