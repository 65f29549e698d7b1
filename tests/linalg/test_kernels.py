"""The compiled kernels against their NumPy twins, and both against explicit matrices."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.differences import triangles
from cmcfd.discretisation.grid import Linearisation
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.zoom import zoom
from cmcfd.linalg import compiled
from cmcfd.linalg.assembled import Assembled
from cmcfd.linalg.cycle import GeometricCycle
from cmcfd.linalg.unknowns import NO_NODES, Unknowns
from tests.linalg.operators import (
    basis,
    every_layout,
    fields,
    laplacian,
    lattice_of,
    nodal_matrix,
    shifted,
)

SHAPES = [(9, 9), (10, 10), (9, 10), (10, 9), (5, 25), (26, 4)]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)


def definite(lattice):
    return shifted(laplacian(lattice), np.full(lattice.nodes, 0.05))


def algebra(lattice):
    """The outcome of every kernel that works on a stencil."""
    stencil, block = definite(lattice), lattice.repeated(fields(lattice, 4))
    mass = np.linspace(1, 2, lattice.size)
    return {
        "product": stencil @ fields(lattice, 1)[0],
        "shifted product": stencil.apply(block[0], -0.3, mass),
        "forms": stencil.forms(mass, block, 1),
        "solve": stencil.assembled().factorised().solve(fields(lattice, 11)),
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


def patch_geometry(backend, n):
    layout = five_patches()
    grid = make_grid(None, GridOptions(backend=backend, size=(n,), solver="lu"), layout)
    random = np.random.default_rng(3)
    x = grid.coons(layout.vertices, {})
    x[:, 2] = np.cos(x[:, 0] + 2 * x[:, 1] ** 2) / 3
    d, (pressure, diagonal, v) = random.normal(size=x.shape), random.normal(size=(3, grid.nodes))
    wetting = {name: random.normal(size=(len(it.nodes), 3)) for name, it in grid.edges.items()}
    matrix = grid.linearise(
        Linearisation(x, d, pressure, wetting, diagonal, np.ones(grid.nodes), NO_NODES)
    )
    found = {"normals": grid.normals(x), "product": matrix.matrix @ v}
    return {**vars(grid.measure(x)), **found, "roughness": grid.roughness(x, grid.measure(x))}


def five_patches():
    """A square within a square."""
    outer = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0.0]])
    quads = np.array([[4, 5, 6, 7], *([k, (k + 1) % 4, 4 + (k + 1) % 4, 4 + k] for k in range(4))])
    loop, s = np.repeat([0, -1], 4), np.arange(8) % 4 / 4
    return Layout(
        np.r_[outer, outer / 2], quads, loop, s, np.zeros(0, int), ((("rim", 1),),), False
    )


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


@pytest.mark.parametrize(
    ("backend", "n"),
    [("fd", 2), ("fd", 9), ("fd", 65), ("fd", 70), ("chebyshev", 2), ("chebyshev", 5)],
)
def test_patch_kernels(kernels, monkeypatch, backend, n):
    assert_twins_and_threads_agree(lambda: patch_geometry(backend, n), monkeypatch)


def test_the_top_of_a_slanting_hill_is_found_within_its_window(either_twin):
    def sample(a, b):
        u, v = a[:, :, None] - 0.31, b[:, None] - 0.52
        return 1 - u**2 - 2 * v**2 - u * v - u**4

    centres, bounds = np.array([[0.3, 0.3], [0.5, 0.5]]), np.array([0, 0, 1, 1.0]).reshape(2, 2, 1)
    tops, places = zoom(sample, centres, np.array([[0.1, 0.1], [0.1, 0.01]]), bounds)
    assert_allclose(places, [[0.31, 0.315], [0.52, 0.51]], atol=1e-5)
    assert_allclose(tops, [1, 1 - 1.75e-4 - 0.005**4], atol=1e-11)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_threaded_kernels_serve_several_callers_and_survive_a_fork(kernels, monkeypatch):
    monkeypatch.setattr(compiled, "THREADED_NODES", 0)
    monkeypatch.setenv("CMCFD_THREADS", "3")
    stencil = definite(lattice_of("free square", 60, 60))

    def is_right(k):
        return np.allclose(stencil @ np.full(3600, float(k)), 0.05 * k)

    with ThreadPoolExecutor(3) as callers:
        assert all(callers.map(is_right, range(300)))
    if not (child := os.fork()):
        os._exit(not all(map(is_right, range(20))))
    assert os.waitpid(child, 0)[1] == 0


def test_a_kernel_refuses_an_array_that_it_would_misread(kernels):
    stencil = definite(lattice_of("free square", 5, 5))
    for x in (np.ones(50)[::2], np.ones(25, np.float32)):
        with pytest.raises(TypeError, match="contiguous arrays of doubles"):
            stencil.apply(np.ones(25), 1.0, x)
        assert_allclose(stencil @ x, 0.05)


@every_layout
def test_a_stencil_is_its_matrix(either_twin, layout):
    lattice = lattice_of(layout, 6, 7)
    stencil, spread, (x,) = definite(lattice), basis(lattice), fields(lattice, 1)
    matrix = nodal_matrix(stencil)
    assert_allclose(spread.T @ (stencil @ x), spread.T @ matrix @ x, atol=1e-12)
    assert_allclose(stencil.assembled().sparse().toarray(), spread.T @ matrix @ spread, atol=1e-12)


@every_layout
@pytest.mark.parametrize("shape", [(9, 9), (10, 10), (8, 8), (7, 11), (5, 25)], ids=str)
def test_the_coarse_operator_is_the_galerkin_product(kernels, layout, shape):
    fine = lattice_of(layout, *shape)
    stencil, (f,) = definite(fine), fields(fine, 1)
    cycle = GeometricCycle(stencil)
    spread = basis(cycle.lattice)
    tables = np.array([cycle.prolong(unknown) for unknown in spread.T.copy()])
    lift = fine.picked(tables).T
    assert lift.shape[1] < 0.7 * basis(fine).shape[1]
    assert_allclose(fine.repeated(fine.unknowns.expand(lift.T.copy())), tables, atol=1e-7)
    if layout.startswith("free"):
        assert_allclose(cycle.prolong(np.ones(cycle.lattice.nodes)), 1, atol=1e-6)
    assert_allclose(spread.T @ cycle.restrict(fine.shared(f)), lift.T @ f, atol=1e-5)
    lift = np.round(4 * lift) / 4
    product = lift.T @ nodal_matrix(stencil) @ lift
    assert_allclose(cycle.coarsest.sparse().toarray(), product, atol=1e-12)


@every_layout
@pytest.mark.parametrize("shape", [(10, 11), (11, 10), (26, 4)], ids=str)
@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_cycles_converge_to_the_solution(kernels, monkeypatch, layout, shape, threads, unit):
    monkeypatch.setattr(compiled, "THREADED_NODES", 0)
    monkeypatch.setenv("CMCFD_THREADS", threads)
    lattice = lattice_of(layout, *(shape if layout != "quilt" else [shape[0]] * 2))
    stencil, exact = definite(lattice), unit * lattice.repeated(fields(lattice, 1)[0])
    cycle, (x, step) = GeometricCycle(stencil), np.zeros((2, lattice.size))
    for _ in range(10):
        cycle(stencil.apply(exact - x), step, cycle.coarsest.factorised().solve)
        x += step
    assert_allclose(x, exact, atol=1e-8 * unit)


@pytest.mark.parametrize("seed", range(8))
def test_sparse_factors_solve_and_give_the_inertia(either_twin, seed):
    random, size = np.random.default_rng(seed), 60
    cliques = [random.choice(size, random.integers(1, 9), replace=False) for _ in range(25)]
    rows, columns = np.hstack([np.reshape(np.meshgrid(it, it), (2, -1)) for it in cliques])
    values, diagonal = np.sin(seed + 1.0 * rows * columns), 30 * random.choice([-1.0, 1.0], size)
    free, matrix = random.random(size) < 0.9, np.diag(diagonal)
    np.add.at(matrix, (rows, columns), values)
    factors = Assembled.of(
        Unknowns.of(size, np.flatnonzero(~free)), rows, columns, values
    ).factorised(diagonal)
    f, matrix = random.normal(size=(seed + 1, size)), matrix[free][:, free]
    assert_allclose(factors.solve(f)[:, free] @ matrix, f[:, free], atol=1e-12)
    assert not factors.solve(f)[:, ~free].any()
    assert (factors.pivots < 0).sum() == (np.linalg.eigvalsh(matrix) < 0).sum()
