"""Resuming, refining, sweeping and the rest, with two bodies and with two sheets of one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import cmcfd
from cmcfd.studies.refine import single_point

STORED = Path(__file__).parents[1] / "data" / "bodies-format-3"
HEMISPHERES = 4 * np.pi / 3


@pytest.fixture(scope="module")
def caps():
    """The stored run's case: two bodies, each a cap on a ring of radius 1."""
    return cmcfd.Case.from_resolved(cmcfd.load(STORED).case)


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    """Beside a cap, two that trade liquid and part at hemispheres. Interrupted, then resumed."""
    places = {"a": (-3, 1), "b": (0, "r"), "c": (3, "r")}
    case = {
        "parameters": {"r": 1},
        "boundary": {
            name: {"wire": [f"{x} + {r}*cos(t)", f"{r}*sin(t)", 0]}
            for name, (x, r) in places.items()
        },
        "body": {
            "lone": {"volume": 0.3, "supports": ["a"]},
            "pair": {"volume": 4, "supports": ["b", "c"], "sheets": [["b"], ["c"]]},
        },
        "continuation": {
            "parameter": "volume_pair",
            "range": [4, 4.4],
            "switch": 1,
            "eigenvalues": 1,
            "max_step": 1,
        },
        "track": {"parameter": "r", "range": [1, 1.01]},
        "grid": {"backend": "chebyshev", "size": 4},
        "output": {"surfaces": "none", "plots": False},
    }
    folder = tmp_path_factory.mktemp("traded")

    def interrupt(row):
        if row["kind"] == "bifurcation":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cmcfd.run(case, out=folder, progress=interrupt)
    return cmcfd.run(case, out=folder, resume=True)


def test_a_stored_run_with_two_bodies_opens_and_resumes(caps, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    before = cmcfd.load(folder)
    surface = before.surface(0, before.points["step"][-1])
    assert before.status == "stopped" and surface.sheets == (("left", None), ("right", None))
    assert (surface.vertices[surface.faces[:, 0], 0] > 1.5).tolist() == surface.face_sheet.tolist()
    after = cmcfd.run(caps, out=folder, resume=True).points
    assert after["area"][: len(before.points)].tolist() == before.points["area"].tolist()
    assert after[after["kind"] == "saved"]["volume_right"].tolist() == [0.2, 0.3]
    assert after["volume_right"].max() == 0.4 and set(after["volume_left"]) == {0.3}


def test_a_refined_row_keeps_the_volume_that_was_continued():
    case = single_point(STORED, branch=0, step=None).with_values({"volume_left": 0.2})
    (row,) = cmcfd.run(case.with_values({"grid": {"backend": "chebyshev", "size": 4}})).points
    assert (row["volume_left"], row["volume_right"]) == (0.2, 0.2)
    assert row["pressure_left"] == pytest.approx(row["pressure_right"], rel=1e-5)


def test_another_body_is_continued_from_a_stored_row(caps, no_error_bars):
    span = {"parameter": "volume_left", "range": [0.3, 0.35], "eigenvalues": 1, "max_step": 1}
    points = cmcfd.run(caps.with_values({"surface.from": str(STORED), "continuation": span})).points
    assert set(points["volume_right"]) == {0.2} and points["volume_left"].max() == 0.35


def test_two_sheets_of_one_body_are_switched_and_tracked(traded):
    (event,) = traded.events
    assert event["volume_pair"] == pytest.approx(HEMISPHERES, rel=1e-4)
    assert traded.complete and not traded.branches[1].points["index"].any()
    assert abs(traded.branches[1].points["centroid_pair_x"][-1] - 1.5) > 0.1
    limits = traded.limits
    assert limits["r"].max() == 1.01
    assert limits["volume_pair"] == pytest.approx(HEMISPHERES * limits["r"] ** 3, rel=1e-4)


def test_an_event_in_a_volume_is_located_again(traded, no_error_bars):
    case = single_point(traded.folder, branch=0, step=int(traded.events["step"][0]))
    (row,) = cmcfd.run(case.with_values({"grid.size": 6})).points
    assert row["multiplicity"] == 1 and row["volume_pair"] == pytest.approx(HEMISPHERES, rel=1e-7)


def test_a_volume_is_fitted_to_a_pressure(caps, no_error_bars):
    values = {"parameters.w": 0.1, "volume_right": "w", "fit.w": {"pressure_right": "0.4"}}
    case = caps.with_values({"continuation": {"eigenvalues": 1}, **values})
    (row,) = cmcfd.run(case).points
    assert row["pressure_right"] == pytest.approx(0.4) and row["volume_right"] == row["w"] != 0.1


def test_a_sweep_varies_a_volume_by_its_column(caps, no_error_bars):
    case = caps.with_values({"continuation": {"eigenvalues": 1}})
    points = cmcfd.sweep(case, {"volume_right": [0.25]}).points
    assert points["body.right.volume"].tolist() == points["volume_right"].tolist() == [0.25]


def test_each_pressure_converges(caps):
    values = {"continuation": {"eigenvalues": 1}, "surface.from": str(STORED), "grid.size": 4}
    table = cmcfd.converge(caps.with_values(values)).table
    assert not {"volume", "pressure"} & set(table["quantity"])
    for name in ("pressure_left", "pressure_right"):
        assert table[table["quantity"] == name]["order"][-1] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("key", ["volume_drop_2", "body.drop_2.volume"])
def test_one_copy_cannot_be_set(key):
    case = cmcfd.Case({"body": {"drop": {"each": {"a": [0, 3]}, "volume": 1, "near": ["a", 0, 0]}}})
    with pytest.raises(cmcfd.InputError, match="Change its row in the table body.drop.each"):
        case.with_values({key: 2})
