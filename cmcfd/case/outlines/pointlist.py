"""Point lists as spreadsheets, image tracers and CAD programs write them."""

import re
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.outlines import columns
from cmcfd.case.outlines.columns import Line
from cmcfd.case.outlines.numerals import to_floats
from cmcfd.case.text import read_text
from cmcfd.errors import InputError

MAX_POINTS = 100_000
MAX_LINE = 2_000
MAX_HEADING = 200

_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_MISSING = re.compile(r"[-+]?(nan|inf|na|n/a|null|none)|#.*", re.IGNORECASE)


def read_points(path: Path) -> Array:
    """The points (n, 3) in a text file; a missing coordinate is zero."""
    text = read_text(path)
    try:
        return parse_points(text)
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def parse_points(text: str) -> Array:
    heading, rows = _divide(_lines(text))
    named = columns.named_columns(heading, rows)
    places = named or columns.unnamed_columns(heading, rows)
    width = columns.usual_width(rows)
    for row in rows:
        if len(row.cells) <= max(places.values()) or (len(row.cells) > width and not named):
            raise InputError(
                f"{row} does not have as many values as the others. Complete or delete it; "
                f"{columns.COMMA_HINT}."
            )
    cells = [(row.number, row.cells[column]) for row in rows for column in places.values()]
    points = np.zeros((len(rows), 3))
    points[:, list(places)] = np.reshape(to_floats(cells), (len(rows), -1))
    if not named:
        _check_for_counters(points, rows[0], len(places))
    return points


def _lines(text: str) -> list[Line]:
    """The lines that are not blank."""
    stripped = enumerate((line.strip(" ") for line in text.translate(_PLAIN).split("\n")), 1)
    texts = {number: line for number, line in stripped if line.strip(" \t,;|\"'")}
    if len(texts) > MAX_POINTS + MAX_HEADING or any(len(t) > MAX_LINE for t in texts.values()):
        raise InputError(
            f"there are over {MAX_POINTS} points, or over {MAX_LINE} characters on a line, which "
            "are the limits. Keep fewer points, one on each line."
        )
    separator = columns.find_separator(list(texts.values()))
    return [Line(number, line, columns.split(line, separator)) for number, line in texts.items()]


def _divide(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The titles and headers, and the rows. No doubtful row may pass for a title."""
    top = lines[:MAX_HEADING]
    surely = next((i for i, line in enumerate(top) if 2 <= line.numerals == len(line.cells)), None)
    header = next((i for i, line in enumerate(top[:surely]) if columns.is_header(line)), None)

    def is_row(line: Line) -> bool:
        words = sum(map(bool, line.cells)) - line.numerals
        return line.numerals >= 2 and (header is not None or words <= line.numerals + 1)

    first = next((i for i in range(header or 0, len(top)) if is_row(top[i])), None)
    if first is None:
        raise InputError("no line holds a point. Give x and y, or x, y and z, on each line.")
    rows = [line for line in lines[first:] if not columns.is_comment(line.text)]
    while first and _is_damaged(lines[first - 1], rows):
        first -= 1
        rows.insert(0, lines[first])
    return lines[:first], rows


def _is_damaged(line: Line, rows: list[Line]) -> bool:
    """Whether a line above the rows is a point with a gap or a typing error."""
    is_count = line.cells == [str(len(rows))]
    if is_count or columns.is_comment(line.text) or len(line.cells) > len(rows[0].cells):
        return False
    if any(_MISSING.fullmatch(cell) for cell in line.cells):
        return True
    fills_columns = len(line.cells) == len(rows[0].cells) and re.search(r"[,;|\t]", line.text)
    has_words = re.search(r"[^\W\d]{3}", line.text)
    return line.numerals > 0 and bool(fills_columns or not has_words)


def _check_for_counters(points: Array, first: Line, width: int) -> None:
    """Without a header, row and column numbers look like coordinates."""
    x = points[:, 0]
    if width == 3 and len(x) > 2 and x[0] in (0, 1) and (np.diff(x[:-1]) == 1).all():
        raise InputError(
            "the first column counts the rows, so it may be a point number or x. Add a header "
            "line that says which, such as n,x,y or x,y,z."
        )
    if first.cells == ["0", "1", "2"][:width] and len(points) > 8:
        steps = norm(np.roll(points, -1, axis=0) - points)
        if min(steps[0], steps[-1]) > 3 * steps[1:-1].max():
            raise InputError(
                f"{first} lies far from the other points, and may number the columns. Put a "
                "header such as x,y in its place, or above it."
            )
