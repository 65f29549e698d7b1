"""Cases with known answers, on which a number, a bar or an ending is easily wrong."""

from pathlib import Path

import numpy as np
import pytest

import cmcfd
from tests.cases import along, annulus, both_backends, plane, ring, saved, sphere, vector
from validation.accuracy.bars import FACTOR, ratios
from validation.accuracy.patched import known

CASES = Path(__file__).parents[1] / "data" / "cases"
KNOWN = {it.name: it for it in known()}


def read(name, *overrides):
    return cmcfd.Case.read(CASES / f"{name}.toml", ["output.surfaces=none", *overrides])


def only(result, kind):
    (row,) = result.points[result.points["kind"] == kind]
    return row


def assert_within_bar(row, column, true, doubt=1e-7):
    assert abs(row[column] - true) <= 2 * row[f"error_{column}"] + doubt * abs(true)
    assert row[f"error_{column}"] <= 1e-3 * abs(true)


def codes(result):
    return sorted(ending.code for ending in result.branches[0].endings)


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.long
def test_no_error_exceeds_twice_its_bar(name):
    found = ratios(KNOWN[name], {})
    assert found and {k: it for k, it in found.items() if not it < FACTOR} == {}


@pytest.mark.parametrize("name", ["round pad", "cap's greatest pressure", "cylinder off the axis"])
@pytest.mark.long
def test_nor_with_differences(name):
    assert max(ratios(KNOWN[name], {"backend": "fd"}).values()) < FACTOR


def test_the_volume_does_not_jump_where_a_line_climbs_out_of_a_throat():
    result = cmcfd.run(
        read(
            "ring-throat",
            "continuation.range=[0.7,1.7]",
            "continuation.save_at=[1.59]",
            "continuation.stop=fold",
        )
    )
    row, fold = only(result, "saved"), only(result, "fold")
    assert_within_bar(row, "volume", 3.1769591)
    assert_within_bar(row, "energy", 2.0342664)
    assert_within_bar(fold, "pressure", 1.5955256)
    assert_within_bar(fold, "volume", 3.6339357)
    assert not result.warnings and not result.points["unbalanced"].any()


def test_a_cap_high_on_a_throat_is_found_at_once():
    case = read(
        "ring-throat",
        "continuation=none",
        "liquid.pressure=none",
        "liquid.volume=3.176959118616561",
    )
    (row,) = cmcfd.run(case).points
    assert [row["pressure"], row["area"]] == pytest.approx([1.59, 6.144525], rel=1e-6)


@pytest.mark.long
def test_a_turn_of_the_continued_pressure_is_located():
    result = cmcfd.run(read("burst-pressure"))
    assert_within_bar(only(result, "extremum"), "pressure", 1.2712, 4e-5)
    assert codes(result) == ["fold", "range"] and not len(result.events)


@both_backends
@pytest.mark.long
def test_a_drop_that_overhangs_its_pad_ends_at_180_degrees(backend):
    result = cmcfd.run(read("pad-touches-wall", f"grid.backend={backend}"))
    assert_within_bar(only(result, "end"), "volume", 8.2853153)
    assert codes(result) == ["range", "touch"] and not result.points["through_wall"].any()


@pytest.mark.long
def test_the_rows_on_an_oval_pad_do_not_depend_on_the_step():
    short, long = (
        it.points[it.points["kind"] == "pinning"]
        for step in (0.2, 1)
        for it in [cmcfd.run(read("ellipse-pad", f"continuation.max_step={step}"))]
    )
    assert_within_bar(short[0], "volume", 0.59696932, 1e-8)
    assert (
        abs(short["volume"] - long["volume"]) <= short["error_volume"] + long["error_volume"]
    ).all()


@pytest.mark.long
def test_a_rod_pulled_from_a_wide_pool_reaches_its_fold():
    assert_within_bar(only(cmcfd.run(read("rod-pull-fold")), "fold"), "h", 1.3152240)


@pytest.mark.long
def test_the_schwarz_family_reaches_its_fold():
    result = cmcfd.run(read("schwarz-p-family"))
    fold = only(result, "fold")
    assert 0.249 < fold["volume"] < 0.249632 and 3.5 < fold["pressure"] < 3.8
    assert result.points["nodes"].max() < 40_000


def test_a_small_bridge_is_followed_to_contact():
    """The values are by shooting, as is the fold's in the next test."""
    result = cmcfd.run(
        read("small-bridge", 'continuation.range=["0 um","0.001 um"]', "continuation.save_at=none")
    )
    row = result.points[result.points["d"].argmin()]
    assert row["d"] == 0 and not result.points["neutral"].any() and not result.warnings
    assert_within_bar(row, "pressure", -690673.7)
    assert_within_bar(row, "force_a_z", 4.02403e-6, 2e-6)


@pytest.mark.long
def test_and_to_its_rupture():
    result = cmcfd.run(
        read(
            "small-bridge",
            "d=0.4 um",
            'continuation.range=["0.4 um","1 um"]',
            "continuation.save_at=none",
        )
    )
    assert_within_bar(only(result, "fold"), "d", 0.6146466e-6)


@pytest.mark.long
def test_a_fit_may_start_where_no_surface_bears_the_pressure():
    (row,) = cmcfd.run(read("fit-at-pressure")).points
    assert row["R"] == pytest.approx(1, abs=1e-7) and row["index"] == 0


@pytest.mark.long
def test_a_film_among_25_spheres():
    balls = {
        f"s{i}{j}": sphere([i + 0.5, j + 0.5, 0], 0.25, 80) for i in range(5) for j in range(5)
    }
    rim = {"wire": [[0, 0], [5, 0], [5, 5], [0, 5]]}
    case = {"boundary": {"rim": rim, **balls}, "liquid": {"pressure": 0}}
    (row,) = cmcfd.run(case | {"output": {"surfaces": "none"}}).points
    corners = [row[f"force_s{k}_z"] for k in ("00", "04", "40", "44")]
    assert corners == pytest.approx([corners[0]] * 4, rel=1e-3) and abs(corners[0]) > 0.01
    assert row["index"] == 0 and not row["unbalanced"]


@both_backends
def test_the_torque_of_a_drop_on_its_floor_is_that_of_its_weight(backend):
    pad = {"wire": ["2 + 1.2*cos(t)", "1 + sin(t)", 0]}
    case = {"boundary": {"pad": pad}, "liquid": {"volume": 1, "gravity": [0.3, 0, -1]}}
    (row,) = cmcfd.run(case | {"grid": {"backend": backend}}).points
    moment = np.cross(vector(row, "centroid"), [0.3, 0, -1])
    assert vector(row, "torque_pad") == pytest.approx(moment, abs=3e-3)
    assert (vector(row, "error_torque_pad") > 0).all() and (
        vector(row, "error_torque_pad") < 0.03
    ).all()


@both_backends
@pytest.mark.long
def test_the_greatest_pull_of_a_catenoid_and_no_extreme_of_a_constant(backend):
    """Between unit rings the area is greatest at the fold. The side force vanishes throughout."""
    film = {"boundary": {"a": ring(), "b": ring("h")}, "liquid": {"pressure": 0}}
    marks = ["max area", "min force_b_x", "max centroid_y"]
    case = along(film, "h", 1, 1.5, 1, mark=marks, stop="fold") | {"grid": {"backend": backend}}
    result = cmcfd.run(case)
    assert_within_bar(only(result, "extremum"), "h", 1.3254868387)
    assert_within_bar(only(result, "fold"), "h", 1.3254868387)


def test_only_a_held_value_has_no_error():
    drop = {"boundary": {"floor": plane([0, 0, 0], [0, 0, 1], 60)}, "liquid": {"volume": "2*a"}}
    result = cmcfd.run(along(drop, "a", 0.5, 2, 0.5, save_at=[0.6], stop_when="z_max > 0.7"))
    names = [it for it in result.points.dtype.names if it.startswith("error_")]
    assert [it for it in names if not saved(result.points)[0][it] > 0] == [
        "error_volume",
        "error_a",
    ]
    assert all(only(result, "end")[it] > 0 for it in names)


def test_a_small_force_meets_the_tolerance_and_its_bar():
    """The long bridge at its greatest stable volume, whose force is a third of its ring's pull."""
    case = along(annulus(ring(-2.5), ring(2.5), volume=100), "volume", 100, 130, stop="unstable")
    row = cmcfd.run(case | {"grid": {"tolerance": 1e-3}}).points[-1]
    miss = abs(row["force_bottom_z"] + 2.166562685618)
    assert row["kind"] == "bifurcation" and miss < min(2 * row["error_force_bottom_z"], 2.2e-3)
