"""An inequality with and, or, not, abs, min and max, as a tree of smooth inequalities.

max(a, b) < c says that a < c and b < c, and the like holds wherever a sum or a fixed factor is all
that stands round the max. Elsewhere the two cases a > b and a < b are taken apart, if they meet at
an edge. The surface a = b is then a divider: it is needed to tell the cases, but it is no face.
"""

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeGuard

import numpy as np

from cmcfd.arrays import norm
from cmcfd.case.formula import PLACE, Compiler, Formula, Values
from cmcfd.case.units.dimensions import UNIT
from cmcfd.errors import InputError
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Implicit, onto
from cmcfd.immutable import immutable

EXAMPLE = '"z < 0.3*x^2"'
MAX_PIECES = 1024  # before those that coincide are merged
KINK = 1e-3  # radians between the normals on the two sides of a divider

_BELOW, _ABOVE = (ast.Lt, ast.LtE), (ast.Gt, ast.GtE)


@immutable
class Piece:
    """Where a smooth ``formula`` is negative. ``words`` are its names and its numbers."""

    formula: Formula
    words: frozenset[object]
    is_face: bool
    is_strict: bool


@immutable
class Group:
    """All of the parts or else any; the reverse, if the product of the factors is negative."""

    needs_all: bool
    parts: tuple["Group | Piece", ...]
    factors: tuple[Formula, ...] = ()


def pieces(tree: Group | Piece) -> Iterator[Piece]:
    if isinstance(tree, Piece):
        yield tree
    else:
        for part in tree.parts:
            yield from pieces(part)


def placed(formula: Formula, values: Values) -> Callable[..., object]:
    """The formula as a function of x, y and z."""
    return lambda x, y, z: formula({**values, "x": x, "y": y, "z": z})


@dataclass(eq=False)
class Expansion:
    """``compile`` makes a formula of a part of the ``compiler``'s tree, and checks its units."""

    compiler: Compiler
    compile: Callable[[ast.expr], Formula]
    parameters: Values
    count: int = field(default=0, init=False)

    def of(self, node: ast.expr, holds: bool = True) -> Group | Piece:
        """The tree for where a condition holds, or else for where it does not."""
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self.of(operand, not holds)
            case ast.BoolOp(op=op, values=values):
                parts = tuple(self.of(value, holds) for value in values)
                return Group(isinstance(op, ast.And) == holds, parts)
            case ast.Compare(left=left, ops=ops, comparators=others) if all(
                isinstance(op, _BELOW + _ABOVE) for op in ops
            ):
                pairs = zip(ops, pairwise([left, *others]), strict=True)
                parts = tuple(self._comparison(op, a, b, holds) for op, (a, b) in pairs)
                return parts[0] if len(parts) == 1 else Group(holds, parts)
        raise self.compiler.error(
            "is not an inequality",
            f"Say where the solid is with < or >, as in {EXAMPLE}, and join such conditions with "
            "and, or and not",
        )

    def _comparison(self, op: ast.cmpop, a: ast.expr, b: ast.expr, holds: bool) -> Group | Piece:
        lower, upper = (a, b) if isinstance(op, _BELOW) == holds else (b, a)
        level = ast.BinOp(lower, ast.Sub(), upper)
        formula = self.compile(level)
        if not formula.names & set(PLACE):
            raise self.compiler.error(
                "has a comparison that does not depend on x, y or z", f"Write it as in {EXAMPLE}"
            )
        is_strict = isinstance(op, ast.Lt | ast.Gt) == holds
        return self._negative(level, Piece(formula, frozenset(), True, is_strict))

    def _negative(self, level: ast.expr, like: Piece) -> Group | Piece:
        """The tree for where ``level`` is negative, with pieces of the same sort as another."""
        kinks = [node for node in ast.walk(level) if _is_kink(node)]
        plain = dict(_summed(level, ())) if kinks else {}
        if not all(kink in plain for kink in kinks):
            kinks = [kink for kink in kinks if self._is_edge(level, kink)]
        if not kinks:
            if (count := self.count + 1) > MAX_PIECES:
                raise self.too_many(f"over {MAX_PIECES} pieces")
            self.count = count
            return replace(like, formula=self.compile(level), words=_words(level))
        kink = kinks[0]
        first, second = _branches(kink)
        if (factors := plain.get(kink)) is not None:
            levels = (_replaced(level, lambda node: node is kink, own) for own in (first, second))
            parts = tuple(self._negative(own, like) for own in levels)
            return Group(_name(kink) != "min", parts, tuple(map(self.compile, factors)))
        text, cases = ast.dump(kink), []
        for own, other in ((first, second), (second, first)):
            lower, upper = (own, other) if _name(kink) == "min" else (other, own)
            divider = self._negative(
                ast.BinOp(lower, ast.Sub(), upper), replace(like, is_face=False)
            )
            case = _replaced(level, lambda node: _is_kink(node) and ast.dump(node) == text, own)
            cases.append(Group(True, (divider, self._negative(case, like))))
        return Group(False, tuple(cases))

    @np.errstate(all="ignore")
    def _is_edge(self, level: ast.expr, kink: ast.Call) -> bool:
        """Whether the wall's normal jumps anywhere on a kink. At abs(x)^3 it does not."""
        first, second = _branches(kink)
        wall, divider = (
            Implicit(placed(self.compile(node), self.parameters), np.zeros(3))
            for node in (level, ast.BinOp(first, ast.Sub(), second))
        )
        x = onto([wall, divider], scattered(200) * np.geomspace(1e-7, 1e3, 200)[:, None])
        misses = np.maximum(np.abs(wall.height(x)), np.abs(divider.height(x)))
        x = x[misses < 1e-12 * norm(x)]
        step = 1e-9 * norm(x)[:, None] * divider.normal(x)
        return bool((norm(wall.normal(x + step) - wall.normal(x - step)) > KINK).any())

    def too_many(self, what: str) -> InputError:
        return self.compiler.error(
            f"has {what}, the limit", "Simplify it, or give the solid as a file"
        )


def _name(call: ast.Call) -> str:
    return call.func.id.lower() if isinstance(call.func, ast.Name) else ""


def _varies(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and part.id.lower() in PLACE for part in ast.walk(node))


def _is_kink(node: ast.AST) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and _name(node) in ("abs", "min", "max") and _varies(node)


def _branches(kink: ast.Call) -> tuple[ast.expr, ast.expr]:
    """The two terms of which a kink is the greater or, for min, the lesser."""
    first, *others = kink.args
    if not others:
        return first, ast.UnaryOp(ast.USub(), first)
    return first, others[0] if len(others) == 1 else ast.Call(kink.func, others, [])


Factors = tuple[ast.expr, ...]
_MINUS = ast.UnaryOp(ast.USub(), ast.Constant(1))


def _summed(node: ast.expr, factors: Factors) -> Iterator[tuple[ast.Call, Factors | None]]:
    """The kinks with only sums, fixed factors and other kinks round them, and those factors.

    A kink within another has None: its turn comes when the outer one has been taken apart.
    """
    match node:
        case ast.Call(args=arguments) if _is_kink(node):
            yield node, factors
            for argument in arguments:
                yield from ((kink, None) for kink, _ in _summed(argument, ()))
        case ast.UnaryOp(op=op, operand=operand):
            yield from _summed(operand, (*factors, _MINUS) if isinstance(op, ast.USub) else factors)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            yield from _summed(left, factors)
            yield from _summed(right, (*factors, _MINUS) if isinstance(op, ast.Sub) else factors)
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div(), right=right) if not _varies(right):
            yield from _summed(left, (*factors, right))
        case ast.BinOp(left=left, op=ast.Mult(), right=right) if not _varies(left):
            yield from _summed(right, (*factors, left))


def _replaced(node: ast.expr, is_old: Callable[[ast.expr], bool], new: ast.expr) -> ast.expr:
    if is_old(node):
        return new
    match node:
        case ast.UnaryOp(op=op, operand=operand):
            return ast.UnaryOp(op, _replaced(operand, is_old, new))
        case ast.BinOp(left=left, op=op, right=right):
            return ast.BinOp(_replaced(left, is_old, new), op, _replaced(right, is_old, new))
        case ast.Call(func=function, args=arguments):
            return ast.Call(function, [_replaced(own, is_old, new) for own in arguments], [])
    return node


def _words(node: ast.expr) -> frozenset[object]:
    parts = list(ast.walk(node))
    names = {part.id.lower() for part in parts if isinstance(part, ast.Name)}
    numbers = {part.value for part in parts if isinstance(part, ast.Constant)}
    return frozenset({name for name in names if not name.startswith(UNIT)} | numbers - {0})
