"""Decide whether a run may write to a folder, and where it starts. Nothing is lost silently."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmcfd.diagram.records import Snapshot
from cmcfd.errors import InputError
from cmcfd.results.load import read_run
from cmcfd.results.store import layout
from cmcfd.results.store.changes import check_resumable
from cmcfd.results.store.checkpoints import last_checkpoint
from cmcfd.results.store.journal import Notes, damaged
from cmcfd.results.store.lock import lock, lock_path
from cmcfd.results.store.manifest import Manifest, read_manifest, write_manifest
from cmcfd.results.store.writer import Store


class Claim(ExitStack):
    """The right to write to a folder, for the length of a ``with`` block.

    The disk changes only in ``open``, so that bad input found before then leaves no trace.
    """

    def __init__(self, folder: Path, *, resume: bool, force: bool) -> None:
        super().__init__()
        check_modes(resume=resume, force=force)
        self._folder, self._resume, self._force = folder, resume, force
        self._locked = False
        self._length = 0
        self._started_from = ""

    def inspect(self, case: dict[str, Any]) -> Snapshot | None:
        """The checkpoint to resume from, if any. Refuses a folder that ``case`` may not use."""
        folder = self._folder
        if lock_path(folder).exists() or (folder / layout.MANIFEST).exists():
            self._lock()
        if self._force or not self._holds_results():
            return None
        if not self._resume:
            raise occupied(folder)
        manifest, journal = read_run(folder)
        check_resumable(manifest.case, case, folder)
        self._length, checkpoint = last_checkpoint(folder, journal.length)
        if self._length < manifest.journal_bytes:
            raise damaged(folder, "the checkpoint in state/")
        self._started_from = manifest.started_from
        return checkpoint

    def open(self, manifest: Manifest, *, surfaces: str, durable: bool) -> Store:
        if not self._locked:
            self._lock()
            if not self._force and self._holds_results():  # another run came and went meanwhile
                raise occupied(self._folder)
        if self._length:
            manifest = replace(manifest, started_from=self._started_from)
        else:
            self._clear()
        store = Store(
            self._folder, manifest, length=self._length, surfaces=surfaces, durable=durable
        )
        store.open()
        return store

    def _lock(self) -> None:
        self.enter_context(lock(self._folder))
        self._locked = True

    def _holds_results(self) -> bool:
        """A run that stopped before its first solution left nothing worth protecting."""
        if not layout.own_files(self._folder):
            return False
        try:
            return bool(read_run(self._folder)[1].keys)
        except InputError:
            return True

    def _clear(self) -> None:
        """Remove an earlier run, in an order that leaves a valid run whenever it is cut short."""
        folder = self._folder
        with suppress(InputError, OSError):
            earlier = replace(read_manifest(folder), status="unfinished", journal_bytes=0)
            write_manifest(folder, earlier, Notes(), durable=False)
        (folder / layout.JOURNAL).unlink(missing_ok=True)
        for path in layout.own_files(folder):
            if path.name != layout.MANIFEST:
                path.unlink()


def check_modes(*, resume: bool, force: bool) -> None:
    if resume and force:
        raise InputError("--resume keeps earlier results and --force replaces them. Choose one.")


def occupied(folder: Path) -> InputError:
    return InputError(
        f"{folder} already holds results. Continue them with --resume, replace them with "
        "--force, or choose another folder with --out."
    )
