"""Rows as CSV text and as structured arrays."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.columns import COLUMNS
from cmcfd.diagram.records import Row

# The column that numbers the lines of each table's diagram.
FAMILY = {"points": "branch", "limits": "curve"}

_USUAL: Row = {it.name: it.type() for it in COLUMNS if it.reserved and "{" not in it.name}
_TYPES = {str: "U16", int: "i8", float: "f8"}


@dataclass(frozen=True)
class Table:
    columns: list[str] = field(default_factory=list)
    rows: list[tuple[Any, ...]] = field(default_factory=list)

    def text(self) -> bytes:
        return csv_lines([self.columns, *self.rows]) if self.rows else b""


def plain(row: Row) -> Row:
    """The row with Python's own numbers, whose text reads back to the same bits."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()}


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def structured(table: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Array:
    """An empty table gets the columns that every case has, so that it can still be indexed."""
    sample = dict(zip(columns, rows[0], strict=True)) if rows else {FAMILY[table]: 0} | _USUAL
    types = {name: _TYPES[type(value)] for name, value in sample.items()}
    for k, name in enumerate(columns):
        if types[name] == "i8" and any(isinstance(row[k], float) for row in rows):
            types[name] = "f8"
    return np.array([tuple(row) for row in rows], dtype=list(types.items()))


def was_edited(path: Path, expected: bytes) -> bool:
    """A run leaves its table level with the journal, or a little ahead or behind."""
    try:
        with open(path, "rb") as file:
            return not expected.startswith(file.read(len(expected)))
    except OSError:
        return False
