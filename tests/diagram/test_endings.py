"""Branches that end for a reason, and problems that are refused."""

import numpy as np
import pytest

import cmcfd
from cmcfd import ComputationError, InputError
from tests.cases import (
    along,
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    kinds,
    near,
    plane,
    reasons,
    rectangle,
    ring,
    run,
    solve,
    square_tube,
)

pytestmark = pytest.mark.usefixtures("no_error_bars")
SMALL = {"fd": (12, 24), "chebyshev": (12, 8)}
FLOOR = plane([0, 0, 0], [0, 0, 1], 60)


@both_backends
def test_the_thin_catenoid_pinches_off(backend):
    case = along(annulus(ring(), ring("h"), pressure=0), "h", 0.01, 1.5, 1.2)
    result = run(case, backend, {"fd": (32, 16), "chebyshev": (32, 6)})
    assert result.complete and "pinch-off" in reasons(result.branches[0])
    assert kinds(result.events) == [("fold", 1)]
    assert result.events["h"][0] == near(1.3254868387, backend, 3e-2, 1e-8)


@pytest.mark.long
def test_a_pendant_drop_of_ever_more_bulges_ends_at_a_thin_neck():
    """Its necks thin slowly, but without end."""
    rim = {"wire": ["1.05*cos(t)", "sin(t)", 0]}
    case = along(disk(rim, volume=0, gravity=[0, 0, 1.5]), "volume", 0, 9)
    result = cmcfd.run(case | {"output": {"plots": False, "surfaces": "none"}})
    assert result.complete and "pinch-off" in reasons(result.branches[0])
    assert 3 <= len(result.events) <= 5


@both_backends
def test_a_dimple_that_reaches_the_floor_is_flagged(backend):
    drop = disk(FLOOR, dome(1, 0.6), volume=1, load="-a*exp(-4*(x^2 + y^2))")
    case = along(drop, "a", 5.5, 8, 5.5)
    result = run(case, backend, {"fd": (16, 16), "chebyshev": (16, 8)})
    flagged = result.points["through_wall"] == 1
    assert flagged.any() and not flagged.all()
    assert np.array_equal(flagged, result.points["z_min"] < -1e-6)
    assert any("through a wall" in warning for warning in result.warnings)


@both_backends
def test_a_hanging_ridge_ends_where_its_sides_meet(backend):
    wires = [{"wire": [x, "t/5", 0]} for x in (-0.3, 0.3)]
    plates = [plane([0, y / 5, 0], [0, -y, 0]) for y in (-1, 1)]
    ridge = rectangle(*wires, *plates, volume=0.1, gravity=[0, 0, 1])
    case = along(ridge, "volume", 0.1, 5, eigenvalues=1)
    result = run(case | {"output": {"surfaces": "all"}}, backend, (48, 4))
    (branch,) = result.branches
    assert result.complete and "self-contact" in reasons(branch)
    x = result.surface(0, branch.points["step"][-1]).points[:, 0, 0]
    assert 0 < np.abs(x[: len(x) // 4]).min() < 0.1


@both_backends
@pytest.mark.long
def test_no_surface_bears_the_pressure(backend):
    with pytest.raises(ComputationError, match=r"No surface with pressure = 2\.5.* and (2|1\.99)"):
        run(disk(ring(), pressure=2.5), backend, SMALL)


@both_backends
@pytest.mark.parametrize("slope", [0.3, 1e-4])
def test_a_free_drop_on_a_slope_slides(backend, slope):
    with pytest.raises(ComputationError, match="no equilibrium: a net force"):
        run(disk(FLOOR, dome(), volume=1, gravity=[slope, 0, -1]), backend, SMALL)


@both_backends
def test_tilting_the_floor_under_a_free_drop_stops_at_once(backend):
    case = along(disk(FLOOR, dome(), volume=1, gravity=["g", 0, -1]), "g", 0, 1, 0)
    with pytest.raises(ComputationError, match="no equilibrium") as caught:
        run(case, backend, SMALL)
    assert all(row["g"] < 1e-4 for row in caught.value.result.points)


@both_backends
def test_a_drop_with_unequal_angles_runs_along_its_fibre(backend):
    barrel = ["(1 + 1.2*sin(pi*u))*cos(v)", "(1 + 1.2*sin(pi*u))*sin(v)", "6*u - 3"]
    case = annulus(cylinder("fibre", 30), cylinder("fibre", 31), barrel, volume=50)
    with pytest.raises(ComputationError, match="no equilibrium: a net force"):
        run(case, backend, SMALL)


@both_backends
@pytest.mark.parametrize("angle", [44, 136])
def test_the_concus_finn_condition(backend, angle):
    with pytest.raises(ComputationError, match="Concus–Finn"):
        run(square_tube(angle, volume=4), backend, (12, 12))


@both_backends
def test_a_start_that_does_not_reach_its_wall(backend):
    with pytest.raises(InputError, match=r"surface\.start does not reach boundary\.rim\.wall"):
        run(disk(FLOOR, dome(1, 1, 5), volume=1), backend, SMALL)


@pytest.mark.parametrize(("backend", "size"), [("fd", (10**6, 10**6)), ("chebyshev", (900, 900))])
def test_a_grid_too_large_for_memory(backend, size):
    with pytest.raises(InputError, match=r"grid\.size .* GB of memory"):
        run(disk(ring(), volume=1), backend, size)


@both_backends
def test_a_grid_that_cannot_resolve_the_surface(backend):
    crown = {"wire": ["cos(t)", "sin(t)", "0.5*sin(7*t)"]}
    with pytest.raises((ComputationError, InputError), match=r"grid\.size"):
        solve(disk(crown, volume=1), backend, (6, 16))


@both_backends
def test_a_wire_whose_waves_fall_between_the_nodes_is_not_taken_for_a_circle(backend):
    crown = {"wire": ["cos(t)", "sin(t)", "0.3*sin(8*t)"]}
    try:
        complaints = run(disk(crown, volume=1), backend, (12, 16)).warnings
    except (ComputationError, InputError) as error:
        complaints = [str(error)]
    assert any("grid.size" in complaint for complaint in complaints)


@both_backends
def test_a_drop_whose_pressure_falls_to_nothing_is_not_followed_for_ever(backend):
    sizes = {"fd": (32, 24), "chebyshev": (20, 8)}
    result = run(along(disk(ring(), pressure=0), "pressure", 0, 3), backend, sizes)
    assert result.complete and "grows without bound" in reasons(result.branches[0])
    assert kinds(result.events) == [("fold", 1)]
    result = run(along(disk(ring(), pressure=1), "pressure", 0.2, 3), backend, sizes)
    assert "grows" not in reasons(result.branches[0])
    assert result.points["volume"].max() == near(4000 * np.pi / 3, backend, 0.1, 1e-3)


@both_backends
def test_a_drop_on_a_plane_evaporates(backend):
    result = run(along(disk(FLOOR, dome(), volume=1), "volume", 0, 1), backend, SMALL)
    points = result.points
    assert result.complete and "shrinks to a point" in reasons(result.branches[0])
    assert points["volume"].min() < 1e-3
    exact = 2 * (5 * np.pi / 24 / points["volume"]) ** (1 / 3)
    assert points["pressure"] == near(exact, backend, 1e-2, 1e-6)
