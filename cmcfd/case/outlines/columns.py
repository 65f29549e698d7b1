"""Splits the lines of a point list into cells, and finds the columns that hold x, y and z."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from cmcfd.case.outlines.numerals import UNIT, UNITS, is_numeral
from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

COMMA_HINT = "with decimal commas, separate the columns by semicolons"

# A spreadsheet's #N/A or #REF! is a missing number, not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_AXIS = re.compile(r"(?<![^\W\d_])([xyz])(?:pos|coord\w*|val\w*|mm|m)?(?![^\W\d_])")
_UNIT = re.compile(rf"(?:(?<![^\W\d_])|(?<=^[xyz]))(?!in )({UNIT})(?![^\W\d_])")
_SEPARATED = re.compile(r"[;\t|,]")
_NOT_CARTESIAN = re.compile(r"(r|radius|rho|theta|θ|phi|φ|angle|row|lat\w*|lon\w*)(?![a-z\d])")


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.number} ({excerpt(self.text)})"

    @property
    def numerals(self) -> int:
        return 0 if is_comment(self.text) else sum(map(is_numeral, self.cells))


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, enclosing brackets or empty cells at the end."""
    text = text.lstrip("#%/ ") if is_comment(text) else text.partition(" #")[0]
    if text.startswith(("(", "[")):
        text = text.strip("()[], ")
    if separator == " ":
        cells = text.split()
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=separator[0], skipinitialspace=True))
    else:
        cells = text.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(texts: list[str]) -> str:
    """The separator that turns most cells into numbers; the comma loses ties, as in 1,5;2,5."""
    sample = [text for text in texts[:: max(1, len(texts) // 50)] if not is_comment(text)]

    def score(separator: str) -> float:
        rows = ([*filter(None, split(text, separator))] for text in sample)
        counts = ((sum(map(is_numeral, cells)), len(cells)) for cells in rows)
        return sum(1 + numerals / total for numerals, total in counts if numerals >= 2)

    best = max((";", "\t", "|", " ", ", ", ","), key=score)
    if best == ", ":
        rows = [text for text in sample if sum(map(is_numeral, split(text, best))) >= 2]
        if all((len(split(text, best)), len(split(text, ","))) == (2, 3) for text in rows):
            raise InputError(f"{excerpt(rows[0])} may hold two numbers or three; {COMMA_HINT}.")
    return best


def usual_width(rows: list[Line]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _axis(label: str) -> int | None:
    """0, 1 or 2 for a label such as "X", "x (mm)", "pos_y", "PosY" or ParaView's "Points:2"."""
    label = re.sub(r"[(\[].*?[)\]]", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)).lower()
    if numbered := re.fullmatch(r"points[:_]([012])", label):
        return int(numbered[1])
    found = _AXIS.findall(label)
    return "xyz".index(found[0]) if len(found) == 1 else None


def labels_of(line: Line) -> list[str]:
    """The cells of a header, which need not use the separator of the numbers."""
    text = re.sub(r"(?<=\w) +(?=[(\[])", "", line.text)
    bare = re.sub(r'"[^"]*"|\(.*?\)', "", text).strip()
    return split(text, next((mark for mark in ";\t|," if mark in bare), " "))


def is_header(line: Line) -> bool:
    return not line.numerals and len({_axis(label) for label in labels_of(line)} - {None}) >= 2


def named_columns(heading: list[Line], rows: list[Line]) -> dict[int, int]:
    """The column of each axis that a header names, or nothing if there is no such header."""
    width = max(len(row.cells) for row in rows)
    for line in filter(is_header, reversed(heading)):
        labels = labels_of(line)
        axes = [_axis(label) for label in labels]
        # Of x and normal_x, the bare name is the coordinate.
        bare = [axis if len(name) == 1 else None for axis, name in zip(axes, labels, strict=True)]
        columns = {}
        for axis in sorted({axis for axis in axes if axis is not None}):
            names = bare if axis in bare else axes
            if names.count(axis) > 1:
                raise InputError(f"the header on {line} names {'xyz'[axis]} twice. Keep one.")
            columns[axis] = names.index(axis)
        in_order = sorted(columns, key=columns.__getitem__) == [0, 1, 2][:width]
        if in_order and len(labels) > width:
            continue  # Prose, such as "x and y in mm", which changes nothing.
        if len(labels) < width or max(columns.values()) >= width:
            raise InputError(
                f"the header on {line} has {len(labels)} names for {width} columns. Name each "
                f"column once; {COMMA_HINT}."
            )
        return columns
    return {}


def header_units(heading: list[Line], places: Collection[int]) -> set[str]:
    """The units that the header, or a row of units below it, gives for these columns."""
    headers = [k for k, line in enumerate(heading) if is_header(line)]
    found, header = set(), heading[headers[-1]] if headers else None
    for line in heading[headers[-1] :] if headers else heading[-1:]:
        has_cells = len(line.cells) > 1 and _SEPARATED.search(line.text) and not is_header(line)
        cells = line.cells if has_cells else labels_of(line)
        labels = [label for k, label in enumerate(cells) if k in places]
        units = [_UNIT.findall(label.lower()) for label in labels]
        if is_header(line):
            stated = ["".join(re.findall(r"[(\[](.*?)(?:[)\]]|$)", label)) for label in labels]
        elif (len(units) == len(places) and all(units)) or _is_row_of_units(line, labels, header):
            stated = labels
        else:
            continue
        for text, own in zip(stated, units, strict=True):
            if any(units) and text.strip("()[] ") and not own:
                raise InputError(
                    f"{line} gives one coordinate a unit, but has {excerpt(text)} for another. "
                    "Give them all the same unit."
                )
        found |= {UNITS[unit] for each in units for unit in each}
    return found


def _is_row_of_units(line: Line, labels: list[str], header: Line | None) -> bool:
    """Whether a coordinate's cell below the header holds a unit alone, which prose does not."""
    if header is None:
        return False
    fits = len(line.cells) <= len(labels_of(header)) or bool(_SEPARATED.search(line.text))
    has_unit = any(label.strip("()[] ").lower() in UNITS for label in labels)
    return fits and has_unit and not is_comment(line.text)


def choices(numbers: list[int]) -> str:
    """How the key ``columns`` would choose among the columns, counted from 0, that hold numbers."""
    options = [numbers[1:3], numbers[1:4], numbers[:3]]
    shown = dict.fromkeys(str([k + 1 for k in option]) for option in options)
    return f"beside the wire, say which are x, y and perhaps z: columns = {' or '.join(shown)}"


def unnamed_columns(heading: list[Line], rows: list[Line]) -> dict[int, int]:
    """The columns of x, y and perhaps z, taken in order after any that are empty or labels."""
    width = usual_width(rows)
    lead = 0
    while lead < width and not any(is_numeral("".join(r.cells[lead : lead + 1])) for r in rows):
        lead += 1
    filled = [k for k in range(lead, width) if any("".join(r.cells[k : k + 1]) for r in rows)]
    if len(filled) not in (2, 3):
        pick = f"; or, {choices(filled)}" if len(filled) > 3 else ""
        raise InputError(
            f"{rows[0]} has {len(filled)} values. Give 2 or 3, or add a header that names the "
            f"columns x, y and z{pick}; {COMMA_HINT}."
        )
    if heading and len(labels := labels_of(heading[-1])) == width:
        labels = [labels[k] for k in filled]
        polar = any(_NOT_CARTESIAN.match(label.lower()) for label in labels)
        if polar or any(_axis(label) not in (None, i) for i, label in enumerate(labels)):
            raise InputError(
                f"the header on {heading[-1]} does not say which columns are x and y. Give "
                "Cartesian coordinates, headed x, y and z, or choose them with the key columns."
            )
    return dict(enumerate(filled))
