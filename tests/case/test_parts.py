"""Walls from files: formats, units, and the copy that a case keeps."""

import json

import numpy as np
import pytest

from cmcfd import Case, InputError
from cmcfd.case.parts import step
from tests.case.parts import box, prism, step_cylinder, wall_of, write_step

POINTS = np.random.default_rng(0).uniform(-2, 2, (50, 3))


@pytest.mark.parametrize(("name", "kind"), [("a.STL", "stl_ascii"), ("a.obj", "obj")])
def test_each_format_gives_the_cylinder(tmp_path, name, kind):
    prism(20, radius=0.3).export(tmp_path / name, kind)
    solid = wall_of(tmp_path / name)
    assert solid.sheets[solid.names.index("cylinder1")].radius == pytest.approx(0.3, rel=1e-6)


def test_relative_obj_numbers_and_painted_ply_faces_are_read(tmp_path):
    mesh = box([0, 0, 0], [2, 1, 0.5])
    rows = ("v {} {} {}\n" * 3 + "f -3 -2 -1\n" for _ in mesh.faces)
    (tmp_path / "a.obj").write_text("".join(rows).format(*mesh.triangles.ravel()))
    mesh.visual.face_colors = [200, 0, 0, 255]
    mesh.export(tmp_path / "a.ply")
    for name in ("a.obj", "a.ply"):
        assert wall_of(tmp_path / name).point == pytest.approx([1, 0.5, 0.5])


def test_a_case_keeps_its_part_and_scales_it(tmp_path):
    box([0, 0, 0], [2, 1, 0.1]).export(path := tmp_path / "chip.stl")
    table = {"boundary": {"chip": {"wall": "chip.stl"}}, "liquid": {"volume": "1 uL"}}
    table["liquid"]["surface_tension"] = "72 mN/m"
    with pytest.raises(InputError, match="Set boundary.chip.unit"):
        Case(table, folder=tmp_path)
    table["boundary"]["chip"]["unit"] = "mm"
    stored = json.loads(json.dumps(Case(table, folder=tmp_path).resolved))
    path.unlink()
    solid = Case.from_resolved(stored).problem.first_setting.supports["chip"].wall
    assert solid.point == pytest.approx([1e-3, 5e-4, 1e-4], rel=1e-14)
    stored["boundary"]["chip"]["wall"]["surfaces"].pop()
    with pytest.raises(InputError, match="chip.wall: this is not the copy of a part"):
        Case.from_resolved(stored)


def test_step_has_exact_faces_and_its_own_unit(tmp_path, monkeypatch):
    from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut

    rod, hole = (
        step_cylinder(1, (0, 0, -1), (0, 0, 1), 2),
        step_cylinder(0.5, (-2, 0, 0), (1, 0, 0), 4),
    )
    path = write_step(BRepAlgoAPI_Cut(rod, hole).Shape(), tmp_path / "pin.stp", "INCH")
    liquid = {"volume": "1 uL", "surface_tension": "72 mN/m"}
    stored = Case({"boundary": {"pin": {"wall": str(path)}}, "liquid": liquid}).resolved
    assert stored["boundary"]["pin"]["wall"]["unit"] == "inch"
    monkeypatch.setattr(step, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[step\]"'):
        wall_of(path)
    solid = Case.from_resolved(stored).problem.first_setting.supports["pin"].wall
    assert sorted(solid.names) == ["cylinder1", "cylinder2", "z+", "z-"]
    x, y, z = (
        1e3 * solid.onto_rim(*map(solid.names.index, ("cylinder1", "cylinder2")), POINTS / 1e3).T
    )
    assert np.hypot(x, y) == pytest.approx(1, abs=1e-9)
    assert np.hypot(y, z) == pytest.approx(0.5, abs=1e-9)
    assert solid.height(np.zeros(3)) == pytest.approx(5e-4)


def test_bad_files_are_explained(tmp_path):
    (tmp_path / "cut.step").write_text("ISO-10303-21;\nHEADER;\n")
    with pytest.raises(InputError, match="part.wall: in cut.step, the content is cut short"):
        wall_of(tmp_path / "cut.step")
    with pytest.raises(InputError, match="'plane' is text, .* no extension"):
        wall_of("plane")
