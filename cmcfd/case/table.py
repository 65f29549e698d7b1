"""Typed access to one table of a case, with messages that name the key."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from dataclasses import field as member
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.callables import bind
from cmcfd.case.formula import PLACE, Formula, Values, parse
from cmcfd.case.keys import home, key_error, nearest, spelt
from cmcfd.case.text import excerpt, narrow
from cmcfd.case.units.dimensions import LENGTH, NUMBER, Dimension, DimensionError, common
from cmcfd.case.units.system import EXPECTED, IN_DEGREES, Units
from cmcfd.errors import InputError

# The solver squares the numbers that it is given, which must then still fit in a float.
LARGEST, SMALLEST = 1e150, 1e-150

Made = TypeVar("Made")


@dataclass(eq=False)
class Table:
    """Reads the keys of ``data`` and writes each default that it uses back into it.

    A table shares with its subtables: ``used``, the parameters that their formulas read; the
    ``warnings``; and ``defaults``, the id of the dictionary and the key of each default written.
    ``expected`` holds the dimension of each key but the angles ``in_degrees``, and ``scale`` the
    metres in a bare length.
    """

    data: dict[str, Any]
    path: str
    parameters: Mapping[str, float]
    used: set[str]
    units: Units = member(default_factory=Units)
    warnings: list[str] = member(default_factory=list)
    defaults: set[tuple[int, str]] = member(default_factory=set)
    expected: Mapping[str, Dimension | None] = member(default_factory=lambda: EXPECTED)
    scale: float | None = None
    in_degrees: Collection[str] = IN_DEGREES

    def __contains__(self, name: str) -> bool:
        return name in self.data

    @property
    def outline(self) -> str:
        """The key of the curve of a boundary, or of a wall that is made from one."""
        return next((name for name in ("pad", "outline") if name in self), "wire")

    @property
    def at_places(self) -> "Table":
        """The table for formulas in the coordinates x, y and z, which hide columns of each."""
        if self.parameters.keys().isdisjoint(PLACE):
            return self
        parameters = {name: value for name, value in self.parameters.items() if name not in PLACE}
        names = self.units.names | dict.fromkeys(PLACE, LENGTH if self.units.witness else NUMBER)
        return replace(self, parameters=parameters, units=Units(self.units.witness, names))

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def error(self, name: str, message: str) -> InputError:
        return key_error(self.key(name), message)

    def warn(self, name: str, message: str) -> None:
        if (warning := f"{self.key(name)}: {message}") not in self.warnings:
            self.warnings.append(warning)

    def mismatch(self, name: str, wanted: str) -> InputError:
        if name not in self:
            return InputError(f"{self.key(name)} is missing. Give {wanted}.")
        return self.error(name, f"expected {wanted}, but found {excerpt(self.data[name])}.")

    def allow(self, names: Collection[str]) -> "Table":
        for name in self.data:
            if name not in names:
                hint = nearest(name, names)
                if place := home(name):
                    table, key = place
                    if key not in names and table.split(".")[0] != self.path.split(".")[0]:
                        hint = f"It belongs under [{table}]"
                        hint += "." if key == name else f", as {key}."
                raise self.error(name, f"unknown key. {hint}")
        return self

    def refuse(self, names: Sequence[str], owner: str) -> None:
        for name in names:
            if name in self:
                raise self.error(
                    name, f"this applies only to {owner}. Remove it (--set {self.key(name)}=none)."
                )

    def table(self, name: str) -> "Table":
        if not isinstance(self.data.setdefault(name, {}), dict):
            raise self.mismatch(name, f"a table, written [{self.key(name)}]")
        return replace(self, data=self.data[name], path=self.key(name))

    def get(self, name: str, default: Any = None) -> Any:
        if default is not None and name not in self:
            self.data[name] = default
            self.defaults.add((id(self.data), name))
        return self.data.get(name)

    def text(self, name: str) -> str:
        if not isinstance(self.get(name), str):
            raise self.mismatch(name, "text in quotes")
        return self.data[name]

    def choice(self, name: str, choices: Collection[str], default: str | None = None) -> Any:
        value = self.get(name, default)
        if not isinstance(value, str):
            raise self.mismatch(name, "one of " + ", ".join(f'"{c}"' for c in choices))
        # Parameters may differ in nothing but their case, so only the others are matched freely.
        if value not in choices:
            words = set(choices) - set(self.parameters if name == "parameter" else ())
            value = self.data[name] = spelt(narrow(value), words)
        if value not in choices:
            raise self.error(name, f"unknown value {excerpt(value)}. {nearest(value, choices)}")
        return value

    def flag(self, name: str, default: bool) -> bool:
        if not isinstance(self.get(name, default), bool):
            raise self.mismatch(name, "true or false, without quotes")
        return self.data[name]

    def integer(self, name: str, default: int | None = None, *, least: int | None = None) -> int:
        value = self.get(name, default)
        if not is_whole(value) or (least is not None and value < least):
            bound = "" if least is None else f" from {least}"
            raise self.mismatch(name, f"a whole number{bound}")
        self.data[name] = int(value)
        return int(value)

    def formula(self, name: str, value: Any, coordinates: Sequence[str] = ()) -> Formula:
        """Compile ``value``, which is the entry ``name`` or a part of it."""
        if "x" in coordinates and (own := self.at_places) is not self:
            return own.formula(name, value, coordinates)
        key = self.key(name)
        if isinstance(value, str):
            formula = parse(value, [*coordinates, *self.parameters], key, self.units.names)
        elif callable(value):
            formula = bind(value, coordinates, self.parameters, key)
        elif is_number(value):
            number = np.float64(value)
            formula = Formula(frozenset(), lambda values: number, NUMBER if number else None)
        elif name not in self:
            raise self.mismatch(name, "a number or a formula")
        else:
            raise self.error(
                name, f"expected a finite number or a formula, but found {excerpt(value)}."
            )
        self.note(name, formula)
        if name in self.in_degrees and self.expected is EXPECTED:
            return self.units.degrees(formula, key, value)
        return self.units.check(formula, self.expected.get(name, NUMBER), key, value, self.scale)

    def note(self, name: str, formula: Formula) -> None:
        """Record the names that a formula reads, and warn of degrees in its sines."""
        self.used |= formula.names
        for angle in formula.angles:
            is_fixed = angle.names <= set(self.parameters)
            if is_fixed and abs(size := angle(self.parameters)) in range(10, 361, 5):
                self.warn(
                    name,
                    f"sin, cos and tan take radians, but {size:g} looks like degrees. If it is, "
                    "put radians(...) round it.",
                )

    def number(self, name: str, value: Any) -> float:
        """A number, or a formula taken once, at the parameters' initial values."""
        formula = replace(self, used=set()).formula(name, value)
        return float(self.finite(name, formula(self.parameters), self.parameters))

    def scalar(self, name: str, default: float | None = None) -> Callable[[Values], float]:
        """A finite number that depends on the parameters."""
        formula = self.formula(name, self.get(name, default))
        return lambda values: float(self.moderate(name, formula(values), values))

    def field(self, name: str, coordinates: Sequence[str], default: Any = None) -> Formula:
        """Points (..., 3) from three formulas, or from one function that returns all three."""
        value = self.get(name, default)
        if callable(value):
            whole = bind(value, coordinates, self.parameters, self.key(name), vector=True)
            self.used |= whole.names
            wanted = self.expected.get(name, NUMBER)
            return self.units.check(whole, wanted, self.key(name), value, self.scale)
        if not isinstance(value, list) or len(value) not in ((2, 3) if coordinates else (3,)):
            raise self.mismatch(name, "[x, y, z], three numbers or formulas")
        parts = [self.formula(name, part, coordinates) for part in value]
        if self.expected.get(name) is None:
            try:
                common([part.dimension for part in parts])
            except DimensionError as error:
                raise self.error(name, f"the vector {error.args[0]}. {error.args[1]}.") from None

        def term(values: Values) -> Array:
            shape = np.broadcast_shapes(*(np.shape(values[c]) for c in coordinates))
            points = np.zeros((*shape, 3))
            for axis, part in enumerate(parts):
                points[..., axis] = part.term(values)
            return points

        return Formula(frozenset().union(*(part.names for part in parts)), term)

    def vector(self, name: str, default: Any = None) -> Callable[[Values], Array]:
        """A finite vector (3,) that depends on the parameters."""
        field = self.field(name, (), default)
        return lambda values: self.moderate(name, field(values), values)

    def direction(self, name: str) -> Callable[[Values], Array]:
        """A vector scaled to length one."""
        vector = self.vector(name)

        def evaluate(values: Values) -> Array:
            result = vector(values)
            if not result.any():
                raise self.error(name, "the vector is zero. Give a direction, such as [0, 0, 1].")
            return result / math.hypot(*result)

        return evaluate

    def positive(self, name: str, default: float | None = None) -> Callable[[Values], float]:
        scalar = self.scalar(name, default)

        def evaluate(values: Values) -> float:
            if (result := scalar(values)) <= 0:
                raise self.error(name, f"{result:g} is not positive. Give a value above zero.")
            if result < SMALLEST:
                raise self.absurd(name, result)
            return result

        return evaluate

    def cached(self, make: Callable[[Values], Made]) -> Callable[[Values], Made]:
        """A function that gives the same object while the parameters ``used`` so far are equal."""
        names = sorted(self.used & self.parameters.keys())

        @lru_cache(16)
        def made(*used: float) -> Made:
            return make({**self.parameters, **dict(zip(names, used, strict=True))})

        return lambda values: made(*(values[name] for name in names))

    def absurd(self, name: str, size: float, least: float = SMALLEST) -> InputError:
        return self.error(
            name,
            f"a size of {size:.3g} is too {'small' if size < 1 else 'large'} to compute with; the "
            f"limit is {least if size < 1 else 1 / least:.0e}. Check the exponent, or use units in "
            "which the numbers are nearer to 1.",
        )

    def moderate(self, name: str, result: Any, values: Values) -> Any:
        """Return ``result``, if it is finite and not absurdly large."""
        if not (size := np.abs(result).max()) <= LARGEST:
            self.finite(name, result, values)
            raise self.absurd(name, size)
        return result

    def finite(self, name: str, result: Any, values: Values) -> Any:
        """Return ``result``, or say at which of the ``values`` it is not finite."""
        good = np.isfinite(result)
        if good.all():
            return result
        first = tuple(np.argwhere(~good)[0])
        where = ", ".join(
            f"{n} = {np.asarray(value)[first[: np.ndim(value)]]:g}" for n, value in values.items()
        )
        raise self.error(
            name,
            f"{excerpt(self.data[name])} is not finite{' at ' + where if where else ''}. Look for "
            "a division by zero, an overflow, or a root or logarithm of a negative number.",
        )


@contextmanager
def about(key: str) -> Iterator[None]:
    """Put ``key`` before the errors of geometry and the file readers, which do not know it."""
    try:
        yield
    except InputError as error:
        if getattr(error, "key", None) == key:
            raise
        raise key_error(key, str(error)) from None


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def is_whole(value: Any) -> bool:
    return is_number(value) and value == int(value)
