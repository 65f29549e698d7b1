"""Read a stored run, even one that is under way or was killed."""

from pathlib import Path

from cmcfd.results.result import Result, split
from cmcfd.results.store.journal import Journal, Table, damaged, read_journal
from cmcfd.results.store.layout import JOURNAL, surface_keys, surface_name
from cmcfd.results.store.manifest import Manifest, read_manifest
from cmcfd.results.store.tables import csv_lines, structured


def load(folder: str | Path) -> Result:
    """The result stored in ``folder``. Surfaces are read only when asked for."""
    folder = Path(folder).expanduser()
    return assemble(folder, *read_run(folder))


def read_run(folder: Path) -> tuple[Manifest, Journal]:
    # In this order, a run under way can only make the journal longer than the manifest says.
    manifest = read_manifest(folder)
    journal = read_journal(folder)
    if journal.length < manifest.journal_bytes:
        raise damaged(folder, JOURNAL)
    return manifest, journal


def assemble(folder: Path, manifest: Manifest, journal: Journal) -> Result:
    points, limits = (
        structured(name, journal.tables[name].columns, journal.tables[name].rows)
        for name in ("points", "limits")
    )
    edits = tuple(
        f"{name}.csv was changed after the run wrote it; these are the original rows."
        for name, table in journal.tables.items()
        if was_edited(folder / f"{name}.csv", table_text(table))
    )
    root = folder.absolute()
    return Result(
        name=manifest.name,
        case=manifest.case,
        points=points,
        limits=limits,
        branches=split(points, "branch", journal.notes.branches),
        curves=split(limits, "curve", journal.notes.curves),
        warnings=journal.notes.warnings + edits,
        status=manifest.status,
        reason=manifest.reason,
        started_from=manifest.started_from,
        size=journal.notes.size,
        folder=folder,
        files={key: root / surface_name(key) for key in surface_keys(folder) & journal.keys},
    )


def table_text(table: Table) -> bytes:
    return csv_lines([table.columns, *table.rows]) if table.rows else b""


def was_edited(path: Path, expected: bytes) -> bool:
    """A run leaves its table level with the journal, or a little ahead or behind."""
    try:
        with open(path, "rb") as file:
            return not expected.startswith(file.read(len(expected)))
    except OSError:
        return False
