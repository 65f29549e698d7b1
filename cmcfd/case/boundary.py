"""The [boundary] tables: wires and walls."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import Values
from cmcfd.case.outlines.pointlist import MAX_POINTS, read_points
from cmcfd.case.source import locate
from cmcfd.case.table import KEYS, Table, is_number, is_whole, nearest
from cmcfd.discretisation.options import BOUNDARIES, Topology
from cmcfd.errors import InputError
from cmcfd.geometry.arrange import arrange
from cmcfd.geometry.crossings import check_apart, check_simple
from cmcfd.geometry.outline import Corners, survey
from cmcfd.geometry.supports import Contact, Supports
from cmcfd.geometry.walls import Cylinder, Plane, Sphere, Wall
from cmcfd.geometry.wires import Curve, formula_wire

_WALL_KEYS = {
    "plane": ("kind", "point", "normal"),
    "sphere": ("kind", "centre", "radius"),
    "tube": ("kind", "point", "axis", "radius"),
    "fibre": ("kind", "point", "axis", "radius"),
}


def read_supports(
    boundary: Table, topology: Topology, folder: Path, start: Callable[[Array, Array], Array] | None
) -> Callable[[Values], Supports]:
    """The supports as a function of the parameters, checked and arranged at their first values."""
    names = BOUNDARIES[topology]
    for name in boundary.data:
        if name not in names:
            raise boundary.error(
                name, f"the {topology} has no boundary of this name. {nearest(name, names)}"
            )
    makers = {name: _support(boundary, name, topology, folder) for name in names}
    first = {name: make(boundary.parameters) for name, make in makers.items()}
    turns = arrange(topology, first, start)
    check_apart({name: wire for name, wire in first.items() if isinstance(wire, Curve)})

    def supports(values: Values) -> Supports:
        made = {name: make(values) for name, make in makers.items()}
        return {n: s.turned(turns[n]) if isinstance(s, Curve) else s for n, s in made.items()}

    return supports


def _support(
    boundary: Table, name: str, topology: Topology, folder: Path
) -> Callable[[Values], Curve | Contact]:
    if name not in boundary:
        raise InputError(
            f"boundary.{name} is missing. The {topology} needs a wire or a wall under each of "
            + ", ".join(f"[boundary.{other}]" for other in BOUNDARIES[topology])
            + "."
        )
    table = boundary.table(name).allow(KEYS["boundary"])
    if ("wire" in table) == ("wall" in table):
        found = "both wire and wall are" if "wire" in table else "neither wire nor wall is"
        raise boundary.error(
            name,
            f"{found} given. Give a wire to pin the edge, or a wall for it to slide on "
            f"(--set {table.key('wire')}=none unsets a wire).",
        )
    if "wall" in table:
        _refuse(table, ("smooth", "corners"), "a point list")
        return _contact(table)
    _refuse(table, ("angle",), "a wall")
    closed = topology != "rectangle"
    wire = table.get("wire")
    if isinstance(wire, str):
        with _about(table.key("wire")):
            wire = table.data["wire"] = read_points(locate(wire, folder)).tolist()
    if isinstance(wire, list) and wire and isinstance(wire[0], list):
        return _listed_wire(table, closed)
    _refuse(table, ("smooth", "corners"), "a point list")
    return _formula_wire(table, closed)


def _refuse(table: Table, names: tuple[str, ...], owner: str) -> None:
    for name in names:
        if name in table:
            raise table.error(
                name, f"this applies only to {owner}. Remove it (--set {table.key(name)}=none)."
            )


@contextmanager
def _about(key: str) -> Iterator[None]:
    """Geometry and the file readers do not know which key they serve."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(key):
            raise
        raise InputError(f"{key}: {error}") from None


def _formula_wire(table: Table, closed: bool) -> Callable[[Values], Curve]:
    field = table.field("wire", ("t",))

    def make(values: Values, like: Curve | None) -> Curve:
        def trace(t: Array) -> Array:
            place = {"t": t, **values}
            return table.finite("wire", field(place), place)

        with _about(table.key("wire")):
            return formula_wire(trace, closed=closed, name=table.key("wire"), like=like)

    first = make(table.parameters, None)
    check_simple(first)
    return lambda values: first if _same(values, table, field.names) else make(values, first)


def _same(values: Values, table: Table, names: frozenset[str]) -> bool:
    return all(values[name] == value for name, value in table.parameters.items() if name in names)


def _listed_wire(table: Table, closed: bool) -> Callable[[Values], Curve]:
    rows = table.get("wire")
    if len(rows) > MAX_POINTS:
        raise table.error("wire", f"it has over {MAX_POINTS} points, the limit. Keep fewer.")
    fixed = np.zeros((len(rows), 3))
    formulas = {}
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) not in (2, 3) or len(row) != len(rows[0]):
            raise table.error(
                "wire",
                f"point {i + 1} does not fit. Give one point per row, all [x, y] or all [x, y, z].",
            )
        for axis, value in enumerate(row):
            if is_number(value):
                fixed[i, axis] = value
            else:
                formulas[i, axis] = table.formula("wire", value)

    def points(values: Values) -> Array:
        result = fixed.copy()
        for place, formula in formulas.items():
            result[place] = table.finite("wire", formula(values), values)
        return result

    corners, smooth = _corners(table, len(rows)), table.get("smooth", False)
    if not isinstance(smooth, bool) and (smooth := table.number("smooth", smooth)) < 0:
        raise table.mismatch("smooth", "true, false or a length above zero")
    with _about(table.key("wire")):
        outline = survey(points(table.parameters), closed=closed, corners=corners, smooth=smooth)
        first = outline.wire(points(table.parameters), name=table.key("wire"))
    check_simple(first)
    names = frozenset().union(*(formula.names for formula in formulas.values()))

    def make(values: Values) -> Curve:
        if _same(values, table, names):
            return first
        with _about(first.name):
            return outline.wire(points(values), name=first.name, like=first)

    return make


def _corners(table: Table, count: int) -> Corners:
    value = table.get("corners", "auto")
    if isinstance(value, bool):
        return "all" if value else ()
    if isinstance(value, str):
        choice = table.choice("corners", ("auto", "all", "none"))
        return () if choice == "none" else choice
    if not isinstance(value, list) or not all(is_whole(n) and 1 <= n <= count for n in value):
        raise table.mismatch("corners", f'"auto", "all" or a list of point numbers, 1 to {count}')
    return tuple(int(number) - 1 for number in value)


def _contact(table: Table) -> Callable[[Values], Contact]:
    wall, angle = _wall(table.table("wall")), table.scalar("angle", 90)

    def contact(values: Values) -> Contact:
        if not 0 < (degrees := angle(values)) < 180:
            raise table.error(
                "angle",
                f"{degrees:g} is not between 0 and 180. Give the contact angle in degrees, "
                "measured through the liquid; 0 and 180 themselves are excluded.",
            )
        return Contact(wall(values), math.radians(degrees))

    return contact


def _wall(table: Table) -> Callable[[Values], Wall]:
    kind = table.choice("kind", _WALL_KEYS)
    table.allow(_WALL_KEYS[kind])
    point = table.vector("centre" if kind == "sphere" else "point")
    if kind == "plane":
        normal = table.direction("normal")
        return lambda values: Plane(point(values), normal(values))
    radius = table.positive("radius")
    if kind == "sphere":
        return lambda values: Sphere(point(values), radius(values))
    axis, side = table.direction("axis"), 1 if kind == "fibre" else -1
    return lambda values: Cylinder(point(values), axis(values), radius(values), side)
