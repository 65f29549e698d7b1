"""The tables that state the physics: [parameters], [surface] and [liquid]."""

import keyword
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType

from cmcfd.case.bodies.each import Copy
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
from cmcfd.equations.problem import Problem, Setting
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
    if (name in KEYS and name not in ("columns", "free", "fit", "body")) or keyword.iskeyword(name):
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
    supports, origins = read_supports(case.table("boundary"), topology, folder, start, repeats)
    mesh = read_mesh(surface, case.table("boundary"), topology, folder)
    first_supports = supports(case.parameters)
    walls_only = all(isinstance(edge, Contact) for edge in first_supports.values())
    near = surface.vector("near")(case.parameters) if "near" in surface else None

    liquid = case.table("liquid").allow(KEYS["liquid"])
    if bodies:
        named, liquids = read_bodies(case, bodies, first_supports, origins)
        fixed, near, outward, sheets = (getattr(named[0], key) for key in _HINTS)
    else:
        named, fixed, sheets = (), fixed_in(liquid), read_sheets(surface, first_supports)
        whole = read_liquid(liquid, bool(case.data.get("free")))
        liquids = [lambda values, _: whole(values)]
    for key in ("topology", "start", "period", "pool") if sheets else ():
        if surface.get(key) not in (None, False):
            raise surface.error(key, "it does not go with a list of sheets. Remove one of them.")

    def bounded(parameters: Mapping[str, float]) -> Setting:
        # Wires and loads are evaluated later, when the caller's mapping may have changed.
        values = {name: float(parameters[name]) for name in case.parameters}
        own = supports(values)
        made, surfaces = zip(*(liquid(values, own) for liquid in liquids), strict=True)
        if len(made) == 1:
            return Setting({**own, **made[0].contacts}, made, surfaces, period(values))
        surfaces = tuple(replace(sheet, inside=k) for k, sheet in enumerate(surfaces))
        return Setting(own, made, surfaces, period(values))

    setting = pooled(case, bounded) if is_pool else bounded
    first = setting(case.parameters)
    if len(named) < 2:
        check_repeats(surface, first)
        mesh = mesh or read_region(surface, topology, first, fixed, near)
    if is_pool and mesh is None and not walls_only:
        mesh = first_film(case, first)
    # Between walls alone, the volume is what gives the surface its size.
    for table, body in zip([own.table for own in bodies] or [liquid], first.bodies, strict=True):
        if "volume" in table and walls_only and 0 < body.held < SMALLEST:
            raise table.absurd("volume", body.held)
    problem = Problem(topology, case.parameters, fixed, setting, start, outward, mesh, settle, near)
    return replace(problem, planes=plane_wires(first.supports), bodies=named, sheets=sheets)
