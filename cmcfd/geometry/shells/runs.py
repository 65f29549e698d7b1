"""The smooth runs of a plane outline, between its corners. Points are complex numbers.

The solid lies to the left of a run, so its outward normal is -i times the tangent. Every run
continues smoothly past its ends.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.walls import PROJECTIONS
from cmcfd.immutable import immutable

Trace = Callable[[Array], Array]

SPLINE_ERROR = 1e-10  # of a span's length
SPLINE_COUNTS = (32, 64, 128, 256, 512, 1024, 2048)
_DEGREE = 7
_SHARPEST = 0.3  # radians between the chords of points that resolve a curve
_SLOWEST = 0.05  # of the mean pace; a formula may stop for a moment
_SAMPLES = 256  # along a curved run, where a polygon stands in for it


class Foot(NamedTuple):
    """The nearest points of a run. ``share`` is 0 at its start and 1 at its stop."""

    share: Array
    point: Array
    normal: Array
    curvature: Array


class Run(ABC):
    start: complex
    stop: complex

    @abstractmethod
    def foot(self, z: Array) -> Foot: ...

    @property
    @abstractmethod
    def polygon(self) -> Array:
        """Points along the run, from its start to its stop."""

    @property
    def closed(self) -> bool:
        return self.start == self.stop

    def clamped(self, z: Array) -> tuple[Array, Array, Array]:
        """The nearest points between the ends, and the height and normal of the continued run."""
        share, point, normal, _ = self.foot(z)
        height = ((z - point) * normal.conj()).real
        if not self.closed:
            point = np.where(share <= 0, self.start, np.where(share >= 1, self.stop, point))
        return point, height, normal

    def excess(self, z: Array) -> tuple[Array, Array]:
        """How far the feet lie past the nearer end, negative within, and if that is the stop."""
        if self.closed:
            return np.full(z.shape, -np.inf), np.zeros(z.shape, bool)
        share, point, _, _ = self.foot(z)
        is_stop = share > 0.5
        distance = np.abs(point - np.where(is_stop, self.stop, self.start))
        return np.where((share < 0) | (share > 1), distance, -distance), is_stop


@immutable
class Line(Run):
    start: complex
    stop: complex

    @property
    def normal(self) -> complex:
        return -1j * (self.stop - self.start) / abs(self.stop - self.start)

    @property
    def polygon(self) -> Array:
        return np.array([self.start, self.stop])

    def foot(self, z: Array) -> Foot:
        share = ((z - self.start) / (self.stop - self.start)).real
        point = self.start + share * (self.stop - self.start)
        return Foot(share, point, np.full(z.shape, self.normal), np.zeros(z.shape))


@immutable
class Arc(Run):
    """Part of a circle, or all of it. The ``sweep`` is in radians, and positive if it is convex."""

    start: complex
    stop: complex
    centre: complex
    sweep: float

    @property
    def radius(self) -> float:
        return abs(self.start - self.centre)

    @property
    def side(self) -> int:
        return 1 if self.sweep > 0 else -1

    @property
    def polygon(self) -> Array:
        turns = np.exp(1j * np.linspace(0, self.sweep, _SAMPLES + 1)[:-1])
        return np.r_[self.centre + (self.start - self.centre) * turns, self.stop]

    def foot(self, z: Array) -> Foot:
        out = np.exp(1j * np.angle(z - self.centre))
        middle = (self.start - self.centre) * np.exp(0.5j * self.sweep)
        share = 0.5 + np.angle(out / middle) / self.sweep
        curvature = np.full(z.shape, self.side / self.radius)
        return Foot(share, self.centre + self.radius * out, self.side * out, curvature)


class Spline(Run):
    """Splines through the sites and points of each span. Past an end it goes on as a parabola."""

    def __init__(self, spans: Sequence[tuple[Array, Array]]) -> None:
        from scipy.interpolate import PPoly

        self.start, self.stop = complex(spans[0][1][0]), complex(spans[-1][1][-1])
        breaks, terms, self.length = [], [], 0.0
        for sites, points in spans:
            breaks.append(self.length + sites[:-1])
            terms.append(_taylor(sites, points, self.closed and len(spans) == 1))
            self.length += sites[-1]
        self._sites = np.r_[np.concatenate(breaks), self.length]
        inner = PPoly(np.hstack(terms)[::-1], self._sites)
        ends = np.zeros((_DEGREE + 1, 2), complex)
        ends[:3] = [inner([0, self.length], k) / math.factorial(k) for k in range(3)]
        # A piece is a series about its left end, and the first one lies before the start.
        ends[:2, 0] = np.polynomial.Polynomial(ends[:3, 0])(-self.length), ends[1, 0]
        ends[1, 0] -= 2 * self.length * ends[2, 0]
        self._curve = PPoly(
            np.hstack([ends[:, :1], *terms, ends[:, 1:]])[::-1],
            np.r_[-self.length, self._sites, 2 * self.length],
        )

    @cached_property
    def _samples(self) -> tuple[Array, Any]:
        from scipy.spatial import KDTree

        sites = np.union1d(self._sites, np.linspace(0, self.length, 2 * _SAMPLES + 1))
        sites = sites[np.r_[True, np.diff(sites) > 1e-9 * self.length]]
        points = self._curve(sites)
        return sites, KDTree(np.c_[points.real, points.imag])

    @property
    def polygon(self) -> Array:
        inner = self._curve(np.linspace(0, self.length, 2 * _SAMPLES + 1)[1:-1])
        return np.r_[self.start, inner, self.stop]

    def foot(self, z: Array) -> Foot:
        sites, tree = self._samples
        flat = np.nan_to_num(z).ravel()
        s = sites[tree.query(np.c_[flat.real, flat.imag])[1]]
        moving = np.arange(len(s))
        for _ in range(PROJECTIONS):
            point, pace, bend = (self._curve(s[moving], k) for k in range(3))
            offset, speed = (flat[moving] - point).conj(), np.abs(pace) ** 2
            # Near the centre of curvature, every foot is as good as its neighbours.
            slope = np.maximum(speed - (offset * bend).real, 0.1 * speed)
            step = (offset * pace).real / slope
            s[moving] += step
            s = s % self.length if self.closed else s
            if not len(moving := moving[np.abs(step) > 1e-13 * self.length]):
                break
        point, pace, bend = (self._curve(s.reshape(z.shape), k) for k in range(3))
        curvature = (bend * pace.conj()).imag / np.abs(pace) ** 3
        return Foot(s.reshape(z.shape) / self.length, point, -1j * pace / np.abs(pace), curvature)


def _taylor(sites: Array, points: Array, periodic: bool) -> Array:
    """The series (degree + 1, n) of the spline through n + 1 points, about each but the last."""
    from scipy.interpolate import make_interp_spline

    laps, index = np.zeros(len(sites)), np.arange(len(sites))
    if periodic:  # an end's influence halves at least with each point, so these hide the ends
        laps, index = np.divmod(np.arange(-64, len(sites) + 64), len(sites) - 1)
    spline = make_interp_spline(sites[index] + laps * sites[-1], points[index], k=_DEGREE)
    return np.array([spline(sites[:-1], k) / math.factorial(k) for k in range(_DEGREE + 1)])


def run_along(trace: Trace, stops: Sequence[float], ends: Array, slack: float) -> Run:
    """The run that ``trace`` follows from the first of the ``stops`` to the last, at ``ends``.

    Its curvature may jump at the other stops. It is a line or an arc if within ``slack`` of one.
    """
    start, stop = complex(ends[0]), complex(ends[1])
    probes = np.concatenate([trace(np.linspace(a, b, 25)) for a, b in pairwise(stops)])
    for simple in (None if start == stop else Line(start, stop), _arc(start, stop, probes)):
        if simple and np.abs(probes - simple.foot(probes).point).max() <= slack:
            return simple
    spans = [_resolved(trace, a, b) for a, b in pairwise(stops)]
    spans[0][1][0], spans[-1][1][-1] = start, stop
    whole = np.concatenate([[start], *(points[1:] for _, points in spans)])
    if not _is_gentle(whole := np.r_[whole, whole[1 : 1 + (start == stop)]]):
        raise _unresolved(whole)
    return Spline(spans)


def _arc(start: complex, stop: complex, points: Array) -> Arc | None:
    """The arc through the ends and the middle of the points, unless those are in line."""
    thirds = points[len(points) // 3], points[2 * len(points) // 3]
    a, b = np.array(thirds if start == stop else (points[len(points) // 2], stop)) - start
    if not abs(area := (a.conjugate() * b).imag) > 1e-9 * abs(a * b):
        return None
    centre = start + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * area)
    turn = np.angle((stop - centre) / (start - centre)) * np.sign(area) % (2 * np.pi)
    return Arc(start, stop, centre, np.sign(area) * (2 * np.pi if start == stop else turn))


def _resolved(trace: Trace, low: float, high: float) -> tuple[Array, Array]:
    """Rising sites from 0 to about a span's length, and points there that a spline can follow."""
    for count in SPLINE_COUNTS:
        points = trace(s := np.linspace(low, high, count + 1))
        steps = np.abs(np.diff(points))
        # Interpolation of degree 7 errs by about a thousandth of the eighth difference.
        error = 1e-3 * np.abs(np.diff(points, _DEGREE + 1)).max()
        is_steady = steps.min() > _SLOWEST * steps.mean()
        if error < SPLINE_ERROR * steps.sum() and _is_gentle(points) and is_steady:
            return np.linspace(0, steps.sum(), count + 1), points
    # The pace is rough, or stops, so length takes the parameter's place.
    for _ in range(12):
        lengths = np.r_[0, np.cumsum(np.abs(np.diff(points)))]
        points = trace(s := np.interp(np.linspace(0, lengths[-1], len(s)), lengths, s))
    points = points[np.r_[True, np.diff(points) != 0]]
    return np.r_[0, np.cumsum(np.abs(np.diff(points)))], points


def _turns(points: Array) -> Array:
    steps = np.diff(points)
    return np.abs(np.angle(steps[1:] * steps[:-1].conj()))


def _is_gentle(points: Array) -> bool:
    return bool(_turns(points).max() < _SHARPEST)


def _unresolved(points: Array) -> InputError:
    place = points[1 + _turns(points).argmax()]
    return InputError(
        f"it turns too sharply to follow at {place_text([place.real, place.imag])}, where no "
        "corner was found. Give it as points, and name that one in corners."
    )
