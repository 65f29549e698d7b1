"""Formulas as trees, which can be evaluated, differentiated and written in the syntax of a case."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cmcfd.arrays import Array

AXES = ("x", "y", "z")
MAX_SIZE = 200_000  # nodes, with each shared part counted as often as it is used
MAX_DEPTH = 200

Values = Mapping[str, Any]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in "sin cos tan sinh cosh tanh exp log sqrt abs sign floor ceil degrees".split()  # noqa: SIM905
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("tan", "sinh", "cosh", "tanh", "tan2")},
    "asin": lambda sine: np.arcsin(np.clip(sine, -1, 1)),
    "acos": lambda cosine: np.arccos(np.clip(cosine, -1, 1)),
    "min": np.minimum,
    "max": np.maximum,
    "mod": np.mod,
    "positive": lambda value: np.heaviside(value, 0.0),
    "?": lambda test, then, otherwise: np.where(test != 0, then, otherwise),
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
}
JUMPS = ("positive", "sign", "floor", "ceil", "mod")
_RANKS = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 2, "^": 4}


class TooLarge(Exception):
    """A formula has outgrown ``MAX_SIZE`` or ``MAX_DEPTH``."""


class Expr:
    """A ``number``, a ``name``, an ``unknown`` word, or one of ``FUNCTIONS`` with its arguments."""

    __slots__ = ("_hash", "args", "depth", "names", "op", "size", "value")

    def __init__(self, op: str, *args: "Expr", value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        self.size: int = 1 + sum(arg.size for arg in args)
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        if self.size > MAX_SIZE or self.depth > MAX_DEPTH:
            raise TooLarge
        own = [value] if op == "name" and value != "pi" else []
        self.names: frozenset[str] = frozenset(own).union(*(arg.names for arg in args))
        self._hash = hash((op, value, args))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.value, self.args) == (other.op, other.value, other.args)
        )

    def __add__(self, other: "Expr") -> "Expr":
        if other.op == "neg":
            return self - other.args[0]
        return other if self == ZERO else self if other == ZERO else Expr("+", self, other)

    def __sub__(self, other: "Expr") -> "Expr":
        if other.op == "neg":
            return self + other.args[0]
        return self if other == ZERO else -other if self == ZERO else Expr("-", self, other)

    def __neg__(self) -> "Expr":
        return self if self == ZERO else self.args[0] if self.op == "neg" else Expr("neg", self)

    def __mul__(self, other: "Expr") -> "Expr":
        if ZERO in (self, other):
            return ZERO
        if "neg" in (self.op, other.op):
            return -(-self * other) if self.op == "neg" else -(self * -other)
        return other if self == ONE else self if other == ONE else Expr("*", self, other)

    def __truediv__(self, other: "Expr") -> "Expr":
        if "neg" in (self.op, other.op):
            return -(-self / other) if self.op == "neg" else -(self / -other)
        return self if other == ONE or self == ZERO != other else Expr("/", self, other)

    def __pow__(self, other: "Expr") -> "Expr":
        return self if other == ONE else Expr("^", self, other)

    def __call__(self, values: Values) -> Any:
        """The value, which is inf or nan, without a warning, where it is not defined."""
        with np.errstate(all="ignore"):
            return self._value(values)

    def _value(self, values: Values) -> Any:
        if self.op == "number":
            return self.value
        if self.op == "name":
            return np.pi if self.value == "pi" else values[self.value]
        return FUNCTIONS[self.op](*[arg._value(values) for arg in self.args])

    def at(self, values: Values, points: Array) -> Array:
        """The values (...) at points (..., 3)."""
        place = {axis: points[..., k] for k, axis in enumerate(AXES)}
        return self({**values, **place}) + np.zeros(points.shape[:-1])

    @property
    def is_uniform(self) -> bool:
        """Whether it reads no coordinate."""
        return self.names.isdisjoint(AXES)

    def parts(self) -> Iterator["Expr"]:
        """Itself and every formula within it."""
        pending = [self]
        while pending:
            yield (part := pending.pop())
            pending += part.args[::-1]

    def put(self, formulas: Mapping[str, "Expr"]) -> "Expr":
        """With formulas in the place of some names."""
        if self.names.isdisjoint(formulas):
            return self
        if self.op == "name":
            return formulas[self.value]
        return combined(self.op, *(arg.put(formulas) for arg in self.args))

    def slope(self, variable: str) -> "Expr":
        """The derivative, apart from any jumps."""
        if variable not in self.names:
            return ZERO
        if self.op == "name":
            return ONE
        return _chain_rule(self, [arg.slope(variable) for arg in self.args])

    def __str__(self) -> str:
        return self._text(0)

    def _text(self, least: int) -> str:
        """In brackets, if its operator ranks below ``least``."""
        if self.op == "number":
            return f"{self.value:.15g}"
        if not self.args:
            return str(self.value)
        first, last = self.args[0], self.args[-1]
        if self.op == "positive":
            return f"max(sign({first}), 0)"
        if self.op == "?":
            return (first * self.args[1] + (ONE - first) * last)._text(least)
        if (rank := _RANKS.get(self.op)) is None:
            return f"{self.op}({', '.join(map(str, self.args))})"
        if self.op == "neg":
            text = f"-{first._text(rank)}"
        else:
            sign = f" {self.op} " if rank == 1 else self.op
            text = first._text(rank + (self.op == "^")) + sign + last._text(rank + 1)
        return f"({text})" if rank < least else text


Vector = tuple[Expr, ...]


def number(value: float) -> Expr:
    own = Expr("number", value=abs(float(value)))
    return Expr("neg", own) if value < 0 else own


def name(word: str) -> Expr:
    return Expr("name", value=word)


ZERO, ONE, TWO, PI = number(0), number(1), number(2), name("pi")
PLACE: Vector = tuple(map(name, AXES))


def combined(op: str, *args: Expr) -> Expr:
    """An operator or a function of some formulas, without idle zeros and ones."""
    methods = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "^": "pow", "neg": "neg"}
    return getattr(args[0], f"__{methods[op]}__")(*args[1:]) if op in methods else Expr(op, *args)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def inner(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return total(a * b for a, b in zip(first, second, strict=True))


def gradient(level: Expr) -> Vector:
    return tuple(level.slope(axis) for axis in AXES)


def divergence(field: Vector) -> Expr:
    return total(part.slope(axis) for part, axis in zip(field, AXES, strict=True))


@lru_cache(64)
def curl(field: Vector) -> Vector:
    turns = ((1, 2), (2, 0), (0, 1))
    return tuple(field[b].slope(AXES[a]) - field[a].slope(AXES[b]) for a, b in turns)


def field_at(field: Sequence[Expr], values: Values, points: Array) -> Array:
    """The vectors (..., 3) at points (..., 3)."""
    return np.stack([part.at(values, points) for part in field], axis=-1)


def _chain_rule(whole: Expr, slopes: list[Expr]) -> Expr:
    a, b, da, db = whole.args[0], whole.args[-1], slopes[0], slopes[-1]
    match whole.op:
        case "+" | "-" | "neg":
            return combined(whole.op, *slopes)
        case "*":
            return da * b + a * db
        case "/":
            return da / b - a * db / b**TWO
        case "^" if db == ZERO:
            return b * a ** (number(b.value - 1) if b.op == "number" else b - ONE) * da
        case "^":
            return whole * (db * Expr("log", a) + b * da / a)
        case "atan2":
            return (b * da - a * db) / (a**TWO + b**TWO)
        case "mod":
            return da - Expr("floor", a / b) * db
        case "?":
            return Expr("?", a, slopes[1], db)
        case "min" | "max":
            return Expr("?", Expr("positive", a - b if whole.op == "max" else b - a), da, db)
    outer: dict[str, Callable[[], Expr]] = {
        "sin": lambda: Expr("cos", a),
        "cos": lambda: -Expr("sin", a),
        "tan": lambda: ONE + whole**TWO,
        "sinh": lambda: Expr("cosh", a),
        "cosh": lambda: Expr("sinh", a),
        "tanh": lambda: ONE - whole**TWO,
        "exp": lambda: whole,
        "log": lambda: ONE / a,
        "sqrt": lambda: ONE / (TWO * whole),
        "abs": lambda: Expr("sign", a),
        "asin": lambda: ONE / Expr("sqrt", ONE - a**TWO),
        "acos": lambda: -ONE / Expr("sqrt", ONE - a**TWO),
        "atan": lambda: ONE / (ONE + a**TWO),
        "asinh": lambda: ONE / Expr("sqrt", a**TWO + ONE),
        "acosh": lambda: ONE / Expr("sqrt", a**TWO - ONE),
        "atanh": lambda: ONE / (ONE - a**TWO),
    }
    return ZERO if whole.op in JUMPS else outer[whole.op]() * da
