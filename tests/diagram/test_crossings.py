"""Events that depend on neither the grid's symmetry, nor the step, nor the side of approach."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import j0, j1, jn_zeros, jnp_zeros

import cmcfd
from tests.cases import (
    along,
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    kinds,
    moved,
    near,
    plane,
    reasons,
    ring,
    rivulet,
    run,
)

FILM = {"fd": (12, 16), "chebyshev": (10, 8)}
ROOT = jn_zeros(0, 1)[0]
BARE = {"output": {"surfaces": "none"}}


def film(load, low=5.4, high=6.4, **options):
    case = disk(ring(), pressure=0, load=load)
    return along(case, "a", low, high, low, **{"switch": 1, "eigenvalues": 1} | options)


def moment(power, bessel=j0):
    """Of the drum's mode J0(ROOT r), which reduces the film to one equation in its amplitude."""
    return quad(lambda r: r * bessel(ROOT * r) ** power, 0, 1)[0] * 2 / j1(ROOT) ** 2


def hanging(phase=0.0, skew=0.0, **options):
    """A film on an ellipse, whose liquid goes to one end. A skew makes the grid uneven."""
    t = f"(t + {skew}*sin(t + 1) + {phase})"
    case = disk({"wire": [f"1.5*cos{t}", f"sin{t}", 0]}, volume=0.5, gravity=[0, 0, "B"])
    return along(case, "B", 7, 8.5, 7, eigenvalues=2, **options)


@cache
def onset():
    (event,) = run(hanging(), "chebyshev", (12, 24)).events
    return event["B"]


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**31), st.sampled_from([[12, 32], 4]))
@pytest.mark.long
def test_a_turned_scaled_and_moved_case_has_the_same_event(seed, size):
    random = np.random.default_rng(seed)
    case = hanging(random.uniform(0, 6), random.uniform(0, 0.3), max_step=random.uniform(0.1, 0.6))
    turn, scale = Rotation.random(random_state=random).as_matrix(), 10 ** random.uniform(-3, 3)
    case = moved(case, turn, 5 * scale * random.normal(size=3), scale)
    grid = {"size": size, "backend": "chebyshev" if size == 4 else "fd"}
    result = cmcfd.run(case | BARE | {"grid": grid})
    assert kinds(result.events) == [("bifurcation", 1)]
    assert result.points["index"][[0, -1]].tolist() == [0, 1]
    (event,) = result.events
    assert abs(event["B"] - onset()) < 3 * event["error_B"] + 1e-4 < 0.5


def test_a_pitchfork_is_found_from_its_side(tmp_path):
    case = hanging(0.4, 0.3, switch=1) | BARE | {"grid": {"size": [12, 32]}}
    first = cmcfd.run(case, out=tmp_path / "first", force=True)
    assert first.branches[1].origin == "subcritical pitchfork"
    origin = {"from": str(tmp_path / "first"), "from_branch": 1, "from_step": 2}
    second = cmcfd.run(case | {"surface": case["surface"] | origin})
    side, trunk = second.branches
    assert kinds(second.events) == [("bifurcation", 1)] and "more symmetric" in reasons(side)
    assert second.events["B"] == pytest.approx(first.events["B"], rel=2e-3)
    assert sorted(trunk.points["index"][[0, -1]]) == [0, 1]


def test_a_bridge_between_plates_meets_its_pitchfork_from_the_side(tmp_path):
    plates = plane([0, 0, 0], [0, 0, 1], 60), plane([0, 0, 1], [0, 0, -1], 60)
    case = annulus(*plates, ["0.6*cos(v)", "0.6*sin(v)", "u"], volume=0.37)
    case = along(case, "volume", 0.34, 0.37, save_at=[0.37], switch=1, eigenvalues=1) | BARE
    first = cmcfd.run(case, out=tmp_path / "first")
    origin = {"from": str(tmp_path / "first"), "from_branch": 1}
    for result in (first, cmcfd.run(case | {"surface": case["surface"] | origin})):
        (event,) = result.events
        assert event["kind"] == "bifurcation"
        assert result.branches[1].origin == "subcritical pitchfork"
        assert abs(event["volume"] - 0.348915) < 3 * event["error_volume"] < 0.01


def test_two_joined_pads_switch_at_a_pitchfork():
    half = [[-2, 1], [0, 1], [0, 0.2], [1, 0.2], [1, 1], [3, 1]]
    pads = disk({"wire": half + [[x, -y] for x, y in half[::-1]]}, volume=5.6)
    result = cmcfd.run(along(pads, "volume", 5.6, 5.68, switch=1, eigenvalues=1) | BARE)
    assert kinds(result.events) == [("bifurcation", 1)]
    assert result.events["volume"] == pytest.approx([5.66], abs=0.02)  # by Surface Evolver
    _, fork = result.branches
    assert fork.origin == "supercritical pitchfork" and not fork.points["index"].any()
    assert abs(fork.points["centroid_x"][-1] - 0.5) > 0.1


def test_a_tilted_meniscus_loses_its_symmetry_at_a_pitchfork():
    level = disk(cylinder("tube", 90), dome(height=0, base=1), volume=3, gravity=[0, 0, "b"])
    result = cmcfd.run(along(level, "b", 0.55, 3.5, 3.3, switch=1, eigenvalues=1) | BARE)
    assert kinds(result.events) == [("bifurcation", 2), ("bifurcation", 1)]
    # The first is exact; the second is by collocation on one patch.
    assert result.events["b"] == pytest.approx([jnp_zeros(1, 1)[0] ** 2, 0.5806], rel=1e-3)


def test_a_new_branch_gets_the_nodes_that_its_symmetric_parent_could_spare():
    case = along(annulus(ring(), ring(1), volume=7.7), "volume", 7.7, 8, switch=1)
    result = cmcfd.run(case | BARE | {"grid": {"tolerance": 1e-5}})
    assert kinds(result.events) == [("bifurcation", 2)] and len(result.branches) == 2
    assert not result.warnings and result.points["roughness"].max() < 1e-5


@both_backends
@pytest.mark.parametrize("push", [1e-4, 1e-2], ids=["narrow", "wide"])
def test_a_pushed_pitchfork_is_a_fold_on_another_sheet(backend, push):
    result = run(film(f"a*z - 20*z^3 + {push}"), backend, FILM)
    first, other = result.branches
    assert not first.points["index"].any() and other.origin == "imperfect bifurcation"
    assert kinds(result.events) == [("fold", 1)] and other.points["volume"].max() < 0
    # The curvature's own cubic term softens the film.
    cubic = 20 * moment(4) - ROOT**4 * moment(4, j1) / 2
    (fold,), delay = result.events, 3 * np.cbrt(cubic * (push * moment(1) / 2) ** 2)
    assert abs(fold["a"] - ROOT**2 - delay) < 0.02 * delay + 3 * fold["error_a"]


@pytest.mark.long
def test_a_pushed_transcritical_point_is_two_folds_if_switch_allows():
    gap = 2 * np.sqrt(8 * moment(3) * 1e-3 * moment(1))
    for switch, sides in ((0, [-1]), (1, [-1, 1])):
        events = run(film("a*z + 8*z^2 + 1e-3", switch=switch), "chebyshev", FILM).events
        assert kinds(events) == [("fold", 1)] * len(sides)
        assert events["a"] - ROOT**2 == pytest.approx(gap * np.array(sides), rel=3e-2)


def test_a_nearly_symmetric_transcritical_point_is_no_pitchfork():
    result = run(film("a*z + 0.2*z^2 + 20*z^3", 5.7, 5.9), "chebyshev", FILM)
    assert kinds(result.events) == [("bifurcation", 1), ("fold", 1)]
    assert result.branches[1].origin == "transcritical"


def test_a_pair_that_patches_split_is_one_event():
    rings = {"boundary": annulus(ring(), ring(1))["boundary"], "liquid": {"volume": 5.7}}
    events = cmcfd.run(along(rings | BARE, "volume", 5.7, 6, stop="event", eigenvalues=3)).events
    assert kinds(events) == [("bifurcation", 2)]
    assert abs(events["volume"][0] - 5.8442080591) < 3 * events["error_volume"][0] < 6e-3


@pytest.mark.long
def test_a_pair_too_faint_for_differences_is_found_or_doubted():
    """The rivulet's window of instability closes at a half-width of 0.36475."""
    case = along(rivulet(0.3647, volume=0.7), "volume", 0.7, 1.2, eigenvalues=1) | BARE
    events = cmcfd.run(case).events
    assert kinds(events) == [("bifurcation", 1)] * 2
    radius = 1 / events["pressure"]
    angle = np.pi - np.arcsin(0.3647 / radius)
    assert (np.pi / 2 / angle) ** 2 + (np.pi * radius / 2) ** 2 == near([1, 1], "fd", 1e-4, 0)
    assert "faint pair" in " ".join(run(case, "fd", (24, 16)).warnings)
