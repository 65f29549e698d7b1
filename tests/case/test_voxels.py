"""Walls from voxel images."""

import json

import numpy as np
import pytest
import trimesh
from PIL import Image

import cmcfd
from cmcfd.arrays import norm, unit


def case(folder, name, voxel=1, **tables):
    wall = {"kind": "voxels", "file": name, "voxel": voxel}
    table = {"boundary": {"w": {"wall": wall, "angle": 60}}, "liquid": {"volume": 600}}
    return cmcfd.Case(table | tables, folder=folder)


def wall_of(case):
    return case.problem.first_setting.supports["w"].wall


def ball(sides, shape=(30, 32, 34), centre=(17.2, 15.7, 14.4), radius=10):
    x = (np.moveaxis(np.indices(shape), 0, -1)[..., ::-1] + 0.5) * sides
    return norm(x - centre) < radius


def save_stack(path, values, **options):
    first, *others = map(Image.fromarray, values)
    first.save(path, save_all=True, append_images=others, **options)


@pytest.mark.parametrize("sides", [[1, 1, 1], [1, 1, 1.5]])
def test_a_ball_keeps_its_place_and_its_radius(tmp_path, sides):
    np.save(tmp_path / "ball.npy", ball(sides))
    wall, centre = wall_of(case(tmp_path, "ball.npy", sides)), np.array([17.2, 15.7, 14.4])
    ways = unit(np.random.default_rng(0).normal(size=(500, 3)))
    x = wall.project(centre + 10 * ways)
    misses = norm(x - centre) - 10
    assert abs(misses.mean()) < 0.1 and np.abs(misses).max() < 0.4
    moves = np.cross(wall.normal(x), [0.3, 0.5, 0.8])
    slopes = (wall.normal(x + 1e-6 * moves) - wall.normal(x)) / 1e-6
    np.testing.assert_allclose(wall.turn(x, moves), slopes, atol=1e-6)


@pytest.mark.parametrize("kind", [bool, np.uint8, np.uint16, np.float32])
def test_a_stack_and_its_stored_copy_give_the_wall_of_the_array(tmp_path, kind):
    np.save(tmp_path / "ball.npy", ball(1))
    save_stack(tmp_path / "ball.tif", ball(1).astype(kind))
    stored = json.dumps(case(tmp_path, "ball.tif").resolved)
    (tmp_path / "ball.tif").unlink()
    wall = wall_of(cmcfd.Case.from_resolved(json.loads(stored)))
    np.testing.assert_array_equal(
        wall.coefficients, wall_of(case(tmp_path, "ball.npy")).coefficients
    )


def test_a_drop_on_a_floor_is_a_cap_even_beyond_the_image(tmp_path):
    np.save(tmp_path / "floor.npy", np.indices((24, 6, 6))[0] < 12)
    result = cmcfd.run(case(tmp_path, "floor.npy", output={"plots": False}), out=tmp_path / "run")
    radius = (600 / (np.pi * 5 / 24)) ** (1 / 3)
    assert result.points["pressure"][0] == pytest.approx(2 / radius, rel=1e-4)
    assert result.points["wetted_w"][0] == pytest.approx(0.75 * np.pi * radius**2, rel=1e-4)
    body = trimesh.load(result.export(tmp_path / "body", format="stl", closed=True)[0])
    assert body.is_volume and body.volume == pytest.approx(600, rel=2e-3)


def test_a_narrow_gap_keeps_its_width(tmp_path):
    np.save(tmp_path / "slit.npy", np.abs(np.indices((41, 4, 4))[0] - 20) > 2)
    x = wall_of(case(tmp_path, "slit.npy")).project(np.array([[2, 2, 17.5], [2, 2, 23.5]]))
    np.testing.assert_allclose(x[:, 2], [18, 23], atol=0.05)


def test_a_part_that_smoothing_removes_is_reported(tmp_path):
    solid = ball(1)
    solid[2:28, 2, 2] = True
    np.save(tmp_path / "hair.npy", solid)
    assert "voxels thick are lost" in case(tmp_path, "hair.npy").problem.warnings[0]


@pytest.mark.parametrize(
    "values, words",
    [
        (np.ones((4, 4)), "three dimensions"),
        (np.zeros((4, 4, 4)), "every voxel is 0"),
        (np.full((4, 4, 4), np.nan), "not finite"),
        (np.arange(512).reshape(8, 8, 8), "Threshold"),
        (np.pad([[[1]]], 4), "no wall is left"),
        (np.array([[["a"] * 2] * 2] * 2), "real numbers"),
    ],
)
def test_a_bad_array_is_refused(tmp_path, values, words):
    np.save(tmp_path / "bad.npy", values)
    with pytest.raises(cmcfd.InputError, match=f"boundary.w.wall.file: .*{words}"):
        case(tmp_path, "bad.npy")


def test_a_bad_stack_is_refused(tmp_path):
    path, values = tmp_path / "bad.tif", ball(1).astype(np.uint8)
    save_stack(path, values, description="ImageJ=1.54\nchannels=2\nslices=15\n")
    with pytest.raises(cmcfd.InputError, match="several channels"):
        case(tmp_path, path.name)
    save_stack(path, values)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(cmcfd.InputError, match="damaged"):
        case(tmp_path, path.name)
