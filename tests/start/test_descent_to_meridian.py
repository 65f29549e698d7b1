"""A descent that ends on a round surface hands it to the meridian."""

import math

import pytest

from tests.cases import both_backends, ring
from tests.start.test_descent import cone, solved


@both_backends
@pytest.mark.parametrize(("half_angle", "angle"), [(11, 9), (13, 7)])
def test_a_drop_climbs_a_needle_at_a_shallow_angle(backend, half_angle, angle):
    radius = 4 / 13 ** (1 / 3)
    boundary = {"rim": ring(0, radius), "tip": cone(half_angle, angle)}
    row = solved(boundary=boundary, liquid={"volume": 4 * math.pi / 3}, grid={"backend": backend})
    # The force along the axis, from the line at the top of the liquid.
    neck = row["z_max"] * math.tan(math.radians(half_angle))
    pull = 2 * math.pi * neck * math.cos(math.radians(half_angle - angle))
    assert row["meridian"] and row["index"] == 0
    assert row["force_tip_z"] == pytest.approx(math.pi * neck**2 * row["pressure"] - pull, rel=2e-3)
