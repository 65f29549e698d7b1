"""The [boundary] tables: wires and walls."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.bodies.each import Copy, copies
from cmcfd.case.formula import Values
from cmcfd.case.keys import KEYS, OUTLINE_KEYS, is_part, nearest, spelt
from cmcfd.case.solids.contacts import read_contact
from cmcfd.case.solids.motions import read_motion
from cmcfd.case.table import Table
from cmcfd.case.wire_files import check_alike
from cmcfd.case.wires import read_wires
from cmcfd.discretisation.options import BOUNDARIES, Topology
from cmcfd.errors import InputError
from cmcfd.geometry.arrange import arrange
from cmcfd.geometry.crossings import check_apart
from cmcfd.geometry.supports import Contact, Supports
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import GAP, Curve, extent

Maker = Callable[[Values], Curve | Contact]


def read_supports(
    boundary: Table,
    topology: Topology | None,
    folder: Path,
    start: Callable[[Array, Array], Array] | None,
    period: Array,
    mesh: tuple[Array, Array] | None,
) -> tuple[Callable[[Values], Supports], dict[str, tuple[str, Copy]], bool]:
    """The supports as a function of the parameters, the table and copy that each is from, and
    whether open wires form a frame.

    With a topology, the wires are turned to run as its grid does.
    """
    makers: dict[str, Maker] = {}
    names, origins, contacts, walls = _names(boundary, topology), {}, {}, []
    for name in names:
        if "each" in _checked(boundary, name) and topology:
            raise boundary.error(f"{name}.each", "a surface.topology has no copies. Remove that.")
    tables = [(name, copy) for name in names for copy in copies(boundary, name, folder)]
    for copy in (copy for _, copy in tables if "wall" in copy.table):
        with copy.reading():
            contacts[copy.name] = read_contact(copy.table, folder)
            walls.append(contacts[copy.name](copy.table.parameters).wall)
    wired = [copy for _, copy in tables if copy.name not in contacts]
    frame = _frame(wired, mesh) if topology is None and len(wired) > 1 else set[str]()
    for name, copy in tables:
        if copy.name in contacts:
            loops: list[Maker] = [contacts[copy.name]]
        else:
            is_open = topology == "rectangle" or copy.name in frame
            is_open = is_open or (topology is None and _is_open(copy.table, walls, period))
            with copy.reading():
                loops = _wires(copy.table, topology, folder, is_open)
                loops[0](copy.table.parameters)
        for number, make in enumerate(loops, 1):
            loop = copy.name if number == 1 else f"{copy.name}_{number}"
            if loop != copy.name and loop in boundary:
                raise boundary.error(
                    loop, f"a loop of boundary.{name}.wire takes this name. Choose another."
                )
            makers[loop], origins[loop] = copy.bound(make), (name, copy)
    check_alike(boundary)
    first = {name: make(boundary.parameters) for name, make in makers.items()}
    wires = {name: wire for name, wire in first.items() if isinstance(wire, Curve)}
    if topology is None:
        rings = {name: wire for name, wire in wires.items() if wire.closed}
        _check_rings_apart({name: _with_row(it, origins[name][1]) for name, it in rings.items()})
        return (
            (lambda values: {name: make(values) for name, make in makers.items()}),
            origins,
            bool(frame),
        )
    turns = arrange(topology, first, start)
    check_apart(wires)

    def supports(values: Values) -> Supports:
        made = {name: make(values) for name, make in makers.items()}
        return {n: s.turned(turns[n]) if isinstance(s, Curve) else s for n, s in made.items()}

    return supports, origins, False


def _names(boundary: Table, topology: Topology | None) -> tuple[str, ...]:
    if topology is None:
        for name, value in boundary.data.items():
            if name in KEYS["boundary"] and (name == "wall" or not isinstance(value, dict)):
                raise boundary.error(name, "it belongs under a name, such as [boundary.rim].")
            if not name.strip() or not name.isprintable():
                raise InputError(f"boundary: {name!r} cannot head a column. Choose another name.")
        return tuple(boundary.data)
    names = BOUNDARIES[topology]
    for name in list(boundary.data):
        if (known := spelt(name, names)) not in boundary:
            boundary.data[known] = boundary.data.pop(name)
    for name in boundary.data:
        if name not in names:
            raise boundary.error(
                name,
                f"the {topology} has no boundary of this name. {nearest(name, names)} Without "
                "surface.topology, any names serve.",
            )
    for name in names:
        if name not in boundary:
            raise InputError(
                f"boundary.{name} is missing. The {topology} needs a wire or a wall under each of "
                + ", ".join(f"[boundary.{other}]" for other in names)
                + "."
            )
    return names


def _is_open(table: Table, walls: Sequence[Wall], period: Array) -> bool:
    """Whether a wire's ends are a period apart, or on walls that it does not lie in."""
    table = replace(table, warnings=[])
    if not (walls or len(period)) or isinstance(table.data.get("wire", ""), str | dict):
        return False
    try:
        (make,) = _placed_wires(table, Path(), closed=False)
    except InputError:  # it is read again as a ring, and any fault named then
        return False
    points = make(table.parameters).sample(np.linspace(0, 1, 33))
    slack, chord = GAP * extent(points), points[-1] - points[0]
    heights = np.abs([wall.height(points) for wall in walls]).reshape(-1, len(points))
    ends = heights[heights.max(axis=1) > 10 * slack][:, [0, -1]].min(axis=0, initial=np.inf)
    repeats = norm(np.r_[period, -period] - chord).min(initial=np.inf) < slack
    return bool(repeats or (ends.max() < slack < norm(chord)))


def _frame(wires: Sequence[Copy], mesh: tuple[Array, Array] | None) -> set[str]:
    """The names of the open wires that meet others at their ends."""

    def read(copy: Copy, *, closed: bool) -> Curve | None:
        table = replace(copy.table, data=deepcopy(copy.table.data), warnings=[])
        if isinstance(table.data.get("wire", ""), str | dict):
            return None
        try:
            return _placed_wires(table, Path(), closed=closed)[0](table.parameters)
        except InputError:  # it is read again, and any fault named then
            return None

    if mesh is None and read(wires[0], closed=True) and read(wires[-1], closed=True):
        return set()
    from cmcfd.case.meshes.frames import struts

    readings = {own.name: (read(own, closed=False), read(own, closed=True)) for own in wires}
    if (found := struts(readings, mesh)) and mesh is None:
        raise InputError(
            f"surface.start is missing. The wires {', '.join(sorted(found))} form a frame, which "
            'many films can span. Give a rough mesh of one, as in start = "film.obj".'
        )
    return found


def _checked(boundary: Table, name: str) -> Table:
    """A boundary's table, if it has the keys of a wire or those of a wall."""
    table = boundary.table(name).allow(KEYS["boundary"])
    if ("wire" in table) == ("wall" in table):
        found = "both wire and wall are" if "wire" in table else "neither wire nor wall is"
        raise boundary.error(
            name,
            f"{found} given. Give a wire to pin the edge, or a wall for it to slide on "
            f"(--set {table.key('wire')}=none unsets a wire).",
        )
    if "wire" in table:
        table.refuse(("angle", "pad", "pads", "angle_outside", "inside", "round"), "a wall")
        table.refuse(("receding", "receding_outside"), "a wall")
    elif "pad" not in table and "pads" not in table:
        wall = table.get("wall")
        if isinstance(wall, dict) and "outline" in wall:
            for key in set(OUTLINE_KEYS) & set(table.data):
                raise table.error(key, "it belongs beside outline, within the braces of wall.")
        table.refuse(("smooth", "corners"), "a point list")
        table.refuse(("shape", "columns"), "a wire")
        if not is_part(wall):
            table.refuse(("unit",), "a wire, a pad or a wall from a file")
        table.refuse(("angle_outside",), "a wall with a pad")
    return table


def _wires(table: Table, topology: Topology | None, folder: Path, is_open: bool) -> list[Maker]:
    """One wire, or one for each loop of its file."""
    loops = _placed_wires(table, folder, closed=not is_open)
    if len(loops) > 1 and topology is not None:
        raise table.error(
            "wire",
            f"the file has {len(loops)} loops, but a boundary of the {topology} takes one. Remove "
            "surface.topology, and each loop becomes a boundary.",
        )
    return [*loops]


def _placed_wires(table: Table, folder: Path, *, closed: bool) -> list[Callable[[Values], Curve]]:
    own = replace(table, used=set())
    loops, motion = read_wires(own, folder, closed=closed), read_motion(own)
    table.used |= own.used
    if motion is None:
        return loops

    def placed(loop: Callable[[Values], Curve]) -> Callable[[Values], Curve]:
        return own.cached(lambda values: motion(values).wire(loop(values)))

    return [placed(loop) for loop in loops]


def _with_row(wire: Curve, copy: Copy) -> Curve:
    """The wire, under a name that tells it from the other copies."""
    return replace(wire, name=f"{wire.name} (row {copy.number})") if copy.number else wire


def _check_rings_apart(wires: Mapping[str, Curve]) -> None:
    """Refuse rings that touch. Comparing their boxes first spares most pairs among many holes."""
    boxes = {}
    for name, wire in wires.items():
        points = wire.sample(np.r_[np.arange(512) / 512, wire.corners])
        margin = 0.05 * extent(points)
        boxes[name] = points.min(axis=0) - margin, points.max(axis=0) + margin
    for a, b in combinations(wires, 2):
        if (boxes[a][0] <= boxes[b][1]).all() and (boxes[b][0] <= boxes[a][1]).all():
            # Like the rings of an annulus, they may share no point at all.
            check_apart({"bottom": wires[a], "top": wires[b]})
