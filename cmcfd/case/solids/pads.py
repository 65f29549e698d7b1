"""The key ``pad``: a closed wire on a wall, on which the contact line pins."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np

from cmcfd.case.formula import Values
from cmcfd.case.table import Table
from cmcfd.case.wires import read_wires
from cmcfd.errors import place_text
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.faces.sharp import Sharp
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import extent

ON_WALL = 1e-3  # of the pad's size: what a traced outline, or a spline on a curved wall, leaves
EDGEWISE = 0.05  # the cosine below which neither side of a rim is its inside


def read_pad(table: Table, folder: Path, wall: Callable[[Values], Wall]) -> Callable[[Values], Pad]:
    wire, *holes = read_wires(table, folder, closed=True)
    if holes:
        raise table.error(
            "pad",
            f"the file has {len(holes) + 1} loops, but a pad has one. Keep one loop, or give the "
            "file as a wire, which pins the liquid on all of them.",
        )
    first, points = wall(table.parameters), wire(table.parameters).sample(np.arange(256) / 256)
    face = int(first.locate(points.mean(axis=0))) if isinstance(first, Sharp) else None
    if face is not None and "angle_outside" in table:
        raise table.error(
            "angle_outside",
            'liquid cannot leave a pad on a box or a pillar. Remove this key, or use a "plane".',
        )

    @lru_cache(16)  # most parameters leave the pad, and all that it has worked out, as it is
    def made(*used: tuple[str, float]) -> Pad:
        values = {**table.parameters, **dict(used)}
        own = wall(values)
        return Pad(own.sheets[face or 0] if isinstance(own, Sharp) else own, wire(values))

    names, entry = sorted(table.used & table.parameters.keys()), table.get("pad")
    pad, size = made(), extent(points)
    is_drawing = isinstance(entry, dict) or (isinstance(entry[0], list) and not points[:, 2].any())
    heights = np.abs(first.height(pad.polygon if is_drawing else points))
    if heights.max() > ON_WALL * size:
        raise table.error(
            "pad",
            f"it does not lie on {table.key('wall')}: it is {heights.max():.3g} away at "
            f"{place_text((pad.polygon if is_drawing else points)[heights.argmax()], size)}. "
            "Move the pad, or the wall.",
        )
    if is_drawing and np.abs(pad.wall.normal(pad.polygon)[:, 2]).min() < EDGEWISE:
        raise table.error(
            "pad",
            "a drawing in x and y is laid on the wall from above or below, but this wall is "
            "upright there. Give the pad as points or formulas in x, y and z.",
        )
    if not abs(pad.facing) > EDGEWISE:
        raise table.error(
            "pad",
            "it runs round the solid, so neither side of it is its inside. Give a wire round a "
            "patch of the wall; a pillar has a rim all round.",
        )
    return lambda values: made(*((name, values[name]) for name in names))
