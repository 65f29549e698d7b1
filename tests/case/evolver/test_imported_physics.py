"""Datafiles run unedited, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import cmcfd
from cmcfd import Case
from tests.case.evolver.datafiles import FOLDER, edited


def solved(path, *overrides):
    case = Case.read(path, [*overrides, "grid.tolerance=1e-4"])
    return cmcfd.run(case).points[0]


def cap_radius(volume, degrees):
    cosine = np.cos(np.radians(degrees))
    return np.cbrt(3 * volume / (np.pi * (1 - cosine) ** 2 * (2 + cosine)))


def test_a_drop_follows_the_parameters_that_are_set():
    row = solved(FOLDER / "drop.fe", "THETA=110", "vol=2")
    assert row["pressure"] == pytest.approx(2 * 2 / cap_radius(2, 110), rel=1e-4)


def test_a_quarter_drop_in_named_quantities():
    row = solved(FOLDER / "quarter-drop.fe")
    assert row["pressure"] == pytest.approx(2 * 3 / cap_radius(1, 70), rel=1e-4)
    assert row["volume"] == pytest.approx(0.25)


def test_a_quarter_joint_that_is_pulled_into_a_cylinder():
    row = solved(FOLDER / "quarter-joint.fe")
    assert (row["gap"], row["pressure"]) == pytest.approx((1, 1), rel=2e-4)


def test_a_meniscus_whose_volume_counts_from_another_level():
    row, sine, cosine = solved(FOLDER / "tube.fe"), np.sin(np.radians(40)), np.cos(np.radians(40))
    radius = 0.5 / cosine
    depth = radius * (1 - sine)
    hollow = np.pi * depth**2 * (radius - depth / 3)
    assert row["pressure"] == pytest.approx(-2 / radius, rel=1e-4)
    assert row["z_max"] == pytest.approx(1 + hollow / (np.pi * 0.25), rel=1e-4)


def test_a_catenoid_between_boundaries_of_different_periods():
    neck = brentq(lambda a: a * np.cosh(0.4 / a) - 1, 0.5, 1)
    area = np.pi * neck * (0.8 + neck * np.sinh(0.8 / neck))
    assert solved(FOLDER / "rings.fe")["area"] == pytest.approx(area, rel=1e-4)


def test_a_prescribed_pressure(tmp_path):
    """Between rings of radius 1, a pressure of 1 holds a cylinder."""
    path = edited(tmp_path, "rings", tail="bodies\n1 1 2 3 pressure 1\n")
    assert solved(path)["area"] == pytest.approx(2 * np.pi * 0.8, rel=1e-4)


def test_a_body_that_lacks_its_lids(tmp_path):
    """Evolver counts a cylinder's side as no volume at all."""
    path = edited(tmp_path, "rings", tail="bodies\n1 1 2 3 volume 0\n")
    assert solved(path)["pressure"] == pytest.approx(1, rel=1e-4)


def test_one_sided_constraints_make_a_pad(tmp_path):
    path = edited(
        tmp_path,
        "drop",
        ("vertices", "constraint rim nonpositive\nformula: x^2 + y^2 = 1\nvertices"),
        (" constraint table", " constraints table rim"),
    )
    assert solved(path, "vol=2.0943951024")["pressure"] == pytest.approx(4, rel=1e-4)


@pytest.mark.long
def test_two_bodies_on_their_own_pads():
    """One is a hemisphere on the rim of its pad, and the other is too small to reach its rim."""
    row = solved(FOLDER / "two-pads.fe")
    assert row["pressure_body_1"] == pytest.approx(2, rel=1e-4)
    assert row["pressure_body_2"] == pytest.approx(2 / cap_radius(0.3, 60), rel=1e-4)


@pytest.mark.long
def test_a_line_that_a_rectangular_pad_pins_in_part(tmp_path):
    """The pressure is that of a Ritz method, as in the manual's page on pads."""
    bounds = (
        "constraint 1 nonpositive formula: abs(x) - 1\nconstraint 2 nonpositive formula: y^2 - 1/4"
    )
    path = edited(
        tmp_path,
        "drop",
        ("vertices", f"{bounds}\nvertices"),
        (" constraint table", " constraints table 1 2"),
        ("0  1 0 con", "0 0.5 0 con"),
        ("0 -1 0 con", "0 -0.5 0 con"),
    )
    row = solved(path, "theta=30", "vol=0.15", "sigma=1")
    assert row["pressure"] == pytest.approx(1.72915, rel=2e-4)


def test_a_thread_in_a_torus():
    row = solved(FOLDER / "thread.fe")
    assert row["pressure"] == pytest.approx(np.sqrt(np.pi / 0.4), rel=1e-4)


@pytest.mark.long
def test_a_double_bubble():
    row = solved(FOLDER / "bubbles.fe")
    assert row["pressure"] == pytest.approx(4 / 2 / np.cbrt(8 / (9 * np.pi)), rel=1e-4)


@pytest.mark.long
def test_liquid_leaves_the_edge_of_a_block_for_the_face_that_it_wets_better():
    row = solved(FOLDER / "edge.fe")
    assert row["pressure"] == pytest.approx(2 / cap_radius(1, 70), rel=1e-4)
    assert row["z_min"] == pytest.approx(0, abs=1e-6)
