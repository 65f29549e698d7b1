"""The tables [body.NAME], as a user who makes slips meets them. Nothing is solved."""

import pytest

import cmcfd
from tests.cases import plane, ring, sphere

FLOOR = {"floor": plane([0, 0, 0], [0, 0, 1])}
RINGS = {"a": ring(), "b": {"wire": ["3 + cos(t)", "sin(t)", 0]}}
ROWS = {"pad": {"each": {"x": [0, 3]}, "wire": ["x + cos(t)", "sin(t)", 0]}}
P, Q = {"volume": 1, "near": [0, 0, 0]}, {"volume": 1, "near": [3, 0, 0]}
SI = {"volume": "1 uL", "near": [0, 0, 0]}


def case(boundary=FLOOR, **bodies):
    return {"boundary": boundary, "body": bodies}


def pair(boundary=FLOOR, **keys):
    return case(boundary, p=P | keys, q=Q)


def varying(name):
    return pair() | {"continuation": {"parameter": name, "range": [1, 2]}}


def copied(*places):
    return {"volume": 1, "near": ["x", 0, 0], "each": {"x": list(places)}}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (case(volume=1), r"body.volume: it belongs under a name"),
        (case(), "body: it names no body"),
        (case(p={"near": [0, 0, 0]}), "body.p: neither volume nor pressure"),
        (pair(pressure=1), "body.p: both volume and pressure"),
        (pair(gravity=[0, 0, -1]), r"body.p.gravity: .* belongs under \[liquid\]"),
        (pair() | {"liquid": {"volume": 1}}, "liquid.volume: .* each body has its own"),
        (pair() | {"liquid": {"surface_tension": -1}}, "^liquid.surface_tension: -1 is not"),
        (pair() | {"liquid": {"gravity": [0, 0, "1/0"]}}, "^liquid.gravity: .* not finite"),
        (pair() | {"surface": {"near": [0, 0, 0]}}, r"surface.near: .* under a \[body\]"),
        (pair(supports=["flor"]), "no boundary 'flor'. Did you mean 'floor'"),
        (pair(supports=3), "body.p.supports: expected names"),
        (pair(angle=40), "body.p.angle: expected an angle for each wall"),
        (pair(angle={"floor": 200}), "body.p.angle.floor: 200 is not between"),
        (pair(RINGS, angle={"a": 40}), "body.p.angle.a: this is no wall"),
        (pair(RINGS, sheets=["a"]), "body.p.sheets: expected the wires of each"),
        (case(RINGS, p=P | {"sheets": [["a"]]}), "'b' is in 0 sheets"),
        (case(RINGS, p=P | {"supports": "a"}, q=Q | {"supports": "a"}), "both claim boundary.a"),
        (case(RINGS, p=P | {"supports": "a"}), "boundary.b.wire holds no body"),
        (case(RINGS, p={"volume": 1}, q=Q), "body.p does not say where it is"),
        (case(RINGS, p=P, q=P), "body.p and body.q would start in one place"),
        (case(p={"volume": 1}, q={"volume": 2}), "body.p and body.q would start in one place"),
        (case(p=P | {"each": {"k": [1, 2]}}), "body.p_1 and body.p_2 would start in one place"),
        (case(p=copied(0, 3), p_1=Q), "body.p_1: a copy of body.p takes this name"),
        (
            case(ROWS, p=copied(0, 3, 6) | {"supports": "pad"}),
            "3 rows, but boundary.pad.each has 2",
        ),
        (case(p=SI, q=Q), "body.q.* has no unit"),
        (
            case(p=SI | {"surface_tension": "72 mN/m"}, q=SI | {"near": ["3 mm", 0, 0]}),
            "body.q.surface_tension is missing",
        ),
        (varying("volume"), "'volume' is not what one body has fixed.* 'volume_p'"),
        (varying("pressure_q"), "'pressure_q' is not what one body has fixed.* 'volume_q'"),
        (varying("q"), "'q' is not what one body has fixed.* 'volume_q'"),
    ],
)
def test_a_slip_is_named(table, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (case(ROWS, p=copied(0, 3, 6)), "no boundary is left for body.p_3"),
        (case(ROWS, p=copied(3, 0)), "body.p_1 has only pad_1, although another copy is as near"),
        (
            case(
                {"grain": {"each": {"x": [-1, 1]}, **sphere(["x", 0, 0], 0.9, 30)}}, p=copied(0, 2)
            ),
            "body.p_1 has only grain_1",
        ),
    ],
)
def test_a_doubtful_share_of_the_supports_is_pointed_out(table, message):
    (warning,) = cmcfd.Case(table).problem.warnings
    assert message in warning


@pytest.mark.parametrize(
    ("table", "shares"),
    [
        (pair(RINGS | FLOOR), [("a", "floor"), ("b", "floor")]),
        (case(ROWS, p=copied(0, 3)), [("pad_1",), ("pad_2",)]),
        (pair(supports=[]), [(), ("floor",)]),
    ],
)
def test_the_supports_are_shared_out(table, shares):
    problem = cmcfd.Case(table).problem
    assert [body.supports for body in problem.bodies] == shares and not problem.warnings


def test_a_body_is_continued_in_any_letter_case():
    assert cmcfd.Case(varying("Volume_Q")).plan.span.parameter == "volume_q"
