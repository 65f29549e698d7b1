"""Excel workbooks, through openpyxl. A sheet is read as the list of points that it would export."""

import io
import re
from typing import Any
from xml.etree import ElementTree

import openpyxl

from cmcfd.case.drawing.strokes import Drawing
from cmcfd.case.keys import folded
from cmcfd.case.outlines import pointlist
from cmcfd.case.outlines.limits import MAX_POINTS, check_count, check_xml, unzipped
from cmcfd.errors import InputError

MAX_COLUMNS = 200

_DUE = re.compile(rb'fullCalcOnLoad="(1|true)"')  # which a spreadsheet program removes on saving
_STALE = re.compile(rb'calcCompleted="(0|false)"|calcMode="manual"[^>]*calcOnSave="(0|false)"')


def _uncomputed(sheet: bytes, workbook: bytes) -> str | None:
    """A cell whose formula has no value, or only the 0 that libraries write for want of one."""
    columns: dict[str, list[tuple[str, str]]] = {}
    for cell in ElementTree.fromstring(sheet).iterfind(".//{*}c[{*}f]"):
        place, value = cell.get("r", "?"), cell.findtext("{*}v") or ""
        if not (value or cell.get("t") in ("str", "inlineStr")) or _STALE.search(workbook):
            return place
        columns.setdefault(place.rstrip("0123456789"), []).append((place, value))
    zeros = (cells for cells in columns.values() if all(value == "0" for _, value in cells))
    return next((cells[0][0] for cells in zeros), None) if _DUE.search(workbook) else None


def sheets_of(data: bytes) -> dict[str, str]:
    """The text that each visible sheet would export, by its name."""
    members = unzipped(data)
    for name, content in members.items():
        head = content[:100].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if head.startswith(b"<"):
            check_xml(content)
        has_formulas = "worksheets/" in name and re.search(rb"<(\w+:)?f[ >/]", content)
        if has_formulas and (cell := _uncomputed(content, members.get("xl/workbook.xml", b""))):
            raise InputError(
                f"the formula in cell {cell} has no value yet. Open the workbook in a spreadsheet "
                "program, recalculate it, and save it."
            )
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    check_count(len(book.worksheets), 100, "sheets")
    return {it.title: _text(it) for it in book.worksheets if it.sheet_state == "visible"}


def read(
    data: bytes, *, closed: bool, sheet: int | str | None, columns: list[int] | None
) -> Drawing:
    texts = sheets_of(data)
    names = [name for name, text in texts.items() if _has_points(text)] or list(texts)[:1]
    if isinstance(sheet, str):
        chosen = [name for name in texts if folded(name) == folded(sheet)]
    else:
        chosen = names if sheet is None or len(names) == 1 else names[sheet - 1 : sheet]
    if len(chosen) != 1:
        cause = "several sheets hold points" if sheet is None else f"there is no sheet {sheet!r}"
        choices = ", ".join(f'{k} "{name}"' for k, name in enumerate(names, 1))
        raise InputError(
            f"{cause}. Beside the wire, set shape to a number or a name, as in shape = 1. The "
            f"choices are {choices}."
        )
    drawing = pointlist.read(texts[chosen[0]], closed=closed, chosen=columns)
    # With one sheet, a number chooses among its loops.
    drawing.shape = sheet if len(names) == 1 and isinstance(sheet, int) else None
    return drawing


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # which a file may overstate or understate
    lines = []
    for row in sheet.iter_rows(values_only=True):
        lines.append("\t".join(map(_cell, row[:MAX_COLUMNS])).rstrip("\t"))
        if len(lines) % 1000 == 0:
            check_count(len(lines) - 1000, MAX_POINTS, "rows")
    return "\n".join(lines)


def _cell(value: Any) -> str:
    # With an exponent, no reader can take 1.012 for a thousand and twelve.
    if isinstance(value, float):
        return repr(value) + ("" if "e" in repr(value) else "e0")
    return "" if value is None else " ".join(str(value).split())


def _has_points(text: str) -> bool:
    rows = (re.findall(r"(?:^|\t)[-+(]?[\d.]", line) for line in text.split("\n"))
    return sum(len(numbers) >= 2 for numbers in rows) >= 2
