"""What a resolved case says, found without building it again."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cmcfd.case.columns import CALLABLE, RAISED, compiled
from cmcfd.case.problem import read_parameters
from cmcfd.case.table import Table
from cmcfd.case.text import narrow
from cmcfd.case.units.dimensions import NUMBER, Dimension
from cmcfd.case.units.system import Units
from cmcfd.case.wire_files import loop_names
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
    """Of a parameter or of a user's column. That of a Python function is not known."""
    table = stored_table(case)
    if name in table.parameters:
        return table.units.names.get(name, NUMBER)
    texts = {key: it if it != CALLABLE else 0 for key, it in case["columns"].items()}
    table.data["columns"] = texts
    words = re.findall(r"\w+", narrow(re.sub(RAISED, " ", " ".join(map(str, texts.values())))))
    built = [it for it in words if is_reserved(it) or "_" in it]
    return compiled(table, built).own[name].dimension or NUMBER


def boundary_names(case: Mapping[str, Any]) -> list[str]:
    """The boundaries, with one for each loop of a wire's file."""
    wires = {name: table.get("wire") for name, table in case.get("boundary", {}).items()}
    counts = {name: len(it["loops"]) if isinstance(it, dict) else 1 for name, it in wires.items()}
    return [loop for name, count in counts.items() for loop in loop_names(name, count)]
