"""Case files and overrides as nested dictionaries."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.case import gallery
from cmcfd.case.table import KEYS, nearest
from cmcfd.case.text import excerpt, read_text
from cmcfd.errors import InputError

MAX_DEPTH = 8

_PATH = re.compile(r'(\b(?:wire|from)\s*=\s*)"([^"\n]*\\[^"\n]*)"')
_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\\\")
_HINTS = (
    (r"[“”„‘’]", 'Replace the curly quotes by straight ones (").'),
    (r"=[^\"']*[−–]", "Replace the long dash by a minus sign (-)."),
    (r"\\", "Write paths with / in place of \\."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Put a digit on both sides of a decimal point, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=[^\"']*[a-df-zA-DF-Z*/^]", 'Put words and formulas in quotes, as in "2*pi".'),
)


def load(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path, str]:
    """The table, folder and name of a case file or, failing that, of a gallery case."""
    path = Path(os.path.expanduser(source))
    if os.path.exists(path) and not os.path.isdir(path):
        return _parse(read_text(path), str(path)), path.parent, path.stem
    if name := gallery.find(str(source)):
        return _parse(gallery.text(name), name), Path(), name
    if os.path.isdir(path):
        raise InputError(f"{source} is a folder. Give a case file or the name of a gallery case.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no case file {source}. Check the path.")
    files = [str(file) for file in Path().glob("*.toml")]
    raise InputError(
        f"{str(source)!r} is neither a file nor a gallery case. "
        + nearest(str(source), gallery.names() + files)
    )


def _parse(text: str, source: str) -> dict[str, Any]:
    text = _PATH.sub(_with_slashes, text.replace("\xa0", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} nests its brackets too deeply. Simplify it.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(found[1]) if found else None][-1].strip()
        hint = next((hint for sign, hint in _HINTS if re.search(sign, line.split("#")[0])), None)
        if "overwrite" in str(error) or "twice" in str(error):
            hint = "Give each key and each table once."
        raise InputError(
            f"{source} is not valid TOML: {error}, in {excerpt(line)}. "
            + (hint or "Write one key = value on each line, under its [table].")
        ) from None


def _with_slashes(match: re.Match[str]) -> str:
    """TOML would silently read the Windows path "data\\rim.csv" with a carriage return in it."""
    if "\\" not in _ESCAPE.sub("", match[2]):
        return match[0]
    return match[1] + '"' + match[2].replace("\\", "/") + '"'


def locate(text: str, folder: Path) -> Path:
    """A path from a case, written on any system, relative to the case's folder."""
    return Path(os.path.abspath(folder / os.path.expanduser(text.replace("\\", "/"))))


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in dictionaries, lists and Python numbers. Keys set to None are dropped."""
    if type(value) is float:
        return value
    if depth > MAX_DEPTH:
        raise InputError(f"The case nests tables or lists over {MAX_DEPTH} deep. Flatten it.")
    if isinstance(value, Mapping):
        return {str(k): plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__") and not callable(value):
        return np.asarray(value).tolist()
    return value


def parse_override(override: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML or a bare word; ``none`` gives None."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals and text):
        raise InputError(
            f"The override {excerpt(override)} is not KEY=VALUE. Write it like grid.size=[16,64]."
        )
    # These two keys have a value "none", which is not their default.
    if text.lower() == "none" and not key.endswith(("output.surfaces", ".corners")):
        return key, None
    value = _value(text)
    is_text = key in ("surface.from", "title", "name")
    return key, text if is_text and not isinstance(value, str) else value


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        # Shells strip the quotes from ["cos(t)", "sin(t)", 0].
        items, depth = [""], 0
        for character in text[1:-1]:
            depth += (character == "(") - (character == ")")
            if character == "," and depth == 0:
                items.append("")
            else:
                items[-1] += character
        return [_value(item.strip()) for item in items]
    return text


def assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, or remove it if the value is None. A parameter needs no prefix."""
    path = key.split(".")
    parameters = table.get("parameters")
    parameters = parameters if isinstance(parameters, dict) else {}
    if len(path) == 1 and key in parameters:
        path = ["parameters", key]
    elif len(path) == 1 and key not in (*KEYS, "title", "name"):
        homes = [f"{name}.{key}" for name, keys in KEYS.items() if key in keys]
        hint = nearest(key, [*parameters, *KEYS])
        if homes:
            hint = f"Write {homes[0].replace('boundary', 'boundary.NAME')}."
        raise InputError(f"{key}: the case has no such parameter or table. {hint}")
    for depth, name in enumerate(path[:-1], 1):
        table = table.get(name, {}) if value is None else table.setdefault(name, {})
        if not isinstance(table, dict):
            parent = ".".join(path[:depth])
            raise InputError(f"{key}: {parent} is not a table. Set {parent} as a whole.")
    if value is not None:
        table[path[-1]] = plain(value)
    elif path[-1] in table:
        del table[path[-1]]
    elif path[-1] not in (KEYS.get(path[0], ()) if "." in key else (*KEYS, "title", "name")):
        raise InputError(f"{key}: there is no such key to unset. Check its spelling.")
