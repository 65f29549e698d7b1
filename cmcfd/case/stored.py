"""What a resolved case says, found without building it again."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import Any

from cmcfd.case.columns import CALLABLE, compiled, spring_dimension
from cmcfd.case.formula import RAISED
from cmcfd.case.problem import read_parameters
from cmcfd.case.table import Table
from cmcfd.case.text import narrow
from cmcfd.case.units.dimensions import NUMBER, Dimension
from cmcfd.case.units.system import Units
from cmcfd.diagram.columns import is_reserved


def stored_table(case: Mapping[str, Any]) -> Table:
    """A table without physics that knows the case's parameters and units."""
    given = case.get("parameters", {})
    table = Table({"parameters": dict(given)}, "", {}, set(), Units.of(case))
    output = {"stiffness": stored_springs(case)}
    return replace(table, data={"output": output}, parameters=read_parameters(table))


def stored_springs(case: Mapping[str, Any]) -> list[str]:
    """The parameters that have columns of force and stiffness."""
    return list(case.get("output", {}).get("stiffness", ()))


def found_parameters(case: Mapping[str, Any]) -> list[str]:
    """The parameters whose values the solver finds: the free ones, then the fitted."""
    return [*case.get("free", ()), *case.get("fit", ())]


def stored_bodies(case: Mapping[str, Any]) -> dict[str, str]:
    """For each body by name, which it holds fixed: "volume" or "pressure". None for [liquid]."""
    found = dict[str, str]()
    for name, table in case.get("body", {}).items():
        rows = next(iter(table["each"]["columns"].values())) if "each" in table else ()
        names = [f"{name}_{k + 1}" for k in range(len(rows))] or [name]
        found |= dict.fromkeys(names, "volume" if "volume" in table else "pressure")
    return found


def leading_body(case: Mapping[str, Any]) -> tuple[str, str, str]:
    """The columns of volume and pressure to show first, and then the one of them that is fixed.

    They are those of the body that is continued or, among several, of the first.
    """
    bodies, varied = stored_bodies(case), (case.get("continuation") or {}).get("parameter")
    steered = [name for name, fixed in bodies.items() if varied == f"{fixed}_{name}"]
    if steered or len(bodies) > 1:
        name = (steered or list(bodies))[0]
        return f"volume_{name}", f"pressure_{name}", f"{bodies[name]}_{name}"
    is_fed = "pressure" in bodies.values() or case.get("liquid", {}).get("pressure") is not None
    return "volume", "pressure", "pressure" if is_fed else "volume"


def stored_number(case: Mapping[str, Any], value: Any) -> float:
    """A number, formula or quantity of the case, in SI and at the parameters' first values."""
    table = replace(stored_table(case), data={"value": value}, expected={"value": None})
    return table.number("value", value)


def stored_dimension(case: Mapping[str, Any], name: str) -> Dimension:
    """Of a parameter, a spring's column or a user's. A Python function counts as a number."""
    table = stored_table(case)
    if name in table.parameters:
        return table.units.names.get(name, NUMBER)
    if name not in case.get("columns", ()):
        return spring_dimension(table, name) or NUMBER
    texts = {key: it if it != CALLABLE else 0 for key, it in case["columns"].items()}
    table.data["columns"] = texts
    words = re.findall(r"\w+", narrow(re.sub(RAISED, " ", " ".join(map(str, texts.values())))))
    built = [it for it in words if is_reserved(it) or "_" in it]
    return compiled(table, built).own[name].dimension or NUMBER


def spring_columns(case: Mapping[str, Any], *, upper: bool = False) -> list[str]:
    """The columns from ``output.stiffness``; if ``upper``, without those that symmetry repeats."""
    names = stored_springs(case)
    pairs = combinations_with_replacement(names, 2) if upper else product(names, repeat=2)
    return [*(f"force_{name}" for name in names), *(f"stiffness_{a}_{b}" for a, b in pairs)]


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of nested tables, by their dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name
        flat |= flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return flat
