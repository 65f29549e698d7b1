"""``wall = "part.stl"``: a solid from a file. A copy of the part takes the file's place."""

import math
from collections.abc import Callable
from pathlib import Path

from cmcfd.case.formula import Values
from cmcfd.case.parts.part import KEYS, Part
from cmcfd.case.source import locate
from cmcfd.case.table import Table, about
from cmcfd.case.text import excerpt
from cmcfd.case.units.dimensions import LENGTH
from cmcfd.case.units.system import length_of
from cmcfd.case.wires import check_extent
from cmcfd.geometry.walls import Wall

STEP = (".step", ".stp")


def read_part(boundary: Table, folder: Path) -> Callable[[Values], Wall]:
    if isinstance(boundary.get("wall"), str):
        part = _read(boundary, folder)
        boundary.data["wall"] = part.as_table()
    else:
        copy = boundary.table("wall").allow(KEYS)
        with about(copy.path):
            part = Part.from_table(copy.data)
    scale = _scale(boundary, part.unit)
    check_extent(boundary, "wall", scale * part.mesh.points)
    wall = part.wall(scale)
    return lambda values: wall


def _read(boundary: Table, folder: Path) -> Part:
    path = locate(boundary.text("wall"), folder)
    if not path.suffix:
        raise boundary.error(
            "wall",
            f"{excerpt(boundary.text('wall'))} is text, which is taken for a file's name, but has "
            'no extension. Give a file such as "part.stl", or a table such as { kind = "plane", '
            "point = [0, 0, 0], normal = [0, 0, 1] }.",
        )
    with about(boundary.key("wall")):
        if path.suffix.lower() in STEP:
            from cmcfd.case.parts.step import read_step

            part = read_step(path)
        else:
            from cmcfd.case.parts.tessellated import read_tessellated

            part = read_tessellated(path)
    if part.unit not in (None, "m") and not boundary.units.witness:
        boundary.warn(
            "wall",
            f"{path.name} is drawn in {part.unit}, and the case has no units, so all its lengths "
            f'are taken to be in {part.unit}. Write numbers such as "5 uL" to have results in SI.',
        )
    return part


def _scale(boundary: Table, own: str | None) -> float:
    """Metres in a coordinate, by the file's ``own`` unit or else by the key; 1 without units."""
    if not boundary.units.witness:
        return 1.0
    stated = length_of(boundary.text("unit"), boundary.key("unit")) if "unit" in boundary else None
    if own is None:
        if stated is None:
            raise boundary.units.bare(boundary.key("wall"), "the mesh", LENGTH)
        return stated
    scale = length_of(own, boundary.key("wall"))
    if stated is not None and not math.isclose(scale, stated, rel_tol=1e-9):
        boundary.warn(
            "unit",
            f"the part's file says that it is drawn in {own}, and that holds for the part, not "
            f"{boundary.get('unit')}. If the file is wrong, save it with the right unit.",
        )
    return scale
