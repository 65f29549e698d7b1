"""Whole runs give the same rows with LU and with multigrid."""

import numpy as np
import pytest

from cmcfd.continuation.adaptation.defects import Defects
from cmcfd.discretisation.choose import LEAD_NODES
from cmcfd.linalg import multigrid
from tests.cases import (
    along,
    annulus,
    disk,
    dome,
    eigenvalues,
    ell,
    kinds,
    plane,
    ring,
    rivulet,
    run,
)

FOLD = along(disk(ring(), pressure=1.997), "pressure", 1.997, 3, eigenvalues=3)
DOUBLE = along(annulus(ring(), ring(1), volume=5.78), "volume", 5.78, 5.9, eigenvalues=3)
SIMPLE = along(rivulet(volume=0.138), "volume", 0.138, 0.145, switch=1, eigenvalues=3)
DROP = disk(plane([0, 0, 0], [0, 0, 1], 100), dome(), pressure=2)
RUNS = {
    "fold": (FOLD, (15, 47), [("fold", 1)]),
    "double": (DOUBLE, (24, 48), [("bifurcation", 2)]),
    "simple": (SIMPLE, (31, 16), [("bifurcation", 1)]),
    "neutral": (DROP, (12, 24), []),
    "led fold": (FOLD, (48, 128), [("fold", 1)]),
    "led double": (DOUBLE, (63, 97), [("bifurcation", 2)]),
    "led neutral": (DROP, (49, 127), []),
}


@pytest.mark.parametrize("name", RUNS)
def test_lu_and_multigrid_agree(name):
    case, size, events = RUNS[name]
    assert ((size[0] + 1) * (size[1] + 1) > LEAD_NODES) == name.startswith("led")
    before = multigrid.work["cycles"]
    direct = run(case, "fd", size, solver="lu")
    assert multigrid.work["cycles"] == before
    iterative = run(case, "fd", size, solver="amg")
    assert multigrid.work["cycles"] > before
    assert kinds(direct.events) == events and direct.points["index"].max() > 0
    for column in ("branch", "step", "kind", "multiplicity", "index", "neutral"):
        assert iterative.points[column].tolist() == direct.points[column].tolist()
    for ours, theirs in zip(iterative.points, direct.points, strict=True):
        assert ours["pressure"] == pytest.approx(theirs["pressure"], rel=1e-8)
        assert eigenvalues(ours) == pytest.approx(eigenvalues(theirs), rel=1e-6, abs=1e-6)
    assert np.all(np.abs(iterative.events["mu_1"]) < 1e-6)


SESSILE = disk(plane([0, 0, 0], [0, 0, 1], 100), dome(), volume=2)
STEPS = {
    "corner": ({"boundary": {"rim": ell()}, "liquid": {"volume": 0.5}}, 8, 3),
    "neutral": (SESSILE, (49, 127), 3),
    "one mode": (disk(ring(), volume=2), (49, 127), 1),
}


@pytest.mark.parametrize("name", STEPS)
def test_earlier_rows_save_cycles_and_change_no_value(name, monkeypatch):
    case, size, count = STEPS[name]
    volumes = [case["liquid"]["volume"] * (1 + k / 50) for k in range(5)]
    case = along(case, "volume", volumes[0], volumes[-1], save_at=volumes[1:], eigenvalues=count)

    def counted():
        before = multigrid.work["cycles"]
        return run(case, "fd", size, solver="amg").points, multigrid.work["cycles"] - before

    helped, few = counted()
    monkeypatch.setattr(Defects, "learn", lambda *_: None)
    plain, many = counted()
    assert few < many
    for ours, theirs in zip(helped, plain, strict=True):
        assert ours["pressure"] == pytest.approx(theirs["pressure"], rel=1e-9)
        assert eigenvalues(ours) == pytest.approx(eigenvalues(theirs), rel=1e-6, abs=1e-6)
