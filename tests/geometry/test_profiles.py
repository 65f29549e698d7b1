"""Extrusions and solids of revolution, against boxes, pillars and closed forms."""

import numpy as np
import pytest
import shapely

from cmcfd import Case, InputError
from cmcfd.arrays import dot, norm, unit
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.walls import Sphere

POINTS = np.random.default_rng(0).uniform(-2, 3, (400, 3))
RECTANGLE = [[0, 0], [2, 0], [2, 1], [0, 1]]
ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [0.5, 2], [0, 2]]


def walls(wall, folder=".", **tables):
    """The wall as a function of the parameters."""
    case = {"boundary": {"part": {"wall": wall}}, "liquid": {"volume": 0.1}, **tables}
    problem = Case(case, folder=folder).problem
    return lambda **values: problem.setting({**problem.parameters, **values}).supports["part"].wall


def extrusion(outline, **keys):
    return walls({"kind": "extrusion", "outline": outline, "low": 0, "high": 1}, **keys)


def revolution(outline, **keys):
    return walls({"kind": "revolution", "outline": outline}, **keys)


def assert_turns_as_its_normals_do(sheet, x):
    move = np.cross(sheet.normal(x), [0.3, 0.5, 0.8])
    change = (sheet.normal(x + 1e-5 * move) - sheet.normal(x - 1e-5 * move)) / 2e-5
    assert np.abs(change).max() > 0.1
    assert sheet.turn(x, move) == pytest.approx(change, abs=1e-5)


@pytest.mark.parametrize("outline", [RECTANGLE, RECTANGLE[::-1]])
def test_an_extruded_rectangle_is_a_box(outline):
    solid, box = extrusion(outline)(), Box(np.zeros(3), np.array([2.0, 1, 1]))
    for own, other in zip(solid.level(POINTS), box.level(POINTS), strict=True):
        assert own == pytest.approx(other, abs=1e-14)
    assert solid.point == pytest.approx(box.point)
    order = np.array([box.names.index(name) for name in solid.names])
    beside = POINTS[(box.heights(POINTS) > 0).sum(axis=1) < 2]
    assert (order[solid.locate(beside)] == box.locate(beside)).all()
    for face, sheet in enumerate(solid.sheets):
        x = sheet.project(POINTS)
        assert (np.sign(solid.past(face, x)[0]) == np.sign(box.past(order[face], x)[0])).all()
        for other in solid.neighbours(face):
            pair = order[face], order[other]
            assert solid.onto_rim(face, other, x) == pytest.approx(box.onto_rim(*pair, x))
            assert solid.leaving(face, other, x) == pytest.approx(box.leaving(*pair, x))
            on_both = solid.sheets[other].project(x)
            excess, third = solid.ends(face, other, on_both)
            assert excess == pytest.approx(box.ends(*pair, on_both)[0])
            assert (order[third] == box.ends(*pair, on_both)[1]).all()


def test_an_extrusion_has_inner_edges():
    solid, shape = extrusion(ELL)(), shapely.Polygon(ELL)
    places = shapely.points(POINTS[:, :2])
    beside = shapely.distance(shape.exterior, places) * np.where(shape.contains(places), -1, 1)
    assert solid.past(0, POINTS)[0] == pytest.approx(beside)
    assert solid.names.count("plane1") == 1
    pairs = [("y+2", "plane1"), ("y+1", "plane1")]
    outer = [solid.is_outer(*map(solid.names.index, pair), POINTS[:1])[0] for pair in pairs]
    assert outer == [False, True]


def test_a_drawing_keeps_its_hole_and_joins_tangent_runs(tmp_path):
    (tmp_path / "lug.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg"><path d="M0,1 h2 a1,1 0 0 0 0,-2 H0 z"/>'
        '<circle cx="2" cy="0" r="0.5"/></svg>'
    )
    solid = extrusion("lug.svg", folder=tmp_path)()
    assert sorted(solid.names) == ["curved1", "cylinder1", "x-", "z+", "z-"]
    x = np.c_[2 + POINTS[:, 0] / 3, POINTS[:, 1] / 2, np.full(400, 0.5)]
    side, hole = (solid.sheets[solid.names.index(name)] for name in ("curved1", "cylinder1"))
    out = x - np.c_[np.minimum(x[:, 0], 2), 0 * x[:, 0], x[:, 2]]
    assert side.height(x) == pytest.approx(norm(out) - 1, abs=1e-9)
    assert hole.height(x) == pytest.approx(0.5 - np.hypot(x[:, 0] - 2, x[:, 1]))
    assert_turns_as_its_normals_do(side, side.project(x))


def test_an_ellipse_follows_its_parameter_smoothly():
    solid = extrusion(["a*cos(t)", "sin(t)"], parameters={"a": 1})
    assert solid().names == solid(a=1.5).names == ["z+", "z-", "cylinder1"]
    assert solid(a=1.5) is solid(a=1.5)
    t = np.linspace(0, 6, 50)
    x = np.c_[1.5 * np.cos(t), np.sin(t), 0 * t + 0.5]
    height, normal = solid(a=1.5).level(x)
    assert height == pytest.approx(0, abs=1e-9)
    assert normal == pytest.approx(unit(x * [1 / 1.5**2, 1, 0]), abs=1e-8)
    x[:, 0] /= 1.5
    rate = (solid(a=1 + 1e-6).height(x) - solid(a=1 - 1e-6).height(x)) / 2e-6
    assert rate == pytest.approx(-(np.cos(t) ** 2), abs=1e-4)


@pytest.mark.parametrize("power", [1, 0.5])
def test_an_uneven_pace_is_followed(power):
    outline = [f"{name}(t)*abs({name}(t) + 1e-300)^{power - 1}" for name in ("cos", "sin")]
    solid = extrusion([f"12*{outline[0]}", outline[1]])()
    t = np.linspace(0.001, 6, 200)
    flat = np.c_[np.cos(t), np.sin(t)]
    x = np.c_[np.sign(flat) * np.abs(flat) ** power * [12, 1], 0 * t + 0.5]
    assert solid.height(x) == pytest.approx(0, abs=1e-6)


def test_a_teardrop_has_two_faces_at_its_edge():
    solid = extrusion(["1 - 2*abs(sin(t/2))", "sin(t)/2"])()
    tip, blunt = np.array([[1.0, 0, 0.5]]), np.array([[-1.0, 0, 0.5]])
    assert len(solid.sheets) == 4
    for place in (tip, blunt):
        assert solid.onto_rim(2, 3, place + 0.01) == pytest.approx(place + [0, 0, 0.01], abs=1e-9)


def test_a_revolved_rectangle_is_a_pillar():
    solid = revolution([[0, -9], [1, -9], [1, 1], [0, 1]])()
    pillar = Pillar(np.array([0.0, 0, 1]), np.array([0.0, 0, 1]), 1)
    for own, other in zip(solid.level(POINTS), pillar.level(POINTS), strict=True):
        assert own == pytest.approx(other, abs=1e-14)
    assert solid.point == pytest.approx(pillar.point)
    top, side = solid.names.index("z+"), solid.names.index("cylinder1")
    for face, own in enumerate((top, side)):
        x = pillar.sheets[face].project(POINTS)
        assert solid.past(own, x)[0] == pytest.approx(pillar.past(face, x)[0])
        assert (solid.past(own, x)[1] == top + side - own).all()
        assert solid.leaving(own, top + side - own, x) == pytest.approx(
            pillar.leaving(face, 1 - face, x)
        )
    rim = solid.onto_rim(top, side, POINTS)
    assert rim == pytest.approx(pillar.onto_rim(0, 1, POINTS))
    assert (solid.ends(top, side, rim)[0] == -np.inf).all()


def test_slanted_runs_are_cones_that_face_outwards():
    solid = revolution([[0, 0.5], [1, 0], [2, 1], [1, 2], [0.5, 1.5], [0, 2]])()
    assert sorted(solid.names) == [f"cone{k}" for k in range(1, 6)]
    x = solid.project(np.r_[POINTS, POINTS * [0.2, 0.2, 1]])
    for face, sheet in enumerate(solid.sheets):
        own = x[(solid.locate(x) == face) & (solid.past(face, x)[0] < -1e-6)]
        own = own[np.hypot(*own.T[:2]) > 1e-6]
        assert len(own) and sheet.height(own) == pytest.approx(0, abs=1e-13)
        assert dot(sheet.normal(own), solid.normal(own)) == pytest.approx(1)


def test_without_edges_it_is_a_smooth_wall():
    ring = revolution(["2 + 0.5*cos(t)", "0.5*sin(t)"])()
    radii = np.hypot(*POINTS.T[:2])
    assert ring.height(POINTS) == pytest.approx(np.hypot(radii - 2, POINTS[:, 2]) - 0.5)
    assert_turns_as_its_normals_do(ring, ring.project(POINTS))
    ball = revolution(["max(cos(t), 0)", "sin(t)"])()
    assert isinstance(ball, Sphere) and ball.radius == pytest.approx(1)


@pytest.mark.parametrize(
    ("wall", "words"),
    [
        ({"kind": "revolution", "outline": ["cos(t)", "sin(t)"]}, r"crosses the axis.*\(-1, 0\)"),
        ({"kind": "revolution", "outline": ["2 + cos(t)", "sin(t)*abs(sin(t/2))"]}, "too sharply"),
        ({"kind": "revolution"}, "wall.outline is missing"),
        ({"kind": "revolution", "outline": ["2 + cos(t)", "sin(t)", 1]}, "leaves the plane"),
        ({"kind": "extrusion", "outline": ELL, "low": 1, "high": 1}, "high: 1 is not above low"),
    ],
)
def test_bad_outlines_are_explained(wall, words):
    with pytest.raises(InputError, match=words):
        walls(wall)


def test_a_parameter_may_not_cross_the_outline():
    solid = extrusion([[0, 0], [2, 0], [2, 1], [1, "h"], [0, 1]], parameters={"h": 0.5})
    with pytest.raises(InputError, match="outline: it crosses itself"):
        solid(h=-0.5)
