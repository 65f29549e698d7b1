"""Write a run step by step, so that it can be resumed whenever it stops.

A step writes its surfaces, a block of the journal, its CSV rows, and last its checkpoint. Whatever
lies beyond the last whole checkpoint is dropped. That alone survives a kill. Against a power cut,
files are flushed once a second, and the checkpoint of the last flush is kept until the next.
"""

import os
import time
from contextlib import suppress
from dataclasses import replace

from cmcfd.diagram.records import Advance
from cmcfd.results.store import names
from cmcfd.results.store.journal import (
    Journal,
    Notes,
    append_step,
    key_of,
    read_journal,
    write_checkpoint,
)
from cmcfd.results.store.manifest import Manifest, Status, write_manifest
from cmcfd.results.store.outputs import Outputs
from cmcfd.results.store.replacing import flush
from cmcfd.results.store.tables import FAMILY, TableFile

FLUSH_SECONDS = 1.0


class Writer:
    """The writer of a locked folder, whose first ``length`` bytes of journal are to be kept."""

    def __init__(
        self, outputs: Outputs, manifest: Manifest, *, length: int, surfaces: str, durable: bool
    ) -> None:
        self._outputs, self._folder = outputs, outputs.folder
        self._tables = {name: TableFile(outputs, f"{name}.csv") for name in FAMILY}
        self._manifest = manifest
        self._surfaces = surfaces
        self._durable = durable
        self._length = self._flushed = length
        self._notes = self._listed_notes = Notes()
        self._unflushed: dict[str, int] = {}
        self._steps: dict[tuple[str, int], list[int]] = {}  # of the stored surfaces
        self._stale_series: set[tuple[str, int]] = set()
        self._flush_at = 0.0
        self._roll_back()
        self._flush()
        self._write_manifest()

    def append(self, advance: Advance) -> None:
        self._write_surfaces(advance)
        notes = Notes(advance.branches, advance.curves, advance.warnings, advance.size)
        with open(self._folder / names.JOURNAL, "ab") as file:
            append_step(file, advance.records, None if notes == self._notes else notes)
            length = file.tell()
        for name, table in self._tables.items():
            rows = [record.row for record in advance.records if record.table == name]
            if rows and not table.append(rows):
                new, old = (read_journal(self._folder, up_to=end) for end in (None, self._length))
                table.restore(new.tables[name], old.tables[name])
        write_checkpoint(self._folder, length, advance.checkpoint, self._unflushed)
        previous, self._length, self._notes = self._length, length, notes
        if previous != self._flushed:
            names.checkpoint_path(self._folder, previous).unlink()
        if time.monotonic() >= self._flush_at:
            self._flush()
            if notes != self._listed_notes:
                with suppress(PermissionError):  # a reader on Windows has it open; try again later
                    self._write_manifest()

    def close(self, status: Status, reason: str) -> None:
        self._manifest = replace(self._manifest, status=status, reason=reason)
        self._roll_back()
        self._flush()
        self._write_manifest()

    def committed(self) -> tuple[Manifest, Journal]:
        """The committed steps. This writes nothing, so it works on a full disk."""
        return self._manifest, read_journal(self._folder, up_to=self._length)

    def _write_surfaces(self, advance: Advance) -> None:
        for record in advance.records:
            marked = record.row["kind"] != "regular"
            if self._surfaces == "all" or (self._surfaces == "marked" and marked):
                from cmcfd.results.meshes.vtu import write_surface

                key = key_of(record.table, record.row)
                name = names.surface_name(key)
                with self._outputs.writing(name) as draft:
                    write_surface(draft, record.surface())
                self._unflushed[name] = (self._folder / name).stat().st_size
                self._list(key)
                if (scenery := record.solids()) and len(scenery.points):
                    from cmcfd.results.meshes.solids import write_solids

                    with self._outputs.writing(names.surface_name(key, "solids")) as draft:
                        write_solids(draft, scenery)

    def _list(self, key: names.Key) -> None:
        self._steps.setdefault(key[:2], []).append(key[2])
        self._stale_series.add(key[:2])

    def _roll_back(self) -> None:
        """Bring every file to the last committed step, deleting first in case the disk is full."""
        folder = self._folder
        for length in names.checkpoint_lengths(folder):
            if length > self._length:
                names.checkpoint_path(folder, length).unlink()
        for draft in names.run_files(folder, drafts=True):
            (folder / draft).unlink()
        journal = ahead = read_journal(folder)
        if ahead.length > self._length:
            journal = read_journal(folder, up_to=self._length)
        self._notes = journal.notes
        self._steps, self._stale_series = {}, set()
        for key in names.surface_keys(folder):
            if key in journal.keys:
                self._list(key)
            else:
                self._outputs.remove(names.surface_name(key))
                self._outputs.remove(names.surface_name(key, "solids"))
                self._unflushed.pop(names.surface_name(key), None)
        listed = {f"{k}-{number}{end}.pvd" for k, number in self._steps for end in ("", "-solids")}
        self._outputs.retire(names.SERIES, keep=listed)
        # The journal is cut last, since its tail shows whose the last rows of a table are.
        for name, file in self._tables.items():
            file.restore(journal.tables[name], ahead.tables[name])
        if (folder / names.JOURNAL).exists():
            os.truncate(folder / names.JOURNAL, self._length)

    def _flush(self) -> None:
        folder = self._folder
        if self._durable and self._length:
            # The tables and series are left out, because resuming rebuilds them.
            paths = [folder / name for name in (*self._unflushed, names.JOURNAL)]
            paths.append(names.checkpoint_path(folder, self._length))
            flush(*{path.parent for path in paths}, self._outputs.record, *paths)
        self._flushed, self._unflushed = self._length, {}
        for length in names.checkpoint_lengths(folder):
            if length != self._length:
                names.checkpoint_path(folder, length).unlink()
        self._write_series()
        self._flush_at = time.monotonic() + FLUSH_SECONDS

    def _write_manifest(self) -> None:
        self._manifest = replace(self._manifest, journal_bytes=self._flushed)
        write_manifest(self._outputs, self._manifest, self._notes, durable=self._durable)
        self._listed_notes = self._notes

    def _write_series(self) -> None:
        while self._stale_series:
            from cmcfd.results.meshes.series import write_series

            family, number = self._stale_series.pop()
            steps = sorted(self._steps[family, number])
            for part, end in (("surfaces", ""), ("solids", "-solids")):
                entries = [(k, names.surface_name((family, number, k), part)) for k in steps]
                if entries := [it for it in entries if not end or (self._folder / it[1]).exists()]:
                    with self._outputs.writing(f"{family}-{number}{end}.pvd", spare=True) as draft:
                        write_series(draft, entries)
