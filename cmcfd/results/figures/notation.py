"""How numbers are shown: in convenient units, and to the digits that their errors leave."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.stored import stored_bodies
from cmcfd.case.units.display import unit_for

# Columns that share a unit, since one of them is often zero.
_UNIT_GROUPS = (*(f"{axis}_(min|max)" for axis in "xyz"), r"mu_\d+")


@dataclass(frozen=True, eq=False)
class Notation:
    """Writes the values of rows in the units of a resolved ``case``."""

    case: Mapping[str, Any] = field(default_factory=dict)
    tables: tuple[Array, ...] = ()  # each column keeps one unit, which suits its values here
    _units: dict[str, tuple[float, str]] = field(default_factory=dict)

    def unit(self, name: str, size: float = 0.0) -> tuple[float, str]:
        """The factor from SI and the symbol. ``size`` serves if no table has the column."""
        if name not in self._units:
            groups = (group for group in _UNIT_GROUPS if re.fullmatch(group, name))
            pattern = next(groups, re.escape(name))
            columns = [
                _significant(table, other)
                for table in self.tables
                for other in table.dtype.names or ()
                if re.fullmatch(pattern, other)
            ]
            if not columns:
                return unit_for(self.case, name, abs(size))
            sizes = np.abs(np.concatenate(columns))
            self._units[name] = unit_for(self.case, name, sizes[np.isfinite(sizes)].max(initial=0))
        return self._units[name]

    def label(self, name: str, size: float = 0.0) -> str:
        symbol = self.unit(name, size)[1]
        return f"{name} ({symbol})" if symbol else name

    def place(self, rows: Array, *names: str) -> Array:
        """Columns as coordinates (rows, names) in their units."""
        return np.column_stack([rows[name] * self.unit(name)[0] for name in names])

    def number(self, row: Any, name: str, digits: int, *, error: bool = True) -> str:
        """Such as "1.953 ± 0.002". A value that is exact, or has no estimate, gets ``digits``."""
        factor, doubt = self.unit(name, row[name])[0], self._error(row, name)
        if not doubt and is_eigenvalue(name):  # the others are no better than the lowest
            doubt, error = self._error(row, "mu_1"), False
        value = float(row[name]) * factor + 0.0
        if not doubt or not math.isfinite(value):
            return f"{value:.{digits}g}"
        shown, bound = _rounded(value, doubt * factor)
        return f"{shown} ± {bound}" if error else shown

    def quantity(self, row: Any, name: str, digits: int, *, error: bool = True) -> str:
        """The ``number`` and its unit."""
        symbol = self.unit(name, row[name])[1]
        return self.number(row, name, digits, error=error) + " " * (symbol not in "°") + symbol

    def retold(self, text: str) -> str:
        """The solver's words, with each value such as "volume = 1e-11" in its column's unit."""
        held = (f"{fixed}_{name}" for name, fixed in stored_bodies(self.case).items())
        known = ("volume", "pressure", *held, *self.case.get("parameters", ()))
        names = "|".join(map(re.escape, known))

        def shown(found: re.Match[str]) -> str:
            row = {found[1]: float(found[2])}
            has_unit = self.unit(found[1], row[found[1]])[1]
            return f"{found[1]} = {self.quantity(row, found[1], 6)}" if has_unit else found[0]

        return re.sub(rf"(?<![\w.])({names}) = (-?\d+(?:\.\d+)?(?:e[-+]\d+)?)", shown, text)

    def _error(self, row: Any, name: str) -> float:
        """The estimated error of a value; 0 if the value is exact, or its error is unknown."""
        column = f"error_{name}"
        users = column in self.case.get("parameters", ()) or column in self.case.get("columns", ())
        known = column in (row if isinstance(row, Mapping) else row.dtype.names)
        return float(row[column]) if known and not users and row[column] > 0 else 0.0


def is_eigenvalue(name: str) -> bool:
    return name.startswith("mu_") and name[3:].isdigit()


def no_volume(rows: Any) -> Array:
    """Which volumes are only rounding errors."""
    return np.abs(rows["volume"]) < 1e-12 * rows["area"] ** 1.5


def _significant(table: Array, name: str) -> Array:
    return table[name][~no_volume(table)] if name == "volume" else table[name]


def _rounded(value: float, error: float) -> tuple[str, str]:
    """The error rounded up to one digit, and the value to the place of that digit."""
    if math.isinf(error):
        return f"{value:.1g}", "inf"
    bound = Context(1, ROUND_CEILING).create_decimal(f"{max(error, 1e-15 * abs(value)):.3e}")
    shown = Decimal(value).quantize(bound) + 0
    size = max(abs(shown), bound)
    if size >= Decimal("1e-4") and size < 1e6:
        return f"{shown:f}", f"{bound:f}" if bound >= Decimal("1e-6") else f"{float(bound):.0e}"
    places = max(shown.adjusted() - bound.adjusted(), 0)
    return f"{float(shown):.{places}e}" if shown else "0", f"{float(bound):.0e}"
