"""A region that is given by inequalities in x, y and z, or by a Python function."""

import ast
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmcfd.case.formula import PLACE, Compiler, Formula, Values
from cmcfd.case.inequalities.assembly import assembled
from cmcfd.case.inequalities.expansion import EXAMPLE, Expansion, Group, Piece, placed
from cmcfd.case.solids.level_function import level_function
from cmcfd.case.table import Table, about
from cmcfd.geometry.drawing.landmarks import resting_place
from cmcfd.geometry.walls import Implicit, Wall


def read_inequality(table: Table, key: str) -> Callable[[Values], Wall]:
    """The wall whose height is negative where the entry holds: an ``Implicit``, or a ``Solid``.

    It takes the table's ``point`` and ``axis``, if there are any.
    """
    own = replace(table, used=set())
    point = own.vector("point") if "point" in table else lambda values: np.zeros(3)
    axis = own.direction("axis") if "axis" in table else lambda values: None
    tree = _tree(own.at_places, key)
    table.used |= own.used
    if isinstance(tree, Piece):
        return lambda values: Implicit(placed(tree.formula, values), point(values), axis(values))
    with about(table.key(key)):
        solid = assembled(tree, table.at_places.parameters)
    # A bounded wall is no open tube, so its point is free to say where the liquid starts.
    rest = None if "point" in table else resting_place(solid(table.parameters))

    def made(values: Values) -> Wall:
        with about(table.key(key)):
            origin = point(values) if rest is None else rest
            return replace(solid(values), origin=origin, axis=axis(values))

    return own.cached(made)


def _tree(table: Table, key: str) -> Group | Piece:
    if callable(text := table.get(key)):
        level = level_function(text, table.parameters, table.key(key))
        table.used |= level.names
        return Piece(level, frozenset(), is_face=True, is_strict=True)
    if not isinstance(text, str):
        raise table.mismatch(key, f"an inequality in x, y and z, such as {EXAMPLE}")
    compiler = Compiler(text, [*PLACE, *table.parameters], table.key(key))

    def compiled(node: ast.expr) -> Formula:
        formula = compiler.formula(node, table.units.names)
        table.note(key, formula)
        return formula

    try:
        return Expansion(compiler, compiled, table.parameters).of(compiler.read())
    except RecursionError:
        raise compiler.too_deep() from None
