"""What must not change an answer, and what the forces must satisfy."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.cases import (
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    eigenvalues,
    moved,
    near,
    plane,
    ring,
    rivulet,
    solve,
    sphere,
    vector,
)

SIZE = {"fd": (12, 24), "chebyshev": (12, 16)}
FINE = {"fd": (24, 48), "chebyshev": (16, 20)}
GRAVITY = [0.1, -0.15, -0.5]
SADDLE = ["cos(t)", "0.9*sin(t)", "0.15*cos(2*t)"]
CASES = {
    "wire": disk({"wire": SADDLE}, volume=1, gravity=GRAVITY),
    "plane": annulus(plane([0, 0, 0], [0, 0, 1], 70), ring(1), volume=3, gravity=GRAVITY),
    "sphere": annulus(sphere([0.1, 0, -1], 1, 70), ring(0.5, 0.7), volume=0.9, gravity=GRAVITY),
    "free drop": disk(plane([0, 0, 0], [0, 0, 1], 70), dome(), volume=1.5, gravity=[0, 0, -1]),
    "tube": disk(cylinder("tube", 65), dome(1, 0, 1), volume=3, gravity=GRAVITY),
    "rivulet": rivulet(0.5, volume=0.3, gravity=[0.2, 0, -0.5]),
}
every_case = pytest.mark.parametrize("name", CASES)


def few(count):
    """Each example is a whole solve, so failures are not shrunk."""
    return settings(max_examples=count, derandomize=True, deadline=None, phases=[Phase.generate])


def vectors(low, high):
    return st.tuples(*[st.floats(low, high)] * 3).map(np.array)


@cache
def original(name, backend):
    return solve(CASES[name], backend, SIZE)


def assert_same_but_moved(name, backend, rotation, shift, scale):
    case, before = moved(CASES[name], rotation, shift, scale), original(name, backend)
    if name == "tube":
        case["surface"]["outward"] = rotation[:, 2].tolist()
    after = solve(case, backend, SIZE)
    same = {"rel": 1e-6, "abs": 1e-6}
    head = rotation @ CASES[name]["liquid"]["gravity"] @ shift / scale
    assert after["pressure"] * scale + head == pytest.approx(before["pressure"], abs=1e-6)
    assert after["area"] / scale**2 == pytest.approx(before["area"], **same)
    assert eigenvalues(after) * scale**2 == pytest.approx(eigenvalues(before), **same)
    assert (after["index"], after["neutral"]) == (before["index"], before["neutral"])
    centroid = (vector(after, "centroid") - shift) @ rotation / scale
    assert centroid == pytest.approx(vector(before, "centroid"), **same)
    for support in case["boundary"]:
        force = vector(after, f"force_{support}") @ rotation / scale
        assert force == pytest.approx(vector(before, f"force_{support}"), **same)


@every_case
@both_backends
@few(2)
@given(turn=vectors(0.3, 3), shift=vectors(1, 5))
def test_rigid_motions_and_a_thousandfold_size(name, backend, turn, shift):
    assert_same_but_moved(name, backend, Rotation.from_rotvec(turn).as_matrix(), 1e3 * shift, 1e3)


@every_case
@both_backends
def test_a_small_surface_far_from_the_origin(name, backend):
    assert_same_but_moved(name, backend, np.eye(3), np.array([10, -20, 5]), 1e-3)


@both_backends
@pytest.mark.parametrize("t", ["-t", "t + pi/2", "pi - t"])
def test_the_direction_and_the_first_point_of_a_wire(backend, t):
    def wire(*formulas):
        return {"wire": [it.replace("t)", f"({t}))") for it in formulas]}

    def numbers(row):
        return [row["pressure"], row["energy"], *vector(row, "centroid"), *eigenvalues(row)]

    after = solve(CASES["wire"] | {"boundary": {"rim": wire(*SADDLE)}}, backend, SIZE)
    assert numbers(after) == pytest.approx(numbers(original("wire", backend)), abs=1e-7)
    top = ("0.1 + 0.8*cos(t)", "0.8*sin(t)", "1 + 0.1*sin(t)")
    before, after = (
        solve(annulus(ring(), it, volume=2.5), backend, SIZE) for it in ({"wire": top}, wire(*top))
    )
    assert numbers(after) == pytest.approx(numbers(before), abs=1e-6)


@pytest.mark.parametrize("name", ["plane", "sphere", "tube", "rivulet"])
@both_backends
@few(2)
@given(gravity=vectors(0.05, 0.25), tension=st.floats(0.8, 2))
def test_the_forces_balance_the_weight(name, backend, gravity, tension):
    gravity = gravity * [1, -0.3, -2]
    liquid = {"gravity": gravity.tolist(), "density": 1.5, "surface_tension": tension}
    case = CASES[name] | {"liquid": CASES[name]["liquid"] | liquid}
    row = solve(case, backend, FINE)
    total = sum(vector(row, f"force_{support}") for support in case["boundary"])
    weight = 1.5 * gravity * row["volume"]
    assert total == near(weight, backend, 2e-3, 1e-5, floor=2 * np.pi * tension)


def sliding_ring(z):
    return {"wire": ["0.7*cos(t) + 0.6*s", "0.7*sin(t)", f"{z} + 0.8*s"]}


FLOOR, BALL = plane([0, 0, 0], [0, 0, 1], 60), sphere([0, 0, -1], 1, 50)
SHIFTED = {
    "wire over a plane": ("top", FLOOR, sliding_ring(0.7)),
    "wire over a sphere": ("top", BALL, sliding_ring(0.5)),
    "plane": ("bottom", plane(["0.6*s", 0, "0.8*s"], [0.1, 0, 1], 70), ring(0.7, 0.7)),
    "sphere": ("bottom", sphere(["0.6*s", 0, "0.8*s - 1"], 1, 50), ring(0.5, 0.7)),
}


@both_backends
@pytest.mark.parametrize(
    ("name", "held"), list(zip(SHIFTED, [{"pressure": 1.2}, *[{"volume": 1}] * 3], strict=True))
)
def test_a_force_is_minus_the_slope_of_the_energy(name, backend, held):
    support, bottom, top = SHIFTED[name]
    case = annulus(bottom, top, gravity=GRAVITY, surface_tension=1.2, **held)
    behind, ahead = (solve(case | {"parameters": {"s": s}}, backend, FINE) for s in (-5e-4, 5e-4))
    force = sum(vector(row, f"force_{support}") for row in (behind, ahead)) / 2 @ [0.6, 0, 0.8]
    slope = (ahead["energy"] - behind["energy"]) / 1e-3
    assert force == near(-slope, backend, 5e-3, 1e-5, floor=2 * np.pi)
