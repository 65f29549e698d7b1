"""The key each: its tables as people save them, and their columns in formulas."""

import json
import pickle

import numpy as np
import openpyxl
import pytest

import cmcfd
from cmcfd.case.bodies.table_file import read_table
from tests.cases import plane

XYV = {"x": [0.5, -1.5], "y": [2, 0.25], "v": [0.125, 3]}
MM = {"x": "mm", "y": "mm", "v": "uL"}


def read(tmp_path, content, wanted="xyv"):
    path = tmp_path / "balls.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, lambda name: name in set(wanted))


@pytest.mark.parametrize(
    "content",
    [
        "x,y,v\n0.5,2,0.125\n-1.5,0.25,3",
        "x;y;v\r\n0,5;2;0,125\r\n−1,5;0,25;3\r\n;;\r\n",
        '"x","y","v"\n"0,5","2","0,125"\n"-1,5","0,25","3"\n',
        "x\ty\tv\n0.5\t2\t0.125\n-1.5\t0.25\t3\n".encode("utf-16"),
        "\ufeffx, y, v\n0.5, 2, 0.125\n\n# the last\n-1.5, 0.25, 3  # moved\n",
        "# Balls of U1\n# x y v\n# by hand\n0.5 2 0.125\n-1.5   0.25 3\n",
        "Board 7, top side\nRevision,2\n\nx,y,v\n0.5,2,0.125\n-1.5,0.25,3\n",
        "name,x,y,v,note\nBall #1,0.5,2,0.125\n12,-1.5,0.25,3,a little large\n",
        "ball x y v\n1A 0.5 2 0.125\nB2 -1.5 0.25 3\n",
        ",x,y,v\n0,0.5,2,0.125\n1,-1.5,0.25,3\n",
        "| x | y | v |\n|---|---|---|\n| 0.5 | 2 | 0.125 |\n| -1.5 | 0.25 | 3 |\n",
        "x,y,v\n-,-,-\n0.5,2,0.125\n-1.5,0.25,3\n",
        "x y v\n0.5,2,0.125\n-1.5,0.25,3\n",
        "x,y,v\n# of U1, U2, U3\n0.5,2,0.125\n-1.5,0.25,3\n",
    ],
)
def test_a_table_is_read_however_it_is_saved(tmp_path, content):
    assert read(tmp_path, content) == {"columns": XYV}


@pytest.mark.parametrize(
    "content",
    [
        "x (mm),y [MM],v / uL\n0.5,2,0.125\n-1.5,0.25,3\n",
        "x (mm) y (mm) v (uL)\n0.5 2 0.125\n-1.5 0.25 3\n",
        "x mm;y in mm;v, uL\n0,5;2;0,125\n-1,5;0,25;3\n",
        "Title\nname,x,y,v\n,mm,mm,uL\nA1,0.5,2,0.125\nA2,-1.5,0.25,3\n",
        "x,y,v\n[mm],[mm],[uL]\n0.5,2,0.125\n-1.5,0.25,3\n",
        "x,y,v\n0.5 mm,2mm,0.125 uL\n-1.5 mm,0.25mm,3uL\n",
    ],
)
def test_units_may_be_in_the_header_below_it_or_in_the_cells(tmp_path, content):
    assert read(tmp_path, content) == {"columns": XYV, "units": MM}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("v\n0,5\n1,5\n", {"v": [0.5, 1.5]}),
        ("x,y\n0,5\n1,5\n", {"x": [0, 1], "y": [5, 5]}),
        ("Of U1\nball volume\n0.5\n", {"ball_volume": [0.5]}),
        ("x,y,other\n1,2,3\n4,5,\n", {"x": [1, 4], "y": [2, 5]}),
    ],
)
def test_the_header_says_what_the_columns_are(tmp_path, content, columns):
    assert read(tmp_path, content) == {"columns": columns}


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Balls"], [], ["name", *XYV], *zip("AB", *XYV.values(), strict=True)]:
        book.active.append(row)
    book.create_sheet("Notes").append(["Made by hand"])
    book.save(tmp_path / "balls.xlsx")
    assert read_table(tmp_path / "balls.xlsx", XYV.__contains__) == {"columns": XYV}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line names the columns"),
        ("1,2\n3,4\n", "no line names the columns"),
        ("x,y\n", "no line names the columns"),
        ("x,y\n1,2\n3,\n", "line 3 has an empty cell"),
        ("x,y\n1,2\n3,#N/A\n", "line 3 has '#N/A'"),
        ("x,y\n1,O.5\n3,4\n", "line 2 has 'O.5'"),
        ("x,y\nn/a,n/a\n3,4\n", "line 2"),
        ("v\nNaN\n3\n4\n", "line 2 has 'NaN'"),
        ("v\n2\n\n3\n4\n", "line 3 is blank"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3 has 'x'"),
        ("x,y\n0,5,1,5\n2,5,3,5\n", "line 2 .* has 4 values, but the header on line 1"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "line 3 .* has 3 values"),
        ("x y v\n1 2 3\n4 6\n7 8 9\n", "line 3 .* has 2 values"),
        ("x;y\n1,5;2\n3.5;4\n", "one decimal mark"),
        ("x,x\n1,2\n", "names x twice"),
        ("x (mm),y\n1,2\n3um,4\n", "line 3 has '3um', but the column x is in mm"),
        ("name,v\nA,1\nB,2\nTotal,3\n", "line 4 .* sums the others up"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(cmcfd.InputError, match=f"^in balls.csv, .*{message}"):
        read(tmp_path, content)


def among(each, volume=1, **part):
    """A body on a floor, beside copies of a boundary."""
    return {
        "boundary": {"floor": plane([0, 0, 0], [0, 0, 1]), "part": {"each": each, **part}},
        "body": {"drop": {"volume": volume, "near": [0, 0, 0]}},
    }


def second(case):
    return case.problem.first_setting.supports["part_2"]


def test_a_case_keeps_its_table(tmp_path):
    (path := tmp_path / "balls.csv").write_text("Ball,X,Y,Pad radius\nA1,0,0,0.2\nA2,1,2,0.3\n")
    wire = ["x + pad_radius*cos(t)", "y + pad_radius*sin(t)", "h"]
    case = cmcfd.Case(among(path.name, wire=wire) | {"parameters": {"h": 1}}, folder=tmp_path)
    path.unlink()
    stored = cmcfd.Case.from_resolved(json.loads(json.dumps(case.resolved)))
    for own, height in [
        *((copy, 1) for copy in (case, stored, pickle.loads(pickle.dumps(case)))),
        (case.with_values({"h": 2}), 2),
    ]:
        assert second(own).at(np.zeros(1), 0)[0] == pytest.approx([1.3, 2, height])
    assert not case.problem.warnings


XYZ, CENTRE = {"x": [0, 1], "y": [0, 2], "z": [1, 3]}, np.array([1, 2, 3])
PLACED = {
    "sphere": {"wall": {"kind": "sphere", "centre": ["x", "y", "z"], "radius": "r"}},
    "formula": {"wall": {"kind": "formula", "solid": "x^2 + y^2 + z^2 < r^2"}, "shift": [*"xyz"]},
    "capitals": {"wall": {"kind": "formula", "solid": "hypot(x - X, y - Y, z - Z) < r"}},
    "faces": {
        "wall": {"kind": "formula", "solid": "hypot(x, y) < r and abs(z) < r"},
        "shift": [*"xyz"],
    },
    "pad": {
        "wall": {"kind": "plane", "point": ["x", "y", "z + r"], "normal": [0, 0, 1]},
        "pad": ["x + r*cos(t)", "y + r*sin(t)", "z + r"],
    },
}


@pytest.mark.parametrize("scale", [1, 1e-3], ids=["bare", "mm"])
@pytest.mark.parametrize("name", PLACED)
def test_columns_x_y_and_z_place_a_wall(name, scale):
    columns = {k.upper() if name == "capitals" else k: own for k, own in XYZ.items()}
    columns["r"] = [0.4, 0.5]
    each = {"columns": columns, "units": dict.fromkeys(columns, "mm")}
    table = among(each, 1 if scale == 1 else "1 uL", **PLACED[name])
    case = cmcfd.Case(table | ({} if scale == 1 else {"liquid": {"surface_tension": "1 N/m"}}))
    top = scale * (CENTRE + [0, 0, 0.5])
    assert second(case).wall.project(top + [0, 0, 0.1 * scale]) == pytest.approx(top)
    assert name != "pad" or second(case).pad.centre == pytest.approx(top, abs=1e-3 * scale)
    assert not case.problem.warnings


def test_bodies_take_their_place_volume_and_angle_from_a_table(tmp_path):
    (tmp_path / "drops.csv").write_text("X (um),V (nL),wetting (rad)\n0,1,1\n500,2,2\n")
    drop = {"each": "drops.csv", "near": ["x", 0, 0], "volume": "v", "angle": {"floor": "wetting"}}
    table = {
        "boundary": {"floor": plane([0, 0, 0], [0, 0, 1])},
        "body": {"drop": drop},
        "liquid": {"surface_tension": "72 mN/m"},
    }
    problem = cmcfd.Case(table, folder=tmp_path).problem
    body = problem.first_setting.bodies[1]
    found = problem.bodies[1].near[0], body.held, body.contacts["floor"].angle
    assert found == pytest.approx((5e-4, 2e-12, 2), rel=1e-12, abs=0)


BALL = PLACED["sphere"]["wall"] | {"radius": 0.4}


def test_a_coordinate_that_hides_a_column_is_pointed_out():
    case = cmcfd.Case(among(XYZ, wall=BALL, angle="60 + 10*x"))
    assert second(case).angles(np.array([[2.0, 0, 0]])) == pytest.approx(np.radians(80))
    assert "part.angle: here x is the coordinate, not the column x" in case.problem.warnings[0]
    case = cmcfd.Case(among(XYZ, wall={"kind": "formula", "solid": "x^2 + y^2 + (z - 2)^2 < 1"}))
    assert "wall.solid: here x is the coordinate" in case.problem.warnings[0]
    table = among(XYZ, wall=BALL)
    table["body"]["drop"] |= {"each": {"z": [0]}, "load": "z"}
    assert "drop.load: here z is the coordinate" in cmcfd.Case(table).problem.warnings[0]


@pytest.mark.parametrize(
    ("each", "message"),
    [
        ("lost.csv", "part.each: Cannot read .*lost.csv"),
        (3, "part.each: expected the name of a table"),
        ({}, "part.each: it has no columns"),
        (XYZ | {"y": [0]}, "part.each.y: it has 1 values, but x has 2"),
        (XYZ | {"y": ["1 mm", "2 mm"]}, "part.each.y: expected a list of plain numbers"),
        ({"x": [0], "y": [0]}, "unknown name 'z'. Here it may use: x, y, pi"),
        ({"columns": XYZ, "units": "mm"}, "part.each.units: expected a unit for some"),
        ({"columns": XYZ, "units": {"x": "mm", "z": "um"}}, "x is in mm but z is in um"),
    ],
)
def test_a_slip_in_each_is_named(each, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(among(each, wall=BALL))


def test_the_row_of_a_wrong_value_is_named():
    with pytest.raises(cmcfd.InputError, match="Row 2 of boundary.part.each: .*-1 is not positive"):
        cmcfd.Case(among(XYZ | {"r": [1, -1]}, **PLACED["sphere"]))
