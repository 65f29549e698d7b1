"""Several bodies, several sheets of one body, and drops that touch nothing."""

import math

import numpy as np
import pytest

import cmcfd
from tests.cases import both_backends, cylinder, plane
from validation.axisymmetric import lobed_spin

FLOOR = {"floor": plane([0, 0, 0], [0, 0, 1], 60)}


def run(**tables):
    return cmcfd.run(cmcfd.Case({"output": {"surfaces": "none"}} | tables))


def circle(x, z, radius=1):
    return {"wire": [f"{x} + {radius}*cos(t)", f"{radius}*sin(t)", z]}


def cap_radius(volume, degrees):
    """Of the sphere."""
    cosine = math.cos(math.radians(degrees))
    return (3 * volume / (math.pi * (1 - cosine) ** 2 * (2 + cosine))) ** (1 / 3)


def free_drop(grid):
    return run(liquid={"volume": 4 * math.pi / 3}, grid=grid).points[0], {"pressure": 2}


def plug(grid):
    body = {"plug": {"volume": 9, "near": [0, 0, 0]}}
    (row,) = run(boundary={"tube": cylinder("tube", 40)}, body=body, grid=grid).points
    area = 4 * math.pi / (1 + math.sin(math.radians(40)))
    return row, {"area": area, "pressure": -2 * math.cos(math.radians(40))}


def two_rings(grid):
    """Two caps of height 1/2."""
    boundary, surface = {"a": circle(0, 0), "b": circle(3, 0)}, {"sheets": [["a"], ["b"]]}
    liquid = {"volume": math.pi * 3.25 / 6}
    return run(boundary=boundary, surface=surface, liquid=liquid, grid=grid).points[0], {
        "pressure": 1.6
    }


def joints(grid):
    """Two cylinders under a chip that may rise and tilt."""
    each, turn = {"x": [-1.5, 1.5]}, {"axis": [0, 1, 0], "angle": "tilt"}
    low = {"each": each, "wire": ["x + cos(t)", "sin(t)", 0]}
    result = run(
        parameters={"h": 0.98, "tilt": 0.3},
        boundary={"low": low, "high": low | {"turn": turn, "shift": [0, 0, "h"]}},
        body={"joint": {"each": each, "volume": math.pi}},
        free={"h": 2 * math.pi, "tilt": 0},
        grid=grid,
    )
    assert abs(result.points["tilt"][0]) < 1e-2
    return result.points[0], {"h": 1, "pressure_joint_2": 1}


SHAPES = [(free_drop, 3), (plug, 1), (two_rings, 0), (joints, 0)]


@pytest.mark.parametrize(("shape", "neutral"), SHAPES)
def test_polynomials_meet_the_closed_forms(shape, neutral):
    row, true = shape({"tolerance": 1e-7})
    assert {name: row[name] for name in true} == pytest.approx(true, rel=1e-7)
    assert (row["index"], row["neutral"], row["unbalanced"]) == (0, neutral, 0)


@pytest.mark.parametrize(("shape", "neutral"), SHAPES)
def test_differences_have_order_two(shape, neutral, no_error_bars):
    (coarse, true), (fine, _) = (shape({"size": size}) for size in (4, 8))
    name = next(iter(true))
    order = math.log2((coarse[name] - true[name]) / (fine[name] - true[name]))
    assert order == pytest.approx(2, abs=0.2)
    assert (fine["index"], fine["neutral"]) == (0, neutral)


def test_a_free_drop_has_the_modes_of_a_sphere():
    (row,) = run(liquid={"volume": 4 * math.pi / 3}, continuation={"eigenvalues": 6}).points
    assert [row[f"mu_{k}"] for k in range(1, 7)] == pytest.approx([4] * 5 + [10], rel=1e-4)


def test_a_spinning_drop_grows_two_lobes_where_shooting_says():
    result = run(
        parameters={"spin": 2.3},
        liquid={"volume": 4 * math.pi / 3, "load": "spin*(x^2 + y^2)/2"},
        continuation={"parameter": "spin", "range": [2.3, 2.6]},
    )
    (event,) = result.events
    assert event["multiplicity"] == 2
    assert (event["spin"], event["pressure"]) == pytest.approx(
        lobed_spin(4 * math.pi / 3), rel=1e-4
    )


def test_two_caps_that_share_their_liquid_part_into_one_sphere():
    result = run(
        boundary={"a": circle(0, 0), "b": circle(3, 0)},
        surface={"sheets": [["a"], ["b"]]},
        liquid={"volume": 3.5},
        continuation={"parameter": "volume", "range": [3.5, 5], "switch": 1},
    )
    assert result.events["volume"] == pytest.approx([4 * math.pi / 3], rel=1e-5)
    last = result.branches[1].points[-1]
    assert last["pressure"] == pytest.approx(2 / (15 / (4 * math.pi)) ** (1 / 3), rel=1e-5)


def test_an_inequality_starts_a_closed_drop_or_a_plug():
    (drop,) = run(
        liquid={"volume": 4 * math.pi / 3}, surface={"start": "x^2 + y^2/2 + z^2 < 0.8"}
    ).points
    tube = {"tube": cylinder("tube", 60)}
    (row,) = run(boundary=tube, liquid={"volume": 6}, surface={"start": "abs(z) < 1"}).points
    assert (drop["pressure"], row["pressure"], row["neutral"]) == pytest.approx(
        (2, -1, 1), rel=1e-4
    )


def test_a_column_between_two_fibres_has_two_arcs():
    fibre = {"kind": "fibre", "axis": [1, 0, 0], "radius": 1}
    walls = {
        k: {"wall": fibre | {"point": [0, y, 0]}, "angle": 20} for k, y in (("a", 1.5), ("b", -1.5))
    }
    surface = {"period": [[1, 0, 0]], "near": [0, 0, 0]}
    (row,) = run(boundary=walls, surface=surface, liquid={"volume": 2}).points
    assert row["pressure"] == pytest.approx(-0.1744475, abs=1e-6)


def test_a_ring_in_a_bath_is_wetted_round_its_underside():
    """At 90° and with its middle at the level, it leaves the bath flat."""
    ring = {"wall": {"kind": "formula", "solid": "(hypot(x, y) - 1)^2 + z^2 < 0.09"}}
    boundary = {"dish": cylinder("tube", 90, 3), "ring": ring}
    (row,) = run(boundary=boundary, liquid={"pressure": 0, "gravity": [0, 0, -1]}).points
    half = [0.6 * math.pi**2, 0.09 * math.pi**2]  # of its area and of its volume
    assert [row["wetted_ring"], row["force_ring_z"]] == pytest.approx(half, rel=1e-4)


@both_backends
def test_each_body_has_its_own_tension_angle_and_fixed_quantity(backend):
    body = {
        "a": {"volume": 1, "near": [-2, 0, 0]},
        "b": {"volume": 0.5, "near": [2, 0, 0], "angle": {"floor": 120}, "surface_tension": 2},
        "c": {"pressure": 3, "near": [0, 3, 0]},
    }
    (row,) = run(boundary=FLOOR, body=body, grid={"backend": backend}).points
    true = 2 / cap_radius(1, 60), 4 / cap_radius(0.5, 120), (2 / 3 / cap_radius(1, 60)) ** 3
    names = "pressure_a", "pressure_b", "volume_c"
    for name, value in zip(names, true, strict=True):
        assert abs(row[name] - value) <= 2 * row[f"error_{name}"] < 3e-3 * value
    assert row["volume"] == pytest.approx(1.5 + row["volume_c"])
    assert (row["index"], row["neutral"]) == (1, 6)  # a drop at a fixed pressure would swell


def test_drops_that_come_to_touch_end_the_branch_there():
    body = {"a": {"volume": 1, "near": [-1.1, 0, 0]}, "b": {"volume": 1, "near": [1.1, 0, 0]}}
    result = run(boundary=FLOOR, body=body, continuation={"parameter": "volume_b", "range": [1, 3]})
    last, endings = result.points[-1], result.branches[0].endings
    assert any(end.code == "touch" and "body.a touches body.b" in end.reason for end in endings)
    radii = [cap_radius(last[f"volume_{name}"], 60) * math.sin(math.pi / 3) for name in "ab"]
    assert sum(radii) == pytest.approx(last["centroid_b_x"] - last["centroid_a_x"], rel=1e-4)


def test_bodies_that_claim_one_place_or_have_no_room_are_named():
    body = {"a": {"volume": 1, "near": [0, 0, 0]}, "b": {"volume": 0.01, "near": [0.1, 0, 0]}}
    with pytest.raises(cmcfd.ComputationError, match="body.a and body.b overlap"):
        run(boundary=FLOOR, body=body)
    body["b"]["near"] = [0, 0, -5]
    with pytest.raises(cmcfd.InputError, match="no room at body.b.near"):
        run(boundary=FLOOR, body=body)


def test_a_body_that_enters_a_solid_outside_its_supports_is_flagged():
    boundary = FLOOR | {"lid": plane([0, 0, 0.5], [0, 0, -1])}
    body = {
        k: {"volume": 1, "near": [x, 0, 0], "supports": ["floor"]} for k, x in (("a", -2), ("b", 2))
    }
    assert run(boundary=boundary, body=body).points["through_wall"].tolist() == [1]


def chip(h=1.0, tilt=2.0, **tables):
    """Two unequal joints, of which the second has another tension."""
    turn = {"turn": {"axis": [0, 1, 0], "angle": "tilt"}, "shift": [0, 0, "h"]}
    boundary = {"a": circle(-1.5, 0), "b": circle(1.5, 0)}
    boundary |= {"top_a": circle(-1.5, 0) | turn, "top_b": circle(1.5, 0) | turn}
    body = {
        "a": {"volume": 3.4, "supports": ["a", "top_a"]},
        "b": {"volume": 2.9, "supports": ["b", "top_b"], "surface_tension": 1.5},
    }
    output = {"stiffness": ["h", "tilt"], "surfaces": "none"}
    parameters = {"h": h, "tilt": tilt}
    return run(parameters=parameters, boundary=boundary, body=body, output=output, **tables).points


def test_stiffnesses_are_the_slopes_of_the_forces():
    span = {"parameter": "h", "range": [0.999, 1.001], "save_at": [1]}
    rows = np.sort(chip(continuation=span), order="h")
    low, middle, high = rows[0], rows[rows["h"] == 1][0], rows[-1]
    assert middle["force_h"] == pytest.approx(
        middle["force_top_a_z"] + middle["force_top_b_z"], 1e-5
    )
    assert middle["force_h"] == pytest.approx((low["energy"] - high["energy"]) / 2e-3, rel=1e-4)
    for name in ("h", "tilt"):
        slope = (low[f"force_{name}"] - high[f"force_{name}"]) / 2e-3
        assert middle[f"stiffness_h_{name}"] == pytest.approx(slope, rel=1e-4)
    assert middle["stiffness_h_tilt"] == middle["stiffness_tilt_h"]


@pytest.mark.parametrize(("share", "index"), [(0.98, 0), (1.02, 1)])
def test_a_free_chip_is_stable_while_its_joints_outdo_a_negative_spring(share, index):
    (clamped,) = chip(grid={"size": 4, "backend": "chebyshev"})
    force = f"{-clamped['force_h']} + {share * clamped['stiffness_h_h']}*(h - 1)"
    (free,) = chip(free={"h": force}, grid={"size": 4, "backend": "chebyshev"})
    assert (free["h"], free["index"]) == (pytest.approx(1, abs=1e-4), index)
