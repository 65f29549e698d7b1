"""The factors L D Lᵀ of sparse symmetric matrices, without pivoting, so that D gives the inertia.

A run factorises hundreds of matrices with the same pattern. SuperLU would order and analyse each
afresh, and compute both triangles; it serves if the kernels are not compiled. CHOLMOD's
supernodal code takes only definite matrices, and is under the GPL.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from cmcfd.arrays import Array
from cmcfd.errors import SolverError
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.matrix import Singular
from cmcfd.linalg.unknowns import Unknowns

# Only these settings make SuperLU's pivots those of a symmetric factorisation.
_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


class SuperLU:
    def __init__(self, matrix: Any, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        try:
            self.factors = splu(matrix, panel_size=4, **_SYMMETRIC)
        except RuntimeError as error:
            raise Singular from error

    @property
    def pivots(self) -> Array:
        if not np.array_equal(self.factors.perm_r, self.factors.perm_c):
            raise SolverError("the factorisation is not symmetric, so the index is unknown")
        return self.factors.U.diagonal()

    def solve(self, f: Array) -> Array:
        x, free = np.zeros(f.shape), self.unknowns.free
        if f.size:
            x[..., free] = self.factors.solve(self.unknowns.reduce(f)[..., free].T).T
        return self.unknowns.expand(x)


def _starts(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)


def _groups(nodes: int, unknowns: Array, rows: Array, columns: Array) -> tuple[Array, Any]:
    """For each unknown, its group of those with the same neighbours, and the groups' graph."""
    marks = np.random.default_rng(0).integers(0, 2**64, nodes, np.uint64)
    sums = np.zeros(nodes, np.uint64)
    np.add.at(sums, rows, marks[columns])
    np.add.at(sums, columns, marks[rows] * (rows != columns))
    _, leaders, groups = np.unique(sums[unknowns], return_index=True, return_inverse=True)
    # Ties in the ordering then follow the nodes' own order, which leaves less fill than a random.
    groups, count = np.argsort(np.argsort(leaders))[groups], len(leaders)
    led = np.full(nodes, -1, np.int32)
    led[unknowns[np.sort(leaders)]] = np.arange(count)
    kept = np.flatnonzero((led >= 0)[rows])
    kept = kept[led[columns[kept]] >= 0]
    own, a, b = np.arange(count, dtype=np.int32), led[rows[kept]], led[columns[kept]]
    pairs = np.concatenate([a, b, own]), np.concatenate([b, a, own])
    dominant = np.concatenate([np.ones(2 * len(kept)), np.full(count, 1e30)])
    return groups, sparse.csc_array((dominant, pairs), (count, count))


def _supernodes(graph: Any) -> tuple[Array, Array, Array]:
    """The first column of each run that shares its rows in L, and the lists of those rows."""
    count = graph.shape[0]
    parents, below = np.empty(count, np.intp), np.zeros(count, np.intp)
    tree = parents, graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    compiled.run(kernels.fill_in(*tree, below, None))
    follows = (parents[:-1] == np.arange(1, count)) & (below[:-1] == below[1:] + 1)
    firsts = np.flatnonzero(np.concatenate([[True], ~follows]))
    starts, ends = _starts(below[firsts] + 1), np.full(count, -1, np.intp)
    lists = np.empty(starts[-1], np.intp)
    lists[starts[:-1]], ends[firsts] = firsts, starts[:-1] + 1
    compiled.run(kernels.fill_in(*tree, ends, lists))
    return np.append(firsts, count), starts, lists


class Analysis:
    """An order of elimination, and the layout of the factors, for entries at (rows, columns).

    The matrix is their sum plus its transpose. The last ``nodes`` of them lie on the diagonal.
    """

    def __init__(self, nodes: int, unknowns: Array, rows: Array, columns: Array) -> None:
        groups, graph = _groups(nodes, unknowns, rows[:-nodes], columns[:-nodes])
        # SciPy gives its minimum-degree order only with factors, and these have no entries.
        turn = spilu(graph, drop_tol=1, fill_factor=1, **_SYMMETRIC).perm_c
        links = graph.tocoo()
        graph = sparse.csr_array((links.data, (turn[links.row], turn[links.col])), graph.shape)
        firsts, starts, lists = _supernodes(graph)
        # From groups back to their members.
        order = unknowns[np.argsort(turn[groups], kind="stable")].astype(np.intp)
        sizes = np.bincount(turn[groups])
        lowest, places = _starts(sizes), _starts(sizes[lists])
        listed = np.arange(places[-1]) + np.repeat(lowest[lists] - places[:-1], sizes[lists])
        firsts, starts = lowest[firsts], places[starts]
        widths, heights = np.diff(firsts), np.diff(starts)
        offsets, owners = _starts(widths * heights), np.repeat(np.arange(len(widths)), widths)
        self.size, self.entries = len(order), int(offsets[-1])
        self.plan = kernels.plan(heights.max(), firsts, starts, offsets, listed, owners, order)
        self.ranks, self.places = np.full(nodes, -1, np.intp), np.empty(len(rows), np.intp)
        self.ranks[order] = np.arange(self.size)
        compiled.run(kernels.locate(self.plan, self.ranks, rows, columns, self.places))
        assert self.places.min() > -2, "two groups of unknowns have the same sum"
        self.diagonal = self.places[-nodes:]


class Supernodal:
    def __init__(
        self, analysis: Analysis, values: Array, unknowns: Unknowns, shift: Array | float = 0.0
    ) -> None:
        self.plan, self.unknowns, self.pivots = analysis.plan, unknowns, np.zeros(analysis.size)
        self.pivots[analysis.ranks[unknowns.held]] = 1  # the kernel then eliminates them
        self.panels = np.zeros(analysis.entries + 1)[1:]  # place -1 takes what is not needed
        compiled.run(kernels.add_entries(analysis.places, values, self.panels))
        diagonal = analysis.diagonal
        self.panels[diagonal[diagonal >= 0]] *= 2
        compiled.run(kernels.add_entries(diagonal, np.zeros(len(diagonal)) + shift, self.panels))
        compiled.run(kernels.factorise(self.plan, self.panels, self.pivots))
        if not (self.pivots.all() and np.isfinite(self.pivots).all()):
            raise Singular

    def solve(self, f: Array) -> Array:
        """For right-hand sides (n,) or (k, n) on the nodes."""
        self.solving(compiled.doubles(self.unknowns.reduce(f)), x := np.zeros(f.shape))()
        return self.unknowns.expand(x)

    def solving(self, f: Array, x: Array) -> Callable[[], None]:
        """A call that solves for what f then holds, and writes x at the free nodes."""
        return compiled.prepared(kernels.solve(self.plan, self.panels, f.shape[-1], f, x))
