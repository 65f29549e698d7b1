import dataclasses
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmcfd.case import gallery
from cmcfd.case.case import Case, Origin, Output
from cmcfd.case.keys import KEYS
from cmcfd.continuation.plan import Plan, Span
from cmcfd.discretisation.options import GridOptions
from cmcfd.errors import InputError

BRIDGE = """\
title = "Brücke"
[parameters]
h = 1.0
spare = "pi/2"
[surface]
topology = "annulus"
[boundary.bottom]
wire = ["cos(t)", "sin(t)", 0]
[boundary.top]
wire = ["sin(t)", "cos(t)", "h"]
[liquid]
volume = "pi*h"
[continuation]
parameter = "volume"
range = [0.7, "3*pi"]
save_at = [5, 4]
"""
CIRCLE = ["cos(t)", "sin(t)", 0]
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
FLOOR = {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 2]}
T = np.arange(8) * np.pi / 4


@pytest.fixture
def bridge(tmp_path):
    path = tmp_path / "my-bridge.toml"
    path.write_text(BRIDGE, encoding="utf-8")
    return path


def disk(rim=None, **tables):
    base = {"surface": {"topology": "disk"}, "liquid": {"volume": 1}}
    return Case({**base, "boundary": {"rim": rim or {"wire": CIRCLE}}, **tables})


def rectangle(**changes):
    wires = {"west": [-1, "t", 0], "east": [1, "-t", 0], "south": ["t", -1, 0]}
    sides = {name: {"wire": wire} for name, wire in wires.items()}
    sides["north"] = {"wire": [[1, 1], [-1, 1]]}
    table = {"surface": {"topology": "rectangle"}, "liquid": {"pressure": 0}}
    return Case({**table, "boundary": sides | changes, "grid": {"backend": "chebyshev"}})


def support(case, name, **values):
    return case.problem.setting({**case.problem.parameters, **values}).supports[name]


def test_a_file_becomes_a_problem_and_a_plan(bridge):
    case = Case.read(bridge)
    assert (case.name, case.title, case.origin) == ("my-bridge", "Brücke", None)
    assert case.plan == Plan(Span("volume", (0.7, 3 * math.pi), (4, 5)))
    assert (case.grid, case.output) == (GridOptions(), Output())
    assert case.problem.parameters == {"h": 1, "spare": math.pi / 2}
    setting = case.problem.setting({"h": 2, "spare": 0})
    assert (setting.body.held, setting.sheet.tension, setting.body.load) == (2 * math.pi, 1, None)
    top, bottom = (setting.supports[name].at(T, 8) for name in ("top", "bottom"))
    assert top == pytest.approx(bottom + [0, 0, 2])
    assert "annulus at fixed volume" in repr(case)
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.name = "other"


def test_overrides(bridge):
    overrides = ["h=2", "grid.size=[8,16]", "grid.backend=chebyshev", "output.surfaces=none"]
    overrides += ["continuation=none", "liquid.volume=none", "liquid.pressure=2*h", "track=none"]
    case = Case.read(bridge, [*overrides, "boundary.top.wire=[cos(t),sin(t),max(h,3)]"])
    assert case.grid == GridOptions("chebyshev", (8, 16))
    assert (case.plan, case.output.surfaces, case.problem.fixed) == (Plan(), "none", "pressure")
    assert case.problem.setting(case.problem.parameters).body.held == 4
    assert support(case, "top").at(T, 8)[0] == pytest.approx([1, 0, 3])


def test_with_values_leaves_the_original_alone(bridge):
    case = Case.read(bridge)
    before = case.resolved
    other = case.with_values({"grid.size": np.array([8, 16]), "h": 3, "continuation": None})
    assert (other.grid.size, other.problem.parameters["h"], other.plan.span) == ((8, 16), 3, None)
    assert case.resolved == before


def test_a_resolved_case_needs_no_other_file(bridge, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "rim.csv").write_text("x;y\n0;0\n1,5;0\n1,5;1\n0;1\n")
    bridge.write_text(BRIDGE.replace('["cos(t)", "sin(t)", 0]', '"data\\rim.csv"'), "utf-8")
    case = Case.read(bridge)
    (tmp_path / "data" / "rim.csv").unlink()
    stored = json.loads(json.dumps(case.resolved))
    assert stored["liquid"]["gravity"] == [0, 0, 0]
    for copy in (
        Case.from_resolved(stored),
        pickle.loads(pickle.dumps(case)),
        case.with_values({}),
    ):
        assert (copy.resolved, copy.name, copy.plan) == (stored, case.name, case.plan)
        assert (support(copy, "bottom").at(T, 8) == support(case, "bottom").at(T, 8)).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows(bridge, encoding):
    clean = Case.read(bridge).resolved
    bridge.write_bytes(BRIDGE.replace("\n", "\r\n").encode(encoding))
    assert Case.read(bridge).resolved == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"annulus"', "“annulus”", "line 6.*curly quotes"),
        ('"pi*h"', "pi*h", "in quotes"),
        ("1.0", "1,5", "decimals with a point"),
        ("0.7", ".7", "digit on both sides"),
        ("[liquid]", "[surface]", "once"),
    ],
)
def test_typing_errors_in_files(bridge, old, new, message):
    bridge.write_text(BRIDGE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        Case.read(bridge)


def test_paths_start_from_the_case_file_or_from_the_shell(bridge, tmp_path, monkeypatch):
    bridge.write_text(BRIDGE.replace("[surface]", '[surface]\nfrom = "runs\\a"'), "utf-8")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert Case.read(bridge).origin == Origin(tmp_path / "runs" / "a", 0, None)
    case = Case.read(bridge, ["surface.from=2024", "surface.from_step=-3"])
    assert case.origin == Origin(tmp_path / "elsewhere" / "2024", 0, -3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("liquid.volum=1", "liquid.volum: unknown key. Did you mean 'volume'"),
        ("surface.gravity=1", "belongs under \\[liquid\\]"),
        ("grd.size=1", "Did you mean 'grid'"),
        ("hh=1", "Did you mean 'h'"),
        ("volume=1", "Write liquid.volume"),
        ("h", "not KEY=VALUE"),
        ("liquid.volum=none", "no such key"),
        ("liquid=3", "liquid: expected a table"),
        ("liquid.volume=true", "liquid.volume: expected a finite number"),
        ("liquid.volume=nan", "liquid.volume: expected a finite number"),
        ("liquid.volume=1/(h-1)", "liquid.volume: .*not finite at h = 1"),
        ("liquid.volume=t", "liquid.volume: .*unknown name 't'"),
        ("liquid.volume=none", "neither volume nor pressure"),
        ("liquid.pressure=1", "both volume and pressure.*--set liquid.volume=none"),
        ("liquid.surface_tension=0", "not positive"),
        ("liquid.gravity=9.81", "liquid.gravity: expected \\[x, y, z\\]"),
        ("liquid.load=1/0", "liquid.load: .*not finite"),
        ("surface.topology=anulus", "Did you mean 'annulus'"),
        ("surface.topology=disk", "boundary.bottom: .*rim"),
        ("surface.start=[u,v,1/u]", "surface.start: .*not finite at u = 0"),
        ("surface.from_step=2", "needs surface.from"),
        ("boundary.top=none", "boundary.top is missing"),
        ("boundary.top.wall.kind=plane", "both wire and wall"),
        ("boundary.top.angle=60", "only to a wall"),
        ("boundary.top.smooth=true", "only to a point list"),
        ("boundary.top.wire=absent.csv", "boundary.top.wire: Cannot read"),
        ("boundary.top.wire=[cos(t),t,1]", "boundary.top.wire: the wire is open"),
        ("boundary.top.wire=[cos(t),sqrt(sin(t)),1]", "boundary.top.wire: .*not finite at t = 3.1"),
        ("boundary.top.wire=[cos(t),sin(2*t),1]", "boundary.top.wire: .*crosses"),
        ("h=0", "boundary.bottom.wire and boundary.top.wire touch"),
        *((f"parameters.{name}=1", f"parameters.{name}: the name") for name in ["t", "pi", "sin"]),
        *((f"parameters.{name}=1", "column") for name in ("volume", "lambda", "mu_2", "step")),
        ("parameters.my-gap=1", "cannot appear in a formula"),
        ("spare=2*h", "parameters.spare: .*another parameter"),
        ("continuation.parameter=H", "Did you mean 'h'"),
        ("continuation.parameter=spare", "depends on 'spare'"),
        ("continuation.range=none", "continuation.range is missing"),
        ("continuation.range=[2,2]", "empty"),
        ("continuation.range=[9,1]", "reversed"),
        ("continuation.switch=-1", "whole number from 0"),
        ("continuation.max_step=0", "above zero"),
        ("continuation=none track.parameter=h", "track: .*Add \\[continuation\\]"),
        ("track.parameter=volume track.range=[1,2]", "cannot vary apart"),
        ("track.parameter=pressure track.range=[1,2]", "cannot vary apart"),
        ("grid.map=conformal", "disk only"),
        ("grid.size=[3,16]", "at least 4"),
        ("grid.size=[16]", "a whole number of intervals"),
        ("grid.backend=chebyshev grid.solver=amg", "grid.solver"),
        ("grid.backend=chebyshev grid.size=[8,15]", "even number"),
        ("output.plots=yes", "true or false"),
        ("output.diagram=force_topz", "output.diagram.*Did you mean 'force_top_z'"),
        ("output.diagram=mu_99", "output.diagram"),
    ],
)
def test_bad_input_is_named(bridge, overrides, message):
    with pytest.raises(InputError, match=message):
        Case.read(bridge, overrides.split())


@pytest.mark.parametrize(
    ("rim", "grid", "message"),
    [
        ({"wall": FLOOR, "angle": 181}, {}, "boundary.rim.angle: 181 is not between"),
        ({"wall": FLOOR | {"normal": [0, 0, 0]}}, {}, "wall.normal: the vector is zero"),
        ({"wall": {"kind": "sphere", "center": [0, 0, 0]}}, {}, "Did you mean 'centre'"),
        ({"wall": {"kind": "sphere", "centre": [0, 0, 0]}}, {}, "wall.radius is missing"),
        ({"wall": FLOOR}, {"map": "conformal"}, "is a wall"),
        ({"wire": SQUARE}, {"map": "conformal"}, "has corners"),
        ({"wire": SQUARE}, {"backend": "chebyshev", "size": [8, 16]}, 'Use "fd"'),
        (
            {"wire": ["cos(t)", "max(sin(t), 0)"]},
            {"backend": "chebyshev", "size": [8, 16]},
            'Use "fd"',
        ),
        ({"wire": SQUARE, "corners": [5]}, {}, "1 to 4"),
        ({"wire": SQUARE, "smooth": 9}, {}, "wipe out"),
        ({"wire": SQUARE[:2]}, {}, "at least 3"),
        ({"wire": [[0, 0], [1, 0], [2, 0]]}, {}, "crosses"),
        ({"wire": [[0, 0], [1, 1], [1, 0], [0, 1]]}, {}, "crosses.*\\(0.\\d+, 0.\\d+, 0\\)"),
        ({"wire": np.zeros((2, 9))}, {}, "one point per row"),
    ],
)
def test_bad_rims(rim, grid, message):
    with pytest.raises(InputError, match=message):
        disk(rim, grid=grid)


def test_the_range_need_not_hold_the_start_nor_the_fixed_quantity():
    span = {"parameter": "pressure", "range": [5, 6]}
    assert disk(continuation=span).plan.span == Span("pressure", (5, 6))
    assert disk(continuation={"eigenvalues": 8}).plan == Plan(eigenvalues=8)


def test_walls_and_loads_follow_the_parameters():
    wall = {"kind": "tube", "point": [0, 0, "a"], "axis": [0, 3, 4], "radius": "2*a"}
    liquid = {"volume": 1, "density": 2, "gravity": [0, 0, "-a"], "load": "a*z"}
    case = disk({"wall": wall, "angle": "30*a"}, parameters={"a": 1}, liquid=liquid)
    setting = case.problem.setting({"a": 2})
    tube = setting.supports["rim"].wall
    assert setting.supports["rim"].angle == pytest.approx(math.pi / 3)
    assert [tube.radius, tube.side, *tube.axis, *tube.point] == [4, -1, 0, 0.6, 0.8, 0, 0, 2]
    assert setting.body.weight.tolist() == [0, 0, -4]
    assert setting.body.load(np.ones((2, 5, 3))).tolist() == [[2] * 5] * 2
    with pytest.raises(InputError, match="angle: 210"):
        case.problem.setting({"a": 7})
    floor = support(disk({"wall": FLOOR}), "rim")
    assert (floor.angle, floor.wall.direction.tolist()) == (math.pi / 2, [0, 0, 1])


def test_a_polygon_may_depend_on_a_parameter():
    case = disk({"wire": [[0, 0], ["w", 0], ["w", 1], [0, 1]]}, parameters={"w": 1})
    assert support(case, "rim", w=3).at(T, 8) == pytest.approx(
        support(case, "rim").at(T, 8) * [3, 1, 1]
    )


def test_rectangles():
    t = np.array([-1.0, 1.0])
    assert support(rectangle(), "east").at(t, 4).tolist() == [[1, -1, 0], [1, 1, 0]]
    with pytest.raises(InputError, match="do not meet: their ends are 0.1 apart"):
        rectangle(west={"wire": [-1.1, "t", 0]})
    with pytest.raises(InputError, match="does not meet boundary.west.wall"):
        rectangle(west={"wall": FLOOR | {"normal": [1, 0, 0]}})


def test_python_functions_and_arrays():
    case = disk(
        {"wire": lambda t, r: (r * math.cos(t), r * math.sin(t))},
        parameters={"r": np.float64(1)},
        surface={"topology": "disk", "start": lambda u, v: (u * np.cos(v), u * np.sin(v), 0)},
        liquid={"volume": lambda r: r**3, "load": lambda z, r: r * z},
        continuation={"parameter": "r", "range": (0.5, 2)},
    )
    setting = case.problem.setting({"r": 2})
    circle = np.column_stack([np.cos(T), np.sin(T), 0 * T])
    assert setting.supports["rim"].at(T, 8) == pytest.approx(2 * circle)
    assert (setting.body.held, setting.body.load(np.eye(3)).tolist()) == (8, [0, 0, 2])
    assert case.problem.start(np.ones((2, 1)), T)[1] == pytest.approx(circle)
    assert case.with_values({"r": 1.5}).problem.parameters == {"r": 1.5}
    with pytest.raises(InputError, match="was a Python function"):
        Case.from_resolved(json.loads(json.dumps(case.resolved)))
    assert support(disk({"wire": circle[:, :2]}), "rim").at(T, 8) == pytest.approx(circle)
    assert support(disk({"wire": [np.cos, math.sin, 0]}), "rim").at(T, 8) == pytest.approx(circle)


ALL_KEYS = [f"{t}.{k}".replace("boundary", "boundary.rim") for t in KEYS for k in KEYS[t]]
ODD_VALUES = [None, True, 0, -1, 2.5, 10**400, math.inf, "", "x", [], [1], [[]], [1, 2], [1, 2, 3]]
ODD_VALUES += [[[1, "a"], [2]], {}, {"kind": []}, FLOOR, SQUARE, [{}, {}, {}], [None, None]]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([*KEYS, *ALL_KEYS, "title", "name"]), st.sampled_from(ODD_VALUES))
def test_any_value_under_any_key_gives_a_case_or_a_message(key, value):
    case = disk({"wire": SQUARE}, continuation={"parameter": "volume", "range": [0, 2]})
    try:
        resolved = case.with_values({key: value}).resolved
    except InputError as error:
        assert any(part in str(error) for part in key.split("."))
    else:
        assert Case.from_resolved(json.loads(json.dumps(resolved))).resolved == resolved


def test_gallery_cases_are_valid_and_described():
    assert "cap" in gallery.names()
    for name in gallery.names():
        assert Case.read(name.replace("-", "_")).name == name
        assert gallery.summary(name) and gallery.summary(name) in gallery.text(name)
    with pytest.raises(InputError, match="Did you mean 'cap'"):
        Case.read("capp")


def test_a_formula_case_does_not_import_the_spline_library(bridge):
    script = (
        "from cmcfd.case.case import Case; import sys; Case.read(sys.argv[1]); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script, bridge], capture_output=True, text=True)
    assert "cmcfd.case.case" in run.stdout.split()
    assert "scipy.interpolate" not in run.stdout.split()
