"""The names that the formulas of a table read, found before any is compiled."""

import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from cmcfd.case.keys import is_part
from cmcfd.case.text import narrow

# The keys in which x, y and z are coordinates.
AT_PLACES = ("solid", "angle", "angle_outside", "receding", "receding_outside", "load")
_WORDS = ("each", "kind", "file", "unit", "shape", "supports", "sheets", "corners")
_FILES = ("wire", "pad", "pads", "outline")  # as text, they name a file
_NAME = re.compile(r"(?<![\w.])(?<![\d.] )[^\W\d]\w*+(?! *\()")  # no unit, and no function


def mentions(table: Mapping[str, Any], owner: str = "") -> Iterator[tuple[str, str]]:
    """Pairs of a key and a name that it reads. A turn's angle counts under ``turn``."""
    for key, value in table.items():
        is_file = (key in _FILES and isinstance(value, str | dict)) or (
            key == "wall" and is_part(value)
        )
        if owner not in ("", "wall"):
            yield from _in_value(owner, value)
        elif key not in _WORDS and not is_file:
            yield from _in_value(key, value)


def _in_value(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        yield from mentions(value, key)
    elif isinstance(value, list):
        for part in value:
            yield from _in_value(key, part)
    elif isinstance(value, str):
        yield from ((key, name) for name in _NAME.findall(narrow(value)))
    elif callable(value):
        with suppress(TypeError, ValueError):
            yield from ((key, name) for name in inspect.signature(value).parameters)
