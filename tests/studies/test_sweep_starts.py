"""A sweep starts its cases from their neighbours, and gets what each would alone."""

import logging

import pytest

import cmcfd
from tests.cases import plane, ring, sphere

TRIED = "seeking the first surface on a neighbour's surface"


def swept(case, vary, caplog):
    with caplog.at_level(logging.INFO, "cmcfd"):
        points = cmcfd.sweep(case, vary).points
    (key,) = vary
    alone = [cmcfd.run(cmcfd.Case(case).with_values({key: own})).points[0] for own in vary[key]]
    for column in ("pressure", "energy", "index"):
        assert points[column] == pytest.approx([row[column] for row in alone], rel=1e-3)
    return caplog.text.count(TRIED)


@pytest.mark.parametrize("symmetry", ["auto", "none"])
def test_near_cases_need_no_search(symmetry, caplog):
    boundary = {"a": sphere([0, 0, -1.1], 1, 30), "b": sphere([0, 0, 1.1], 1, 30)}
    case = {"boundary": boundary, "liquid": {"volume": 0.3}, "grid": {"symmetry": symmetry}}
    assert swept(case, {"liquid.volume": [0.3, 0.33, 0.36]}, caplog) == 2
    assert "the guess has failed" not in caplog.text


def test_a_far_neighbour_gives_way_to_the_usual_search(caplog):
    case = {"boundary": {"rim": ring()}, "liquid": {"volume": 1}}
    assert swept(case, {"liquid.volume": [0.1, 20]}, caplog) == 1
    assert "the guess has failed" in caplog.text


def test_liquid_that_could_reach_another_wall_has_no_neighbour(caplog):
    boundary = {"floor": plane([0, 0, 0], [0, 0, 1], 90), "lid": plane([0, 0, 1], [0, 0, -1], 90)}
    case = {"boundary": boundary, "surface": {"near": [0, 0, 0]}, "liquid": {"volume": 0.5}}
    assert swept(case, {"liquid.volume": [0.5, 4]}, caplog) == 0
