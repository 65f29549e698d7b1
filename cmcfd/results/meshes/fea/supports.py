"""The wires and walls of a run at each of its rows."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from cmcfd.case.case import Case
from cmcfd.case.columns import CALLABLE
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Supports

# Harmless values for the keys whose Python functions do not shape a support.
_STAND_INS = {"angle": 90, "angle_outside": 120, "load": 0, "start": None}


def supports_by_row(stored: Mapping[str, Any], case: Case | None) -> Callable[[Any], Supports]:
    """From the ``case`` that ran, or else from its ``stored`` form; none if that lacks a shape."""
    try:
        problem = (case or Case.from_resolved(_without_functions(stored))).problem
    except InputError as error:
        warnings.warn(
            f"The run's boundaries cannot be rebuilt: {str(error).partition('. ')[0]}. So the "
            "meshes follow the stored facets, and call all that is not free surface a lid. To name "
            "the boundaries, export the result that cmcfd.run returns, also with resume=True.",
            stacklevel=4,
        )
        return lambda row: {}

    def supports(row: Any) -> Supports:
        known = {name: float(row[name]) for name in problem.parameters if name in row.dtype.names}
        return problem.setting({**problem.parameters, **known}).supports

    return supports


def _without_functions(table: Mapping[str, Any]) -> dict[str, Any]:
    plain = {}
    for key, value in table.items():
        if key == "columns" and isinstance(value, Mapping) and CALLABLE in value.values():
            value = dict.fromkeys(value, 0)
        elif isinstance(value, Mapping):
            value = _without_functions(value)
        elif key in _STAND_INS and CALLABLE in (value if isinstance(value, list) else [value]):
            value = _STAND_INS[key]
        if value is not None or table[key] is None:
            plain[key] = value
    return plain
