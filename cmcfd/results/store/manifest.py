"""``run.json``: the case, the state of the run, and its notes for people and scripts."""

import json
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from cmcfd import __version__
from cmcfd.errors import InputError
from cmcfd.linalg import compiled
from cmcfd.results.store.journal import Journal, Notes, damaged, read_journal
from cmcfd.results.store.names import JOURNAL, MANIFEST, SWEEP_MANIFEST
from cmcfd.results.store.outputs import Outputs

# Format 2 added state/files.jsonl, sizes of any length, and rows that gain columns on resuming.
# Format 3 added the codes of endings, and to seeds and checkpoints the focus of the arc length.
FORMAT_VERSION = 3

# "unfinished" is a run under way or killed; "stopped" is one that ended early and said why.
Status = Literal["complete", "stopped", "unfinished"]

_PACKAGES = ("numpy", "scipy", "pyamg", "meshio", "matplotlib")


@dataclass(frozen=True, kw_only=True)
class Manifest:
    name: str
    status: Status = "unfinished"
    reason: str = ""
    started_from: str = ""
    journal_bytes: int = 0  # known to be on the disk, so a shorter journal is damaged
    case: dict[str, Any]


def write_manifest(outputs: Outputs, manifest: Manifest, notes: Notes, *, durable: bool) -> None:
    fields = dict(vars(manifest))
    case = fields.pop("case")
    data = {"format_version": FORMAT_VERSION, **fields, **asdict(notes)}
    data |= {"versions": _versions(), "compiled_kernels": compiled.available(), "case": case}
    outputs.write(MANIFEST, json.dumps(data, indent=2).encode() + b"\n", durable=durable)


def read_run(folder: Path) -> tuple[Manifest, Journal]:
    # In this order, a run under way can only make the journal longer than the manifest says.
    manifest = read_manifest(folder)
    journal = read_journal(folder)
    if journal.length < manifest.journal_bytes:
        raise damaged(folder, JOURNAL)
    return manifest, journal


def read_manifest(folder: Path) -> Manifest:
    data = read_versioned(folder, MANIFEST)
    kinds = {"name": str, "reason": str, "started_from": str, "journal_bytes": int, "case": dict}
    typed = all(isinstance(data.get(key), kind) for key, kind in kinds.items())
    if not typed or data.get("status") not in get_args(Status):
        raise damaged(folder, MANIFEST)
    return Manifest(status=data["status"], **{key: data[key] for key in kinds})


def read_versioned(folder: Path, name: str) -> dict[str, Any]:
    """A JSON file of a format version that this cmcfd reads."""
    path = folder / name
    try:
        # Given bytes, json finds the encoding and byte-order mark that an editor may have chosen.
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(_not_a_run(folder)) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError):
        raise damaged(folder, name) from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"The run in {folder} has format version {version}, and cmcfd {__version__} reads "
            f"up to version {FORMAT_VERSION}. Upgrade cmcfd to open it."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise damaged(folder, name)
    return data


def _not_a_run(folder: Path) -> str:
    if not folder.exists():
        return f"There is no folder {folder}."
    if not folder.is_dir():
        return f"{folder} is a file. Name the folder of a run, which holds {MANIFEST}."
    if (folder / SWEEP_MANIFEST).exists():
        return f"{folder} holds a sweep. Name one of the runs in {folder / 'cases'}."
    return f"{folder} holds no run: it has no {MANIFEST}."


def _versions() -> dict[str, str]:
    # Asking the loaded modules names just the packages in use, and importlib.metadata is slow.
    used = {name: getattr(sys.modules.get(name), "__version__", None) for name in _PACKAGES}
    python = ".".join(map(str, sys.version_info[:3]))
    return {"cmcfd": __version__, "python": python} | {n: v for n, v in used.items() if v}
