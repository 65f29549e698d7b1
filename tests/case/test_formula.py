import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmcfd.case.callables import bind
from cmcfd.case.formula import MAX_LENGTH, MAX_NESTING, parse
from cmcfd.errors import InputError

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def value(text, **values):
    return parse(text, values, "key")(values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*3^2", 18),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("(1 + 2)*3^2 - 1", 26),
        ("ln(e) + cos(π)", 0),
        ("max(1, 5, 2) − min(3, 4)", 2),
        ("atan2(1, 1)*4", math.pi),
        (" 1e-3 *\n 2", 0.002),
        ("+".join(["1"] * 1000), 1000),
        ("abs(1+2*-" * MAX_NESTING + "1" + ")" * MAX_NESTING, 1),
    ],
    ids=lambda item: str(item)[:20],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_parameter_may_be_called_e():
    formula = parse("2*e", ["e", "h"], "key")
    assert (formula({"e": 0.25}), formula.names) == (0.5, {"e"})


@pytest.mark.parametrize("text", ["9^9^9^9", "h/h", "(h - 8)^0.5", "9" * 400, "log(h)"])
def test_undefined_values_are_not_finite(text):
    assert not np.isfinite(value(text, h=0.0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2pi", "2\\*pi"),
        ("cos(t", "Match its"),
        ("", "does not parse"),
        ("1 # + 2", "does not parse"),
        ("0,5", "decimals with a point"),
        ("2*q", "unknown name 'q'.*t, pi"),
        ("Sinn(t)", "Try sin"),
        ("sin", "without an argument"),
        ("sin(t, 1)", "Give it 1"),
        ("t(1 + t)", "Write t\\*"),
        ("open('file')", "not plain arithmetic"),
        ("t.real", "not plain arithmetic"),
        ("[t for t in (1, 2)]", "not plain arithmetic"),
        ("1j", "not plain arithmetic"),
        ("1+" * MAX_LENGTH + "1", "over the limit"),
        ("(" * 51 + "1" + ")" * 51, "nested deeper"),
        ("-" * 9000 + "1", "nested deeper"),
        ("2^" * 300 + "1", "nested deeper"),
    ],
    ids=lambda item: item[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        value(text, t=1.0)


@quick
@given(st.lists(st.sampled_from([*"0129.e+-*/^(), t'[\\\0", "sin", "max", "pi", "if"]), max_size=9))
def test_any_text_gives_a_number_or_a_message(pieces):
    try:
        assert isinstance(value("".join(pieces), t=0.5), float)
    except InputError as error:
        assert str(error).startswith("key: the formula")


T = np.linspace(0, 1, 7)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, h: h * np.cos(t),
        lambda h, t: h * np.cos(t),
        lambda s, *, h: h * math.cos(s),
        lambda t, scale=2: scale * np.cos(t) if t >= 0 else 0,
        lambda t, **values: values["h"] * np.cos(t),
        lambda *coordinates: 2 * np.cos(*coordinates),
        lambda t: np.sum([np.cos(t), np.cos(t)]),
    ],
)
def test_functions_are_bound_by_name_and_need_not_take_arrays(function):
    formula = bind(function, ["t"], ["h"], "key")
    assert formula({"t": T, "h": 2.0}) == pytest.approx(2 * np.cos(T))


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize(
    "function",
    [
        lambda t: (np.cos(t), t, 0),
        lambda t: [math.cos(t), t],
        lambda t: np.array([np.cos(t), t, 0 * t]),
        lambda t: np.stack([np.cos(t), t], axis=-1),
    ],
)
def test_one_function_may_return_all_coordinates(function, count):
    t = T[:count]
    points = bind(function, ["t"], [], "key", vector=True)({"t": t})
    assert points == pytest.approx(np.column_stack([np.cos(t), t, 0 * t]))


def test_faulty_functions_are_named():
    with pytest.raises(InputError, match="key: .*'gap' is unknown.*t, h"):
        bind(lambda t, gap: t, ["t"], ["h"], "key")
    with pytest.raises(InputError, match="key: .*math domain error"):
        bind(lambda t: math.sqrt(t - 2), ["t"], [], "key")({"t": T})
