"""The convergence study, against closed forms."""

import csv
import math

import numpy as np
import pytest

import cmcfd
from cmcfd.studies.richardson import estimate


def gallery(name, *settings):
    return cmcfd.Case.read(name, settings)


def rows_of(study, quantity):
    return study.table[study.table["quantity"] == quantity]


def test_the_estimates_match_the_true_errors_of_a_cap(tmp_path):
    case = gallery("cap", "continuation=none", "liquid.volume=3", "grid.size=[16,32]")
    study = cmcfd.converge(case, out=tmp_path)
    height = 2 * math.sinh(math.asinh(9 / math.pi) / 3)
    exact = {"pressure": 4 * height / (1 + height**2), "z_max": height}
    for quantity, true in exact.items():
        rows = rows_of(study, quantity)
        assert rows["size"].tolist() == ["8x16", "16x32", "32x64"]
        assert rows["order"] == pytest.approx(2, abs=0.1)
        assert rows["error_estimate"] == pytest.approx(abs(rows["value"] - true), rel=0.05)
        assert rows["reference"] == pytest.approx(true, rel=1e-9)
    with (tmp_path / "convergence.csv").open() as file:
        header, *lines = csv.reader(file)
    assert header == [
        "quantity",
        "size",
        "value",
        "order",
        "extrapolated",
        "error_estimate",
        "reference",
    ]
    assert [float(line[2]) for line in lines] == study.table["value"].tolist()
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_an_event_s_place_is_studied():
    case = gallery("pull-in", "grid.backend=chebyshev", "grid.size=[14,8]")
    rows = rows_of(cmcfd.converge(case), "beta at the fold")
    assert rows["extrapolated"] == pytest.approx(0.6879700582, rel=1e-6)
    assert rows["error_estimate"] == pytest.approx(abs(rows["value"] - 0.6879700582), rel=0.05)


def test_an_unconverged_reference_is_named():
    settings = ("continuation=none", "liquid.volume=7", "grid.backend=chebyshev", "grid.size=[5,8]")
    warnings = cmcfd.converge(gallery("cap", *settings)).warnings
    assert any("reference has not converged" in warning for warning in warnings)


@pytest.mark.long
def test_a_corner_that_lowers_the_order_is_named():
    outline = "boundary.rim.wire=[[0,0],[2,0],[2,1],[1,1],[1,2],[0,2]]"
    case = gallery("cap", outline, "continuation=none", "liquid.volume=0.3", "grid.size=[16,64]")
    study = cmcfd.converge(case)
    assert any("order is not 2" in warning for warning in study.warnings)
    (*_, finest) = study.table[study.table["quantity"] == "pressure"]
    assert finest["reference"] == pytest.approx(finest["extrapolated"], rel=1e-3)


def test_patches_are_studied():
    settings = ("surface=none", "continuation=none", "liquid.volume=2*pi/3", "grid.size=4")
    study = cmcfd.converge(gallery("cap", *settings))
    (*_, finest) = study.table[study.table["quantity"] == "pressure"]
    assert study.sizes == ((2,), (4,), (8,)) and finest["reference"] == pytest.approx(2, rel=1e-8)
    assert finest["error_estimate"] == pytest.approx(abs(finest["value"] - 2), rel=0.3)


@pytest.mark.long
def test_a_tracked_curve_is_studied():
    """A cylinder of radius 1 and length h bifurcates where h = 2π, that is at a volume of 2π²."""
    settings = ["h=2*pi", "liquid.volume=21", "continuation.range=[18,21]", "grid.size=[16,16]"]
    settings += ["continuation.switch=0", "continuation.save_at=none"]
    case = gallery("bridge", *settings, 'track={parameter="h", range=[6.2,6.3], save_at=["2*pi"]}')
    table = cmcfd.converge(case).table
    rows = table[table["quantity"] == "volume at h = 6.28319 of curve 0"]
    assert rows["extrapolated"] == pytest.approx([2 * np.pi**2] * 3, rel=1e-3)


@pytest.mark.parametrize("order", [1, 4 / 3, 2, 3])
def test_a_power_law_is_recovered(order):
    errors = [0.3 / 2 ** (order * k) for k in range(3)]
    found = estimate([5 + error for error in errors], 1e-12, math.nan, math.nan)
    assert (found.order, found.extrapolated) == pytest.approx((order, 5))
    assert found.errors == pytest.approx(errors)
    assert found.regular == (order == 2)


def test_values_that_swing_get_a_cautious_estimate():
    found = estimate([1.004, 0.999, 1.0001], 1e-12, math.nan, math.nan)
    assert math.isnan(found.order) and not found.regular
    assert found.errors[-1] >= 1e-3


def test_a_hanging_drop_is_studied_by_its_depth_and_named_in_its_units():
    case = {
        "surface": {"topology": "disk", "outward": [0, 0, -1]},
        "boundary": {"rim": {"wire": ["cos(t)", "sin(t)", 0], "unit": "mm"}},
        "liquid": {"volume": "1 uL"},
        "continuation": {"parameter": "volume", "range": ["1 uL", "1.2 uL"], "eigenvalues": 1},
        "grid": {"size": [8, 16]},
    }
    study = cmcfd.converge(case)
    assert "z_min at volume = 1.2 µL" in str(study) and "z_max" not in str(study)


def test_a_grid_that_gives_up_is_named():
    settings = ("continuation.max_points=2", "continuation.save_at=none", "grid.size=[8,16]")
    warnings = cmcfd.converge(gallery("cap", *settings)).warnings
    assert any(text.startswith("With fd on 8 x 16, the run stopped early") for text in warnings)
