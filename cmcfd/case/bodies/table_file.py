"""A table of numbers under a line of names, as spreadsheets and CAD programs write it."""

import re
from pathlib import Path
from typing import Any

from cmcfd.case.outlines import columns
from cmcfd.case.outlines.columns import Line
from cmcfd.case.outlines.formats import with_library
from cmcfd.case.outlines.numerals import is_numeral, to_floats, without_unit
from cmcfd.case.outlines.pointlist import lines_of
from cmcfd.case.text import about_file, as_text, read_bytes
from cmcfd.errors import InputError

MAX_ROWS = 2000

_LABEL = re.compile(r"\s*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|/\s*(\S+))?\s*")


def _text(path: Path) -> str:
    if (text := as_text(data := read_bytes(path))) is not None:
        return text
    if not data.startswith(b"PK"):
        raise InputError("the content is not text. Save the table as CSV or xlsx.")
    with with_library("xlsx"):
        from cmcfd.case.outlines.xlsx import sheets_of

        texts = [text for text in sheets_of(data).values() if text.strip()]
    if len(texts) != 1:
        raise InputError(f"{len(texts)} sheets hold something. Keep the table alone in its file.")
    return texts[0]


def _is_row(line: Line) -> bool:
    return bool(line.numerals) and 2 * line.numerals >= sum(map(bool, line.cells))


def _header(lines: list[Line]) -> tuple[list[str], list[Line]]:
    """The label of each column, with any unit from a line below it, and the rows."""
    for first, line in enumerate(lines):
        if not (line.numerals and first):
            continue
        rows = [row for row in lines[first:] if not columns.is_comment(row.text)]
        width, heading = max(len(row.cells) for row in rows), lines[:first]
        above = [own for own in map(columns.labels_of, heading[-2:]) if len(own) >= width]
        above = [own for own in above if not any(map(is_numeral, own))]
        if len(above) == 2 and all(re.fullmatch(r"[(\[].*[)\]]|-?", it) for it in above[1]):
            return [name + unit.strip("-") for name, unit in zip(*above, strict=False)], rows
        if above and not any(map(_is_row, heading[-1:])):
            return above[-1], rows
    raise InputError(
        "no line names the columns above rows of numbers. Add a header such as x,y,volume, with "
        f"one name for each column; {columns.COMMA_HINT}."
    )


def read_table(path: Path) -> dict[str, Any]:
    """The ``columns`` of numbers by name, and the ``units`` that some have. Labels are left out."""
    with about_file(path):
        labels, rows = _header(lines_of(_text(path), least=1))
        if len(rows) > MAX_ROWS:
            raise InputError(f"there are over {MAX_ROWS} rows, the limit. Keep fewer.")
        numeric = [
            k
            for k, label in enumerate(labels)
            if label and any(is_numeral("".join(row.cells[k : k + 1])) for row in rows)
        ]
        cells = [(row.number, "".join(row.cells[k : k + 1])) for k in numeric for row in rows]
        values, found, units = to_floats(cells), dict[str, list[float]](), dict[str, str]()
        for place, k in enumerate(numeric):
            match = _LABEL.fullmatch(labels[k])
            assert match is not None
            name, own = re.sub(r"[\s-]+", "_", match[1]), slice(place * len(rows), None)
            if name in found:
                raise InputError(f"two columns are named {name!r}. Rename one.")
            found[name] = values[own][: len(rows)]
            given = {match[2] or match[3], *(without_unit(row.cells[k])[1] for row in rows)}
            if len(given := given - {None, "", "-"}) > 1:
                raise InputError(f"the column {name} mixes units. Convert all to one.")
            if given:
                units[name] = str(given.pop())
        if not found:
            raise InputError("no column of numbers has a name. Add a header such as x,y,volume.")
    return {"columns": found} | ({"units": units} if units else {})
