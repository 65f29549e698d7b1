"""Decide whether a run may write to a folder, and where it starts. Nothing is lost silently."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from cmcfd.diagram.records import Snapshot
from cmcfd.errors import InputError
from cmcfd.results.store import names
from cmcfd.results.store.folder import LOCK, Folder
from cmcfd.results.store.journal import Notes, damaged, last_checkpoint
from cmcfd.results.store.manifest import Manifest, read_manifest, read_run, write_manifest
from cmcfd.results.store.resumable import check_resumable
from cmcfd.results.store.writer import Writer


class RunFolder(Folder):
    """The disk changes only in ``open``, so that bad input found before then leaves no trace."""

    _length = 0  # of the journal that is kept
    _started_from = ""

    def inspect(self, case: dict[str, Any]) -> Snapshot | None:
        """The checkpoint to resume from, if any. Refuses a folder that ``case`` may not use."""
        folder = self.path
        if (folder / LOCK).exists() or (folder / names.MANIFEST).exists():
            self.lock()
        if self.force or not self._holds_results():
            return None
        if not self.resume:
            raise self.occupied()
        manifest, journal = read_run(folder)
        check_resumable(manifest.case, case, folder)
        self._length, checkpoint = last_checkpoint(folder, journal.length)
        if self._length < manifest.journal_bytes:
            raise damaged(folder, "the checkpoint in state/")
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
            self._clear()
        return Writer(self.path, manifest, length=self._length, surfaces=surfaces, durable=durable)

    def _holds_results(self) -> bool:
        """A run that stopped before its first solution left nothing worth protecting."""
        if not names.own_files(self.path):
            return False
        try:
            return bool(read_run(self.path)[1].keys)
        except InputError:
            return True

    def _clear(self) -> None:
        """Remove an earlier run, in an order that leaves a valid run whenever it is cut short."""
        folder = self.path
        with suppress(InputError, OSError):
            earlier = replace(read_manifest(folder), status="unfinished", journal_bytes=0)
            write_manifest(folder, earlier, Notes(), durable=False)
        (folder / names.JOURNAL).unlink(missing_ok=True)
        for path in names.own_files(folder):
            if path.name != names.MANIFEST:
                path.unlink()
