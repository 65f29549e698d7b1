"""The units of one case: whether it has any, and whether each entry has the right one."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from cmcfd.case.formula import Formula, parse, units_in
from cmcfd.case.keys import NAMED, is_part
from cmcfd.case.text import excerpt, narrow
from cmcfd.case.units import dimensions as kinds
from cmcfd.case.units.dimensions import ANGLE, LENGTH, NUMBER, Dimension
from cmcfd.errors import InputError

# What each key takes. Others take pure numbers, and None is for directions, which take anything.
EXPECTED: dict[str, Dimension | None] = {
    **dict.fromkeys(("wire", "start", "point", "centre", "radius", "near", "period"), LENGTH),
    **dict.fromkeys(("pad", "pads", "outline", "low", "high", "voxel"), LENGTH),
    **dict.fromkeys(("round", "about", "shift"), LENGTH),
    **dict.fromkeys(("normal", "axis", "outward", "solid")),
    **dict.fromkeys(("pressure", "load"), kinds.PRESSURE),
    "volume": kinds.VOLUME,
    "surface_tension": kinds.TENSION,
    "density": kinds.DENSITY,
    "gravity": kinds.ACCELERATION,
}
IN_DEGREES = ("angle", "angle_outside", "receding", "receding_outside", "half_angle")
_NUMERIC = {*EXPECTED, *IN_DEGREES, "smooth", "range", "save_at"}


@dataclass
class Units:
    """``witness`` quotes an entry with a unit, if there is one, and then all lengths are in metres.

    Angles do not count: a dimensionless case may have them. ``names`` holds the dimensions of
    coordinates and parameters that are not bare numbers.
    """

    witness: str = ""
    names: dict[str, Dimension] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Mapping[str, Any]) -> "Units":
        parameters = case.get("parameters")
        known = parameters if isinstance(parameters, dict) else {}
        for key, name, value in _entries(case):
            has_unit = name == "unit" or any(
                not it.dimension.is_pure
                for it in units_in(value, () if name == "parameter" else known, key)
            )
            if has_unit:
                return cls(f"{key} = {excerpt(value)}", dict.fromkeys("xyz", LENGTH))
        return cls()

    def check(
        self, formula: Formula, wanted: Dimension | None, key: str, value: Any, scale: float | None
    ) -> Formula:
        """The formula, in SI. ``scale`` is the size in metres of a bare length, if it has one."""
        found = formula.dimension
        if wanted is None:
            return formula
        if found is None or found.is_pure:
            if wanted == LENGTH and scale is not None:
                return _scaled(formula, scale)
            if found is None or (not formula.names and formula({}) == 0):
                return formula
            is_angle = found == ANGLE and not formula.names
            if not is_angle and (wanted == NUMBER or not (self.witness or wanted == ANGLE)):
                return formula
            if found == NUMBER:
                raise self.bare(key, excerpt(value), wanted)
        if found.agrees(wanted) and (not found.is_pure or found.angle == wanted.angle):
            return formula
        raise InputError(
            f"{key}: {excerpt(value)} is {found}, but {wanted} is needed here, "
            f'such as "{wanted.example}".'
        )

    def degrees(self, formula: Formula, key: str, value: Any) -> Formula:
        """An angle in degrees, which a bare number is already."""
        found = formula.dimension or NUMBER
        if found == ANGLE:
            return _scaled(formula, 180 / math.pi)
        if found != NUMBER:
            mixture = "mixes angles that have a unit with bare ones"
            cause = mixture if found.is_pure else f"is {found}"
            raise InputError(
                f'{key}: {excerpt(value)} {cause}, but an angle is needed here, such as "60 deg" '
                'or "1.05 rad".'
            )
        return formula

    def bare(self, key: str, what: str, wanted: Dimension) -> InputError:
        other = "its parameter has one" if wanted == ANGLE else f"{self.witness} has one"
        remedy = f'Write {wanted} with its unit, such as "{wanted.example}"'
        if key.endswith((".wire", ".start", ".outline", ".wall")):
            remedy = f'Set {key.rpartition(".")[0]}.unit, such as "mm", for its coordinates'
        return InputError(f"{key}: {what} has no unit, but {other}. {remedy}.")


def length_of(unit: str, key: str) -> float:
    """Metres in a ``unit`` such as "mm", or "12.5 um" for a pixel."""
    # Among lengths, "MM" can only be millimetres: nobody draws a pad in megametres.
    text = narrow(unit).strip().rstrip(".")
    text = text.lower() if text.isascii() else text
    formula = None
    with suppress(
        InputError
    ):  # whose message would quote the text in other letters than were typed
        formula = parse(f"1 {text}" if text[:1].isalpha() else text, (), key)
    is_length = formula is not None and (formula.dimension or NUMBER).agrees(LENGTH)
    if formula is None or not is_length or not 0 < formula({}) < math.inf:
        raise InputError(
            f'{key}: {excerpt(unit)} is not a length. Give a unit such as "mm", or the size of a '
            'pixel, such as "12.5 um".'
        )
    return float(formula({}))


def _scaled(formula: Formula, factor: float) -> Formula:
    return replace(formula, term=lambda values: factor * formula.term(values))


def _entries(table: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, str, str]]:
    """The key, its last part and the text of each formula, and of each key ``unit``."""
    for name, value in table.items():
        key, kind = f"{path}.{name}".lstrip("."), "parameter" if path == "parameters" else name
        if path not in NAMED and _is_file(kind, value):
            continue
        if kind == "pads" and isinstance(value, list):
            value = [pad for pad in value if isinstance(pad, list)]
        if kind == "angle" and path not in NAMED and isinstance(value, dict):
            value = list(value.values())  # by face, or by wall
        if isinstance(value, dict):
            yield from _entries(value, key)
        elif kind == "turn" and isinstance(value, list):
            for turn in value:
                yield from _entries(turn, key) if isinstance(turn, dict) else ()
        elif kind in (*_NUMERIC, "unit") or path.split(".")[0] in (
            "parameters",
            "free",
            "fit",
            "tension",
        ):
            yield from ((key, kind, text) for text in _texts(value))


def _is_file(name: str, value: Any) -> bool:
    """Whether an entry is the name of a file, or the copy of one."""
    if name in ("wire", "pad", "pads", "start", "outline", "file", "each"):
        return not isinstance(value, list)
    return name == "wall" and is_part(value)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
