"""Symmetric sparse matrices, as lists of entries whose places are analysed once."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array
from cmcfd.caches import cached_property, remembered
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.factors import Analysis, SuperLU, Supernodal
from cmcfd.linalg.lattice import Lattice
from cmcfd.linalg.stencil import Stencil
from cmcfd.linalg.unknowns import Unknowns


class Pattern:
    """The places of entries, which may repeat, and then of a diagonal entry for every node.

    The matrix A is the sum of the entries plus its transpose, so the diagonal is listed at half
    its value. Each entry moves to the nodes that store its unknowns, which makes PᵀAP of it.
    Where a node mixes several unknowns, its entries are ``shared`` among them before a solve.
    """

    def __init__(self, unknowns: Unknowns, rows: Array, columns: Array) -> None:
        self.unknowns, every = unknowns, np.arange(unknowns.nodes)
        self.rows = unknowns.owners(np.concatenate([rows, every], dtype=np.int32))
        self.columns = unknowns.owners(np.concatenate([columns, every], dtype=np.int32))

    @cached_property
    def shared(self) -> tuple[Array, Array, Array, Array]:
        """The further entries of PᵀAP: the entry that each is from, its weight, row and column."""
        is_dependent = np.zeros(self.unknowns.nodes, bool)
        is_dependent[self.unknowns.dependents] = True
        sources = np.flatnonzero(is_dependent[self.rows] | is_dependent[self.columns])
        down = self.unknowns.matrix[self.rows[sources]].tocoo()
        along = self.unknowns.matrix[self.columns[sources[down.row]]].tocoo()
        weights = down.data[along.row] * along.data
        return sources[down.row[along.row]], weights, down.col[along.row], along.col

    @cached_property
    def analysis(self) -> Analysis:
        places = [self.rows, self.columns]
        if self.unknowns.mixes:
            pairs = zip(self.shared[2:], places, strict=True)
            places = [np.concatenate(pair, dtype=np.int32) for pair in pairs]
        return Analysis(self.unknowns.nodes, self.unknowns.free, *places)

    @cached_property
    def triangles(self) -> list[Any]:
        zeros, shape = np.zeros(len(self.rows), bool), (self.unknowns.nodes,) * 2
        half = sparse.coo_array((zeros, (self.rows, self.columns)), shape)
        return [half, half.T]


@immutable
class Assembled:
    """The ``unknowns`` are the pattern's, except that some may be held."""

    pattern: Pattern
    values: Array
    unknowns: Unknowns

    @staticmethod
    def of(unknowns: Unknowns, rows: Array, columns: Array, values: Array) -> "Assembled":
        """From the entries of a whole matrix."""
        halves = np.concatenate([values / 2, np.zeros(unknowns.nodes)])
        return Assembled(Pattern(unknowns, rows, columns), halves, unknowns)

    def holding(self, nodes: Array) -> "Assembled":
        return replace(self, unknowns=self.unknowns.holding(nodes))

    @cached_property
    def _triangles(self) -> list[Any]:
        # SciPy's constructor would check every index again.
        first, second = map(copy, self.pattern.triangles)
        first.data = second.data = self.values
        return [first, second]

    def __matmul__(self, x: Array) -> Array:
        """A right-hand side, whose entries at pinned and held nodes mean nothing."""
        first, second = self._triangles
        return np.atleast_1d(first @ x + second @ x)

    def sparse(self) -> Any:
        """The matrix among the free nodes, in compressed columns."""
        half = self._triangles[0].tocsr()
        if self.unknowns.mixes:
            half = (self.unknowns.matrix.T @ half @ self.unknowns.matrix).tocsr()
        half = half[self.unknowns.free][:, self.unknowns.free]
        return half.T + half

    def factorised(self, shift: Array | float = 0.0) -> Supernodal | SuperLU:
        """With ``shift`` added to the diagonal."""
        if compiled.available() and not self.unknowns.mixes:
            return Supernodal(self.pattern.analysis, self.values, self.unknowns, shift)
        values = self.values.copy()
        values[-self.unknowns.nodes :] += shift / 2
        if not compiled.available():
            return SuperLU(replace(self, values=values).sparse(), self.unknowns)
        sources, weights = self.pattern.shared[:2]
        values = np.concatenate([weights * values[sources], values])
        return Supernodal(self.pattern.analysis, values, self.unknowns)


@remembered
def _pattern(lattice: Lattice) -> tuple[Array, Pattern]:
    """Which coefficient each entry of a stencil's matrix is, and where it lies."""
    nodes = lattice.repeated(np.arange(lattice.nodes, dtype=np.int32))
    sources, rows, columns = lattice.links(np.arange(lattice.size), nodes)
    return sources, Pattern(lattice.unknowns, rows, columns)


@remembered
def _seam_pattern(lattice: Lattice) -> tuple[Array, Pattern]:
    sources, rows, columns = lattice.links(*lattice.seams)
    return sources, Pattern(lattice.seam_unknowns, rows, columns)


def assemble(stencil: Stencil, *, seams: bool = False) -> Assembled:
    """The stencil's matrix among the nodes, or only among the ``seams``."""
    sources, pattern = (_seam_pattern if seams else _pattern)(stencil.lattice)
    values = np.zeros(len(pattern.rows))
    stencil.coefficients.take(sources, out=values[: len(sources)], mode="clip")
    values[: len(stencil.lattice.seams[0]) if seams else stencil.lattice.size] /= 2
    return Assembled(pattern, values, pattern.unknowns)
