"""Read a stored run, even one that is under way or was killed."""

from pathlib import Path

from cmcfd.results.result import Result, split
from cmcfd.results.store.journal import Journal
from cmcfd.results.store.manifest import Manifest, read_run
from cmcfd.results.store.names import surface_keys, surface_name
from cmcfd.results.store.tables import structured, was_edited


def load(folder: str | Path) -> Result:
    """The result stored in ``folder``. Surfaces are read only when asked for."""
    folder = Path(folder).expanduser()
    return assemble(folder, *read_run(folder))


def assemble(folder: Path, manifest: Manifest, journal: Journal) -> Result:
    points, limits = (
        structured(name, journal.tables[name].columns, journal.tables[name].rows)
        for name in ("points", "limits")
    )
    edits = tuple(
        f"{name}.csv was changed after the run wrote it; these are the original rows."
        for name, table in journal.tables.items()
        if was_edited(folder / f"{name}.csv", table.text())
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
