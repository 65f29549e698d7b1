"""Typed access to one table of a case, with messages that name the key."""

import difflib
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.callables import bind
from cmcfd.case.formula import Formula, Values, parse
from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

KEYS = {
    "parameters": (),
    "surface": ("topology", "start", "outward", "from", "from_branch", "from_step"),
    "boundary": ("wire", "smooth", "corners", "wall", "angle"),
    "liquid": ("volume", "pressure", "surface_tension", "density", "gravity", "load"),
    "continuation": (
        *("parameter", "range", "save_at", "switch", "eigenvalues"),
        *("stop", "max_step", "max_points"),
    ),
    "track": ("parameter", "range", "save_at"),
    "grid": ("backend", "size", "map", "solver"),
    "output": ("surfaces", "plots", "diagram"),
}


def nearest(word: str, choices: Collection[str]) -> str:
    """A sentence that suggests what was meant."""
    near = difflib.get_close_matches(word.lower().strip(), choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(choices)}."


class Table:
    """Reads the keys of ``data`` and writes each default that it uses back into it.

    ``used`` gathers the parameters that the formulas of this table and its subtables read.
    """

    def __init__(
        self, data: dict[str, Any], path: str, parameters: Mapping[str, float], used: set[str]
    ) -> None:
        self.data, self.path, self.parameters, self.used = data, path, parameters, used

    def __contains__(self, name: str) -> bool:
        return name in self.data

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def error(self, name: str, message: str) -> InputError:
        return InputError(f"{self.key(name)}: {message}")

    def mismatch(self, name: str, wanted: str) -> InputError:
        if name not in self:
            return InputError(f"{self.key(name)} is missing. Give {wanted}.")
        return self.error(name, f"expected {wanted}, but found {excerpt(self.data[name])}.")

    def allow(self, names: Collection[str]) -> "Table":
        for name in self.data:
            if name not in names:
                homes = [f"[{table}]" for table, keys in KEYS.items() if name in keys]
                hint = nearest(name, names)
                if homes and f"[{self.path.partition('.')[0]}]" not in homes:
                    hint = f"It belongs under {homes[0].replace('boundary', 'boundary.NAME')}."
                raise self.error(name, f"unknown key. {hint}")
        return self

    def table(self, name: str) -> "Table":
        if not isinstance(self.data.setdefault(name, {}), dict):
            raise self.mismatch(name, f"a table, written [{self.key(name)}]")
        return Table(self.data[name], self.key(name), self.parameters, self.used)

    def get(self, name: str, default: Any = None) -> Any:
        return self.data.get(name) if default is None else self.data.setdefault(name, default)

    def text(self, name: str) -> str:
        if not isinstance(self.get(name), str):
            raise self.mismatch(name, "text in quotes")
        return self.data[name]

    def choice(self, name: str, choices: Collection[str], default: str | None = None) -> Any:
        value = self.get(name, default)
        if not isinstance(value, str):
            raise self.mismatch(name, "one of " + ", ".join(f'"{c}"' for c in choices))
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
            raise self.mismatch(
                name, "a whole number" + ("" if least is None else f" from {least}")
            )
        self.data[name] = int(value)
        return int(value)

    def formula(self, name: str, value: Any, coordinates: Sequence[str] = ()) -> Formula:
        """Compile ``value``, which is the entry ``name`` or a part of it."""
        if isinstance(value, str):
            formula = parse(value, [*coordinates, *self.parameters], self.key(name))
        elif callable(value):
            formula = bind(value, coordinates, self.parameters, self.key(name))
        elif is_number(value):
            number = np.float64(value)
            formula = Formula(frozenset(), lambda values: number)
        elif name not in self:
            raise self.mismatch(name, "a number or a formula")
        else:
            raise self.error(
                name, f"expected a finite number or a formula, but found {excerpt(value)}."
            )
        self.used |= formula.names
        return formula

    def number(self, name: str, value: Any) -> float:
        """A number, or a formula taken once, at the parameters' initial values."""
        formula = Table(self.data, self.path, self.parameters, set()).formula(name, value)
        return float(self.finite(name, formula(self.parameters), self.parameters))

    def scalar(self, name: str, default: float | None = None) -> Callable[[Values], float]:
        """A finite number that depends on the parameters."""
        formula = self.formula(name, self.get(name, default))
        return lambda values: float(self.finite(name, formula(values), values))

    def field(self, name: str, coordinates: Sequence[str], default: Any = None) -> Formula:
        """Points (..., 3) from three formulas, or from one function that returns all three."""
        value = self.get(name, default)
        if callable(value):
            whole = bind(value, coordinates, self.parameters, self.key(name), vector=True)
            self.used |= whole.names
            return whole
        if not isinstance(value, list) or len(value) not in ((2, 3) if coordinates else (3,)):
            raise self.mismatch(name, "[x, y, z], three numbers or formulas")
        parts = [self.formula(name, part, coordinates) for part in value]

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
        return lambda values: self.finite(name, field(values), values)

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
            return result

        return evaluate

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


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def is_whole(value: Any) -> bool:
    return is_number(value) and value == int(value)
