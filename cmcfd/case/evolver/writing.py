"""A translated case as plain values, and as the text of its files."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.evolver.expressions import Expr

WIDTH = 100


def plain(value: Any) -> Any:
    """With each formula as a number or as text, and without empty tables."""
    if isinstance(value, Expr):
        is_number = (value.args[0] if value.op == "neg" else value).op == "number"
        return plain(float(value({}))) if is_number else str(value)
    if isinstance(value, Mapping):
        own = {key: plain(item) for key, item in value.items()}
        return {key: item for key, item in own.items() if item != {}}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.15g}")
    return value


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _entry(key: str, value: Any) -> str:
    text = f"{_key(key)} = {_value(value)}"
    if len(text) > WIDTH and isinstance(value, list):
        return "\n".join([f"{_key(key)} = [", *(f"    {_value(own)}," for own in value), "]"])
    return text


def _comment(text: str, indent: str = "") -> Iterator[str]:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    yield from textwrap.wrap(
        printable,
        WIDTH,
        initial_indent="# ",
        subsequent_indent=f"# {indent}",
        break_on_hyphens=False,
    )


def case_text(table: Mapping[str, Any], heading: Sequence[str], comments: Mapping[str, str]) -> str:
    """TOML, under a heading. ``comments`` go with the tables and keys that they name."""
    lines = [line for text in heading for line in _comment(text, "  ")]
    for name, content in table.items():
        is_named = name in ("boundary", "body", "tension")
        for part, own in content.items() if is_named else [("", content)]:
            path = ".".join(filter(None, [name, part]))
            lines += ["", f"[{name}{'.' + _key(part) if part else ''}]"]
            for key, value in [("", None), *own.items()]:
                lines += [_entry(key, value)] * bool(key)
                if comment := comments.get(".".join(filter(None, [path, key]))):
                    lines[-1] += "  " + " ".join(_comment(comment)).replace(" # ", " ")
    return "\n".join(lines) + "\n"


def mesh_text(vertices: Array, triangles: Array) -> str:
    """Wavefront's OBJ."""
    lines = [f"v {x:.15g} {y:.15g} {z:.15g}" for x, y, z in vertices]
    return "\n".join([*lines, *(f"f {a} {b} {c}" for a, b, c in triangles + 1)]) + "\n"
