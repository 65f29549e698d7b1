"""The compiled kernels against their NumPy twins, and both against explicit matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.differences import triangles
from cmcfd.discretisation.options import GridOptions
from cmcfd.linalg import compiled
from cmcfd.linalg.coarsening import Coarsening
from cmcfd.linalg.smoothing import LineSmoother
from tests.linalg.operators import basis, every_layout, fields, laplacian, lattice_of, nodal_matrix

SHAPES = [(9, 9), (10, 10), (9, 10), (10, 9), (5, 25), (26, 4)]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)


def definite(lattice):
    return laplacian(lattice).shifted(np.full(lattice.nodes, 0.05))


def algebra(lattice):
    """The outcome of every kernel that works on a stencil."""
    stencil, coarsening = definite(lattice), Coarsening.of(lattice)
    smoother, (x, b) = LineSmoother(stencil), fields(lattice, 2)
    by_rows, by_columns = x.copy(), x.copy()
    smoother.along_rows(by_rows, b)
    smoother.along_columns(by_columns, b)
    return {
        "apply": stencil @ x,
        "rows": by_rows,
        "columns": by_columns,
        "restrict": coarsening.restrict(b),
        "prolong": coarsening.prolong(fields(coarsening.coarse, 1)[0]),
        "galerkin": nodal_matrix(coarsening.galerkin(stencil)),
    }


def geometry(topology, size):
    """The outcome of every kernel that works on a surface."""
    grid, random = make_grid(topology, GridOptions(size=size)), np.random.default_rng(3)
    u, v = grid.coordinates()
    radius = u + (topology == "annulus")
    flat = [radius * np.cos(v), radius * np.sin(v)] if grid.periodic else [u, v]
    x = np.stack([*flat, np.cos(flat[0] + 2 * flat[1] ** 2) / 3], axis=1)
    x = grid.tie(x + 0.003 * random.normal(size=x.shape))
    d, pressure = grid.tie(random.normal(size=x.shape)), random.normal(size=grid.shape)
    hessian = triangles.hessian(grid.table(x), grid.table(d), pressure, grid.periodic)
    return {**vars(grid.measure(x)), "normals": grid.normals(x), "hessian": hessian}


def assert_twins_and_threads_agree(compute, monkeypatch):
    plain = compute()
    monkeypatch.setattr(compiled, "THREADED_NODES", 0)
    monkeypatch.setenv("CMCFD_THREADS", "3")
    threaded = compute()
    monkeypatch.setattr(compiled, "available", lambda: False)
    for name, twin in compute().items():
        tolerance = {"rtol": 0, "atol": 1e-12 * np.abs(twin).max(), "err_msg": name}
        assert_allclose(plain[name], twin, **tolerance)
        assert_allclose(threaded[name], plain[name], **tolerance)


@every_layout
@every_shape
def test_stencil_kernels(kernels, monkeypatch, layout, shape):
    assert_twins_and_threads_agree(lambda: algebra(lattice_of(layout, *shape)), monkeypatch)


@pytest.mark.parametrize("topology", ["disk", "annulus", "rectangle"])
@every_shape
def test_surface_kernels(kernels, monkeypatch, topology, shape):
    monkeypatch.setattr(triangles, "BLOCK_NODES", 30)
    assert_twins_and_threads_agree(lambda: geometry(topology, shape), monkeypatch)


def test_a_kernel_refuses_an_array_that_it_would_misread(kernels):
    stencil = definite(lattice_of("free square", 5, 5))
    for x in (np.ones(50)[::2], np.ones(25, np.float32)):
        with pytest.raises(TypeError, match="contiguous arrays of doubles"):
            stencil @ x


@every_layout
def test_a_stencil_is_its_matrix(either_twin, layout):
    lattice = lattice_of(layout, 6, 7)
    stencil, spread, (x,) = definite(lattice), basis(lattice), fields(lattice, 1)
    matrix = nodal_matrix(stencil)
    assert_allclose(spread.T @ (stencil @ x), spread.T @ matrix @ x, atol=1e-12)
    assert_allclose(stencil.sparse().toarray(), spread.T @ matrix @ spread, atol=1e-12)


@every_layout
@pytest.mark.parametrize("shape", [(9, 9), (10, 10), (5, 25)], ids=str)
def test_the_coarse_operator_is_the_galerkin_product(either_twin, layout, shape):
    fine = lattice_of(layout, *shape)
    stencil, coarsening = definite(fine), Coarsening.of(fine)
    spread, (f,) = basis(coarsening.coarse), fields(fine, 1)
    lift = np.transpose([coarsening.prolong(unknown) for unknown in spread.T.copy()])
    assert lift.shape[1] < 0.7 * basis(fine).shape[1]
    assert_allclose(fine.tidy(lift.T.copy()), lift.T, atol=1e-15)
    assert_allclose(coarsening.prolong(np.ones(coarsening.coarse.nodes)), 1)
    assert_allclose(spread.T @ coarsening.restrict(f), lift.T @ f, atol=1e-12)
    product = lift.T @ nodal_matrix(stencil) @ lift
    assert_allclose(coarsening.galerkin(stencil).sparse().toarray(), product, atol=1e-12)


@every_layout
@pytest.mark.parametrize("shape", [(6, 7), (7, 6)], ids=str)
def test_line_relaxation_converges_to_the_solution(kernels, layout, shape):
    lattice = lattice_of(layout, *shape)
    stencil, (exact,) = laplacian(lattice).shifted(np.ones(lattice.nodes)), fields(lattice, 1)
    smoother, x, b = LineSmoother(stencil), np.zeros(lattice.nodes), stencil @ exact
    for _ in range(40):
        smoother.along_columns(x, b)
        smoother.along_rows(x, b)
    assert_allclose(x, exact, atol=1e-9)
