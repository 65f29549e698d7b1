"""A smooth line through the computed points, which may be a long step apart."""

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit

_PIECES = 8  # to a segment
_CLOSE = 2e-3  # of the line's extent; the direction between closer points is mostly noise
_BEND = np.cos(np.radians(40))


def smooth(points: Array, *, turning: Array | None = None) -> Array:
    """Cubic Hermite arcs (m, 2) through ``points`` (n, 2); sharp corners stay sharp.

    ``turning`` (n, 2) marks the coordinates that have an extremum at a point, as at a fold.
    """
    if len(points) < 3 or not np.isfinite(points).all():
        return points
    extent = np.ptp(points, axis=0)
    scale = np.where(extent > 0, extent, 1)
    place = (points - points[0]) / scale
    apart = norm(np.diff(place, axis=0)) > _CLOSE
    keep = np.r_[True, apart[:-1], True]
    keep[-2] &= apart[-1]
    place = place[keep]
    chords = np.diff(place, axis=0)
    lengths = norm(chords)
    if len(place) < 3 or not lengths.all():
        return points
    tangents = np.gradient(place, np.append(0, np.cumsum(lengths)), axis=0, edge_order=2)
    tangents[1:-1] = _inner_tangents(chords)
    if turning is not None:
        tangents[turning[keep]] = 0
    start, end = (unit(t) * lengths[:, None] for t in (tangents[:-1], tangents[1:]))
    # An arc with a corner at one end is a parabola, and one with two is straight.
    opens, closes = (~(dot(unit(t), unit(chords)) > _BEND) for t in (start, end))
    end[opens & closes] = chords[opens & closes]
    start[opens] = (2 * chords - end)[opens]
    end[closes] = (2 * chords - start)[closes]
    # An arc that bends one way must stay in the triangle of its tangents, or it would wobble.
    first, last, whole = _cross(start, chords), _cross(chords, end), _cross(start, end)
    convex = (first * last > 0) & (first * whole > 0)
    start[convex] *= np.minimum(1, 2.5 * last[convex] / whole[convex])[:, None]
    end[convex] *= np.minimum(1, 2.5 * first[convex] / whole[convex])[:, None]
    s = np.linspace(0, 1, _PIECES, endpoint=False)[:, None, None]
    bow = s * (1 - s) * ((1 - s) * (start - chords) - s * (end - chords))
    arcs = points[keep][:-1] + scale * (s * chords + bow)
    return np.vstack([arcs.swapaxes(0, 1).reshape(-1, 2), points[-1]])


def _inner_tangents(chords: Array) -> Array:
    """Share each turn between its two chords, by their lengths and how the line bends there."""
    before, after, lengths = chords[:-1], chords[1:], norm(chords)
    turns = np.arctan2(_cross(before, after), dot(before, after))
    bends = np.pad(np.abs(turns) / (lengths[:-1] + lengths[1:]), 1, mode="edge")
    weights = np.cbrt(bends + 1e-3)
    left, right = lengths[:-1] * weights[:-2], lengths[1:] * weights[2:]
    angles = np.arctan2(before[:, 1], before[:, 0]) + turns * left / (left + right)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
