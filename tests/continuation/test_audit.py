"""The change of energy is the work done, and a run that breaks that law says so."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Line, NoBody
from cmcfd.geometry.walls import Implicit
from tests.cases import along, both_backends, plane, ring

pytestmark = pytest.mark.usefixtures("no_error_bars")
between = st.floats


@st.composite
def overhanging_walls(draw):
    """A case, and the sign of the wall's slope along the line, which is to change on the way."""
    a, b, kind = draw(between(0.9, 1.1)), draw(between(0.8, 1.25)), draw(st.sampled_from("tbc"))
    spread = f"({a}*x^2 + y^2)"
    if kind == "t":  # up through a ring's throat and over its top, or down and under it
        way, angle = draw(st.sampled_from([1, -1])), draw(between(10, 25))
        wall = {"solid": f"(sqrt{spread} - 1.5)^2 + ({b}*z)^2 < 0.25", "axis": [0, 0, 1]}
        angle, near, volumes = 90 + way * angle, 0, (0.5 * way, 30 * way)
    elif kind == "b":  # down a bead, past its equator
        wall = {"solid": f"{spread} + (z/{0.7 * b})^2 < 1"}
        angle, near, volumes = draw(between(35, 50)), 0.7 * b, (0.5, 14)
    else:  # up a cavity, past its equator
        wall = {"solid": f"{spread} + (z/{1.4 * b})^2 > 1"}
        angle, near, volumes = draw(between(70, 100)), -1.4 * b, (0.5, 4.4 * b)
    boundary = {"w": {"wall": {"kind": "formula", **wall}, "angle": angle}}
    case = {
        "surface": {"near": [0, 0, near]},
        "boundary": boundary,
        "liquid": {"volume": volumes[0]},
    }
    return kind, along(case, "volume", *sorted(volumes), max_step=0.1, eigenvalues=3)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(overhanging_walls())
@pytest.mark.long
def test_the_energy_follows_the_work_as_a_line_passes_an_overhang(drawn):
    kind, case = drawn
    result = cmcfd.run(case)
    rows = result.branches[0].points
    volume, pressure = rows["volume"], rows["pressure"]
    work = (pressure[1:] + pressure[:-1]) / 2 * np.diff(volume)
    bound = np.abs(np.diff(pressure) * np.diff(volume)) / 4 + 2e-3 * np.abs(work) + 1e-4
    assert (np.abs(np.diff(rows["energy"]) - work) < bound).all() and not rows["unbalanced"].any()
    # The line has passed the place at which the wall turns back.
    ends = [result.surface(0, it) for it in rows["step"][[0, -1]]]
    lines = [it.vertices[it.edges["w"]] for it in ends]
    sides = [
        np.hypot(*it[:, :2].T).mean() - 1.5 if kind == "t" else it[:, 2].mean() for it in lines
    ]
    assert sides[0] * sides[1] < 0


@both_backends
def test_a_volume_that_jumps_is_flagged_from_there_on(monkeypatch, backend):
    moment = Closure.moment

    def jumping(self, origin):
        return moment(self, origin) - 0.2 * (next(iter(self.swept.values()))[0].loop.size > 1)

    monkeypatch.setattr(Closure, "moment", jumping)
    drop = {"boundary": {"f": plane([0, 0, 0], [0, 0, 1], 60)}, "liquid": {"pressure": 2.2}}
    result = cmcfd.run(along(drop, "pressure", 1.4, 2.2) | {"grid": {"backend": backend}})
    flagged, radius = result.points["unbalanced"] == 1, np.sqrt(3) / result.points["pressure"]
    assert (
        flagged[radius > 1].all()
        and not flagged[radius < 0.8].any()
        and 0 < flagged.sum() < len(radius)
    )
    assert any("column unbalanced" in it for it in result.warnings)


def test_forces_that_do_not_balance_are_flagged(monkeypatch):
    patches = Closure.patches.func
    monkeypatch.setattr(Closure, "patches", property(lambda self: patches(self) * 2))
    result = cmcfd.run({"boundary": {"rim": ring()}, "liquid": {"pressure": 1}})
    assert result.points["unbalanced"].tolist() == [1] and "Do not use" in result.warnings[0]


def test_a_loop_that_tears_in_its_last_strip_is_not_measured_wrongly():
    r, x = 0.054**0.5, np.loadtxt(Path(__file__).parents[1] / "data" / "horseshoe.txt")
    wall = Implicit(lambda x, y, z: (np.hypot(x, y) - 1) ** 2 + z**2 - r**2, np.zeros(3))
    x = wall.project(x)
    around = np.unwrap(np.arctan2(x[:, 0], -x[:, 1]))
    across = np.arctan2(x[:, 2], 1 - np.hypot(x[:, 0], x[:, 1]))
    area = r * abs((across - r * np.sin(across)) @ (np.roll(around, -1) - np.roll(around, 1))) / 2
    try:
        patches = Closure.round([Line.polygon("ring", x)], {"ring": wall}).patches
        found = sum(np.vdot(part.flux, wall.normal(part.points)) for part in patches if part.wetted)
    except NoBody:
        found = None
    assert found is None or abs(found) == pytest.approx(area, rel=0.02)
