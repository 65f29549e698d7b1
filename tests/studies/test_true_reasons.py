"""What a run says when it cannot go on, and whether its advice helps."""

import errno
import logging
import time
from importlib import import_module

import numpy as np
import pytest

import cmcfd
from cmcfd import ComputationError, InputError
from cmcfd.cli import display, main
from cmcfd.errors import SolverError
from tests.cases import along, annulus, plane, ring

FLOOR = plane([0, 0, 0], [0, 0, 1], 60)
CAP = {"boundary": {"rim": ring()}, "liquid": {"volume": 1}}


def drop(floor, **liquid):
    return {"boundary": {"f": floor}, "liquid": {"volume": 1} | liquid}


def failure(case, kind=ComputationError):
    with pytest.raises(kind) as caught:
        cmcfd.run(case)
    return str(caught.value)


@pytest.mark.long
def test_at_180_degrees_the_liquid_is_a_ball_and_both_remedies_work():
    assert "ball of radius 0.62035 that rests on boundary.f.wall at one point" in failure(
        drop(FLOOR | {"angle": 180})
    )
    for case in (drop(FLOOR | {"angle": 175}), drop(FLOOR | {"angle": 180}, gravity=[0, 0, -1])):
        assert cmcfd.run(case).points["index"].tolist() == [0]


def test_a_formula_without_a_value():
    wall = {"wall": {"kind": "formula", "solid": "z < sqrt(x-5)"}, "angle": 60}
    assert "boundary.f.wall.solid has no value for x < 5" in failure(drop(wall), InputError)


def test_a_load_without_a_value():
    assert "liquid.load has no value at (" in failure(drop(ring(), load="sqrt(x)"))


def test_a_pad_in_other_units_than_the_liquid():
    said = failure(drop(FLOOR | {"pad": ["1e-6*cos(t)", "1e-6*sin(t)", 0]}))
    assert "boundary.f.pad, 2e-06, is tiny beside" in said and "surface.near" not in said


def test_a_period_out_of_proportion():
    case = drop(ring(), volume=0) | {"surface": {"period": [[1e6, 0, 0], [0, 3, 0]]}}
    said = failure(case, InputError)
    assert (
        "surface.period, whose vectors are 1e+06 and 3 long" in said and "surface.start" not in said
    )


@pytest.mark.parametrize(
    ("second", "word"), [({"pad": ["cos(t)", "sin(t)", 0]}, "pad"), ({"angle": 30}, "angle")]
)
def test_two_walls_that_coincide(second, word):
    case = {"boundary": {"a": FLOOR, "b": FLOOR | second}, "liquid": {"volume": 1}}
    assert f"coincide, so the {word} of b would be ignored" in failure(case, InputError)


def test_a_held_volume_cannot_be_fitted():
    case = annulus(ring(), ring("h"), volume=3) | {
        "parameters": {"h": 1},
        "fit": {"h": {"volume": 2}},
    }
    assert "fit.h: the volume is held" in failure(case, InputError)


@pytest.mark.parametrize(
    ("mark", "words"),
    [
        ("pressure", "names no extreme"),
        ("max presure", "Did you mean 'pressure'"),
        (3, "names no extreme"),
    ],
)
def test_a_mark_that_names_no_column(mark, words):
    assert words in failure(along(CAP, "volume", 1, 2, mark=[mark]), InputError)


@pytest.mark.long
def test_the_range_that_a_hopeless_start_names_can_be_reached():
    said = failure({"boundary": {"a": ring(), "b": ring(3)}, "liquid": {"volume": 0.3}})
    least = float(said.split("between about ")[1].split()[0])
    case = {"boundary": {"a": ring(), "b": ring(3)}, "liquid": {"volume": 1.01 * least}}
    assert len(cmcfd.run(case).points) == 1


def test_a_failing_search_stops_when_its_patience_is_spent(monkeypatch, caplog):
    monkeypatch.setattr("cmcfd.continuation.effort.PATIENCE", 10)
    with caplog.at_level(logging.INFO, "cmcfd"):
        assert "came no nearer" in failure(
            drop(ring()) | {"liquid": {"pressure": 3}, "grid": {"symmetry": "none"}}
        )
    assert caplog.text.count("walking pressure") == 1


def breaking(monkeypatch, error, after):
    module = import_module("cmcfd.continuation.step_control")
    analyse, calls = module.analyse, []

    def broken(*arguments, **options):
        calls.append(1)
        if len(calls) > after:
            raise error
        return analyse(*arguments, **options)

    monkeypatch.setattr(module, "analyse", broken)


@pytest.mark.long
def test_a_failure_at_a_thin_neck_is_no_pinch_off(monkeypatch):
    film = along(annulus(ring(), ring("h"), pressure=0), "h", 0.01, 1.5, 1.2)
    whole = cmcfd.run(film | {"grid": {"backend": "chebyshev", "size": [32, 6]}})
    last = whole.branches[0].points[-1]
    assert [it.code for it in whole.branches[0].endings][0] == "pinch_off"
    module = import_module("cmcfd.continuation.step_control")
    analyse = module.analyse

    def failing(balance, *arguments):
        solution = analyse(balance, *arguments)
        if solution.index and solution.values["h"] < 1.5 * last["h"]:
            raise SolverError("Newton's method diverged")
        return solution

    monkeypatch.setattr(module, "analyse", failing)
    with pytest.raises(ComputationError, match="the solver failed at") as caught:
        cmcfd.run(film | {"grid": {"backend": "chebyshev", "size": [32, 6]}})
    assert caught.value.result.branches[0].endings[0].code == "failed"


def test_a_neck_beyond_a_coarse_grid_is_followed_before_it_is_called_a_pinch_off():
    result = cmcfd.run(
        cmcfd.Case.read(
            "bridge",
            ["grid.size=[12,24]", "continuation.range=[0.7,4]", "continuation.save_at=none"],
        )
    )
    (ending,) = (it for it in result.branches[0].endings if it.code == "pinch_off")
    assert "this grid resolves no more, and just beyond, the neck is down to" in ending.reason


def test_a_failure_advises_no_size_to_a_case_without_one(monkeypatch):
    breaking(monkeypatch, SolverError("Newton's method diverged"), 3)
    said = failure(along(CAP | {"liquid": {"volume": 0}}, "volume", 0, 9))
    assert "the solver failed at" in said and "grid.size" not in said


@pytest.mark.parametrize(
    "error", [ValueError("empty"), IndexError("far"), np.linalg.LinAlgError("flat")]
)
def test_a_fault_in_the_solver_is_no_traceback_and_keeps_the_rows(monkeypatch, error):
    breaking(monkeypatch, error, 3)
    with pytest.raises(ComputationError, match="fault in cmcfd") as caught:
        cmcfd.run(along(CAP | {"liquid": {"volume": 0}}, "volume", 0, 9))
    assert len(caught.value.result.points) >= 3


def test_a_long_search_for_the_first_surface_is_not_silent(monkeypatch, capsys, tmp_path):
    module = import_module("cmcfd.diagram.trace")
    first_point = module.first_point
    monkeypatch.setattr(display, "_LONGEST_SILENCE", 0.05)
    monkeypatch.setattr(module, "first_point", lambda *it: time.sleep(0.5) or first_point(*it))
    assert (
        main(
            [
                "run",
                "cap",
                "--set=continuation=none",
                "--set=output.plots=false",
                f"--out={tmp_path}",
            ]
        )
        == 0
    )
    assert "looking for the first surface" in capsys.readouterr().err.splitlines()[0]


def test_the_first_command_of_the_readme_gives_no_warning():
    assert cmcfd.run("bridge").warnings == ()


def test_a_file_system_that_has_no_locks(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr("filelock.lock_descriptor", refuse)
    assert cmcfd.run(CAP | {"output": {"plots": False}}, out=tmp_path).complete


@pytest.mark.parametrize("verb", ["run", "converge", "sweep"])
def test_a_callback_s_error_comes_back_as_it_is(verb, tmp_path):
    def progress(_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    more = [{"liquid.volume": [1]}] * (verb == "sweep")
    with pytest.raises(BrokenPipeError):
        getattr(cmcfd, verb)(
            CAP | {"output": {"plots": False}}, *more, out=tmp_path, progress=progress
        )


@pytest.mark.parametrize(
    ("grid", "is_spectral", "name"),
    [
        ({}, True, "(on the meridian)"),
        ({"backend": "fd"}, False, "(fd on the meridian)"),
        ({"symmetry": "none"}, True, "(patches of degree 4)"),
        ({"symmetry": "none", "backend": "fd"}, False, "(fd, patches of"),
        ({"solver": "amg"}, False, "(fd, "),
    ],
)
def test_the_backend_that_is_named_is_the_one_that_runs(grid, is_spectral, name):
    result = cmcfd.run(along(CAP, "volume", 1, 1.5) | {"grid": grid})
    assert ((result.points["degree"] > 0) == is_spectral).all() and name in str(result)
    assert result.case["grid"]["backend"] == grid.get("backend", "auto")


@pytest.mark.parametrize("size", [[32, 64], 8])
@pytest.mark.long
def test_pyamg_runs_alone(monkeypatch, size):
    case = annulus(ring(), ring(1), volume=4)
    (direct,) = cmcfd.run(case | {"grid": {"size": size, "solver": "lu"}}).points
    monkeypatch.setattr("cmcfd.linalg.multigrid.GeometricCycle", None)
    work = import_module("cmcfd.linalg.multigrid").work
    before = work["cycles"]
    (row,) = cmcfd.run(case | {"grid": {"size": size, "solver": "pyamg"}}).points
    assert work["cycles"] > before
    assert [row["pressure"], row["mu_1"]] == pytest.approx(
        [direct["pressure"], direct["mu_1"]], rel=1e-6
    )


def test_a_case_may_have_its_own_columns_of_the_newest_names():
    own = {
        "columns": {"degree": "2*volume", "torque_rim_x": "3*volume"},
        "parameters": {"unbalanced": 7},
    }
    (row,) = cmcfd.run(CAP | own).points
    assert [row[it] for it in ("degree", "torque_rim_x", "unbalanced")] == [2, 3, 7]


def test_a_lid_from_wire_to_wire_is_warned_of():
    arcs = {f"z{z}": {"wire": ["cos(pi/4*(t + 1))", "sin(pi/4*(t + 1))", z]} for z in (0, 1)}
    mirrors = {"a": plane([0, 0, 0], [1, 0, 0]), "b": plane([0, 0, 0], [0, 1, 0])}
    (warning,) = cmcfd.run({"boundary": arcs | mirrors, "liquid": {"pressure": 1}}).warnings
    assert "one curved lid" in warning
    whole = cmcfd.run({"boundary": {"a": ring(), "b": ring(1)}, "liquid": {"pressure": 1}})
    assert whole.points["volume"] == pytest.approx(np.pi) and not whole.warnings
