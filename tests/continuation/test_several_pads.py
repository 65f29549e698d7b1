"""Several pads, holes, and the wetting energy of any region that lies partly off them."""

import numpy as np
import pytest
import shapely

import cmcfd
from cmcfd.discretisation.spectral import axes
from cmcfd.geometry.body.lines import Line, Loop
from cmcfd.geometry.body.overflow import wetting_off_pads
from cmcfd.geometry.walls import Plane
from tests.cases import disk, dome, plane, solve, sphere

FLOOR = plane([0, 0, 0], [0, 0, 1], 40)
GAIN = np.cos(np.radians(110)) - np.cos(np.radians(40))


def circle(radius, x=0):
    return [f"{x} + {radius}*cos(t)", f"{radius}*sin(t)", 0]


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def case(boundary, volume=1, **more):
    return {"boundary": {"floor": boundary, **more}, "liquid": {"volume": volume}}


def contact(boundary, folder="."):
    return cmcfd.Case(case(boundary), folder=folder).problem.first_setting.supports["floor"]


def polygon_loop(corners):
    corners = np.c_[corners, np.zeros(len(corners))]
    return Loop(tuple(map(Line.path, ["floor"] * len(corners), corners, np.roll(corners, -1, 0))))


ELL = [[3, -1], [3, 2], [4, 2], [4, 0], [6, 0], [6, -1]]
# A hole comes first, and an island lies in it.
PADS = [box(-1, -1, 1, 1), box(-2, -2, 2, 2), box(-0.4, -0.3, 0.4, 0.3), ELL]
COVERED = shapely.MultiPolygon([(PADS[1], [PADS[0]]), (PADS[2], []), (ELL, [])])


def test_distances_and_corners_are_those_of_the_drawn_region():
    pad = contact(FLOOR | {"pads": PADS}).pad
    x = np.random.default_rng(0).uniform(-3, 7, (500, 3)) * [1, 1, 0]
    inside = shapely.contains_xy(COVERED, *x.T[:2])
    distances = shapely.distance(COVERED.boundary, shapely.points(x[:, :2]))
    assert pad.past(0, x)[0] == pytest.approx(np.where(inside, -distances, distances), abs=1e-9)
    feet = x - pad.past(0, x)[0][:, None] * pad.leaving(0, 1, x)
    assert pad.onto_rim(0, 1, x) == pytest.approx(feet, abs=1e-9)
    assert len(pad.corners) == 18 and np.ptp(pad.polygon[:, 0]) == pytest.approx(4)
    assert sorted(pad.inward_corners[:, :2].round(9).tolist()) == sorted([*PADS[0], [4, 0]])
    assert not pad.locate(np.array([pad.centre, pad.middle(np.array([7.0, 0, 1]))])).any()
    assert pad.middle(np.array([7.0, 0, 1]))[0] > 3


def test_a_turned_pad_is_as_far_from_turned_points():
    pad, shift = contact(FLOOR | {"pads": PADS}).pad, np.array([1.0, 2, 3])
    rotation = np.array([[0.6, 0, 0.8], [0.8, 0, -0.6], [0, 1, 0]])
    x = np.random.default_rng(0).uniform(-3, 7, (50, 3)) * [1, 1, 0]
    gaps = pad.moved(rotation, shift, Plane(shift, rotation[:, 2])).past(0, x @ rotation.T + shift)[
        0
    ]
    assert gaps == pytest.approx(pad.past(0, x)[0], abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_any_wetted_region_counts_its_area_off_the_pads(seed):
    own, random = contact(FLOOR | {"pads": PADS, "angle_outside": 110}), np.random.default_rng(seed)
    turns = (np.arange(7) + random.uniform(0, 0.8, 7)) * 2 * np.pi / 7
    rays = np.c_[np.cos(turns), np.sin(turns)] * random.uniform(1, 2, (7, 1))
    centre, size = random.uniform(-1, 4, 2) * [1, 0.3], random.uniform(0.2, 4)
    rings = [centre + size * rays, (centre + 0.4 * size * rays)[::-1]][: 1 + seed % 2]
    area = shapely.Polygon(rings[0], rings[1:]).difference(COVERED).area
    found = wetting_off_pads(own, [*map(polygon_loop, rings)], {"floor": own.wall}, {})
    assert found == pytest.approx(GAIN * area, abs=1e-7)


@pytest.mark.parametrize(("x", "radius"), [(1.8, 0.4), (2.4, 1.2), (0.3, 0.9), (1, 2.5), (0, 0.7)])
def test_a_round_line_counts_its_area_off_the_pads(x, radius):
    own, axis = contact(FLOOR | {"pads": PADS, "angle_outside": 110}), axes.fourier(400)
    points = np.c_[x + radius * np.cos(axis.nodes), radius * np.sin(axis.nodes), 0 * axis.nodes]
    line = Line("floor", points, lambda image: axis.weights[0] * axis.first @ image, closed=True)
    area = shapely.Point(x, 0).buffer(radius, 2000).difference(COVERED).area
    found = wetting_off_pads(own, [Loop((line,))], {"floor": own.wall}, {})
    assert found == pytest.approx(GAIN * area, abs=1e-5)


def test_a_cap_of_a_sphere_counts_its_area_off_a_ring():
    def parallel(degrees):
        angle = np.radians(degrees)
        return [f"{np.sin(angle)}*cos(t)", f"{np.sin(angle)}*sin(t)", np.cos(angle)]

    pads = {"pads": [parallel(50), parallel(20)], "angle_outside": 110}
    own, turns = contact(sphere([0, 0, 0], 1, 40) | pads), np.linspace(0, 2 * np.pi, 4000, False)
    line = np.c_[np.sin(2) * np.cos(turns), np.sin(2) * np.sin(turns), np.cos(2) + 0 * turns]
    area = 2 * np.pi * (1 - np.cos(np.radians(20)) + np.cos(np.radians(50)) - np.cos(2))
    found = wetting_off_pads(own, [Loop((Line.polygon("floor", line),))], {"": own.wall}, {})
    assert found == pytest.approx(GAIN * area, rel=1e-5)


@pytest.mark.parametrize("outside", [110, None])
def test_a_hole_under_a_pinned_drop_has_the_outer_angle(outside):
    boundary = FLOOR | {"pads": [circle(1), circle(0.2, 0.6)]}
    boundary |= {"angle_outside": outside} if outside else {}
    row = solve(disk(boundary, dome(), volume=2 * np.pi / 3), "chebyshev", (14, 12))  # a hemisphere
    wetting = 0.96 * np.cos(np.radians(40)) + 0.04 * np.cos(np.radians(outside or 180))
    assert row["energy"] == pytest.approx(np.pi * (2 - wetting), rel=1e-6)


def test_half_a_drop_that_overflows_has_half_the_energy():
    floor, cosine = FLOOR | {"pad": circle(0.3), "angle_outside": 110}, np.cos(np.radians(110))
    volume = np.pi * (2 - 3 * cosine + cosine**3) / 3  # of a cap of radius 1, whose energy is 3 V
    (half,) = cmcfd.run(case(floor, volume / 2, mirror=plane([0, 0, 0], [1, 0, 0]))).points
    assert half["y_max"] - half["y_min"] == pytest.approx(2, rel=1e-3)
    assert 2 * half["energy"] == pytest.approx(3 * volume + GAIN * np.pi * 0.3**2, rel=1e-5)


def test_a_file_gives_all_its_shapes_and_a_stored_case_keeps_them(tmp_path):
    shapes = '<circle r="2"/><circle r="1"/><rect x="3" y="0" width="1" height="1"/>'
    (tmp_path / "pads.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg">{shapes}</svg>')
    x = np.array([[0.0, 0, 0], [1.5, 0, 0], [2.5, 0, 0], [9, 0, 0]])
    assert contact(FLOOR | {"pad": "pads.svg"}, tmp_path).pad.locate(x).tolist() == [1, 0, 1, 1]
    given = cmcfd.Case(case(FLOOR | {"pads": ["pads.svg", circle(1, 9)]}), folder=tmp_path)
    pad = cmcfd.Case.from_resolved(given.resolved).problem.first_setting.supports["floor"].pad
    assert pad.locate(x).tolist() == [1, 0, 1, 0] and len(pad.polygons) == 4


CUBE = {"wall": {"kind": "box", "low": [-3, -3, -3], "high": [3, 3, 0]}}


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (FLOOR | {"pads": [circle(1), circle(1, 1)]}, r"pads: pads\[1\] and pads\[2\] touch near"),
        (FLOOR | {"pads": [circle(1), ["t", "sin(t)", 0]]}, r"pads\[2\]: the wire is open"),
        (FLOOR | {"pads": [circle(1), ["cos(t)", "sin(t)", 1]]}, r"pads\[2\]: it does not lie"),
        (FLOOR | {"pads": circle(1)}, "pads: expected a list of pads"),
        (FLOOR | {"pads": ELL}, "pads: expected a list of pads"),
        (FLOOR | {"pads": []}, "pads: expected a list of pads"),
        (FLOOR | {"pads": [ELL], "pad": ELL}, "floor.pad is given too"),
        (CUBE | {"pads": [circle(1), ["cos(t)", "sin(t)", -3]]}, "on another face"),
    ],
)
def test_bad_pads_are_refused_by_number(boundary, message):
    with pytest.raises(cmcfd.InputError, match=message):
        contact(boundary)
