"""Checks that wires neither cross themselves nor touch each other, in three dimensions."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.errors import InputError
from cmcfd.geometry.wires import Curve, extent
from cmcfd.immutable import immutable

# Most wires are cleared with few chords; a near miss gets a closer look.
_COUNTS = (128, 2048)
_OPPOSITE = ({"bottom", "top"}, {"west", "east"}, {"south", "north"})


@immutable
class _Chords:
    """Chords ``start`` + [0, 1] ``step``, each within ``slack`` of the wire."""

    start: Array
    step: Array
    slack: Array


def check_simple(wire: Curve) -> None:
    for count in _COUNTS:
        chords = _chords(wire, count)
        if extent(chords.start) <= 1e-12 * np.abs(chords.start).max():
            raise InputError(f"{wire.name}: the wire is a single point. Make it depend on t.")
        i, j = _touching(chords, chords)
        apart = np.abs(i - j)
        if wire.closed:
            apart = np.minimum(apart, len(chords.start) - apart)
        if apart.max() <= 1:
            return
    raise InputError(
        f"{wire.name}: the wire crosses or touches itself near {_place(chords, i[apart.argmax()])}"
        ". It must pass each point once and have no cusp; in a list, give the points in their "
        "order along the wire."
    )


def check_apart(wires: Mapping[str, Curve]) -> None:
    """Refuse wires that touch. Only neighbouring sides of a rectangle may share an end."""
    for a, b in combinations(wires, 2):
        for count in _COUNTS:
            first, second = _chords(wires[a], count), _chords(wires[b], count)
            i, j = _touching(first, second)
            if {a, b} not in _OPPOSITE:
                i = i[(i % (len(first.start) - 1) > 0) & (j % (len(second.start) - 1) > 0)]
            if not len(i):
                break
        else:
            raise InputError(
                f"{wires[a].name} and {wires[b].name} touch near {_place(first, i[0])}. "
                "Move them apart."
            )


def _place(chords: _Chords, i: int) -> str:
    point = chords.start[i]
    point = np.where(np.abs(point) < 1e-9 * extent(chords.start), 0, point)
    return "(" + ", ".join(f"{value:.3g}" for value in point) + ")"


def _chords(wire: Curve, count: int) -> _Chords:
    ends = sorted({0, *wire.corners, 1})
    pieces = zip(ends[:-1], ends[1:], strict=True)
    parts = [np.linspace(a, b, 1 + max(round((b - a) * count), 1))[:-1] for a, b in pieces]
    s = np.concatenate([*parts, [1]])
    points, middles = wire.trace(s), wire.trace((s[1:] + s[:-1]) / 2)
    step = np.diff(points, axis=0)
    # A formula may rest at a point for a while, which is no crossing.
    moves = norm(step) > 1e-8 * extent(points)
    moves[0] |= not moves.any()
    start, step, middles = points[:-1][moves], step[moves], middles[moves]
    return _Chords(start, step, 1.1 * _distance(middles, start, step) + 1e-9 * extent(points))


def _touching(a: _Chords, b: _Chords) -> tuple[Array, Array]:
    """The pairs of chords that come within their slack of each other."""
    origin = a.start[0]
    p, q = a.start + a.step / 2 - origin, b.start + b.step / 2 - origin
    reach_a, reach_b = (0.51 * norm(c.step) + c.slack for c in (a, b))
    pairs = []
    for first in range(0, len(p), 64):
        rows = slice(first, first + 64)
        squared = dot(p[rows], p[rows])[:, None] + dot(q, q) - 2 * p[rows] @ q.T
        pairs.append(np.argwhere(squared <= (reach_a[rows, None] + reach_b) ** 2) + [first, 0])
    i, j = np.concatenate(pairs).T
    near = _separation(a.start[i], a.step[i], b.start[j], b.step[j]) <= a.slack[i] + b.slack[j]
    return i[near], j[near]


def _along(point: Array, start: Array, step: Array) -> Array:
    """The nearest points on segments."""
    fraction = dot(point - start, step) / np.maximum(dot(step, step), 1e-300)
    return start + np.clip(fraction, 0, 1)[:, None] * step


def _distance(point: Array, start: Array, step: Array) -> Array:
    return norm(point - _along(point, start, step))


def _separation(p: Array, d: Array, q: Array, e: Array) -> Array:
    """Distances between the segments p + [0, 1] d and q + [0, 1] e."""
    dd, de, ee = dot(d, d), dot(d, e), dot(e, e)
    determinant = dd * ee - de**2
    skew = determinant > 1e-14 * dd * ee
    s = (ee * dot(d, q - p) - de * dot(e, q - p)) / np.where(skew, determinant, np.inf)
    return _distance(_along(p + np.clip(s, 0, 1)[:, None] * d, q, e), p, d)
