"""``cmcfd check``: what it says of a case, and where its picture goes."""

from pathlib import Path

import pytest

from cmcfd import Case
from cmcfd.cli import main
from cmcfd.studies.check import check
from tests.cases import disk, plane, ring

PAD = str(Path(__file__).parents[2] / "examples" / "pad.toml")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_drawn_pad_is_described_in_its_own_units(capsys):
    assert main(["check", PAD]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for fact in (
        "size 5 x 4 x 0 mm",
        "topology annulus",
        "holes 1: rim_2",
        "rim closed plane wire, 16.28 mm long, with 2 corners",  # 10 + 2π
        "rim_2 closed plane wire, 3.142 mm long, with 0 corners",
        f"Bond number {998 * 9.81 * 2.5e-3**2 / 0.072:.4g}",
        "volume from 0 to 50 µL",
    ):
        assert fact in said
    assert Path("pad-check.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("pad-results").exists()


def test_the_picture_shows_the_solids_and_the_side_of_the_air():
    preview = check(Case(disk(plane([0, 0, 0], [0, 0, 1], 60), volume=1)), Path("a.png"))
    guess = preview.scene.guess
    assert "wall, with a contact angle of 60°" in str(preview) and "disk" in str(preview)
    assert guess.outward[guess.middle] == pytest.approx([0, 0, 1], abs=1e-2)
    _, top, side = preview.plot().axes
    assert (len(top.collections), len(side.collections)) == (1, 2)


def test_rings_that_are_not_holes_are_counted_as_edges():
    third = {"wire": [2.5, "cos(t)", "sin(t)"]}
    case = Case({"boundary": {"a": ring(-2), "b": ring(2), "c": third}, "liquid": {"volume": 9}})
    said = str(check(case, Path("a.png")))
    assert "3 closed edges, no handles" in said and "holes" not in said


def test_a_case_that_cannot_start_is_still_drawn(capsys):
    assert main(["check", "cap", "--set=surface.outward=[1,0,0]", "--out=pictures"]) == 2
    said = capsys.readouterr()
    assert "closed plane wire" in said.out and "surface.outward lies along" in said.err
    assert Path("pictures/check.png").exists()


def test_only_its_own_picture_is_replaced(capsys):
    assert [main(["check", "cap"]), main(["check", "cap", "--set=title=Again"])] == [0, 0]
    Path("mine.png").write_text("mine")
    assert main(["check", "cap", "--out=mine.png"]) == 2
    assert Path("mine.png").read_text() == "mine" and "--force" in capsys.readouterr().err


def test_a_stored_start_is_named(capsys):
    bare = ["--set=continuation=none", "--set=grid.size=[8,16]", "--set=output.plots=false"]
    assert main(["run", "cap", *bare, "--out=first"]) == 0
    assert main(["check", "cap", "--set=surface.from=first"]) == 0
    assert "first, branch 0, step 0: saved" in capsys.readouterr().out


def test_free_and_fitted_parameters_are_named():
    case = Case.read("sessile-drop", ["continuation=none", "fit.Bo={ z_max = 0.5 }"])
    assert "fit Bo, to z_max = 0.5" in " ".join(str(check(case, Path("a.png"))).split())
    assert "free h" in " ".join(str(check(Case.read("solder-ball"), Path("a.png"))).split())


def test_copies_that_touch_are_named_by_their_rows():
    pads = {"each": {"x": [0, 5, 6]}, "wire": ["x + cos(t)", "sin(t)", 0]}
    with pytest.raises(ValueError, match=r"wire \(row 2\) and boundary.pad.wire \(row 3\) touch"):
        Case({"boundary": {"pad": pads}, "liquid": {"volume": 1}})
