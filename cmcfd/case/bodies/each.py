"""The key ``each``: a copy of a body or a boundary for every row of a table."""

import keyword
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from cmcfd.case.bodies.headings import as_unit, measure
from cmcfd.case.bodies.mentions import AT_PLACES, mentions
from cmcfd.case.formula import CONSTANTS, FUNCTIONS, PLACE, Values
from cmcfd.case.outlines.limits import MAX_ROWS
from cmcfd.case.source import locate
from cmcfd.case.table import Table, about, is_number
from cmcfd.case.text import excerpt
from cmcfd.case.units.dimensions import LENGTH, NUMBER, Dimension
from cmcfd.case.units.system import Units
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

Made = TypeVar("Made")


@immutable
class Copy:
    """A table whose parameters include those of one ``row``, the ``number``-th of ``count``.

    Without ``each``, there is one copy, whose number and count are 0.
    """

    name: str
    table: Table
    row: Mapping[str, float]
    number: int = 0
    count: int = 0

    def bound(self, make: Callable[[Values], Made]) -> Callable[[Values], Made]:
        """A function of the case's parameters alone."""
        return (lambda values: make({**values, **self.row})) if self.row else make

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Add the row to the errors of all copies but the first, as it must be their cause."""
        try:
            yield
        except InputError as error:
            if self.number < 2:
                raise
            raise InputError(f"Row {self.number} of {self.table.key('each')}: {error}") from None


def _embedded(table: Table, folder: Path, words: Collection[str]) -> Table:
    """The numbers, of which a copy takes the file's place in the case."""
    if isinstance(given := table.get("each"), str):
        from cmcfd.case.bodies.table_file import read_table

        wanted = {word.lower() for word in words if word not in table.parameters}
        with about(table.key("each")):
            path = locate(given, folder)
            table.data["each"] = read_table(path, lambda name: name.lower() in wanted)
    elif not isinstance(given, dict):
        raise table.mismatch("each", 'the name of a table, such as "balls.csv"')
    elif not isinstance(given.get("columns"), dict):
        table.data["each"] = {"columns": given}
    own = table.table("each").allow(("columns", "units"))
    if not (columns := own.data["columns"]):
        raise table.error("each", "it has no columns. Give lists, as in { x = [0, 1] }.")
    first = next(iter(columns))
    for name, values in columns.items():
        if not (isinstance(values, list) and values and all(map(is_number, values))):
            raise own.error(name, f"expected a list of plain numbers, but found {excerpt(values)}.")
        if len(values) != len(columns[first]):
            raise own.error(
                name, f"it has {len(values)} values, but {first} has {len(columns[first])}."
            )
    if len(columns[first]) > MAX_ROWS:
        raise table.error("each", f"there are over {MAX_ROWS} rows, the limit. Keep fewer.")
    units = own.data.get("units", {})
    if not (isinstance(units, dict) and units.keys() <= columns.keys()) or not all(
        isinstance(unit, str) for unit in units.values()
    ):
        raise own.mismatch("units", 'a unit for some of the columns, as in { x = "mm" }')
    return own


def _names(table: Table, columns: Collection[str], words: Collection[str]) -> dict[str, str]:
    """The column for each name in formulas: its own, and those that differ only in letter case."""
    found = {}
    for column in columns:
        if column in table.parameters and column in words:
            raise table.error("each", f"{column} is a column and a parameter too. Rename one.")
        is_taken = column in ("t", "pi", *FUNCTIONS) or keyword.iskeyword(column)
        if is_taken and column in words:
            table.warn("each", f"{column} is built in, so no formula reads that column. Rename it.")
        elif column.isidentifier() and not (is_taken or column in table.parameters):
            found[column] = column
    for word in (word for word in words if word not in found and word not in table.parameters):
        alike = [name for name in columns if name.lower() == word.lower() and name != word]
        if len(alike) == 1 and word in CONSTANTS:
            table.warn("each", f"{word} is the constant. For the column, write {alike[0]}.")
        elif len(alike) == 1 and word not in ("t", *FUNCTIONS):
            found[word] = alike[0]
    return found


def _units(table: Table, each: Table, used: Collection[str]) -> dict[str, tuple[float, Dimension]]:
    """The factor and the dimension of each column whose unit counts.

    In a case without units only angles are converted, so all other columns must agree.
    """
    found, lengths = {}, dict[str, float]()
    for column, unit in each.data.get("units", {}).items():
        if (one := measure(as_unit(unit) or unit)) is None:
            if column in used and unit != "px":
                table.warn("each", f"{unit!r} is no unit, so {column} is taken as bare numbers.")
            continue
        size, dimension = float(one({})), one.dimension or NUMBER
        if table.units.witness or dimension.is_pure:
            found[column] = size, dimension
        for power in (1, 2, 3):
            if column in used and not table.units.witness and dimension.agrees(LENGTH**power):
                lengths[f"{column} is in {unit}"] = size ** (1 / power)
    for first, second in pairwise(lengths):
        if not math.isclose(lengths[first], lengths[second]):
            raise table.error(
                "each",
                f"{first} but {second}, and the case has no units. Give its numbers their units, "
                'as in surface_tension = "72 mN/m".',
            )
    return found


def _warn_of_coordinates(table: Table, names: Mapping[str, str]) -> None:
    """Say where x, y or z is a coordinate, although the column of that name may be meant."""
    pairs = list(mentions(table.data))
    for key, word in pairs:
        if key in AT_PLACES and word in PLACE and word in names:
            column, others = names[word], {own for at, own in pairs if at not in AT_PLACES}
            is_told_apart = column != word and (key, column) in pairs
            # A solid cannot do without coordinates, so it is enough that the column has a use.
            if not is_told_apart and not (key == "solid" and others & {word, column}):
                remedy = f"name it {word}0" + ", or put it in shift" * (key == "solid")
                table.warn(
                    "wall.solid" if key == "solid" else key,
                    f"here {word} is the coordinate, not the column {column} of each. To use the "
                    f"column, {remedy}.",
                )


def copies(parent: Table, name: str, folder: Path) -> list[Copy]:
    """NAME_1, NAME_2 and so on, or the table itself."""
    table = parent.table(name)
    if "each" not in table:
        return [Copy(name, table, {})]
    words = list(dict.fromkeys(word for _, word in mentions(table.data)))
    each = _embedded(table, folder, words)
    columns, found = each.data["columns"], []
    names = _names(table, columns, words)
    _warn_of_coordinates(table, names)
    known = _units(table, each, {names[word] for word in words if word in names})
    measures = {word: known.get(column, (1.0, NUMBER)) for word, column in names.items()}
    dimensions = {word: dimension for word, (_, dimension) in measures.items()}
    units = Units(table.units.witness, table.units.names | dimensions)
    count = len(next(iter(columns.values())))
    for number in range(1, count + 1):
        if (own := f"{name}_{number}") in parent:
            raise parent.error(own, f"a copy of {table.path} takes this name. Choose another.")
        row = {word: measures[word][0] * columns[names[word]][number - 1] for word in names}
        read = replace(table, parameters={**table.parameters, **row}, units=units)
        found.append(Copy(own, read, row, number, count))
    return found
