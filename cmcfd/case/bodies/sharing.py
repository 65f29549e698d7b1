"""Which supports are each body's own."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.bodies.each import Copy
from cmcfd.case.keys import nearest
from cmcfd.equations.problem import NamedBody
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact, Supports, sample_parameters, wires_of

Origins = Mapping[str, tuple[str, Copy]]  # for each support: its table's name, and which copy
AS_NEAR = 1.05  # times the distance to a body's own copy of a boundary


def meant_by(body: Copy, origins: Origins, name: str) -> list[str]:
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
    return [support for name in names for support in meant_by(body, origins, name)]


def shared_out(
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
    places = np.array([points[k] for k in among])
    first, second = np.argsort(norm(places - line.mean(axis=0)), kind="stable")[:2]
    if (places[first] == places[second]).all():
        raise _one_place(bodies[among[first]], bodies[among[second]])
    return among[int(first)]


def _one_place(first: Copy, second: Copy) -> InputError:
    return InputError(
        f"body.{first.name} and body.{second.name} would start in one place. Give each its own "
        "point, near = [x, y, z]."
    )


def check_places(bodies: Sequence[Copy], named: Sequence[NamedBody], supports: Supports) -> None:
    """Refuse bodies that nothing tells apart, and warn of one that is left without supports."""
    seen = dict[tuple, Copy]()
    for body, own in zip(bodies, named, strict=True):
        hints = (None if hint is None else tuple(hint) for hint in (own.near, own.outward))
        if (other := seen.setdefault((own.supports, *hints), body)) is not body:
            raise _one_place(other, body)
        if supports and not own.supports and "supports" not in body.table:
            body.table.warn(
                "supports",
                f"no boundary is left for body.{body.name}, so it is a drop that touches nothing. "
                "If that is meant, write supports = [].",
            )


def warn_of_rows(
    bodies: Sequence[Copy], named: Sequence[NamedBody], supports: Supports, origins: Origins
) -> None:
    """Say where a body has been paired with its row's copy, but lies as near to another."""
    pairs = zip(bodies, named, strict=True)
    placed = [
        (b, own.near) for b, own in pairs if own.near is not None and "supports" not in b.table
    ]
    gaps = dict[str, list[Array]]()
    points = np.reshape([near for _, near in placed], (-1, 3))
    for name, support in supports.items():
        table, copy = origins[name]
        if name != copy.name or not any(body.count == copy.count > 0 for body, _ in placed):
            continue
        if not isinstance(support, Contact):
            middle = support.at(sample_parameters(support, 32), 0)[:-1].mean(axis=0)
            gaps.setdefault(table, []).append(norm(points - middle))
        elif support.pad:
            gaps.setdefault(table, []).append(norm(points - support.pad.centre))
        else:
            gaps.setdefault(table, []).append(np.abs(support.wall.height(points)))
    for table, rows in gaps.items():
        for (body, _), own in zip(placed, np.transpose(rows), strict=True):
            if body.count == len(own) and (own <= AS_NEAR * own[body.number - 1]).sum() > 1:
                body.table.warn(
                    "each",
                    f"it has as many rows as boundary.{table}.each, so body.{body.name} has only "
                    f"{table}_{body.number}, although another copy is as near. Check the order of "
                    "the rows, or name the copies in supports.",
                )
                break
