"""The key ``wall``: a solid of a named kind, or one given by an inequality."""

import math
from collections.abc import Callable
from pathlib import Path

from cmcfd.case.formula import PLACE, Values
from cmcfd.case.keys import WALL_KEYS, is_part
from cmcfd.case.table import Table, about
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.placed import inverted
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall


def read_wall(boundary: Table, folder: Path) -> Callable[[Values], Wall]:
    """A boundary's wall, before it is rounded, turned and shifted."""
    wall = _shape(boundary, folder)
    if "inside" in boundary and boundary.flag("inside", False):
        return lambda values: inverted(wall(values))
    return wall


def read_rounding(boundary: Table, wall: Callable[[Values], Wall]) -> Callable[[Values], Wall]:
    """The wall with its edges rounded."""
    from cmcfd.geometry.smooth.rounding import rounded

    radius = boundary.positive("round")

    def made(values: Values) -> Wall:
        if not isinstance(solid := wall(values), Solid):
            raise boundary.error("round", "this wall has no edges to round. Remove the key.")
        size = radius(values)
        with about(boundary.key("round")):
            return rounded(solid, size)

    return made


def _shape(boundary: Table, folder: Path) -> Callable[[Values], Wall]:
    if is_part(boundary.get("wall")):
        from cmcfd.case.parts.files import read_part

        return read_part(boundary, folder)
    table = boundary.table("wall")
    kind = table.choice("kind", WALL_KEYS)
    table.allow(WALL_KEYS[kind])
    if kind in ("extrusion", "revolution"):
        from cmcfd.case.parts.profiles import read_extrusion, read_revolution

        return (read_extrusion if kind == "extrusion" else read_revolution)(table, folder)
    if kind == "voxels":
        from cmcfd.case.solids.voxels import read_voxels

        return read_voxels(table, folder)
    if kind == "formula":
        from cmcfd.case.solids.inequality import read_inequality

        return read_inequality(table, "solid")
    if kind == "box":
        return _box(table)
    point = table.vector("centre" if kind == "sphere" else "point")
    if kind == "plane":
        normal = table.direction("normal")
        return lambda values: Plane(point(values), normal(values))
    if kind == "cone":
        axis, opening = table.direction("axis"), _half_angle(table)
        return lambda values: Cone(point(values), axis(values), opening(values))
    radius = table.positive("radius")
    if kind == "sphere":
        return lambda values: Sphere(point(values), radius(values))
    axis, side = table.direction("axis"), 1 if kind == "fibre" else -1
    if kind == "pillar":
        return lambda values: Pillar(point(values), axis(values), radius(values))
    return lambda values: Cylinder(point(values), axis(values), radius(values), side)


def _box(table: Table) -> Callable[[Values], Wall]:
    low, high = table.vector("low"), table.vector("high")

    def box(values: Values) -> Wall:
        if (flat := high(values) <= low(values)).any():
            raise table.error(
                "high",
                f"its {PLACE[flat.argmax()]} is not above that of low. Give the least x, y and z "
                "of the box as low, and the greatest as high.",
            )
        return Box(low(values), high(values))

    return box


def _half_angle(table: Table) -> Callable[[Values], float]:
    degrees = table.scalar("half_angle")

    def radians(values: Values) -> float:
        if not 0 < (found := degrees(values)) < 180:
            raise table.error(
                "half_angle",
                f"{found:g} is not between 0 and 180. Give the angle in degrees from the axis to "
                "the wall, through the solid; one above 90 makes a pit.",
            )
        return math.radians(found)

    return radians
