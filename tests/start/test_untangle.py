import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cmcfd.errors import InputError
from cmcfd.geometry.outline import survey
from cmcfd.start.untangle import polar_fill


def smooth(function):
    return lambda t: np.stack(np.broadcast_arrays(*function(t)), axis=-1).astype(float)


def polygon(x, y):
    points = np.column_stack([x, y, np.zeros(len(x))])
    return lambda t: survey(points, closed=True).wire(points).at(t, len(t))


def around(radius, angle):
    return radius * np.cos(angle), radius * np.sin(angle)


SHAPES = {
    "kidney": smooth(lambda t: (np.cos(t), 0.55 * np.sin(t) + 0.6 * np.cos(2 * t), np.sin(t) / 9)),
    "C": smooth(lambda t: (*around(1 - 0.3 * np.sin(t), 2.6 * np.cos(t)), 0)),
    "dumbbell": smooth(lambda t: (2 * np.cos(t), np.sin(t) * (0.2 + 1.6 * np.cos(t) ** 2), 0)),
    "L": polygon([0, 2, 2, 1, 1, 0], [0, 0, 1, 1, 2, 2]),
    "U": polygon([0, 3, 3, 2, 2, 1, 1, 0], [0, 0, 3, 3, 1, 1, 3, 3]),
    "star": polygon(*around(np.tile([1, 0.38], 5), np.arange(10) * np.pi / 5)),
}


def rim_of(name, count):
    return SHAPES[name](np.arange(count) * 2 * np.pi / count)


@pytest.mark.parametrize(("rows", "count"), [(5, 24), (14, 61)])
@pytest.mark.parametrize("name", SHAPES)
def test_no_triangle_folds_and_areas_are_even(name, rows, count):
    rim = rim_of(name, count)
    grid = polar_fill(rim, rows)
    assert grid.shape == (rows, count, 3)
    assert (grid[-1] == rim).all() and (grid[0] == grid[0, 0]).all()

    facing = np.cross(rim, np.roll(rim, -1, axis=0)).sum(axis=0)
    a, b = grid[:-1], grid[1:]
    c, d = np.roll(b, -1, axis=1), np.roll(a, -1, axis=1)
    corners = [(a, b, c), (b, c, d), (c, d, a), (d, a, b)]
    areas = np.array([np.cross(q - p, r - q) @ facing for p, q, r in corners])
    assert areas[:2].min() > 0 and areas[2:, 1:].min() > 0
    cells = areas.sum(axis=0) / (np.arange(rows - 1)[:, None] + 0.5)
    assert cells.max() < 20 * cells.min()


def test_grids_converge_to_one_map():
    grids = [polar_fill(rim_of("kidney", 4 * n), n + 1) for n in (8, 16, 32)]
    first, second = (np.abs(grids[k] - grids[k + 1][::2, ::2]).max() for k in (0, 1))
    assert second < first / 3


def test_the_grid_follows_the_rim_through_a_change_of_units_pose_and_direction():
    rim, pose = rim_of("kidney", 32), Rotation.from_rotvec([1, 2, 3]).as_matrix()
    moved = polar_fill(1e-3 * (rim[::-1] @ pose + 5), 7)[:, ::-1]
    assert 1e3 * moved == pytest.approx(polar_fill(rim, 7) @ pose + 5, abs=1e-3)


@pytest.mark.parametrize("lobe", [0, 0.5])
def test_an_outline_that_overlaps_itself_is_refused(lobe):
    t = np.arange(16) * np.pi / 8
    rim = np.column_stack([np.cos(t), np.sin(2 * t) + lobe * np.sin(t), 0 * t])
    with pytest.raises(InputError, match="surface.start"):
        polar_fill(rim, 5)
