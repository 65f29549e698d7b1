"""A wall with its contact angle, which may vary from place to place."""

import math
from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import Values
from cmcfd.case.solids.walls import PLACE, read_wall
from cmcfd.case.table import Table
from cmcfd.case.units.dimensions import ANGLE
from cmcfd.geometry.supports import Contact

ROUNDING = 1e-9  # degrees


def read_contact(table: Table) -> Callable[[Values], Contact]:
    wall = read_wall(table.table("wall"))
    formula = table.formula("angle", table.get("angle", 90), PLACE)
    if formula.names & set(PLACE):

        def varying(values: Values) -> Contact:
            # A trial step may reach places without an angle, so such values pass through.
            def angle(x: Array) -> Array:
                place = {name: x[..., axis] for axis, name in enumerate(PLACE)}
                return np.radians(formula({**values, **place})) + np.zeros(x.shape[:-1])

            return Contact(wall(values), angle)

        return varying

    angle = table.scalar("angle")
    if formula.dimension != ANGLE:
        _warn_of_radians(table, angle(table.parameters))

    def even(values: Values) -> Contact:
        if not -ROUNDING <= (degrees := angle(values)) <= 180 + ROUNDING:
            raise table.error(
                "angle",
                f"{degrees:g} is not between 0 and 180. Give the contact angle in degrees, "
                "measured through the liquid.",
            )
        return Contact(wall(values), math.radians(min(max(degrees, 0), 180)))

    return even


def _warn_of_radians(table: Table, degrees: float) -> None:
    # An angle in radians is hardly ever a whole number.
    if 0 < degrees < 3.1416 and degrees % 1:
        table.warn(
            "angle",
            f"angles are in degrees, but {degrees:.4g} looks like {math.degrees(degrees):.3g} "
            f'degrees in radians. Write "{degrees:.4g} rad" or "{degrees:.4g} deg" to say which.',
        )
