"""The keys of a case, in whatever letter case or width they are typed."""

import difflib
from collections.abc import Collection, Sequence
from typing import Any

from cmcfd.case.text import narrow
from cmcfd.errors import InputError

KEYS = {
    "parameters": (),
    "surface": (
        *("topology", "start", "unit", "near", "period", "outward", "settle", "pool", "sheets"),
        *("from", "from_branch", "from_curve", "from_step"),
    ),
    "boundary": (
        *("wire", "unit", "shape", "columns", "smooth", "corners"),
        *("wall", "angle", "pad", "pads", "angle_outside", "receding", "receding_outside"),
        *("inside", "round", "turn", "shift", "each"),
    ),
    "liquid": ("volume", "pressure", "surface_tension", "density", "gravity", "load"),
    "body": (
        *("volume", "pressure", "surface_tension", "density", "load", "angle"),
        *("near", "supports", "outward", "sheets", "each"),
    ),
    "tension": (),
    "continuation": (
        *("parameter", "range", "path", "save_at", "switch", "eigenvalues"),
        *("mark", "stop", "stop_when", "max_step", "max_points"),
    ),
    "track": ("parameter", "range", "save_at"),
    "columns": (),
    "free": (),
    "fit": (),
    "grid": ("backend", "size", "tolerance", "map", "solver", "symmetry"),
    "output": ("surfaces", "plots", "diagram", "stiffness"),
}
OWN_NAMES = (
    "parameters",
    "columns",
    "free",
    "fit",
    "tension",
)  # tables whose keys the user makes up
NAMED = ("boundary", "body")  # tables of tables, whose names the user makes up
TOP = (*KEYS, "title", "name")
OUTLINE_KEYS = ("outline", "unit", "shape", "columns", "smooth", "corners")
TURN_KEYS = ("axis", "angle", "about")
WALL_KEYS = {
    "plane": ("kind", "point", "normal"),
    "sphere": ("kind", "centre", "radius"),
    "tube": ("kind", "point", "axis", "radius"),
    "fibre": ("kind", "point", "axis", "radius"),
    "cone": ("kind", "point", "axis", "half_angle"),
    "box": ("kind", "low", "high"),
    "pillar": ("kind", "point", "axis", "radius"),
    "formula": ("kind", "solid", "point", "axis"),
    "extrusion": ("kind", *OUTLINE_KEYS, "low", "high"),
    "revolution": ("kind", *OUTLINE_KEYS),
    "voxels": ("kind", "file", "voxel"),
}
# The symbols and other words by which people know a key.
SYNONYMS = {
    **dict.fromkeys(("σ", "γ", "sigma", "gamma", "tension"), "surface_tension"),
    **dict.fromkeys(("ρ", "rho"), "density"),
    **dict.fromkeys(("θ", "theta", "contact_angle", "advancing"), "angle"),
    **{"g": "gravity", "v": "volume", "p": "pressure"},
}


def is_part(wall: Any) -> bool:
    """Whether the entry ``wall`` names a file, or is the copy of one that a case keeps."""
    return isinstance(wall, str) or (isinstance(wall, dict) and wall.get("kind") == "part")


def key_error(key: str, message: str) -> InputError:
    """An error that begins with a dotted key, and carries it as the attribute ``key``."""
    error = InputError(f"{key}: {message}")
    error.key = key  # type: ignore[attr-defined]
    return error


def folded(word: str) -> str:
    return narrow(word).strip().lower()


def face_key(name: str) -> str:
    """What counts in the name of a face: not its letter case, its quotes or the kind of dash."""
    return folded(name).strip("\"'").replace("−", "-").replace("–", "-")


def spelt(word: str, choices: Collection[str]) -> str:
    """The one choice that differs from the word only in letter case or width, or else the word."""
    alike = [] if word in choices else [it for it in choices if folded(it) == folded(word)]
    return alike[0] if len(alike) == 1 else word


def nearest(word: str, choices: Collection[str]) -> str:
    """A sentence that suggests what was meant."""
    word = folded(word)
    meant = SYNONYMS.get(word)
    near = [meant] if meant in choices else difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(choices)}."


def home(word: str) -> tuple[str, str] | None:
    """The table, as a user would write it, and the key that a stray word may stand for."""
    key = SYNONYMS.get(folded(word), folded(word))
    tables = [name + ".NAME" * (name in NAMED) for name in KEYS if key in KEYS[name]]
    return (tables[0], key) if tables else None


def spelt_path(path: Sequence[str]) -> list[str]:
    """A dotted key's parts as the reference spells them. Users' own names keep their case."""
    result: list[str] = []
    for part in path:
        is_own = bool(result) and result[0] in OWN_NAMES
        result.append(narrow(part) if is_own else spelt(part, _choices(result)))
    return result


def respell(table: dict[str, Any], path: Sequence[str] = ()) -> dict[str, Any]:
    """A copy of the nested tables, with their keys as the reference spells them."""
    result: dict[str, Any] = {}
    for name, value in table.items():
        here = spelt_path([*path, name])
        if here[-1] in result:
            raise InputError(f"{'.'.join(here)} is given twice, in two spellings. Keep one.")
        descends = isinstance(value, dict) and len(here) < 4
        result[here[-1]] = respell(value, here) if descends else value
    return result


def _choices(path: Sequence[str]) -> Collection[str]:
    match path:
        case []:
            return TOP
        case [name, _] if name in NAMED:
            return KEYS[name]
        case ["boundary", _, "wall"]:
            return {key for keys in WALL_KEYS.values() for key in keys}
        case ["boundary", _, "turn"]:
            return TURN_KEYS
        case [name] if name not in NAMED:
            return KEYS.get(name, ())
    return ()
