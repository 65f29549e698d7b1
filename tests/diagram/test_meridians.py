"""Surfaces of revolution on their meridians, against closed forms, shooting and patches."""

import logging

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import cmcfd
from cmcfd.continuation.adaptation.meridians import Scope
from cmcfd.diagram.trace import prepared
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.linear import Linear
from cmcfd.equations.system import State, System
from cmcfd.linalg.matrix import Border
from cmcfd.start.first_grid import start_of
from tests.cases import (
    along,
    annulus,
    both_backends,
    cylinder,
    disk,
    eigenvalues,
    kinds,
    moved,
    plane,
    ring,
    sphere,
    vector,
)
from validation.axisymmetric import sphere_bridge, sphere_rupture

FLOOR, DOWN = plane([0, 0, 0], [0, 0, 1], 60), {"gravity": [0, 0, -1]}
MOUND = {"boundary": {"floor": FLOOR}, "liquid": {"volume": 1, **DOWN}}
GRAINS = {
    "parameters": {"gap": 0.05},
    "boundary": {"a": sphere([0, 0, -1], 1, 20), "b": sphere([0, 0, "2 + gap"], 2, 20)},
    "liquid": {"volume": 0.01},
}
ROUND = {
    "a heavy drop": MOUND,
    "a bridge between grains": GRAINS,
    "a sagging bridge": {"boundary": {"a": ring(), "b": ring(1)}, "liquid": {"volume": 3, **DOWN}},
    "a tube": {"boundary": {"tube": cylinder("tube", 30)}, "liquid": {"volume": 2, **DOWN}},
    "a free drop": {"liquid": {"volume": 1}},
    "a drop in a trap": MOUND | {"liquid": {"volume": 1, "load": "-0.2*(x^2 + y^2)"}},
    "a full pad": {
        "boundary": {"floor": FLOOR | {"pad": ring(0, 0.8)["wire"], "angle_outside": 150}},
        "liquid": {"volume": 1},
    },
}


def run(case, out=None, **grid):
    return cmcfd.run({"output": {"surfaces": "none"}} | case | {"grid": grid}, out=out)


@pytest.mark.parametrize("name", ROUND)
def test_both_backends_agree_with_the_full_surface(name):
    (full,) = run(ROUND[name], symmetry="none", tolerance=1e-5).points
    assert not full["meridian"]
    for backend in ("fd", "chebyshev"):
        (row,) = run(ROUND[name], backend=backend, tolerance=1e-5).points
        assert row["meridian"] and (row["degree"] > 0) == (backend == "chebyshev")
        assert (row["index"], row["neutral"]) == (full["index"], full["neutral"])
        for error in (k for k in row.dtype.names if k.startswith("error_") and "mu" not in k):
            column = error.removeprefix("error_")
            assert abs(row[column] - full[column]) <= 2 * (row[error] + full[error]) + 2e-5, column
        assert eigenvalues(row) == pytest.approx(eigenvalues(full), rel=2e-3)


@both_backends
def test_a_hemisphere_has_the_spectrum_of_the_sphere(backend):
    (row,) = run(disk(ring(), volume=2 * np.pi / 3), backend=backend, tolerance=1e-6).points
    assert row["meridian"] and row["pressure"] == pytest.approx(2, rel=1e-6)
    assert eigenvalues(row)[[0, 1, 3, 4]] == pytest.approx([4, 4, 10, 10], rel=1e-4)


@both_backends
def test_a_bridge_between_grains_breaks_where_shooting_does(backend):
    case = along(GRAINS, "gap", 0.05, 1, stop="unstable")
    points = run(case, backend=backend, tolerance=1e-6).points
    first, last = points[0], points[-1]
    bridge = sphere_bridge(1, 2, 0.05, 20, 20, 0.01)
    assert points["meridian"].all() and last["kind"] == "fold"
    assert (first["pressure"], first["force_a_z"]) == pytest.approx(
        (bridge.pressure, bridge.force), rel=2e-6
    )
    assert last["gap"] == pytest.approx(sphere_rupture(1, 2, 20, 20, 0.01).gap, rel=2e-6)


def _guess(case, backend, size):
    problem, options = cmcfd.Case(case).problem, GridOptions("chebyshev")
    start = start_of(problem, options, None, Scope(frozenset(), 12))
    grid = RoundGrid(start.grid.layout, GridOptions(backend, (size,)))
    system = System(problem, grid, (0, 0), start.side)
    x = grid.transfer(start.x, start.grid)
    return system, system.snapped(State(x, 1.0, problem.parameters))


@both_backends
@pytest.mark.parametrize("case", [MOUND, GRAINS])
def test_the_jacobian_is_the_residual_s_derivative(case, backend):
    system, state = _guess(case, backend, 6)
    linear = Linear.about(system.balance(state))
    phi = system.grid.probes(3)[2] + 0.3

    def residual(step):
        there = system.snapped(State(state.x + step * linear.lifted(phi), 1.0, state.parameters))
        balance = system.balance(there)
        return balance.residual(balance.place.along_walls(there.x, linear.d.copy()))

    change = (residual(1e-7) - residual(-1e-7)) / 2e-7
    solve = linear.bordered(Border.constraining(linear.mass[None]), 1e-12)
    found = solve(change, np.array([linear.mass @ phi]))[0]
    # On a curved wall, the snap moves the inner nodes by the square of the step alone.
    assert found == pytest.approx(phi, abs=2e-4)


def test_differences_have_order_two(monkeypatch):
    exact, errors = run(MOUND, tolerance=1e-9).points["pressure"][0], []
    case = cmcfd.Case(MOUND | {"grid": {"backend": "fd"}})
    for cells in (8, 16, 32):
        monkeypatch.setattr("cmcfd.discretisation.choose.USUAL_CELLS", cells)
        steps = cmcfd.diagram.trace.trace(case.problem, case.plan, case.grid, errors=False)
        errors.append(abs(next(steps).records[0].row["pressure"] - exact))
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.2)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-3, 3))
def test_any_axis_and_any_scale_serve(seed, power):
    case = annulus(sphere([0, 0, -1], 1, 40), ring(0.6, 0.5), volume=0.5, **DOWN)
    rotation, scale = Rotation.random(random_state=seed).as_matrix(), 10**power
    other = moved(case, rotation, scale * np.array([3, -1, 2]), scale)
    (plain,), (row,) = (run(own, tolerance=1e-6).points for own in (case, other))
    assert row["meridian"] and row["area"] == pytest.approx(plain["area"] * scale**2, rel=1e-6)
    assert eigenvalues(row) * scale**2 == pytest.approx(eigenvalues(plain), rel=1e-4)
    force = rotation @ vector(plain, "force_top")
    assert vector(row, "force_top") / scale == pytest.approx(force, abs=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        disk({"wire": ["cos(t)", "1.0001*sin(t)", 0]}, volume=1),
        disk(ring(), volume=1, gravity=[1e-5, 0, -1]),
        disk(ring(), volume=1, load="1e-4*x*y"),
        MOUND | {"boundary": {"floor": FLOOR | {"angle": "60 + 0.1*(x^2 - y^2)"}}},
        along(disk(ring(), volume=1, gravity=["g", 0, 0]), "g", 0, 0.1, 0),
        annulus(ring(), ring(1) | {"shift": ["s", 0, 0]}, volume=3)
        | {"parameters": {"s": 0}, "free": {"s": 0}},
    ],
)
def test_what_is_not_round_or_will_not_stay_so_is_solved_in_full(case):
    own = cmcfd.Case(case)
    assert not prepared(own.problem, own.plan, own.grid)[1].grid.is_round


@both_backends
def test_a_branch_that_bulges_goes_on_on_the_full_surface(backend):
    case = along(annulus(ring(), ring(1), volume=5.7), "volume", 5.7, 6, switch=1)
    trunk, side = run(case, backend=backend).branches
    (event,) = events = trunk.points[trunk.points["multiplicity"] > 0]
    assert kinds(events) == [("bifurcation", 2)] and trunk.points["meridian"].all()
    assert abs(event["volume"] - 5.844208059) <= 2 * event["error_volume"]
    assert not side.points["meridian"].any() and set(side.points["neutral"]) == {1}
    assert side.points["pressure"][-1] == pytest.approx(2.4264, abs=3e-3)


def test_a_bulge_on_rows_of_patches_is_within_its_bar(caplog):
    case = cmcfd.Case.read("bridge", ["continuation.range=[3, 7]", "continuation.save_at=[6.5]"])
    with caplog.at_level(logging.INFO, "cmcfd"):
        rows = cmcfd.run(case).points
    assert "rows round the axis" in caplog.text
    (bulge,) = rows[(rows["branch"] == 1) & (rows["kind"] == "saved")]
    rows = cmcfd.run(case.with_values({"grid.backend": "chebyshev", "grid.size": [20, 32]})).points
    (true,) = rows[(rows["branch"] == 1) & (rows["kind"] == "saved")]["pressure"]
    assert abs(bulge["pressure"] - true) < bulge["error_pressure"] < 1e-3


def test_settling_leaves_the_symmetry():
    case = annulus(ring(), ring(1), volume=6.5)
    case["surface"]["settle"] = True
    (row,) = run(case).points
    assert (row["index"], row["meridian"]) == (0, 0)
    assert row["pressure"] == pytest.approx(2.22239, abs=1e-3)


def test_a_line_that_nears_an_uneven_part_goes_on_on_the_full_surface(caplog):
    angle = "60 + 5*max(x - 6, 0)^3"
    case = {"boundary": {"floor": FLOOR | {"angle": angle}}, "liquid": {"volume": 1}}
    with caplog.at_level(logging.INFO, "cmcfd"):
        points = run(along(case, "volume", 1, 150)).points
    assert points["meridian"][0] and not points["meridian"][-1]
    assert points["pressure"] == pytest.approx(1.7365 / np.cbrt(points["volume"]), rel=1e-3)


def test_a_stored_meridian_starts_any_other_case(tmp_path):
    case = disk(ring(), volume=1, gravity=["g", 0, -1]) | {"parameters": {"g": 0}}
    (first,) = run(case, tmp_path, tolerance=1e-6).points
    again = case | {"surface": case["surface"] | {"from": str(tmp_path)}}
    rows = [run(again, **grid).points[0] for grid in ({"tolerance": 1e-8}, {"size": 16})]
    assert [row["meridian"] for row in rows] == [1, 0]
    assert [row["pressure"] for row in rows] == pytest.approx([first["pressure"]] * 2, rel=1e-3)
    (tilted,), (cold,) = (run(own | {"parameters": {"g": 0.5}}).points for own in (again, case))
    assert tilted["energy"] == pytest.approx(cold["energy"], rel=1e-3)


def test_a_run_resumes_and_exports_a_closed_body(tmp_path):
    cmcfd.run(along(MOUND, "volume", 1, 1.5) | {"output": {"plots": False}}, out=tmp_path / "run")
    wider = along(MOUND, "volume", 1, 2) | {"output": {"plots": False}}
    result = cmcfd.run(wider, out=tmp_path / "run", resume=True)
    assert result.points["meridian"].all() and result.points["volume"].max() == pytest.approx(2)
    body = trimesh.load(result.export(tmp_path / "stl", format="stl", closed=True)[0])
    assert body.is_watertight and body.volume == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("up", [1, -1])
def test_a_topology_keeps_its_rows_and_columns(up):
    dome = disk(ring(), volume=2 * np.pi / 3)
    dome["surface"]["outward"] = [0, 0, up]
    cap, tube = (
        cmcfd.run(own).surface(0, 0) for own in (dome, annulus(ring(), ring(up), volume=np.pi))
    )
    assert np.linalg.norm(cap.points, axis=-1) == pytest.approx(1, abs=1e-5)
    assert cap.pole and cap.points[0, 5] == pytest.approx([0, 0, up], abs=1e-5)
    assert tube.points[[0, -1], 0, 2] == pytest.approx([0, up])
    for own in (cap, tube):
        across = np.cross(own.points[9, 0] - own.points[8, 0], own.points[8, 1] - own.points[8, 0])
        assert across @ own.normal[8, 0] > 0 and own.normal[8, 0] @ own.points[8, 0] > 0


def test_a_shallow_angle_leaves_no_false_mode_at_the_pole():
    case = {"boundary": {"tube": cylinder("tube", 1)}, "liquid": {"volume": 2}}
    (row,) = run(case).points
    assert row["meridian"] and row["index"] == 0
    assert row["pressure"] == pytest.approx(-2 * np.cos(np.radians(1)), rel=1e-4)


def test_the_height_of_a_heavy_drop_s_pole_converges_spectrally():
    result = run(MOUND, tolerance=1e-10)
    (row,), (rough,) = result.points, run(MOUND, tolerance=1e-6).points
    assert not result.warnings and row["error_z_max"] < 1e-10
    assert abs(rough["z_max"] - row["z_max"]) < 1.5 * rough["error_z_max"]
