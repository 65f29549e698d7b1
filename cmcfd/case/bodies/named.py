"""The tables [body.NAME]: what each body is made of, and which supports are its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.bodies.each import Copy, copies
from cmcfd.case.bodies.liquid import INHERITED, fixed_in, read_liquid, with_defaults
from cmcfd.case.formula import PLACE, Values
from cmcfd.case.keys import KEYS, nearest, spelt
from cmcfd.case.solids.angles import read_angles
from cmcfd.case.table import Table
from cmcfd.case.units.system import EXPECTED
from cmcfd.equations.problem import Body, NamedBody, Sheet
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact, Supports, sample_parameters, wires_of

Origins = Mapping[str, tuple[str, Copy]]  # for each support: its table's name, and which copy
Liquid = Callable[[Values, Supports], tuple[Body, Sheet]]
_LONE = ("topology", "start", "period", "pool", "near", "sheets")  # keys of [surface]


def body_copies(case: Table, folder: Path) -> list[Copy]:
    """Every body of the case, in its order; none if it has only [liquid]."""
    if "body" not in case:
        return []
    bodies = case.table("body")
    if not bodies.data:
        raise case.error("body", "it names no body. Write a table such as [body.drop].")
    for name, value in bodies.data.items():
        if name in KEYS["body"] and not isinstance(value, dict):
            raise bodies.error(name, "it belongs under a name, such as [body.drop].")
        if not name.strip() or not name.isprintable():
            raise InputError(f"body: {name!r} cannot head a column. Choose another name.")
        fixed_in(bodies.table(name).allow(KEYS["body"]))
    return [copy for name in bodies.data for copy in copies(bodies, name, folder)]


def steered(case: Table, bodies: Sequence[Copy]) -> dict[str, float]:
    """A parameter for each body's volume or pressure that is continued, such as volume_left."""
    found = {}
    for key in ("continuation", "track"):
        name = case.table(key).get("parameter") if key in case else None
        if not isinstance(name, str) or name in case.parameters or not bodies:
            continue
        held = {f"{fixed_in(body.table)}_{body.name}": body for body in bodies}
        if (name := spelt(name, held)) in held:
            table, fixed = held[name].table, fixed_in(held[name].table)
            found[name] = table.number(fixed, table.get(fixed))
            if case.units.witness and (dimension := EXPECTED[fixed]):
                case.units.names[name] = dimension
        elif name.startswith(("volume", "pressure")) and (len(bodies) > 1 or "_" in name):
            raise case.error(
                f"{key}.parameter",
                f"{name!r} is not what one body has fixed. Vary that, as in {next(iter(held))!r}, "
                "or a name from [parameters] that the bodies' formulas read.",
            )
    return found


def _meant(body: Copy, origins: Origins, name: str) -> list[str]:
    """The supports that a body means by a name: of a boundary's copies, that of its own row."""
    own = {support: copy for support, (table, copy) in origins.items() if table == name}
    if not own:
        if name in origins:
            return [name]
        choices = dict.fromkeys(table for table, _ in origins.values())
        raise InputError(
            f"{body.table.path}: there is no boundary {name!r}."
            + f" {nearest(name, choices)}" * bool(choices)
        )
    count = next(iter(own.values())).count
    if count and body.count and count != body.count:
        raise body.table.error(
            "each",
            f"it has {body.count} rows, but boundary.{name}.each has {count}, so a body has no "
            "copy of its own. Give both the same table.",
        )
    return [
        k for k, copy in own.items() if not (count and body.count) or copy.number == body.number
    ]


def _stated(body: Copy, origins: Origins) -> list[str] | None:
    if (names := body.table.get("supports")) is None:
        return None
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise body.table.mismatch("supports", 'names of boundaries, as in ["pad", "chip"]')
    return [support for name in names for support in _meant(body, origins, name)]


def _shared_out(
    bodies: Sequence[Copy], points: Sequence[Array | None], supports: Supports, origins: Origins
) -> list[tuple[str, ...]]:
    """The supports of each body. One that names none has the walls, and the wires nearest to it."""
    stated, wires = [_stated(body, origins) for body in bodies], wires_of(supports)
    found = [set(names or ()) for names in stated]
    takers = [k for k, names in enumerate(stated) if names is None]
    holders = dict[str, int]()
    for number, own in enumerate(found):
        for name in sorted(own & wires.keys()):
            if (other := holders.setdefault(name, number)) != number:
                raise InputError(
                    f"body.{bodies[other].name} and body.{bodies[number].name} both claim "
                    f"boundary.{name}, but a wire holds one body. Remove it from one's supports."
                )
    for name in (name for name in supports if name not in holders):
        copy = origins[name][1]
        rows = [k for k in takers if copy.count and bodies[k].count == copy.count]
        own_row = [k for k in takers if k not in rows or bodies[k].number == copy.number]
        if name in wires:
            line = wires[name].at(sample_parameters(wires[name], 32), 0)[:-1]
            own_row = [
                _nearest_body(
                    bodies, points, [k for k in own_row if k in rows] or own_row, name, line
                )
            ]
        for number in own_row:
            found[number].add(name)
    places = {name: k for k, name in enumerate(supports)}
    return [tuple(sorted(own, key=places.__getitem__)) for own in found]


def _nearest_body(
    bodies: Sequence[Copy], points: Sequence[Array | None], among: list[int], name: str, line: Array
) -> int:
    if not among:
        raise InputError(
            f"boundary.{name}.wire holds no body. Add it to the supports of one, or remove it."
        )
    if len(among) == 1:
        return among[0]
    if lost := [bodies[k] for k in among if points[k] is None]:
        raise InputError(
            f"{lost[0].table.path} does not say where it is, so boundary.{name}.wire could hold "
            'any body. Give it a point, near = [x, y, z], or its supports = ["…"].'
        )
    return among[int(np.argmin(norm(np.array([points[k] for k in among]) - line.mean(axis=0))))]


def read_sheets(
    table: Table, supports: Supports, meant: Callable[[str], list[str]] = lambda name: [name]
) -> tuple[tuple[str, ...], ...]:
    """The key ``sheets``: the wires of each free surface of one body, which has these supports."""
    given: Any = table.get("sheets")
    if given is None:
        return ()
    are_lists = isinstance(given, list) and all(isinstance(own, list) and own for own in given)
    if not (are_lists and given and all(isinstance(it, str) for own in given for it in own)):
        raise table.mismatch("sheets", 'the wires of each free surface, as in [["a"], ["b"]]')
    sheets = tuple(tuple(wire for name in own for wire in meant(name)) for own in given)
    named, wires = [name for own in sheets for name in own], wires_of(supports)
    for name in named:
        if name not in wires:
            hint = (
                nearest(name, wires)
                if wires and name not in supports
                else "Among walls, near decides."
            )
            raise table.error("sheets", f"{name!r} is not one of its wires. {hint}")
    for name, wire in wires.items():
        if not wire.closed:
            raise table.error(
                "sheets", f"boundary.{name}.wire is open. Give a mesh as surface.start."
            )
        if named.count(name) != 1:
            raise table.error(
                "sheets", f"{name!r} is in {named.count(name)} sheets. Put it in one."
            )
    return sheets


def _own_angles(
    body: Copy, names: Sequence[str], supports: Supports, origins: Origins
) -> Callable[[Values, Supports], dict[str, Contact]]:
    """The key ``angle``: the walls that this body wets in its own way."""
    if "angle" not in body.table:
        return lambda values, walls: {}
    if not isinstance(body.table.get("angle"), dict):
        raise body.table.mismatch("angle", "an angle for each wall, as in { floor = 40 }")
    table, angles = body.table.table("angle"), {}
    for key in table.data:
        for name in _meant(body, origins, key):
            if name not in names or not isinstance(first := supports[name], Contact):
                raise table.error(key, "this is no wall among the body's supports. Remove it.")
            angles[name] = read_angles(replace(table, in_degrees=(key,)), first.wall, key)

    def contacts(values: Values, walls: Any) -> dict[str, Contact]:
        return {k: replace(walls[k], angle=own(values, walls[k].wall)) for k, own in angles.items()}

    return contacts


def _liquid(case: Table, body: Copy, contacts: Callable[[Values, Supports], Any]) -> Liquid:
    table = with_defaults(body.table, case.table("liquid"))
    own = f"{fixed_in(table)}_{body.name}"
    is_steered = own in case.parameters and own not in case.table("parameters")
    if is_steered:
        case.used.add(own)
    made = read_liquid(table, bool(case.data.get("free")))

    def liquid(values: Values, supports: Supports) -> tuple[Body, Sheet]:
        body_values = {**values, **body.row}
        plain, sheet = made(body_values)
        held = values[own] if is_steered else plain.held
        return replace(plain, held=held, contacts=contacts(body_values, supports)), sheet

    return liquid


def read_bodies(
    case: Table, bodies: Sequence[Copy], supports: Supports, origins: Origins
) -> tuple[tuple[NamedBody, ...], list[Liquid]]:
    """What stays the same of each body, and a function that gives its numbers."""
    surface, liquid = case.table("surface"), case.table("liquid")
    for key in ("volume", "pressure"):
        if key in liquid:
            raise liquid.error(key, "with [body] tables, each body has its own. Move it there.")
    for key in (key for key in INHERITED[:3] if key in liquid):  # so that a fault is named there
        liquid.formula(key, liquid.get(key), PLACE * (key == "load"))
    liquid.vector("gravity", [0, 0, 0])
    for key in (key for key in _LONE if len(bodies) > 1 and surface.get(key) not in (None, False)):
        remedy = "Move it under a [body]." if key in KEYS["body"] else "Remove it."
        raise surface.error(key, f"it serves one body, but the case has {len(bodies)}. {remedy}")

    def hint(body: Copy, key: str) -> Array | None:
        table = replace(body.table if key in body.table else surface, used=set())
        read = table.vector if key == "near" else table.direction
        with body.reading():
            return read(key)(table.parameters) if key in table else None

    points, named, liquids = [hint(body, "near") for body in bodies], [], []
    shares = _shared_out(bodies, points, supports, origins)
    for body, near, names in zip(bodies, points, shares, strict=True):
        with body.reading():
            own, table = {k: supports[k] for k in names}, body.table
            table = table if "sheets" in table else surface
            sheets = read_sheets(table, own, partial(_meant, body, origins))
            liquids.append(_liquid(case, body, _own_angles(body, names, supports, origins)))
            liquids[-1](case.parameters, supports)
        fixed = fixed_in(body.table)
        named.append(NamedBody(body.name, fixed, names, near, hint(body, "outward"), sheets))
    return tuple(named), liquids
