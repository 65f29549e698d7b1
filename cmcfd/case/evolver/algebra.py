"""Short forms of formulas: by expanding and collecting terms, or by fitting to values."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from cmcfd.case.evolver.expressions import ONE, PI, ZERO, Expr, name, number, total

MAX_TERMS = 300  # beyond which a product is left unexpanded
CANCELLED = 1e-13  # of the terms of a sum: what is left of them is rounding
NUDGE = 0.02  # the relative change of a parameter in a trial

Monomial = frozenset[tuple[Expr, int]]  # factors, with their powers
Polynomial = dict[Monomial, float]
Parameters = Mapping[str, float]
_UNIT: Monomial = frozenset()
_HALF = {_UNIT: 0.5}


def _single(factor: Expr, power: int = 1) -> Polynomial:
    return {frozenset([(factor, power)]): 1.0}


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    sums: Polynomial = {}
    for monomial, value in terms:
        new = sums.get(monomial, 0.0) + value
        sums[monomial] = 0.0 if abs(new) < CANCELLED * abs(value) else new
    return {monomial: value for monomial, value in sums.items() if value}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    if len(first) * len(second) > MAX_TERMS:
        first, second = _single(_formula(first)), _single(_formula(second))

    def joined(a: Monomial, b: Monomial) -> Monomial:
        powers = dict(a)
        for factor, power in b:
            powers[factor] = powers.get(factor, 0) + power
        return frozenset((factor, power) for factor, power in powers.items() if power)

    return _collected((joined(a, b), u * v) for a, u in first.items() for b, v in second.items())


def _power(base: Polynomial, exponent: int) -> Polynomial:
    if len(base) == 1:
        ((monomial, value),) = base.items()
        powers = frozenset((factor, power * exponent) for factor, power in monomial if exponent)
        return {powers: float(np.float64(value) ** exponent)}
    if not 0 <= exponent <= 4:
        return _single(_formula(base), exponent)
    return _product(_power(base, exponent - 1), base) if exponent else {_UNIT: 1.0}


@lru_cache(4096)
@np.errstate(all="ignore")
def _expanded(formula: Expr) -> Polynomial:
    if formula.op == "number":
        return _collected([(_UNIT, formula.value)])
    parts = [_expanded(arg) for arg in formula.args]
    match formula.op:
        case "+" | "-" | "neg":
            sign = 1 if formula.op == "+" else -1
            others = parts[0].items() if len(parts) == 2 else ()
            return _collected([*others, *((k, sign * value) for k, value in parts[-1].items())])
        case "*":
            return _product(*parts)
        case "/":
            return _product(parts[0], _power(parts[1], -1))
        case "^" if set(parts[1]) <= {_UNIT} and parts[1].get(_UNIT, 0.0) in range(-12, 13):
            return _power(parts[0], int(parts[1].get(_UNIT, 0.0)))
    if parts and not formula.names and math.isfinite(twelfths := 12 * float(formula({}))):
        nearest = round(twelfths)
        if abs(twelfths - nearest) < 1e-14:  # such as cos(pi/3)
            return _collected([(_UNIT, nearest / 12)])
    return _single(Expr(formula.op, *map(tidy, formula.args)) if parts else formula)


def _ratio(value: float, tolerance: float = 1e-14) -> tuple[float, float]:
    """A small numerator and denominator of a number, if it has them; else itself and 1."""
    if math.isfinite(value):
        fraction = Fraction(value).limit_denominator(360 if tolerance < 1e-10 else 12)
        if abs(fraction - value) <= tolerance * abs(value) and abs(fraction.numerator) < 1000:
            return fraction.numerator, fraction.denominator
    return value, 1


def _formula(polynomial: Polynomial) -> Expr:
    terms = []
    for monomial, value in polynomial.items():
        above, below = _ratio(abs(value))
        if below > 1 < above and len(f"{abs(value):.15g}") < 6:
            above, below = abs(value), 1
        sides = [number(above), number(below)]
        for factor, power in sorted(
            monomial, key=lambda own: (own[0].size, own[0] != PI, str(own[0]))
        ):
            sides[power < 0] *= factor ** number(abs(power))
        terms.append((value < 0, sides[0] / sides[1]))
    terms.sort(key=lambda term: term[0])
    return _balanced([-term if is_negative else term for is_negative, term in terms])


def _balanced(terms: Sequence[Expr]) -> Expr:
    """The sum, in brackets if it is so long that its depth would matter."""
    if len(terms) < 20:
        return total(terms)
    return _balanced(terms[: len(terms) // 2]) + _balanced(terms[len(terms) // 2 :])


@lru_cache(4096)
def tidy(formula: Expr) -> Expr:
    """The formula with its terms collected, if that is shorter or reads fewer names."""
    if not formula.args:
        return formula
    other = _formula(_expanded(formula))
    is_better = other.names < formula.names or len(str(other)) < len(str(formula))
    return other if is_better else formula


def coefficients(formula: Expr, variables: Sequence[Expr]) -> dict[tuple[int, ...], Expr] | None:
    """The coefficient of each product of the variables' powers; None if it is no polynomial."""
    groups, names = dict[tuple[int, ...], Polynomial](), set().union(*(v.names for v in variables))
    for monomial, value in _expanded(formula).items():
        powers = tuple(dict(monomial).get(variable, 0) for variable in variables)
        rest = frozenset(pair for pair in monomial if pair[0] not in variables)
        if min(powers) < 0 or any(factor.names & names for factor, _ in rest):
            return None
        groups.setdefault(powers, {})[rest] = value
    return {powers: _formula(own) for powers, own in groups.items()}


def without_root(level: Expr) -> Expr:
    """a² u - b² for a level of the form a sqrt(u) + b, where only u varies in space."""
    polynomial = _expanded(level)
    varying = {pair for monomial in polynomial for pair in monomial if not pair[0].is_uniform}
    if len(varying) != 1:
        return level
    ((factor, power),) = varying
    is_root = factor.op == "sqrt" or (factor.op == "^" and _expanded(factor.args[1]) == _HALF)
    if not is_root or power != 1:
        return level
    scale = {own - varying: value for own, value in polynomial.items() if own & varying}
    rest = {own: value for own, value in polynomial.items() if not own & varying}
    return _formula(_power(scale, 2)) * factor.args[0] - _formula(rest) ** number(2)


def root(square: Expr, values: Parameters) -> Expr:
    """The positive square root, as a product if the formula is the square of one."""
    polynomial = _expanded(square)
    for base in dict.fromkeys([*square.parts(), *_guessed_roots(polynomial)]):
        if _expanded(base * base - square) == {}:
            return tidy(base if base(values) > 0 else -base)
    return tidy(Expr("sqrt", tidy(square)))


def _guessed_roots(square: Polynomial) -> list[Expr]:
    """The sum and the difference of the roots of those terms that are squares."""
    roots = [
        _formula({frozenset((factor, power // 2) for factor, power in monomial): value**0.5})
        for monomial, value in square.items()
        if value > 0 and all(power % 2 == 0 for _, power in monomial)
    ]
    return [total(roots), roots[0] - total(roots[1:])] if 0 < len(roots) < 5 else []


def nudged(values: Parameters, names: Collection[str], length: float, seed: int = 0) -> Parameters:
    """With some parameters changed a little. One that is zero gets a small part of the length."""
    shares = NUDGE * np.random.default_rng(seed).uniform(0.5, 1, len(values))
    return {
        key: value + (key in names) * share * (value or min(length, 1.0))
        for (key, value), share in zip(values.items(), shares, strict=True)
    }


def fitted(
    function: Callable[[Parameters], float],
    values: Parameters,
    names: Collection[str],
    bases: Iterable[Expr],
    length: float,
    accuracy: float,
) -> Expr | None:
    """A formula for a function of the parameters ``names``, whose values have that ``accuracy``.

    It is a number, times one of the ``bases``, times whole powers of parameters. It is accepted
    only if it also holds at values that played no part in finding it.
    """
    trials = [values, *(nudged(values, names, length, seed) for seed in (1, 2))]
    found = np.array([function(trial) for trial in trials])

    def holds(formula: Expr) -> bool:
        return bool((np.abs([formula(trial) for trial in trials] - found) <= accuracy).all())

    if not np.isfinite(found).all():
        return None
    if holds(ZERO):
        return ZERO
    if holds(constant := rounded(found[0], accuracy)):
        return constant
    middle, value = trials[1], found[1]  # where no parameter is zero
    steps = {key: nudged(middle, [key], length, 3) for key in sorted(names)}
    changed = {key: function(step) for key, step in steps.items()}
    formulas = []
    for base in dict.fromkeys([*bases, ONE]):
        formula = base
        with np.errstate(all="ignore"):
            for key, step in steps.items():
                growth = np.log(changed[key] / value * base(middle) / base(step))
                power = growth / np.log(step[key] / middle[key])
                if abs(power) < 12 and round(power):
                    formula *= name(key) ** number(round(power))
            scale = np.float64(formula(middle))
            formula = rounded(value / scale, abs(accuracy / scale)) * formula
        if holds(formula):
            formulas.append(tidy(formula))
    return min(formulas, key=lambda formula: formula.size, default=None)


def rounded(value: float, accuracy: float) -> Expr:
    """A simple fraction or multiple of pi within that accuracy, or else the digits that count."""
    if not (math.isfinite(value) and accuracy < abs(value)):
        return ZERO
    for unit, size in ((ONE, 1.0), (PI, math.pi)):
        above, below = _ratio(value / size, min(accuracy / abs(value), 1e-6))
        if float(above).is_integer():
            return tidy(number(above) * unit / number(below))
    digits = 2 + math.ceil(math.log10(abs(value) / max(accuracy, 1e-14 * abs(value))))
    return number(float(f"{value:.{digits}g}"))
