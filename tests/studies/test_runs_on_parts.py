"""Liquid on parts from files and outlines, against the same solids as built-in kinds."""

from functools import cache

import pytest

import cmcfd
from tests.case.parts import box, prism, step_cylinder, write_step

pytestmark = pytest.mark.filterwarnings("ignore:.*is drawn in mm")

AXIS = {"point": [0, 0, 0], "axis": [0, 0, 1], "radius": 1}
KINDS = {
    "fibre": ({"kind": "fibre", **AXIS}, 60, 0.3, {"near": [1, 0, 0]}),
    # These drops are held by the edges: the first along two sides, and the second all round.
    "box": ({"kind": "box", "low": [-1, -0.5, -1], "high": [1, 0.5, 0]}, 50, 0.3, {}),
    "pillar": ({"kind": "pillar", **AXIS}, 40, 3, {}),
}


def values(kind, wall=None):
    own, angle, volume, surface = KINDS[kind]
    boundary = {"part": {"wall": wall or own, "angle": angle}}
    (row,) = cmcfd.run(
        cmcfd.Case({"surface": surface, "boundary": boundary, "liquid": {"volume": volume}})
    ).points
    return [row[name] for name in ("pressure", "energy", "wetted_part")]


expected = cache(values)


def test_a_cylinder_from_step_is_a_fibre(tmp_path):
    path = write_step(step_cylinder(1, (0, 0, -3), (0, 0, 1), 6), tmp_path / "rod.step")
    assert values("fibre", str(path)) == pytest.approx(expected("fibre"), rel=1e-6)


def test_a_prism_of_64_sides_is_a_fibre(tmp_path):
    prism(64, height=6).export(path := tmp_path / "rod.stl")
    assert values("fibre", str(path)) == pytest.approx(expected("fibre"), rel=1e-6)


@pytest.mark.long
def test_a_box_from_stl_is_a_box(tmp_path):
    box([-1, -0.5, -1], [1, 0.5, 0]).export(path := tmp_path / "chip.stl")
    assert values("box", str(path)) == pytest.approx(expected("box"), rel=1e-6)


def test_an_extruded_rectangle_is_a_box():
    outline = [[-1, -0.5], [1, -0.5], [1, 0.5], [-1, 0.5]]
    wall = {"kind": "extrusion", "outline": outline, "low": -1, "high": 0}
    assert values("box", wall) == pytest.approx(expected("box"), rel=1e-6)


@pytest.mark.long
def test_a_revolved_rectangle_is_a_pillar():
    wall = {"kind": "revolution", "outline": [[0, -3], [1, -3], [1, 0], [0, 0]]}
    assert values("pillar", wall) == pytest.approx(expected("pillar"), rel=1e-6)
