"""Numbers with units in the text of a formula. Pint looks up each unit's name, and nothing else."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

from cmcfd.case.units.dimensions import BASE, NUMBER, UNIT, Dimension, DimensionError

_NUMBER = r"(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_WORD = r"(?>[°º]C?|[^\W\d_](?:[^\W\d]|2(?=O))*)(?!\()"
_POWER = r"(?: ?\*\* ?(?:([-+]?\d+)|\(([-+]?\d+)\))(?![\d.])|([23])\b)?"
_START = re.compile(rf"({_NUMBER}|\)|\bpi\b) *(?={_WORD})")
_FACTOR = re.compile(rf"( */ *| *\* *| *)({_WORD}){_POWER}")
_FRACTION = re.compile(r"[-+]?(?:(?:[\d.]+|pi) ?[*/] ?)+")
# To Pint, a mil is an angle and a pt is a pint; a pixel has no size of its own.
_ALIASES = {"°": "degree", "º": "degree", "mil": "thou", "mils": "thou", "pt": "point"}
_NO_UNITS = ("px", "pixel", "pixels")


@dataclass(frozen=True)
class Quantity:
    value: float  # in SI
    dimension: Dimension


def may_have_units(source: str) -> bool:
    return _START.search(source) is not None


def extract(source: str, taken: Collection[str]) -> tuple[str, dict[str, Quantity]]:
    """The source with a name in place of each unit, and those units. ``taken`` are other names."""
    units: dict[str, Quantity] = {}
    result, done = "", 0
    while start := _START.search(source, done):
        unit, end = _unit(source, start.end(), taken)
        before, name = source[done : start.start()], f"{UNIT}{len(units)}"
        if unit is None:
            result += source[done:end]
        else:
            units[name] = unit
            # In x/2 mm the unit belongs to the 2, but in pi/3 rad to the whole.
            is_whole = not done and end == len(source) and _FRACTION.fullmatch(before)
            product = f"{start[1]}*{name}"
            result += before + (product if is_whole or start[1] == ")" else f"({product})")
        done = end
    return result + source[done:], units


def _unit(source: str, start: int, taken: Collection[str]) -> tuple[Quantity | None, int]:
    """The longest unit from ``start`` on, and where it ends."""
    value, dimension, end = 1.0, NUMBER, start
    words: list[str] = []
    while factor := _FACTOR.match(source, end):
        joint, word = factor[1], factor[2]
        # A parameter called m must not spoil 72 mN/m, nor the hour 2 mm * h.
        if word in taken and words and joint != "/":
            break
        following = source[factor.end() : factor.end() + 2]
        is_lone_name = word in taken and not words and not re.match(r"/\w", following)
        if is_lone_name or re.match(r"\w", following):
            break
        if (unit := lookup(word)) is None:
            if word in taken:
                break
            raise DimensionError(
                f"has {word!r}, which is neither a unit nor a known name",
                "Check its spelling and letter case, and write every product out, as in 2*pi",
            )
        power = float(factor[3] or factor[4] or factor[5] or 1) * (-1 if "/" in joint else 1)
        if abs(power) > 9:
            raise DimensionError(f"raises {word} to the power {power:g}", "Correct it")
        value, dimension = value * unit.value**power, dimension * unit.dimension**power
        end = factor.end()
        words.append(word)
    if not words or (len(words) == 1 and words[0] in taken):
        return None, start
    return Quantity(value, dimension), end


@cache
def lookup(word: str) -> Quantity | None:
    """The unit of this name or symbol, if there is one."""
    import pint

    name = _ALIASES.get(word, word)
    if name in _NO_UNITS:
        return None
    try:
        zero, one = (_registry().Quantity(x, name).to_base_units() for x in (0.0, 1.0))
    except (pint.PintError, ValueError, AttributeError):
        # Only a name in full is safe in another case: mN is not MN.
        lower = word.lower()
        is_spelt_out = len(word) > 4 or lower in ("deg", "rad", "inch")
        return lookup(lower) if is_spelt_out and lower != word else None
    powers = dict(one.unit_items())
    if zero.magnitude or set(powers) - {*BASE, "radian"}:
        return None
    dimension = Dimension(tuple(powers.get(unit, 0) for unit in BASE), powers.get("radian", 0))
    # Pint's chains of factors leave a microlitre at 1.0000000000000003e-9.
    rounded = float(f"{one.magnitude:.12g}")
    value = rounded if abs(rounded / one.magnitude - 1) < 1e-15 else one.magnitude
    return Quantity(value, dimension)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
