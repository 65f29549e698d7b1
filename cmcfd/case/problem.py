"""The tables that state the physics: [parameters], [surface] and [liquid]."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from cmcfd.arrays import Array
from cmcfd.case.bodies.each import Copy
from cmcfd.case.bodies.films import POOL, filling, read_tensions
from cmcfd.case.bodies.liquid import fixed_in, read_liquid
from cmcfd.case.bodies.named import read_bodies, read_sheets
from cmcfd.case.boundary import read_supports
from cmcfd.case.formula import COORDINATES, FUNCTIONS, parse, units_in
from cmcfd.case.keys import KEYS
from cmcfd.case.meshes.start import read_formulas, read_mesh, read_region
from cmcfd.case.solids.period import check_repeats, read_period
from cmcfd.case.solids.pool import first_film, pooled, read_pool
from cmcfd.case.source import locate
from cmcfd.case.table import SMALLEST, Table
from cmcfd.case.units.dimensions import NUMBER
from cmcfd.diagram.columns import is_reserved
from cmcfd.diagram.edges import plane_wires
from cmcfd.discretisation.options import BOUNDARIES
from cmcfd.equations.problem import NamedBody, Problem, Setting
from cmcfd.geometry.body.bath import FAR
from cmcfd.geometry.supports import Contact

_HINTS = ("fixed", "near", "outward", "sheets")  # that a problem has of its first body


@dataclass(frozen=True)
class Origin:
    """A stored solution to start from: the run's folder, and a branch and step in it."""

    folder: Path
    branch: int = 0
    step: int | None = None
    curve: int | None = None  # a tracked curve, in place of the branch


def read_parameters(case: Table) -> Mapping[str, float]:
    table = case.table("parameters")
    for name in table.data:
        if clash := _clash(name):
            raise table.error(name, f"the name {clash}. Choose another, such as h or gap_2.")
    table, values = replace(table, expected=dict.fromkeys(table.data)), {}
    for name, value in table.data.items():
        if isinstance(value, str) and units_in(value, (), table.key(name)):
            # No other parameter can be meant here, so "2 m" is a length even beside one called m.
            formula = parse(value, (), table.key(name))
            values[name] = float(table.finite(name, formula({}), {}))
            case.units.names[name] = formula.dimension or NUMBER
            continue
        if isinstance(value, str) and parse(value, table.data, table.key(name)).names:
            raise table.error(
                name,
                "a parameter cannot depend on another parameter, or on itself. Write the formula "
                "in the place where this one is used.",
            )
        values[name] = table.data[name] = table.number(name, value)
    return MappingProxyType(values)


def _clash(name: str) -> str | None:
    if name in COORDINATES:
        return "is that of a coordinate"
    if name == "pi" or name in FUNCTIONS:
        return "is that of a built-in constant or function"
    if is_reserved(name):
        return "is that of a column of the results"
    if (
        name in KEYS and name not in ("columns", "free", "fit", "body", "tension")
    ) or keyword.iskeyword(name):
        return "is reserved"
    if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name or "π" in name:
        return "cannot appear in a formula, where a name is a letter, then letters, digits or _"
    return None


def read_origin(case: Table, folder: Path) -> Origin | None:
    table = case.table("surface")
    if "from" not in table:
        for name in ("from_branch", "from_curve", "from_step"):
            if name in table:
                raise table.error(name, "it needs surface.from. Set that to a run's folder.")
        return None
    run = locate(table.text("from"), folder)
    table.data["from"] = str(run)
    step = table.integer("from_step") if "from_step" in table else None
    if "from_curve" in table:
        if table.get("from_branch"):
            raise table.error("from_curve", "surface.from_branch is given too. Keep one of them.")
        return Origin(run, step=step, curve=table.integer("from_curve", least=0))
    return Origin(run, table.integer("from_branch", 0, least=0), step)


def read_problem(case: Table, folder: Path, bodies: Sequence[Copy]) -> Problem:
    surface = case.table("surface").allow(KEYS["surface"])
    is_pool = read_pool(case)
    topology = surface.choice("topology", BOUNDARIES) if "topology" in surface else None
    period = read_period(surface)
    # The hints for the first surface do not make a parameter part of the problem.
    surface.used = set()
    start = read_formulas(surface, case.table("boundary"), topology)
    settle = "settle" in surface and surface.flag("settle", False)
    outward = surface.direction("outward")(case.parameters) if "outward" in surface else None
    repeats = period(case.parameters)
    boundary = case.table("boundary")
    mesh = read_mesh(surface, boundary, topology, folder)
    supports, origins, is_frame = read_supports(boundary, topology, folder, start, repeats, mesh)
    has_junctions = is_frame or bool(mesh and _has_junctions(mesh))
    first_supports = supports(case.parameters)
    walls_only = all(isinstance(edge, Contact) for edge in first_supports.values())
    near = surface.vector("near")(case.parameters) if "near" in surface else None

    liquid = case.table("liquid").allow(KEYS["liquid"])
    if bodies:
        named, liquids = read_bodies(case, bodies, first_supports, origins)
        fixed, near, outward, sheets = (getattr(named[0], key) for key in _HINTS)
        if is_pool:
            named += (NamedBody(POOL, "pressure", (FAR, *first_supports)),)
            pool = read_liquid(replace(liquid, data=liquid.data | {"pressure": 0}), False)
            liquids.append(lambda values, _: pool(values))
    else:
        named, fixed, sheets = (), fixed_in(liquid), read_sheets(surface, first_supports)
        whole = read_liquid(liquid, bool(case.data.get("free")))
        liquids = [lambda values, _: whole(values)]
    for key in ("topology", "start", "period", "pool") if sheets else ():
        if surface.get(key) not in (None, False):
            raise surface.error(key, "it does not go with a list of sheets. Remove one of them.")

    if "start" in surface and (len(named) > 1 or has_junctions):
        if not has_junctions:
            raise surface.error(
                "start", "with several bodies it is a mesh with three faces on an edge. Remove it."
            )
        for key in (key for key in ("period", "pool") if surface.get(key) not in (None, False)):
            raise surface.error(key, "it takes no start mesh with junctions. Remove surface.start.")
    films, film = read_tensions(case, bodies, is_pool), _film_tension(liquid)

    def bounded(parameters: Mapping[str, float]) -> Setting:
        # Wires and loads are evaluated later, when the caller's mapping may have changed.
        values = {name: float(parameters[name]) for name in case.parameters}
        own = supports(values)
        made, surfaces = zip(*(liquid(values, own) for liquid in liquids), strict=True)
        tensions: Any = {"films": films(values), "film": film(values)}
        if len(made) == 1:
            return Setting({**own, **made[0].contacts}, made, surfaces, period(values), **tensions)
        surfaces = tuple(replace(sheet, inside=k) for k, sheet in enumerate(surfaces))
        return Setting(own, made, surfaces, period(values), **tensions)

    setting = pooled(case, bounded, named[:-1]) if is_pool else bounded
    first = setting(case.parameters)
    check_repeats(surface, first)
    if len(named) < 2:
        mesh = mesh or read_region(surface, topology, first, fixed, near)
    if is_pool and mesh is None and not (walls_only or named):
        mesh = first_film(case, first)
    # Between walls alone, the volume is what gives the surface its size.
    for table, body in zip([own.table for own in bodies] or [liquid], first.bodies, strict=False):
        if "volume" in table and walls_only and 0 < body.held < SMALLEST:
            raise table.absurd("volume", body.held)
    problem = Problem(topology, case.parameters, fixed, setting, start, outward, mesh, settle, near)
    planes = () if has_junctions else plane_wires(first.supports)
    problem = replace(problem, planes=planes, bodies=named, sheets=sheets)
    return filling(replace(problem, has_junctions=has_junctions), surface)


def _has_junctions(mesh: tuple[Array, Array]) -> bool:
    from cmcfd.case.meshes.frames import face_counts

    return bool(face_counts(mesh)[1].max() > 2)


def _film_tension(liquid: Table) -> Callable[[Mapping[str, float]], float]:
    """The liquid's tension, which a film has unless [tension] gives another."""
    return liquid.positive("surface_tension") if "surface_tension" in liquid else lambda _: 1.0
