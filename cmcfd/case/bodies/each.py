"""The key ``each``: a copy of a body or a boundary for every row of a table."""

import keyword
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from cmcfd.case.formula import CONSTANTS, FUNCTIONS, Values, parse
from cmcfd.case.source import locate
from cmcfd.case.table import Table, about, is_number
from cmcfd.case.units.dimensions import NUMBER
from cmcfd.case.units.system import Units
from cmcfd.errors import InputError

Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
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


def _embedded(table: Table, folder: Path) -> Table:
    """The numbers, of which a copy takes the file's place in the case."""
    if isinstance(table.get("each"), str):
        from cmcfd.case.bodies.table_file import read_table

        with about(table.key("each")):
            table.data["each"] = read_table(locate(table.text("each"), folder))
    elif isinstance(given := table.get("each"), dict) and not isinstance(
        given.get("columns"), dict
    ):
        table.data["each"] = {"columns": given}
    if not isinstance(table.get("each"), dict):
        raise table.mismatch("each", 'the name of a table, such as "balls.csv"')
    own = table.table("each").allow(("columns", "units"))
    lists = own.data["columns"].values()
    are_numbers = all(isinstance(it, list) and it and all(map(is_number, it)) for it in lists)
    if not are_numbers or len({len(it) for it in lists}) != 1:
        raise table.mismatch("each", "a file's name, or lists of one length, as in { x = [0, 1] }")
    return own


def copies(parent: Table, name: str, folder: Path) -> list[Copy]:
    """NAME_1, NAME_2 and so on, or the table itself."""
    table = parent.table(name)
    if "each" not in table:
        return [Copy(name, table, {})]
    each, dimensions, columns = _embedded(table, folder), dict(table.units.names), {}
    for column, values in each.data["columns"].items():
        if column in table.parameters:
            raise table.error("each", f"{column} is a column and a parameter too. Rename one.")
        is_taken = column == "t" or column in (*CONSTANTS, *FUNCTIONS) or keyword.iskeyword(column)
        if is_taken or not column.isidentifier():
            table.warn("each", f"the column {column!r} has a name that no formula can read.")
            continue
        scale, dimensions[column] = 1.0, NUMBER
        if unit := each.data.get("units", {}).get(column):
            formula = parse(f"1 {unit}", (), table.key("each"))
            if table.units.witness or (formula.dimension or NUMBER).is_pure:
                scale, dimensions[column] = float(formula({})), formula.dimension or NUMBER
        columns[column] = [scale * value for value in values]
    units, found = Units(table.units.witness, dimensions), []
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not rows:
        raise table.error("each", "no column has a name that a formula can read. Rename them.")
    for number, row in enumerate(rows, 1):
        if (own := f"{name}_{number}") in parent:
            raise parent.error(own, f"a copy of {table.path} takes this name. Choose another.")
        read = replace(table, parameters={**table.parameters, **row}, units=units)
        found.append(Copy(own, read, row, number, len(rows)))
    return found
