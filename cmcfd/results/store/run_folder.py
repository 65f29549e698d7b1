"""Decide whether a run may write to a folder, and where it starts. Nothing is lost silently."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cmcfd.diagram.records import Snapshot
from cmcfd.errors import InputError
from cmcfd.results.store import names
from cmcfd.results.store.folder import Folder
from cmcfd.results.store.journal import Notes, damaged, last_checkpoint, read_journal
from cmcfd.results.store.manifest import Manifest, read_manifest, read_run, write_manifest
from cmcfd.results.store.resumable import check_resumable
from cmcfd.results.store.tables import Table, TableFile
from cmcfd.results.store.unrecorded import shared_outputs
from cmcfd.results.store.writer import Writer


class RunFolder(Folder):
    """The disk changes only in ``open``, so that bad input found before then leaves no trace."""

    replaces = False  # whether ``open`` would remove earlier results
    _length = 0  # of the journal that is kept
    _started_from = ""

    def inspect(self, case: dict[str, Any]) -> Snapshot | None:
        """The checkpoint to resume from, if any. Refuses a folder that ``case`` may not use."""
        folder = self.path
        self.lock_if_used()
        held = self._holds_results()
        self.replaces = held and self.force
        if self.force or not held:
            self.outputs.refuse_foreign(names.needed(case, names.run_files(folder)))
            return None
        if not self.resume:
            raise self.occupied()
        manifest, journal = read_run(folder)
        check_resumable(manifest.case, case, folder)
        self._length, checkpoint = last_checkpoint(folder, journal.length)
        if self._length < manifest.journal_bytes:
            raise damaged(folder, "the checkpoint in state/")
        self.outputs.refuse_foreign(names.needed(case, names.PICTURES.values()))
        self._started_from = manifest.started_from
        return checkpoint

    def open(self, manifest: Manifest, *, surfaces: str, durable: bool) -> Writer:
        if not self.locked:
            self.lock()
            if not self.force and self._holds_results():  # another run came and went meanwhile
                raise self.occupied()
        if self._length:
            manifest = replace(manifest, started_from=self._started_from)
        else:
            self.clear()
        return Writer(
            self.outputs, manifest, length=self._length, surfaces=surfaces, durable=durable
        )

    def _holds_results(self) -> bool:
        """Whether there is a run to protect: one that stopped before a first solution is not."""
        has_files = any(map(self.outputs.is_listed, names.run_files(self.path)))
        if not (has_files or (self.path / names.JOURNAL).exists()):
            return False
        try:
            return bool(read_run(self.path)[1].keys)
        except InputError:
            return True

    def clear(self) -> None:
        """Remove an earlier run, in an order that leaves a valid run whenever it is cut short."""
        folder, outputs = self.path, self.outputs
        tables = read_journal(folder).tables
        if any(table.rows for table in tables.values()):
            shared_outputs(folder / names.EXPORTS).retire(r".*")
            shared_outputs(folder).retire(re.escape(names.REPORT))
        with suppress(InputError, OSError):
            earlier = replace(read_manifest(folder), status="unfinished", journal_bytes=0)
            write_manifest(outputs, earlier, Notes(), durable=False)
        for name, table in tables.items():
            TableFile(outputs, f"{name}.csv").restore(Table(), ahead=table)
        (folder / names.JOURNAL).unlink(missing_ok=True)
        for length in names.checkpoint_lengths(folder):
            names.checkpoint_path(folder, length).unlink()
        for name in names.run_files(folder):
            if name != names.MANIFEST:
                outputs.remove(name)
        outputs.compact()
