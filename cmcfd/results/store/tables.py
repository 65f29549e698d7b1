"""Rows as structured arrays, as CSV text, and as a CSV file that keeps level with the journal."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.records import Row
from cmcfd.results.store.outputs import Outputs

# The column that numbers the lines of each table's diagram.
FAMILY = {"points": "branch", "limits": "curve"}

_USUAL: Row = {"branch": 0, "step": 0, "kind": "", "multiplicity": 0}
_USUAL |= dict.fromkeys(("volume", "pressure", "lambda", "area", "energy", "z_min", "z_max"), 0.0)
_USUAL |= {"index": 0, "neutral": 0}
_TYPES = {str: "U16", int: "i8", float: "f8"}
_FORMULA = re.compile(r"[\t\r]|\s*[=+@-]")


@dataclass(frozen=True)
class Table:
    columns: list[str] = field(default_factory=list)
    rows: list[tuple[Any, ...]] = field(default_factory=list)

    def add(self, row: Row) -> None:
        """Append a row. Columns that come or go, as a path's pieces do, are blank elsewhere."""
        if list(row) != self.columns:
            last = dict(zip(self.columns, self.rows[-1], strict=True)) if self.rows else {}
            blanks = {
                name: blank(value)
                for name, value in (last if row.keys() <= last.keys() else row | last).items()
            }
            if list(blanks) != self.columns:
                earlier = (blanks | dict(zip(self.columns, it, strict=True)) for it in self.rows)
                self.rows[:] = [tuple(it.values()) for it in earlier]
                self.columns[:] = blanks
            row = blanks | row
        self.rows.append(tuple(row.values()))

    def text(self) -> bytes:
        return csv_lines([self.columns, *self.rows]) if self.rows else b""


class TableFile:
    """A copy of the journal's rows. Nothing that a spreadsheet does to it stops the run."""

    def __init__(self, outputs: Outputs, name: str) -> None:
        self._outputs, self._name, self._path = outputs, name, outputs.folder / name
        self._columns: list[str] = []
        self._size = 0  # as we left it
        self._waiting = bytearray()  # rows that came while another program held the file

    def append(self, rows: Sequence[Row]) -> bool:
        """Add rows; or return False if they have other columns, so that it must be restored."""
        if any(list(row) != self._columns for row in rows):
            return False
        self._waiting += csv_lines(plain(row).values() for row in rows)
        with suppress(PermissionError, FileNotFoundError):
            if self._path.stat().st_size == self._size:
                with open(self._path, "ab") as file:
                    file.write(self._waiting)
                self._size += len(self._waiting)
                self._waiting.clear()
        return True

    def restore(self, table: Table, ahead: Table | None = None) -> None:
        """Make the file hold ``table``. We may have written it as far as ``ahead`` goes."""
        text = table.text()
        self._columns, self._size, self._waiting = table.columns, len(text), bytearray()
        with suppress(PermissionError, FileNotFoundError):
            found = self._path.read_bytes()
            if text.startswith(found) or (ahead and ahead.text().startswith(found)):
                if text and found != text and found.startswith(text):
                    os.truncate(self._path, len(text))  # this works on a full disk
                self._outputs.vouch(self._name)
                if text and found.startswith(text):
                    return
        if text:
            self._outputs.write(self._name, text, spare=True)
        else:
            self._outputs.remove(self._name)


def plain(row: Row) -> Row:
    """The row with Python's own numbers, whose text reads back to the same bits."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()}


def blank(sample: Any) -> Any:
    """What stands for a missing value in a column of values like ``sample``."""
    return type(sample)() if isinstance(sample, int | str) else float("nan")


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def _as_text(cell: Any) -> Any:
    """The cell, after an apostrophe if a spreadsheet would run it, like "=1+1" or "-a+2"."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def structured(table: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Array:
    """Rows as a structured array. An empty one gets the usual columns, so it can be indexed."""
    sample = dict(zip(columns, rows[0], strict=True)) if rows else {FAMILY[table]: 0} | _USUAL
    types = {name: _TYPES[type(value)] for name, value in sample.items()}
    for k, name in enumerate(columns):
        if types[name] == "i8" and any(isinstance(row[k], float) for row in rows):
            types[name] = "f8"
    return np.array([tuple(row) for row in rows], dtype=list(types.items()))
