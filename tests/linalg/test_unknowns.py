"""The map from unknowns to nodes, and every solver on it, against the explicit matrix P."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh, null_space
from scipy.sparse import csr_array

from cmcfd.linalg import cycle, multigrid
from cmcfd.linalg.dense import DenseMatrix
from cmcfd.linalg.direct import DirectMatrix
from cmcfd.linalg.lattice import MultiblockLattice
from cmcfd.linalg.matrix import Border, EigenHint
from cmcfd.linalg.unknowns import NO_NODES, Unknowns
from tests.linalg.operators import basis, laplacian, lattice_of, nodal_matrix, shifted


def test_a_node_may_follow_several_unknowns():
    ties = csr_array([[0.6, -0.8], [0, 1]])
    unknowns = Unknowns(6, np.array([1]), NO_NODES, np.array([2, 5]), np.array([0, 3]), ties)
    spread = np.array([[1, 0, 0], [0, 0, 0], [0.6, -0.8, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0]])
    vectors = np.random.default_rng(0).normal(size=(2, 6))
    assert unknowns.free.tolist() == [0, 3, 4]
    assert_allclose(unknowns.reduce(vectors)[:, unknowns.free], vectors @ spread)
    assert_allclose(unknowns.expand(vectors.copy()), vectors[:, unknowns.free] @ spread.T)


def periodic_cell(n=14):
    """Two patches side by side, whose last column repeats the first. Its P, and some edge nodes."""
    nodes = np.arange((n + 1) * (2 * n + 1)).reshape(n + 1, -1)
    unknowns = Unknowns.of(nodes.size, nodes[0], nodes[:, -1], nodes[:, 0])
    spread = np.eye(nodes.size)
    spread[nodes[:, -1], nodes[:, 0]] = 1
    lattice = MultiblockLattice.of(np.array([nodes[:, : n + 1], nodes[:, n:]]), unknowns)
    return lattice, spread[:, nodes[1:, :-1].ravel()], nodes[-1, n - 3 :]


def partly_held(layout):
    if layout == "periodic cell":
        return periodic_cell()
    lattice = lattice_of(layout, 25, 26)
    edge = np.arange(lattice.nodes - lattice.columns, lattice.nodes)
    return lattice, basis(lattice), np.r_[edge[:9], edge[15], edge[-3:]]


@pytest.mark.parametrize("layout", ["free disk", "free square", "periodic cell"])
@pytest.mark.parametrize("solver", ["dense", "lu", "geometric", "pyamg"])
def test_held_nodes_are_eliminated_exactly(either_twin, monkeypatch, layout, solver):
    monkeypatch.setattr(cycle, "COARSEST_NODES", 200)
    lattice, spread, held = partly_held(layout)
    spread, mass = spread[:, ~spread[held].any(axis=0)], np.full(lattice.nodes, 1 / lattice.nodes)
    stencil = shifted(laplacian(lattice), -8 * mass)
    reduced = spread.T @ nodal_matrix(stencil) @ spread
    if solver == "dense":
        if layout != "free square":
            pytest.skip("a collocation grid has no copies")
        matrix = DenseMatrix(reduced, lattice.unknowns.holding(held).free, mass)
    elif solver == "lu":
        matrix = DirectMatrix(stencil.assembled().holding(held), mass)
    else:
        matrix = multigrid.MultigridMatrix(stencil, mass, held, geometric=solver == "geometric")
    f, volume = mass * np.random.default_rng(1).normal(size=len(mass)), mass @ spread
    whole = np.block([[reduced, volume[:, None]], [volume, 0]])
    exact, before = np.linalg.solve(whole, np.r_[f @ spread, 1]), multigrid.work["iterations"]
    x, y = matrix.bordered(Border.constraining(mass[None]), tolerance=1e-11)(f, np.ones(1))
    assert_allclose(np.r_[x, y], np.r_[spread @ exact[:-1], exact[-1]], atol=1e-8)
    assert multigrid.work["iterations"] - before <= 16
    allowed = null_space(volume[None])
    values = eigh(allowed.T @ reduced @ allowed, allowed.T * volume @ allowed, eigvals_only=True)
    found = matrix.lowest(4, mass[None], EigenHint(10.0, -20.0))
    assert_allclose(found.values, values[:4], atol=1e-5)
    assert not x[held].any() and not found.vectors[:, held].any()


def test_holding_other_nodes_keeps_the_sparse_analysis(kernels):
    lattice, _, held = periodic_cell()
    first, second = (laplacian(lattice).assembled().holding(part) for part in (held[:2], held[2:]))
    assert first.pattern.analysis is second.pattern.analysis
