"""Branches that end at an event, or where a condition on the columns comes to hold."""

import pytest
from numpy import pi

import cmcfd
from tests.cases import along, annulus, both_backends, disk, kinds, near, reasons, ring, run

ROUND = {"fd": (12, 32), "chebyshev": (12, 8)}


def cap(**options):
    """A cap of height h has the volume πh(3 + h²)/6 and the pressure 4h/(1 + h²)."""
    return along(disk(ring(), volume=0.5), "volume", 0.5, 9, **options)


@both_backends
def test_stop_names_the_kind_of_event(backend):
    def ends(stop):
        case = along(annulus(ring(), ring(1), volume=3), "volume", 0.7, 6.3, stop=stop)
        (branch,) = run(case, backend, ROUND).branches
        return kinds(branch.points[[0, -1]]), reasons(branch)

    rows, why = ends("fold")
    assert rows == [("fold", 1), ("end", 0)] and 'reached a fold, and stop = "fold"' in why
    rows, why = ends("event")
    assert rows == [("fold", 1), ("bifurcation", 2)] and "reached a bifurcation" in why


@pytest.mark.parametrize("grid", [{}, {"tolerance": 1e-7}, {"size": [64, 128]}, {"size": 4}])
def test_stop_when_is_located_on_the_grid_that_is_reported(grid):
    case = cap(stop_when="z_max > 0.8") | {"grid": grid, "output": {"surfaces": "none"}}
    (branch,) = cmcfd.run(case).branches
    last = branch.points[-1]
    assert last["kind"] == "end" and "reached stop_when, z_max > 0.8" in reasons(branch)
    assert last["z_max"] == pytest.approx(0.8, abs=1e-7)
    error = abs(last["volume"] - pi * 0.8 * 3.64 / 6)
    assert error <= 3 * last["error_volume"] <= 3 * max(10 * error, 1e-7)


@both_backends
@pytest.mark.parametrize(
    ("condition", "height"),
    [
        ("z_max >= 0.7 and (pressure < 1.9 or volume > 8)", 0.7),
        ("1.1 < z_max < 1.11 or z_max > 2", 1.1),
        ("tall ≥ 1", 0.5),
        ("floor(z_max) > 0", 1),
        (lambda z_max: z_max > 0.6, 0.6),
    ],
)
def test_conditions_join_and_may_jump(backend, condition, height):
    case = cap(stop_when=condition) | {"columns": {"tall": "2*z_max"}}
    assert run(case, backend, ROUND).points["z_max"][-1] == pytest.approx(height, abs=1e-6)


def test_a_condition_that_holds_only_within_a_step_is_seen():
    last = run(cap(stop_when="pressure > 1.9995"), "chebyshev", ROUND).points[-1]
    assert last["pressure"] == pytest.approx(1.9995, abs=1e-9) and last["z_max"] < 1


@both_backends
def test_a_value_that_is_saved_at_the_stop_is_kept(backend):
    points = run(cap(stop_when="volume > 1", save_at=[1, 1.001]), backend, ROUND).points
    assert points["kind"][-2:].tolist() == ["saved", "end"]
    assert points["volume"][-2:] == near([1, 1], backend, 1e-9, 1e-9)


def test_a_condition_that_holds_at_the_start_is_pointed_out():
    result = run(cap(stop_when="z_max > 0.1"), "fd", ROUND)
    assert len(result.points) == 1 and "holds from its start" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("z_max", "is no comparison"),
        ("z_max == 3", "is no comparison"),
        ("z_max => 3", "is no comparison"),
        ("z_max > 1 and", "is no comparison"),
        ("height > 3", "unknown name 'height'"),
        ("index > 0", 'stop = "unstable"'),
        ("2 > 1", "reads no column"),
        (3, "a short comparison"),
    ],
)
def test_bad_conditions_are_refused(condition, message):
    with pytest.raises(cmcfd.InputError, match=f"continuation.stop_when: .*{message}"):
        cmcfd.Case(cap(stop_when=condition))
