"""The level at which a periodic layer starts among grains."""

import numpy as np
import pytest

import cmcfd
from cmcfd.start.solids.cell import first_cell
from tests.cases import sphere


def touching(angle, **liquid):
    surface = {"outward": [0, 0, 1], "period": [[2, 0, 0], [0, 2, 0]]}
    return {
        "surface": surface,
        "boundary": {"grain": sphere([0, 0, 0], 1, angle)},
        "liquid": liquid,
    }


@pytest.mark.parametrize("angle", [30, 60, 140])
def test_without_pressure_the_layer_starts_where_it_is_flat(angle):
    points, _ = first_cell(cmcfd.Case(touching(angle, pressure=0)).problem)
    assert points[:, 2] == pytest.approx(np.cos(np.radians(angle)), abs=0.02)


def test_among_touching_spheres_the_forces_balance():
    (row,) = cmcfd.run(touching(30, pressure=-2)).points
    assert (row["index"], row["unbalanced"]) == (0, 0) and 0 < row["z_max"] < np.cos(np.pi / 6)
    assert row["force_grain_z"] == pytest.approx(-2 * 4, rel=1e-3)  # the suction on the cell
