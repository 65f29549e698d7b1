"""Case files and overrides as nested dictionaries."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.case import gallery
from cmcfd.case.keys import KEYS, NAMED, TOP, face_key, home, nearest, respell, spelt, spelt_path
from cmcfd.case.text import excerpt, narrow, read_text, split_outside_brackets, unfenced
from cmcfd.errors import InputError

MAX_DEPTH = 8
DATAFILES = (".fe", ".dmp")  # of Surface Evolver

_PATH = re.compile(
    r'(\b(?:wire|from|start|wall|pad|outline|file)\s*=\s*)"([^"\n\\]*\\[^"\n]*)"', re.IGNORECASE
)
_ESCAPE = re.compile(r"\\u[0-9a-fA-F]{4}|\\\\")
_QUOTED = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*)""")
_LONG_KEY = re.compile(rf"(?<![\w.-])(?:[\w-]++[ \t]*+\.[ \t]*+){{{4 * MAX_DEPTH}}}")
_HINTS = (
    (r"[“”„‘’]", 'Replace the curly quotes by straight ones (").'),
    (r"(?i)(?:^|[{,]) *[xyz]\+\d* *=", 'Put the name of a face in quotes, as in "x+" = 25.'),
    (r"=[^\"']*[−–]", "Replace the long dash by a minus sign (-)."),
    (r"\\", "Write paths with / in place of \\."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Put a digit on both sides of a decimal point, as in 0.5."),
    (
        r"=[^\"']*\d *[°µμ]|=[^\"']*\d +[^\W\d]",
        'Put a number and its unit in quotes, as in "2 mm".',
    ),
    (r"=[^\"']*[a-df-zA-DF-Z*/^]", 'Put words and formulas in quotes, as in "2*pi".'),
)


def is_datafile(source: str | os.PathLike[str]) -> bool:
    return Path(source).suffix.lower() in DATAFILES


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
    with suppress(tomllib.TOMLDecodeError):
        return respell(_toml(text, source))
    text = _repaired(text)
    try:
        table = _toml(text, source)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(found[1]) if found else None][-1].strip()
        raise InputError(
            f"{source} is not valid TOML: {error}, in {excerpt(line)}. {_hint(line, str(error))}"
        ) from None
    return respell(table)


def _toml(text: str, source: str) -> dict[str, Any]:
    # The parser takes a time that grows with the square of a key's parts.
    if _LONG_KEY.search(_QUOTED.sub(lambda it: "" if it[0][0] == "#" else "s", text)):
        raise _too_deep(source)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} nests its brackets too deeply. Simplify it.") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{source} has a number with too many digits. Shorten it.") from None


def _too_deep(source: str) -> InputError:
    return InputError(
        f"{source} has a dotted key of over {MAX_DEPTH} parts, the limit. The longest that a case "
        "needs is like boundary.rim.wall.kind."
    )


def _repaired(text: str) -> str:
    """TOML text without a Markdown fence or, outside quotes, full-width signs, TRUE and FALSE."""
    parts = _QUOTED.split(unfenced(text))
    parts[::2] = [
        re.sub(r"(?i)(= *)(true|false)\b", lambda it: it[0].lower(), narrow(part))
        for part in parts[::2]
    ]
    return "".join(parts)


def _hint(line: str, error: str) -> str:
    line = line[:1000].split("#")[0]
    if "overwrite" in error or "twice" in error:
        return "Give each key and each table once."
    key = line.partition("=")[0].strip()
    if key.isidentifier() and not key.isascii():
        quotes = f'A name with letters beyond A to Z needs quotes, as in "{key}" = 2.'
        if place := home(key):
            return f"{quotes} If it is no parameter, write {place[1]} under [{place[0]}]."
        return quotes
    hints = (hint for sign, hint in _HINTS if re.search(sign, line))
    return next(hints, "Write one key = value on each line, under its [table].")


def _with_slashes(match: re.Match[str]) -> str:
    """A Windows path with / for \\, since TOML would read a carriage return in "data\\rim.csv"."""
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
    if hasattr(value, "magnitude") and hasattr(value, "units"):  # a quantity of Pint's
        return _with_unit(np.asarray(value.magnitude, dtype=float).tolist(), f"{value.units:D}")
    if hasattr(value, "__array__") and not callable(value):
        return np.asarray(value).tolist()
    return value


def _with_unit(numbers: Any, unit: str) -> Any:
    if isinstance(numbers, list):
        return [_with_unit(item, unit) for item in numbers]
    if unit in ("", "dimensionless"):
        return numbers
    return f"{numbers!r} " + unit.replace("1 / ", "m/m/").replace(" / ", "/")


def is_path(text: str) -> bool:
    """Whether the text of a wire or a start can be a file's name, and is not a row of formulas."""
    return "," not in text or re.search(r"\.[^\W\d]\w*$", text) is not None


def parse_override(override: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML or a bare word; ``none`` gives None."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals and text):
        raise InputError(
            f"The override {excerpt(override)} is not KEY=VALUE. Write it like grid.size=[16,64]."
        )
    if 0 < narrow(key).count(".") < MAX_DEPTH:
        key = ".".join(spelt_path(narrow(key).split(".")))
    # These keys have a value "none", which is not their default.
    if text.lower() == "none" and not key.endswith(
        ("output.surfaces", "grid.symmetry", ".corners")
    ):
        return key, None
    value = _value(text)
    is_text = key in ("surface.from", "title", "name")
    return key, text if is_text and not isinstance(value, str) else value


def _value(text: str) -> Any:
    for source in (f"value = {text}", _repaired(f"value = {text}")):
        with suppress(tomllib.TOMLDecodeError):
            return _toml(source, "An override")["value"]
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        # Shells strip the quotes from ["cos(t)", "sin(t)", 0].
        return [_value(item) for item in split_outside_brackets(text[1:-1], ",")[::2]]
    return text


def held_key(table: Mapping[str, Any], column: str) -> list[str] | None:
    """The key that a column such as volume_left stands for: body, left, volume."""
    fixed, _, name = column.partition("_")
    bodies = table.get("body")
    if fixed in ("volume", "pressure") and isinstance(bodies, dict):
        if isinstance(body := bodies.get(spelt(name, bodies)), dict) and fixed in body:
            return ["body", spelt(name, bodies), fixed]
        _refuse_copy(column, ["body", name], bodies)
    return None


def _refuse_copy(key: str, path: list[str], tables: Mapping[str, Any]) -> None:
    original = re.sub(r"_\d+$", "", path[1])
    if path[1] not in tables and isinstance(own := tables.get(original), dict) and "each" in own:
        raise InputError(
            f"{key}: {path[1]} is one of the copies of {path[0]}.{original}, which share their "
            f"keys. Change its row in the table {path[0]}.{original}.each."
        )


def assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, or remove it if the value is None. A parameter needs no prefix."""
    if key.count(".") >= MAX_DEPTH:
        raise _too_deep("An override")
    path = spelt_path(key.split("."))
    parameters = table.get("parameters")
    parameters = parameters if isinstance(parameters, dict) else {}
    if len(path) == 1 and narrow(key) in parameters:
        path = ["parameters", narrow(key)]
    elif len(path) == 1 and (held := held_key(table, narrow(key))):
        path = held
    elif len(path) == 1 and path[0] not in TOP:
        hint = nearest(key, [*parameters, *KEYS])
        if place := home(key):
            hint = f"Write {'.'.join(place)}."
        raise InputError(f"{key}: the case has no such parameter or table. {hint}")
    elif path[0] in NAMED and path[1:] and isinstance(table.get(path[0]), dict):
        path[1] = spelt(path[1], table[path[0]])
        _refuse_copy(key, path, table[path[0]])
    is_face = len(path) == 4 and path[::2] == ["boundary", "angle"]
    for depth, name in enumerate(path[:-1], 1):
        if is_face and depth == 3 and not isinstance(table.get(name, {}), dict):
            table[name] = {"default": table[name]}
        table = table.get(name, {}) if value is None else table.setdefault(name, {})
        if not isinstance(table, dict):
            parent = ".".join(path[:depth])
            raise InputError(f"{key}: {parent} is not a table. Set {parent} as a whole.")
    if is_face:
        path[-1] = next((own for own in table if face_key(own) == face_key(path[-1])), path[-1])
    if value is not None:
        table[path[-1]] = plain(value)
    elif path[-1] in table:
        del table[path[-1]]
    elif path[-1] not in (KEYS.get(path[0], ()) if "." in key else TOP):
        raise InputError(f"{key}: there is no such key to unset. Check its spelling.")
