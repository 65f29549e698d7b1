"""The keys ``pad`` and ``pads``: closed wires on a wall, on which the contact line pins."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import norm
from cmcfd.case.formula import Values
from cmcfd.case.keys import OUTLINE_KEYS
from cmcfd.case.table import Table, about, is_number
from cmcfd.case.wires import read_wires
from cmcfd.errors import place_text
from cmcfd.geometry.crossings import check_apart
from cmcfd.geometry.faces.pad import Pad, PadRim
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import Curve, extent

ON_WALL = 1e-3  # of the pad's size: what a traced outline, or a spline on a curved wall, leaves
EDGEWISE = 0.05  # the cosine below which neither side of a rim is its inside


@dataclass(eq=False)
class _Entry(Table):
    """One of the ``pads``, read as if it were the key ``pad``. Messages give its number."""

    number_in_list: int = 1

    def key(self, name: str) -> str:
        is_own = name == "pad" and not self.path.endswith("]")
        return super().key(f"pads[{self.number_in_list}]" if is_own else name)


def read_pad(table: Table, folder: Path, wall: Callable[[Values], Wall]) -> Callable[[Values], Pad]:
    """All the pads of a wall, as a function of the parameters."""
    key = "pads" if "pads" in table else "pad"
    entries = _entries(table) if key == "pads" else [table]
    loops = [(own, wire) for own in entries for wire in read_wires(own, folder, closed=True)]
    if key == "pads":  # the copies of the files take the places of their names
        table.data["pads"] = [loop for own in entries for loop in _unpacked(own.get("pad"))]
        for name in ("shape", "columns"):
            table.data.pop(name, None)
    first, wires = wall(table.parameters), [wire(table.parameters) for _, wire in loops]
    face = None
    if isinstance(first, Solid):
        face = int(first.locate(wires[0].sample(np.arange(256) / 256).mean(axis=0)[None])[0])
        if "angle_outside" in table:
            raise table.error(
                "angle_outside",
                "liquid cannot leave a pad on a box, a pillar or another solid with edges. Remove "
                'this key, or use a "plane".',
            )

    def sheet(whole: Wall) -> Wall:
        return whole.sheets[face or 0] if isinstance(whole, Solid) else whole

    pad = Pad(sheet(first), wires[0], tuple(wires[1:]))
    for (own, _), rim in zip(loops, pad.rims, strict=True):
        _check_rim(own, rim, first)
    with about(table.key(key)):
        _check_apart(pad)
    outermost = max(range(len(loops)), key=lambda k: _holds_first(pad, k) * pad.rims[k].ball[1])
    makers = [wire for _, wire in loops]
    makers.insert(0, makers.pop(outermost))

    @lru_cache(16)  # most parameters leave the pad, and all that it has worked out, as it is
    def made(*used: tuple[str, float]) -> Pad:
        values = {**table.parameters, **dict(used)}
        wire, *others = (make(values) for make in makers)
        return Pad(sheet(wall(values)), wire, tuple(others))

    names = sorted(table.used & table.parameters.keys())
    return lambda values: made(*((name, values[name]) for name in names))


def _holds_first(pad: Pad, number: int) -> bool:
    """Whether a rim is the first, or runs round it."""
    return not number or pad.rims[number].encloses(pad.polygon[0])


def _entries(table: Table) -> list[Table]:
    if "pad" in table:
        raise table.error("pads", f"{table.key('pad')} is given too. Move it into this list.")
    pads = table.get("pads")
    if isinstance(pads, str | dict):
        pads = [pads]
    if not isinstance(pads, list) or not pads or any(map(_is_coordinate, pads)):
        raise table.mismatch(
            "pads",
            'a list of pads, each a file, formulas or points, such as ["left.dxf", ["cos(t)", '
            '"sin(t)", 0]]',
        )
    shared = {field.name: getattr(table, field.name) for field in fields(Table)}
    options = {name: table.get(name) for name in OUTLINE_KEYS if name in table}
    datas = [{**options, "pad": _packed(pad)} for pad in pads]
    # An option applies to the pads that can take it. If none can, reading the first says why.
    for names, takes in ((("shape", "columns"), _is_file), (("smooth", "corners"), _has_points)):
        for data in datas if any(map(takes, pads)) else ():
            for name in () if takes(data["pad"]) else names:
                data.pop(name, None)
    return [
        _Entry(**{**shared, "data": data, "defaults": set()}, number_in_list=number)
        for number, data in enumerate(datas, 1)
    ]


def _unpacked(pad: Any) -> list[Any]:
    """The copy of a file as one entry for each loop, with its unit, so that it nests no deeper."""
    if not isinstance(pad, dict):
        return [pad]
    return [loop | ({"unit": pad["unit"]} if "unit" in pad else {}) for loop in pad["loops"]]


def _packed(pad: Any) -> Any:
    if not isinstance(pad, dict) or "loops" in pad:
        return pad
    return {"loops": [pad]} | ({"unit": pad["unit"]} if "unit" in pad else {})


def _is_coordinate(entry: object) -> bool:
    """Whether an entry is a number or a point, as when one pad is given in place of a list."""
    return is_number(entry) or (isinstance(entry, list) and all(map(is_number, entry)))


def _is_file(entry: object) -> bool:
    return isinstance(entry, str)


def _has_points(entry: object) -> bool:
    return isinstance(entry, str | dict) or (isinstance(entry, list) and isinstance(entry[0], list))


def _check_rim(table: Table, rim: PadRim, wall: Wall) -> None:
    """Refuse a loop that is off the wall, or that has no inside on it."""
    points, entry = rim.wire.sample(np.arange(256) / 256), table.get("pad")
    is_drawing = isinstance(entry, dict) or (_has_points(entry) and not points[:, 2].any())
    size, points = extent(points), rim.polygon if is_drawing else points
    heights = np.abs(wall.height(points))
    if heights.max() > ON_WALL * size:
        raise table.error(
            "pad",
            f"it does not lie on {table.key('wall')}: it is {heights.max():.3g} away at "
            f"{place_text(points[heights.argmax()], size)}. Move the pad, or the wall.",
        )
    if (strays := np.abs(rim.wall.height(points))).max() > ON_WALL * size:
        raise table.error(
            "pad",
            f"at {place_text(points[strays.argmax()], size)} it is on another face of "
            f"{table.key('wall')}. Keep all the pads of a solid on one face.",
        )
    if is_drawing and np.abs(rim.wall.normal(rim.polygon)[:, 2]).min() < EDGEWISE:
        raise table.error(
            "pad",
            "a drawing in x and y is laid on the wall from above or below, but this wall is "
            "upright there. Give the pad as points or formulas in x, y and z.",
        )
    if not abs(rim.facing) > EDGEWISE:
        raise table.error(
            "pad",
            "it runs round the solid, so neither side of it is its inside. Give a wire round a "
            "patch of the wall; a pillar has a rim all round.",
        )


def _check_apart(pad: Pad) -> None:
    """Refuse rims that touch or cross, as they lie on the wall."""

    def laid(rim: PadRim) -> Curve:
        return replace(rim.wire, trace=rim.at, name=rim.wire.name.rpartition(".")[2])

    for first, second in combinations(pad.rims, 2):
        if norm(first.ball[0] - second.ball[0]) < first.ball[1] + second.ball[1]:
            # Like the rings of an annulus, they may share no point at all.
            check_apart({"bottom": laid(first), "top": laid(second)})
