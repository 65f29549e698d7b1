import json
import math
import subprocess
import sys

import numpy as np
import pint
import pytest

import cmcfd
from cmcfd import Case, InputError
from cmcfd.case.formula import parse
from cmcfd.case.stored import stored_number
from cmcfd.case.units.display import unit_for

DROP = {
    "parameters": {"R": "2 mm", "g": "9.81 m/s²", "m": 2},
    "surface": {"topology": "disk"},
    "boundary": {"rim": {"wire": ["R*cos(t)", "R*sin(t)", 0]}},
    "liquid": {
        "volume": "5 µL",
        "surface_tension": "72 mN/m",
        "density": "0.998 g/cm^3",
        "gravity": [0, 0, "-g"],
    },
    "continuation": {"parameter": "R", "range": ["1.9 mm", "0.21 cm"], "save_at": ["1950 um"]},
    "grid": {"size": [8, 16]},
}
IN_SI = {
    **{"R": 2e-3, "g": 9.81, "liquid.volume": 5e-9, "liquid.surface_tension": 0.072},
    **{
        "liquid.density": 998,
        "continuation.range": [1.9e-3, 2.1e-3],
        "continuation.save_at": 1.95e-3,
    },
}
FLOOR = {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}
ON_A_FLOOR = {"boundary.rim": {"wall": FLOOR}, "continuation": None}


def setting(case):
    return case.problem.setting(case.problem.parameters)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(
            (text, 5e-9)
            for text in ("5 uL", "5µL", "5 μl", "5 mm^3", "5 mm³", "5mm3", "５ ｕＬ", "5e-3 cc")
        ),
        *(
            (text, 0.072)
            for text in ("72 mN/m", "72 dyn/cm", "72 mN·m⁻¹", "72 mN m^-1", "72 mJ/m**2")
        ),
        *(
            (text, math.pi / 3)
            for text in ("60°", "60 deg", "60 Degrees", "pi/3 rad", "(pi/3) rad")
        ),
        ("1 in", 0.0254),
        ("10 mil", 0.000254),
        ("1/2 mm", 0.0005),
        ("-1.5e1 kPa + 1 bar", 85000),
        ("2 mm * h", 0.006),
        ("2 mm*h^2", 0.018),
        ("h/2 mm", 1500),
        ("2*pi mm", 0.002 * math.pi),
        ("(2 mm)^3", 8e-9),
        ("cos(60°) * 2 mm", 0.001),
        ("2*mm", 14),
    ],
)
def test_quantities_come_out_in_si(text, value):
    names = {"h": 3, "mm": 7} if text == "2*mm" else {"h": 3}
    assert parse(text, names, "key")(names) == pytest.approx(value, rel=1e-14, abs=0)


def test_a_drop_typed_with_units_equals_the_one_in_si():
    typed, plain = (cmcfd.run(case).points for case in (Case(DROP), Case(DROP).with_values(IN_SI)))
    assert len(typed) == len(plain) > 3
    for column in ("R", "volume", "pressure", "area", "energy", "z_max", "force_rim_z", "mu_1"):
        assert typed[column] == pytest.approx(plain[column], rel=1e-9, abs=0)


def test_a_parameter_that_starts_at_zero_keeps_its_unit():
    values = {
        "parameters.tilt": "0 deg",
        "parameters.lift": "0 um",
        "boundary.rim.wire": ["R*cos(t)", "R*sin(t)", "lift + R*sin(tilt)*cos(t)"],
        "continuation": {"parameter": "tilt", "range": [0, "2 deg"]},
    }
    result = cmcfd.run(Case(DROP).with_values(values))
    assert result.points["tilt"].max() == pytest.approx(math.radians(2))
    assert "end of the range, tilt = 2°" in str(result)
    with pytest.raises(InputError, match="each parameter too, even if it is 0"):
        Case(DROP).with_values(values | {"parameters.lift": 0})


def test_a_case_with_units_is_stored_and_overridden():
    case = Case(DROP)
    stored = json.loads(json.dumps(case.resolved))
    assert Case.from_resolved(stored).resolved == stored
    assert stored_number(stored, "R + 1 mm") == pytest.approx(0.003)
    overrides = ["boundary.rim.unit=mm", "liquid.volume=5 µL", "continuation=none"]
    cap = Case.read("cap", overrides)
    assert setting(cap).body.held == 5e-9 and "for 1 N/m" in cap.problem.warnings[0]
    assert setting(cap).supports["rim"].sample(np.zeros(1)).tolist() == [[0.001, 0, 0]]


@pytest.mark.parametrize(
    "rim",
    [
        {"wire": ["2*cos(t)", "2*sin(t)", "R/2"], "unit": "mm"},
        {"wire": ["2 mm * cos(t)", "sin(t) * 0.2 cm", "1 mm"]},
        {"wire": [[20, 0, 10], [0, "R", 10], [-20, 0, 10], [0, -20, 10]], "unit": "100 um"},
        {"wire": lambda t: (2 * np.cos(t), 2 * np.sin(t), 1), "unit": "mm"},
        {"wire": pint.Quantity([[2, 0, 1], [0, 2, 1], [-2, 0, 1], [0, -2, 1]], "mm")},
    ],
)
def test_every_form_of_wire_takes_a_unit(rim):
    case = Case(DROP).with_values({"boundary.rim": rim, "continuation": None})
    points = setting(case).supports["rim"].sample(np.arange(4) / 4)
    assert points * 1e3 == pytest.approx(np.array([[2, 0, 1], [0, 2, 1], [-2, 0, 1], [0, -2, 1]]))


def test_a_start_mesh_is_in_the_unit_of_the_wires_unless_it_has_its_own():
    mesh = {"vertices": [[0, 0, 0], [1, 0, 0], [0, 1, 0]], "triangles": [[0, 1, 2]]}
    case = Case(DROP).with_values(
        {"surface": {"start": mesh}, "grid": None, "boundary.rim.unit": "mm"}
    )
    assert case.problem.mesh[0].max() == 1e-3
    assert case.with_values({"surface.unit": "cm"}).problem.mesh[0].max() == 1e-2
    with pytest.raises(InputError, match="Set surface.unit"):
        case.with_values({"boundary.rim.unit": None})


@pytest.mark.parametrize("angle", ["60°", "1.0471975511966 rad", "180 deg - 2*a", "degrees(a)", 60])
def test_an_angle_may_have_a_unit_in_a_case_without_any_other(angle):
    case = Case(
        {
            "parameters": {"a": "60 deg"},
            "surface": {"topology": "disk"},
            "boundary": {"rim": {"wall": FLOOR, "angle": angle}},
            "liquid": {"volume": "4*cos(a)"},
        }
    )
    assert (setting(case).supports["rim"].angle, setting(case).body.held) == pytest.approx(
        (math.pi / 3, 2)
    )
    assert unit_for(case.resolved, "a", 1) == (180 / math.pi, "°")
    assert unit_for(case.resolved, "volume", 1) == (1, "")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"liquid.volume": "5 mm"}, "liquid.volume: '5 mm' is a length, but a volume is needed"),
        ({"liquid.volume": "R^2"}, "is an area, but a volume"),
        ({"liquid.volume": "5 deg"}, "is an angle, but a volume"),
        ({"liquid.surface_tension": "72 mN"}, "is a force, but a surface tension"),
        ({"liquid.volume": 5}, "liquid.volume: 5 has no unit, but parameters.R = '2 mm' has one"),
        ({"liquid.gravity": [0, 0, -9.81]}, "liquid.gravity: -9.81 has no unit"),
        ({"liquid.density": None}, "liquid.density is missing"),
        ({"liquid.surface_tension": None}, "liquid.surface_tension is missing"),
        ({"liquid.load": "-100*z"}, "is a length, but a pressure"),
        ({"liquid.load": "1 Pa*exp(z)"}, "takes exp of a length"),
        ({"liquid.volume": "R^m"}, "power that varies"),
        ({"liquid.volume": "5 uL + 1"}, "combines a volume with a bare number"),
        ({"liquid.volume": "5 ull"}, "'ull', which is neither a unit nor a known name"),
        ({"liquid.volume": "5 mm^999"}, "to the power 999"),
        ({"liquid.volume": "1,5 uL"}, "stray comma"),
        ({"liquid.volume": "R^2 * 2 m"}, "not the parameter, spell it out"),
        ({"parameters.T": "20 degC"}, "neither a unit"),
        ({"R": 2}, "Set boundary.rim.unit"),
        ({"boundary.rim.wire": [[0, 0], [1, 0], [0, 1]]}, "Set boundary.rim.unit"),
        ({"boundary.rim.unit": "uL"}, "boundary.rim.unit: 'uL' is not a length"),
        ({"boundary.rim.unit": "px"}, "boundary.rim.unit"),
        ({"continuation.range": [1.9, 2.1]}, "continuation.range: 1.9 has no unit"),
        ({"continuation.save_at": ["2 uL"]}, "is a volume, but a length"),
        ({"continuation.max_step": "1 mm"}, "but a bare number is needed"),
        ({"surface.outward": ["R", 0, 1]}, "combines a length with a bare number"),
        (ON_A_FLOOR | {"boundary.rim.angle": "60 mm"}, "is a length, but an angle"),
        (ON_A_FLOOR | {"boundary.rim.angle": "180 - 60 deg"}, "mixes angles"),
        (ON_A_FLOOR | {"boundary.rim.angle": "radians(60 deg)"}, "Leave out radians"),
        (ON_A_FLOOR | {"boundary.rim.wall.point": [0, 0, 1]}, "wall.point: 1 has no unit"),
    ],
)
def test_wrong_dimensions_and_mixes_are_refused_by_name(values, message):
    with pytest.raises(InputError, match=message):
        Case(DROP).with_values(values)


def test_results_are_shown_in_convenient_units():
    stored = Case(DROP).resolved
    expected = {
        ("volume", 5e-9): (1e9, "µL"),
        ("error_volume", 5e-12): (1e12, "nL"),
        ("R", 2e-3): (1e3, "mm"),
        ("x_min", -4e-5): (1e6, "µm"),
        ("wetted_floor", 3e-6): (1e6, "mm²"),
        ("pressure", 70): (1, "Pa"),
        ("force_rim_2_z", 5e-5): (1e6, "µN"),
        ("mu_1", 2e6): (1e-6, "1/mm²"),
        ("energy", 0): (1, "J"),
        ("angle_min_rim", 60): (1, "°"),
        ("m", 2): (1, ""),
        ("nodes", 1000): (1, ""),
    }
    assert {key: unit_for(stored, *key) for key in expected} == expected


def test_a_case_without_units_loads_no_library_for_units_or_formats():
    script = "import cmcfd, sys; cmcfd.Case.read('bridge'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.split()
    assert "cmcfd.case.case" in loaded
    assert not {"pint", "ezdxf", "svgelements", "openpyxl", "PIL", "meshio", "scipy.spatial"} & set(
        loaded
    )
