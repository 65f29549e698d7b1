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

    Entries at pinned nodes are ignored. A pole is node 0.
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
    def empty(self) -> Any:
        zeros = np.zeros(len(self.rows), bool)
        return sparse.coo_array((zeros, (self.rows, self.columns)), (self.lattice.nodes,) * 2)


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
        pattern = Pattern(lattice, rows, columns)
        return Assembled(pattern, np.concatenate([values, np.zeros(lattice.nodes)]))

    @property
    def lattice(self) -> Unknowns:
        return self.pattern.lattice

    @cached_property
    def _entries(self) -> Any:
        entries = copy(self.pattern.empty)  # SciPy's constructor would check every index again
        entries.data = self.values
        return entries

    def __matmul__(self, x: Array) -> Array:
        return self.lattice.tidy(np.atleast_1d(self._entries @ x))

    def shifted(self, diagonal: Array) -> "Assembled":
        values = self.values.copy()
        values[-len(diagonal) :] += diagonal
        return replace(self, values=values)

    def sparse(self) -> Any:
        """The matrix among ``lattice.unknowns()``, in compressed columns."""
        unknowns = self.lattice.unknowns()
        return self._entries.tocsr()[unknowns][:, unknowns].T

    def factorised(self) -> Factors:
        factors: Factors
        if compiled.available():
            factors = Supernodal(self.pattern.analysis, self.values)
        else:
            factors = SuperLU(self.sparse(), self.lattice.unknowns())
        return _AtPole(factors, self.lattice.columns) if self.lattice.pole else factors
