"""Physical dimensions, and the dimension of a formula."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

UNIT = "_unit_"  # begins each name that stands for a unit in a formula
BASE = {"kilogram": "kg", "meter": "m", "second": "s", "ampere": "A", "kelvin": "K", "mole": "mol"}


@dataclass(frozen=True)
class Dimension:
    """The powers of the BASE units, and apart from them that of the radian.

    An angle serves as a pure number in R*theta or cos(t + theta), so its power matters only where
    an angle is wanted. It is nan for the sum of an angle and a bare number.
    """

    powers: tuple[float, ...] = (0,) * len(BASE)
    angle: float = 0

    def __mul__(self, other: "Dimension") -> "Dimension":
        powers = tuple(round(a + b, 12) for a, b in zip(self.powers, other.powers, strict=True))
        return Dimension(powers, self.angle + other.angle)

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(tuple(round(a * power, 12) for a in self.powers), self.angle * power)

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def agrees(self, other: "Dimension") -> bool:
        return all(abs(a - b) < 1e-9 for a, b in zip(self.powers, other.powers, strict=True))

    @property
    def is_pure(self) -> bool:
        return self.agrees(NUMBER)

    @property
    def symbol(self) -> str:
        """The SI unit, in base units."""
        parts = zip(BASE.values(), self.powers, strict=True)
        return " ".join(
            unit + (f"^{power:g}" if power != 1 else "") for unit, power in parts if power
        )

    @property
    def example(self) -> str:
        return next((it for kind, (_, it) in _NAMES.items() if kind == self), f"1 {self.symbol}")

    def __str__(self) -> str:
        known = self if self.is_pure and self.angle == 1 else Dimension(self.powers)
        return _NAMES[known][0] if known in _NAMES else f"a quantity in {self.symbol}"


NUMBER = Dimension()
ANGLE = Dimension(angle=1)
MASS, LENGTH, TIME = (Dimension(tuple(int(i == k) for i in range(len(BASE)))) for k in range(3))
AREA, VOLUME = LENGTH**2, LENGTH**3
ACCELERATION = LENGTH / TIME**2
FORCE = MASS * ACCELERATION
PRESSURE, TENSION, ENERGY, DENSITY = FORCE / AREA, FORCE / LENGTH, FORCE * LENGTH, MASS / VOLUME

_NAMES = {
    NUMBER: ("a bare number", "2"),
    ANGLE: ("an angle", "60 deg"),
    MASS: ("a mass", "5 mg"),
    LENGTH: ("a length", "2 mm"),
    TIME: ("a time", "1 s"),
    AREA: ("an area", "4 mm^2"),
    VOLUME: ("a volume", "5 uL"),
    ACCELERATION: ("an acceleration", "9.81 m/s^2"),
    FORCE: ("a force", "1 mN"),
    PRESSURE: ("a pressure", "100 Pa"),
    TENSION: ("a surface tension", "72 mN/m"),
    ENERGY: ("an energy", "1 uJ"),
    DENSITY: ("a density", "998 kg/m^3"),
}


class DimensionError(Exception):
    """Its arguments are a cause, which continues "the formula ...", and a remedy."""


def common(parts: Sequence[Dimension | None]) -> Dimension | None:
    """The dimension of a sum. None, the dimension of zero, goes with any other."""
    if not (known := [part for part in parts if part is not None]):
        return None
    first, *others = known
    for other in others:
        if not other.agrees(first):
            remedy = "Give each term a like unit, and each parameter too, even if it is 0"
            raise DimensionError(f"combines {first} with {other}", remedy)
        if other.angle != first.angle:
            first = Dimension(first.powers, math.nan)
    return first


@dataclass(frozen=True)
class Analysis:
    """Finds dimensions in a valid formula. ``constant`` evaluates a part, if it has no names."""

    names: Mapping[str, Dimension]
    constant: Callable[[ast.expr], float | None]

    def of(self, node: ast.expr) -> Dimension | None:
        # A long series nests to the left, so walk that way in a loop.
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append(node)
            node = node.left
        result = self._term(node)
        for step in reversed(steps):
            result = self._operation(result, step.op, step.right)
        return result

    def _term(self, node: ast.expr) -> Dimension | None:
        match node:
            case ast.Name(id=name):
                return self.names.get(name, NUMBER)
            case ast.UnaryOp(operand=operand):
                return self.of(operand)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, arguments)
        return None if self.constant(node) == 0 else NUMBER

    def _operation(
        self, left: Dimension | None, op: ast.operator, node: ast.expr
    ) -> Dimension | None:
        right = self.of(node)
        if isinstance(op, ast.Add | ast.Sub):
            return common([left, right])
        if isinstance(op, ast.Pow):
            if right and not right.is_pure:
                raise DimensionError(f"has {right} as an exponent", "Use a pure number")
            if left is None or left == NUMBER:
                return NUMBER
            if (power := self.constant(node)) is not None:
                return left**power
            if not left.is_pure:
                raise DimensionError(f"raises {left} to a power that varies", "Use a fixed power")
            return Dimension(angle=math.nan)
        if left is None and isinstance(node, ast.Name) and node.id.startswith(UNIT):
            return right  # zero suits any dimension, but "0 mm" is a length
        if left is None or right is None:
            return None
        return left * right if isinstance(op, ast.Mult) else left / right

    def _call(self, typed: str, arguments: list[ast.expr]) -> Dimension | None:
        name = typed.lower()
        if name == "pow":
            return self._operation(self.of(arguments[0]), ast.Pow(), arguments[1])
        inner = common([self.of(argument) for argument in arguments])
        if name in ("abs", "min", "max", "mod", "hypot"):
            return inner
        if name in ("sqrt", "cbrt"):
            return inner and inner ** (1 / 2 if name == "sqrt" else 1 / 3)
        if inner and not inner.is_pure and name not in ("sign", "atan2", "arctan2"):
            raise DimensionError(
                f"takes {typed} of {inner}",
                f'Divide that by a like quantity, such as "{inner.example}"',
            )
        if name == "radians" and inner and inner.angle:
            raise DimensionError("takes radians of an angle that has a unit", "Leave out radians")
        return NUMBER
