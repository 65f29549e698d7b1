"""Walls and wires that are turned, shifted or used from inside, and angles by face."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import cmcfd
from cmcfd import Case, InputError
from cmcfd.geometry.body.lines import Line, Loop
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.rigid.placed import inverted, moved
from cmcfd.geometry.smooth.filling import Filled
from cmcfd.geometry.walls import Sphere

CLOUD = np.random.default_rng(3).uniform(-2, 2, (60, 3))
LINE = {"point": [0.1, 0.2, 0.3], "axis": [1, 2, 2]}
BOX = {"kind": "box", "low": [-1, -0.5, 0], "high": [1, 0.5, 1]}
WALLS = [
    {"kind": "plane", "point": [0, 0, 1], "normal": [1, 0, 1]},
    {"kind": "sphere", "centre": [0, 1, 0], "radius": 1.2},
    {"kind": "tube", "radius": 1, **LINE},
    {"kind": "cone", "half_angle": 30, **LINE},
    {"kind": "pillar", "radius": 1, **LINE},
    {"kind": "formula", "solid": "z < sin(x)*y"},
    {"kind": "formula", "solid": "hypot(x, y) < 1 and z < 1 or z < abs(x)/2 - 1"},
    BOX,
]


def case_of(parameters=None, volume=1, **keys):
    table = {"boundary": {"part": keys}, "liquid": {"volume": volume}}
    return Case(table | {"parameters": parameters or {}})


def support(case, **values):
    return case.problem.setting({**case.problem.parameters, **values}).supports["part"]


VECTORS = st.lists(st.integers(-20, 20).map(lambda k: k / 10), min_size=3, max_size=3)


@pytest.mark.parametrize("wall", WALLS, ids=[wall["kind"] for wall in WALLS])
@settings(max_examples=4, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(VECTORS.filter(any), st.integers(-400, 400), VECTORS, VECTORS, st.booleans())
def test_a_wall_moves_as_a_rigid_body(wall, axis, angle, about, shift, inside):
    turn = {"axis": axis, "angle": angle, "about": about}
    here = support(case_of(wall=wall)).wall
    there = support(case_of(wall=wall, turn=turn, shift=shift, inside=inside)).wall
    rotation = Rotation.from_rotvec(np.radians(angle) * np.divide(axis, np.linalg.norm(axis)))
    side = -1 if inside else 1

    def rotate(v):
        return v @ rotation.as_matrix().T

    def carried(x):
        return rotate(x - about) + about + shift

    height, normal = here.level(CLOUD)
    assert there.height(carried(CLOUD)) == pytest.approx(side * height)
    assert there.normal(carried(CLOUD)) == pytest.approx(side * rotate(normal), abs=1e-9)
    assert there.point == pytest.approx(carried(here.point))
    if not isinstance(here, Solid):
        assert type(there) is type(here) or (inside and type(here) is Sphere)
        on = here.project(CLOUD + 3 * np.array(LINE["axis"]) * (wall["kind"] == "cone"))
        assert there.bending(carried(on)) == pytest.approx(side * here.bending(on), abs=1e-9)
        return
    assert there.names == here.names
    for face, sheet in enumerate(here.sheets):
        on = sheet.project(CLOUD)
        assert there.sheets[face].normal(carried(on)) == pytest.approx(
            side * rotate(sheet.normal(on)), abs=1e-9
        )
        assert there.past(face, carried(on))[0] == pytest.approx(here.past(face, on)[0])
    other = here.neighbours(0)[0]
    rim = here.onto_rim(0, other, CLOUD)
    assert there.onto_rim(0, other, carried(CLOUD)) == pytest.approx(carried(rim), abs=1e-9)
    rim = rim[here.ends(0, other, rim)[0] < -1e-6]
    assert (
        there.is_outer(0, other, carried(rim)) == (here.is_outer(0, other, rim) != inside)
    ).all()
    assert there.leaving(0, other, carried(rim)) == pytest.approx(
        rotate(here.leaving(0, other, rim)), abs=1e-9
    )


def test_turns_apply_in_their_order_and_the_shift_last():
    turns = [{"axis": [1, 0, 0], "angle": "a"}, {"Axis": [0, 0, 2], "angle": "pi/2 rad"}]
    case = case_of({"a": 0}, wire=["cos(t)", "2*sin(t)", 0], turn=turns, shift=[0, 0, "a/9"])
    quarters = np.array([0, 0.25])
    assert support(case).sample(quarters) == pytest.approx(np.array([[0, 1, 0], [-2, 0, 0]]))
    upright = support(Case.from_resolved(case.resolved), a=90)
    assert upright.sample(quarters) == pytest.approx(np.array([[0, 1, 10], [0, 0, 12]]))


def test_a_pad_moves_with_its_wall():
    floor = {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}
    turn = {"axis": [0, 1, 0], "angle": 90}
    pad = support(case_of(wall=floor, pad=["2 + cos(t)", "sin(t)", 0], turn=turn)).pad
    assert pad.past(0, np.array([[0, 0, -2.5], [0, 3, -2]]))[0] == pytest.approx([-0.5, 2])


def test_a_wall_is_made_again_only_if_it_changes():
    case = case_of({"h": 0, "a": 60}, wall=BOX, inside=True, shift=[0, 0, "h"], angle="a")
    assert support(case, a=70).wall is support(case).wall
    assert support(case, h=1).wall.original is support(case).wall.original
    assert support(case, h=1).wall.centre == pytest.approx([0, 0, 1])  # on the floor


def test_units_in_motions_and_formulas():
    wall = {"kind": "formula", "solid": "abs(x) < 1 mm and -2 mm < z < 0"}
    turn = [{"axis": [0, 1, 0], "angle": "90 deg", "about": ["1 mm", 0, 0]}]
    found = support(case_of(volume="1 uL", wall=wall, turn=turn, shift=[0, 0, "1 cm"])).wall
    assert found.height(np.array([0, 0, 0.013])) == pytest.approx(1e-3)
    with pytest.raises(InputError, match=r"has no unit, but boundary.part.turn.about = '1 mm'"):
        case_of(wall=BOX, turn=turn)


class Ball(Filled):
    point = np.zeros(3)

    def level(self, x):
        return Sphere(self.point, 1).level(x)

    def turn(self, x, move):
        return move


@pytest.mark.parametrize("side", [1, -1])
def test_the_wetted_part_of_any_smooth_wall_moves_with_it(side):
    motion = Motion.turn(np.eye(3)[0], np.pi / 2, np.ones(3))  # takes z to -y
    wall = moved(Ball() if side > 0 else inverted(Ball()), motion)
    t = np.linspace(0, 2 * np.pi, 5)
    corners = motion.points(np.c_[np.cos(t), np.sin(t), 0 * t])
    lines = [Line.path("ball", *corners[k : k + 2], wall) for k in range(4)]
    (sweep,) = sweeps(wall, [Loop(tuple(lines))], {"ball": wall})
    points, flux = (np.vstack(part) for part in zip(*sweep.quadrature(), strict=True))
    areas = -np.einsum("ij,ij->i", flux, wall.normal(points))
    assert areas.sum() == pytest.approx(2 * np.pi, rel=1e-6)
    centroid = motion.points(np.array([0, 0, side / 2]))
    assert areas @ points / areas.sum() == pytest.approx(centroid, abs=1e-6)


SIDES = np.array([[1, 0, 0.5], [-1, 0, 0.5], [0, 0, 1]])


def test_angles_by_face():
    angle = {"default": 100, "X+": "a", "z+": "60 deg + z*(10 deg)"}
    case = case_of({"a": 25}, wall=BOX, angle=angle, shift=[0, 0, 1])

    def degrees(case, **values):
        return np.degrees(support(case, **values).angles(SIDES + np.eye(3)[2]))

    assert degrees(case) == pytest.approx([25, 100, 80])  # z is that of the fixed frame
    assert degrees(Case.from_resolved(case.resolved), a=30)[0] == pytest.approx(30)
    changes = {"boundary.part.angle.x+": 5, "boundary.part.angle.X−": "1 rad"}
    assert degrees(case.with_values(changes)) == pytest.approx([5, np.degrees(1), 80])
    plain = case_of(wall=BOX, angle=70, shift=[0, 0, 1])
    assert degrees(plain.with_values({"boundary.part.angle.z+": 9})) == pytest.approx([70, 70, 9])


def test_a_rounded_solid_has_the_angle_of_the_nearest_face():
    contact = support(case_of(wall=BOX, round=0.1, angle={"x+": 25}, shift=[0, 0, 1]))
    turns = np.radians([40, 50])
    blend = np.c_[0.9 + 0.1 * np.cos(turns), [0, 0], 1.9 + 0.1 * np.sin(turns)]
    assert contact.wall.height(blend) == pytest.approx([0, 0], abs=1e-12)
    assert np.degrees(contact.angles(blend)) == pytest.approx([25, 90])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"angle": {"top": 5}}, r"angle.top: .* Choose from: default, z\+, y\+, x\+, z-, y-, x-"),
        ({"angle": {"x+": 5, "X+": 6}}, r"angle.x\+: it is given twice"),
        ({"angle": {"x+": 200}}, r"angle.x\+: 200 is not between 0 and 180"),
        ({"angle": {"x+": 5}, "wall": WALLS[0]}, r"angle.x\+: this wall is smooth"),
        ({"turn": 30}, "turn: expected a turn such as"),
        ({"turn": [{"angle": 30}]}, r"turn\[1\].axis is missing"),
        ({"turn": {"axis": [0, 0, 1], "angel": 30}}, "Did you mean 'angle'"),
        ({"shift": [0, 1]}, r"shift: expected \[x, y, z\]"),
        ({"inside": "yes"}, "inside: expected true or false"),
        ({"wall": None, "wire": ["cos(t)", "sin(t)"], "inside": True}, "only to a wall"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        case_of(**{"wall": BOX, **keys})


def pressure_of(near, volume, **keys):
    case = {"surface": {"near": near}, "boundary": {"part": keys}, "liquid": {"volume": volume}}
    return cmcfd.run(case | {"output": {"surfaces": "none"}}).points["pressure"][0]


def test_a_drop_takes_the_angle_of_its_face_on_a_turned_formula():
    wall = {"kind": "formula", "solid": "max(abs(x), abs(y), abs(z)) < 1"}
    turn = {"axis": [0, 1, 0], "angle": -90}  # takes x+ to the top
    volume = np.pi * (2 - 3 / 2 + 1 / 8) / 3 / 8  # a cap of 60° on a radius of 1/2
    found = pressure_of([0, 0, 1.1], volume, wall=wall, turn=turn, angle={"x+": 60})
    assert found == pytest.approx(4, rel=1e-6)


def test_a_drop_across_the_inner_edge_of_a_groove_is_a_quarter_of_a_ball():
    wall = {"kind": "formula", "solid": "z > abs(x)"}
    assert pressure_of([0, 0, 0.5], np.pi / 3, wall=wall, inside=True) == pytest.approx(2, rel=1e-6)
