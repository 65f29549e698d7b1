"""From rough guesses to the surface that the user means."""

import numpy as np
import pytest
from scipy.special import k0, k1

from tests.cases import (
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    near,
    plane,
    ring,
    solve,
    sphere,
    vector,
)

ROUND = {"fd": (24, 32), "chebyshev": (28, 8)}


@both_backends
@pytest.mark.parametrize("degrees", [10, 160])
def test_a_dome_will_do_for_any_contact_angle(backend, degrees):
    row = solve(disk(plane([0, 0, 0], [0, 0, 1], degrees), dome(), volume=1), backend, ROUND)
    cos = np.cos(np.radians(degrees))
    pressure = 2 * (np.pi * (2 - 3 * cos + cos**3) / 3) ** (1 / 3)
    assert row["pressure"] == near(pressure, backend, 1e-2, 1e-7)


@both_backends
def test_a_small_dome_will_do_for_a_drop_that_all_but_swallows_its_sphere(backend):
    row = solve(disk(sphere([0, 0, 0], 1, 30), dome(0.8, 0.8, 0.6), volume=10), backend, ROUND)
    radius = 2 / row["pressure"]
    gap = np.sqrt(1 + radius**2 - 2 * radius * np.cos(np.pi / 6))
    lens = (1 + radius - gap) ** 2 * (gap**2 + 2 * gap * (1 + radius) - 3 * (radius - 1) ** 2)
    volume = 4 * np.pi * radius**3 / 3 - np.pi * lens / (12 * gap)
    assert volume == near(10, backend, 3e-2, 1e-6)


@both_backends
@pytest.mark.parametrize("rise", [-0.2, 0, 0.2])
@pytest.mark.parametrize("degrees", [85, 95])
def test_the_bath_round_a_fibre_lies_below_whichever_way_the_start_leans(backend, rise, degrees):
    start = ["(4 - 3*u)*cos(v)", "(4 - 3*u)*sin(v)", f"({rise})*u^2"]
    case = annulus(ring(0, 4), cylinder("fibre", degrees), start, pressure=0, gravity=[0, 0, -1])
    row = solve(case, backend, ROUND)
    height = np.cos(np.radians(degrees)) * k0(1) / k1(1)  # for small slopes and a wide bath
    assert row["z_max"] + row["z_min"] == pytest.approx(height, rel=2e-2)


@both_backends
def test_a_heavy_liquid_far_up_its_tube(backend):
    """The wall carries 2π cos θ of the weight, and the pressure on the section the rest."""
    case = disk(cylinder("tube", 20), dome(1, 0), volume=3, gravity=[0, 0, -100])
    row = solve(case, backend, {"fd": (48, 32), "chebyshev": (30, 8)})
    assert row["pressure"] == near(300 / np.pi - 2 * np.cos(np.pi / 9), backend, 1e-2, 1e-5)
    assert row["index"] == 0


@both_backends
@pytest.mark.parametrize(("kind", "sense"), [("fibre", 1), ("tube", -1)])
def test_a_small_drop_on_the_side_of_a_cylinder_is_nearly_a_hemisphere(backend, kind, sense):
    start = [f"sqrt(400 - (u*cos(v))^2) + ({sense})*(1 - u^2)", "u*cos(v)", "u*sin(v)"]
    case = disk(cylinder(kind, 90, 20), start, volume=2 * np.pi / 3)
    row = solve(case, backend, {"fd": (16, 48), "chebyshev": (14, 16)})
    assert row["pressure"] == pytest.approx(2, rel=2e-2)
    assert sense * (vector(row, "centroid")[0] - 20) == pytest.approx(3 / 8, rel=5e-2)
    assert (row["index"], row["neutral"], row["through_wall"]) == (0, 2, 0)


TILTED = {"wire": ["0.2 + 0.53*cos(t)", "0.6*sin(t)", "1.2 + 0.29*cos(t)"]}
UNUSUAL = {
    "saddle": disk({"wire": ["cos(t)", "sin(t)", "0.6*cos(2*t)"]}, volume=2),
    "tilted rings": annulus(ring(), TILTED, volume=2.5),
    "gravity across a bridge": annulus(ring(), ring(2), volume=6, gravity=[0.8, 0, 0]),
    "fibre in a tube": annulus(
        cylinder("tube", 60, 3),
        cylinder("fibre", 30),
        ["(3 - 2*u)*cos(v)", "(3 - 2*u)*sin(v)", 1],
        volume=25,
        gravity=[0, 0, -1],
    ),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_differences_converge_to_the_spectral_answer_at_second_order(name):
    exact = solve(UNUSUAL[name], "chebyshev", (18, 28))
    coarse, fine = (solve(UNUSUAL[name], "fd", (n, 2 * n)) for n in (26, 52))
    for column in ("pressure", "energy"):
        ratio = (coarse[column] - exact[column]) / (fine[column] - exact[column])
        assert np.log2(ratio) == pytest.approx(2, abs=0.25), column
    assert fine["mu_1"] == pytest.approx(exact["mu_1"], rel=1e-2)
