"""Solids from and, or, not, abs, min and max, against brute force and closed forms."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmcfd import InputError
from cmcfd.case.solids.inequality import read_inequality
from cmcfd.case.table import Table
from cmcfd.geometry.walls import Cone, Cylinder, Implicit, Plane, Sphere

CLOUD = np.random.default_rng(5).uniform(-2.5, 2.5, (400, 3))
HOUSE = "abs(y) < 1 and (abs(x) < 1 and 0 < z < 1 or 1 < z < 2 - abs(x))"
ELL = "(0 < x < 2 and 0 < y < 1 or 0 < x < 1 and 0 < y < 2) and 0 < z < 1"
STACK = "hypot(x, y) < 1 and 0 < z < 1 or hypot(x, y) < 0.5 and 1 < z < 2"


def maker(text, **parameters):
    return read_inequality(Table({"solid": text}, "wall", parameters, set()), "solid")


def solid(text, **parameters):
    return maker(text, **parameters)(parameters)


def holds(text, points, **parameters):
    """Python's own reading of the text."""
    code = compile(text.replace("^", "**"), "", "eval")
    names = {"hypot": math.hypot, "sin": np.sin, "sqrt": np.sqrt, **parameters}
    return np.array([eval(code, names, dict(zip("xyz", own, strict=True))) for own in points])


NAMED = {
    "max(abs(x), abs(y)) < 0.3*z": "plane1 plane2 plane3 plane4",
    "abs(x) + abs(y) + abs(z) < 2": " ".join(f"plane{k}" for k in range(1, 9)),
    "z < abs(x)": "plane1 plane2",
    "z < abs(x) + abs(x - 1) - 1": "plane1 z+ plane2",
    "abs(abs(x) - 1) < 0.5": "x+1 x-1 x-2 x+2",
    "hypot(x, y) < 1 and abs(z) < 1": "cylinder1 z+ z-",
    "not (x > 1 or y >= 0)": "x+ y+",
    ELL: "x- x+1 y- y+1 x+2 y+2 z- z+",
    HOUSE: "y+ y- x+ x- z- plane1 plane2",
    STACK: "cylinder1 z- z+1 cylinder2 z+2",
    "(abs(x) - 1)^2 + y^2 + z^2 < 2": "sphere1 sphere2",
    "(abs(x) + 1)^2 + y^2 + z^2 < 4": "sphere1 sphere2",
    "sqrt(x^2 + y^2) < z < 2 and not x^2 + y^2 + (z - 2)^2 < 1": "cone1 z+ sphere1",
    "z < sin(x) and max(y, -1) < 1": "curved1 y+",
}


@pytest.mark.parametrize(("text", "names"), NAMED.items())
def test_faces_and_level(text, names):
    found = solid(text)
    assert list(found.names) == names.split()
    assert ((found.height(CLOUD) < 0) == holds(text, CLOUD)).all()
    feet = found.project(CLOUD)
    faces = found.locate(feet)
    assert np.abs(found.height(feet)).max() < 1e-9
    assert set(faces) == set(range(len(found.names)))
    for face, sheet in enumerate(found.sheets):
        on = sheet.project(CLOUD)
        step = 1e-7 * sheet.normal(on)
        shows = holds(text, on - step) & ~holds(text, on + step)
        gaps = found.past(face, on)[0]
        clear = (np.abs(gaps) > 1e-4) & (np.abs(on).max(axis=1) > 1e-4)  # of rims and tips
        assert ((gaps < 0) == shows)[clear].all()
        heights, normals = found.level((on + step)[clear & shows])
        assert heights == pytest.approx(1e-7, rel=1e-5)
        assert normals == pytest.approx(1e7 * step[clear & shows], abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "z < x",
        "abs(x)^3 + abs(y)^3 < 1",
        "hypot(x, y, min(z, 0)) < 1",
        "hypot(max(abs(x) - 1, 0), max(abs(y) - 1, 0)) < 0.2",
    ],
)
def test_a_smooth_formula_is_one_wall(text):
    assert type(solid(text)) is Implicit


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("2*x - y/3 > z + 1", Plane),
        ("4*(x - 1)^2 + 4*y^2 + (2*z)^2 < 3", Sphere),
        ("hypot(x, y - 1, z) < 2", Sphere),
        ("hypot(x - 1, z) > 0.5", Cylinder),
        ("(x - y)^2/2 + z^2 < 1", Cylinder),
        ("2*hypot(x, y - 1) > 1 - z", Cone),
        ("x^2 + y^2 < z", Implicit),
        ("x^2 + y^2 < z^2", Implicit),
        ("x^2 + 2*y^2 < 1", Implicit),
        ("hypot(x, y) < 1 + x/2", Implicit),
    ],
)
def test_quadrics_are_recognised(text, kind):
    sheet = solid(f"{text} and x + y + z < 1").sheets[0]
    assert type(sheet) is kind
    assert ((sheet.height(CLOUD) < 0) == holds(text, CLOUD)).all()


def unit_squares(full):
    """The corners (n, 2, 3) of the squares between full and empty cubes, and their normals."""
    padded, squares, normals = np.pad(full, 1), [], []
    for cube, axis, side in product(np.argwhere(full), range(3), (0, 1)):
        way = np.eye(3, dtype=int)[axis]
        if not padded[tuple(cube + 1 + (2 * side - 1) * way)]:
            squares.append([cube + side * way, cube + 1 - (1 - side) * way])
            normals.append((2 * side - 1) * way)
    return np.array(squares), np.array(normals)


def distances(points, boxes):
    return np.linalg.norm(points[:, None] - np.clip(points[:, None], *boxes.swapaxes(0, 1)), axis=2)


SPANS = st.tuples(st.integers(0, 2), st.integers(1, 3)).map(lambda own: (own[0], min(sum(own), 3)))


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(SPANS, SPANS, SPANS), min_size=2, max_size=4))
def test_boxes_on_a_lattice_against_their_cubes(boxes):
    full = np.zeros((3, 3, 3), bool)
    for box in boxes:
        full[tuple(slice(*span) for span in box)] = True
    found = solid(
        " or ".join(
            " and ".join(f"{a} < {name} < {b}" for name, (a, b) in zip("xyz", box, strict=True))
            for box in boxes
        )
    )
    squares, normals = unit_squares(full)
    planes = {
        (*normal, normal @ square[0]) for square, normal in zip(squares, normals, strict=True)
    }
    assert len(found.sheets) == len(planes)
    # Half of the points lie on the lattice's planes and lines, where several sheets meet.
    points = np.r_[CLOUD[:100] + 1.5, np.round(2 * CLOUD[:100] * 0.8 + 3) / 2]
    apart, located = distances(points, squares), found.locate(points)
    assert ((np.abs(found.height(points)) < 1e-12) == (apart.min(axis=1) == 0)).all()
    assert np.linalg.norm(found.project(points) - points, axis=1) == pytest.approx(
        apart.min(axis=1)
    )
    for face, sheet in enumerate(found.sheets):
        own = (normals @ sheet.direction > 0.5) & (np.abs(sheet.height(squares[:, 0])) < 1e-9)
        assert apart[:, own].min(axis=1)[located == face] == pytest.approx(
            apart.min(axis=1)[located == face]
        )
        on = sheet.project(points)
        gaps, beyond = found.past(face, on)
        assert np.maximum(gaps, 0) == pytest.approx(distances(on, squares[own]).min(axis=1))
        for other in set(beyond):
            rim = found.onto_rim(face, other, on[beyond == other])
            moves = np.linalg.norm(rim - on[beyond == other], axis=1)
            assert moves == pytest.approx(np.abs(gaps[beyond == other]), abs=1e-9)
            assert found.past(other, rim)[0] == pytest.approx(0, abs=1e-9)


def numbers(found, names):
    return [found.names.index(name) for name in names.split()]


def test_inner_and_outer_edges():
    ell = solid(ELL)
    inner, across, outer, top, bottom = numbers(ell, "x+2 y+1 x+1 z+ z-")
    line = np.array([[1, 1, 0.2], [1, 1, 1.5]])
    excess, thirds = ell.ends(inner, across, line)
    assert excess == pytest.approx([-0.2, 0.5])
    assert list(thirds) == [bottom, top]
    assert not ell.is_outer(inner, across, line).any()
    assert ell.is_outer(outer, across, line + np.eye(3)[0]).all()
    assert ell.leaving(inner, across, line[:1]) == pytest.approx(np.array([[0, -1, 0]]))


def test_an_edge_where_three_surfaces_meet():
    house = solid(HOUSE)
    wall, roof, gable = numbers(house, "x+ plane1 y+")
    gaps, beyond = house.past(wall, np.array([[1, 0, 0.9], [1, 0, 1.2]]))
    assert gaps == pytest.approx([-0.1, 0.2])
    assert list(beyond) == [roof, roof]
    (excess,), (third,) = house.ends(wall, roof, np.array([[1, 0.7, 1.0]]))
    assert (excess, third) == (pytest.approx(-0.3), gable)
    assert house.locate(np.array([[1.1, 0, 0.95], [1.1, 0, 1.15]])).tolist() == [wall, roof]


def test_curved_edges():
    stack = solid(STACK)
    wide, step, narrow = numbers(stack, "cylinder1 z+1 cylinder2")
    gaps, beyond = stack.past(step, np.array([[0, 0, 1], [0.6, 0, 1], [0, 0.9, 1], [3, 4, 1.0]]))
    assert gaps == pytest.approx([0.5, -0.1, -0.1, 4])
    assert list(beyond) == [narrow, narrow, wide, wide]
    assert stack.ends(step, narrow, np.array([[0.5, 0, 1]]))[0] == -np.inf
    assert not stack.is_outer(step, narrow, np.array([[0.5, 0, 1]]))
    half = solid("hypot(x, y) < 1 and z < 0 and x < 0")
    excess, thirds = half.ends(0, 1, np.array([[np.sin(t), np.cos(t), 0] for t in (-0.01, 0.02)]))
    assert excess == pytest.approx([-0.01, 0.02], rel=1e-3)
    assert list(thirds) == [2, 2]


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("0 < x < 1 and 2 < y < 4 and 0 < z < 3", [0.5, 3, 3]),
        ("not (0 < x < 1 and 2 < y < 4 and 0 < z < 3)", [0.5, 3, 0]),
        ("abs(x) + abs(y) + abs(z) < 3", [1, 1, 1]),
        ("hypot(x, y) < 1 and z < 2", [0, 0, 2]),
        ("max(abs(x), abs(y)) > 1", [0, 0, 0]),
    ],
)
def test_liquid_starts_on_top_or_within(text, point):
    assert np.abs(solid(text).point) == pytest.approx(point, abs=1e-6)


def test_the_middle_of_the_side_towards_a_point():
    assert solid(HOUSE).middle(np.array([3, 0.7, 0.1])) == pytest.approx([1, 0, 0.5])
    assert solid(STACK).middle(np.array([0.3, 0.2, -1])) == pytest.approx([0, 0, 0])
    assert solid("z < abs(x)").middle(np.array([1, 5, 3.0])) == pytest.approx([2, 5, 2])


def test_faces_keep_their_numbers_as_parameters_change():
    text = "z < k*abs(x) or (abs(x) < 1 and y < 0 and z < h)"
    make = maker(text, k=0.0, h=-1.0, idle=1.0)
    first = make({"k": 0.0, "h": -1.0, "idle": 1.0})
    assert make({"k": 0.0, "h": -1.0, "idle": 2.0}) is first
    for k, h in ((0, -1), (0, 0), (0.5, 1), (-0.5, 0)):
        found = make({"k": k, "h": h})
        assert found.names == first.names
        assert ((found.height(CLOUD) < 0) == holds(text, CLOUD, k=k, h=h)).all()
        assert np.abs(found.height(found.project(CLOUD))).max() < 1e-12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x < 0 and x > 1", "seems to hold nowhere"),
        ("x < 1 or x > 0", "seems to hold everywhere"),
        ("x == 1", "is not an inequality"),
        ("x < 1 and y", "is not an inequality"),
        ("1 < 2 and z < 0", "does not depend on x, y or z"),
        ("x < 1 and y < w", "unknown name 'w'"),
        ("hypot(x, y) < 1 and z > 0 or x^2 + y^2 + z^2 < 1", r"without an edge at \(.*, 0\)"),
        (" + ".join(["abs(x)"] * 11) + " < 1", "over 1024 pieces"),
        (" and ".join(f"x*cos({k}) + y*sin({k}) < 1" for k in range(65)), "65 faces, over .* 64"),
    ],
    ids=range(9),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^wall.solid: .*{message}"):
        solid(text)
