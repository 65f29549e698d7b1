"""Slips of the keyboard and of habit: some are understood, some warned of, and the rest named."""

import pytest

from cmcfd import Case, InputError

DROP = """\
title = "Ａ drop"
[parameters]
h = 1
[surface]
topology = "disk"
[boundary.rim]
wall = { kind = "plane", point = [0, 0, "h"], normal = [0, 0, 1] }
angle = 60
[liquid]
volume = 2.5
[continuation]
parameter = "volume"
range = [1, 3]
[output]
plots = false
"""
WIRE = ["boundary.rim.wall=none", "boundary.rim.angle=none"]


@pytest.fixture
def read(tmp_path):
    def read(*overrides, text=DROP):
        (tmp_path / "drop.toml").write_text(text, encoding="utf-8")
        return Case.read(tmp_path / "drop.toml", overrides)

    return read


def wide(text):
    return "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in text)


@pytest.mark.parametrize(
    "text",
    [
        DROP.upper().replace("DROP", "drop").replace("\nH", "\nh").replace('"H"', '"h"'),
        DROP.replace("volume", "Volume").replace("[liquid]", "[Liquid]").replace("false", "False"),
        f"Here is the case:\n\n```toml\n{DROP}```\nRun it with cmcfd.",
        DROP.replace("volume = 2.5", wide("volume = 2.5")).replace("disk", wide("disk")),
        DROP.replace("[boundary.rim]", wide("[boundary.rim]")).replace("h = 1", "ｈ\u3000= １"),
    ],
)
def test_other_ways_to_type_a_case_give_the_same_case(read, text):
    assert read(text=text).resolved == read().resolved


def test_other_ways_to_type_an_override_or_a_formula(read):
    plain = read("grid.backend=chebyshev", "boundary.rim.angle=70", "output.plots=true")
    shouted = read(
        "GRID.Backend=CHEBYSHEV", wide("Boundary.RIM.angle") + "=７０", "output.plots=TRUE"
    )
    assert shouted.resolved == plain.resolved
    assert read("liquid.volume=２*COS(PI)²").problem.setting({"h": 1}).body.held == 2
    assert (
        read("parameters.H=5", "liquid.volume=H-h").problem.setting({"h": 1, "H": 5}).body.held == 4
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume = 2.5", "volume = 2.5\nσ = 2", '"σ" = 2.*surface_tension under \\[liquid\\]'),
        ("volume = 2.5", 'volume = 2.5\n"σ" = 2', "Did you mean 'surface_tension'"),
        ("volume = 2.5", "volume = 2.5\ntheta = 2", "under \\[boundary.NAME\\], as angle"),
        ("h = 1", "α = 1", 'needs quotes, as in "α" = 2'),
        ("volume = 2.5", "volume = 2.5\nVOLUME = 3", "liquid.volume is given twice"),
        ("2.5", "2.5 µL", "number and its unit in quotes"),
        ("2.5", "9" * 5000, "too many digits"),
        ("h = 1", ".".join(["a"] * 30_000) + " = 1", "dotted key"),
        ("[output]", "[" + " . ".join(['"a"'] * 30_000) + "]", "dotted key"),
        ("h = 1", "h = {" + "a." * 30_000 + "a = 1}", "dotted key"),
    ],
    ids=range(10),
)
def test_hints_name_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text=DROP.replace(old, new))
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([*WIRE, "boundary.rim.wire=cos(t), sin(t), 0"], 'wire = \\["cos\\(t\\)", "sin'),
        (["grid.size=[1e300,1e300]"], "grid.size: .* over the limit"),
        (["grid.size=1e300"], "grid.size: .* over the limit"),
        (["grid.size=[4,200000]"], "finer one way than the other"),
        (["liquid.surface_tension=1e-300"], "surface_tension: .* too small"),
        (["liquid.surface_tension=1e300"], "surface_tension: .* too large"),
        (["liquid.volume=1e300"], "volume: .* too large"),
        (["liquid.volume=1e-300"], "volume: .* too small"),
        (["liquid.gravity=[0,0,-1e300]"], "gravity: .* too large"),
        (["liquid.load=1e300"], "load: .* too large"),
        (["h=1e200"], "point: .* too large"),
        ([*WIRE, "boundary.rim.wire=[1e100*cos(t),sin(t)]"], "wire: .* too large"),
        ([*WIRE, "boundary.rim.wire=[[0,0],[1e-99,0],[0,1e-99]]"], "wire: .* too small"),
        (["continuation.eigenvalues=1000000000", "output.diagram=area"], "eigenvalues: .* limit"),
        (["grid." * 30_000 + "size=8"], "dotted key"),
    ],
    ids=range(15),
)
def test_absurd_input_is_refused_by_name(read, overrides, message):
    with pytest.raises(InputError, match=message):
        read(*overrides)


@pytest.mark.parametrize("angle", ["pi/3", "1.0472", "acos(0.5)", "radians(60)", "h*pi/3"])
def test_an_angle_in_radians_is_kept_but_warned_of(read, angle):
    problem = read(f"boundary.rim.angle={angle}").problem
    (warning,) = problem.warnings
    assert "boundary.rim.angle: angles are in degrees" in warning and "like 60 degrees" in warning
    assert problem.setting({"h": 1}).supports["rim"].angle == pytest.approx(0.018277, rel=1e-4)


def test_degrees_in_a_sine_are_warned_of(read):
    (warning,) = read("liquid.gravity=[sin(30*h),0,0]").problem.warnings
    assert warning.startswith("liquid.gravity") and "30 looks like degrees" in warning


@pytest.mark.parametrize(
    "override",
    [
        "boundary.rim.angle=1",
        "boundary.rim.angle=2.5 deg",
        "liquid.load=sin(30*z)+cos(radians(30))",
    ],
)
def test_angles_that_are_clear_get_no_warning(read, override):
    assert read(override).problem.warnings == ()
