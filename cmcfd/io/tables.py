"""Rows as CSV text and as structured arrays."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.records import Row

# The column that numbers the lines of each table's diagram.
FAMILY = {"points": "branch", "limits": "curve"}

_INTEGERS = frozenset({"curve", "branch", "step", "multiplicity", "index", "neutral"})
_USUAL = (
    *("branch", "step", "kind", "multiplicity", "volume", "pressure", "lambda", "area"),
    *("energy", "z_min", "z_max", "index", "neutral"),
)


def plain(row: Row) -> Row:
    """The row with Python's own numbers, whose text reads back to the same bits."""
    return {
        name: str(value) if name == "kind" else int(value) if name in _INTEGERS else float(value)
        for name, value in row.items()
    }


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def structured(table: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Array:
    """An empty table gets the columns that every case has, so that it can still be indexed."""
    names = columns or tuple(dict.fromkeys((FAMILY[table], *_USUAL)))
    types = [(n, "U16" if n == "kind" else "i8" if n in _INTEGERS else "f8") for n in names]
    return np.array([tuple(row) for row in rows], dtype=types)
