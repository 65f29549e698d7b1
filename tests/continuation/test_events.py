"""Folds and bifurcations: where they lie, and that none is lost or invented."""

from functools import cache

import numpy as np
import pytest
from numpy import pi
from scipy.spatial.transform import Rotation
from scipy.special import jn_zeros

from tests.cases import (
    along,
    annulus,
    both_backends,
    disk,
    dome,
    eigenvalues,
    kinds,
    moved,
    near,
    plane,
    reasons,
    ring,
    rivulet,
    run,
    saved,
)

pytestmark = pytest.mark.usefixtures("no_error_bars")
ROUND = {"fd": (12, 32), "chebyshev": (12, 8)}
BRIDGE = along(
    annulus(ring(), ring(1), volume=3), "volume", 0.7, 6.3, stop="unstable", eigenvalues=2
)
TURN = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()


@cache
def bridge_events(backend):
    return run(BRIDGE, backend, ROUND | {"chebyshev": (18, 8)}).events


@both_backends
def test_the_bridge_bulges_when_it_is_tangent_to_its_rings(backend):
    events = bridge_events(backend)
    assert kinds(events) == [("fold", 1), ("bifurcation", 2)]
    assert events["volume"][-1] == near(5.8442080591, backend, 2e-2, 1e-6)
    assert events["index"].tolist() == [0, 0]


@both_backends
@pytest.mark.parametrize("change", ["short steps", "long steps", "moved and scaled"])
def test_events_depend_on_neither_steps_nor_place_nor_units(backend, change):
    steps = {"short steps": 0.05, "long steps": 0.8}
    scale = 1.0 if change in steps else 1000.0
    case = moved(BRIDGE) if change in steps else moved(BRIDGE, TURN, (3e3, -2e3, 7e3), scale)
    case["continuation"] |= {"max_step": steps.get(change, 0.2)}
    events, expected = (
        run(case, backend, ROUND | {"chebyshev": (18, 8)}).events,
        bridge_events(backend),
    )
    assert kinds(events) == kinds(expected)
    assert events["index"].tolist() == expected["index"].tolist()
    # Other steps leave the nodes elsewhere, which shows at the level of the grid's error.
    tolerances = (1e-2, 1e-4) if change in steps else (1e-6, 1e-6)
    assert events["volume"] / scale**3 == near(expected["volume"], backend, *tolerances)


@both_backends
def test_a_value_is_saved_on_both_sides_of_a_fold(backend):
    """A cap of height h has the pressure 4h/(1 + h²), which is greatest on the hemisphere."""
    wanted = [1.6, 1.9, 1.98]
    result = run(
        along(disk(ring(), pressure=1.5), "pressure", 1.5, 3, save_at=wanted), backend, ROUND
    )
    rows, (fold,) = saved(result.branches[0].points), result.events
    assert rows["pressure"].tolist() == wanted + wanted[::-1]
    assert rows["index"].tolist() == [0, 0, 0, 1, 1, 1]
    assert 4 * rows["z_max"] / (1 + rows["z_max"] ** 2) == near(
        rows["pressure"], backend, 2e-2, 1e-6
    )
    assert (fold["kind"], fold["multiplicity"], fold["index"]) == ("fold", 1, 0)
    assert [fold["pressure"], fold["volume"]] == near([2, 2 * pi / 3], backend, 2e-2, 1e-7)
    assert abs(fold["mu_1"]) < 1e-6


@both_backends
def test_at_fixed_volume_the_greatest_pressure_is_no_event(backend):
    case = along(disk(ring(), volume=1.2), "pressure", 1.5, 3, save_at=[1.9])
    result = run(case, backend, ROUND)
    assert len(result.events) == 0 and not result.points["index"].any()
    low, high = np.sort(saved(result.points)["z_max"])
    assert low * high == near(1, backend, 2e-2, 1e-7)


@both_backends
@pytest.mark.parametrize(("half_width", "crossings"), [(0.364, 2), (0.366, 0)])
def test_an_eigenvalue_that_dips_within_one_step(backend, half_width, crossings):
    case = along(rivulet(half_width, volume=0.6), "volume", 0.6, 1.3, max_step=0.8)
    events = run(case, backend, {"fd": (64, 40), "chebyshev": (16, 10)}).events
    assert kinds(events) == [("bifurcation", 1)] * crossings
    # A cylinder of radius r and half-angle a is critical where (π/2a)² + (πr/2)² = 1.
    radius = 1 / events["pressure"]
    angle = pi - np.arcsin(half_width / radius)
    critical = (pi / 2 / angle) ** 2 + (pi * radius / 2) ** 2
    assert critical == near(np.ones(crossings), backend, 2e-3, 1e-6)


@both_backends
def test_a_pair_that_the_conformal_square_splits_is_one_event(backend):
    """There cos 2v and sin 2v differ, and at fixed pressure nothing else is near."""
    case = along(disk(ring(), pressure=0, gravity=[0, 0, "B"]), "B", 24, 28, 24)
    events = run(case, backend, {"fd": (24, 24), "chebyshev": (14, 14)}, map="conformal").events
    assert kinds(events) == [("bifurcation", 2)]
    assert events["B"][0] == near(jn_zeros(2, 1)[0] ** 2, backend, 2e-2, 1e-4)


@both_backends
def test_a_triple_eigenvalue_is_one_event(backend):
    """On a disk, the first round mode that keeps the volume ties with cos 2v and sin 2v."""
    case = along(disk(ring(), volume=0, gravity=[0, 0, "B"]), "B", 24, 28, 24)
    events = run(case, backend, {"fd": (24, 24), "chebyshev": (14, 14)}, map="conformal").events
    assert kinds(events) == [("bifurcation", 3)]
    assert events["B"][0] == near(jn_zeros(2, 1)[0] ** 2, backend, 2e-2, 1e-4)


@both_backends
def test_a_pair_that_an_uneven_wire_splits_is_one_event(backend):
    rings = [{"wire": ["cos(t + 0.3*sin(t))", "sin(t + 0.3*sin(t))", z]} for z in (0, 1)]
    case = along(annulus(*rings, volume=5), "volume", 5, 6.5)
    result = run(case, backend, {"fd": (12, 32), "chebyshev": (12, 16)})
    assert kinds(result.events) == [("bifurcation", 2)]
    assert result.events["volume"][0] == near(5.8442080591, backend, 2e-2, 1e-4)
    assert result.branches[0].points["index"][-1] == 2 and not result.points["neutral"].any()


@both_backends
@pytest.mark.parametrize("first", [6, "2*pi", 6.6], ids=["stable", "critical", "unstable"])
def test_the_cylinder_is_lost_at_its_circumference_from_any_start(backend, first):
    case = along(annulus(ring(), ring("h"), volume="pi*h"), "h", 6, 6.6, first)
    result = run(case, backend, {"fd": (24, 32), "chebyshev": (16, 8)})
    assert kinds(result.events) == [("bifurcation", 1)]
    assert result.events["h"][0] == near(2 * pi, backend, 5e-3, 1e-8)
    assert (result.points["h"].min(), result.points["h"].max()) == (6, 6.6)


@both_backends
def test_stop_ends_on_the_located_loss_of_stability(backend):
    case = along(annulus(ring(), ring(1), volume=5), "volume", 5, 9, stop="unstable")
    (branch,) = run(case, backend, ROUND).branches
    last = branch.points[-1]
    assert last["kind"] == "bifurcation" and not branch.points["index"].any()
    assert last["volume"] == near(5.8442080591, backend, 2e-2, 1e-4)
    assert abs(eigenvalues(last)[:2]).max() < 1e-6 and "lost stability" in reasons(branch)


@both_backends
def test_a_free_drop_keeps_its_neutral_modes_out_of_the_index(backend):
    drop = disk(plane([0, 0, 0], [0, 0, 1], "theta"), dome(), volume=1)
    result = run(along(drop, "theta", 40, 130, 90), backend, ROUND)
    points, cos = result.points, np.cos(np.radians(result.points["theta"]))
    assert len(result.events) == 0 and not points["index"].any()
    assert set(points["neutral"]) == {2} and points["mu_1"].min() > 1
    pressure = 2 * (pi * (2 - 3 * cos + cos**3) / 3) ** (1 / 3)
    assert points["pressure"] == near(pressure, backend, 1e-2, 1e-6)
    assert np.hypot(points["centroid_x"], points["centroid_y"]).max() < 1e-8


@both_backends
def test_a_closed_loop_is_traced_once(backend):
    isola = disk(ring(), pressure=0, load="5.783186*z + 12*z^2 + 0.015*(a^2 - 1)")
    case = along(isola, "a", -3, 3, 0.8, save_at=[0.5], eigenvalues=1)
    (branch,) = run(case, backend, {"fd": (12, 16), "chebyshev": (12, 8)}).branches
    assert {ending.reason for ending in branch.endings} == {"closes on itself"}
    folds = branch.points[branch.points["kind"] == "fold"]
    assert np.sort(folds["a"]) == near([-1, 1], backend, 5e-2, 1e-6)
    assert sorted(saved(branch.points)["index"]) == [0, 1]


@both_backends
def test_tracking_a_fold_at_fixed_pressure(backend):
    track = {"parameter": "r", "range": [0.9, 1.15], "save_at": [0.95, 1.1]}
    case = along(disk(ring(0, "r"), pressure=1.9), "pressure", 1.9, 3)
    (curve,) = run(case | {"parameters": {"r": 1}, "track": track}, backend, ROUND).curves
    points = curve.points
    assert {0.9, 0.95, 1.1, 1.15} <= set(points["r"]) and set(points["kind"]) == {"fold"}
    assert points["pressure"] == near(2 / points["r"], backend, 1e-2, 1e-7)
    assert abs(points["mu_1"]).max() < 1e-6


@both_backends
@pytest.mark.long
def test_tracking_a_pitchfork_round_its_turning_point(backend):
    track = {"parameter": "l", "range": [0.36, 0.4], "save_at": [0.361]}
    case = along(rivulet("l", volume=0.7), "volume", 0.7, 1.15, eigenvalues=1)
    case |= {"parameters": {"l": 0.36}, "track": track}
    result = run(case, backend, {"fd": (28, 16), "chebyshev": (14, 8)})
    (curve,) = result.curves
    points = curve.points
    assert np.sort(points["volume"][[0, -1]]) == near(result.events["volume"], backend, 1e-2, 1e-4)
    assert (points["l"] == 0.361).sum() == 2
    assert points["l"].max() == near(0.36475, backend, 1.5e-2, 3e-4)
    assert set(points["kind"]) == {"bifurcation"} and abs(points["mu_1"]).max() < 1e-6


@both_backends
@pytest.mark.long
def test_tracking_takes_up_the_pitchfork_that_crosses_a_fold(backend):
    case = along(annulus(ring(), ring("h"), volume=8), "volume", 6, 8, stop="unstable")
    case |= {"parameters": {"h": 4}, "track": {"parameter": "h", "range": [4, 4.6]}}
    fold, pitchfork = run(case, backend, {"fd": (24, 48), "chebyshev": (24, 8)}).curves
    assert set(fold.points["kind"]) == {"fold"} and set(pitchfork.points["kind"]) == {"bifurcation"}
    below, above = (it.points["h"][it.points["index"] == 0] for it in (fold, pitchfork))
    assert (below.min(), above.max()) == (4, 4.6)
    assert above.min() == near(below.max(), backend, 1e-3, 1e-4)
    assert below.max() == pytest.approx(4.26, abs=0.02)
