"""What a resolved case says, found without building it again."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cmcfd.case.columns import CALLABLE, compiled
from cmcfd.case.formula import RAISED
from cmcfd.case.problem import read_parameters
from cmcfd.case.table import Table
from cmcfd.case.text import narrow
from cmcfd.case.units.dimensions import NUMBER, Dimension
from cmcfd.case.units.system import Units
from cmcfd.diagram.columns import is_reserved


def stored_table(case: Mapping[str, Any]) -> Table:
    """An empty table that knows the case's parameters and units."""
    given = case.get("parameters", {})
    table = Table({"parameters": dict(given)}, "", {}, set(), Units.of(case))
    return replace(table, data={}, parameters=read_parameters(table))


def stored_number(case: Mapping[str, Any], value: Any) -> float:
    """A number, formula or quantity of the case, in SI and at the parameters' first values."""
    table = replace(stored_table(case), data={"value": value}, expected={"value": None})
    return table.number("value", value)


def stored_dimension(case: Mapping[str, Any], name: str) -> Dimension:
    """The dimension of a parameter or a user's column. A Python function counts as a number."""
    table = stored_table(case)
    if name in table.parameters:
        return table.units.names.get(name, NUMBER)
    texts = {key: it if it != CALLABLE else 0 for key, it in case["columns"].items()}
    table.data["columns"] = texts
    words = re.findall(r"\w+", narrow(re.sub(RAISED, " ", " ".join(map(str, texts.values())))))
    built = [it for it in words if is_reserved(it) or "_" in it]
    return compiled(table, built).own[name].dimension or NUMBER


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of nested tables, by their dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name
        flat |= flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return flat
