"""Pads from the one-sided constraints that keep a contact line within part of a plane."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.evolver.algebra import coefficients, root, tidy
from cmcfd.case.evolver.expressions import AXES, PLACE, TWO, ZERO, Expr, Values, Vector, number
from cmcfd.case.evolver.supports.shapes import conic_of, plane_of, solved

FAR = 10  # times the size of the model: where a pad without end is closed


def factors(bound: Expr, values: Values, inside: Array) -> list[Expr]:
    """Formulas that are all positive in the part round ``inside`` where a bound is."""
    return list(_factors(bound, values, inside)) if bound.at(values, inside) > 0 else [bound]


def _factors(bound: Expr, values: Values, inside: Array) -> Iterator[Expr]:
    if bound.is_uniform:
        return
    product = list(bound.args) if bound.op in ("*", "neg") else []
    if parts := product or _pair(bound, values) or _branches(bound, values, inside):
        for part in parts:
            yield from _factors(part, values, inside)
    else:
        yield bound if bound.at(values, inside) > 0 else -bound


def _pair(bound: Expr, values: Values) -> list[Expr]:
    """The two factors of a quadratic in one coordinate."""
    if len(axes := [axis for axis in PLACE if axis.names & bound.names]) != 1:
        return []
    terms = coefficients(bound, axes) or {}
    if max(terms, default=()) != (2,):
        return []
    middle = tidy(-terms.get((1,), ZERO) / (TWO * terms[2,]))
    square = tidy(middle**TWO - terms.get((0,), ZERO) / terms[2,])
    if not square(values) > 0:
        return []
    return [axes[0] - middle - sign * root(square, values) for sign in map(number, (1, -1))]


def _branches(bound: Expr, values: Values, inside: Array) -> list[Expr]:
    """The bound with each branch of an abs, min or max, if it is the tightest of those."""
    kink = next(
        (own for own in bound.parts() if own.op in ("abs", "min", "max") and not own.is_uniform),
        None,
    )
    if kink is None:
        return []

    def put(formula: Expr, branch: Expr) -> Expr:
        if formula == kink or not formula.args:
            return branch if formula == kink else formula
        return Expr(formula.op, *(put(arg, branch) for arg in formula.args))

    found = [
        put(bound, own)
        for own in (kink.args if kink.op != "abs" else (kink.args[0], -kink.args[0]))
    ]
    points = inside + np.random.default_rng(0).normal(size=(50, 3)) * 1e-3 * np.abs(inside).max(
        initial=1
    )
    sign = np.sign(bound.at(values, inside))
    tightest = np.min([sign * own.at(values, points) for own in found], axis=0)
    return found if np.allclose(tightest, sign * bound.at(values, points), atol=0) else []


def _corner(first: Vector, second: Vector) -> tuple[Expr, Expr]:
    """Where two lines a u + b v + c = 0 cross."""
    (a, b, c), (d, e, f) = first, second
    return tidy((b * f - c * e) / (a * e - b * d)), tidy((c * d - a * f) / (a * e - b * d))


def pad_of(
    level: Expr, bounds: Sequence[Expr], values: Values, inside: Array, size: float
) -> tuple[dict[str, Any], bool] | None:
    """The keys of the pad on a plane where the bounds are positive, and whether it has no end.

    It is an ellipse or a polygon. ``inside`` is a point in it.
    """
    if plane_of(level) is None:
        return None
    axis, height = solved(level, values)[0]
    flat = [own for bound in bounds for own in factors(bound.put({axis: height}), values, inside)]
    flat = list(dict.fromkeys(map(tidy, flat)))
    if not all(own.at(values, inside) > 0 for own in flat):
        return None
    if len(flat) == 1 and (conic := conic_of([level, flat[0]], values)):
        centre = np.array([part(values) for part in conic[1].centre])
        return ({"pad": conic[0]}, False) if flat[0].at(values, centre) > 0 else None
    if not flat or not all(planes := [plane_of(own) for own in flat]):
        return None
    u, v = (k for k in range(3) if AXES[k] != axis)
    lines = [(own[0][u], own[0][v], own[1]) for own in planes if own]
    for k, sign in ((u, 1), (v, 1), (u, -1), (v, -1)):
        reach = number(float(f"{FAR * size - sign * inside[k]:.2g}"))
        lines.append((number(sign * (k == u)), number(sign * (k == v)), reach))
    numbers = np.array([[part(values) for part in line] for line in lines], dtype=float)
    numbers /= np.hypot(*numbers.T[:2])[:, None]
    corners: dict[float, tuple[int, int]] = {}
    for pair in combinations(range(len(lines)), 2):
        rows = numbers[list(pair)]
        if abs(np.linalg.det(rows[:, :2])) > 1e-9:
            point = np.linalg.solve(rows[:, :2], -rows[:, 2])
            if (numbers @ [*point, 1] > -1e-9 * size).all():
                corners.setdefault(round(np.arctan2(*(point - inside[[u, v]])[::-1]), 8), pair)
    points = []
    for _, (first, second) in sorted(corners.items()):
        place = dict(zip((AXES[u], AXES[v]), _corner(lines[first], lines[second]), strict=True))
        points.append(tuple(place.get(own) or tidy(height.put(place)) for own in AXES))
    return {"pad": points, "corners": "all"}, max(map(max, corners.values())) >= len(flat)
