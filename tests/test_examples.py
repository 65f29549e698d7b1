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
    assert (EXAMPLES / "pad.csv").read_text(encoding="utf-8").startswith(*blocks("csv"))
    files = [path.name for path in EXAMPLES.iterdir() if path.is_file()]
    assert [name for name in files if f"examples/{name}" not in TUTORIAL] == []


def test_the_tutorial_gives_what_it_promises():
    shutil.copy(EXAMPLES / "pad.csv", ".")
    shutil.copy(EXAMPLES / "pad.toml", ".")
    lines = [shlex.split(line) for line in "".join(blocks("sh")).splitlines()]
    commands = {words[1]: words[1:] for words in lines if words[0] == "cmcfd"}
    for name in ("run", "report", "export", "refine"):  # the fold's limit is checked below
        assert main(commands[name]) == 0

    result = cmcfd.load("pad-results")
    points, (fold,) = result.points, result.events
    assert fold["kind"] == "fold" and f"{fold['volume']:.1f} µL" in TUTORIAL
    assert not points["index"].any() and abs(fold["mu_1"]) < 1e-6
    assert points["force_rim_z"] == pytest.approx(-9.81 * points["volume"], rel=0.01, abs=1e-6)
    last = readers.dataset(result.files["branch", 0, fold["step"]])
    assert {"H", "mode_1"} < set(readers.arrays(last.GetPointData()))
    bodies = sorted(Path("pad-results/export").glob("*.stl"))
    assert len(bodies) == len(points) - 1
    volumes = np.array([readers.volume(readers.mesh(body)) for body in bodies])
    assert volumes[points["kind"][1:] == "saved"] == pytest.approx([20, 50], rel=1e-4)
    # The fold is solved on curved patches, which flat facets follow to the default tolerance.
    assert volumes[-1] == pytest.approx(fold["volume"], rel=1e-3)
    assert all(Path("pad-results", name).is_file() for name in ("report.html", "diagram.png"))

    (refined,) = cmcfd.load("pad-refined-results").points
    assert (refined["volume"], refined["pressure"]) == pytest.approx((50, 33.0300), rel=1e-4)
    spectral = ["--set=grid.backend=chebyshev", "--set=grid.size=[20,36]", "--out=limit"]
    assert main(["refine", "pad-results", f"--step={fold['step']}", *spectral]) == 0
    assert f"{cmcfd.load('limit').points['volume'][0]:.2f} µL" in TUTORIAL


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
