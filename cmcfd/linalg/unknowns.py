"""The sparse map x = P u from the unknowns u to the nodes' values x, like scikit-fem's ``mpc``."""

from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable

NO_NODES = np.zeros(0, int)


@immutable
class Unknowns:
    """Each unknown is stored at a node, so only the rows where P is not the identity are listed.

    ``pinned`` and ``held`` nodes have no unknown. The held ones change often, so they keep their
    places in a sparse pattern and are eliminated in its values. The ascending ``dependents`` obey
    x[dependents] = ties @ x[masters], for the sparse matrix ``ties``. Vectors are (n,) or (k, n).
    """

    nodes: int
    pinned: Array
    held: Array
    dependents: Array
    masters: Array
    ties: Any

    @staticmethod
    def of(
        nodes: int, pinned: Array = NO_NODES, copies: Array = NO_NODES, sources: Array = NO_NODES
    ) -> "Unknowns":
        """With ``copies`` that share the unknowns of their ``sources``, as at a pole or a seam."""
        if not len(copies):
            return Unknowns(nodes, pinned, NO_NODES, NO_NODES, NO_NODES, None)
        from scipy.sparse import csr_array

        masters, which = np.unique(sources, return_inverse=True)
        ties = csr_array((np.ones(len(copies)), which, np.arange(len(copies) + 1)))
        return Unknowns(nodes, pinned, NO_NODES, copies, masters, ties)

    @staticmethod
    def mixing(
        nodes: int, pinned: Array, rows: Array, columns: Array, weights: Array
    ) -> "Unknowns":
        """With x[row] = Σ weight × x[column] for each node among ``rows``, as at a junction."""
        if not len(rows):
            return Unknowns.of(nodes, pinned)
        from scipy.sparse import csr_array

        (dependents, i), (masters, j) = (np.unique(k, return_inverse=True) for k in (rows, columns))
        return Unknowns(nodes, pinned, NO_NODES, dependents, masters, csr_array((weights, (i, j))))

    @property
    def mixes(self) -> bool:
        """Whether some node depends on several unknowns, so that it is no mere copy of one."""
        return self.ties is not None and self.ties.nnz > len(self.dependents)

    def among(self, kept: Array) -> "Unknowns":
        """The map on some ascending nodes, which hold the masters of their own dependents."""
        pinned = np.flatnonzero(np.isin(kept, self.pinned))
        if not self.mixes:
            return Unknowns.of(len(kept), pinned)
        ties = self.ties.tocoo()
        ends = self.dependents[ties.row], self.masters[ties.col]
        own = np.isin(ends[0], kept)
        rows, columns = (kept.searchsorted(end[own]) for end in ends)
        return Unknowns.mixing(len(kept), pinned, rows, columns, ties.data[own])

    @cached_property
    def matrix(self) -> Any:
        """P as a square matrix, whose columns at the dependents are empty."""
        from scipy.sparse import csr_array

        ties, others = self.ties.tocoo(), np.delete(np.arange(self.nodes), self.dependents)
        places = np.r_[others, self.dependents[ties.row]], np.r_[others, self.masters[ties.col]]
        return csr_array((np.r_[np.ones(len(others)), ties.data], places), (self.nodes,) * 2)

    def holding(self, nodes: Array) -> "Unknowns":
        """The map in which these nodes are held, with all that share their unknowns."""
        if not len(nodes):
            return self
        return replace(self, held=np.setdiff1d(self.owners(nodes), self.pinned))

    @cached_property
    def free(self) -> Array:
        """The nodes that store an unknown, ascending."""
        return np.delete(np.arange(self.nodes), np.r_[self.pinned, self.held, self.dependents])

    def owners(self, nodes: Array) -> Array:
        """The nodes of which these are copies, or else themselves."""
        if self.ties is None or self.mixes:
            return nodes
        owners, tied = nodes.copy(), np.isin(nodes, self.dependents)
        owners[tied] = self.masters[self.ties.indices[self.dependents.searchsorted(nodes[tied])]]
        return owners

    @cached_property
    def _transposed(self) -> Any:
        return self.ties.T

    def reduce(self, f: Array) -> Array:
        """Pᵀf at the free nodes; the other entries mean nothing. It may be f itself."""
        if self.ties is not None:
            f = f.copy()
            f.T[self.masters] += self._transposed @ f.T[self.dependents]
        return f

    def expand(self, x: Array) -> Array:
        """P u, in place, from the entries of x at the free nodes."""
        x.T[self.pinned] = x.T[self.held] = 0
        if self.ties is not None:
            x.T[self.dependents] = self.ties @ x.T[self.masters]
        return x
