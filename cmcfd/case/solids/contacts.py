"""A boundary that is a wall: the solid in its place, with its pads and its contact angles."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cmcfd.case.formula import Values
from cmcfd.case.solids.angles import read_angle, read_angles
from cmcfd.case.solids.hysteresis import read_hysteresis
from cmcfd.case.solids.motions import read_motion
from cmcfd.case.solids.pads import read_pad
from cmcfd.case.solids.walls import read_rounding, read_wall
from cmcfd.case.table import Table
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.rigid.placed import moved
from cmcfd.geometry.supports import Contact
from cmcfd.geometry.walls import Wall


def read_contact(table: Table, folder: Path) -> Callable[[Values], Contact]:
    # Each stage is made again only when a parameter that it reads has changed.
    own = replace(table, used=set())
    wall = sharp = own.cached(read_wall(own, folder))
    if "round" in table:
        wall = own.cached(read_rounding(own, sharp))
    has_pad = "pad" in table or "pads" in table
    pad = read_pad(own, folder, wall) if has_pad else lambda values: None
    motion = read_motion(own)

    def in_place(values: Values) -> tuple[Wall, Wall, Pad | None]:
        """The wall, the same before it was rounded, and its pads."""
        smooth, edged, pads = wall(values), sharp(values), pad(values)
        if motion is None:
            return smooth, edged, pads
        move = motion(values)
        there = moved(smooth, move)
        if pads is not None:
            sheet = there if pads.wall is smooth else moved(pads.wall, move)
            pads = pads.moved(move.rotation, move.shift, sheet)
        return there, there if edged is smooth else moved(edged, move), pads

    placed = own.cached(in_place)
    table.used |= own.used
    angle = read_angles(table, sharp(table.parameters))
    has_outside = "angle_outside" in table
    outside = read_angle(table, "angle_outside") if has_outside else lambda values: None
    hysteresis = read_hysteresis(table, sharp, motion)

    def contact(values: Values) -> Contact:
        there, edged, pads = placed(values)
        return Contact(
            there, angle(values, edged), pads, outside(values), hysteresis(values, edged)
        )

    return contact
