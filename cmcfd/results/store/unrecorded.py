"""Open a folder's ``Outputs``, and work out which files are cmcfd's if there is no record.

Format 1 kept none. A table can be checked against the journal, and a manifest against its form.
Of the other files we know only that cmcfd wrote one by that name, so they are moved, not deleted.
"""

import json
from contextlib import suppress
from pathlib import Path

from cmcfd.errors import InputError
from cmcfd.results.store import names
from cmcfd.results.store.journal import read_journal
from cmcfd.results.store.outputs import UNKNOWN, Outputs, fingerprint, listing

_RUN_KEYS = (
    "format_version name status reason started_from journal_bytes branches curves warnings size "
    "versions case"
)
_SWEEP_KEYS = "format_version versions vary case"


def locked_outputs(folder: Path) -> Outputs:
    """The files of the run, sweep or convergence study in a folder."""
    outputs = Outputs(folder, "state/files.jsonl")
    if not outputs.record.exists():
        outputs.adopt(_of_study(folder) | _of_sweep(folder) | _of_run(folder))
    return outputs


def shared_outputs(folder: Path) -> Outputs:
    """The exported meshes and reports in a folder, which may hold anything else."""
    outputs = Outputs(folder, ".cmcfd-files")
    if not outputs.record.exists():
        found = listing(folder, rf"{names.SURFACE_STEM}\.(vtu|vtk|stl|ply|obj)")
        if b'content="cmcfd report"' in _head(folder / names.REPORT):
            found.append(names.REPORT)
        outputs.adopt(dict.fromkeys(found, UNKNOWN))
    return outputs


def _of_run(folder: Path) -> dict[str, str]:
    if not (_is_manifest(folder / names.MANIFEST) or (folder / names.JOURNAL).exists()):
        return {}
    found = dict.fromkeys(names.run_files(folder), UNKNOWN)
    found |= _as_written(folder, names.MANIFEST, _RUN_KEYS)
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        case = json.loads((folder / names.MANIFEST).read_bytes())["case"]
        found = {name: found[name] for name in names.needed(case, found)}
    with suppress(InputError):
        tables = read_journal(folder).tables.items()
        found |= {f"{name}.csv": fingerprint([it.text()]) for name, it in tables if it.rows}
    return found


def _of_sweep(folder: Path) -> dict[str, str]:
    if not _is_manifest(folder / names.SWEEP_MANIFEST):
        return {}
    tables = [name for name in names.SWEEP_TABLES if b"case" in _head(folder / name)]
    found = dict.fromkeys((*tables, names.SWEEP_MANIFEST), UNKNOWN)
    return found | _as_written(folder, names.SWEEP_MANIFEST, _SWEEP_KEYS)


def _of_study(folder: Path) -> dict[str, str]:
    if b"error_estimate" not in _head(folder / names.STUDY_TABLE):
        return {}
    found = (names.STUDY_TABLE, names.STUDY_PICTURE)
    return {name: UNKNOWN for name in found if (folder / name).exists()}


def _is_manifest(path: Path) -> bool:
    return b'"format_version"' in _head(path) and (path.parent / "state").is_dir()


def _as_written(folder: Path, name: str, keys: str) -> dict[str, str]:
    """The fingerprint that a manifest has if nothing was added to it."""
    try:
        data = json.loads((folder / name).read_bytes())
        text = json.dumps({key: data[key] for key in keys.split()}, indent=2) + "\n"
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return {}
    return {name: fingerprint([text.encode()])}


def _head(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(300)
    except OSError:
        return b""
