"""Pools without bound, against the axisymmetric equation and the balance of forces."""

import numpy as np
import pytest

import cmcfd
from cmcfd.geometry.body.bath import FAR, MARGIN
from tests.cases import along, plane, ring, sphere
from validation.axisymmetric import meniscus

BALL = sphere([0, 0, 0], 1, 60)


def pool(body, gravity=(0, 0, -1), **liquid):
    liquid = {"gravity": list(gravity), **liquid}
    case = {"surface": {"pool": True}, "boundary": {"body": body}, "liquid": liquid}
    return case | {"output": {"surfaces": "none"}}


def fibre(radius, angle, point=(0, 0, 0), axis=(0, 0, 1)):
    wall = {"kind": "fibre", "point": list(point), "axis": list(axis), "radius": radius}
    return {"wall": wall, "angle": angle}


def test_the_shooting_gives_james_height_on_a_thin_fibre():
    height = 1e-3 * np.sin(1) * (np.log(4e3 / (1 + np.cos(1))) - np.euler_gamma)
    assert meniscus(1e-3, np.degrees(1)).height == pytest.approx(height, rel=1e-4)


def test_a_fibre_lifts_the_meniscus_of_the_axisymmetric_equation():
    # The capillary length is 1/2, and the level is at z = 3/4.
    result = cmcfd.run(pool(fibre(0.25, 30, (3, 1, 7)), (0, 0, -4), pressure=3))
    (row,), true, pull = result.points, meniscus(0.5, 60), 0.5 * np.pi * np.cos(np.pi / 6)
    wetted = np.pi * true.height / 4
    energy = (true.energy - np.pi / 4) / 4 - np.cos(np.pi / 6) * wetted
    assert [row["z_min"], row["z_max"]] == pytest.approx([0.75, 0.75 + true.height / 2], abs=3e-4)
    assert [row["force_body_z"], row["volume"]] == pytest.approx([-pull, pull / 4], rel=1e-4)
    assert [row["energy"], row["wetted_body"]] == pytest.approx([energy, wetted], rel=2e-4)
    assert 0 < row["area"] < true.energy / 4
    assert (row["index"], row["neutral"], row["mu_2"]) == (0, 0, pytest.approx(4))
    assert np.isnan(row["x_max"]) and not any("pool" in name for name in row.dtype.names)


def test_a_lifted_ring_bears_the_weight_of_what_it_lifts_under_any_gravity():
    height = meniscus(1, 40).height
    body = {"wire": [height, "cos(t)", "sin(t)"]}
    (row,) = cmcfd.run(pool(body, (-1, 0, 0))).points
    weight = np.pi * (height + 2 * np.sin(np.radians(40)))
    assert [row["volume"], -row["force_body_x"]] == pytest.approx([weight, weight], rel=1e-4)
    assert row["x_min"] == 0


def test_a_sphere_floats_where_tension_and_buoyancy_bear_it():
    polar = np.radians(85)  # of the contact line, from the lowest point; the slope is then -15°
    radius, depth = np.sin(polar), 1 - np.cos(polar)
    level = meniscus(radius, -15).height
    lift = np.pi * (
        depth**2 * (1 - depth / 3) - radius**2 * level + 2 * radius * np.sin(np.pi / 12)
    )
    case = pool(sphere([0, 0, "h"], 1, 110)) | {"parameters": {"h": 0.1}, "free": {"h": -lift}}
    (row,) = cmcfd.run(case).points
    assert row["h"] == pytest.approx(level + np.cos(polar), abs=2e-5)
    assert (row["index"], row["neutral"]) == (0, 0)


@pytest.mark.parametrize(
    "body",
    [
        sphere(["a", 2, 0], "a", 60),
        fibre("a", 60, ("a", 2, 50)),
        {"wall": {"kind": "formula", "solid": "(x - a)^2 + (y - 2)^2 + z^2 < a^2"}},
        {"wire": ["a + a*cos(t)", "2 + a*sin(t)", 0.1]},
    ],
)
def test_the_far_rim_keeps_its_distance_and_the_axis_as_parameters_change(body):
    problem = cmcfd.Case(pool(body, (0, 0, "-g")) | {"parameters": {"a": 1, "g": 1}}).problem
    for a, g in ((1, 1), (40, 1), (0.1, 25)):
        tube = problem.setting({"a": a, "g": g}).supports[FAR].wall
        assert tube.point == pytest.approx([a, 2, 0], abs=1e-8)
        assert 0.9 < (tube.radius - a) / (MARGIN / np.sqrt(g)) < 2.5


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (pool(BALL, (0, 0, 0)), "liquid.gravity: surface.pool needs a weight"),
        (pool(BALL, volume=1), "liquid.volume: a pool has no bound"),
        (pool(BALL, load="x"), "liquid.load: a pool takes none"),
        (along(pool(ring(), pressure=0), "pressure", 0, 1), "pressure of a pool is not continued"),
        (pool(plane([0, 0, 0], [1, 0, 0])), "body.wall: it runs along the level"),
        (pool(plane([0, 0, -1], [0, 0, 1])), "body.wall: it runs along the level"),
        (pool(fibre(1, 60, axis=(1, 0, 0))), "body.wall: it runs along the level"),
        (pool({"wall": fibre(1, 60)["wall"] | {"kind": "tube"}}), "it runs along the level"),
    ],
)
def test_what_cannot_be_a_pool_is_refused(case, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(case)
