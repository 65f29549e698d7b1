"""Wires: curves in space whose corners fall on the nodes of any grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

Trace = Callable[[Array], Array]

# Ends meet if their gap is below this fraction of the wire's size.
GAP = 1e-6
SAMPLES = 1024  # along a formula, among which its kinks are sought


@dataclass(frozen=True)
class Turn:
    """Run along a wire backwards, and start a fraction ``shift`` of the way round it."""

    reverse: bool = False
    shift: float = 0.0


@immutable
class Curve:
    """A wire given by ``trace``, which takes s (n,) in [0, 1] to points (n, 3).

    ``corners`` are the increasing values of s at which the tangent jumps. ``marks`` say where
    each belongs on the grid: they keep their first values while a parameter moves the corners,
    so that no corner hops from one node to the next. ``name`` begins every message.
    """

    trace: Trace
    closed: bool
    name: str = "wire"
    corners: tuple[float, ...] = ()
    marks: tuple[float, ...] = ()
    turn: Turn = Turn()
    joints: tuple[float, ...] = ()  # the values of s at which only the curvature jumps

    @property
    def has_corners(self) -> bool:
        return bool(self.corners)

    def turned(self, turn: Turn) -> "Curve":
        return self if turn == self.turn else replace(self, turn=turn)

    def at(self, t: Array, intervals: int) -> Array:
        """Points (n, 3) at t (n,), with corners on the ends of ``intervals`` equal parts."""
        t = np.asarray(t, dtype=float)
        s = t / (2 * np.pi) if self.closed else (t + 1) / 2
        if self.turn.reverse:
            s = 1 - s
        if self.corners and not intervals:
            s, (marks, corners) = s + self.turn.shift, self._with_ends()
            s = np.interp(marks[0] + (s - marks[0]) % 1 if self.closed else s, marks, corners)
        elif self.corners:
            s = self._snap(s + round(self.turn.shift * intervals) / intervals, intervals)
        else:
            s = s + self.turn.shift
        return self.sample(s)

    def sample(self, s: Array) -> Array:
        """Points at the curve's own parameter, regardless of ``turn``."""
        return self.trace(s % 1 if self.closed else np.clip(s, 0, 1))

    def stops(self) -> tuple[Array, Array]:
        def t(values: tuple[float, ...]) -> Array:
            s = np.array(values) - self.turn.shift
            s = 1 - s if self.turn.reverse else s
            return 2 * np.pi * (s % 1) if self.closed else 2 * s - 1

        return t(self.marks or self.corners), t(self.joints)

    def _with_ends(self) -> tuple[Array, Array]:
        corners, marks = np.array(self.corners), np.array(self.marks or self.corners)
        if self.closed:
            return np.append(marks, marks[0] + 1), np.append(corners, corners[0] + 1)
        return np.r_[0, marks, 1], np.r_[0, corners, 1]

    def _snap(self, s: Array, intervals: int) -> Array:
        """The piecewise linear map that takes the node nearest each mark to its corner."""
        marks, corners = self._with_ends()
        if len(corners) - 1 > intervals:
            raise InputError(
                f"{self.name}: its {len(self.corners)} corners do not fit on {intervals} "
                f"intervals. Raise grid.size to at least {len(corners) - 1} along this wire."
            )
        first = round(marks[0] * intervals)
        nodes = (first + np.r_[0, np.cumsum(_apportion(np.diff(marks), intervals))]) / intervals
        return np.interp(nodes[0] + (s - nodes[0]) % 1 if self.closed else s, nodes, corners)


def _apportion(parts: Array, total: int) -> Array:
    """Whole numbers, each at least 1, that sum to ``total`` in the proportions of ``parts``."""
    # Rounded, so that ties between equal sides do not turn on the last bit.
    ideal = np.round(parts * total, 6)
    counts = np.maximum(np.floor(ideal), 1)
    while counts.sum() < total:
        counts[np.argmax(ideal / (counts + 0.5))] += 1
    while counts.sum() > total:
        counts[np.argmin(np.where(counts > 1, ideal / (counts - 0.5), np.inf))] -= 1
    return counts


def extent(points: Array) -> float:
    """The diagonal of the box around points (n, 3)."""
    return float(norm(np.ptp(points, axis=0)))


def fractions(steps: Array) -> Array:
    """The share of a polyline's length up to each point, from the lengths of its steps."""
    total = np.r_[0, np.cumsum(steps)]
    return total / total[-1]


def formula_wire(
    function: Trace, *, closed: bool, name: str = "wire", like: Curve | None = None
) -> Curve:
    """The wire t ↦ ``function(t)``, with its kinks found.

    ``like`` is the same wire at other parameter values. If that is smooth, so is this taken to be.
    """

    def trace(s: Array) -> Array:
        return function(2 * np.pi * s if closed else 2 * s - 1)

    curve = Curve(trace, closed, name)
    points = trace(np.linspace(0, 1, 513 if like is None else 8))
    gap = norm(points[-1] - points[0])
    if closed and gap > GAP * extent(points):
        raise InputError(
            f"the wire is open: its ends at t = 0 and t = 2π are {gap:.3g} apart. "
            "Use formulas with period 2π."
        )
    if like is not None and not like.corners:
        return curve
    corners = _kinks(curve)
    if like is None or len(corners) != len(like.corners):
        return replace(curve, corners=tuple(corners))
    marks = np.array(like.corners)
    if closed:
        # A corner may have passed t = 0 and so changed its place in the list.
        laps = np.r_[corners - 1, corners, corners + 1]
        runs = np.lib.stride_tricks.sliding_window_view(laps, len(marks))
        corners = runs[np.argmin(np.abs(runs - marks).sum(axis=1))]
    return replace(curve, corners=tuple(corners), marks=like.corners)


def _kinks(curve: Curve) -> Array:
    """The values of s at which the tangent jumps, to about 1e-13.

    A kink stands out in the fourth differences of samples. Zooming in on the largest second
    difference locates it, and it counts if the angle between chords outlasts their shrinking.
    """
    s = (np.arange(-2, SAMPLES + 3) if curve.closed else np.arange(SAMPLES + 1)) / SAMPLES
    points = curve.sample(s)
    size = extent(points)
    spike = norm(np.diff(points, 4, axis=0))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(spike, 2), 5)
    middle = np.sort(spike)[len(spike) // 2]  # np.median would import numpy.ma, which is slow
    floor = max(20 * middle, 1e-7 * size, 1e-13 * np.abs(points).max())
    found = s[2:-2][(spike > floor) & (spike == windows.max(axis=1))]
    if not len(found):
        return found

    def around(offsets: Array) -> Array:
        return curve.sample((found[:, None] + offsets).ravel()).reshape(len(found), -1, 3)

    offsets = np.linspace(-2, 2, 33) / SAMPLES
    for _ in range(10):
        bend = norm(np.diff(around(offsets), 2, axis=1))
        found = found + offsets[1 + bend.argmax(axis=1)]
        offsets = offsets / 12
    near = around(np.array([-1e-5, -1e-7, -1e-12, 0, 1e-12, 1e-7, 1e-5]))
    jump = norm(near[:, 4] - near[:, 2])
    broken = (jump > 10 * GAP * size) & (jump > 0.9 * norm(near[:, 5] - near[:, 1]))
    if broken.any():
        place = found[broken][0]
        t = 2 * np.pi * place if curve.closed else 2 * place - 1
        raise InputError(f"the wire jumps at t = {t:.4g}. Use formulas that are continuous.")
    wide = norm(unit(near[:, -1] - near[:, 3]) - unit(near[:, 3] - near[:, 0]))
    narrow = norm(unit(near[:, -2] - near[:, 3]) - unit(near[:, 3] - near[:, 1]))
    found = found[(narrow > 1e-2) & (narrow > 0.7 * wide)]
    found = np.sort(np.where(np.abs(found - np.round(found)) < 1e-11, 0.0, found % 1))
    return found[np.diff(found, prepend=-1 if curve.closed else 0) > 1e-9]
