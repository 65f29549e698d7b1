"""Quadrature on small triangles and arcs that are projected on to a wall.

An arc is a polynomial through Gauss-Lobatto nodes. A triangle is the cone from such an arc to a
point. Neighbours share the nodes on their common side, so their fluxes add up exactly.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.lines import Line
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

DEGREE = 4
LONGEST_ARC = 1.6  # chords: a half circle. Only nodes that zigzag suggest more.

_LAST = legendre.Legendre.basis(DEGREE)
NODES = np.r_[0, (1 + _LAST.deriv().roots().real) / 2, 1]
WEIGHTS = 1 / (DEGREE * (DEGREE + 1) * _LAST(2 * NODES - 1) ** 2)
_POWERS = np.arange(DEGREE + 1)
_TO_POWERS = np.linalg.inv(NODES[:, None] ** _POWERS)
FIRST = (_POWERS * NODES[:, None] ** np.maximum(_POWERS - 1, 0)) @ _TO_POWERS
_HALVES = np.array([NODES / 2, (1 + NODES) / 2])[..., None] ** _POWERS @ _TO_POWERS
# From the value and two derivatives at either end to the quintic's values at the nodes.
_ENDS = [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 2, 0, 0, 0]]
_ENDS += [[1, 1, 1, 1, 1, 1], [0, 1, 2, 3, 4, 5], [0, 0, 2, 6, 12, 20]]
_HERMITE = NODES[:, None] ** np.arange(6) @ np.linalg.inv(_ENDS)


@immutable
class Lifted:
    """Quadrature on m triangles. ``error`` (m,) is how far their tangents leave the wall."""

    points: Array  # (m, q, 3)
    flux: Array  # (m, q, 3) n dA, into the solid if the triangle is anticlockwise from outside it
    areas: Array  # (m,) positive for such a triangle
    error: Array


def chords(start: Array, stop: Array) -> Array:
    """Straight arcs (n, DEGREE + 1, 3) between points (n, 3)."""
    return start[:, None] + NODES[:, None] * (stop - start)[:, None]


def lifted(wall: Wall, bases: Array, tips: Array) -> Lifted:
    """The cones from arcs (m, DEGREE + 1, 3) to points (m, 3). All corners lie on the wall."""
    flat = bases[:, None] + NODES[:-1, None, None] * (tips[:, None] - bases)[:, None]
    points = wall.project(flat.reshape(-1, 3))
    normals = wall.normal(points).reshape(flat.shape)
    rays = points.reshape(flat.shape) - tips[:, None, None]
    inward = FIRST[:-1, :-1] @ rays.reshape(len(rays), DEGREE, 3 * DEGREE + 3)
    inward, onward = inward.reshape(flat.shape), FIRST @ rays
    flux = cross(inward, onward) * np.outer(WEIGHTS[:-1], WEIGHTS)[..., None]
    error = np.maximum(np.abs(dot(inward, normals)), np.abs(dot(onward, normals))).max(axis=(1, 2))
    shape, areas = (len(tips), DEGREE * (DEGREE + 1), 3), -dot(flux, normals).sum(axis=(1, 2))
    return Lifted(points.reshape(shape), flux.reshape(shape), areas, np.nan_to_num(error, nan=1e99))


def arc_errors(wall: Wall, arcs: Array) -> Array:
    """How far (n,) the tangents of arcs leave the wall, if their nodes lie on it."""
    normals = wall.normal(arcs.reshape(-1, 3)).reshape(arcs.shape)
    return np.abs(dot(FIRST @ (arcs - arcs[:, :1]), normals)).max(axis=1)


def bisected(arcs: Array, chosen: Array, project: Callable[[Array], Array]) -> Array:
    """The arcs in their order, with the chosen ones cut in two at a point that is projected."""
    halves = _HALVES @ arcs[chosen, None]
    middles = halves[:, 0, -1]
    moves = project(middles) - middles
    halves += np.array([NODES, NODES[::-1]])[..., None] * moves[:, None, None]
    found, first = np.repeat(arcs, 1 + chosen, axis=0), (np.cumsum(1 + chosen) - 2)[chosen]
    found[first], found[first + 1] = halves[:, 0], halves[:, 1]
    return found


def arcs_of(line: Line) -> Array:
    """The curve that a line's ``steps`` integrate, as an arc between each two of its points.

    For central differences that is the polygon. Otherwise it is the quintic with the tangents and
    curvatures that ``steps`` gives.
    """
    x = line.points
    here = np.arange(len(x) - (not line.closed))
    ahead, shares = (here + 1) % len(x), line.steps(x)
    chord = x[ahead] - x[here]
    length = norm(chord)
    central = (chord[1:] + chord[:-1]) / 2
    if norm(shares[1 : len(here)] - central).max(initial=0) <= 1e-9 * length.max():
        return chords(x[here], x[ahead])
    tangent = unit(shares)
    bend = line.steps(tangent) / np.maximum(norm(shares), 1e-300)[:, None]
    bend -= dot(bend, tangent)[:, None] * tangent
    turn = 2 * np.arcsin(np.minimum(norm(tangent[ahead] - tangent[here]) / 2, 1))
    arc = (length * np.minimum(1 / np.sinc(turn / (2 * np.pi)), LONGEST_ARC))[:, None]
    ends = []
    for end in (here, ahead):
        ends += [x[end] - x[here], arc * tangent[end], _at_most(arc**2 * bend[end], np.pi * arc)]
    return x[here, None] + _HERMITE @ np.stack(ends, axis=1)


def _at_most(vectors: Array, lengths: Array) -> Array:
    return unit(vectors) * np.minimum(norm(vectors)[:, None], lengths)


def line_of(support: str, arcs: Array) -> Line:
    """The closed line of arcs that follow each other."""

    def steps(x: Array) -> Array:
        own = x.reshape(*x.shape[:-2], -1, DEGREE, 3)
        own = np.concatenate([own, np.roll(own[..., :1, :], -1, axis=-3)], axis=-2)
        shares = WEIGHTS[:, None] * (FIRST @ (own - own[..., :1, :]))
        shares[..., 0, :] += np.roll(shares[..., -1, :], 1, axis=-2)
        return shares[..., :-1, :].reshape(x.shape)

    return Line(support, arcs[:, :-1].reshape(-1, 3), steps, closed=True)
