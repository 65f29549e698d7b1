"""What a resolved case says, found without building it again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cmcfd.case.problem import read_parameters
from cmcfd.case.table import Table
from cmcfd.case.units.system import Units
from cmcfd.case.wire_files import loop_names


def stored_table(case: Mapping[str, Any]) -> Table:
    """An empty table that knows the case's parameters and units."""
    given = case.get("parameters", {})
    table = Table({"parameters": dict(given)}, "", {}, set(), Units.of(case))
    return replace(table, data={}, parameters=read_parameters(table))


def stored_number(case: Mapping[str, Any], value: Any) -> float:
    """A number, formula or quantity of the case, in SI and at the parameters' first values."""
    table = replace(stored_table(case), data={"value": value}, expected={"value": None})
    return table.number("value", value)


def boundary_names(case: Mapping[str, Any]) -> list[str]:
    """The boundaries, with one for each loop of a wire's file."""
    wires = {name: table.get("wire") for name, table in case.get("boundary", {}).items()}
    counts = {name: len(it["loops"]) if isinstance(it, dict) else 1 for name, it in wires.items()}
    return [loop for name, count in counts.items() for loop in loop_names(name, count)]
