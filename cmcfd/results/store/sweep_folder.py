"""The folder of a sweep: one small file for each finished case, and the tables merged from them."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cmcfd import __version__
from cmcfd.errors import InputError
from cmcfd.results.store import names
from cmcfd.results.store.folder import LOCK, Folder
from cmcfd.results.store.journal import damaged
from cmcfd.results.store.manifest import FORMAT_VERSION, read_versioned
from cmcfd.results.store.replacing import flush, replacing
from cmcfd.results.store.resumable import check_resumable
from cmcfd.results.store.sweep_tables import Cells, Outcome, columns, merge
from cmcfd.results.store.tables import csv_lines

_MANIFEST = "sweep.json"


class SweepFolder(Folder):
    def __init__(self, path: Path, grid: Sequence[Cells], *, resume: bool, force: bool) -> None:
        super().__init__(path, resume=resume, force=force)
        self.outcomes: dict[int, Outcome] = {}
        self.grid = grid
        self._merge_at = 0.0

    def inspect(self, study: dict[str, Any]) -> None:
        """Refuse a folder that this sweep may not use, and read the cases that are done."""
        folder = self.path
        if (folder / LOCK).exists():
            self.lock()
        if self.force or not self._own_files():
            return
        if not self.resume or not (folder / _MANIFEST).exists():
            raise self.occupied()
        stored = read_versioned(folder, _MANIFEST)
        if not isinstance(stored.get("case"), dict) or not isinstance(stored.get("vary"), dict):
            raise damaged(folder, _MANIFEST)
        check_resumable(stored["case"], study["case"], folder, may_grow=False)
        if list(stored["vary"].items()) != list(study["vary"].items()):
            raise InputError(
                f"Cannot resume {folder}: --vary was {json.dumps(stored['vary'])}. "
                "Give the same values in the same order, or start anew with --out or --force."
            )
        for number in range(len(self.grid)):
            with suppress(OSError, ValueError, TypeError):  # then the case simply runs again
                self.outcomes[number] = Outcome(**json.loads(self._path(number).read_bytes()))

    def open(self, study: dict[str, Any]) -> None:
        self.lock()
        if self.force:
            for path in self._own_files():
                path.unlink()
        data = {"format_version": FORMAT_VERSION, "versions": {"cmcfd": __version__}, **study}
        with replacing(self.path / _MANIFEST) as draft:
            draft.write_bytes(json.dumps(data, indent=2).encode() + b"\n")
            flush(draft)

    def case_folder(self, number: int) -> Path:
        return self.path.absolute() / "cases" / f"{number:04d}"

    def add(self, number: int, outcome: Outcome) -> None:
        with replacing(self._path(number)) as draft:
            draft.write_bytes(json.dumps(vars(outcome)).encode())
        self.outcomes[number] = outcome
        if (start := time.monotonic()) >= self._merge_at:
            self.write_tables()
            # However large the tables grow, rewriting them takes a twentieth of the time at most.
            self._merge_at = start + 20 * (time.monotonic() - start)

    def write_tables(self) -> None:
        for name, rows in merge(self.grid, self.outcomes).items():
            if header := columns(rows):
                cells = ([row.get(column, "") for column in header] for row in rows)
                with replacing(self.path / f"{name}.csv") as draft:
                    draft.write_bytes(csv_lines([header]) + csv_lines(cells))

    def _path(self, number: int) -> Path:
        return self.path / "state" / f"case-{number}.json"

    def _own_files(self) -> list[Path]:
        """The manifest comes last, so that a removal cut short leaves a sweep that resumes."""
        folder = self.path
        runs = [run for run in folder.glob("cases/*") if run.name.isdigit()]
        return [
            *folder.glob("state/case-*.json"),
            *(path for run in (*runs, folder) for path in names.own_files(run)),
            *(path for path in (folder / "cases.csv", folder / _MANIFEST) if path.exists()),
        ]
