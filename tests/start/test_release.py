"""Parameters that settle under a force, and parameters fitted to a column."""

import numpy as np
import pytest

import cmcfd
from tests.cases import along, annulus, both_backends, disk, gridded, near, ring, run, solve

SMALL = {"fd": (12, 24), "chebyshev": (12, 8)}
PULLED = annulus(ring(), ring("h"), volume="pi") | {
    "parameters": {"h": 1.2, "F": "pi"},
    "free": {"h": "F"},
}
# By shooting: the height of a drop of volume 1 on the unit circle, at a Bond number of 1.
HEIGHT = 0.5557522810837
WEIGHED = disk(ring(), volume=1, gravity=[0, 0, "-Bo"]) | {
    "parameters": {"Bo": 0.3},
    "fit": {"Bo": {"z_max": HEIGHT}},
}


@both_backends
def test_a_force_of_pi_holds_the_unit_cylinder(backend):
    row = solve(PULLED, backend, SMALL)
    assert row["h"] == near(1, backend, 2e-2, 1e-8)
    assert 0.5 * abs(row["h"] - 1) <= row["error_h"] < 2 * abs(row["h"] - 1) + 1e-8
    assert row["energy"] == near(2 * np.pi - np.pi * 1, backend, 2e-2, 1e-8)
    assert row["index"] == 0


@pytest.mark.long
def test_stability_is_lost_where_the_force_is_greatest():
    case = along(PULLED, "F", 4.49, 6, 4.49, stop="unstable", eigenvalues=1)
    case["parameters"]["h"] = 2
    (fold,) = run(case, "chebyshev", SMALL).events
    assert fold["kind"] == "fold"
    heights = fold["h"] + np.array([-1e-3, 0, 1e-3])
    clamped = [annulus(ring(), ring(h), volume="pi") for h in heights]
    rows = [solve(it, "chebyshev", SMALL) for it in clamped]
    assert not any(row["index"] for row in rows)  # only the new freedom is unstable beyond
    before, most, after = (-row["force_top_z"] for row in rows)
    assert most == pytest.approx(fold["F"], rel=1e-7)
    assert abs(after - before) < 0.1 * (most - before)


def test_height_offset_and_tilt_settle_together():
    """The catenoid r = cosh z pulls with a force of 2π, and nothing favours a side."""
    radius = np.cosh(0.3)
    top = {
        "wire": [f"a + {radius}*cos(t)*cos(b)", f"{radius}*sin(t)", f"h + {radius}*cos(t)*sin(b)"]
    }
    volume = np.pi * (0.3 + np.sinh(0.6) / 2)
    case = annulus(ring(0, radius), top, volume=volume) | {
        "parameters": {"h": 0.598, "a": 0.004, "b": 0.003},
        "free": {"h": "2*pi", "a": 0, "b": 0},
    }
    row = solve(case, "chebyshev", (8, 8))
    assert [row["h"], row["a"], row["b"], row["pressure"]] == pytest.approx(
        [0.6, 0, 0, 0], abs=1e-5
    )
    assert row["index"] == 1  # the area across a gap g is g - g³/24, so a tilt reduces it


@both_backends
def test_a_fit_recovers_the_bond_number(backend):
    row = solve(WEIGHED, backend, SMALL)
    assert row["z_max"] == pytest.approx(HEIGHT, rel=1e-9)
    assert row["Bo"] == near(1, backend, 0.5, 1e-5)
    assert 0.5 * abs(row["Bo"] - 1) <= row["error_Bo"] < 3 * abs(row["Bo"] - 1) + 1e-5


def test_a_fit_out_of_reach_says_how_near_it_came():
    """A cap on the unit circle has a pressure of 2 at the most, at the volume 2π/3."""
    case = disk(ring(), volume="V") | {"parameters": {"V": 1.5}, "fit": {"V": {"pressure": 2.1}}}
    with pytest.raises(cmcfd.ComputationError, match=r"nearest, to about pressure = (2|1\.99)"):
        run(case, "chebyshev", (12, 8))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": {"k": 1}}, "no such parameter"),
        ({"free": {"F": 1}}, "nothing in .boundary. or .liquid. depends on it"),
        ({"fit": {"h": {"z_max": 1}}}, "free too"),
        ({"free": {}, "fit": {"h": {"zmax": 1}}}, "Did you mean 'z_max'"),
        ({"free": {}, "fit": {"h": 1}}, "one column and its value"),
        ({"liquid": {"volume": "pi*h"}}, "two meanings"),
        ({"continuation": {"parameter": "h", "range": [1, 2]}}, "cannot be set as well"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(gridded(PULLED | change, "fd", SMALL))
