"""A wire's file: the copy of it that the case keeps, and the unit of its coordinates.

The copy of a plain list is its points. That of any other file is a table with ``loops`` and
perhaps the file's ``unit``. A loop has ``points``, and perhaps ``corners``, or exact ``pieces``.
"""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.outlines.limits import MAX_LOOPS
from cmcfd.case.source import is_path, locate
from cmcfd.case.table import Table, about, is_whole
from cmcfd.case.text import about_file, excerpt
from cmcfd.case.units.system import length_of
from cmcfd.errors import InputError
from cmcfd.log import log

if TYPE_CHECKING:
    from cmcfd.case.drawing.strokes import Drawing

LARGE = 0.1  # metres, or some forty capillary lengths of water


def embed(table: Table, folder: Path, *, closed: bool) -> None:
    """Put a copy of the file in the place of its name, and of the keys that chose from it."""
    from cmcfd.case.drawing.loops import loops_of
    from cmcfd.case.outlines.formats import read_drawing

    if not is_path(table.text(table.outline)):
        refuse_formulas(table, table.outline, folder)
    path = locate(table.text(table.outline), folder)
    shape, columns = _shape(table), _columns(table)
    with about(table.key(table.outline)):
        drawing = read_drawing(path, closed=closed, shape=shape, columns=columns)
        with about_file(path):
            loops = loops_of(drawing, closed=closed, several=table.outline == "pad")
    for note in drawing.notes:
        table.warn(table.outline, f"in {path.name}, {note}")
    unit = _believed_unit(table, drawing, path) if drawing.unit_is_default else drawing.unit
    if unit is None and drawing.print_unit and table.units.witness and "unit" not in table:
        unit = drawing.print_unit
        table.warn(
            table.outline,
            f"the resolution of {path.name} gives a pixel of {unit}. Check it, or set unit.",
        )
    is_plain = drawing.is_list and len(loops) == 1
    if is_plain and not (unit and table.units.witness):
        table.data[table.outline] = loops[0]["points"]
    else:
        table.data[table.outline] = {"loops": loops} | ({"unit": unit} if unit else {})
    if unit not in (None, "m") and not table.units.witness and not drawing.is_list:
        table.warn(
            table.outline,
            f"{path.name} is drawn in {unit}, and the case has no units, so all its lengths are "
            f'taken to be in {unit}. Write numbers such as "5 uL" to have results in SI.',
        )


def _believed_unit(table: Table, drawing: "Drawing", path: Path) -> str | None:
    """The metres that a program may have written unasked. The key ``unit`` overrides them."""
    if "unit" in table:
        log.info("%s holds, and not the default unit of %s", table.key("unit"), path.name)
        return None
    size = np.ptp(np.concatenate([stroke.points for stroke in drawing.strokes]), axis=0).max()
    if table.units.witness and size > LARGE:
        table.warn(
            table.outline,
            f"{path.name} says that it is in metres, as some programs do by default, so the "
            f'drawing is {size:.3g} m across. Set unit beside it: "mm", or "m" if that is right.',
        )
    return drawing.unit


def refuse_formulas(table: Table, name: str, folder: Path) -> None:
    """Explain text such as "cos(t), sin(t), 0", unless a file really has that name."""
    text = table.text(name)
    if not os.path.exists(locate(text, folder)):
        example = '["cos(t)", "sin(t)", 0]' if name != "start" else '["u*cos(v)", "u*sin(v)", 0]'
        raise table.error(
            name,
            f"{excerpt(text)} is one text, which is taken for a file's name. Give formulas as a "
            f"list, each in its own quotes: {name} = {example}.",
        )


def _shape(table: Table) -> int | str | None:
    shape = table.get("shape")
    if not (shape is None or isinstance(shape, str) or (is_whole(shape) and shape >= 1)):
        raise table.mismatch(
            "shape", "a number from 1, or the name of a layer, an object or a sheet"
        )
    table.data.pop("shape", None)
    return int(shape) if is_whole(shape) else shape


def _columns(table: Table) -> list[int] | None:
    if (columns := table.get("columns")) is None:
        return None
    numbers = isinstance(columns, list) and all(is_whole(it) and it >= 1 for it in columns)
    if not numbers or len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise table.mismatch(
            "columns", "the numbers of the columns of x, y and perhaps z, as in [2, 3]"
        )
    return [int(it) for it in table.data.pop("columns")]


def embedded_loops(table: Table) -> list[dict[str, Any]]:
    loops = table.table(table.outline).allow(("loops", "unit")).get("loops")
    if not (isinstance(loops, list) and 0 < len(loops) <= MAX_LOOPS and all(map(_is_loop, loops))):
        raise table.mismatch(table.outline, "formulas, a list of points or the name of a file")
    return loops


def _is_loop(loop: Any) -> bool:
    rows = loop.get("points", loop.get("pieces")) if isinstance(loop, dict) else None
    return isinstance(rows, list) and bool(rows) and all(isinstance(row, list) for row in rows)


def same_drawings(old: Any, new: Any) -> bool:
    """Whether two values of resolved cases differ only in how their loops are cut or rounded.

    Versions of a reader may differ so: one gives a circle as four arcs, and another as one.
    """
    if _is_loop(old) and _is_loop(new):
        if old.keys() != new.keys() or old.get("corners") != new.get("corners"):
            return False
        a, b = _probes(old), _probes(new)
        return a.shape == b.shape and np.abs(a - b).max() <= 1e-9 * np.ptp(a, axis=0).max()
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(same_drawings(old[k], new[k]) for k in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same_drawings, old, new))
    return bool(old == new)


def _probes(loop: dict[str, Any]) -> Array:
    """A loop's points, or points at equal steps along its exact curve."""
    if "points" in loop:
        return np.array(loop["points"], dtype=float)
    from cmcfd.case.drawing.curves import exact_wire
    from cmcfd.case.drawing.pieces import from_lists

    pieces = from_lists(loop["pieces"])
    points = np.concatenate([piece.sample() for piece in pieces])
    is_closed = np.abs(points[0] - points[-1]).max() < 1e-3 * np.ptp(points, axis=0).max()
    return exact_wire(pieces, closed=is_closed, name="").sample(np.linspace(0, 1, 2001))


def _file_unit(table: Table) -> str | None:
    is_copy = isinstance(table.get(table.outline), dict) and "unit" in table.get(table.outline)
    return table.table(table.outline).text("unit") if is_copy else None


def scale_of(table: Table) -> float | None:
    """Metres in a bare coordinate, by the file or else by ``unit``; None if neither says."""
    if not table.units.witness:
        return None
    stated = length_of(table.text("unit"), table.key("unit")) if "unit" in table else None
    if (unit := _file_unit(table)) is None:
        return stated
    scale = length_of(unit, table.key(table.outline))
    if stated is not None and not math.isclose(scale, stated, rel_tol=1e-9):
        table.warn(
            "unit",
            f"the file says that it is drawn in {unit}, and that holds, not {table.get('unit')}. "
            "If the file is wrong, save it with the right unit or with none.",
        )
    return scale


def check_alike(boundary: Table) -> None:
    """Refuse files in different units if the case has none, as their coordinates then stand."""
    units = {_file_unit(boundary.table(name)): name for name in boundary.data}
    units.pop(None, None)
    if len(units) > 1 and not boundary.units.witness:
        (a, first), (b, second), *_ = units.items()
        raise InputError(
            f"boundary.{first}.wire is drawn in {a}, but boundary.{second}.wire in {b}, and the "
            f'case has no units. Give its numbers their units, as in surface_tension = "72 mN/m".'
        )
