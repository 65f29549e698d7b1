"""Convenient units in which to show the results of a case that has units."""

import math
import re
from collections.abc import Mapping
from typing import Any

from cmcfd.case.columns import dimension_of
from cmcfd.case.stored import spring_columns, stored_dimension
from cmcfd.case.units import dimensions as kinds
from cmcfd.case.units.dimensions import ANGLE, AREA, LENGTH, Dimension
from cmcfd.case.units.system import Units
from cmcfd.errors import InputError


def _prefixed(unit: str, prefixes: str) -> dict[str, float]:
    powers = dict(zip("afpnµm kM", range(-18, 7, 3), strict=True))
    return {f"{prefix}{unit}".strip(): 10.0 ** powers[prefix] for prefix in prefixes}


# Each unit with its size in SI, smallest first.
_LADDERS: dict[Dimension, dict[str, float]] = {
    LENGTH: _prefixed("m", "nµm "),
    AREA: {"nm²": 1e-18, "µm²": 1e-12, "mm²": 1e-6, "m²": 1},
    kinds.VOLUME: {name: size / 1e3 for name, size in _prefixed("L", "afpnµm ").items()}
    | {"m³": 1},
    LENGTH**-1: {"1/m": 1, "1/mm": 1e3, "1/µm": 1e6, "1/nm": 1e9},
    LENGTH**-2: {"1/m²": 1, "1/mm²": 1e6, "1/µm²": 1e12, "1/nm²": 1e18},
    kinds.PRESSURE: _prefixed("Pa", "m kM"),
    kinds.FORCE: _prefixed("N", "pnµm k"),
    kinds.ENERGY: _prefixed("J", "afpnµm "),
    kinds.TENSION: {"mN/m": 1e-3, "N/m": 1},
    kinds.MASS: {"ng": 1e-12, "µg": 1e-9, "mg": 1e-6, "g": 1e-3, "kg": 1},
    kinds.DENSITY: {"kg/m³": 1},
    kinds.ACCELERATION: {"m/s²": 1},
}


def unit_for(case: Mapping[str, Any], column: str, size: float) -> tuple[float, str]:
    """The factor from SI, and the symbol, for a column of a resolved case with values near size.

    A pure number, and any column of a case without units, gets (1, "").
    """
    given = {*case.get("parameters", ()), *case.get("columns", ()), *spring_columns(case)}
    if column not in given:
        column = column.removeprefix("error_").removeprefix("parameters.").removeprefix("liquid.")
    if column in given:
        try:
            return convenient(stored_dimension(case, column), size)
        except InputError:  # a stored case that was edited; its numbers can still be shown
            return 1.0, ""
    if not Units.of(case).witness:
        return 1.0, ""
    if re.fullmatch(r"angle_(min|max)_.+", column):
        return 1.0, "°"
    return convenient(dimension_of(column), size)


def convenient(dimension: Dimension, size: float) -> tuple[float, str]:
    """The largest unit in which the size is not a small fraction."""
    if dimension == ANGLE:
        return 180 / math.pi, "°"
    ladder = _LADDERS.get(Dimension(dimension.powers), {dimension.symbol: 1.0})
    if not 0 < abs(size) < math.inf:
        symbol = min(ladder, key=lambda it: abs(math.log(ladder[it])))
    else:
        # Where units lie a million apart, 0.01 of one reads better than 10,000 of the next.
        least = 0.005 if dimension in (AREA, LENGTH**-2) else 0.5
        symbol = ([*ladder][:1] + [it for it in ladder if abs(size) >= least * ladder[it]])[-1]
    return float(f"{1 / ladder[symbol]:.3g}"), symbol
