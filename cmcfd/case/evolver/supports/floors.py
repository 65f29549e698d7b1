"""Pads in the place of open wires, for a half or a quarter of a joint.

A case closes the liquid between two open wires with one lid from wire to wire, as under a rivulet,
and it cannot close that between an open wire and the corner of three walls. A joint has a floor in
the plane of each wire. So each becomes a pad on that plane, whose angle of 0 pins the line.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import norm
from cmcfd.case.evolver.algebra import tidy
from cmcfd.case.evolver.expressions import ONE, PI, TWO, ZERO, Vector, number
from cmcfd.case.evolver.model.anatomy import ends_of, runs_of
from cmcfd.case.evolver.model.integrals import rim_of
from cmcfd.case.evolver.model.mesh import Model
from cmcfd.case.evolver.supports.wires import EXACT, Wire, ring_of
from cmcfd.start.spanning import is_plane


def _completed(model: Model, wire: Wire) -> list[Vector] | None:
    """An open polygon, closed behind the walls on which it ends."""
    points = wire.table["wire"]
    if not isinstance(points[0], tuple) or len(points) < 3:
        return None
    first, last = (
        tuple(tidy(TWO * a - b) for a, b in zip(end, beside, strict=True))
        for end, beside in (points[:2], points[:-3:-1])
    )
    walls = {own for edge, own in model.holds.walls.items() if {*edge.ends} & {*ends_of(wire.run)}}
    corners = zip(first, last, points[1], points[-2], strict=True)
    behind = tuple(tidy(a + b - (c + d) / TWO) for a, b, c, d in corners)
    return [first, *points[1:-1], last, *[behind] * (len(walls) > 1)]


def _floor(model: Model, wire: Wire) -> dict[str, Any] | None:
    """The keys of the wall with a pad that stands for a plane wire."""
    if ring := ring_of(model, wire.run):
        pad: dict[str, Any] = {"pad": ring}
        a, b, c = ([tidy(part.put({"t": t})) for part in ring] for t in (ZERO, PI / TWO, PI))
    elif polygon := _completed(model, wire):
        pad = {"pad": polygon, "corners": "all"}
        a, b, c = map(list, polygon[:3])
    else:
        return None
    turns, mesh = ((1, 2), (2, 0), (0, 1)), model.mesh()
    normal = [tidy((b[i] - a[i]) * (c[j] - a[j]) - (b[j] - a[j]) * (c[i] - a[i])) for i, j in turns]
    if normal.count(ZERO) == 2:
        a = [ZERO if way == ZERO else part for part, way in zip(a, normal, strict=True)]
        normal = [ZERO if way == ZERO else ONE for way in normal]
    point, way = (np.array([part(mesh.values) for part in own]) for own in (a, normal))
    if not np.abs((mesh.curve(wire.run) - point) @ way).max() < EXACT * model.holds.size * norm(
        way
    ):
        return None
    faces = {model.anatomy.uses[edge][0][0]: 1 for edge, _ in wire.run}
    side = number(np.sign((mesh.pieces(faces, 1)[0].mean(axis=(0, 1)) - point) @ way))
    wall = {"kind": "plane", "point": a, "normal": [side * part for part in normal]}
    return {"wall": wall, **pad, "angle": 0} if side != ZERO else None


def with_floors(model: Model, wires: list[Wire]) -> list[Wire]:
    """With pads for the wires of each loop of the border under which one lid would not do."""
    anatomy, found = model.anatomy, dict[str, Wire]()
    liquids = [own for own in anatomy.liquids if own.terms and not anatomy.has_junctions]
    for loop in (run for own in liquids for run in runs_of(rim_of(anatomy.surface(own)))):
        edges = {edge for edge, _ in loop}
        if not (own := [wire for wire in wires if wire.run[0][0] in edges]):
            continue
        walls = {model.holds.walls[edge] for edge in edges & model.holds.walls.keys()}
        points = np.concatenate([model.mesh().curve(wire.run) for wire in own])
        if len(walls) < 3 and (len(own) < 2 or is_plane(points)):
            continue
        for wire, table in zip(own, tables := [_floor(model, wire) for wire in own], strict=True):
            if table and all(tables):
                found[wire.name] = replace(wire, table=table)
                anatomy.datafile.remarks.note(
                    wire.run[0][0].line,
                    f"the pinned edges from {wire.run[0][0]} on are the rim of a pad with an angle "
                    "of 0, so that the volume counts from its plane.",
                )
    return [found.get(wire.name, wire) for wire in wires]
