import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmcfd import Case
from cmcfd.case import text as text_files
from cmcfd.case.outlines.formats import read_drawing
from cmcfd.case.outlines.limits import MAX_POINTS
from cmcfd.case.outlines.pointlist import parse
from cmcfd.errors import InputError

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

POINTS = [[1.5, -2, 0], [0.25, 3, 0], [-4, 0.125, 0]]


def parse_points(text):
    return parse(text)[0]


def read_points(path, **options):
    (stroke,) = read_drawing(path, closed=True, **options).strokes
    return stroke.points


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,3\n-4,0.125",
        "1.5, -2, 0\n.25, +3., 0\n-4, 1.25E-1, 0\n",
        "1,5;-2\n0,25;3\n-4;0,125",
        "1,5 -2\n0,25 3\n-4 0,125",
        "1,5, -2,0\n0,25, 3\n-4, 0,125",
        '"1,5","-2"\n"0,25","3"\n"-4","0,125"',
        "  1.5   −2\n\n 0.25\xa0 3\n-4\t1.25D-1 # last",
        "sep=;\nX;Y;\n1.5;-2;\n;;\n0.25;3;\n-4;0.125;",
        "Outline 2, traced 3 May 2024\n\nY (mm)\tX (mm)\n-2\t1.5\n3\t0.25\n0.125\t-4",
        "Y [mm]  X [mm]\n-2 1.5\n3 0.25\n0.125 -4",
        "# y x\n-2 1.5\n3 0.25\n0.125 -4",
        "y,x\n-2 1.5\n3 0.25\n0.125 -4",
        "# x and y of the rim, in mm\n1.5 -2\n0.25 3\n-4 0.125",
        ",x,y\n0,1.5,-2\n1,0.25,3\n2,-4,0.125",
        "name,PosY,PosX,note\nA,-2,1.5,top\nB,3,0.25,\nC,0.125,-4,last one",
        "a,b,c,d,x,y\nA,B,C,D,1.5,-2\nA,B,C,D,0.25,3\nA,B,C,D,-4,0.125",
        "x,y\nmm,mm\n1.5,-2\n0.25,3\n-4,0.125",
        "first,second\n1.5,-2\n0.25,3\n-4,0.125",
        "scale,1,100\nx,y\n1.5 , -2\n0.25 ,3\n-4 ,0.125",
        "P1 1.5 -2\nP2 0.25 3\nP3 -4 0.125",
        ",,1.5,-2\n,,0.25,3\n,,-4,0.125",
        "3\n(1.5, -2)\n(0.25, 3)\n(-4, 0.125)",
        "| x | y |\n|---|---|\n| 1.5 | -2 |\n| 0.25 | 3 |\n| -4 | 0.125 |",
        "１．５，－２\n０．２５，３\n－４，０．１２５",
        "The rim, as 2 columns of 3 rows:\n```csv\n1.5,-2\n0.25,3\n-4,0.125\n```\nThat is all.",
        "1.5,,-2\n0.25,,3\n-4,,0.125",
        "x;;y\n1,5;;-2\n0,25;;3\n-4;;0,125",
        "1.5 mm,-2 mm\n0.25mm,3 mm\n-4 mm,0.125 MM",
        "1,5 µm  (2) µm\n0,25 µm  3 µm\n4- µm  0,125 µm",
        "1.5,(2)\n0.25,3\n(4.0),0.125",
        "1,5;(2,0)\n0,25;3\n4,0-;0,125",
        "1.5,2.0-\n0.25,3\n4-,0.125",
        "(1) 1.5 -2\n(2) 0.25 3\n(3) -4 0.125",
        "Points:0,Points:1,Points:2,size\n1.5,-2,0,9\n0.25,3,0,9\n-4,0.125,0,9",
    ],
)
def test_every_form_gives_the_same_points(text):
    assert parse_points(text).tolist() == POINTS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(tmp_path, encoding, newline):
    lines = ["y (µm);x (µm)", "-2;1,5", "3;0,25", "0,125;-4"]
    (tmp_path / "rim.csv").write_bytes(newline.join(lines).encode(encoding))
    assert read_points(tmp_path / "rim.csv").tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("x (mm),y (mm),t (min)\n1,2,3", "mm"),
        ("x_um,y_um\n1,2", "um"),
        ("X in inches;Y in inches\n1;2", "in"),
        ("x,y\ncm,cm\n1,2", "cm"),
        ("x,y,depth (m)\n1 µm,2 µm,3 m", "um"),
        ("x (px),y (px)\n1,2", None),
        ("scale 10 mm\nx,y\n1,2", None),
    ],
)
def test_a_list_may_state_its_unit(tmp_path, text, unit):
    (tmp_path / "rim.csv").write_text(text, encoding="utf-8")
    assert read_drawing(tmp_path / "rim.csv", closed=True).unit == unit


@pytest.mark.parametrize(
    "title", ["XY 1234", "E 387", "NACA 63 412", "MH 32  8.7%", "2412", "20-32C", "S 1"]
)
@pytest.mark.parametrize("layout", ["round", "counted", "sides", "sides from the tail", "one nose"])
def test_airfoil_files(tmp_path, title, layout):
    # The sides y = ±c √x (1 - x) enclose 4/15 of the sum of their c.
    x = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2
    upper, lower = (np.column_stack([x, c * np.sqrt(x) * (1 - x)]) for c in (0.3, -0.15))
    rows = {
        "round": [*upper[::-1], *lower[1:]],
        "counted": [[25, 25], *upper, *lower],
        "sides": [*upper, *lower],
        "sides from the tail": [*upper[::-1], *lower[::-1]],
        "one nose": [*upper, *lower[1:]],
    }[layout]
    np.savetxt(tmp_path / "foil.dat", rows, fmt="%9.6f", header=title, comments="")
    case = Case({"boundary": {"rim": {"wire": tmp_path / "foil.dat"}}, "liquid": {"volume": 0}})
    x, y, _ = case.problem.setting({}).supports["rim"].sample(np.arange(999) / 999).T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(0.12, rel=2e-4)


def test_a_header_may_choose_the_plane():
    assert parse_points("x,z\n1,2\n3,4").tolist() == [[1, 0, 2], [3, 0, 4]]


@pytest.mark.parametrize("text", ["1.234,5;2\n7,5;1.000", '"1,234.5",2\n7.5,"1,000"'])
def test_thousands_are_read_where_the_file_shows_the_decimal_mark(text):
    assert parse_points(text).tolist() == [[1234.5, 2, 0], [7.5, 1000, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line holds a point"),
        ("x,y\n1.5,\n2.5,\n0.5,\n3.5,", "only one column holds numbers"),
        ("1,5,2,5\n3,5,4,5", "4 values.*decimal commas"),
        ("x,y\n1,5,2,5\n3,5,4,5", "2 names for 4 columns"),
        ("x,y\n1,5,2\n3,4\n5,6", "2 names for 3 columns"),
        ("1,2\n1,5,2\n3,4", "line 2"),
        ("1,2,3\n4,5\n6,7,9", "line 2"),
        ("x,y,z\n1,,3\n4,5,6", "line 2 has an empty cell"),
        ("x,y\n1,\n4,5\n6,7", "line 2"),
        ("x,y\nnan,nan\n4,5\n6,7", "line 2 has 'nan'"),
        ("1,2\n3,nan\n4,5", "line 2 has 'nan'"),
        ("1,2\n3,1e999\n4,5", "too large"),
        ("1.O,2\n3,4\n5,6", "line 1 has '1.O'"),
        ("l.0,2\n3,4\n5,6", "line 1 has 'l.0'"),
        ("1,2\n3,4\nTotal,6", "line 3 has 'Total'"),
        ("1,2\n#N/A,#N/A\n5,6", "line 2 has '#N/A'"),
        ("1,5, 2\n3,5, 4", "two numbers or three"),
        ("0,1\n" + "".join(f"{50 + k % 2},{k}\n" for k in range(9)), "number the columns"),
        ("about 1,2\n3,4\n5,6", "line 1 has 'about 1'"),
        ("1.5;2\n3,5;4", "one decimal mark"),
        ("987;5\n1,012;7", "decimals or thousands"),
        ("1 0.5 2\n2 0.7 3\n3 0.1 4", "counts the rows"),
        ("r,theta\n1,0\n1,2", "Cartesian"),
        ("y,height\n1,0\n1,2", "which columns"),
        ("x (mm),y (cm)\n1,0\n1,2", "mixes units"),
        ("1 mm,2 mm\n3 cm,4 cm", "mixes units"),
        ("x (cm),y (cm)\n1 mm,2 mm\n3,4", "mixes units"),
        ("1 kg,2 kg\n3 kg,4 kg", "no line holds a point"),
        ("O.5 2\n3 4\n5 6\n7 8\n9 1", "line 1 has 'O.5'"),
        ("start 1 2\n3 4\n5 6\n7 8\n9 1", "line 1"),
        ("7\n3 4\n5 6\n7 8\n9 1", "line 1"),
        ("x1,y1,x2,y2\n1,2,3,4", "x twice"),
    ],
)
def test_doubtful_lists_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_points(text)


def test_limits_and_files_that_are_not_text(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limits"):
        parse_points("1,2\n" * 2 * MAX_POINTS)
    path = tmp_path / "rim.csv"
    path.write_bytes(b"PK\x03\x04" + bytes(range(256)))
    with pytest.raises(InputError, match="not text"):
        read_points(path)
    monkeypatch.setattr(text_files, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read_points(path)


@quick
@given(
    st.integers(0, 1000),
    st.permutations(range(3)),
    st.sampled_from([(",", "."), (", ", "."), *((s, d) for s in "; \t|" for d in ".,")]),
    st.sampled_from(["{:.17g}", "{:.17e}"]),
)
def test_round_trip(seed, columns, marks, style):
    random = np.random.default_rng(seed)
    points = random.normal(size=(5, 3)) * 10.0 ** random.integers(-6, 6)
    rows = [["XYZ"[c] for c in columns]]
    rows += [[style.format(p[c]).replace(".", marks[1]) for c in columns] for p in points]
    assert (parse_points("\n".join(marks[0].join(row) for row in rows)) == points).all()


@quick
@given(st.lists(st.sampled_from([*'12.,; \t\n\n"xy#-', "1,2\n", "x,y\n"]), max_size=16))
def test_any_text_gives_points_or_a_message(pieces):
    try:
        assert np.isfinite(parse_points("".join(pieces))).all()
    except InputError as error:
        assert str(error).endswith(".")
