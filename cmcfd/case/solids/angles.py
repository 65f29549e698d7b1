"""A wall's contact angle, which may vary from face to face and from place to place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.case.formula import PLACE, Values
from cmcfd.case.keys import face_key
from cmcfd.case.table import Table
from cmcfd.case.units.dimensions import ANGLE
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Angle, FaceAngles
from cmcfd.geometry.walls import Wall

ROUNDING = 1e-9  # degrees
MOST_LISTED = 40  # names of faces in a message


def read_angles(
    table: Table, first: Wall, key: str = "angle", default: Any = 90
) -> Callable[[Values, Wall], Angle]:
    """A contact angle, as a function of the parameters and of the wall with its edges sharp.

    Faces that a table does not name take the ``default``, which may be a table too.
    """
    if not isinstance(table.get(key, 90), dict):
        angle = read_angle(table, key)
        return lambda values, wall: angle(values)
    names = first.names if isinstance(first, Solid) else ()
    own = table.table(key)
    _respell(own, names)
    stated = set(own.data)
    for name, value in (default if isinstance(default, dict) else {"default": default}).items():
        if name == "default" or "default" not in stated:
            own.get(name, value)
    own = replace(own, in_degrees=tuple(own.data))
    given = {name: read_angle(own, name) for name in own.data}

    def angles(values: Values, wall: Wall) -> Angle:
        found = {name: angle(values) for name, angle in given.items()}
        by_face = [found.get(name, found["default"]) for name in names]
        if len(found) == 1 or not isinstance(wall, Solid):
            return found["default"]
        return FaceAngles(wall, by_face)

    return angles


def _respell(table: Table, names: Sequence[str]) -> None:
    """Write each key as the solid spells the name of that face."""
    spellings = {face_key(name): name for name in ("default", *names)}
    entries = dict(table.data)
    table.data.clear()
    for key, value in entries.items():
        if (name := spellings.get(face_key(key))) is None:
            if not names:
                raise table.error(
                    key, "this wall is smooth, so it has no faces to name. Give one angle."
                )
            listed = ", ".join(names[:MOST_LISTED]) + ", …" * (len(names) > MOST_LISTED)
            raise table.error(
                key,
                f"the solid has no face of this name. Choose from: default, {listed}. "
                "`cmcfd check` shows where each is, once this key is removed.",
            )
        if name in table:
            raise table.error(name, "it is given twice, in two spellings. Keep one.")
        table.data[name] = value


def read_angle(table: Table, key: str) -> Callable[[Values], Angle]:
    """One angle, in radians."""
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
