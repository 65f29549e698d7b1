"""The commands for parts and scenes read their cases, and notice a miss."""

import time

import numpy as np
import pytest

import cmcfd
from validation.parts import checks
from validation.parts.__main__ import main as parts
from validation.scenes.__main__ import STORED
from validation.scenes.generator import KINDS, scene
from validation.shapes.outcome import TooLong, limited


def test_every_stored_part_has_a_check_and_every_stored_scene_a_kind():
    assert {file.stem for file in checks.CASES.glob("*.toml")} <= checks.CHECKS.keys()
    assert {file.stem.partition("-")[0] for file in STORED.glob("*.toml")} <= KINDS.keys()


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_valid_scene(kind):
    assert scene(kind, 1) == scene(kind, 1) != scene(kind, 2)
    assert cmcfd.Case(scene(kind, 1)).plan.span is not None


def test_the_ring_round_a_neck_is_a_cylinder_when_the_angles_allow():
    polar = np.radians(80)  # with an angle of 10°, the surface leaves along the axis
    half = 0.5 - np.cos(polar)
    solid = half - (0.5**3 - np.cos(polar) ** 3) / 3
    volume = 2 * np.pi * (np.sin(polar) ** 2 * half - solid)
    assert checks.neck_pressure(volume, 10) == pytest.approx(1 / np.sin(polar), rel=1e-7)


@pytest.mark.parametrize(("found", "status"), [(1.0005, 0), (1.002, 1), (np.nan, 1)])
def test_a_wrong_value_is_a_miss(found, status, monkeypatch, capsys):
    comparison = checks.Comparison("pressure", found, 1.0, 1e-3)
    monkeypatch.setitem(checks.CHECKS, "tank-vane", lambda run: iter([comparison]))
    assert parts(["tank-vane"]) == status
    assert ("WRONG" in capsys.readouterr().out) == bool(status)


def test_work_without_progress_is_given_up():
    start = time.process_time()
    with pytest.raises(TooLong), limited(0.05):
        while time.process_time() < start + 2:
            pass


@pytest.mark.parametrize("name", ["square-pillars", "tip-at-suction", "touching-spheres"])
def test_lines_leave_a_vertex_settle_at_suction_and_pass_a_throat(name):
    found = list(checks.CHECKS[name](checks.Runs({})))
    assert found and all(own.holds for own in found)
