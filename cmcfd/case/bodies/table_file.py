"""A table of numbers under a line of names, as spreadsheets and CAD programs write it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from cmcfd.case.bodies.headings import as_unit, is_unit_label, name_and_unit
from cmcfd.case.outlines import columns
from cmcfd.case.outlines.columns import Line
from cmcfd.case.outlines.formats import with_library
from cmcfd.case.outlines.limits import MAX_ROWS
from cmcfd.case.outlines.numerals import UNITS, is_numeral, to_floats, without_unit
from cmcfd.case.outlines.pointlist import MAX_HEADING, MISSING, tidy_lines
from cmcfd.case.text import about_file, as_text, excerpt, read_bytes
from cmcfd.errors import InputError

_SEPARATORS = (";", "\t", "|", ",", " ")
_RULE = re.compile(r"[\s|:+]*[-=_]{3,}[-=_\s|:+]*")  # under the header of a typed table
_QUANTITY = re.compile(r"(.*?[\d.]) ?((?:[°º]|[^\W\d_])\S*)")
_SUMMARY = re.compile(r"(?i)((sub|grand)? ?totals?|sum|summe|mean|average|avg|std\w*)\b\W*")
_EXAMPLE = "a header such as x,y,volume"


def _text(data: bytes) -> str:
    if (text := as_text(data)) is not None:
        return text
    if not data.startswith(b"PK"):
        raise InputError("the content is not text. Save the table as CSV or xlsx.")
    with with_library("xlsx"):
        from cmcfd.case.outlines.xlsx import sheets_of

        texts = [text for text in sheets_of(data).values() if text.strip()]
    texts = [
        text for text in texts if re.search(r"(?m)(^|\t)[-+]?\d[-+.\de]*(\t|$)", text)
    ] or texts
    if len(texts) != 1:
        raise InputError(f"{len(texts)} sheets hold numbers. Keep the table alone in its file.")
    return texts[0]


def _quantity(cell: str) -> tuple[str, str | None] | None:
    """The number and the unit in a cell such as 0.2, 0.2mm or 60°; None if it holds no number."""
    if is_numeral(cell):
        return without_unit(cell)
    found = _QUANTITY.fullmatch(cell)
    unit = as_unit(found[2]) if found and is_numeral(found[1]) else None
    return (found[1], unit) if found and unit else None


def _is_row(line: Line) -> bool:
    """Whether a line has a number or, alone, the mark of a missing one."""
    is_gap = line.text == "-" or (len(line.cells) == 1 and bool(MISSING.fullmatch(line.text)))
    return not columns.is_comment(line.text) and (is_gap or any(map(_quantity, line.cells)))


@dataclass(frozen=True)
class _Layout:
    """A ``header``, its ``labels``, the ``units`` from any line below it, and the rows."""

    header: Line
    labels: list[str]
    units: list[str]
    rows: list[Line]
    separator: str

    def cells(self, column: int) -> list[tuple[int, str]]:
        return [(row.number, "".join(row.cells[column : column + 1])) for row in self.rows]

    @property
    def misfits(self) -> list[Line]:
        """The rows with more cells than labels. Between blanks, fewer would slip out of place."""
        least = len(self.labels) * (self.separator == " ")
        return [row for row in self.rows if not least <= len(row.cells) <= len(self.labels)]

    @property
    def merit(self) -> tuple[bool, bool, int]:
        """Whether the header has the rows' separator, whether most fit, and how many numbers."""
        numbers = sum(bool(_quantity(cell)) for row in self.rows[:20] for cell in row.cells)
        is_shared = len(self.labels) > 1 and self.header.cells == self.labels
        is_shared &= self.separator != " " and columns.usual_width(self.rows) > 1
        return is_shared, 2 * len(self.misfits) < len(self.rows), numbers


def _labels(line: Line, rows: Sequence[Line], separator: str) -> list[str]:
    if separator != " " and separator in line.text:
        return line.cells
    is_one_name = columns.usual_width(list(rows)) == 1 and not re.search("[;\t|,]", line.text)
    return line.cells if is_one_name and separator != " " else columns.labels_of(line)


def _are_units(labels: Sequence[str]) -> bool:
    """Whether a line gives units. One that no column is named after, as mm, outweighs a note."""
    lengths = {label.lower() for label in labels} & UNITS.keys() - {"m", "in"}
    return bool(lengths) or all(map(is_unit_label, labels))


def _layouts(texts: dict[int, str], separator: str) -> list[_Layout]:
    """Each way to take a line without numbers as the header of all the lines below it."""
    lines = [Line(number, text, columns.split(text, separator)) for number, text in texts.items()]
    found, start = list[_Layout](), 0
    for first, line in enumerate(lines[:MAX_HEADING]):
        if not _is_row(line):
            continue
        heading, start = lines[start:first], first + 1
        rows = [row for row in lines[first:] if not columns.is_comment(row.text)] if heading else []
        plain = [own for own in heading if not columns.is_comment(own.text)]
        # A header may be a comment, but another is likelier.
        ends = [k + 1 for k, own in enumerate(heading) if own not in plain][::-1]
        for above in filter(None, [plain, *(heading[:end] for end in ends)]):
            labels = [_labels(own, rows, separator) for own in above[-2:]]
            has_units = len(labels) == 2 and len(labels[1]) <= len(labels[0])
            if has_units and _are_units(labels[1]):
                found.append(_Layout(above[-2], labels[0], labels[1], rows, separator))
            elif not any(map(is_numeral, labels[-1])):
                found.append(_Layout(above[-1], labels[-1], [], rows, separator))
    return found


def _layout(text: str) -> _Layout:
    """The first header that most rows fit, with the separator that serves best."""
    written = tidy_lines(re.sub(r"(?<=[^\W\d]) #(?=\d)", "#", text))  # "Ball #1" is no comment
    texts = {number: line for number, line in written.items() if not _RULE.fullmatch(line)}
    if len(texts) > MAX_ROWS + MAX_HEADING:
        raise InputError(f"there are over {MAX_ROWS} rows, the limit. Keep fewer.")
    ways = filter(None, (_layouts(texts, separator) for separator in _SEPARATORS))
    firsts = [next((own for own in way if own.merit[1]), way[-1]) for way in ways]
    if not firsts:
        raise InputError(f"no line names the columns above rows of numbers. Add {_EXAMPLE}.")
    best = max(firsts, key=lambda own: own.merit)
    for row in best.misfits:
        raise InputError(
            f"{row} has {len(row.cells)} values, but the header on {best.header} has "
            f"{len(best.labels)} names. Give each column one name; {columns.COMMA_HINT}."
        )
    for row in (row for row in best.rows if any(map(_SUMMARY.fullmatch, row.cells[:2]))):
        raise InputError(f"{row} sums the others up, and would count as a copy. Delete it.")
    if len(best.labels) == 1:
        _check_no_gap([number for number in written if number >= best.header.number])
    return best


def _check_no_gap(numbers: Sequence[int]) -> None:
    """Refuse a blank line in a lone column, as a spreadsheet writes that for an empty cell."""
    steps = [after - before for before, after in pairwise(numbers)]
    if len(set(steps)) > 1:  # or else all lines are spaced alike
        line = next(n for n, step in zip(numbers, steps, strict=False) if step > min(steps)) + 1
        raise InputError(f"line {line} is blank, and may be an empty cell. Fill or delete it.")


def _unit(name: str, stated: Sequence[str | None], cells: list[tuple[int, str]]) -> str | None:
    """The one unit that the header and the cells give to a column."""
    found = next(filter(None, stated), None)
    for line, cell in cells:
        if (own := (_quantity(cell) or ("", None))[1]) and own != (found := found or own):
            raise InputError(
                f"line {line} has {excerpt(cell)}, but the column {name} is in {found}. Convert "
                "all its values to one unit."
            )
    return found


def read_table(path: Path, is_wanted: Callable[[str], bool] = lambda name: True) -> dict[str, Any]:
    """The ``columns`` of numbers by name, and the ``units`` that some have.

    A column with labels, gaps or other faults is left out, unless it ``is_wanted``.
    """
    data = read_bytes(path)
    with about_file(path):
        layout = _layout(_text(data))
        named = [name_and_unit(label) for label in layout.labels]
        names, cells, units = [name for name, _ in named], {}, {}
        for column, (name, unit) in enumerate(named):
            own, below = layout.cells(column), "".join(layout.units[column : column + 1])
            numbers = [(line, (_quantity(cell) or [cell])[0]) for line, cell in own]
            try:
                if names.count(name) > 1:
                    raise InputError(f"the header on {layout.header} names {name} twice. Keep one.")
                unit = _unit(name, [unit, name_and_unit(f"({below.strip('()[]')})")[1]], own)
                to_floats(numbers)
            except InputError:
                if name and is_wanted(name):
                    raise
                continue
            if name:
                cells[name], units[name] = numbers, unit
        if not cells:
            raise InputError(
                f"the header on {layout.header} names no column of numbers. Give {_EXAMPLE}."
            )
        # All columns together settle whether 1,234 has decimals or thousands.
        values = iter(to_floats([cell for own in cells.values() for cell in own]))
        found = {name: [next(values) for _ in own] for name, own in cells.items()}
    units = {name: unit for name, unit in units.items() if unit}
    return {"columns": found} | ({"units": units} if units else {})
