"""A boundary's wire: formulas, a list of points, or the loops of a file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import Values
from cmcfd.case.outlines.limits import MAX_POINTS
from cmcfd.case.table import Table, about, is_number, is_whole
from cmcfd.case.units.dimensions import LENGTH
from cmcfd.case.wire_files import embed, embedded_loops, scale_of
from cmcfd.geometry.crossings import check_simple
from cmcfd.geometry.outline import Corners, survey
from cmcfd.geometry.wires import Curve, formula_wire

# The equations hold the sixth power of a length.
SHORTEST = 1e-50


def read_wires(table: Table, folder: Path, *, closed: bool) -> list[Callable[[Values], Curve]]:
    """Each loop of the wire as a function of the parameters, the outer one first."""
    if isinstance(table.get(table.outline), str):
        embed(table, folder, closed=closed)
    table.refuse(("shape", "columns"), "a wire's file, as it is read")
    wire, key = table.get(table.outline), table.key(table.outline)
    table = replace(table, scale=scale_of(table))
    if isinstance(wire, dict):
        loops = embedded_loops(table)
        if len(loops) > 1 and isinstance(table.get("corners"), list) and table.get("corners"):
            raise table.error("corners", 'with several loops, give "auto", "all" or "none".')
        names = [key, *(f"{key} (loop {number})" for number in range(2, len(loops) + 1))]
        return [_loop(table, loop, name, closed) for loop, name in zip(loops, names, strict=True)]
    if isinstance(wire, list) and wire and isinstance(wire[0], list):
        return [_listed_wire(table, {"points": wire}, key, closed)]
    table.refuse(("smooth", "corners"), "a point list")
    return [_formula_wire(table, closed)]


def check_extent(table: Table, name: str, points: Array) -> None:
    """Refuse lengths whose powers would not fit in a float."""
    if np.isfinite(points).all():
        largest, span = np.abs(points).max(), np.ptp(points / 2, axis=0).max() * 2
        if largest > 1 / SHORTEST or 0 < span < SHORTEST:
            raise table.absurd(name, largest if largest > 1 / SHORTEST else span, SHORTEST)


def scaled(table: Table, name: str, points: Array) -> Array:
    """Bare coordinates, in metres if the case has units."""
    if table.scale is None and table.units.witness and points.any():
        raise table.units.bare(table.key(name), "the list of points", LENGTH)
    return points * (table.scale or 1.0)


def _loop(table: Table, loop: dict[str, Any], name: str, closed: bool) -> Callable[[Values], Curve]:
    if "points" in loop:
        return _listed_wire(table, loop, name, closed)
    from cmcfd.case.drawing.curves import exact_wire
    from cmcfd.case.drawing.pieces import from_lists

    if table.get("smooth") or table.get("corners") not in (None, "auto"):
        table.refuse(("smooth", "corners"), "a point list, and this drawing has exact curves")
    with about(name):
        pieces = from_lists(loop["pieces"])
    points = np.concatenate([piece.sample() for piece in pieces])
    check_extent(table, table.outline, scaled(table, table.outline, points))
    with about(name):
        matrix = (table.scale or 1.0) * np.eye(3)
        wire = exact_wire([piece.moved(matrix) for piece in pieces], closed=closed, name=name)
    check_simple(wire)
    return lambda values: wire


def _formula_wire(table: Table, closed: bool) -> Callable[[Values], Curve]:
    field = table.field(table.outline, ("t",))

    def make(values: Values, like: Curve | None) -> Curve:
        def trace(t: Array) -> Array:
            place = {"t": t, **values}
            return table.finite(table.outline, field(place), place)

        with about(table.key(table.outline)):
            return formula_wire(trace, closed=closed, name=table.key(table.outline), like=like)

    t = np.linspace(0, 2 * np.pi, 65) if closed else np.linspace(-1, 1, 65)
    check_extent(table, table.outline, field({"t": t, **table.parameters}))
    first = make(table.parameters, None)
    check_simple(first)
    return lambda values: first if _unchanged(values, table, field.names) else make(values, first)


def _unchanged(values: Values, table: Table, names: frozenset[str]) -> bool:
    return all(values[name] == value for name, value in table.parameters.items() if name in names)


def _listed_wire(
    table: Table, loop: dict[str, Any], name: str, closed: bool
) -> Callable[[Values], Curve]:
    rows = loop["points"]
    if len(rows) > MAX_POINTS:
        raise table.error(table.outline, f"it has over {MAX_POINTS} points, the limit. Keep fewer.")
    fixed = np.zeros((len(rows), 3))
    formulas = {}
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) not in (2, 3) or len(row) != len(rows[0]):
            raise table.error(
                table.outline,
                f"point {i + 1} does not fit. Give one point per row, all [x, y] or all [x, y, z].",
            )
        for axis, value in enumerate(row):
            if is_number(value):
                fixed[i, axis] = value
            else:
                formulas[i, axis] = table.formula(table.outline, value)

    fixed = scaled(table, table.outline, fixed)

    def points(values: Values) -> Array:
        result = fixed.copy()
        for place, formula in formulas.items():
            result[place] = table.finite(table.outline, formula(values), values)
        return result

    check_extent(table, table.outline, points(table.parameters))
    corners, smooth = _corners(table, len(rows)), _smooth(table)
    if corners == "auto" and "corners" in loop and not smooth:
        corners = _corners(replace(table, data=loop, path=name), len(rows))
    with about(name):
        outline = survey(points(table.parameters), closed=closed, corners=corners, smooth=smooth)
        first = outline.wire(points(table.parameters), name=name)
    check_simple(first)
    names = frozenset().union(*(formula.names for formula in formulas.values()))

    def make(values: Values) -> Curve:
        if _unchanged(values, table, names):
            return first
        with about(first.name):
            return outline.wire(points(values), name=first.name, like=first)

    return make


def _smooth(table: Table) -> bool | float:
    smooth = table.get("smooth", False)
    if isinstance(smooth, bool):
        return smooth
    if (width := replace(table, expected={"smooth": LENGTH}).number("smooth", smooth)) < 0:
        raise table.mismatch("smooth", "true, false or a length above zero")
    return width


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
