"""The error columns and the tolerance, against closed forms."""

import numpy as np
import pytest

import cmcfd
from tests.cases import annulus, both_backends, cylinder, disk, ell, ring, run, solve

HEIGHT = 1.2
VOLUME = np.pi * HEIGHT * (3 + HEIGHT**2) / 6
CAP = {
    "pressure": 4 * HEIGHT / (1 + HEIGHT**2),
    "area": np.pi * (1 + HEIGHT**2),
    "energy": np.pi * (1 + HEIGHT**2),
    "z_max": HEIGHT,
}


@pytest.mark.parametrize("patches", [False, True], ids=["one patch", "many"])
@pytest.mark.parametrize(
    "grid",
    [{}, {"backend": "fd", "tolerance": 3e-4}, {"tolerance": 1e-6}, {"tolerance": 1e-9}],
    ids=["default", "fd", "1e-6", "1e-9"],
)
def test_a_cap_meets_the_tolerance_and_knows_its_errors(grid, patches):
    case = disk(ring(), volume=VOLUME) | {"grid": grid}
    result = cmcfd.run(case | {"surface": {}} if patches else case)
    (row,) = result.points
    assert not result.warnings and row["error_volume"] == 0
    for name, true in CAP.items():
        error = abs(row[name] - true)
        assert error <= min(grid.get("tolerance", 1e-3) * true, 3 * row[f"error_{name}"])
        assert row[f"error_{name}"] < 10 * error or row[f"error_{name}"] < 1e-5


def test_a_fixed_size_is_kept_and_a_large_error_is_named():
    result = run(disk(ring(), volume=VOLUME), "fd", (4, 12))
    (row,), (warning,) = result.points, result.warnings
    assert row["nodes"] <= 5 * 12 and "exceeds 0.01" in warning and "grid.size" in warning
    assert row["error_pressure"] == pytest.approx(abs(row["pressure"] - CAP["pressure"]), rel=0.1)


def test_a_tolerance_out_of_reach_names_the_row_and_its_error():
    result = run(disk(ring(), volume=VOLUME), "fd", None, tolerance=1e-9)
    (warning,) = result.warnings
    assert "exceeds 1e-09" in warning and "step 0" in warning and "chebyshev" in warning


@both_backends
@pytest.mark.long
def test_a_meniscus_on_a_thin_fibre_is_resolved(backend):
    start = [f"(0.001 + 7.999*u)*{part}(v)" for part in ("cos", "sin")] + [0]
    walls = cylinder("fibre", 30, 0.001), cylinder("tube", 90, 8)
    row = solve(annulus(*walls, start, pressure=0, gravity=[0, 0, -1]), backend, None)
    # By the axisymmetric boundary-value problem, and by James's asymptotic formula.
    assert row["z_max"] == pytest.approx(0.006332, rel=1e-3)


def test_the_highest_point_of_a_ridge_on_patches_is_found():
    case = cmcfd.Case.read("pad-with-holes", ["continuation=none", "liquid.volume=0.3"])
    grids = ({"backend": "chebyshev", "size": size} for size in (5, 6))
    low, high = (cmcfd.run(case.with_values({"grid": it})).points["z_max"] for it in grids)
    assert low == pytest.approx(high, rel=1e-6)


def test_stating_the_default_tolerance_changes_nothing():
    case = {"boundary": {"rim": ring()}, "liquid": {"volume": VOLUME}}
    plain, stated = (cmcfd.run(case | {"grid": it}).points for it in ({}, {"tolerance": 1e-3}))
    assert plain.tolist() == stated.tolist()


def test_the_error_of_a_fine_grid_is_known_at_an_inward_corner():
    case = {"boundary": {"rim": ell()}, "liquid": {"volume": 0.3}}
    (true,) = cmcfd.run(case | {"grid": {"tolerance": 1e-6}}).points["pressure"]
    row = solve(case, "fd", 24)
    assert row["error_pressure"] == pytest.approx(abs(row["pressure"] - true), rel=0.3)
