"""A run stored in each format still opens, resumes, refines and gives way without loss."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cmcfd
from cmcfd.cli import main

DATA = Path(__file__).parents[1] / "data"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=sorted(DATA.glob("run-format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "run")


def case_of(folder):
    return cmcfd.Case.from_resolved(cmcfd.load(folder).case)


def test_it_opens(stored):
    result = cmcfd.load(stored)
    assert result.status == "stopped" and not any(".csv" in text for text in result.warnings)
    (event,) = result.events
    assert (event["kind"], event["multiplicity"]) == ("bifurcation", 2)
    assert event["volume"] == pytest.approx(5.844, rel=0.1)
    assert result.surface(0, event["step"]).points.shape == (9, 16, 3)


def test_it_resumes(stored):
    before = cmcfd.load(stored).points
    after = cmcfd.run(case_of(stored), out=stored, resume=True).points
    for name in before.dtype.names:
        np.testing.assert_array_equal(after[name][: len(before)], before[name])
    saved = after[after["kind"] == "saved"]
    assert sorted(saved["branch"]) == [0, 0, 1]
    assert sorted(saved["volume"]) == pytest.approx([4, 6.5, 6.5])
    with open(stored / "points.csv", newline="") as file:
        assert [float(row["area"]) for row in csv.DictReader(file)] == after["area"].tolist()


def test_it_resumes_although_it_lacks_a_later_key(stored):
    case, manifest = case_of(stored), json.loads((stored / "run.json").read_text())
    del manifest["case"]["grid"]["solver"]
    (stored / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(cmcfd.InputError, match="grid.solver was"):
        cmcfd.run(case.with_values({"grid.solver": "lu"}), out=stored, resume=True)
    with pytest.warns(UserWarning, match="run-edited-1.json"):
        assert cmcfd.run(case, out=stored, resume=True).complete


def test_it_seeds_a_finer_grid(stored, tmp_path):
    finer = tmp_path / "finer"
    assert main(["refine", str(stored), "--set=grid.size=[16,32]", "--out", str(finer)]) == 0
    assert cmcfd.load(finer).points["volume"] == pytest.approx([4])


def test_force_keeps_all_that_a_user_changed_or_added(stored, capsys):
    surface = min(stored.glob("surfaces/*.vtu"))
    edited = [stored / "points.csv", stored / "branch-0.pvd", surface]
    for path in edited:
        path.write_bytes(path.read_bytes() + b"mine\n")
    (stored / "diagram.png").write_text("this run drew none")
    wanted = {path.read_bytes() for path in edited}
    command = ["run", "cap", "--set=grid.size=[8,16]", "--out", str(stored), "--force"]
    assert main(command) == 2 and "diagram.png is in the way" in capsys.readouterr().err
    with pytest.warns(UserWarning):
        cap = cmcfd.Case.read("cap", ["grid.size=[8,16]", "output.plots=false"])
        result = cmcfd.run(cap, out=stored, force=True)
    assert wanted <= {path.read_bytes() for path in stored.rglob("*") if path.is_file()}
    assert (stored / "diagram.png").read_text() == "this run drew none"
    assert set(stored.glob("surfaces/branch-?-????.vtu")) <= set(result.files.values())


@pytest.mark.parametrize("kept", sorted(DATA.glob("patches-format-*")), ids=lambda path: path.name)
def test_a_run_on_patches_opens_and_resumes(kept, tmp_path):
    stored = shutil.copytree(kept, tmp_path / "run")
    before = cmcfd.load(stored)
    (row,) = before.points[before.points["kind"] == "saved"]
    assert len(before.surface(0, row["step"]).edges) == 1
    after = cmcfd.run(case_of(stored), out=stored, resume=True)
    assert after.points["area"][: len(before.points)].tolist() == before.points["area"].tolist()
    assert after.complete and after.points["volume"].max() == 0.6
    assert after.points[after.points["kind"] == "saved"]["volume"].tolist() == [0.2, 0.5]
