"""Contact lines that pin on pads and sharp edges, against spherical caps and a Ritz method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.walls import Plane
from cmcfd.geometry.wires import formula_wire
from tests.cases import along, annulus, disk, gridded, near, plane, ring, run, solve
from tests.results import readers

SMALL = {"fd": (16, 32), "chebyshev": (12, 12)}
CIRCLE = ["cos(t)", "sin(t)", 0]
RECTANGLE = [[-1, -0.5], [1, -0.5], [1, 0.5], [-1, 0.5]]
PILLAR = {"kind": "pillar", "point": [0, 0, 0], "axis": [0, 0, 1], "radius": 1}
BOX = {"kind": "box", "low": [-1, -0.5, -1], "high": [1, 0.5, 0]}


def floor(angle, pad, **more):
    return plane([0, 0, 0], [0, 0, 1], angle) | {"pad": pad, **more}


def anywhere(boundary, **liquid):
    return {"boundary": {"rim": boundary}, "liquid": liquid}


def cap(degrees, radius=1):
    """The volume of a spherical cap with that angle, on a circle."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.pi * radius**3 * (2 - 3 * cos + cos**3) / (3 * sin**3)


def marks(result):
    rows = result.points[np.isin(result.points["kind"], ("pinning", "release"))]
    rows = np.sort(rows, order="volume")
    return rows["kind"].tolist(), rows["volume"].tolist()


@pytest.mark.parametrize(("backend", "first"), [("fd", 0.3), ("chebyshev", 6)])
def test_a_drop_fills_and_overflows_a_round_pad_either_way(backend, first):
    case = disk(floor(40, CIRCLE, angle_outside=110), volume=first)
    result = run(along(case, "volume", 0.3, 6, save_at=[0.3, 2, 6]), backend, SMALL)
    volumes = near([cap(40), cap(110)], backend, 2e-2, 1e-6)
    assert marks(result) == (["pinning", "release"], volumes)
    assert not len(result.events) and not result.points["index"].any()
    rows = np.sort(result.points[result.points["kind"] == "saved"], order="volume")
    assert rows["pressure"] == near([1.61699153, 1.99904046, 1.60948978], backend, 1e-2, 1e-6)
    assert rows["energy"] == near([0.72764619, 3.68782524, 11.00432049], backend, 1e-2, 1e-6)
    assert rows["neutral"].tolist() == [2, 0, 2]


def test_a_pillar_lets_go_a_right_angle_later_and_the_branch_turns_back():
    case = along(disk({"wall": PILLAR, "angle": 40}, volume=7), "volume", 6, 9, save_at=[6])
    result = run(case, "chebyshev", (16, 12))
    assert marks(result) == (["release"], pytest.approx([cap(130)], rel=1e-6))
    assert not len(result.events)
    spilled = result.points[result.points["index"] > 0][-1]
    # The same sphere, slid down the side.
    depth = (cap(130) - 6) / np.pi
    assert [spilled["z_min"], spilled["wetted_rim"], spilled["pressure"]] == pytest.approx(
        [-depth, np.pi * (1 + 2 * depth), 2 * np.cos(np.radians(40))], rel=1e-5
    )


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        (disk(floor(30, RECTANGLE), volume=0.15), "fd"),
        (anywhere({"wall": BOX, "angle": 30}, volume=0.15), "chebyshev"),
    ],
)
def test_a_line_pins_on_the_long_sides_of_a_rectangle(case, backend):
    """By a Ritz method with an active set, and by Surface Evolver."""
    row = solve(case, backend, None)
    assert [row["pressure"], row["energy"]] == pytest.approx([1.72915, 0.335952], rel=1e-3)
    assert [row["x_max"] - row["x_min"], row["y_max"]] == pytest.approx([1.668, 0.5], rel=2e-3)
    assert abs(row["pressure"] - 1.72915) < 3 * row["error_pressure"] + 3e-5
    assert (row["index"], row["neutral"]) == (0, 1)


def test_a_drop_slides_clear_of_a_rim_for_as_long_as_it_can():
    case = disk(floor(40, ["1.5*cos(t)", "sin(t)", 0]), volume=0.1)
    case["surface"]["near"] = [0.4, 0.3, 0]
    result = run(along(case, "volume", 0.1, 0.7), "fd", SMALL)
    assert marks(result) == (["pinning"], pytest.approx([cap(40)], rel=2e-2))


def test_the_energy_of_an_overflow_grows_by_the_work_of_the_pressure():
    case = disk(floor(40, ["1.3*cos(t)", "sin(t)", 0], angle_outside=80), volume=2.1)
    volumes = np.linspace(2.1, 2.5, 3)
    rows = run(along(case, "volume", 2.1, 2.5, save_at=list(volumes)), "fd", (16, 64)).points
    rows = rows[rows["kind"] == "saved"]
    assert rows["y_max"].min() > 1.01 and rows["x_max"].max() < 1.301
    work = rows["pressure"] @ [1, 4, 1] * 0.2 / 3
    assert np.ptp(rows["energy"]) == pytest.approx(work, rel=1e-3)


@pytest.mark.long
def test_the_soft_slide_of_a_draining_drop_is_no_bifurcation():
    case = anywhere(floor(40, ["1.3*cos(t)", "sin(t)", 0]), volume=0.9)
    result = run(along(case, "volume", 0.55, 0.9), "chebyshev", 3)
    assert marks(result) == (["pinning"], pytest.approx([cap(40)], rel=1e-3))
    assert not len(result.events) and not result.points["index"].any()


def test_an_overflow_leaves_both_tips_of_an_ellipse_at_once():
    case = disk(floor(40, ["1.3*cos(t)", "sin(t)", 0], angle_outside=100), volume=5.8)
    result = run(along(case, "volume", 5.8, 7), "fd", SMALL)
    assert marks(result) == (["release"], pytest.approx([cap(100, 1.3)], rel=3e-2))
    assert (
        result.points["mu_1"][result.points["volume"].argmax()] > 1
    )  # no slide is left among them


def test_a_line_wraps_an_inward_corner_without_cutting_it():
    ell = [[0, 0], [3, 0], [3, 1], [1, 1], [1, 3], [0, 3]]
    case = along(anywhere(floor(40, ell), volume=0.1), "volume", 0.1, 0.2)
    result = cmcfd.run(case)
    assert marks(result) == (["pinning"], pytest.approx([cap(40, 2 - np.sqrt(2))], rel=1e-4))
    points = result.surface(0, result.points["step"].max()).vertices
    assert np.linalg.norm(points - [1, 1, 0], axis=1).min() < 1e-6


def test_a_rim_bears_the_weight_of_a_drop_on_a_slope():
    row = solve(disk(floor(60, CIRCLE), volume=0.3, gravity=[0.5, 0, -1]), "fd", SMALL)
    assert [row["x_max"], row["force_rim_x"]] == pytest.approx([1, 0.15], rel=2e-2)
    assert row["x_min"] > -0.6 and row["index"] == 0


@pytest.mark.long
def test_a_tilted_pillar_holds_little_more_than_at_its_first_release():
    case = disk({"wall": PILLAR, "angle": 40}, volume=2.6, gravity=[0.4, 0, -0.5])
    result = run(along(case, "volume", 2.6, 4, stop="unstable"), "fd", (12, 48))
    (kind,), (release,) = marks(result)
    wire = disk(ring(), volume=release, gravity=[0.4, 0, -0.5])
    assert kind == "release"
    assert solve(wire, "chebyshev", (12, 16))["angle_max_rim"] == pytest.approx(130, abs=1)
    assert release <= result.points["volume"].max() < 1.03 * release
    assert result.complete and "stability" in result.branches[0].endings[0].reason


def test_a_rim_holds_nothing_if_the_ground_beyond_it_wets_better():
    case = along(disk(floor(90, CIRCLE, angle_outside=40), volume=1.5), "volume", 1.5, 4)
    result = run(case, "chebyshev", SMALL)
    assert result.points["volume"].max() == pytest.approx(cap(90))
    assert "jumps over the rim of boundary.rim" in result.branches[0].endings[0].reason


def test_a_joint_between_pads_settles_as_one_between_rings():
    board = floor(20, CIRCLE)
    chip = plane([0, 0, "h"], [0, 0, -1], 20) | {"pad": ["s + cos(t)", "sin(t)", "h"]}
    case = annulus(board, chip, volume="pi") | {"parameters": {"h": 1.02, "s": 0.02}}
    # Unlike rings, the wetted pads give the energy a constant.
    row = solve(case | {"free": {"h": "pi", "s": 0}}, "chebyshev", (14, 16))
    assert [row["h"], row["s"], row["index"]] == pytest.approx([1, 0, 0], abs=1e-6)
    assert row["energy"] == pytest.approx(np.pi - 2 * np.pi * np.cos(np.radians(20)), rel=1e-5)


def test_a_bridge_recedes_from_its_pad_at_the_angle_that_a_wire_would_show():
    case = annulus(floor(75, CIRCLE), ring("h"), volume=3)
    rows = run(along(case, "h", 1, 1.4, 1), "chebyshev", SMALL).points
    (mark,) = rows[rows["kind"] == "release"]
    pinned = solve(annulus(ring(), ring(mark["h"]), volume=3), "chebyshev", SMALL)
    assert pinned["angle_min_bottom"] == pytest.approx(75, abs=1e-4)
    assert rows["wetted_bottom"][-1] < 0.95 * np.pi


def test_a_run_resumes_from_a_corner_of_its_branch(tmp_path):
    case = gridded(disk(floor(40, CIRCLE), volume=0.35), "chebyshev", SMALL)
    short = along(case, "volume", 0.35, 1, max_points=2)
    with pytest.raises(cmcfd.ComputationError, match="max_points"):
        cmcfd.run(short, out=tmp_path)
    assert cmcfd.load(tmp_path).points["kind"][-1] == "pinning"
    result = cmcfd.run(along(case, "volume", 0.35, 1), out=tmp_path, resume=True)
    assert marks(result) == (["pinning"], pytest.approx([cap(40)]))
    assert result.points["wetted_rim"][-1] == pytest.approx(np.pi)


def test_a_refined_mark_is_located_again(tmp_path):
    case = gridded(along(disk(floor(40, CIRCLE), volume=0.5), "volume", 0.5, 0.7), "fd", SMALL)
    rows = cmcfd.run(case, out=tmp_path).points
    (rough,) = rows[rows["kind"] == "pinning"]
    point = disk(floor(40, CIRCLE), volume=0.5)
    point["surface"] |= {"from": str(tmp_path), "from_step": int(rough["step"])}
    row = solve(point, "chebyshev", SMALL)
    assert abs(rough["volume"] - cap(40)) > 1e-3
    assert row["volume"] == pytest.approx(cap(40), rel=1e-7)


def test_the_body_on_a_pillar_closes_over_its_top_and_side(tmp_path):
    case = along(disk({"wall": PILLAR, "angle": 40}, volume=7), "volume", 7, 9, save_at=[7])
    case = gridded(case, "fd", SMALL) | {"output": {"surfaces": "marked", "plots": False}}
    paths = cmcfd.run(case).export(tmp_path, format="stl", closed=True)
    for path in (paths[0], paths[-1]):
        mesh = readers.mesh(path)
        assert mesh.is_watertight and readers.volume(mesh) == pytest.approx(7, rel=2e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.3, 3), st.floats(0, 6.28), st.floats(-0.05, 0.5), st.sampled_from([1, -1]))
def test_the_distance_from_a_rim_is_that_along_its_normal(a, t, gap, sense):
    wire = formula_wire(lambda t: np.c_[a * np.cos(t), sense * np.sin(t), 0 * t], closed=True)
    pad = Pad(Plane(np.zeros(3), np.eye(3)[2]), wire)
    foot, out = np.array([[a * np.cos(t), np.sin(t), 0], [np.cos(t), a * np.sin(t), 0]])
    x = (foot + gap * out / np.linalg.norm(out))[None]
    assert pad.past(0, x)[0] == pytest.approx(gap, abs=1e-8)
    assert pad.onto_rim(0, 1, x)[0] == pytest.approx(foot, abs=1e-6)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (floor(40, ["cos(t)", "sin(t)", 1]), r"rim\.pad: it does not lie on boundary\.rim\.wall"),
        (floor(40, ["t", "sin(t)", 0]), r"rim\.pad: the wire is open"),
        (floor(40, CIRCLE, angle_outside=200), r"angle_outside: 200 is not between"),
        (ring() | {"pad": CIRCLE}, "pad: this applies only to a wall"),
        (plane([0, 0, 0], [0, 0, 1]) | {"angle_outside": 90}, "only to a wall with a pad"),
        (plane([0, 0, 0], [1, 0, 0]) | {"pad": RECTANGLE}, "this wall is upright"),
        ({"wall": PILLAR | {"kind": "fibre"}, "pad": CIRCLE}, "runs round the solid"),
        ({"wall": BOX | {"high": [1, -1, 0]}}, "its y is not above that of low"),
        ({"wall": BOX, "pad": RECTANGLE, "angle_outside": 90}, "cannot leave a pad on a box"),
    ],
)
def test_bad_pads_and_boxes_are_refused_by_name(boundary, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(anywhere(boundary, volume=1))
