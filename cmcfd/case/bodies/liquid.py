"""The table [liquid], and each [body] that takes its defaults from it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

from cmcfd.arrays import Array
from cmcfd.case.formula import PLACE, Values
from cmcfd.case.table import Table
from cmcfd.case.units.dimensions import NUMBER
from cmcfd.equations.problem import Body, Sheet
from cmcfd.errors import InputError

INHERITED = ("surface_tension", "density", "load", "gravity")


def fixed_in(liquid: Table) -> Literal["volume", "pressure"]:
    if "volume" in liquid and "pressure" in liquid:
        raise InputError(
            f"{liquid.path}: both volume and pressure are given, but only one can be held fixed. "
            f"Remove the other from the case, or unset it with --set {liquid.key('volume')}=none "
            f"or --set {liquid.key('pressure')}=none."
        )
    if "volume" not in liquid and "pressure" not in liquid:
        raise InputError(
            f"{liquid.path}: neither volume nor pressure is given. Under [{liquid.path}], set the "
            "one that is held fixed; a soap film has pressure = 0."
        )
    return "volume" if "volume" in liquid else "pressure"


def with_defaults(body: Table, liquid: Table) -> Table:
    """A body's table, with the liquid's value of each key that it lacks."""
    inherited = {key: liquid.data[key] for key in INHERITED if key in liquid}
    return replace(body, data=inherited | body.data)


def read_liquid(liquid: Table, loaded: bool) -> Callable[[Mapping[str, float]], tuple[Body, Sheet]]:
    """A body and its surface, as a function of the parameters. Free solids make it ``loaded``."""
    held, gravity = liquid.scalar(fixed_in(liquid)), liquid.vector("gravity", [0, 0, 0])
    load, (tension, density) = _load(liquid), _material(liquid, loaded)

    def made(values: Values) -> tuple[Body, Sheet]:
        weight = density(values) * gravity(values)
        return Body(held(values), weight, load(values)), Sheet(tension(values))

    return made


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


def _load(liquid: Table) -> Callable[[Values], Callable[[Array], Array] | None]:
    formula = liquid.formula("load", liquid.get("load", 0), PLACE)
    if formula.names.isdisjoint(PLACE):
        values = {**liquid.parameters, "x": 0.0, "y": 0.0, "z": 0.0}
        constant = liquid.moderate("load", formula(values), liquid.parameters)
        if not formula.names and constant == 0:
            return lambda values: None

    # A trial step may reach a pole of the load, so values that are not finite pass through.
    return lambda values: partial(formula.at_points, values)
