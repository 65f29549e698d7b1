"""The tables that state the physics: [parameters], [surface] and [liquid]."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Literal

from cmcfd.arrays import Array
from cmcfd.case.boundary import read_supports
from cmcfd.case.formula import COORDINATES, FUNCTIONS, PLACE, Values, parse, units_in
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
from cmcfd.equations.problem import Body, Problem, Setting, Sheet
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact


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
    if (name in KEYS and name not in ("columns", "free", "fit")) or keyword.iskeyword(name):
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


def read_problem(case: Table, folder: Path) -> Problem:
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
    supports = read_supports(case.table("boundary"), topology, folder, start, repeats)
    mesh = read_mesh(surface, case.table("boundary"), topology, folder)
    walls_only = all(isinstance(edge, Contact) for edge in supports(case.parameters).values())
    near = surface.vector("near")(case.parameters) if "near" in surface else None

    liquid = case.table("liquid").allow(KEYS["liquid"])
    fixed = _fixed(liquid)
    held = liquid.scalar(fixed)
    gravity = liquid.vector("gravity", [0, 0, 0])
    load = _load(liquid)
    tension, density = _material(liquid, bool(case.data.get("free")))

    def bounded(parameters: Mapping[str, float]) -> Setting:
        # Wires and loads are evaluated later, when the caller's mapping may have changed.
        values = {name: float(parameters[name]) for name in case.parameters}
        weight = density(values) * gravity(values)
        body, sheet = Body(held(values), weight, load(values)), Sheet(tension(values))
        return Setting(supports(values), (body,), (sheet,), period(values))

    setting = pooled(case, bounded) if is_pool else bounded
    first = setting(case.parameters)
    check_repeats(surface, first)
    mesh = mesh or read_region(surface, topology, first, fixed, near)
    if is_pool and mesh is None and not walls_only:
        mesh = first_film(case, first)
    # Between walls alone, the volume is what gives the surface its size.
    if fixed == "volume" and walls_only and 0 < first.body.held < SMALLEST:
        raise liquid.absurd("volume", first.body.held)
    problem = Problem(topology, case.parameters, fixed, setting, start, outward, mesh, settle, near)
    return replace(problem, planes=plane_wires(first.supports))


def _material(
    liquid: Table, loaded: bool
) -> tuple[Callable[[Values], float], Callable[[Values], float]]:
    """Surface tension and density. With units, their default of 1 must not shape the surface."""
    if not liquid.units.witness:
        return liquid.positive("surface_tension", 1), liquid.scalar("density", 1)
    weighs = not _is_zero(liquid, "gravity")
    pushed = weighs or loaded or not (_is_zero(liquid, "pressure") and _is_zero(liquid, "load"))
    for name, matters in (("surface_tension", pushed), ("density", weighs)):
        if matters and name not in liquid:
            wanted = liquid.expected[name] or NUMBER
            raise liquid.mismatch(name, f'{wanted}, such as "{wanted.example}": the case has units')
    if "surface_tension" in liquid:
        tension = liquid.positive("surface_tension")
    else:
        liquid.warn("surface_tension", "it is not given, so pressures and forces are for 1 N/m.")
        tension = _one
    is_idle = not weighs and liquid.get("density") in (None, 1)
    return tension, _one if is_idle else liquid.scalar("density")


def _one(values: Values) -> float:
    return 1.0


def _is_zero(liquid: Table, name: str) -> bool:
    value = liquid.data.get(name, 0)
    parts = value if isinstance(value, list) else [value]
    if any(map(callable, parts)):
        return False
    formulas = [liquid.formula(name, part, PLACE) for part in parts]
    return not any(formula.names or formula({}) for formula in formulas)


def _fixed(liquid: Table) -> Literal["volume", "pressure"]:
    if "volume" in liquid and "pressure" in liquid:
        raise InputError(
            "liquid: both volume and pressure are given, but only one can be held fixed. Remove "
            "the other from the case, or unset it with --set liquid.volume=none or "
            "--set liquid.pressure=none."
        )
    if "volume" not in liquid and "pressure" not in liquid:
        raise InputError(
            "liquid: neither volume nor pressure is given. Under [liquid], set the one that is "
            "held fixed; a soap film has pressure = 0."
        )
    return "volume" if "volume" in liquid else "pressure"


def _load(liquid: Table) -> Callable[[Values], Callable[[Array], Array] | None]:
    formula = liquid.formula("load", liquid.get("load", 0), PLACE)
    if formula.names.isdisjoint(PLACE):
        values = {**liquid.parameters, "x": 0.0, "y": 0.0, "z": 0.0}
        constant = liquid.moderate("load", formula(values), liquid.parameters)
        if not formula.names and constant == 0:
            return lambda values: None

    # A trial step may reach a pole of the load, so values that are not finite pass through.
    return lambda values: partial(formula.at_points, values)
