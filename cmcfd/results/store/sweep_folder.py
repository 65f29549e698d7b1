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
from cmcfd.results.store.folder import Folder
from cmcfd.results.store.journal import damaged
from cmcfd.results.store.manifest import FORMAT_VERSION, read_versioned
from cmcfd.results.store.outputs import listing
from cmcfd.results.store.replacing import replacing
from cmcfd.results.store.resumable import check_resumable
from cmcfd.results.store.run_folder import RunFolder
from cmcfd.results.store.sweep_tables import Cells, Outcome, columns, merge
from cmcfd.results.store.tables import csv_lines


class SweepFolder(Folder):
    def __init__(self, path: Path, grid: Sequence[Cells], *, resume: bool, force: bool) -> None:
        super().__init__(path, resume=resume, force=force)
        self.outcomes: dict[int, Outcome] = {}
        self.grid = grid
        self.replaces = False  # whether ``open`` would remove earlier results
        self._merge_at = 0.0

    def inspect(self, study: dict[str, Any]) -> None:
        """Refuse a folder that this sweep may not use, and read the cases that are done."""
        folder = self.path
        self.lock_if_used()
        files = (names.SWEEP_MANIFEST, *names.SWEEP_TABLES)
        has_cases = bool(self._runs() or self._outcome_files())
        held = has_cases or self.outputs.holds_any([*files, *names.run_files(folder)])
        self.replaces = held and self.force
        if self.force or not held:
            self.outputs.refuse_foreign(names.needed(study["case"], files))
            return
        if not self.resume or not (folder / names.SWEEP_MANIFEST).exists():
            raise self.occupied()
        stored = read_versioned(folder, names.SWEEP_MANIFEST)
        if not isinstance(stored.get("case"), dict) or not isinstance(stored.get("vary"), dict):
            raise damaged(folder, names.SWEEP_MANIFEST)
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
            self._clear()
        data = {"format_version": FORMAT_VERSION, "versions": {"cmcfd": __version__}, **study}
        text = json.dumps(data, indent=2).encode() + b"\n"
        self.outputs.write(names.SWEEP_MANIFEST, text, durable=True)
        if self.outcomes:
            self.write_tables()  # an earlier format's are ours if they come out the same

    def refuse_source(self, source: Path) -> None:
        """Refuse a folder in which the sweep would replace the run that its cases start from."""
        for place in (self.path, *self._runs()):
            if source.exists() and place.exists() and source.samefile(place):
                raise InputError(
                    f"This sweep starts from {source}, so it cannot write to {self.path}. "
                    "Choose a folder with --out."
                )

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
                self.outputs.write(f"{name}.csv", csv_lines([header, *cells]), spare=True)

    def _path(self, number: int) -> Path:
        return self.path / "state" / f"case-{number}.json"

    def _outcome_files(self) -> list[Path]:
        state = self.path / "state"
        return [state / name for name in listing(state, r"case-\d+\.json")]

    def _runs(self) -> list[Path]:
        cases = self.path / "cases"
        runs = (cases / name for name in listing(cases, r"\d{4,}"))
        return [run for run in runs if (run / names.MANIFEST).exists()]

    def _clear(self) -> None:
        """Remove earlier results. The manifest stays, so a removal cut short can be resumed."""
        for path in self._outcome_files():
            path.unlink()
        for path in (*self._runs(), self.path):
            with RunFolder(path) as run:
                if path == self.path:  # a run may have been here before the sweep
                    run.outputs = self.outputs
                else:
                    run.lock()
                run.clear()
                left = [*filter(run.outputs.is_listed, names.run_files(path))]
                if left == [names.MANIFEST]:  # or a file that is held open would lack its run
                    run.outputs.remove(names.MANIFEST)
        self.outputs.remove("cases.csv")
