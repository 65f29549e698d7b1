"""Symmetric sparse matrices, as lists of entries whose places are analysed once."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.factors import Analysis, Factors, SuperLU, Supernodal


class Unknowns(Protocol):
    """Which nodes have one. At a ``pole``, the first ``columns`` nodes share theirs."""

    @property
    def nodes(self) -> int: ...

    @property
    def pole(self) -> bool: ...

    @property
    def columns(self) -> int: ...

    def tidy(self, vectors: Array) -> Array: ...

    def unknowns(self) -> Array: ...


class Pattern:
    """The places of entries, which may repeat, and then of a diagonal entry for every node.

    The matrix is the sum of the entries plus its transpose, so the diagonal is listed at half its
    value. Entries at pinned nodes are ignored. A pole is node 0.
    """

    def __init__(self, lattice: Unknowns, rows: Array, columns: Array) -> None:
        self.lattice, every = lattice, np.arange(lattice.nodes)
        every[: lattice.pole * lattice.columns] = 0
        self.rows, self.columns = (
            np.concatenate([it, every], dtype=np.int32) for it in (rows, columns)
        )

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.lattice.nodes, self.lattice.unknowns(), self.rows, self.columns)

    @cached_property
    def triangles(self) -> list[Any]:
        zeros, both = np.zeros(len(self.rows), bool), (self.rows, self.columns)
        return [
            sparse.coo_array((zeros, it), (self.lattice.nodes,) * 2) for it in (both, both[::-1])
        ]


@dataclass(frozen=True, eq=False)
class _AtPole:
    inner: Factors
    columns: int

    @property
    def pivots(self) -> Array:
        return self.inner.pivots

    def solve(self, f: Array) -> Array:
        f = f.copy()
        f[..., 0] = f[..., : self.columns].sum(axis=-1)
        x = self.inner.solve(f)
        x[..., : self.columns] = x[..., :1]
        return x


@dataclass(frozen=True, eq=False)
class Assembled:
    pattern: Pattern
    values: Array

    @staticmethod
    def of(lattice: Unknowns, rows: Array, columns: Array, values: Array) -> "Assembled":
        """From the entries of a whole matrix."""
        pattern = Pattern(lattice, rows, columns)
        return Assembled(pattern, np.concatenate([values / 2, np.zeros(lattice.nodes)]))

    @property
    def lattice(self) -> Unknowns:
        return self.pattern.lattice

    @cached_property
    def _triangles(self) -> list[Any]:
        # SciPy's constructor would check every index again.
        first, second = map(copy, self.pattern.triangles)
        first.data = second.data = self.values
        return [first, second]

    def __matmul__(self, x: Array) -> Array:
        first, second = self._triangles
        return self.lattice.tidy(np.atleast_1d(first @ x + second @ x))

    def sparse(self) -> Any:
        """The matrix among ``lattice.unknowns()``, in compressed columns."""
        unknowns = self.lattice.unknowns()
        half = self._triangles[0].tocsr()[unknowns][:, unknowns]
        return half.T + half

    def factorised(self, shift: Array | float = 0.0) -> Factors:
        """With ``shift`` added to the diagonal."""
        factors: Factors
        if compiled.available():
            factors = Supernodal(self.pattern.analysis, self.values, shift)
        else:
            values = self.values.copy()
            values[-self.lattice.nodes :] += shift / 2
            factors = SuperLU(replace(self, values=values).sparse(), self.lattice.unknowns())
        return _AtPole(factors, self.lattice.columns) if self.lattice.pole else factors
