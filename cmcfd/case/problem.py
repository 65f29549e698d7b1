"""The tables that state the physics: [parameters], [surface] and [liquid]."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.boundary import read_supports
from cmcfd.case.formula import FUNCTIONS, Values, parse
from cmcfd.case.source import locate
from cmcfd.case.table import KEYS, Table
from cmcfd.diagram.columns import is_reserved
from cmcfd.discretisation.options import BOUNDARIES, Topology
from cmcfd.equations.problem import Problem, Setting
from cmcfd.errors import InputError


@dataclass(frozen=True)
class Origin:
    """A stored solution to start from: the run's folder, and a branch and step in it."""

    folder: Path
    branch: int = 0
    step: int | None = None


def read_parameters(case: Table) -> Mapping[str, float]:
    table = case.table("parameters")
    for name in table.data:
        if clash := _clash(name):
            raise table.error(name, f"the name {clash}. Choose another, such as h or gap_2.")
    for name, value in table.data.items():
        if isinstance(value, str) and parse(value, table.data, table.key(name)).names:
            raise table.error(
                name,
                "a parameter cannot depend on another parameter, or on itself. Write the formula "
                "in the place where this one is used.",
            )
        table.data[name] = table.number(name, value)
    return MappingProxyType(dict(table.data))


def _clash(name: str) -> str | None:
    if name in ("t", "u", "v", "x", "y", "z"):
        return "is that of a coordinate"
    if name == "pi" or name in FUNCTIONS:
        return "is that of a built-in constant or function"
    if is_reserved(name):
        return "is that of a column of the results"
    if name in KEYS or keyword.iskeyword(name):
        return "is reserved"
    if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name or "π" in name:
        return "cannot appear in a formula, where a name is a letter, then letters, digits or _"
    return None


def read_origin(case: Table, folder: Path) -> Origin | None:
    table = case.table("surface")
    if "from" not in table:
        for name in ("from_branch", "from_step"):
            if name in table:
                raise table.error(name, "it needs surface.from. Set that to a run's folder.")
        return None
    run = locate(table.text("from"), folder)
    table.data["from"] = str(run)
    step = table.integer("from_step") if "from_step" in table else None
    return Origin(run, table.integer("from_branch", 0, least=0), step)


def read_problem(case: Table, folder: Path) -> Problem:
    surface = case.table("surface").allow(KEYS["surface"])
    topology = surface.choice("topology", BOUNDARIES)
    # The hints for the first surface do not make a parameter part of the problem.
    surface.used = set()
    start = _start(surface, topology)
    outward = None
    if "outward" in surface:
        outward = surface.direction("outward")(case.parameters)
    supports = read_supports(case.table("boundary"), topology, folder, start)

    liquid = case.table("liquid").allow(KEYS["liquid"])
    fixed = _fixed(liquid)
    held = liquid.scalar(fixed)
    tension = liquid.positive("surface_tension", 1)
    density = liquid.scalar("density", 1)
    gravity = liquid.vector("gravity", [0, 0, 0])
    load = _load(liquid)

    def setting(parameters: Mapping[str, float]) -> Setting:
        # Wires and loads are evaluated later, when the caller's mapping may have changed.
        values = {name: float(parameters[name]) for name in case.parameters}
        weight = density(values) * gravity(values)
        return Setting(supports(values), held(values), tension(values), weight, load(values))

    setting(case.parameters)
    return Problem(topology, case.parameters, fixed, setting, start, outward)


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


def _start(surface: Table, topology: Topology) -> Callable[[Array, Array], Array] | None:
    if "start" not in surface:
        return None
    field = surface.field("start", ("u", "v"))

    def start(u: Array, v: Array) -> Array:
        u, v = np.broadcast_arrays(u, v)
        values = {"u": u, "v": v, **surface.parameters}
        return surface.finite("start", field(values), values)

    u, v = np.linspace(0, 1, 9)[:, None], np.linspace(0, 1, 17)
    start(*((2 * u - 1, 2 * v - 1) if topology == "rectangle" else (u, 2 * np.pi * v)))
    return start


def _load(liquid: Table) -> Callable[[Values], Callable[[Array], Array] | None]:
    formula = liquid.formula("load", liquid.get("load", 0), ("x", "y", "z"))
    if not formula.names & {"x", "y", "z"}:
        values = {**liquid.parameters, "x": 0.0, "y": 0.0, "z": 0.0}
        constant = liquid.finite("load", formula(values), liquid.parameters)
        if not formula.names and constant == 0:
            return lambda values: None

    def at(values: Values) -> Callable[[Array], Array]:
        # A trial step may reach a pole of the load, so values that are not finite pass through.
        def load(points: Array) -> Array:
            place = {name: points[..., axis] for axis, name in enumerate("xyz")}
            return formula({**values, **place}) + np.zeros(points.shape[:-1])

        return load

    return at
