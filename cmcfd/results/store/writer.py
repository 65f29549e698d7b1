"""Write a run step by step, so that it can be resumed whenever it stops.

A step writes its surfaces, a block of the journal, its CSV rows, and last its checkpoint. Whatever
lies beyond the last whole checkpoint is dropped. That alone survives a kill. Against a power cut,
files are flushed once a second, and the checkpoint of the last flush is kept until the next.
"""

import itertools
import os
import time
from dataclasses import replace
from pathlib import Path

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
from cmcfd.results.store.replacing import flush, replacing
from cmcfd.results.store.tables import csv_lines, plain, was_edited

FLUSH_SECONDS = 1.0


class Writer:
    """The writer of a locked folder, whose first ``length`` bytes of journal are to be kept."""

    def __init__(
        self, folder: Path, manifest: Manifest, *, length: int, surfaces: str, durable: bool
    ) -> None:
        self._folder = folder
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
        self._flush(manifest=True)

    def append(self, advance: Advance) -> None:
        self._write_surfaces(advance)
        notes = Notes(advance.branches, advance.curves, advance.warnings, advance.size)
        with open(self._folder / names.JOURNAL, "ab") as file:
            append_step(file, advance.records, None if notes == self._notes else notes)
            length = file.tell()
        for record in advance.records:
            with open(self._folder / f"{record.table}.csv", "ab") as file:
                header = [] if file.tell() else [record.row.keys()]
                file.write(csv_lines([*header, plain(record.row).values()]))
        write_checkpoint(self._folder, length, advance.checkpoint, self._unflushed)
        previous, self._length, self._notes = self._length, length, notes
        if previous != self._flushed:
            names.checkpoint_path(self._folder, previous).unlink()
        if time.monotonic() >= self._flush_at:
            self._flush(manifest=notes != self._listed_notes)

    def close(self, status: Status, reason: str) -> None:
        self._manifest = replace(self._manifest, status=status, reason=reason)
        if status != "complete":
            self._roll_back()
        self._flush(manifest=True)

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
                path = self._folder / name
                path.parent.mkdir(exist_ok=True)
                with replacing(path) as draft:
                    write_surface(draft, record.surface())
                self._unflushed[name] = path.stat().st_size
                self._list(key)

    def _list(self, key: names.Key) -> None:
        self._steps.setdefault(key[:2], []).append(key[2])
        self._stale_series.add(key[:2])

    def _roll_back(self) -> None:
        """Bring every file to the last committed step, deleting first in case the disk is full."""
        folder = self._folder
        for length in names.checkpoint_lengths(folder):
            if length > self._length:
                names.checkpoint_path(folder, length).unlink()
        if (folder / names.JOURNAL).exists():
            os.truncate(folder / names.JOURNAL, self._length)
        for draft in names.own_files(folder, drafts=True):
            draft.unlink()
        journal = read_journal(folder)
        self._notes = journal.notes
        self._steps, self._stale_series = {}, set()
        for key in names.surface_keys(folder):
            if key in journal.keys:
                self._list(key)
            else:
                (folder / names.surface_name(key)).unlink()
                self._unflushed.pop(names.surface_name(key), None)
        listed = {f"{family}-{number}.pvd" for family, number in self._steps}
        for path in names.own_files(folder):
            if path.suffix == ".pvd" and path.name not in listed:
                path.unlink()
        self._restore_tables(journal)

    def _restore_tables(self, journal: Journal) -> None:
        for name, table in journal.tables.items():
            path, text = self._folder / f"{name}.csv", table.text()
            if was_edited(path, text):
                spare = (path.with_name(f"{name}-edited-{n}.csv") for n in itertools.count(1))
                path.rename(next(copy for copy in spare if not copy.exists()))
            if not text:
                path.unlink(missing_ok=True)
            elif path.exists() and path.stat().st_size >= len(text):
                os.truncate(path, len(text))
            else:
                with replacing(path) as draft:
                    draft.write_bytes(text)

    def _flush(self, *, manifest: bool) -> None:
        folder = self._folder
        if self._durable and self._length:
            # The tables and series are left out, because resuming rebuilds them.
            paths = [folder / name for name in (*self._unflushed, names.JOURNAL)]
            paths.append(names.checkpoint_path(folder, self._length))
            for path in (*paths, *{path.parent for path in paths}):
                flush(path)
        self._flushed, self._unflushed = self._length, {}
        for length in names.checkpoint_lengths(folder):
            if length != self._length:
                names.checkpoint_path(folder, length).unlink()
        if manifest:
            self._manifest = replace(self._manifest, journal_bytes=self._length)
            write_manifest(folder, self._manifest, self._notes, durable=self._durable)
            self._listed_notes = self._notes
        self._write_series()
        self._flush_at = time.monotonic() + FLUSH_SECONDS

    def _write_series(self) -> None:
        while self._stale_series:
            from cmcfd.results.meshes.series import write_series

            family, number = self._stale_series.pop()
            steps = sorted(self._steps[family, number])
            entries = [(step, names.surface_name((family, number, step))) for step in steps]
            with replacing(self._folder / f"{family}-{number}.pvd") as draft:
                write_series(draft, entries)
