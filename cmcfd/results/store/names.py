"""The names of the files that cmcfd writes."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cmcfd.results.store.outputs import listing

MANIFEST, SWEEP_MANIFEST = "run.json", "sweep.json"
JOURNAL = "state/journal.bin"
PICTURES = {"points": "diagram.png", "limits": "limits.png"}
SWEEP_TABLES = ("cases.csv", "points.csv", "limits.csv")
STUDY_TABLE, STUDY_PICTURE = "convergence.csv", "convergence.png"
EXPORTS, REPORT = "export", "report.html"  # in a run's folder, unless the user names a place

Key = tuple[str, int, int]  # "branch" or "curve", its number, and a step

SURFACE_STEM = r"(branch|curve)-(\d+)-(m?)(\d+)"
SERIES = r"(branch|curve)-\d+(-solids)?\.pvd"

_SURFACE = rf"{SURFACE_STEM}\.vtu"
_CHECKPOINT = r"checkpoint-(\d+)\.bin"
_RUN = {
    "": rf"run\.json|(points|limits)\.csv|(diagram|limits)\.png|{SERIES}",
    "surfaces/": _SURFACE,
    "solids/": _SURFACE,
}


def surface_name(key: Key, part: str = "surfaces") -> str:
    family, number, step = key
    return f"{part}/{family}-{number}-{'m' if step < 0 else ''}{abs(step):04d}.vtu"


def surface_keys(folder: Path) -> set[Key]:
    matches = (re.fullmatch(_SURFACE, name) for name in listing(folder / "surfaces", _SURFACE))
    return {(m[1], int(m[2]), -int(m[4]) if m[3] else int(m[4])) for m in matches if m}


def checkpoint_path(folder: Path, length: int) -> Path:
    """A checkpoint is named for the length of the journal that it continues."""
    return folder / "state" / f"checkpoint-{length}.bin"


def checkpoint_lengths(folder: Path) -> list[int]:
    return sorted(int(re.sub(r"\D", "", name)) for name in listing(folder / "state", _CHECKPOINT))


def run_files(folder: Path, *, drafts: bool = False) -> list[str]:
    """The files outside state/ that are named as a run names them, or else their drafts."""
    return [
        part + name
        for part, pattern in _RUN.items()
        for name in listing(folder / part, rf"\.({pattern})\.part" if drafts else pattern)
    ]


def needed(case: dict[str, Any], files: Iterable[str]) -> list[str]:
    """Those of ``files`` whose names a run of this case may use."""
    unused = set() if case["output"]["plots"] else {*PICTURES.values()}
    if not case.get("track"):
        unused |= {"limits.csv", PICTURES["limits"]}
    return [name for name in files if name not in unused]
