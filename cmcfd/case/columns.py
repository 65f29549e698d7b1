"""The table [columns], and any other formula in the columns of the results."""

import graphlib
import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from cmcfd.case.callables import bind
from cmcfd.case.formula import CONSTANTS, FUNCTIONS, MAX_LENGTH, RAISED, Formula, parse, units_in
from cmcfd.case.table import Table, is_number
from cmcfd.case.text import excerpt
from cmcfd.case.units import dimensions as kinds
from cmcfd.case.units.dimensions import LENGTH, NUMBER, Dimension, DimensionError
from cmcfd.case.units.quantities import extract
from cmcfd.diagram.columns import built_in, is_reserved
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError

CALLABLE = "<python callable>"  # how a stored case records a function
MAX_COLUMNS = 200
MAX_CHAIN = 20  # of columns that each read the next, which Python's stack must hold
# Released cases may have columns of these names, which then take the place of the built-in ones.
_OVERRIDABLE = (
    r"degree|unbalanced|leg|bodies|(error_)?dissipated|(torque|error_torque|error_force)_.+_[xyz]"
)
_DIMENSIONS = {
    r"[xyz](_min|_max)?|centroid_(.+_)?[xyz]|length_.+": LENGTH,
    r"area|wetted_.+": kinds.AREA,
    r"volume(_.+)?": kinds.VOLUME,
    r"pressure(_.+)?": kinds.PRESSURE,
    r"energy|dissipated|torque_.+_[xyz]": kinds.ENERGY,
    r"force_.+_[xyz]": kinds.FORCE,
    r"lambda|H": LENGTH**-1,
    r"mu_\d+|K": LENGTH**-2,
}


def dimension_of(column: str) -> Dimension:
    """The dimension of a built-in column, or of a field of a surface, in a case with units."""
    return next((it for name, it in _DIMENSIONS.items() if re.fullmatch(name, column)), NUMBER)


def spring_dimension(case: Table, column: str) -> Dimension | None:
    """The dimension of a column from ``output.stiffness``, if it is one and the case has units."""
    names = case.data.get("output", {}).get("stiffness", ()) if case.units.witness else ()
    per = {name: Dimension(case.units.names.get(name, NUMBER).powers) for name in names}
    known = {f"force_{name}": kinds.ENERGY / own for name, own in per.items()}
    known |= {f"stiffness_{a}_{b}": kinds.ENERGY / per[a] / per[b] for a in per for b in per}
    return known.get(column)


@dataclass(frozen=True)
class Columns:
    """The ``names`` of the physical columns, with parameters and the user's ``own`` among them."""

    case: Table
    names: Collection[str]
    own: Mapping[str, Formula]

    def formula(self, key: str, value: Any) -> Formula:
        """Compile text or a function, to be called with a row or a ``Reading``."""
        if callable(value):
            return bind(value, (), self.names, key)
        if not (isinstance(value, str) or is_number(value)):
            raise InputError(
                f'{key}: expected a formula such as "area^1.5/volume", but found {excerpt(value)}.'
            )
        # Python's parser keeps the word lambda for itself.
        alias = "lambda_"
        while alias in self.names:
            alias += "_"
        text = re.sub(r"\blambda\b", alias, str(value))
        spelt = {alias if it == "lambda" and alias in text else it: it for it in self.names}
        has_units = any(not it.dimension.is_pure for it in units_in(text, spelt, key))
        if has_units and not self.case.units.witness:
            raise InputError(
                f"{key}: {excerpt(value)} has a unit, but the case has none. Leave it out, or give "
                'the case units, as in volume = "5 uL".'
            )
        dimensions = {name: it for name in spelt if (it := self._dimension(spelt[name]))}
        formula = parse(text, spelt, key, dimensions)
        if formula.dimension and formula.dimension.is_pure and math.isnan(formula.dimension.angle):
            raise InputError(
                f"{key}: {excerpt(value)} mixes an angle that has a unit with a bare number. The "
                "columns angle_min and angle_max are bare degrees, so compare them with 60, not "
                "60 deg; degrees(...) makes any other angle bare."
            )
        read = {name: spelt[name] for name in formula.names}
        return replace(
            formula,
            names=frozenset(read.values()),
            term=lambda row: formula.term({name: row[it] for name, it in read.items()}),
        )

    def _dimension(self, name: str) -> Dimension | None:
        units = self.case.units
        if name in self.case.parameters:
            return units.names.get(name, NUMBER)
        if name in self.case.data.get("columns", ()):
            return self.own[name].dimension if name in self.own else None
        return spring_dimension(self.case, name) or (
            dimension_of(name) if units.witness else NUMBER
        )


def read_columns(case: Table, problem: Problem, eigenvalues: int) -> Columns:
    physical = built_in(problem, eigenvalues, physical=True)
    table = case.table("columns") if "columns" in case else replace(case, data={})
    if len(table.data) > MAX_COLUMNS:
        raise case.error("columns", f"there are over {MAX_COLUMNS}, the limit. Keep fewer.")
    taken = {*built_in(problem, eigenvalues), *(f"error_{name}" for name in case.parameters)}
    taken = {name for name in taken if not re.fullmatch(_OVERRIDABLE, name)}
    for name in table.data:
        if clash := _clash(name, case.parameters, taken):
            raise table.error(name, f"the name {clash}. Choose another, such as aspect or ratio_2.")
    return compiled(case, physical)


def compiled(case: Table, built: Collection[str]) -> Columns:
    """Compile each of the user's columns after those that it reads, whose dimensions it needs."""
    given = case.data.get("columns", {})
    own: dict[str, Formula] = {}
    columns = Columns(case, list(dict.fromkeys([*built, *case.parameters, *given])), own)
    reads = {name: _read_by(value, columns.names, name) & {*given} for name, value in given.items()}
    depths: dict[str, int] = {}
    try:
        for name in graphlib.TopologicalSorter(reads).static_order():
            depths[name] = 1 + max((depths[it] for it in reads[name]), default=0)
            if depths[name] > MAX_CHAIN:
                raise InputError(
                    f"columns.{name} ends a chain of over {MAX_CHAIN} columns that each read the "
                    "next, the limit. Join some of their formulas."
                )
            own[name] = columns.formula(f"columns.{name}", given[name])
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"columns.{circle[0]} depends on itself ({' reads '.join(circle)}). Write one of "
            "these in other columns."
        ) from None
    return replace(columns, own={name: own[name] for name in given})


def _read_by(value: Any, names: Collection[str], name: str) -> set[str]:
    key = f"columns.{name}"
    if callable(value):
        return set(bind(value, (), [it for it in names if it != name], key).names)
    text = unicodedata.normalize("NFKC", re.sub(RAISED, "**1", str(value)))
    with suppress(DimensionError):  # the m of kg/m^3 is no column
        text = extract(" ".join(text.replace("^", "**").split())[:MAX_LENGTH], names)[0]
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*", text))


def _clash(name: str, parameters: Collection[str], taken: Collection[str]) -> str | None:
    if name in parameters:
        return "is that of a parameter"
    if name in taken or is_reserved(name) or name == "case":
        return "is that of a built-in column"
    if name in CONSTANTS or name in FUNCTIONS or keyword.iskeyword(name):
        return "is that of a constant, a function or a reserved word"
    if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name or "π" in name:
        return "cannot appear in a formula, where a name is a letter, then letters, digits or _"
    return None
