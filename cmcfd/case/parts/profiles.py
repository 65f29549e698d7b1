"""Walls of the kinds ``extrusion`` and ``revolution``."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from cmcfd.case.formula import Values
from cmcfd.case.table import Table, about
from cmcfd.case.wires import read_wires
from cmcfd.geometry.shells.profiles import Extrusion, Revolution
from cmcfd.geometry.shells.section import Section, section_of
from cmcfd.geometry.walls import Wall

# How near a run must be to a line or an arc to be one, as a share of the outline's size. A drawing
# has rounded numbers. An outline that moves must show the least change of a parameter.
DRAWN, MOVING = 1e-7, 1e-12
_KEPT = 16  # solids, for the values that Newton's method and its differences return to


def read_extrusion(table: Table, folder: Path) -> Callable[[Values], Wall]:
    section, low, high = _read_section(table, folder), table.scalar("low"), table.scalar("high")

    def solid(outline: Section, bottom: float, top: float, like: Extrusion | None) -> Extrusion:
        if top <= bottom:
            raise table.error(
                "high",
                f"{top:g} is not above low, which is {bottom:g}. Give the least z of the solid as "
                "low, and the greatest as high.",
            )
        return Extrusion(outline, bottom, top, like)

    start = table.parameters
    first, made = solid(section(start), low(start), high(start), None), lru_cache(_KEPT)(solid)
    return lambda values: made(section(values), low(values), high(values), first)


def read_revolution(table: Table, folder: Path) -> Callable[[Values], Wall]:
    section = _read_section(table, folder)
    with about(table.key("outline")):
        first = Revolution(section(table.parameters))

    @lru_cache(_KEPT)
    def solid(outline: Section) -> Wall:
        with about(table.key("outline")):
            made = Revolution(outline, first)
        if len(made.sheets) != len(first.sheets):
            raise table.error(
                "outline",
                "a parameter moves one of its sides on to the axis or off it, which changes the "
                "solid's faces. Keep the parameter within a range in which they stay.",
            )
        return made if len(made.sheets) > 1 else made.sheets[0]

    return lambda values: solid(section(values))


def _read_section(table: Table, folder: Path) -> Callable[[Values], Section]:
    if "outline" not in table:
        raise table.mismatch("outline", "formulas, a list of points or the name of a file")
    own = replace(table, used=set())
    wires = read_wires(own, folder, closed=True)
    table.used |= own.used
    names = sorted(own.used & table.parameters.keys())

    @lru_cache(_KEPT)
    def made(*numbers: float) -> Section:
        values = {**table.parameters, **dict(zip(names, numbers, strict=True))}
        loops = [wire(values) for wire in wires]
        with about(table.key("outline")):
            return section_of(loops, MOVING if names else DRAWN)

    count = len(made(*(table.parameters[name] for name in names)).runs)

    def section(values: Values) -> Section:
        if len((found := made(*(values[name] for name in names))).runs) != count:
            where = ", ".join(f"{name} = {values[name]:g}" for name in names)
            raise table.error(
                "outline",
                f"it gains or loses a corner by {where}, which changes the solid's faces. Keep "
                "the parameters within a range in which its corners stay.",
            )
        return found

    return section
