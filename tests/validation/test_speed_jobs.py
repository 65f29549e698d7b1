"""The benchmark's rivals give the right answers, and its bounds notice a miss."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

import cmcfd
from validation.axisymmetric.spheres import sphere_bridge, sphere_rupture
from validation.evolver import catalogue
from validation.evolver.process import PROGRAMS
from validation.speed import grains, models
from validation.speed.shooter import ANGLE, LOWER, UPPER, Shooter

SLOW = ("chip-fillet", "ball-grid")


def test_every_model_has_a_valid_case_and_half_are_round():
    files = list(models.CASES.glob("*.toml"))
    assert {file.stem for file in files} == catalogue.MODELS.keys()
    assert 2 * sum(model.round for model in catalogue.MODELS.values()) == len(files)
    for file in files:
        cmcfd.Case.read(file)


@pytest.mark.skipif(not any(map(shutil.which, PROGRAMS)), reason="needs Surface Evolver")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in catalogue.MODELS],
)
def test_evolvers_recipe_reaches_the_goal(name):
    solution = catalogue.solve(name)
    assert models.error_of(name, solution.values[-1]) <= catalogue.GOAL
    assert len(solution.eigenvalues) == 5


def test_the_shooter_agrees_with_the_separate_one_of_the_validation():
    volume, gaps = next(iter(grains.GAPS.items()))
    (found,) = Shooter().table({volume: gaps})
    bridge = sphere_bridge(LOWER, UPPER, gaps[2], ANGLE, ANGLE, volume)
    rupture = sphere_rupture(LOWER, UPPER, ANGLE, ANGLE, volume)
    np.testing.assert_allclose(found[2, 1:3], [bridge.pressure, bridge.force], grains.GOAL)
    np.testing.assert_allclose(found[-1, :2], [rupture.gap, rupture.pressure], grains.GOAL)


def test_a_quick_but_wrong_answer_loses_every_bound():
    good = models.Heat("mound", called=0.1, whole=1, error=1e-6, evolver=2, evolver_error=1e-6)
    assert [line.met for line in models.summary([good])] == [True] * 3
    for error in (2e-5, math.inf, math.nan):
        assert [line.met for line in models.summary([replace(good, error=error)])] == [False] * 3
