"""Tracked curves on patches, their errors, and their rows as the start of another run."""

import numpy as np
import pytest

import cmcfd
from cmcfd.cli import main
from tests.cases import along, annulus, gridded, ring


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """A cap on a ring of radius r bears the most pressure as a hemisphere."""
    case = {"boundary": {"rim": ring(0, "r")}, "liquid": {"pressure": 1.95}, "parameters": {"r": 1}}
    case |= {"track": {"parameter": "r", "range": [1, 1.15], "save_at": [1.1]}}
    case |= {"output": {"surfaces": "none", "plots": False}}
    folder = tmp_path_factory.mktemp("tracked") / "run"
    return cmcfd.run(along(case, "pressure", 1.95, 3, stop="fold", eigenvalues=1), out=folder)


def test_every_row_of_a_curve_has_a_true_error(tracked):
    rows = tracked.limits
    assert {1, 1.1, 1.15} <= set(rows["r"]) and not rows["error_r"].any()
    for name, exact in (("pressure", 2 / rows["r"]), ("volume", 2 * np.pi / 3 * rows["r"] ** 3)):
        assert np.all(abs(rows[name] - exact) <= 3 * rows[f"error_{name}"])
        assert np.all(rows[f"error_{name}"] < 1e-3 * exact)


def test_a_row_of_a_curve_is_refined_as_an_event(tracked, tmp_path):
    options = ["--set", "grid.tolerance=1e-8", "--out", str(tmp_path / "fine"), "--quiet"]
    assert main(["refine", str(tracked.folder), "--curve", "0", *options]) == 0
    (row,) = cmcfd.load(tmp_path / "fine").points
    assert (row["r"], row["multiplicity"]) == (1.1, 1)
    assert row["pressure"] == pytest.approx(2 / 1.1, rel=1e-8)


def test_a_refined_fold_has_the_error_of_its_parameter(tmp_path):
    case = along(annulus(ring(), ring("h"), pressure=0), "h", 1.2, 1.5, 1.2, stop="fold")
    rough = cmcfd.run(gridded(case, "fd", (16, 16)), out=tmp_path / "rough")
    options = ["--step", str(rough.events["step"][0]), "--set", "grid.size=[32, 32]", "--quiet"]
    assert main(["refine", str(rough.folder), *options, "--out", str(tmp_path / "fine")]) == 0
    (row,) = cmcfd.load(tmp_path / "fine").points
    assert row["error_h"] == pytest.approx(abs(row["h"] - 1.3254868387), rel=0.1)


def test_a_missing_curve_is_named(tracked, capsys):
    assert main(["refine", str(tracked.folder), "--curve", "3"]) == 2
    assert "has no curve 3; it has 0" in capsys.readouterr().err
