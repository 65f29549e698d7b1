"""A run stored by an earlier cmcfd still opens, resumes and refines."""

import shutil
from pathlib import Path

import pytest

import cmcfd
from cmcfd.cli import main

STORED = Path(__file__).parents[1] / "data" / "run-format-1"


def test_format_1_opens():
    result = cmcfd.load(STORED)
    assert result.status == "stopped" and not any(".csv" in text for text in result.warnings)
    (event,) = result.events
    assert (event["kind"], event["multiplicity"]) == ("bifurcation", 2)
    assert event["volume"] == pytest.approx(5.844, rel=0.1)
    assert result.surface(0, event["step"]).points.shape == (9, 16, 3)


def test_format_1_resumes(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    before = cmcfd.load(folder)
    after = cmcfd.run(cmcfd.Case.from_resolved(before.case), out=folder, resume=True)
    assert after.points[: len(before.points)].tolist() == before.points.tolist()
    saved = after.points[after.points["kind"] == "saved"]
    assert sorted(saved["branch"]) == [0, 0, 1]
    assert sorted(saved["volume"]) == pytest.approx([4, 6.5, 6.5])


def test_format_1_seeds_a_finer_grid(tmp_path):
    assert main(["refine", str(STORED), "--set=grid.size=[16,32]", "--out", str(tmp_path)]) == 0
    assert cmcfd.load(tmp_path).points["volume"] == pytest.approx([4])
