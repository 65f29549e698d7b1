"""Sheets that meet in junctions, against closed forms and Plateau's laws."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cmcfd
from tests.cases import along, both_backends, near, plane, run, solve
from validation.foams import cases

SIZE = {"fd": 6, "chebyshev": 4}


@pytest.mark.parametrize(
    ("shape", "neutral"),
    [(cases.pair, 5), (cases.janus, 5), (cases.tetrahedron, 0), (cases.rings_with_disc, 0)],
)
def test_polynomials_meet_the_closed_forms(shape, neutral, no_error_bars):
    case, true = shape()
    row = solve(case, "chebyshev", 7)
    assert {name: row[name] for name in true} == pytest.approx(true, rel=1e-7)
    assert (row["index"], row["neutral"], row["unbalanced"]) == (0, neutral, 0)


@pytest.mark.parametrize("shape", [cases.janus, cases.rings_with_disc])
def test_differences_have_order_two(shape, no_error_bars):
    case, true = shape()
    coarse, fine = (solve(case, "fd", size)["area"] - true["area"] for size in (4, 8))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.2)


@both_backends
def test_the_double_bubble_has_surface_evolvers_modes(backend, no_error_bars):
    row = solve(cases.pair()[0], backend, SIZE)
    true = [3.407711, 5.901339, 5.901339, 6.3289, 6.3289]
    assert [row[f"mu_{k}"] for k in range(1, 6)] == near(true, backend, 2e-2, 1e-4)


def test_multigrid_agrees_with_lu(no_error_bars):
    lu, amg = (solve(cases.janus()[0], "fd", 8, solver=name) for name in ("lu", "amg"))
    assert amg["pressure"] == pytest.approx(lu["pressure"], rel=1e-8)
    assert amg["mu_1"] == pytest.approx(lu["mu_1"], rel=1e-4)


def test_kelvins_foam_comes_from_its_centres(no_error_bars):
    case, true = cases.kelvin()
    row = solve(case, "chebyshev", 4)
    assert row["area"] == pytest.approx(true["area"], rel=1e-6)
    assert (row["index"], row["neutral"]) == (0, 3)


def check_plateaus_laws(seed):
    result = cmcfd.run(cases.cluster(seed) | {"grid": {"tolerance": 1e-4}})
    row, surface = result.points[0], result.surface(0, 0)
    work = sum(row[f"pressure_{name}"] * row[f"volume_{name}"] for name in surface.bodies)
    assert 2 * row["energy"] == pytest.approx(3 * work, rel=1e-5)
    assert len(surface.junctions) >= 2
    for junction in surface.junctions:
        normals, curvatures = surface.vertex_normal[junction], surface.vertex_mean_curvature
        cosines = np.sum(normals[0] * normals, axis=2)
        signs = np.where(np.abs(cosines) > 0.9, 1, -np.sign(cosines))
        misses = np.abs(np.degrees(np.arccos(signs[1:] * cosines[1:])) - 120)
        assert np.median(misses) < 0.3 and misses.max() < 4  # the ends are singular
        assert np.median(np.sum(signs * curvatures[junction], axis=0)) == pytest.approx(0, abs=1e-2)


@settings(max_examples=1, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 1000))
def test_random_clusters_obey_plateaus_laws(seed):
    check_plateaus_laws(seed)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 9))
def test_more_random_clusters(seed):
    check_plateaus_laws(seed)


@both_backends
def test_two_bubbles_on_a_floor_are_half_a_double_bubble(backend, no_error_bars):
    case, true = cases.pair((1, 2))
    case["body"]["left"]["volume"], case["body"]["right"]["volume"] = 0.5, 1
    row = solve(case | {"boundary": {"floor": plane([0, 0, 0], [0, 0, 1])}}, backend, SIZE)
    assert (row["pressure"], 2 * row["area"]) == near(
        (true["pressure_left"], true["area"]), backend, 3e-3, 1e-6
    )
    assert (row["index"], row["neutral"]) == (0, 3)


@both_backends
def test_a_tension_can_be_continued(backend, no_error_bars):
    case = cases.janus()[0] | {"tension": {"left": {"right": "film"}}}
    last = run(along(case, "film", 0.8, 1, first=0.8), backend, SIZE).points[-1]
    true = cases.three_caps((1, 1.5), (1, 1.3, 1))
    assert {name: last[name] for name in true} == near(true, backend, 3e-3, 1e-6)


@pytest.mark.long
@both_backends
def test_the_film_with_a_disc_folds(backend, no_error_bars):
    case = along(cases.rings_with_disc(0.75)[0], "gap", 0.75, 1, stop="fold")
    (fold,) = run(case, backend, SIZE).events
    assert fold["gap"] == near(cases.widest_gap(), backend, 3e-3, 1e-6)


@pytest.mark.long
@both_backends
def test_a_branch_ends_where_a_junction_shrinks_away(backend, no_error_bars):
    result = run(along(cases.prism(0.5), "h", 0.3, 0.5), backend, {"fd": 2, "chebyshev": 2})
    assert "junction_vanishes" in [ending.code for ending in result.branches[0].endings]
    assert result.points["h"].min() == pytest.approx(6**-0.5, abs=2e-4)


def test_a_stiffness_is_the_slope_of_the_force(no_error_bars):
    case = cases.rings_with_disc()[0] | {"output": {"stiffness": ["gap"], "surfaces": "none"}}
    row = solve(case, "chebyshev", 5)
    low, middle, high = (cases.rings_with_disc(0.5 + k * 1e-3)[1]["area"] for k in (-1, 0, 1))
    assert row["force_gap"] == pytest.approx((low - high) / 2e-3, rel=1e-5)
    assert row["force_top_z"] == pytest.approx(row["force_gap"], rel=1e-5)
    assert row["stiffness_gap_gap"] == pytest.approx((low - 2 * middle + high) / 1e-6, rel=1e-4)


@pytest.mark.long
def test_a_free_ring_hangs_on_the_film(no_error_bars):
    low, high = (cases.rings_with_disc(0.55 + k * 1e-4)[1]["area"] for k in (-1, 1))
    row = solve(cases.rings_with_disc()[0] | {"free": {"gap": (high - low) / 2e-4}}, "chebyshev", 4)
    assert row["gap"] == pytest.approx(0.55, rel=1e-4)


def test_tensions_without_a_triangle_are_refused():
    case = cases.pair()[0] | {"tension": {"left": {"right": 2.5}}}
    with pytest.raises(cmcfd.InputError, match=r"body.left, body.right .* no Neumann triangle"):
        cmcfd.run(case)


def test_four_sheets_on_an_edge_are_refused():
    case = cases.tetrahedron()[0]
    case["surface"]["start"]["vertices"].append([0.3, 0.3, -0.3])
    case["surface"]["start"]["triangles"].append([0, 4, 5])
    with pytest.raises(cmcfd.InputError, match=r"(4|four) .*\(0\.\d+, "):
        cmcfd.run(case)


def test_a_frame_needs_a_start_mesh():
    case = cases.tetrahedron()[0]
    with pytest.raises(cmcfd.InputError, match="surface.start"):
        cmcfd.run(case | {"surface": {}})
