"""Formulas, parsed to closures over NumPy functions. No text is ever executed."""

import ast
import difflib
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

MAX_LENGTH = 10_000
MAX_NESTING = 50

Values = Mapping[str, Any]
Term = Callable[[Values], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}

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
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"})
_SYNTAX = "Use numbers, names, + - * / ^ and functions, and write every product out, as in 2*pi"


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of named floats or arrays. ``names`` are those that it reads."""

    names: frozenset[str]
    term: Term

    def __call__(self, values: Values) -> Any:
        """The value, which is inf or nan, without a warning, where it is not defined."""
        with np.errstate(all="ignore"):
            return self.term(values)


def parse(text: str, known: Collection[str], key: str) -> Formula:
    """Compile a formula in the ``known`` names. Messages begin with ``key``."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{key}: the formula has {len(text)} characters, over the limit of {MAX_LENGTH}. "
            "Shorten it, or use a point list or a Python function."
        )
    compiler = _Compiler(text, known, key)
    source = " ".join(text.translate(_SPELLINGS).split())
    if max(accumulate((c == "(") - (c == ")") for c in source), default=0) > MAX_NESTING:
        raise compiler.too_deep()
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError):
        balanced = source.count("(") == source.count(")")
        raise compiler.error("does not parse", _SYNTAX if balanced else "Match its ( )") from None
    except (RecursionError, MemoryError):
        raise compiler.too_deep() from None
    term = compiler.compile(tree.body, 0)
    return Formula(frozenset(compiler.used), term)


class _Compiler:
    def __init__(self, text: str, known: Collection[str], key: str) -> None:
        self.text, self.known, self.key = text, known, key
        self.used: set[str] = set()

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
                return self.call(name, [self.compile(a, depth + 1) for a in arguments])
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
        if name in CONSTANTS:
            number = np.float64(CONSTANTS[name])
            return lambda values: number
        if name in FUNCTIONS:
            raise self.error(f"uses {name} without an argument", f"Write {name}(...)")
        allowed = ", ".join([*self.known, "pi"])
        raise self.error(f"uses the unknown name {name!r}", f"Here it may use: {allowed}")

    def call(self, name: str, arguments: list[Term]) -> Term:
        if name in self.known or name in CONSTANTS:
            raise self.error(f"calls {name}, which is a number", f"Write {name}*(...)")
        if name not in FUNCTIONS:
            near = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1)
            remedy = f"Try {near[0]}" if near else f"Choose from: {', '.join(sorted(FUNCTIONS))}"
            raise self.error(f"uses the unknown function {name!r}", remedy)
        function, count = FUNCTIONS[name]
        if len(arguments) != (count or max(len(arguments), 2)):
            raise self.error(
                f"gives {name} {len(arguments)} argument(s)", f"Give it {count or '2 or more'}"
            )
        return lambda values: function(*[argument(values) for argument in arguments])
