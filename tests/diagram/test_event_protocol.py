"""A new kind of event needs only its class, and a failed step or row has a way to go on."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest

import cmcfd
from cmcfd.diagram import branches
from cmcfd.diagram.events.protocol import EventKind
from cmcfd.errors import SolverError
from tests.cases import along, annulus, both_backends, disk, ring


@both_backends
def test_the_example_of_the_docs_finds_the_catenoid(backend, monkeypatch, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    names = {"EventKind": EventKind}
    exec(re.search(r"```python\n(class Minimal.*?)```", page, re.S)[1], names)
    monkeypatch.setattr(branches.Branch, "kinds", (*branches.EVENTS, names["Minimal"]()))
    waist, half = 1.0, 0.4
    radius = waist * np.cosh(half / waist)
    case = along(annulus(ring(-half, radius), ring(half, radius), volume=3), "volume", 2.4, 3)
    cmcfd.run(case | {"grid": {"backend": backend}}, out=tmp_path)
    points = cmcfd.load(tmp_path).points
    (row,) = points[points["kind"] == "minimal"]
    catenoid = np.pi * (half + np.sinh(2 * half) / 2)
    assert row["volume"] == pytest.approx(catenoid, abs=2 * row["error_volume"])
    assert 0 < row["error_volume"] < 1e-3 * catenoid and abs(row["pressure"]) < 1e-6


def test_a_branch_that_is_stuck_on_one_patch_goes_on_on_many(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "cmcfd")

    class Stuck(EventKind):
        def locate(self, step):
            solution = step.arc.end.solution
            if len(solution.system.grid.size) == 2 and solution.values["volume"] > 1.2:
                raise SolverError("one patch fails here")
            return ()

    monkeypatch.setattr(branches.Branch, "kinds", (Stuck(), *branches.EVENTS))
    result = cmcfd.run(along(disk(ring(), volume=1), "volume", 1, 2 * np.pi / 3))
    assert "trying fresh patches" in caplog.text and result.complete
    last = result.points[-1]
    assert last["pressure"] == pytest.approx(2, abs=2 * last["error_pressure"])
