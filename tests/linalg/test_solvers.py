"""Bordered solves and lowest eigenpairs, by each solver, against dense LAPACK."""

import tracemalloc
from functools import cache
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh, null_space

from cmcfd.linalg import cycle, dense, multigrid
from cmcfd.linalg.assembled import Assembled
from cmcfd.linalg.direct import DirectMatrix, Elimination
from cmcfd.linalg.krylov import Stalled, dominant, gmres
from cmcfd.linalg.lobpcg import lobpcg
from cmcfd.linalg.matrix import Border, EigenHint, SolverError
from cmcfd.linalg.unknowns import Unknowns
from tests.cases import disk, ring, solve
from tests.linalg.operators import (
    basis,
    every_layout,
    fields,
    laplacian,
    lattice_of,
    nodal_matrix,
    shifted,
)

every_solver = pytest.mark.parametrize("solver", ["dense", "lu", "multigrid"])


class Pencil:
    """A Laplacian, shifted so that its k-th eigenvalue is zero; k may lie between two."""

    def __init__(self, layout, k, even):
        columns = 17 if "square" in layout else 10 if layout == "quilt" else 16
        self.lattice = lattice = lattice_of(layout, 17, columns)
        rows, columns = np.divmod(np.arange(lattice.nodes), columns)
        self.spread, self.mass = basis(lattice), np.full(lattice.nodes, 1 / lattice.nodes)
        if not even:
            self.mass *= 1 + rows / 16
        self.lumped, stencil = self.mass @ self.spread, laplacian(lattice, even=even)
        matrix = self.spread.T @ nodal_matrix(stencil) @ self.spread
        values = eigh(matrix, np.diag(self.lumped), eigvals_only=True, subset_by_index=(0, 9))
        shift = np.interp(k, range(10), values)
        self.stencil = shifted(stencil, -shift * self.mass)
        self.matrix = matrix - shift * np.diag(self.lumped)
        self.hint = EigenHint(scale=10.0, floor=values[0] - shift - 5)
        profile = np.ones(lattice.nodes) if even else 1 + rows / 9 + rows * np.sin(columns / 3) / 20
        self.volume = lattice.unknowns.expand(profile * self.mass)[None]

    def stored_for(self, solver):
        if solver == "dense":
            return dense.DenseMatrix(self.matrix, self.lattice.unknowns.free, self.mass)
        if solver == "lu":
            return DirectMatrix(self.stencil.assembled(), self.mass)
        return multigrid.MultigridMatrix(self.stencil, self.mass)

    def lowest(self, count, constraints):
        rows = constraints @ self.spread
        if not len(rows):  # SciPy 1.13 cannot take the null space of no rows
            rows = np.zeros((1, rows.shape[1]))
        allowed = null_space(rows) / np.sqrt(self.lumped.mean())
        stiffness, mass = allowed.T @ self.matrix @ allowed, allowed.T * self.lumped @ allowed
        return eigh(stiffness, mass, eigvals_only=True, subset_by_index=(0, count - 1))


pencil_of = cache(Pencil)


def cases(*layouts):
    """The dense solver has no pole, since a spectral grid has no node there."""
    pairs = [(it, solver) for it in layouts for solver in ("dense", "lu", "multigrid")]
    kept = [(it, solver) for it, solver in pairs if not ("disk" in it and solver == "dense")]
    return pytest.mark.parametrize(("layout", "solver"), kept)


some_layouts = cases(
    "mixed square", "free square", "pinned ring", "pinned disk", "free disk", "quilt"
)


@some_layouts
@pytest.mark.parametrize("k", [0, 0.5, 2.5], ids=["singular", "index 1", "index 3"])
def test_a_bordered_solve(layout, solver, k):
    pencil = pencil_of(layout, k, False)
    spread, (f, rough) = pencil.spread, fields(pencil.lattice, 2) * pencil.mass
    columns = np.vstack([pencil.volume, rough])
    rows = np.vstack([pencil.volume, pencil.volume * np.linspace(0, 1, len(f))])
    border = Border(columns, pencil.lattice.unknowns.expand(rows), np.array([[0, 0.01], [0, 0.3]]))
    g = np.array([0.2, -0.1])
    whole = np.block([[pencil.matrix, (columns @ spread).T], [rows @ spread, border.corner]])
    exact = np.linalg.solve(whole, np.r_[f @ spread, g])
    x, y = pencil.stored_for(solver).bordered(border, tolerance=1e-11)(f, g)
    assert_allclose(np.r_[x, y], np.r_[spread @ exact[:-2], exact[-2:]], atol=1e-8 * np.ptp(exact))


@some_layouts
@pytest.mark.parametrize("constrained", [False, True], ids=["free", "constrained"])
@pytest.mark.parametrize(("k", "even"), [(3.5, False), (1, True)], ids=["index 4", "double zero"])
def test_the_lowest_eigenpairs(layout, solver, constrained, k, even):
    pencil = pencil_of(layout, k, even)
    constraints = pencil.volume[: int(constrained)]
    found = pencil.stored_for(solver).lowest(5, constraints, pencil.hint)
    exact, modes = pencil.lowest(5, constraints), found.vectors[:5]
    assert_allclose(found.values, exact, atol=1e-6 * np.abs(exact).max())
    assert_allclose(modes * pencil.mass @ modes.T, np.eye(5), atol=1e-8)
    assert_allclose(constraints @ modes.T, 0, atol=1e-8)
    energies = modes @ nodal_matrix(pencil.stencil) @ modes.T
    assert_allclose(energies, np.diag(exact), atol=1e-6 * np.abs(exact).max())


@every_solver
@pytest.mark.parametrize("count", [2, 3])
def test_a_double_eigenvalue_counts_twice_even_where_the_list_is_cut(solver, count):
    pencil = pencil_of("pinned square", 0, True)
    exact = pencil.lowest(3, pencil.volume[:0])
    assert exact[1] == pytest.approx(exact[2], rel=1e-10)
    found = pencil.stored_for(solver).lowest(count, pencil.volume[:0], pencil.hint)
    assert_allclose(found.values, exact[:count], atol=1e-6 * exact[-1])


@every_solver
def test_a_hint_that_lacks_the_lowest_mode_does_not_hide_it(solver):
    pencil = pencil_of("pinned square", 1, True)
    matrix, none = pencil.stored_for(solver), pencil.volume[:0]
    higher = matrix.lowest(8, none, pencil.hint).vectors[1:]
    found = matrix.lowest(3, none, EigenHint(10.0, pencil.hint.floor, higher))
    assert_allclose(found.values, pencil.lowest(3, none), atol=1e-4)


@every_solver
def test_a_floor_above_the_lowest_eigenvalue_is_lowered(solver):
    pencil = pencil_of("pinned ring", 3.5, False)
    none = pencil.volume[:0]
    found = pencil.stored_for(solver).lowest(3, none, EigenHint(10.0, 1.0))
    assert_allclose(found.values, pencil.lowest(3, none), atol=1e-4)


@every_layout
@pytest.mark.parametrize("k", [0.5, 2.5])
def test_the_pivots_give_the_constrained_index(layout, k):
    pencil = pencil_of(layout, k, False)
    for constraints in (pencil.volume[:0], pencil.volume):
        solver = Elimination(pencil.stencil.assembled(), Border.constraining(constraints))
        assert solver.negatives() == (pencil.lowest(6, constraints) < 0).sum()


@pytest.mark.parametrize("layout", ["mixed square", "pinned ring", "free disk", "quilt"])
@pytest.mark.parametrize("stalls", [False, True], ids=["", "stalling"])
def test_several_levels_solve_an_indefinite_system_quickly(
    either_twin, monkeypatch, layout, stalls
):
    monkeypatch.setattr(cycle, "COARSEST_NODES", 300)
    lattice = lattice_of(layout, 50, 47)
    mass = np.full(lattice.nodes, 1 / lattice.nodes)
    stencil = shifted(laplacian(lattice), -30 * mass)
    exact = lattice.unknowns.expand(np.random.default_rng(4).normal(size=lattice.nodes))
    border = Border.constraining(lattice.unknowns.expand(mass.copy())[None])
    matrix, before = multigrid.MultigridMatrix(stencil, mass), multigrid.work["iterations"]
    if stalls:  # the algebraic levels take over
        monkeypatch.setattr(cycle.GeometricCycle, "__call__", stall)
    f = stencil @ exact + 2 * border.columns[0]
    x, y = matrix.bordered(border, tolerance=1e-10)(f, border.rows @ exact)
    assert len((matrix.geometric or matrix.algebraic).levels) >= 2
    assert multigrid.work["iterations"] - before <= 14
    assert_allclose(np.r_[x, y], np.r_[exact, 2], atol=1e-6)
    hint, direct = EigenHint(10.0, -40.0), DirectMatrix(stencil.assembled(), mass)
    values = [it.lowest(4, border.rows, hint).values for it in (matrix, direct)]
    assert_allclose(*values, atol=1e-5)


def stall(*arguments):
    raise Stalled


@pytest.mark.parametrize("wrappers", [dense.WRAPPERS, "scipy.linalg._renamed"])
def test_a_dense_matrix_need_not_be_symmetric(monkeypatch, wrappers):
    monkeypatch.setattr(dense, "WRAPPERS", wrappers)
    monkeypatch.setattr(dense, "_lapack", cache(dense._lapack.__wrapped__))
    random, values = np.random.default_rng(5), np.r_[-3, 1, 1, np.arange(4.0, 81)]
    change = np.eye(80) + 0.01 * random.normal(size=(80, 80))
    entries = change * values @ np.linalg.inv(change)
    matrix, none = dense.DenseMatrix(entries, np.arange(80), np.ones(80)), np.zeros((0, 80))
    assert_allclose(matrix.lowest(4, none, EigenHint(1.0, -4.0)).values, values[:4], atol=1e-6)
    x, _ = matrix.bordered(Border.constraining(none), tolerance=0)(values, np.zeros(0))
    assert_allclose(entries @ x, values, atol=1e-10)


@every_solver
def test_a_singular_border_raises(solver):
    pencil = pencil_of("pinned ring", 0.5, False)
    with pytest.raises(SolverError, match="singular"):
        pencil.stored_for(solver).bordered(Border.constraining(0 * pencil.volume), tolerance=1e-9)


def test_a_guess_of_dependent_vectors_still_leads_to_all_the_modes():
    values, guess = 1 / np.arange(1.0, 301), np.ones((12, 300))
    restarts = dominant(lambda block: block * values, np.arange(300), 5, guess, symmetric=True)
    found = next(own for own, _, done in islice(restarts, 30) if done == 5)
    assert_allclose(found[:5], values[:5], rtol=1e-9)


def test_gmres_raises_when_it_stalls_or_diverges():
    with pytest.raises(SolverError, match="did not converge"):
        gmres(lambda x: np.roll(x, 1), np.eye(200)[0], 1e-8)
    with pytest.raises(SolverError, match="diverged"):
        gmres(lambda x: x * np.nan, np.ones(5), 1e-8)


def test_lanczos_raises_when_it_cannot_converge():
    def factorised(constraints, shift, step):
        return lambda f, g: (np.roll(f, 1, axis=1), g), shift

    with pytest.raises(SolverError, match="did not converge"):
        hint, none = EigenHint(1, 0), np.zeros((0, 400))
        dense.shift_invert(factorised, np.ones(400), np.arange(400), 1, none, hint, symmetric=True)


def test_a_tight_cluster_far_above_the_lowest_modes_is_parted():
    exact = np.r_[-3.0, 2.0, 4000 + 0.01 * np.arange(1.0, 999) ** 2]
    nodes = np.arange(len(exact))
    matrix = DirectMatrix(
        Assembled.of(Unknowns.of(len(nodes)), nodes, nodes, exact), np.ones(len(exact))
    )
    found = matrix.lowest(5, np.zeros((0, len(exact))), EigenHint(1.0, -1.0))
    assert found.values == pytest.approx(exact[:5], abs=1e-7)


def test_lobpcg_raises_when_its_preconditioner_leads_nowhere():
    pencil = pencil_of("pinned square", 0, True)
    noise = iter(fields(pencil.lattice, 600))

    def scramble(residual, out):
        out[:] = next(noise)

    start = [it.copy for it in fields(pencil.lattice, 4, seed=6)]
    ways = pencil.volume.copy()
    with pytest.raises(SolverError, match="did not converge"):
        lobpcg(pencil.stencil, pencil.mass, pencil.volume, ways, scramble, start, 1, 1.0)


@pytest.mark.parametrize("solver", ["lu", "amg"])
def test_the_sparse_backend_makes_no_square_array(solver):
    case, size = disk(ring(), volume=1), (80, 160)
    solve(case, "fd", (8, 16), solver=solver)  # so that imports do not count
    tracemalloc.start()
    try:
        solve(case, "fd", size, solver=solver)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    nodes = size[0] * size[1]
    assert peak < 3000 * nodes < nodes**2 / 4
