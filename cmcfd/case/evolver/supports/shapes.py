"""Planes, quadrics and conics, recognised in formulas with their parameters kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmcfd.case.evolver.algebra import coefficients, root, tidy, without_root
from cmcfd.case.evolver.expressions import (
    AXES,
    PLACE,
    TWO,
    ZERO,
    Expr,
    Values,
    Vector,
    gradient,
    name,
    total,
)

ALONG = name("t")
_ORIGIN = dict.fromkeys(AXES, ZERO)


def plane_of(level: Expr) -> tuple[Vector, Expr] | None:
    """n and c, if the level is n·x + c."""
    terms = coefficients(level, PLACE)
    if not terms or max(map(sum, terms)) != 1:
        return None
    return tuple(map(tidy, gradient(level))), tidy(level.put(_ORIGIN))


def solved(level: Expr, values: Values) -> list[tuple[str, Expr]]:
    """The coordinates that a level gives in terms of the others, the best determined first."""
    found = []
    for axis, variable in zip(AXES, PLACE, strict=True):
        terms = coefficients(level, [variable]) or {}
        if max(terms, default=()) == (1,) and terms[1,].is_uniform and terms[1,](values):
            found.append((-abs(terms[1,](values)), axis, tidy(-terms.get((0,), ZERO) / terms[1,])))
    return [(axis, formula) for _, axis, formula in sorted(found, key=lambda own: own[0])]


@dataclass(frozen=True)
class Ellipsoid:
    """Σ ((x - centre)/radius)² = 1, over the axes that have a radius."""

    centre: Vector
    radii: dict[int, Expr]


def ellipsoid_of(level: Expr, values: Values) -> Ellipsoid | None:
    """The level as an ellipsoid or an elliptic cylinder that lies along the axes."""
    terms = coefficients(without_root(level), PLACE)
    if not terms or any(sum(powers) != max(powers) or max(powers) > 2 for powers in terms):
        return None
    units = np.eye(3, dtype=int)
    squares, slopes = ([terms.get(tuple(k * unit), ZERO) for unit in units] for k in (2, 1))
    axes = [k for k in range(3) if squares[k] != ZERO]
    if len(axes) < 2 or any(slopes[k] != ZERO for k in range(3) if k not in axes):
        return None
    centre = tuple(tidy(-slopes[k] / (TWO * squares[k])) if k in axes else ZERO for k in range(3))
    depth = total(squares[k] * centre[k] ** TWO for k in axes) - terms.get((0, 0, 0), ZERO)
    if not all(0 < (depth / squares[k])(values) < np.inf for k in axes):
        return None
    return Ellipsoid(centre, {k: root(tidy(depth / squares[k]), values) for k in axes})


def conic_of(levels: Sequence[Expr], values: Values) -> tuple[Vector, Ellipsoid] | None:
    """The curve in t on two levels, if it is an ellipse when seen along an axis; and that one."""
    for first, second in (levels, levels[::-1]):
        for axis, height in solved(first, values):
            if oval := ellipsoid_of(without_root(second).put({axis: height}), values):
                waves = zip(oval.radii.items(), ("cos", "sin"), strict=True)
                flat = {AXES[k]: oval.centre[k] + r * Expr(wave, ALONG) for (k, r), wave in waves}
                return tuple(flat.get(own) or tidy(height.put(flat)) for own in AXES), oval
    return None


def graphs_of(levels: Sequence[Expr], values: Values) -> list[tuple[Vector, int]]:
    """The curve on two levels with one coordinate as t, for each axis that allows it."""
    found = []
    for first, second in (levels, levels[::-1]):
        for axis, height in solved(first, values):
            for other, width in solved(second.put({axis: height}), values):
                (last,) = set(AXES) - {axis, other}
                known = {last: ALONG, other: width.put({last: ALONG})}
                known[axis] = tidy(height.put(known))
                found.append((tuple(known[own] for own in AXES), AXES.index(last)))
    return found
