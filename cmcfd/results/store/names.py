"""The names of the files in a stored run."""

import os
import re
from pathlib import Path

MANIFEST = "run.json"
JOURNAL = "state/journal.bin"

Key = tuple[str, int, int]  # "branch" or "curve", its number, and a step

_SURFACE = re.compile(r"(branch|curve)-(\d+)-(m?)(\d+)\.vtu")
_CHECKPOINT = re.compile(r"checkpoint-(\d+)\.bin")
_OWN = {
    ".": r"run\.json|(points|limits)\.csv|(diagram|limits)\.png|(branch|curve)-\d+\.pvd",
    "surfaces": _SURFACE.pattern,
    "state": rf"journal\.bin|{_CHECKPOINT.pattern}",
}


def surface_name(key: Key) -> str:
    family, number, step = key
    return f"surfaces/{family}-{number}-{'m' if step < 0 else ''}{abs(step):04d}.vtu"


def surface_keys(folder: Path) -> set[Key]:
    matches = map(_SURFACE.fullmatch, _names(folder / "surfaces"))
    return {(m[1], int(m[2]), -int(m[4]) if m[3] else int(m[4])) for m in matches if m}


def checkpoint_path(folder: Path, length: int) -> Path:
    """A checkpoint is named for the length of the journal that it continues."""
    return folder / "state" / f"checkpoint-{length}.bin"


def checkpoint_lengths(folder: Path) -> list[int]:
    return sorted(int(m[1]) for m in map(_CHECKPOINT.fullmatch, _names(folder / "state")) if m)


def own_files(folder: Path, *, drafts: bool = False) -> list[Path]:
    """The files that a run writes, or else their unfinished drafts. Never a user's own files."""
    return [
        folder / part / name
        for part, pattern in _OWN.items()
        for name in _names(folder / part)
        if re.fullmatch(rf"\.({pattern})\.part" if drafts else pattern, name)
    ]


def _names(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
