"""A Python function as the solid of a wall."""

import logging
import math
from itertools import product

import numpy as np
import pytest

import cmcfd
from cmcfd.geometry.duals import Dual


def bowl(solid, size=1.0, **more):
    wall = {"kind": "formula", "solid": solid}
    boundary = {"bowl": {"wall": wall, "angle": 70}}
    return {"boundary": boundary, "liquid": {"volume": 0.5 * size**3}, **more}


def wall_of(solid, size=1.0):
    return cmcfd.Case(bowl(solid, size)).problem.setting({}).supports["bowl"].wall


@pytest.mark.parametrize("size", [1e-5, 1, 30])
@pytest.mark.parametrize("exact", [True, False])
def test_normals_and_curvature_are_those_of_the_sphere(size, exact, caplog):
    caplog.set_level(logging.INFO, "cmcfd")
    root = np.sqrt if exact else math.sqrt
    wall = wall_of(lambda x, y, z: root(x * x + y * y + z * z) - size, size)
    assert ("by differences" in caplog.text) != exact
    ways = np.random.default_rng(0).normal(size=(9, 3))
    ways /= np.linalg.norm(ways, axis=1)[:, None]
    assert wall.normal(size * ways) == pytest.approx(ways, abs=1e-11)
    assert wall.bending(size * ways) * size == pytest.approx(2, abs=1e-7)


@pytest.mark.parametrize("backend", ["fd", "chebyshev"])
def test_a_function_gives_the_drop_that_its_text_does(backend):
    more = {"parameters": {"a": 0.3}, "grid": {"backend": backend, "tolerance": 0.01}}
    solids = [
        "z < a*(x^2 + y^2)",
        lambda x, y, z, a: a * (x**2 + y**2) > z,
        lambda x, y, z, a: np.expm1(z - a * (x**2 + y**2)),  # by differences
    ]
    text, *others = (cmcfd.run(bowl(solid, **more)).points[0] for solid in solids)
    for row, name in product(others, ("energy", "mu_1")):  # each has its own grid
        assert abs(row[name] - text[name]) <= row[f"error_{name}"] + text[f"error_{name}"]


@pytest.mark.parametrize(
    "solid", [lambda x, z: z < math.cos(x), lambda x, z: (z < 0) & (x < 1), lambda: 1.0]
)
def test_a_function_with_no_level_is_refused(solid):
    with pytest.raises(cmcfd.InputError, match="wall.solid: .* negative in the solid"):
        wall_of(solid)


def test_dual_numbers_refuse_a_function_whose_derivative_they_lack():
    with pytest.raises(TypeError, match="expm1"):
        np.expm1(Dual(1.0, 1.0))
