"""Contact lines that cross the edges of solids, or are held along them."""

import math

import numpy as np
import pytest

import cmcfd
from tests.cases import both_backends, cylinder, plane


def box(low, high, angle, **keys):
    return {"wall": {"kind": "box", "low": low, "high": high}, "angle": angle, **keys}


def solved(boundary, liquid, **tables):
    return cmcfd.run(cmcfd.Case({"boundary": boundary, "liquid": liquid, **tables}))


@both_backends
@pytest.mark.parametrize(("angle", "energy", "top"), [(60, 5.91310, 0.18078), (30, 5.5527, 0.4017)])
def test_a_meniscus_crosses_the_edges_of_a_square_post(backend, angle, energy, top):
    """At 30° it runs along each edge for a stretch. The values are from graded linear elements."""
    walls = {"floor": plane([0, 0, -1], [0, 0, 1]), "tube": cylinder("tube", 90, 1.5)}
    walls["post"] = box([-0.5, -0.5, -2], [0.5, 0.5, 3], angle)
    section, pull = math.pi * 1.5**2 - 1, 4 * math.cos(math.radians(angle))
    (row,) = solved(walls, {"volume": section}, grid={"backend": backend, "tolerance": 3e-3}).points
    found = [row["pressure"], row["energy"] + pull, row["z_max"], row["force_post_z"]]
    assert found == pytest.approx([-pull / section, energy, top, -pull], rel=3e-3, abs=3e-3)
    assert (row["index"], row["unbalanced"]) == (0, 0)


def test_a_drop_in_the_corner_of_a_tank_is_an_eighth_of_a_ball():
    tank = {"tank": box([0, 0, 0], [3, 3, 3], 90, inside=True)}
    (row,) = solved(tank, {"volume": math.pi / 6}, surface={"near": [0.2, 0.2, 0.2]}).points
    assert (row["pressure"], row["wetted_tank"]) == pytest.approx((2, 0.75 * math.pi), rel=1e-5)


def test_heavy_liquid_covers_the_bottom_of_a_well_wherever_its_point_is():
    well = {"well": box([-0.9, -0.5, 0], [0.9, 0.5, 4], 60, inside=True)}
    liquid = {"volume": 1.8, "gravity": [0, 0, -4]}
    (row,) = solved(well, liquid, surface={"near": [0, 0, 0.5]}).points
    assert row["pressure"] == pytest.approx(4 - 5.6 * 0.5 / 1.8, rel=1e-3)  # the forces balance


def test_a_rod_above_a_bath_draws_the_liquid_up_its_side():
    rod = {"kind": "pillar", "point": [0, 0, 0.2], "axis": [0, 0, -1], "radius": 1}
    walls = {"rod": {"wall": rod, "angle": 20}, "dish": cylinder("tube", 90, 8)}
    (row,) = solved(walls, {"pressure": 0, "gravity": [0, 0, -1]}).points
    pull = 2 * math.pi * math.cos(math.radians(20)) + 0.2 * math.pi
    assert row["force_rod_z"] == pytest.approx(-pull, rel=1e-3)


@pytest.mark.long
def test_a_meniscus_that_leaves_square_pillars_slides_at_one_pressure():
    result = solved(
        {"post": box([-0.5, -0.5, -3], [0.5, 0.5, 0], 110)},
        {"pressure": 0.3},
        surface={"outward": [0, 0, -1], "period": [[2, 0, 0], [0, 2, 0]]},
        continuation={"parameter": "pressure", "range": [0.3, 1]},
    )
    assert "slides" in {end.code for end in result.branches[0].endings}
    entry = -4 * math.cos(math.radians(110)) / 3
    assert result.points["pressure"].max() == pytest.approx(entry, rel=1e-3)


def test_the_volume_holds_where_the_tips_of_a_drop_reach_the_corners_of_a_block():
    walls = {"board": plane([0, 0, 0], [0, 0, 1], 68), "part": box([-2, -0.3, -1], [0, 0.3, 1], 68)}
    span = {"parameter": "volume", "range": [0.007, 0.01]}
    result = solved(walls, {"volume": 0.01}, surface={"near": [0.05, 0, 0.05]}, continuation=span)
    (row,) = result.points[result.points["kind"] == "pinning"]
    radius = 0.3 / np.sqrt(1 - 2 * np.cos(np.radians(68)) ** 2)  # of a ball whose tips are there
    assert row["pressure"] == pytest.approx(2 / radius, rel=1e-3)
    assert not result.warnings
