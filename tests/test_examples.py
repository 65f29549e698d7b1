"""The files in examples/, and the tutorial's own commands."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cmcfd
from cmcfd.cli import main
from tests.results import readers

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with threadpool_limits(1):
        yield


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)


def test_the_tutorial_quotes_the_examples():
    assert blocks("toml") == [(EXAMPLES / "pad.toml").read_text(encoding="utf-8")]
    files = [path.name for path in EXAMPLES.iterdir() if path.is_file()]
    assert [name for name in files if f"examples/{name}" not in TUTORIAL] == []


def test_the_tutorial_gives_what_it_promises(capsys):
    shutil.copy(EXAMPLES / "pad.dxf", ".")
    shutil.copy(EXAMPLES / "pad.toml", ".")
    lines = [shlex.split(line) for line in "".join(blocks("sh")).splitlines()]
    for words in lines:
        assert words[0] != "cmcfd" or main(words[1:]) == 0
    assert blocks("text")[0] in capsys.readouterr().out

    result = cmcfd.load("pad-results")
    points, (fold,) = result.points, result.events
    assert fold["kind"] == "fold" and f"{fold['volume'] * 1e9:.1f} µL" in TUTORIAL
    assert not points["index"].any() and abs(fold["mu_1"]) < 1e-6 * points["mu_1"][0]
    weight = -998 * 9.81 * points["volume"]
    assert points["force_rim_z"] + points["force_rim_2_z"] == pytest.approx(weight, 0.01, 1e-12)
    assert points["depth"] == pytest.approx(-points["z_min"])
    assert points["angle_max_rim_2"][-1] > 90
    last = readers.dataset(result.files["branch", 0, fold["step"]])
    assert {"H", "mode_1"} < set(readers.arrays(last.GetPointData()))
    bodies = sorted(Path("pad-results/export").glob("*.stl"))
    volumes = [readers.volume(readers.mesh(body)) for body in bodies]
    # Flat facets follow the curved patches to the default tolerance.
    assert volumes == pytest.approx(points["volume"][1:], rel=1e-3, abs=0)
    names = ("report.html", "diagram.png", "branch-0.pvd")
    assert all(Path("pad-results", name).is_file() for name in names)

    (saved,) = points[points["kind"] == "saved"]
    (refined,) = cmcfd.load("pad-refined-results").points
    assert refined["error_pressure"] < 1e-6 * refined["pressure"]
    assert abs(saved["pressure"] - refined["pressure"]) < 2 * saved["error_pressure"]
    assert f"{refined['pressure']:.4f} Pa" in TUTORIAL


def test_the_column_between_ring_and_plate_is_lost_where_theory_says():
    result = cmcfd.run(EXAMPLES / "ring-and-plate.toml")
    (h,) = result.events["h"]
    assert np.tan(h) == pytest.approx(h, rel=1e-5)
    assert result.points["pressure"] == pytest.approx(1)


def test_the_drop_on_an_ellipse_has_the_reference_pressure():
    result = runpy.run_path(str(EXAMPLES / "ellipse.py"))["result"]
    assert result.points["pressure"] == pytest.approx([1.041996639371], rel=2e-3)
    assert Path("ellipse.png").read_bytes().startswith(b"\x89PNG")


def test_refining_brings_the_bifurcation_to_its_reference():
    names = runpy.run_path(str(EXAMPLES / "explore_then_refine.py"))
    exact = 5.844208059121
    coarse, fine = names["event"]["volume"], names["refined"]["fd"]
    assert abs(fine - exact) < abs(coarse - exact) / 30
    assert names["refined"]["chebyshev"] == pytest.approx(exact, rel=1e-8)
