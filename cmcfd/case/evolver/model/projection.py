"""Points and curves on constraints and boundaries, placed as Evolver places new vertices."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.case.evolver.expressions import Expr, Values, field_at, gradient
from cmcfd.case.evolver.reading.datafile import Support
from cmcfd.case.evolver.reading.grammar import refuse_unknown

NEWTON_STEPS = 40
CONVERGED = 1e-12  # of the size of the model
SHRINKS = 0.85  # the most that half of a continuous curve spans of the whole's chord

_gradient = lru_cache(256)(lambda level: gradient(refuse_unknown(level)))


def normals(level: Expr, values: Values, points: Array) -> Array:
    """The gradient (..., 3) of a constraint's formula."""
    return field_at(_gradient(level), values, points)


@np.errstate(all="ignore")
def projected(levels: Sequence[Expr], values: Values, points: Array, size: float) -> Array:
    """Points (..., 3) moved on to all the levels by Newton's method; nan where that fails."""
    if not levels:
        return points
    for _ in range(NEWTON_STEPS):
        rows = np.stack([normals(level, values, points) for level in levels], axis=-2)
        lengths = norm(rows)
        gaps = np.stack([level.at(values, points) for level in levels], axis=-1) / lengths
        if not (np.abs(gaps) > CONVERGED * size).any():
            break
        rows = np.nan_to_num(rows / lengths[..., None], posinf=0, neginf=0)
        inverse = rows.swapaxes(-1, -2) if len(levels) == 1 else np.linalg.pinv(rows, 1e-7)
        points = points - dot(inverse, gaps[..., None, :])
    return np.where((np.abs(gaps) < 1e3 * CONVERGED * size).all(axis=-1)[..., None], points, np.nan)


def bisected(levels: Sequence[Expr], values: Values, ends: Array, count: int, size: float) -> Array:
    """Curves (k, count + 1, 3) between ends (k, 2, 3); nan where the levels do not join them."""
    curves = ends
    while curves.shape[1] <= count:
        tails, heads = curves[:, :-1], curves[:, 1:]
        middles = projected(levels, values, (tails + heads) / 2, size)
        longer = np.maximum(norm(middles - tails), norm(middles - heads))
        middles[~(longer <= SHRINKS * norm(heads - tails))] = np.nan
        pairs = np.stack([tails, middles], axis=2).reshape(len(ends), -1, 3)
        curves = np.concatenate([pairs, ends[:, 1:]], axis=1)
    return curves


def on_boundary(boundary: Support, values: Values, parameters: Array) -> Array:
    """The points (..., 3) that have the parameters (..., dimension)."""
    own = {f"p{k + 1}": parameters[..., k] for k in range(boundary.dimension)}
    parts = [refuse_unknown(part)({**values, **own}) for part in boundary.curve]
    return np.stack([part + np.zeros(parameters.shape[:-1]) for part in parts], axis=-1)


@np.errstate(all="ignore")
def walked(boundary: Support, values: Values, start: Array, goal: Array) -> Array:
    """The parameters that are reached from ``start`` by following a boundary towards a point."""
    count, here = boundary.dimension, start
    first = on_boundary(boundary, values, start)
    for share in np.minimum(np.arange(1, 17) / 6, 1):
        probes = here + 1e-6 * np.r_[np.zeros((1, count)), np.eye(count), -np.eye(count)]
        point, *others = on_boundary(boundary, values, probes)
        slopes = np.nan_to_num(
            (np.array(others[:count]) - others[count:]) / 2e-6, posinf=0, neginf=0
        )
        miss = np.nan_to_num(first + share * (goal - first) - point, posinf=0, neginf=0)
        here = here + np.linalg.lstsq(slopes.T, miss)[0]
        if share == 1 and norm(miss) < CONVERGED * norm(goal - first):
            break
    return here
