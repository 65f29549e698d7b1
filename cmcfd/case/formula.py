"""Formulas, parsed to closures over NumPy functions. No text is ever executed."""

import ast
import difflib
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.text import bracket_depths, excerpt, narrow
from cmcfd.case.units.dimensions import NUMBER, Analysis, Dimension, DimensionError
from cmcfd.case.units.quantities import Quantity, extract, may_have_units
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

MAX_LENGTH = 10_000
MAX_NESTING = 50

Values = Mapping[str, Any]
Term = Callable[[Values], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}
PLACE = ("x", "y", "z")
COORDINATES = ("t", "u", "v", *PLACE)
RAISED = "⁻?[⁰¹²³⁴-⁹]+"  # the pattern of a power in superscript

_UNARY = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt cbrt abs sign floor ceil"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments; None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in [*_UNARY.split(), "radians", "degrees"]},
    **{a + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for a in ("a", "arc")},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "hypot": (lambda *terms: reduce(np.hypot, terms), None),
    "min": (lambda *terms: reduce(np.minimum, terms), None),
    "max": (lambda *terms: reduce(np.maximum, terms), None),
}

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">="}
)
_LOGIC = {r"&&?|\bAND\b": "and", r"\|\|| \| |\bOR\b": "or", r"\bNOT\b": "not"}
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SYNTAX = "Use numbers, names, + - * / ^ and functions, and write every product out, as in 2*pi"


@immutable
class Formula:
    """A function of named floats or arrays. ``names`` are those that it reads.

    Zero and Python functions have no ``dimension``: they suit any. ``angles`` are the arguments
    of its sines, cosines and tangents.
    """

    names: frozenset[str]
    term: Term
    dimension: Dimension | None = None
    angles: tuple["Formula", ...] = ()

    def __call__(self, values: Values) -> Any:
        """The value, which is inf or nan, without a warning, where it is not defined."""
        with np.errstate(all="ignore"):
            return self.term(values)

    def at_points(self, values: Values, points: Array) -> Array:
        """The values (...) of a formula in x, y and z at ``points`` (..., 3)."""
        place = {name: points[..., axis] for axis, name in enumerate(PLACE)}
        return self({**values, **place}) + np.zeros(points.shape[:-1])


def parse(
    text: str, known: Collection[str], key: str, dimensions: Mapping[str, Dimension] | None = None
) -> Formula:
    """Compile a formula in the ``known`` names, to SI. Messages begin with ``key``.

    Names that ``dimensions`` leaves out are bare numbers.
    """
    compiler = Compiler(text, known, key)
    return compiler.formula(compiler.read(), dimensions)


def units_in(text: str, known: Collection[str], key: str) -> list[Quantity]:
    """The units that a formula names."""
    if len(text) > MAX_LENGTH or not may_have_units(_in_python_syntax(text)):
        return []
    compiler = Compiler(text, known, key)
    compiler.read()
    return list(compiler.units.values())


def _in_python_syntax(text: str) -> str:
    source = narrow(text).translate(_SPELLINGS)
    for pattern, word in _LOGIC.items() if re.search("[<>]", source) else ():
        source = re.sub(pattern, f" {word} ", source)
    source = " ".join(source.split())
    return re.sub(RAISED, lambda power: f"**({power[0].translate(_LOWERED)})", source)


class Compiler:
    """Reads a text into a syntax tree, and makes formulas of that tree or of parts of it."""

    def __init__(self, text: str, known: Collection[str], key: str) -> None:
        self.text, self.known, self.key = text, known, key
        self.used: set[str] = set()
        self.units: dict[str, Quantity] = {}
        self.angles: list[Formula] = []

    def read(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise InputError(
                f"{self.key}: the formula has {len(self.text)} characters, over the limit of "
                f"{MAX_LENGTH}. Shorten it, or use a point list or a Python function."
            )
        source = _in_python_syntax(self.text)
        if max(bracket_depths(source), default=0) > MAX_NESTING:
            raise self.too_deep()
        # Only text that is no formula can hold a unit, so a parameter may be called mm.
        if (tree := self.tree(source)) is None and "#" not in source:
            taken = {*self.known, *COORDINATES, *CONSTANTS, *FUNCTIONS, *_LOGIC.values()}
            try:
                with_names, self.units = extract(source, taken)
            except DimensionError as error:
                raise self.error(*error.args) from None
            tree = self.tree(with_names)
        if tree is None:
            remedy = _SYNTAX if source.count("(") == source.count(")") else "Match its ( )"
            if clash := set(re.findall(r"\d (\w+)", source)) & set(self.known) - set(COORDINATES):
                remedy += f". If {min(clash)} is a unit and not the parameter, spell it out"
            raise self.error("does not parse", remedy)
        return tree

    def formula(self, node: ast.expr, dimensions: Mapping[str, Dimension] | None = None) -> Formula:
        self.used, self.angles = set(), []
        term = self.compile(node, 0)
        names = {**(dimensions or {}), **{n: it.dimension for n, it in self.units.items()}}
        try:
            dimension = Analysis(names, self.constant).of(node) if names else NUMBER
        except DimensionError as error:
            raise self.error(*error.args) from None
        return Formula(frozenset(self.used), term, dimension, tuple(self.angles))

    def tree(self, source: str) -> ast.expr | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                return None if "#" in source else ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError):
            return None
        except (RecursionError, MemoryError):
            raise self.too_deep() from None

    def constant(self, node: ast.expr) -> float | None:
        """The value of a part of the formula, unless it reads a name."""
        part = Compiler(self.text, self.known, self.key)
        part.units = self.units
        formula = Formula(frozenset(), part.compile(node, 0))
        return None if part.used else float(formula({}))

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.key}: the formula {excerpt(self.text)} {cause}. {remedy}.")

    def too_deep(self) -> InputError:
        return self.error(f"is nested deeper than the limit of {MAX_NESTING}", "Simplify it")

    def compile(self, node: ast.expr, depth: int) -> Term:
        # One pair of brackets can hold a call, a sum, a product and a sign.
        if depth > 4 * MAX_NESTING:
            raise self.too_deep()
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                # Floats overflow at once, where a tower of integer powers would never finish.
                number = np.float64(value if value < 1e308 else np.inf)
                return lambda values: number
            case ast.Name(id=name):
                return self.name(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.compile(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                inner = self.compile(operand, depth + 1)
                return lambda values: -inner(values)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return self.chain(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                outer, self.used = self.used, set()
                terms = [self.compile(argument, depth + 1) for argument in arguments]
                if name.lower() in ("sin", "cos", "tan") and terms:
                    self.angles.append(Formula(frozenset(self.used), terms[0]))
                self.used |= outer
                return self.call(name, terms)
            case ast.Tuple():
                raise self.error("has a stray comma", "Write decimals with a point, as in 0.5")
        raise self.error("is not plain arithmetic", _SYNTAX)

    def chain(self, node: ast.expr, depth: int) -> Term:
        """a + b - c ... as a loop, so that a long series does not count as nesting."""
        steps: list[tuple[Any, Term]] = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            steps.append((_OPERATORS[type(node.op)], self.compile(node.right, depth + 1)))
            node = node.left
        first = self.compile(node, depth + 1)
        steps.reverse()

        def term(values: Values) -> Any:
            result = first(values)
            for apply, operand in steps:
                result = apply(result, operand(values))
            return result

        return term

    def name(self, name: str) -> Term:
        if name in self.known:
            self.used.add(name)
            return lambda values: values[name]
        if name in CONSTANTS or name in self.units:
            number = np.float64(CONSTANTS.get(name) or self.units[name].value)
            return lambda values: number
        # A lone capital is more likely a parameter that was never defined than a coordinate.
        lower, shouts = name.lower(), self.text.isupper()
        if lower != name and (
            lower == "pi" or (shouts and lower in COORDINATES and lower in self.known)
        ):
            return self.name(lower)
        if name in FUNCTIONS:
            raise self.error(f"uses {name} without an argument", f"Write {name}(...)")
        allowed = ", ".join([*self.known, "pi"])
        raise self.error(f"uses the unknown name {name!r}", f"Here it may use: {allowed}")

    def call(self, name: str, arguments: list[Term]) -> Term:
        if name in self.known or name in CONSTANTS:
            raise self.error(f"calls {name}, which is a number", f"Write {name}*(...)")
        if name.lower() not in FUNCTIONS:
            near = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1)
            remedy = f"Try {near[0]}" if near else f"Choose from: {', '.join(sorted(FUNCTIONS))}"
            raise self.error(f"uses the unknown function {name!r}", remedy)
        function, count = FUNCTIONS[name.lower()]
        if len(arguments) != (count or max(len(arguments), 2)):
            raise self.error(
                f"gives {name} {len(arguments)} argument(s)", f"Give it {count or '2 or more'}"
            )
        return lambda values: function(*[argument(values) for argument in arguments])
