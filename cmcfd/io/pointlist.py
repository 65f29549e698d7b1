"""Point lists as spreadsheets, image tracers and CAD programs write them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.io.numerals import is_numeral, to_floats
from cmcfd.io.text import excerpt, read_text

MAX_POINTS = 100_000
MAX_LINE = 10_000

_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_UNIT = re.compile(r"(?<![a-z])(nm|[uµμ]m|mm|cm|m|in|px)(?![a-z])")
_NOT_CARTESIAN = re.compile(r"(?<![a-z])(r|radius|rho|theta|θ|phi|φ|angle|row|lat|lon)(?![a-z])")


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    cells: list[str]


def read_points(path: Path) -> Array:
    """The points (n, 3) in a text file; a missing coordinate is zero."""
    text = read_text(path)
    try:
        return parse_points(text)
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def parse_points(text: str) -> Array:
    stripped = enumerate((line.strip(" ") for line in text.translate(_PLAIN).split("\n")), 1)
    texts = [(number, line) for number, line in stripped if line.strip(" \t,;|\"'")]
    if len(texts) > MAX_POINTS + 100 or any(len(line) > MAX_LINE for _, line in texts):
        raise InputError(
            f"there are over {MAX_POINTS} points, or over {MAX_LINE} characters on a line, which "
            "are the limits. Keep fewer points, one on each line."
        )
    separator = _separator([line for _, line in texts if not _is_comment(line)])
    lines = [_Line(number, line, _split(line, separator)) for number, line in texts]
    first = next((i for i, line in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise InputError("no line holds a point. Give x and y, or x, y and z, on each line.")
    heading = lines[:first]
    rows = [line for line in lines[first:] if not _is_comment(line.text)]
    named = _named_columns(heading, rows, separator)
    columns = named or _unnamed_columns(heading, rows)
    if heading and any(is_numeral(cell) for cell in heading[-1].cells[:3]):
        # A first point with a typing error must not pass for a title.
        last = heading[-1]
        if len(last.cells) == len(rows[0].cells) and re.match(r"[-+.\d]", last.text):
            rows.insert(0, last)

    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    cells = []
    for row in rows:
        if len(row.cells) <= max(columns.values()) or (len(row.cells) > width and not named):
            raise InputError(
                f"line {row.number} ({excerpt(row.text)}) does not have the {width} values of the "
                "others. Complete or delete it; with decimal commas, separate columns by ;."
            )
        cells += [(row.number, row.cells[column]) for column in columns.values()]
    points = np.zeros((len(rows), 3))
    points[:, list(columns)] = np.reshape(to_floats(cells), (len(rows), -1))
    if not named and _counts_rows(points[:, 0]) and len(columns) == 3:
        raise InputError(
            "the first column counts the rows, so it may be a point number or x. Add a header "
            "line that says which, such as n,x,y or x,y,z."
        )
    return points


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, enclosing brackets or empty cells at the end."""
    line = line.lstrip("#%/ ") if _is_comment(line) else re.sub(r"\s#.*", "", line)
    if line.startswith(("(", "[")):
        line = line.strip("()[], ")
    if separator == " ":
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """The separator that turns most lines into numbers; the comma loses ties, as in 1,5;2,5."""
    sample = lines[:: max(1, len(lines) // 50)]

    def score(separator: str) -> int:
        return sum(sum(map(is_numeral, _split(line, separator))) >= 2 for line in sample)

    return max(";\t| ,", key=score)


def _is_data(line: _Line) -> bool:
    if _is_comment(line.text):
        return False
    numbers = sum(map(is_numeral, line.cells))
    return numbers >= 2 and 2 * numbers >= sum(map(bool, line.cells)) - 1


def _axis(label: str) -> int | None:
    """0, 1 or 2 for a label such as "X", "x (mm)", "pos_y", "PosY" or "Points:2"."""
    label = re.sub(r"[(\[].*?[)\]]", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)).lower()
    if paraview := re.fullmatch(r"points[:_]([012])", label):
        return int(paraview[1])
    found = re.findall(r"(?<![^\W\d_])([xyz])(?:pos|coord\w*|val\w*|mm|m)?(?![^\W\d_])", label)
    return "xyz".index(found[0]) if len(found) == 1 else None


def _labels(line: _Line, separator: str) -> list[str]:
    """The cells of a header, which need not use the separator of the numbers."""
    if separator != " " and len(line.cells) > 1:
        return line.cells
    mark = next((mark for mark in ";\t|," if mark in line.text.strip()), " ")
    return _split(re.sub(r" +(?=[(\[])", "", line.text), mark)


def _named_columns(heading: list[_Line], rows: list[_Line], separator: str) -> dict[int, int]:
    """The column of each axis that a header names, or nothing if there is no such header."""
    width = max(len(row.cells) for row in rows)
    for line in reversed(heading):
        labels = _labels(line, separator)
        axes = [_axis(label) for label in labels]
        if len({axis for axis in axes if axis is not None}) < 2:
            continue
        where = f"the header on line {line.number} ({excerpt(line.text)})"
        # Of x and normal_x, the bare name is the coordinate.
        bare = [axis if len(name) == 1 else None for axis, name in zip(axes, labels, strict=True)]
        columns = {}
        for axis in sorted({axis for axis in axes if axis is not None}):
            names = bare if axis in bare else axes
            if names.count(axis) > 1:
                raise InputError(f"{where} names {'xyz'[axis]} twice. Keep one such column.")
            columns[axis] = names.index(axis)
        in_order = list(columns) == sorted(columns, key=columns.__getitem__)
        is_prose = _is_comment(line.text) or len(labels) > width + 1
        if len(labels) != width <= 3 and is_prose and in_order:
            continue  # such as "x and y in mm"
        if len(labels) < width or max(columns.values()) >= width:
            raise InputError(
                f"{where} has {len(labels)} names for {width} columns. Name each column once; "
                "with decimal commas, separate columns by ;."
            )
        units = {unit for c in columns.values() for unit in _UNIT.findall(labels[c].lower())}
        if len(units - {"in"}) > 1 or ("in" in units and "(in)" in line.text and len(units) > 1):
            raise InputError(f"{where} mixes units. Convert all coordinates to one unit.")
        return columns
    return {}


def _unnamed_columns(heading: list[_Line], rows: list[_Line]) -> dict[int, int]:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    # A table may start some columns in, or after a column of labels.
    lead = 0
    while lead < width and not any(is_numeral("".join(r.cells[lead : lead + 1])) for r in rows):
        lead += 1
    if width - lead not in (2, 3):
        raise InputError(
            f"line {rows[0].number} ({excerpt(rows[0].text)}) has {width - lead} values. Give 2 or "
            "3, or add a header that names the columns x, y and z; with decimal commas, separate "
            "columns by ;."
        )
    if heading and len(heading[-1].cells) == width:
        last = heading[-1]
        polar = any(_NOT_CARTESIAN.match(cell.lower()) for cell in last.cells)
        misplaced = any(_axis(cell) not in (None, i) for i, cell in enumerate(last.cells[lead:]))
        if polar or misplaced:
            raise InputError(
                f"the header on line {last.number} ({excerpt(last.text)}) does not say which "
                "columns are x and y. Give Cartesian coordinates, headed x, y and z."
            )
    return {axis: lead + axis for axis in range(width - lead)}


def _counts_rows(column: Array) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column[:-1]) == 1).all())
