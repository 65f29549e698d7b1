"""The size of the triangles, as the user gives it."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from cmcfd.case.text import excerpt
from cmcfd.case.units.system import Units, length_of
from cmcfd.errors import InputError
from cmcfd.results.meshes.fea.remeshing import expected_triangles

MAX_TRIANGLES = 2_000_000  # in one body


def read_size(size: object, case: Mapping[str, Any]) -> float:
    """A length in the units of the meshes, from a number or from text such as "20 um"."""
    try:
        is_typed = isinstance(size, Real | str) and not isinstance(size, bool)
        length = float(size) if is_typed else math.nan  # type: ignore[arg-type]
    except OverflowError:
        length = math.inf
    except ValueError:
        length = _with_unit(str(size), case)
    if not 0 < length < math.inf:
        raise InputError(
            f"The size {excerpt(size)} is not a length above zero. Give the side of a triangle, "
            'such as 0.02, or "20 um" for a case with units.'
        )
    return length


def _with_unit(text: str, case: Mapping[str, Any]) -> float:
    try:
        length = length_of(text, "size") if any(map(str.isdigit, text)) else math.nan
    except InputError:
        return math.nan
    if length > 0 and not Units.of(case).witness:
        raise InputError(
            f"The size {excerpt(text)} has a unit, but the case has none. Give a bare number, in "
            "the case's own lengths."
        )
    return length


def check_count(area: float, size: float) -> None:
    if expected_triangles(area, size) > MAX_TRIANGLES:
        least = math.sqrt(expected_triangles(area, 1) / MAX_TRIANGLES)
        raise InputError(
            f"A size of {size:.3g} would give a body over {MAX_TRIANGLES:,} triangles, the limit. "
            f"Give at least {1.06 * least:.2g}, in the lengths of the meshes."
        )


def check_fits(width: float, size: float, case: Mapping[str, Any]) -> None:
    """Refuse a size beyond the ``width`` of the largest body, as a slip of the unit gives."""
    if size > width:
        unit = " m" if Units.of(case).witness else ""
        example = f'"{width / 30:.1g} m"' if unit else f"{width / 30:.1g}"
        raise InputError(
            f"A size of {size:.3g}{unit} is more than the liquid's width, {width:.3g}{unit}. Give "
            f"a smaller one, such as {example}."
        )
