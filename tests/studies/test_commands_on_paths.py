"""What the commands make of a path: check, the summary, resuming, export and converge."""

import math
from pathlib import Path

import pytest

import cmcfd
from cmcfd.cli import main
from cmcfd.results.figures.notation import Notation
from cmcfd.results.summary import describe
from cmcfd.studies.check import check
from tests.cases import plane
from tests.results import runs

FLOOR = plane([0, 0, 0], [0, 0, 1], 100) | {"receding": 60}


def drying(*values, **more):
    return {
        "boundary": {"floor": FLOOR},
        "liquid": {"volume": 1},
        "continuation": {"parameter": "volume", "path": list(values), "eigenvalues": 1},
        "output": {"surfaces": "none", "plots": False},
    } | more


def test_check_gives_the_receding_angles(tmp_path):
    box = {"wall": {"kind": "box", "low": [-3, -3, -1], "high": [3, 3, 0]}, "angle": 100}
    for floor, text in ((FLOOR, "receding 60°"), (box | {"receding": {"z+": 70}}, "z+ 70°")):
        case = cmcfd.Case(drying(1, 0.5, boundary={"floor": floor}))
        assert text in " ".join(str(check(case, Path(tmp_path, "a.png"))).split())


@pytest.mark.parametrize("more", [[1.5], [0.2, 0.6]])
def test_a_finished_path_goes_on_through_more_values(more, tmp_path):
    cmcfd.run(drying(1, 0.3), out=tmp_path)
    longer = cmcfd.run(drying(1, 0.3, *more), out=tmp_path, resume=True)
    whole = cmcfd.run(drying(1, 0.3, *more))
    for name in ("leg", "volume", "pressure", "wetted_floor", "dissipated"):
        assert longer.points[name][-1] == pytest.approx(whole.points[name][-1], rel=1e-4)
    assert "leg 0, step" in str(longer) and "dissipated in all" in str(longer)
    with pytest.raises(cmcfd.InputError, match="more values at the end of the path"):
        cmcfd.run(drying(1, 0.4, *more), out=tmp_path, resume=True)


@pytest.mark.long
def test_a_study_names_the_leg_of_each_point():
    case = drying(1, 0.8, 1, grid={"size": 4})
    case["continuation"]["save_at"] = [0.9]
    names = set(cmcfd.converge(case).table["quantity"])
    assert {f"pressure at volume = 0.9 on leg {leg}" for leg in (0, 1)} <= names
    assert "pressure at the end of leg 1" in names


@pytest.mark.long
def test_the_commands_follow_drops_that_merge(tmp_path, capsys):
    case, out = tmp_path / "merge.toml", str(tmp_path / "run")
    case.write_text("""
        boundary.floor.wall = { kind = "plane", point = [0, 0, 0], normal = [0, 0, 1] }
        boundary.floor.angle = 40
        body.a = { volume = 0.6, near = [-0.9, 0, 0] }
        body.b = { volume = 0.3, near = [0.9, 0, 0] }
        continuation = { parameter = "volume_a", path = [0.6, 0.65] }
    """)
    assert main(["run", str(case), "--out", out]) == 0
    assert "nan" not in capsys.readouterr().out
    assert cmcfd.load(out).plot().axes[0].get_ylabel() == "pressure"


def test_bodies_that_part_are_all_listed_and_exported(tmp_path):
    whole = cmcfd.run(drying(1, 0.9, output={}))
    two = {name: {"volume": 0.5, "near": [x, 0, 0]} for name, x in (("a", -2), ("b", 2))}
    floor = plane([0, 0, 0], [0, 0, 1], 90)
    parted = cmcfd.run({"boundary": {"floor": floor}, "body": two, "grid": {"size": 2}})
    pieces = {"volume_a": 0.5, "volume_b": 0.5, "pressure_a": 3, "pressure_b": 3}
    pieces |= {"centroid_a_x": -2, "centroid_b_x": 2}
    rows = [
        runs.row(0, 1, 2, kind="jump", leg=0, dissipated=0.0, **dict.fromkeys(pieces, math.nan)),
        runs.row(1, 1, 3, kind="landing", leg=0, dissipated=0.1, **pieces),
    ]
    surfaces = [whole.surface(0, 0), parted.surface(0, 0)]
    plan = {"parameter": "volume", "path": [1, 2]}
    result = runs.result(rows, folder=tmp_path, surfaces=surfaces, continuation=plan)
    assert "body.b volume 0.5, pressure 3" in " ".join(str(result).split())
    files = result.export(tmp_path / "meshes", format="stl", closed=True)
    assert [path.stem[-2:] for path in files] == ["-0", "-a", "-b"]


def test_a_row_without_the_leading_body_is_described():
    case = {"body": {"a": {"volume": 1}, "b": {"volume": 1}}}
    row = runs.row(4, 2, 3, kind="landing", leg=0)
    assert describe(row, "h", Notation(case)) == "landing at h = 1, volume = 2, pressure = 3"
