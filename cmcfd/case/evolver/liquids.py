"""The tables [liquid], [body] and [tension] of a translated datafile."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from cmcfd.case.evolver.algebra import tidy
from cmcfd.case.evolver.expressions import ONE, PLACE, ZERO, Expr, divergence, number, total
from cmcfd.case.evolver.model.anatomy import Anatomy
from cmcfd.case.evolver.model.integrals import Liquid, Term
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.case.evolver.supports.shapes import plane_of

Pair = frozenset[Liquid | None]  # what lies on the two sides of a sheet


def tensions_of(anatomy: Anatomy) -> dict[Pair, Expr]:
    """The one tension of each kind of sheet."""
    values, found = anatomy.datafile.values, dict[Pair, tuple[Element, Expr]]()
    terms: dict[Element, list[Term]] = {face: [] for face in anatomy.free}
    for term in (term for term in anatomy.energy if term.kind == "area"):
        for face in term.signs.keys() & terms.keys():
            terms[face].append(term)
    for face, own in terms.items():
        tension = tidy(total(number(term.signs[face]) * term.integrand[0] for term in own))
        if not tension.is_uniform:
            term = next(term for term in own if not term.integrand[0].is_uniform)
            raise term.line.error(
                f"{term.label} makes the tension vary from place to place, which has no "
                "equivalent. Give it a constant integrand."
            )
        first, other = found.setdefault(frozenset(anatomy.sides[face]), (face, tension))
        if not tension(values) > 0:
            raise face.line.error(
                f"{face} can move, but its tension is {tension(values):g}. Give it a positive one, "
                "or put it on the constraint of its wall."
            )
        if other != tension and not np.isclose(tension(values), other(values), 1e-12, 0):
            raise face.line.error(
                f"{face} has the tension {tension(values):g} and {first} has {other(values):g}, "
                "but they part the same bodies, so cmcfd needs one for both. Make them equal, or "
                "put the wetted faces on their constraint."
            )
    return {pair: tension for pair, (_, tension) in found.items()}


def potentials_of(anatomy: Anatomy) -> dict[Liquid, Expr]:
    """The energy in a unit of each liquid's volume, by the divergence theorem."""
    liquids, found = anatomy.liquids, dict.fromkeys(anatomy.liquids, ZERO)
    terms = [term for term in anatomy.energy if term.kind == "flux"]
    terms = [term for term in terms if not anatomy.sides.keys().isdisjoint(term.signs)]
    bodies = np.array(
        [[own.faces.get(face, 0) for own in liquids if terms] for face in anatomy.free]
    )
    for term in terms:
        signs = np.array([term.signs.get(face, 0) for face in anatomy.free])
        alone = np.flatnonzero((bodies == signs[:, None]).all(axis=0))
        shares = np.eye(len(liquids))[alone[0]] if len(alone) else np.linalg.lstsq(bodies, signs)[0]
        if np.abs(misses := bodies @ shares - signs).max() > 1e-9:
            raise term.line.error(
                f"{term.label} is no energy of a whole body: it counts "
                f"{anatomy.free[int(np.abs(misses).argmax())]} otherwise than the rest. Put it on "
                "all the body's free faces, which must face the same way."
            )
        for liquid, share in zip(liquids, shares.round(9), strict=True):
            found[liquid] += number(share) * divergence(term.integrand)
    return {liquid: tidy(own) for liquid, own in found.items()}


def _loads(anatomy: Anatomy) -> tuple[dict[str, Any], dict[Liquid, dict[str, Any]]]:
    """The gravity, and each liquid's density and load."""
    gravity, potentials = anatomy.datafile.gravity, potentials_of(anatomy)
    tables: dict[Liquid, dict[str, Any]] = {}
    has_weight = gravity != ZERO and any(own.density != ZERO for own in potentials)
    for liquid, potential in potentials.items():
        load = tidy(liquid.density * gravity * PLACE[2] - potential)
        tables[liquid] = ({"density": liquid.density} if has_weight else {}) | (
            {"load": load} if load != ZERO else {}
        )
    if has_weight:
        return {"gravity": (ZERO, ZERO, -gravity)}, tables
    loads = [own.get("load", ZERO) for own in tables.values()]
    if len(loads) == 1 and (plane := plane_of(loads[0])) and plane[1] == ZERO:
        return {"gravity": plane[0]}, {liquid: {} for liquid in tables}
    return {}, tables


def liquid_tables(
    anatomy: Anatomy, tensions: Mapping[Pair, Expr], volumes: Mapping[Liquid, Expr]
) -> dict[str, Any]:
    """``volumes`` are those that are held, as a case counts them."""
    shared, tables = _loads(anatomy)
    for liquid, own in tables.items():
        held = {"volume": volumes[liquid]} if liquid in volumes else {"pressure": liquid.pressure}
        tables[liquid] = held | own
    default = next(iter(tensions.values()))
    if default != ONE:
        shared = {"surface_tension": default} | shared
    if len(tables) < 2 and not any(None not in pair for pair in tensions):
        own = next(iter(tables.values()), {"pressure": ZERO})
        if (
            anatomy.liquids
            and tensions.get(frozenset([anatomy.liquids[0], None]), default) != default
        ):
            raise anatomy.liquids[0].line.error(
                f"{anatomy.liquids[0].label} has another tension than the films that it hangs in, "
                "which cannot be imported. Make them equal."
            )
        return {"liquid": own | shared}
    if (film := tensions.get(frozenset([None]), default)) != default:
        shared["surface_tension"] = default = film
    films: dict[str, dict[str, Expr]] = {}
    for liquid, own in tables.items():
        if (tension := tensions.get(frozenset([liquid, None]), default)) != default:
            own["surface_tension"] = tension
    for pair in combinations_with_replacement(tables, 2) if len(set(tensions.values())) > 1 else ():
        if (tension := tensions.get(frozenset(pair), default)) != default:
            films.setdefault(pair[0].name, {})[pair[1].name] = tension
    bodies = {liquid.name: own for liquid, own in tables.items()}
    return {"liquid": shared, "body": bodies, "tension": films}
