"""Solids that lie wholly under the liquid, against closed forms."""

import numpy as np
import pytest
import trimesh

import cmcfd
from cmcfd.geometry.body.hulls import hull_of
from cmcfd.geometry.supports import scattered, walls_of
from cmcfd.start.first_patches import FirstMesh
from tests.cases import along, both_backends, cylinder, near, plane, reasons, ring, sphere, vector

FLOOR, PLACE = plane([0, 0, 0], [0, 0, 1]), np.array([0.1, 0, 0.45])
TURN, DOWN = {"turn": {"axis": [1, 2, 0.3], "angle": 35}}, {"gravity": [0, 0, -1]}
BOX = {"wall": {"kind": "box", "low": [-0.1, -0.15, -0.2], "high": [0.1, 0.15, 0.2]}}
BALL, SKIN = 4 / 3 * np.pi * 0.2**3, 4 * np.pi * 0.2**2


def formula(solid):
    return {"wall": {"kind": "formula", "solid": solid}}


def ball(*centre):
    return sphere(list(centre), 0.2, 60)


def put(solid, place=PLACE, **keys):
    return solid | {"shift": list(place), "angle": 60} | keys


def sessile(volume, **solids):
    """A hemisphere of radius 1, of which the solids take that volume."""
    return {
        "boundary": {"floor": FLOOR, **solids},
        "liquid": {"volume": 2 * np.pi / 3 - volume},
        "surface": {"near": [0, 0, 0.05]},
        "output": {"surfaces": "none", "plots": False},
    }


def only_row(case, **grid):
    result = cmcfd.run(case | {"grid": grid})
    assert not result.warnings
    (row,) = result.points
    return row


EGG = formula("(x/0.1)^2 + (y/0.2)^2 + (z/0.3)^2 < 1")
# The solids, their volume and area, and the error that these may have.
HULLS = {
    "turned box": ([BOX | TURN], 0.024, 0.52, 1e-13),
    "washer": (
        [formula("0.01 < x^2 + y^2 < 0.04 and abs(z) < 0.1")],
        *(0.006 * np.pi, 0.18 * np.pi, 1e-10),
    ),
    "cone": (
        [{"wall": {"kind": "revolution", "outline": [[0, 0], [0.15, 0], [0, 0.2]]}}],
        *(0.0015 * np.pi, 0.06 * np.pi, 1e-10),
    ),
    "ellipsoid": ([EGG | TURN], 0.008 * np.pi, 0.48882146302582, 1e-7),
    "ring": (
        [formula("(hypot(x, y) - 0.3)^2 + z^2 < 0.01")],
        *(0.006 * np.pi**2, 0.12 * np.pi**2, 1e-6),
    ),
    "two balls that overlap": (
        [ball(0.1, 0, 0), ball(-0.1, 0, 0)],
        0.018 * np.pi,
        1.5 * SKIN,
        1e-10,
    ),
}


def walls(solids):
    case = sessile(0, **{f"s{number}": solid for number, solid in enumerate(solids)})
    found = walls_of(cmcfd.Case(case).problem.first_setting.supports)
    return {name: wall for name, wall in found.items() if name != "floor"}


@pytest.mark.parametrize("name", HULLS)
def test_a_hull_has_the_volume_and_area_of_its_solid(name):
    solids, volume, area, error = HULLS[name]
    hull = hull_of(walls(solids), scattered(20))
    sheets = {skin.face: skin.sheet for skin in hull.skins}
    found = -sum(np.vdot(sheets[face].normal(x), flux) for face, x, flux in hull.blocks)
    assert (hull.volume, found) == pytest.approx((volume, area), rel=error)


@pytest.mark.parametrize("solid", ["z < -x^2 - y^2", "x^2 + y^2 > 0.1 - z^2", "abs(z) < 0.1"])
def test_a_solid_without_end_has_no_hull(solid):
    assert hull_of(walls([formula(solid)]), scattered(20)) is None


@both_backends
def test_a_ball_in_a_drop_takes_room_and_is_wetted(backend):
    row = only_row(sessile(BALL, grit=ball(*PLACE)), backend=backend)
    centroid = (np.pi / 4 - BALL * PLACE[2]) / (2 * np.pi / 3 - BALL)
    assert row["wetted_grit"] == pytest.approx(SKIN, rel=1e-13)
    assert (row["pressure"], row["energy"], row["centroid_z"]) == near(
        (2, 2 * np.pi - SKIN / 2, centroid), backend, 2e-3, 1e-6
    )


def test_a_box_has_an_angle_on_each_face_and_is_an_inner_shell(tmp_path):
    case = sessile(0.024, grit=put(BOX | TURN, angle={"z+": 0, "default": 120}))
    result = cmcfd.run(case | {"output": {"plots": False}}, out=tmp_path / "run")
    assert result.points[0]["energy"] == pytest.approx(2 * np.pi - 0.06 + 0.46 / 2, abs=1e-6)
    body = trimesh.load(result.export(tmp_path / "body", format="stl", closed=True)[0])
    assert body.is_watertight and body.is_winding_consistent and body.body_count == 2
    assert body.volume == pytest.approx(2 * np.pi / 3 - 0.024, rel=2e-3)


def test_a_pad_on_a_sunken_solid_has_its_own_angle():
    pad = {"pad": ["0.12*cos(t)", "0.12*sin(t)", 0.16], "angle_outside": 90}
    case = {
        "boundary": {"core": ball(0, 0, 0) | pad},
        "body": {"drop": {"volume": 4 * np.pi / 3 - BALL, "near": [0, 0, 0]}},
    }
    assert only_row(case)["energy"] == pytest.approx(4 * np.pi - SKIN / 20, abs=1e-6)


def test_a_solid_below_the_section_of_a_tube_is_buoyed_and_loaded():
    place, volume = np.array([0.3, 0, -0.8]), 0.008 * np.pi
    case = {
        "boundary": {"tube": cylinder("tube", 60), "egg": put(EGG | TURN, place.tolist())},
        "liquid": {"volume": 3, "load": "0.5*z", **DOWN},
    }
    row = only_row(case)
    assert row["pressure"] == pytest.approx((3 + volume) / (2 * np.pi) - 1, abs=1e-6)
    assert vector(row, "force_egg") == pytest.approx([0, 0, volume / 2], abs=1e-8)
    assert row["torque_egg_y"] == pytest.approx(-0.3 * volume / 2, abs=1e-8)


def test_a_free_ball_stretches_its_spring():
    case = {
        "parameters": {"h": -1},
        "boundary": {"tube": cylinder("tube", 60), "float": ball(0, 0, "h")},
        "liquid": {"volume": 3, **DOWN},
        "free": {"h": "-(h + 1)"},
    }
    row = only_row(case)
    assert (row["h"], row["index"]) == pytest.approx((BALL - 1, 0), abs=1e-7)


def test_a_ball_deep_in_a_pool_leaves_it_level():
    case = {"surface": {"pool": True}, "boundary": {"float": ball(0, 0, -0.6)}, "liquid": DOWN}
    first = FirstMesh.of(cmcfd.Case(case).problem)
    assert len(first.rims) == 1 and np.abs(first.mesh.points[:, 2]).max() < 1e-9


def test_a_closed_drop_shrinks_on_to_its_core():
    case = {
        "boundary": {"core": ball(0, 0, 0)},
        "body": {"drop": {"volume": 4 * np.pi / 3 - BALL, "near": [0, 0, 0.15]}},
        "output": {"surfaces": "none"},
    }
    branch = cmcfd.run(along(case, "volume", 0.01, 4 * np.pi / 3 - BALL)).branches[0]
    rows = branch.points
    radii = np.cbrt(0.75 * (rows["volume"] + BALL) / np.pi)
    assert rows["pressure"] == pytest.approx(2 / radii, rel=1e-4)
    assert set(rows["neutral"]) == {3} and "touches boundary.core.wall" in reasons(branch)
    assert radii.min() == pytest.approx(0.35, rel=1e-3)


def test_a_box_rises_out_of_the_floor_and_up_to_the_surface():
    case = sessile(0.03, grit=put(BOX, [0, 0, "h"])) | {"parameters": {"h": 0.4}}
    branch = cmcfd.run(along(case, "h", 0.1, 2)).branches[0]
    rows = branch.points
    depth = np.maximum(0.2 - rows["h"], 0)
    shown = 0.06 * (0.4 - depth)
    radii = np.cbrt(1.5 * (rows["volume"] + shown) / np.pi)
    assert rows["pressure"] == pytest.approx(2 / radii, rel=1e-5)
    assert rows["h"].min() == 0.1 and "touches boundary.grit.wall" in reasons(branch)


def test_a_solid_under_a_plug_is_no_floor():
    case = {
        "boundary": {"tube": cylinder("tube", 60), "grit": put(BOX, [0, 0, -0.4])},
        "body": {"plug": {"volume": 8, "near": [0, 0, 0]}},
    }
    assert len(FirstMesh.of(cmcfd.Case(case).problem).rims) == 2


def test_flush_faces_of_two_solids_have_no_hull():
    assert hull_of(walls([BOX, put(BOX, [0.2, 0, 0])]), scattered(20)) is None


def test_a_solid_across_a_lid_is_refused():
    case = {"boundary": {"rim": ring(), "grit": put(BOX, [0, 0, 0.1])}, "liquid": {"volume": 2}}
    with pytest.raises(cmcfd.ComputationError, match="grit.wall lies only partly in the liquid"):
        cmcfd.run(case)


def test_a_separate_piece_of_a_wetted_wall_is_pointed_out():
    floor = formula("z * (x^2 + y^2 + (z - 0.45)^2 - 0.04) < 0")
    (warning,) = cmcfd.run(sessile(0) | {"boundary": {"floor": floor}}).warnings
    assert "separate piece of boundary.floor.wall" in warning
