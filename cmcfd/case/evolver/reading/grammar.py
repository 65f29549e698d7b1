"""A cursor over the tokens, which reads Evolver's expressions."""

import math
from collections.abc import Callable

from cmcfd.case.evolver.expressions import (
    AXES,
    MAX_DEPTH,
    MAX_SIZE,
    ONE,
    PI,
    Expr,
    TooLarge,
    combined,
    name,
    number,
)
from cmcfd.case.evolver.reading.datafile import GRAVITY, Datafile
from cmcfd.case.evolver.reading.tokens import Token
from cmcfd.errors import InputError

MAX_NESTING = 50

COORDINATES = {axis: axis for axis in AXES} | {f"x{k + 1}": axis for k, axis in enumerate(AXES)}
BOUNDARY_PARAMETERS = ("p1", "p2", "p3")
_UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt abs floor ceil"
_FUNCTIONS = {
    **{word: (word, 1) for word in _UNARY.split()},
    **{"atan2": ("atan2", 2), "pow": ("^", 2), "minimum": ("min", 2), "maximum": ("max", 2)},
    "sqr": ("^", 1),
}


def _above(a: Expr, b: Expr) -> Expr:
    return Expr("positive", a - b)


def _truth(a: Expr) -> Expr:
    return a if a.op == "positive" else Expr("positive", Expr("abs", a))


def _truncated(a: Expr) -> Expr:
    return Expr("sign", a) * Expr("floor", Expr("abs", a))


# Each operator's rank, and what it makes of its two sides. All group from the left.
_BINARY: dict[str, tuple[int, Callable[[Expr, Expr], Expr]]] = {
    "=": (1, lambda a, b: a - b),
    **dict.fromkeys(("or", "||"), (3, lambda a, b: Expr("max", _truth(a), _truth(b)))),
    **dict.fromkeys(("and", "&&"), (4, lambda a, b: _truth(a) * _truth(b))),
    ">": (6, _above),
    "<": (6, lambda a, b: _above(b, a)),
    ">=": (6, lambda a, b: ONE - _above(b, a)),
    "<=": (6, lambda a, b: ONE - _above(a, b)),
    "==": (6, lambda a, b: ONE - _truth(a - b)),
    "!=": (6, lambda a, b: _truth(a - b)),
    "+": (7, lambda a, b: a + b),
    "-": (7, lambda a, b: a - b),
    "*": (8, lambda a, b: a * b),
    "/": (8, lambda a, b: a / b),
    **dict.fromkeys(("%", "mod"), (8, lambda a, b: Expr("mod", a, b))),
    "imod": (8, lambda a, b: Expr("mod", Expr("floor", a), Expr("floor", b))),
    "idiv": (8, lambda a, b: _truncated(_truncated(a) / _truncated(b))),
    **dict.fromkeys(("^", "**"), (10, lambda a, b: a**b)),
}
_CHOICE, _NOT, _MINUS = 2, 5, 9  # the ranks of ? :, of not, and of a leading minus


def refuse_unknown(formula: Expr) -> Expr:
    """The formula, unless it reads something that only a running Evolver knows."""
    for part in formula.parts():
        if part.op == "unknown":
            raise part.value.line.error(
                f"{part.value} is not a parameter, a macro or a function that cmcfd can read. "
                "Check its spelling and define it above. Attributes of elements, arrays and the "
                "values of quantities have no equivalent: write a parameter in their place."
            )
    return formula


class Reader:
    """In a list, as of coordinates, ``1 -2`` is two expressions. Elsewhere it is one."""

    def __init__(self, tokens: list[Token], datafile: Datafile) -> None:
        self.tokens, self.datafile, self.position = tokens, datafile, 0
        self.in_elements = False  # where a whole number that starts a line starts an element
        self.assigned: dict[str, Expr] = {}
        self._nesting = 0

    def ahead(self, count: int = 0) -> Token:
        return self.tokens[min(self.position + count, len(self.tokens) - 1)]

    def peek(self) -> Token:
        """The next token, after the punctuation that Evolver takes for white space."""
        while self.ahead().text in (",", ":", ";"):
            self.position += 1
        return self.ahead()

    def take(self) -> Token:
        token = self.peek()
        self.position += token.kind != "end"
        return token

    def accept(self, *keys: str) -> Token | None:
        return self.take() if self.peek().key in keys else None

    def expected(self, what: str) -> InputError:
        token = self.ahead()
        last = self.tokens[max(self.position - 1, 0)]
        line = last.line if token.is_first else token.line
        return line.error(f"{what} should follow {last}, but {token} does. Correct it.")

    def take_kind(self, what: str, *kinds: str) -> Token:
        if self.peek().kind not in kinds:
            raise self.expected(what)
        return self.take()

    def starts_element(self) -> bool:
        return self.in_elements and self.peek().is_first and self.peek().text.isdigit()

    def integer(self) -> int | None:
        """A whole number with any sign, if one is next within this element."""
        if self.starts_element():
            return None
        is_signed = self.peek().text in ("+", "-")
        digits = self.ahead(is_signed)
        if digits.kind != "number" or not digits.text.isdigit() or len(digits.text) > 18:
            return None
        sign = -1 if self.ahead().text == "-" else 1
        self.position += 1 + is_signed
        return sign * int(digits.text)

    def skip_brackets(self) -> None:
        """Pass the bracket that is next, and all that it holds."""
        opening, depth = self.ahead(), 0
        while (token := self.take()).kind != "end":
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            if depth <= 0:
                return
        raise opening.line.error(f"the bracket {opening} is never closed. Close it.")

    def has_expression(self) -> bool:
        token = self.peek()
        if token.kind == "word":
            known = (_FUNCTIONS, self.datafile.parameters, ("pi", "g"))
            return any(token.key in names for names in known)
        return not self.starts_element() and (
            token.kind == "number" or token.text in ("(", "-", "+")
        )

    def expression(self, *, in_list: bool = False) -> Expr:
        """A formula that Evolver evaluates whenever it is needed."""
        line = self.peek().line
        try:
            while self.peek().kind == "word" and self.ahead(1).text == ":=":
                variable = self.take()
                self.take()
                self.assigned[variable.key] = self._operation(0, in_list)
            return self._operation(0, in_list)
        except TooLarge:
            raise line.error(
                f"the formula has over {MAX_SIZE:,} parts, or a chain of over {MAX_DEPTH} "
                "operations, which are the limits. Shorten it."
            ) from None

    def constant(self, *, in_list: bool = False) -> Expr:
        """A formula that Evolver evaluates once, so it does not follow an optimising parameter."""
        self.accept("=")
        start = self.peek()
        formula = refuse_unknown(self.expression(in_list=in_list))
        formula = formula.put({GRAVITY: self.datafile.gravity})
        formula = formula.put({own.name: number(own.value) for own in self.datafile.free})
        values = self.datafile.values if formula.names else {}
        if not formula.names <= values.keys():
            raise start.line.error(
                f"the formula that starts with {start} reads a coordinate, but must be a "
                "constant. Correct it."
            )
        if not math.isfinite(formula(values)):
            raise start.line.error(
                f"the formula that starts with {start} has no finite value. Correct it."
            )
        return formula

    def value(self) -> float:
        return float(self.constant()(self.datafile.values))

    def _operation(self, least: int, in_list: bool) -> Expr:
        self._nesting += 1
        if self._nesting > 3 * MAX_NESTING:
            raise self._too_deep()
        left = self._operand(in_list)
        while True:
            sign, following = self.ahead(), self.ahead(1)
            if sign.text == "?" and least <= _CHOICE:
                self.position += 1
                then = self._operation(0, False)
                if self.ahead().text != ":":
                    raise self.expected("the ':' of a conditional")
                left = Expr("?", _truth(left), then, self._operation(_CHOICE + 1, in_list))
                continue
            rank, apply = _BINARY.get(sign.key, (-1, None))
            is_leading = sign.text == "-" or (sign.text == "+" and following.kind == "number")
            starts_next = in_list and is_leading and sign.is_spaced and not following.is_spaced
            if apply is None or rank < least or starts_next:
                self._nesting -= 1
                return left
            self.position += 1
            left = apply(left, self._operation(rank + 1, in_list))

    def _too_deep(self) -> InputError:
        return self.ahead().line.error(
            f"the formula is nested deeper than the limit of {MAX_NESTING}. Simplify it."
        )

    def _operand(self, in_list: bool) -> Expr:
        token = self.peek()
        if token.kind not in ("number", "word") and token.text not in ("(", "-", "+", "!"):
            raise self.expected("a number or a formula")
        self.position += 1
        if token.kind == "number":
            return number(_number(token))
        if token.text in ("-", "+"):
            operand = self._operation(_MINUS, in_list)
            return -operand if token.text == "-" else operand
        if token.key in ("not", "!"):
            return ONE - _truth(self._operation(_NOT, in_list))
        if token.text == "(":
            return self._arguments(1)[0]
        if token.key in _FUNCTIONS:
            if not self.accept("("):
                raise self.expected("'('")
            op, count = _FUNCTIONS[token.key]
            return combined(op, *self._arguments(count), *[number(2)] * (token.key == "sqr"))
        return self._named(token)

    def _arguments(self, count: int) -> list[Expr]:
        found = [self._operation(0, False) for _ in range(count)]
        if self.ahead().text != ")":
            raise self.expected("')'")
        self.position += 1
        return found

    def _named(self, token: Token) -> Expr:
        if token.key in self.assigned:
            return self.assigned[token.key]
        if token.key in self.datafile.parameters:
            return name(self.datafile.parameters[token.key].name)
        if token.key in COORDINATES or token.key in BOUNDARY_PARAMETERS:
            return name(COORDINATES.get(token.key, token.key))
        if token.key in ("pi", "g", "gravity_constant"):
            return PI if token.key == "pi" else name(GRAVITY)
        # Such as body[1].pressure. It is refused only if the case comes to need it.
        while not self.ahead().is_spaced and self.ahead().text in ("[", "(", "."):
            if self.ahead().text == ".":
                self.position += 2
            else:
                self.skip_brackets()
        return Expr("unknown", value=token)


def _number(token: Token) -> float:
    text = token.key
    if len(text) < 100:
        if text.startswith("0x"):
            return float(int(text, 16))
        value = float(int(text[:-1], 2) if text.endswith("b") else text.replace("d", "e"))
        if math.isfinite(value):
            return value
    raise token.line.error(f"the number {token} is too large or too long. Correct it.")
