"""A run with junctions goes through every command."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import trimesh

import cmcfd
from cmcfd.cli import main
from validation.foams.cases import three_caps

STORED = Path(__file__).parents[1] / "data" / "foam-format-3"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run")


def test_a_stored_foam_opens_and_resumes(stored):
    before = cmcfd.load(stored)
    (step,) = before.points[before.points["kind"] == "saved"]["step"]
    surface = before.surface(0, step)
    assert set(surface.sheets) == {("left", None), ("right", None), ("left", "right")}
    (junction,) = surface.junctions
    assert np.ptp(surface.vertices[junction], axis=0).max() < 1e-12
    last = cmcfd.run(cmcfd.Case.from_resolved(before.case), out=stored, resume=True).points[-1]
    assert last["area"] == pytest.approx(three_caps((1.3, 1), (1, 1, 1))["area"], rel=2e-2)


def test_it_is_refined_on_the_other_backend(stored, tmp_path):
    settings = ["--set=grid.size=5", "--set=grid.backend=chebyshev", "--set=output.plots=true"]
    assert main(["refine", str(stored), *settings, "--out", str(tmp_path / "fine")]) == 0
    (row,) = cmcfd.load(tmp_path / "fine").points
    assert row["area"] == pytest.approx(three_caps((1.1, 1), (1, 1, 1))["area"], rel=1e-7)
    assert (tmp_path / "fine" / "diagram.png").stat().st_size


def test_exports_label_sheets_junctions_and_bodies(stored, tmp_path):
    result = cmcfd.load(stored)
    mesh = meshio.read(result.export(tmp_path / "open", format="vtu")[0])
    labels = np.column_stack([mesh.cell_data[name][0] for name in ("sheet", "body", "outside")])
    assert sorted(np.unique(labels, axis=0)[:, 1:].tolist()) == [[0, -1], [0, 1], [1, -1]]
    assert set(mesh.point_data["junction"]) == {-1, 0}
    bodies = [*map(trimesh.load, result.export(tmp_path / "closed", format="stl", closed=True))]
    assert all(body.is_watertight for body in bodies)
    assert [body.volume for body in bodies[-2:]] == pytest.approx([1.1, 1], rel=1e-3)
    assert main(["report", str(stored)]) == 0
