"""The Jacobian against differences of the residual, and the residual against the energy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmcfd import Case
from cmcfd.discretisation.choose import make_grid
from cmcfd.equations import measures
from cmcfd.equations.linear import Linear
from cmcfd.equations.problem import Body, Setting, Sheet
from cmcfd.equations.system import State, System
from cmcfd.linalg.dense import DenseMatrix
from cmcfd.start.first_grid import guess_for
from cmcfd.start.first_guess import liquid_side
from cmcfd.start.first_solution import first_balance
from tests.cases import (
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    gridded,
    plane,
    ring,
    rivulet,
    sphere,
    square_tube,
)

DOWN = {"gravity": [0, 0, -0.7], "surface_tension": 1.3}
FIELD = {"gravity": [0.1, -0.2, -0.5], "load": "0.3*sin(x + 2*z) + 0.2*y^2"}
FLOOR, SADDLE = plane([0, 0, 0], [0, 0, 1], 65), {"wire": ["cos(t)", "sin(t)", "0.2*cos(2*t)"]}
NECK = ["(1.3 - 0.3*u)*cos(v)", "(1.3 - 0.3*u)*sin(v)", "u"]
CASES = {
    "wire": disk(SADDLE, volume=0.8, **FIELD),
    "wire at fixed pressure": disk(SADDLE, pressure=0.6, **FIELD),
    "plane": annulus(FLOOR, ring(1), volume=3, **FIELD),
    "sphere": annulus(sphere([0.1, 0, -1], 1, 70), ring(0.5, 0.7), volume=0.9, **FIELD),
    "tube": disk(cylinder("tube", 60), dome(1, 0), volume=0.3, **FIELD),
    "fibre": annulus(ring(0, 1.3), cylinder("fibre", 50), NECK, volume=1, **DOWN),
    "plates": rivulet(0.5, 90, volume=0.3, **FIELD),
    "wedges": square_tube(75, volume=0.5, **DOWN),
}
every_case = pytest.mark.parametrize("name", CASES)


def started(name, backend, size):
    """The system, and its first guess."""
    case = Case(gridded(CASES[name], backend, size))
    grid = make_grid(case.problem.topology, case.grid)
    system = System(case.problem, grid, grid.size)
    x = guess_for(system)
    return replace(system, side=liquid_side(system.at({})[1], x, None)), x


def smooth_field(balance):
    x, y, z = balance.state.x.T
    phi = np.cos(x + 0.4) + np.sin(y + z) / 2 + x * y
    if balance.place.wires:  # fade out toward the wires
        grid = balance.system.grid
        u, v = grid.coordinates()
        fades = {"rim": 1 - u**2, "bottom": u, "top": 1 - u, "west": 1 + u, "east": 1 - u}
        phi *= np.prod([fades[name] for name in balance.place.wires], axis=0)
    return phi


def slope(function, linear, phi, step=1e-5):
    """The derivative of a function of the balance, as the nodes move by phi d along the walls."""
    system, state = linear.balance.system, linear.balance.state

    def at(distance):
        x = state.x + distance * phi[:, None] * linear.d
        return function(system.balance(system.snapped(replace(state, x=x))))

    return (at(step) - at(-step)) / (2 * step)


def product(matrix, phi):
    if not isinstance(matrix, DenseMatrix):
        unknowns = matrix.matrix.unknowns  # the nodes of a pole have equal shares of its equation
        counts = unknowns.reduce(np.ones_like(phi))
        return unknowns.expand(matrix.matrix @ phi / counts)
    out = np.zeros_like(phi)
    out[matrix.free] = matrix.entries @ phi[matrix.free]
    return out


def jacobian_error(name, backend, size):
    system, x = started(name, backend, size)
    linear = Linear.about(first_balance(system, x))
    phi = smooth_field(linear.balance)
    exact = slope(
        lambda it: it.residual(it.place.along_walls(it.state.x, linear.d.copy())), linear, phi
    )
    return np.abs(product(linear.matrix, phi) - exact).sum() / np.abs(exact).sum()


@every_case
def test_the_spectral_jacobian_is_the_derivative_of_the_residual(name):
    assert jacobian_error(name, "chebyshev", (14, 16)) < 1e-6


@every_case
def test_the_stencil_is_the_derivative_of_the_residual_to_second_order(name):
    """Made symmetric, it is not exact where the pressure varies or a wall curves."""
    coarse, fine = (jacobian_error(name, "fd", (n, 2 * n)) for n in (12, 24))
    assert fine < max(coarse / 3, 1e-7) and fine < 1e-3


@pytest.mark.parametrize("name", ["plane", "plates", "wedges"])
def test_without_loads_the_residual_is_the_gradient_of_the_discrete_energy(monkeypatch, name):
    monkeypatch.setitem(CASES, name, CASES[name] | {"liquid": {"pressure": 0.7}})
    system, x = started(name, "fd", (7, 9))
    random = np.random.default_rng(0)
    state = system.snapped(State(x + 0.01 * random.normal(size=x.shape), 0.7, {}))
    linear = Linear.about(system.balance(state))
    phi, residual = linear.balance.unpinned(random.normal(size=len(x))), linear.balance.residual
    energy = slope(measures.energy, linear, phi, 1e-6)
    assert energy == pytest.approx(residual(linear.d) @ phi, rel=1e-7)
    exact = slope(lambda it: it.residual(linear.d), linear, phi, 1e-6)
    assert_allclose(product(linear.matrix, phi), exact, atol=1e-6)


@every_case
@both_backends
def test_away_from_a_solution_the_residual_tends_to_the_gradient_of_the_energy(name, backend):
    system, x = started(name, backend, (60, 120) if backend == "fd" else (20, 24))
    linear = Linear.about(system.balance(State(x, 0.6, {})))
    balance, phi = linear.balance, smooth_field(linear.balance)
    work = 0.6 * (system.problem.fixed == "volume")
    energy = slope(lambda it: measures.energy(it) - work * it.volume, linear, phi)
    terms = balance.tension * balance.residual(linear.d) * phi
    tolerance = 1e-3 if backend == "fd" else 1e-6
    assert energy == pytest.approx(terms.sum(), abs=tolerance * np.abs(terms).sum())
    volume = slope(lambda it: it.volume, linear, phi)
    assert volume == pytest.approx(linear.volume_gradient @ phi, rel=tolerance)


def test_the_jump_across_a_sheet_is_the_difference_of_its_bodies_pressures():
    water, oil = (Body(1, np.array([0, 0, -weight]), None) for weight in (10.0, 8.0))
    between, free = Sheet(1, inside=0, outside=1), Sheet(1, inside=1)
    setting, x = Setting({}, (water, oil), (between, free)), np.array([[0, 0, 2.0]])
    assert setting.jump(between, x, [5, 3]) == [(5 - 20) - (3 - 16)]
    assert setting.jump(free, x, [5, 3]) == [3 - 16]
