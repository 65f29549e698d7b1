"""The tables [body.NAME]: what each body is made of."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cmcfd.arrays import Array
from cmcfd.case.bodies.each import Copy, copies
from cmcfd.case.bodies.liquid import INHERITED, fixed_in, read_liquid, with_defaults
from cmcfd.case.bodies.sharing import Origins, check_places, meant_by, shared_out, warn_of_rows
from cmcfd.case.formula import PLACE, Values
from cmcfd.case.keys import KEYS, nearest, spelt
from cmcfd.case.solids.angles import read_angles
from cmcfd.case.table import Table
from cmcfd.case.units.system import EXPECTED
from cmcfd.equations.problem import Body, NamedBody, Sheet
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact, Supports, wires_of

Liquid = Callable[[Values, Supports], tuple[Body, Sheet]]
_LONE = ("topology", "near", "sheets")  # keys of [surface]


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
            case.data[key]["parameter"] = name
            table, fixed = held[name].table, fixed_in(held[name].table)
            found[name] = table.number(fixed, table.get(fixed))
            if case.units.witness and (dimension := EXPECTED[fixed]):
                case.units.names[name] = dimension
        elif len(bodies) > 1 or name.startswith(("volume_", "pressure_")):
            whose = "_" + name.removeprefix("volume_").removeprefix("pressure_")
            meant = next((own for own in held if own.endswith(whose)), next(iter(held)))
            raise case.error(
                f"{key}.parameter",
                f"{name!r} is not what one body has fixed. Vary that, as in {meant!r}, "
                "or a name from [parameters] that the bodies' formulas read.",
            )
    return found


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
        for name in meant_by(body, origins, key):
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
    if "surface_tension" in liquid:
        liquid.positive("surface_tension")(case.parameters)
    elif case.units.witness and any("surface_tension" in body.table for body in bodies):
        for body in (body for body in bodies if "surface_tension" not in body.table):
            raise body.table.mismatch("surface_tension", "one here, or under [liquid] for all")
    liquid.vector("gravity", [0, 0, 0])(case.parameters)
    for key in (key for key in _LONE if len(bodies) > 1 and surface.get(key) not in (None, False)):
        remedy = "Move it under a [body]." if key in KEYS["body"] else "Remove it."
        raise surface.error(key, f"it serves one body, but the case has {len(bodies)}. {remedy}")

    def hint(body: Copy, key: str) -> Array | None:
        table = replace(body.table if key in body.table else surface, used=set())
        read = table.vector if key == "near" else table.direction
        with body.reading():
            return read(key)(table.parameters) if key in table else None

    points, named, liquids = [hint(body, "near") for body in bodies], [], []
    shares = shared_out(bodies, points, supports, origins)
    for body, near, names in zip(bodies, points, shares, strict=True):
        with body.reading():
            own, table = {k: supports[k] for k in names}, body.table
            table = table if "sheets" in table else surface
            sheets = read_sheets(table, own, partial(meant_by, body, origins))
            liquids.append(_liquid(case, body, _own_angles(body, names, supports, origins)))
            liquids[-1](case.parameters, supports)
        fixed = fixed_in(body.table)
        named.append(NamedBody(body.name, fixed, names, near, hint(body, "outward"), sheets))
    check_places(bodies, named, supports)
    warn_of_rows(bodies, named, supports, origins)
    return tuple(named), liquids
