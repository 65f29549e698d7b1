"""A wall with its contact angle, which may vary from place to place."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import PLACE, Values
from cmcfd.case.solids.pads import read_pad
from cmcfd.case.solids.walls import read_wall
from cmcfd.case.table import Table
from cmcfd.case.units.dimensions import ANGLE
from cmcfd.geometry.supports import Contact

ROUNDING = 1e-9  # degrees


def read_contact(table: Table, folder: Path) -> Callable[[Values], Contact]:
    own = replace(table, used=set())
    wall = read_wall(own, folder)
    has_pad = "pad" in table or "pads" in table
    pad = read_pad(own, folder, wall) if has_pad else lambda values: None
    table.used |= own.used
    table.get("angle", 90)
    angle = _angle(table, "angle")
    outside = _angle(table, "angle_outside") if "angle_outside" in table else lambda values: None
    return lambda values: Contact(wall(values), angle(values), pad(values), outside(values))


def _angle(table: Table, key: str) -> Callable[[Values], float | Callable[[Array], Array]]:
    formula = table.formula(key, table.get(key), PLACE)
    if formula.names & set(PLACE):
        # A trial step may reach places without an angle, so such values pass through.
        return lambda values: lambda points: np.radians(formula.at_points(values, points))

    angle = table.scalar(key)
    if formula.dimension != ANGLE:
        _warn_of_radians(table, key, angle(table.parameters))

    def uniform(values: Values) -> float:
        if not -ROUNDING <= (degrees := angle(values)) <= 180 + ROUNDING:
            raise table.error(
                key,
                f"{degrees:g} is not between 0 and 180. Give the contact angle in degrees, "
                "measured through the liquid.",
            )
        return math.radians(min(max(degrees, 0), 180))

    return uniform


def _warn_of_radians(table: Table, key: str, degrees: float) -> None:
    # An angle in radians is hardly ever a whole number.
    if 0 < degrees < 3.1416 and degrees % 1:
        table.warn(
            key,
            f"angles are in degrees, but {degrees:.4g} looks like {math.degrees(degrees):.3g} "
            f'degrees in radians. Write "{degrees:.4g} rad" or "{degrees:.4g} deg" to say which.',
        )
