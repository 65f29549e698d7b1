"""Point lists as spreadsheets, image tracers and CAD programs write them."""

import re

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.pieces import Polyline
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines import columns
from cmcfd.case.outlines.airfoil import in_one_loop
from cmcfd.case.outlines.columns import Line
from cmcfd.case.outlines.limits import MAX_POINTS
from cmcfd.case.outlines.numerals import is_numeral, standard_signs, to_floats, without_unit
from cmcfd.case.text import narrow, unfenced
from cmcfd.errors import InputError

MAX_LINE = 2_000
MAX_HEADING = 200

_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
MISSING = re.compile(r"[-+]?(nan|inf|na|n/a|null|none)|#.*", re.IGNORECASE)
_LOOKALIKES = str.maketrans("OolI", "0011")


def read(text: str, *, closed: bool, chosen: list[int] | None = None) -> Drawing:
    """A stroke for each loop. ``chosen`` numbers the columns of x, y and perhaps z, from 1."""
    points, unit = parse(text, chosen)
    runs = _loops(in_one_loop(points)) if closed else [points]
    strokes = [Stroke([Polyline(run)], style="samples") for run in runs]
    return Drawing(strokes, unit, is_list=True)


def parse(text: str, chosen: list[int] | None = None) -> tuple[Array, str | None]:
    """The points (n, 3) as they are listed, and their unit. A missing coordinate is zero."""
    heading, rows = _divide(_lines(text))
    if chosen:
        named = {axis: number - 1 for axis, number in enumerate(chosen)}
    else:
        named = columns.named_columns(heading, rows)
    places = named or columns.unnamed_columns(heading, rows)
    width = columns.usual_width(rows)
    if chosen and max(chosen) > width:
        raise InputError(f"there are {width} columns, so none has the number {max(chosen)}.")
    for row in rows:
        is_long = len(row.cells) > width and bool(chosen or not named)
        if len(row.cells) <= max(places.values()) or is_long:
            raise InputError(
                f"{row} does not have as many values as the others. Complete or delete it; "
                f"{columns.COMMA_HINT}."
            )
    values = [(row.number, row.cells[column]) for row in rows for column in places.values()]
    points = np.zeros((len(rows), 3))
    points[:, list(places)] = np.reshape(to_floats(values), (len(rows), -1))
    if not named:
        _check_for_counters(points, rows[0], list(places.values()))
    units = columns.header_units(heading, places.values())
    units |= {unit for _, text in values if (unit := without_unit(text)[1])}
    if len(units) > 1:
        raise InputError(f"the list mixes units: {', '.join(sorted(units))}. Convert all to one.")
    return points, next(iter(units - {"px"}), None)


def _loops(points: Array) -> list[Array]:
    """Split a list into loops, wherever it returns to a loop's first point and goes on."""
    rows, starts = list(map(tuple, points.tolist())), [0]
    has_left = False
    for k, row in enumerate(rows[:-3]):
        is_home = row == rows[starts[-1]]
        if is_home and has_left and rows[k + 1] != row:
            starts.append(k + 1)
            has_left = False
        else:
            has_left |= not is_home
    if len(starts) == 1:
        return [points]
    *closed, last = np.split(points, starts[1:])
    return [*closed, np.vstack([last, last[:1]])]


def tidy_lines(text: str) -> dict[int, str]:
    """The lines that are not blank, by their numbers, with plain signs and blanks."""
    text = narrow(unfenced(text)).translate(_PLAIN)
    stripped = enumerate((line.strip(" ") for line in text.split("\n")), 1)
    texts = {number: line for number, line in stripped if line.strip(" \t,;|\"'")}
    if len(texts) > MAX_POINTS + MAX_HEADING or any(len(t) > MAX_LINE for t in texts.values()):
        raise InputError(
            f"there are over {MAX_POINTS} points, or over {MAX_LINE} characters on a line, which "
            "are the limits. Keep fewer points, one on each line."
        )
    tidy = standard_signs("\n".join(texts.values())).split("\n")
    return dict(zip(texts, tidy, strict=False))


def _lines(text: str) -> list[Line]:
    texts = tidy_lines(text)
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
    lone = sum(bool(re.fullmatch(r"\W*\d[-+.\deE]*\W*", line.text)) for line in top)
    if first is None and lone > max(2, len(top) / 2):
        raise InputError("only one column holds numbers. Give both x and y on each line.")
    if first is None:
        raise InputError("no line holds a point. Give x and y, or x, y and z, on each line.")
    rows = [line for line in lines[first:] if not columns.is_comment(line.text)]
    while len(rows) > 3 and _is_title(rows[0], rows[1:]):
        del rows[0]
        first = lines.index(rows[0])
    while first and _is_damaged(lines[first - 1], rows):
        first -= 1
        rows.insert(0, lines[first])
    return lines[:first], rows


def _is_title(line: Line, rows: list[Line]) -> bool:
    """Whether a line with numbers in it is a name, such as "E 387" or "NACA 63 412"."""
    words = [cell for cell in line.cells if not is_numeral(cell)]
    if any(MISSING.fullmatch(it) or is_numeral(it.translate(_LOOKALIKES)) for it in words):
        return False
    if re.search(r"[,;|\t]", line.text) and len(line.cells) == len(rows[0].cells):
        return False
    if any(row.numerals < len(row.cells) for row in rows[1:MAX_HEADING]):
        return False  # the words may be a label, as other rows have
    if line.numerals == 1 and any(word[:1].isalpha() for word in words):
        return True
    if not words and len(line.cells) > 1:
        return False

    def largest(lines: list[Line]) -> float:
        numerals = (cell for row in lines for cell in row.cells if is_numeral(cell))
        digits = (re.match(r"[-+]?(\d{0,300})", cell) for cell in numerals)
        return max((float(found[1] or 0) for found in digits if found), default=0)

    # A designation lies far outside an airfoil, whose chord is 1 or 100.
    has_letters = any(map(str.isalpha, "".join(words)))
    return largest([line]) > (2 if has_letters else 10) * max(largest(rows[1:]), 1)


def _is_damaged(line: Line, rows: list[Line]) -> bool:
    """Whether a line above the rows is a point with a gap or a typing error."""
    is_count = line.cells == [str(len(rows))]
    if is_count or columns.is_comment(line.text) or len(line.cells) > len(rows[0].cells):
        return False
    if any(MISSING.fullmatch(cell) for cell in line.cells):
        return True
    fills_columns = len(line.cells) == len(rows[0].cells) and re.search(r"[,;|\t]", line.text)
    has_words = re.search(r"[^\W\d]{3}", line.text)
    return line.numerals > 0 and bool(fills_columns or not has_words) and not _is_title(line, rows)


def _check_for_counters(points: Array, first: Line, places: list[int]) -> None:
    """Refuse row or column numbers, which without a header look like coordinates."""
    x, width = points[:, 0], len(places)
    if width == 3 and len(x) > 2 and x[0] in (0, 1) and (np.diff(x[:-1]) == 1).all():
        raise InputError(
            "the first column counts the rows, so it may be a point number or x. Add a header "
            f"line that says which, such as n,x,y or x,y,z; or, {columns.choices(places)}."
        )
    if first.cells == ["0", "1", "2"][:width] and len(points) > 8:
        steps = norm(np.roll(points, -1, axis=0) - points)
        if min(steps[0], steps[-1]) > 3 * steps[1:-1].max():
            raise InputError(
                f"{first} lies far from the other points, and may number the columns. Put a "
                "header such as x,y in its place, or above it."
            )
