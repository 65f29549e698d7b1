"""The branches that leave bifurcation points, and what they are called."""

import numpy as np
import pytest
from scipy.special import jn_zeros

from tests.cases import (
    along,
    annulus,
    both_backends,
    disk,
    kinds,
    near,
    reasons,
    rectangle,
    ring,
    rivulet,
    run,
    square,
)

pytestmark = pytest.mark.usefixtures("no_error_bars")
FILM = {"fd": (12, 24), "chebyshev": (10, 8)}
DRUM = jn_zeros(0, 1)[0] ** 2


def film(load, low=5, high=6.5):
    """The flat film is a solution for every a, and loses stability at the drum's eigenvalue."""
    return along(disk(ring(), pressure=0, load=load), "a", low, high, low, switch=1)


def indices(branch):
    """The index along a branch, away from events and without repeats."""
    index = branch.points["index"][branch.points["multiplicity"] == 0]
    return index[np.r_[True, np.diff(index) != 0]].tolist()


@both_backends
def test_a_transcritical_branch_crosses_and_exchanges_stability(backend):
    result = run(film("a*z + 8*z^2", 5.4, 6.3), backend, FILM)
    _, crossing = result.branches
    (event,), points = result.events, crossing.points
    assert crossing.origin == "transcritical" and crossing.parent_step == event["step"]
    assert event["a"] == near(DRUM, backend, 2e-2, 1e-7)
    assert (points["a"].min(), points["a"].max()) == (5.4, 6.3)
    assert np.array_equal(points["index"] == 0, points["a"] > event["a"])
    assert np.array_equal(points["volume"] < 0, points["a"] > event["a"])


@both_backends
def test_a_fold_close_to_a_transcritical_point_is_not_stepped_over(backend):
    result = run(film("a*z + z^2"), backend, FILM)
    assert kinds(result.events) == [("bifurcation", 1), ("fold", 1)]
    assert 0 < np.diff(result.events["a"])[0] < 0.05
    assert result.branches[1].origin == "transcritical"


@both_backends
@pytest.mark.parametrize(("cubic", "name"), [(20, "subcritical"), (-20, "supercritical")])
def test_a_pitchfork_is_named_for_its_side(backend, cubic, name):
    result = run(film(f"a*z + ({cubic})*z^3"), backend, FILM)
    (event,), forks = result.events, result.branches[1:]
    assert {fork.origin for fork in forks} == {f"{name} pitchfork"}
    for fork in forks:
        assert np.all(np.sign(fork.points["a"] - event["a"]) == -np.sign(cubic))
        assert indices(fork) == [int(cubic > 0)]


@both_backends
def test_a_square_has_one_branch_along_a_side_and_one_along_a_diagonal(backend):
    case = along(square(volume=0, gravity=[0, 0, "B"]), "B", 11.6, 13, 11.6, switch=1)
    result = run(
        case | {"output": {"surfaces": "all"}}, backend, (16, 16) if backend == "fd" else (12, 12)
    )
    assert kinds(result.events) == [("bifurcation", 2)]
    assert result.events["B"][0] == near(5 * np.pi**2 / 4, backend, 3e-2, 1e-6)
    shapes = []
    for fork in result.branches[1:]:
        assert fork.origin == "subcritical pitchfork" and "3 mirror or rotated" in fork.copies
        x, y, z = result.surface(fork.number, fork.points["step"][-1]).points.T
        lean = np.sort(np.abs([np.vdot(x, z), np.vdot(y, z)]))
        shapes.append(lean[0] / lean[1])
    assert sorted(shapes) == pytest.approx([0, 1], abs=1e-3)
    if backend == "fd":  # the eigenvalue that parts the two is below this grid's error
        assert all(fork.points["doubtful_index"].all() for fork in result.branches[1:])
        assert sum("is doubtful" in warning for warning in result.warnings) == 2
    else:
        assert sorted(indices(fork) for fork in result.branches[1:]) == [[1], [2]]


@both_backends
@pytest.mark.parametrize("levels", [1, 2])
def test_switch_counts_levels(backend, levels):
    """On a rectangle, the later of two modes turns stable by shedding a mixture of both."""
    wires = ([-1, "1.1*t", 0], [1, "1.1*t", 0], ["t", -1.1, 0], ["t", 1.1, 0])
    frame = rectangle(*({"wire": wire} for wire in wires), volume=0, load="a*z - 400*z^3")
    result = run(along(frame, "a", 10, 17, 10, switch=levels), backend, (14, 14))
    assert [branch.parent for branch in result.branches] == [None, 0, 0, 2][: levels + 2]
    assert [indices(fork) for fork in result.branches[1:]] == [[0], [1, 0], [1]][: levels + 1]
    assert kinds(result.events) == [("bifurcation", 1)] * 3
    onsets = np.pi**2 / 4 * np.array([1 + 4 / 1.21, 4 + 1 / 1.21])
    assert result.events["a"][:2] == near(onsets, backend, 2e-2, 1e-6)


@both_backends
def test_the_rivulet_gathers_at_one_plate(backend):
    case = along(rivulet(0.2, volume=0.12), "volume", 0.12, 0.17, switch=1)
    result = run(case, backend, {"fd": (16, 16), "chebyshev": (14, 12)})
    assert [branch.parent for branch in result.branches] == [None, 0]
    fork = result.branches[1]
    assert (fork.origin, indices(fork)) == ("supercritical pitchfork", [0])
    assert "mirror image" in fork.copies and abs(fork.points["centroid_y"][-1]) > 0.1


@both_backends
def test_a_branch_that_rejoins_is_not_traced_again_from_its_other_end(backend):
    case = along(rivulet(0.35, volume=0.6), "volume", 0.6, 1.3, switch=1)
    trunk, fork = run(case, backend, {"fd": (24, 16), "chebyshev": (16, 12)}).branches
    assert indices(trunk) == [0, 1, 0] and "rejoins branch 0" in reasons(fork)
    events = fork.points[fork.points["multiplicity"] > 0]
    assert kinds(events) == [("fold", 1), ("bifurcation", 1)]
    meeting = trunk.points[trunk.points["multiplicity"] > 0][-1]
    assert events["volume"][-1] == near(meeting["volume"], backend, 2e-3, 1e-5)


@both_backends
def test_the_bulged_bridge_can_turn_freely_and_is_stable(backend):
    case = along(annulus(ring(), ring(1), volume=5.5), "volume", 5.5, 6.6, switch=1)
    result = run(case, backend, {"fd": (12, 32), "chebyshev": (12, 16)})
    trunk, bulged = result.branches
    assert kinds(result.events) == [("bifurcation", 2)] and indices(trunk) == [0, 2]
    assert (bulged.origin, indices(bulged)) == ("supercritical pitchfork", [0])
    assert set(bulged.points["neutral"]) == {1} and set(trunk.points["neutral"]) == {0}
    assert "rotated copies" in bulged.copies
    assert bulged.points["area"][-1] < trunk.points["area"][-1]
