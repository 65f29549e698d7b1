"""Smooth curves through, or close to, runs of points (n, 3).

A periodic run repeats its first point at the end.
"""

from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.wires import Trace, fractions

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def fit(points: Array, *, periodic: bool) -> tuple[Trace, float]:
    """An interpolant on [0, 1], and its length.

    It is a spline of degree 7 in arc length, or in the point's number where that is smoother.
    The degree drops where a high one would ring, as it does on rough or very uneven data.
    """
    span = points[-1] - points[0]
    if not periodic and norm(cross(points - points[0], unit(span))).max() < 1e-9 * norm(span):
        return (lambda s: np.outer(1 - s, points[0]) + np.outer(s, points[-1])), float(norm(span))

    chords = norm(np.diff(points, axis=0))
    spline, arcs, doubt = _interpolate(points, periodic)
    keep = _spread_out(chords)
    if doubt and not keep.all():
        # Points in a cluster amplify their rounding. Leave them out if the curve still meets them.
        thinned, thinned_arcs, _ = _interpolate(points[keep], periodic)
        sites = fractions(chords)
        guess = np.interp(sites[~keep], sites[keep], fractions(thinned_arcs))
        if _miss(thinned, points[~keep], guess) < doubt / 2:
            spline, arcs = thinned, thinned_arcs
    return spline, float(arcs.sum())


def _interpolate(points: Array, periodic: bool) -> tuple[Any, Array, float]:
    """The spline, its arc lengths, and the gap between degrees 5 and 7 if they diverge, or 0."""
    chords = norm(np.diff(points, axis=0))
    sites = fractions(chords)
    splines = {k: _spline(points, chords, k, periodic) for k in (3, 5, 7)}
    middles = {k: spline((sites[1:] + sites[:-1]) / 2) for k, spline in splines.items()}
    low, high = (norm(middles[k + 2] - middles[k]).max() for k in (3, 5))
    calm = [k for k in (5, 7) if (norm(middles[k] - middles[3]) < 0.02 * chords).all()]
    degree = max((k for k in calm if k < len(chords)), default=3)
    spline, arcs = splines[degree], chords
    if degree > 3:
        # Chord lengths limit the order to four; each pass on true arc lengths gains two.
        for _ in range(3):
            arcs = _arcs(spline, arcs)
            spline = _spline(points, arcs, degree, periodic)
        if chords.max() < 6 * chords.min():
            even = _spline(points, np.ones_like(chords), degree, periodic)
            spline = min(even, spline, key=_roughness)
    return spline, arcs, float(high if high > low else 0)


def _spread_out(chords: Array) -> Array:
    """A mask of points, with both ends, that are over half the local mean step apart."""
    least = np.convolve(np.pad(chords, 5, mode="symmetric"), np.full(11, 0.5 / 11), "valid")
    keep = np.ones(len(chords) + 1, dtype=bool)
    remaining = np.cumsum(chords[::-1])[::-1]
    since = 0.0
    for i in range(1, len(chords)):
        since += chords[i - 1]
        keep[i] = min(since, remaining[i]) > least[i]
        since *= not keep[i]
    return keep


def _miss(spline: Any, points: Array, s: Array) -> float:
    """The greatest distance from points to the spline, which passes them near s."""
    for _ in range(3):
        tangent = spline(s, 1)
        s = s + dot(points - spline(s), tangent) / dot(tangent, tangent)
    return float(norm(points - spline(s)).max())


def _spline(points: Array, steps: Array, degree: int, periodic: bool) -> Any:
    """Interpolate at sites that are ``steps`` apart, scaled to [0, 1]."""
    from scipy.interpolate import make_interp_spline

    sites, count = fractions(steps), len(steps)
    if not periodic:
        return make_interp_spline(sites, points, k=min(degree, count))
    # The influence of an end halves at least with each point, so 64 more each way hide the ends
    # to rounding. This is banded, where SciPy's periodic solver can be dense.
    laps, index = np.divmod(np.arange(-64, count + 65), count)
    return make_interp_spline(sites[index] + laps, points[index], k=degree)


def _arcs(spline: Any, steps: Array) -> Array:
    """The length of the spline between neighbouring sites."""
    sites = fractions(steps)
    half = np.diff(sites)[:, None] / 2
    return (norm(spline(sites[:-1, None] + half * (1 + _NODES), 1)) * half) @ _WEIGHTS


def _roughness(spline: Any) -> float:
    return float(norm(spline(np.linspace(0, 1, 1001), spline.k)).max())


def smoothed(points: Array, width: float, *, periodic: bool) -> Array:
    """The run without its wiggles shorter than ``width``; the ends of an open run stay put.

    Waves of length w along the polyline are damped by exp(-(width / w)⁶), which leaves long ones
    untouched and so does not shrink the outline as a moving average would.
    """
    from scipy import fft

    chords = norm(np.diff(points, axis=0))
    waves = chords.sum() / width
    stride = int(np.clip(len(points) / (4 * waves), 4, 256))
    count = stride * int(np.clip(16 * waves, 16, 8192))
    s, sites = np.linspace(0, 1, count + 1), fractions(chords)
    even = np.stack([np.interp(s, sites, column) for column in points.T], axis=1)

    def gain(cycles: Array) -> Array:
        return np.exp(-(np.minimum(cycles / waves, 2) ** 6))[:, None]

    if periodic:
        modes = fft.rfft(even[:-1], axis=0)
        even[:-1] = fft.irfft(modes * gain(np.arange(len(modes))), count, axis=0)
        even[-1] = even[0]
    else:
        line = (np.outer(1 - s, points[0]) + np.outer(s, points[-1]))[1:-1]
        modes = fft.dst(even[1:-1] - line, type=1, axis=0)
        even[1:-1] = line + fft.idst(modes * gain(np.arange(1, count) / 2), type=1, axis=0)
    return even[::stride]
