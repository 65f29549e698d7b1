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
    if turning is not None:
        tangents[turning[keep]] = 0
    start, end = (
        np.where(dot(unit(t), unit(chords))[:, None] > _BEND, unit(t) * lengths[:, None], chords)
        for t in (tangents[:-1], tangents[1:])
    )
    s = np.linspace(0, 1, _PIECES, endpoint=False)[:, None, None]
    bow = s * (1 - s) * ((1 - s) * (start - chords) - s * (end - chords))
    arcs = points[keep][:-1] + scale * (s * chords + bow)
    return np.vstack([arcs.swapaxes(0, 1).reshape(-1, 2), points[-1]])
