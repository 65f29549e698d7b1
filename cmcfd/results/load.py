"""Read a stored run, even one that is under way or was killed."""

from pathlib import Path

from cmcfd.results.result import Result, split
from cmcfd.results.store.journal import Journal
from cmcfd.results.store.manifest import Manifest, read_run
from cmcfd.results.store.names import surface_keys, surface_name
from cmcfd.results.store.tables import Table, structured


def load(folder: str | Path) -> Result:
    """The result stored in ``folder``. Surfaces are read only when asked for."""
    folder = Path(folder).expanduser()
    return assemble(folder, *read_run(folder))


def assemble(folder: Path, manifest: Manifest, journal: Journal) -> Result:
    tables = journal.tables
    points = structured("points", tables["points"].columns, tables["points"].rows)
    limits = structured("limits", tables["limits"].columns, tables["limits"].rows)
    ended = manifest.status != "unfinished"
    edits = [_table_warning(folder / f"{name}.csv", table, ended) for name, table in tables.items()]
    root = folder.absolute()
    return Result(
        name=manifest.name,
        case=manifest.case,
        points=points,
        limits=limits,
        branches=split(points, "branch", journal.notes.branches),
        curves=split(limits, "curve", journal.notes.curves),
        warnings=(*journal.notes.warnings, *filter(None, edits)),
        status=manifest.status,
        reason=manifest.reason,
        started_from=manifest.started_from,
        size=journal.notes.size,
        folder=folder,
        files={key: root / surface_name(key) for key in surface_keys(folder) & journal.keys},
    )


def _table_warning(path: Path, table: Table, ended: bool) -> str:
    """A warning if a CSV file differs from the journal, as it may a little during a run."""
    expected = table.text()
    try:
        with open(path, "rb") as file:
            found = file.read(len(expected) + ended)
    except OSError:
        return ""
    if not expected or found == expected:
        return ""
    if expected.startswith(found):
        return f"{path.name} lacks the last rows; --resume writes it afresh." if ended else ""
    return f"{path.name} was changed after the run wrote it; these are the original rows."
