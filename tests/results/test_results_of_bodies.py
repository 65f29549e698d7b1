"""Several bodies, several sheets and closed surfaces: stored, exported, drawn and put in words."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cmcfd
from cmcfd.case.units.display import unit_for
from cmcfd.results.figures.chart import plotted_columns
from cmcfd.results.figures.notation import Notation
from cmcfd.results.figures.scene import Scene
from cmcfd.results.meshes.thinning import thinned
from cmcfd.results.meshes.vtu import read_surface, write_surface
from cmcfd.results.preview import Preview
from cmcfd.results.report import write_report
from cmcfd.results.store.tables import structured
from cmcfd.results.summary import solution_lines
from cmcfd.studies.check import check
from tests.results import readers, runs, shapes

DATA = Path(__file__).parents[1] / "data"
COARSE = {"grid": {"size": 4}, "continuation": {"eigenvalues": 1}}
FLOOR = {"wall": {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}, "angle": 60}
DROPS = {
    "boundary": {"floor": FLOOR},
    "body": {
        "left": {"volume": 1, "near": [-1.2, 0, 0.1]},
        "a/b": {"volume": 0.5, "near": [1.2, 0, 0.1], "angle": {"floor": 90}},
    },
}


@pytest.fixture(scope="module")
def mixed():
    """A body with a cap on each of two rings, a drop on a floor, and one that touches nothing."""
    rings = {name: {"wire": [f"{x} + cos(t)", "sin(t)", 1]} for name, x in (("a", 3), ("b", 6))}
    bodies = {
        "pair": {"volume": 2, "supports": ["a", "b"], "sheets": [["a"], ["b"]]},
        "a/b": {"volume": 1, "near": [0, 0, 0.1], "supports": ["floor"]},
        "free": {"volume": 0.5, "near": [0, 0, 3], "supports": []},
    }
    return cmcfd.run({"boundary": {"floor": FLOOR, **rings}, "body": bodies, **COARSE})


@pytest.fixture(scope="module")
def array():
    """A hundred joints with units, which are never solved for."""
    each = {"a": list(range(100))}
    wire = ["(a + 0.2*cos(t)) * 1 mm", "0.2 mm * sin(t)"]
    return cmcfd.Case(
        {
            "parameters": {"h": "0.3 mm", "tilt": "0 deg"},
            "boundary": {
                "pad": {"each": each, "wire": [*wire, 0]},
                "top": {"each": each, "wire": [*wire, "h + a*tan(tilt) * 1 mm"]},
            },
            "liquid": {"surface_tension": "0.5 N/m"},
            "body": {"ball": {"each": each, "volume": "60 nL", "supports": ["pad", "top"]}},
            "output": {"stiffness": ["h", "tilt"]},
            "columns": {"twice": "2 * stiffness_h_h"},
            "continuation": {"parameter": "volume_ball_2", "range": ["50 nL", "70 nL"]},
        }
    )


def test_a_surface_names_the_body_inside_each_sheet(mixed):
    surface = mixed.surface(0, 0)
    assert surface.sheets == (("pair", None), ("pair", None), ("a/b", None), ("free", None))
    middles = [surface.vertices[surface.faces[surface.face_sheet == k]] for k in range(4)]
    assert [round(own[..., 0].mean()) for own in middles] == [3, 6, 0, 0]
    assert middles[2][..., 2].max() < 1 < middles[3][..., 2].min()
    assert sorted(surface.edges) == ["a", "b", "floor"] and surface.skirt_body == (0, 0, 1)


@pytest.mark.parametrize("name", ["run-format-1", "run-format-2", "patches-format-2"])
def test_an_old_surface_is_one_sheet_of_the_liquid(name):
    surface = read_surface(min((DATA / name).glob("surfaces/*.vtu")))
    assert surface.sheets == (("liquid", None),)
    assert surface.face_sheet.tolist() == [0] * len(surface.faces)


def test_one_patch_keeps_the_name_of_its_body(tmp_path):
    write_surface(path := tmp_path / "cap.vtu", replace(shapes.cap(1), sheets=(("cap", None),)))
    assert thinned(read_surface(path), 50).sheets == (("cap", None),)
    cells = readers.arrays(readers.dataset(path).GetCellData())
    assert cells.keys() == {"sheet", "body"} and not np.any(list(cells.values()))


def test_the_stored_file_has_sheets_and_bodies_on_its_cells(mixed):
    cells = readers.arrays(readers.dataset(mixed.files["branch", 0, 0]).GetCellData())
    assert cells["sheet"].tolist() == mixed.surface(0, 0).face_sheet.tolist()
    assert cells["body"].tolist() == np.array([0, 0, 1, 2])[cells["sheet"]].tolist()


def test_thinning_keeps_each_face_on_its_sheet(mixed):
    surface = mixed.surface(0, 0)
    thin, sheet_of = thinned(surface, 400), {}
    for face, sheet in zip(surface.faces, surface.face_sheet, strict=True):
        sheet_of |= dict.fromkeys(map(tuple, surface.vertices[face]), sheet)
    assert len(thin.vertices) < len(surface.vertices) / 2 and set(thin.face_sheet) == {0, 1, 2, 3}
    assert [sheet_of[tuple(x)] for x in thin.vertices[thin.faces[:, 0]]] == thin.face_sheet.tolist()
    assert (thin.sheets, thin.skirt_body) == (surface.sheets, surface.skirt_body)


@pytest.mark.parametrize("format", ["vtk", "stl"])
def test_each_body_is_exported_closed(mixed, format, tmp_path):
    paths = mixed.export(tmp_path, format=format, closed=True)
    assert [path.stem for path in paths] == [f"branch-0-0000-{k}" for k in ("pair", "a_b", "free")]
    meshes = [readers.mesh(path) for path in paths]
    assert all(mesh.is_watertight and mesh.is_winding_consistent for mesh in meshes)
    assert [readers.volume(mesh) for mesh in meshes] == pytest.approx([2, 1, 0.5], rel=1e-5)


def test_exported_cells_name_their_sheet_and_body(mixed, tmp_path):
    def labels(path):
        cells = readers.arrays(readers.dataset(path).GetCellData())
        return set(zip(cells["sheet"].tolist(), cells["body"].tolist(), strict=True))

    (whole,) = mixed.export(tmp_path, format="vtu")
    assert labels(whole) == {(0, 0), (1, 0), (2, 1), (3, 2)}
    closed = map(labels, mixed.export(tmp_path, format="vtu", closed=True))
    assert list(closed) == [{(0, 0), (1, 0), (-1, 0)}, {(2, 1), (-1, 1)}, {(3, 2)}]


def test_a_body_without_volume_is_left_out(mixed, tmp_path):
    points = mixed.points.copy()
    points["volume_pair"] = 0
    with pytest.warns(UserWarning, match="Left out 1 of 3 bodies"):
        paths = replace(mixed, points=points).export(tmp_path, format="ply", closed=True)
    assert [path.stem for path in paths] == ["branch-0-0000-a_b", "branch-0-0000-free"]


def test_a_free_drop_has_no_edges_and_two_sides(tmp_path):
    result = cmcfd.run({"liquid": {"volume": 1}, **COARSE})
    surface = result.surface(0, 0)
    assert (surface.edges, surface.skirts, surface.one_sided) == ({}, (), False)
    assert surface.sheets == (("liquid", None),) and thinned(surface, 100).outlines == []
    (path,) = result.export(tmp_path, format="obj", closed=True)
    assert path.name == "branch-0-0000.obj" and readers.mesh(path).euler_number == 2


def test_the_summary_and_the_report_give_each_body(mixed, tmp_path):
    assert re.search(r"body\.free +volume 0\.5, pressure 4\.\d+ ± ", str(mixed))
    page = write_report(mixed, tmp_path / "report.html").read_text()
    data = json.loads(re.search(r'type="application/json">(.*)</script>', page)[1])
    assert {"volume_free", "pressure_a/b"} <= set(data["names"]) and "3 bodies" in page
    assert len(data["surfaces"]) == 1
    figure = mixed.plot()
    assert "pressure_pair = " in figure.texts[-1].get_text() and figure.axes[0].collections


def test_the_diagram_follows_what_is_continued(array):
    case, rows = array.resolved, structured("points", ["force_h"], [[0.0]])
    assert plotted_columns(case, "volume_ball_2", rows) == ("volume_ball_2", "pressure_ball_2")
    case["continuation"] = {"parameter": "h"}
    assert plotted_columns(case, "h", rows) == ("h", "force_h")
    del case["output"]
    assert plotted_columns(case, "h", rows) == ("h", "pressure_ball_1")


def test_the_new_columns_have_units(array):
    case = array.resolved
    expected = {
        ("volume_ball_2", 6e-11): "nL",
        ("error_pressure_ball_7", 4e3): "kPa",
        ("centroid_ball_1_x", 1e-3): "mm",
        ("force_h", 1e-3): "mN",
        ("force_tilt", 1e-6): "µJ",
        ("stiffness_h_h", 80): "N/m",
        ("stiffness_tilt_h", 0.1): "mN",
        ("twice", 80): "N/m",
    }
    assert {key: unit_for(case, *key)[1] for key in expected} == expected
    assert Notation(case).retold("at volume_ball_2 = 7e-11") == "at volume_ball_2 = 70 nL"


def test_a_hundred_bodies_are_abridged(array):
    row = runs.row(0, 6e-9, 1.0, force_h=2e-3, stiffness_h_h=80.0)
    for k in range(1, 101):
        row |= {f"volume_ball_{k}": 6e-11, f"pressure_ball_{k}": 4e3 + k}
    (row,) = structured("points", list(row), [list(row.values())])
    lines = [
        " ".join(line.split()) for line in solution_lines(row, (), (), Notation(array.resolved))
    ]
    assert {"force_h 2 mN", "stiffness_h_h 80 N/m"} <= set(lines)
    assert lines[-2:] == [
        "96 more volume 60 nL, pressure 4.004 kPa to 4.099 kPa",
        "body.ball_100 volume 60 nL, pressure 4.1 kPa",
    ]
    names = array.problem.first_setting.supports
    said = str(Preview(array, Scene({}, dict.fromkeys(names, ()), {}, np.zeros(3)), ()))
    assert len(said.splitlines()) < 25 and said.count("96 more") == 3
    assert "60 nL, surface tension 0.5 N/m; may touch pad_100, top_100" in said


def test_check_lists_and_draws_every_body(tmp_path):
    preview = check(cmcfd.Case(DROPS), tmp_path / "drops.png")
    said = " ".join(str(preview).split())
    assert "topology 2 sheets, with 2 closed edges" in said
    assert (
        "body.a/b volume held at 0.5, surface tension 1; may touch floor (at an angle of 90°)"
        in said
    )
    assert list(preview.scene.guess.contacts) == ["floor", "floor#2"] and preview.picture
    assert preview.scene.box[0, 0] < -2 and preview.scene.box[1, 0] > 1.7
