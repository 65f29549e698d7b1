"""The sparse map x = P u from the unknowns u to the nodes' values x, like scikit-fem's ``mpc``."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmcfd.arrays import Array

NO_NODES = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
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
        """The nodes that store the unknowns of these nodes, each of which must have at most one."""
        if self.ties is None:
            return nodes
        assert self.ties.nnz == len(self.dependents) and (self.ties.data == 1).all()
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
