"""A wire that follows lines, arcs and Bézier curves exactly, at an even pace."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.case.drawing.joining import REACH
from cmcfd.case.drawing.pieces import Arc, Bezier, Piece, Polyline, bernstein
from cmcfd.errors import InputError
from cmcfd.geometry.outline import MAX_CORNERS
from cmcfd.geometry.wires import GAP, Curve, extent

# Tangents and curvatures that differ by less than this differ by the rounding in a file.
KINK = 2e-3
JUMP = 1e-2

_PARTS = 16  # of each piece, for its length
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def exact_wire(pieces: Sequence[Piece], *, closed: bool, name: str) -> Curve:
    """The wire along ``pieces``, with s in proportion to length.

    A closed one runs anticlockwise from its corner of greatest x, however it was drawn.
    """
    parts = _anticlockwise(_arcs_and_beziers(pieces), closed)
    path = _Path(parts, closed)
    sharp, sudden = path.meetings()
    if closed and (sharp | sudden).any():
        choices = np.flatnonzero(sharp if sharp.any() else sudden)
        places = np.round(path.starts[choices] / path.size, 6)
        first = choices[np.lexsort(places.T[::-1])[-1]]
        path = _Path(parts[first:] + parts[:first], closed)
        sharp, sudden = np.roll(sharp, -first), np.roll(sudden, -first)
    if np.count_nonzero(sharp) > MAX_CORNERS:
        raise InputError(f"it has over {MAX_CORNERS} corners, the limit. Simplify the drawing.")
    s = path.lengths[:-1:_PARTS] / path.lengths[-1]
    corners, joints = (tuple(s[mask].tolist()) for mask in (sharp, sudden & ~sharp))
    return Curve(path.trace, closed, name, corners, joints=joints)


def _arcs_and_beziers(pieces: Sequence[Piece]) -> list[Arc | Bezier]:
    """The pieces, with each straight edge as a Bézier curve, and without any of no length."""
    size = extent(np.concatenate([piece.sample() for piece in pieces]))
    parts: list[Arc | Bezier] = []
    for piece in pieces:
        if isinstance(piece, Polyline):
            parts += [Bezier(np.array(ends), np.ones(2)) for ends in pairwise(piece.points)]
        else:
            parts.append(piece)
    if not (parts := [part for part in parts if extent(part.sample()) > GAP * size]):
        raise InputError("the drawing is a single point. Draw the outline.")
    return parts


def _anticlockwise(parts: list[Arc | Bezier], closed: bool) -> list[Arc | Bezier]:
    points = np.concatenate([part.sample() for part in parts])
    points = points - points[0]
    area = cross(points, np.roll(points, -1, axis=0)).sum(axis=0)
    backwards = closed and area[np.argmax(np.abs(area))] < 0
    return [part.reversed() for part in reversed(parts)] if backwards else parts


class _Path:
    """All pieces in arrays, so that any number of points on any of them take one evaluation.

    Piece k is N(t) / w(t) + a cos θ + b sin θ, with polynomials N and w, and θ linear in t.
    """

    def __init__(self, parts: Sequence[Arc | Bezier], closed: bool) -> None:
        self.closed = closed
        self.degree = max(len(it.points) - 1 if isinstance(it, Bezier) else 1 for it in parts)
        self.controls = np.stack([self._controls(part) for part in parts])
        still = Arc(np.zeros(3), np.zeros((2, 3)), 0, 0)
        arcs = [part if isinstance(part, Arc) else still for part in parts]
        self.axes = np.stack([arc.axes for arc in arcs])
        self.angles = np.array([(arc.start, arc.sweep) for arc in arcs])

        # What rounding left between the end of a piece and the next is spread along the piece.
        every = np.arange(len(parts))
        self.gaps = np.zeros((len(parts), 3))
        self.starts, ends = (self.at(every, np.full(len(parts), t))[0] for t in (0.0, 1.0))
        self.size = extent(np.concatenate([part.sample() for part in parts]))
        self.gaps = np.roll(self.starts, -1, axis=0) - ends
        self.gaps[-1] *= closed
        if (gap := norm(self.gaps).max()) > 20 * REACH * self.size:
            raise InputError(f"the drawing has a gap of {gap:.3g}. Join the ends of its curves.")
        k, j = np.divmod(np.arange(len(parts) * _PARTS), _PARTS)
        self.lengths = np.r_[0, np.cumsum(self._length(k, j / _PARTS, (j + 1) / _PARTS))]

    def _controls(self, part: Arc | Bezier) -> Array:
        """Weighted control points and weights (degree + 1, 4), raised to the common degree."""
        if isinstance(part, Arc):
            controls = np.r_[part.centre, 1][None]
        else:
            controls = np.column_stack([part.points * part.weights[:, None], part.weights])
        while (count := len(controls)) <= self.degree:
            share = np.arange(count + 1)[:, None] / count
            before, after = controls[[0, *range(count)]], controls[[*range(count), -1]]
            controls = share * before + (1 - share) * after
        return controls

    def at(self, k: Array, t: Array) -> tuple[Array, Array]:
        """Points and velocities (n, 3) on the pieces k (n,) at t (n,)."""
        controls = self.controls[k]
        value = np.einsum("ni,nij->nj", bernstein(self.degree, t), controls)
        slopes = self.degree * np.diff(controls, axis=1)
        rate = np.einsum("ni,nij->nj", bernstein(self.degree - 1, t), slopes)
        point = value[:, :3] / value[:, 3:]
        velocity = (rate[:, :3] - point * rate[:, 3:]) / value[:, 3:]
        start, sweep = self.angles[k, :1], self.angles[k, 1:]
        cos, sin = np.cos(start + sweep * t[:, None]), np.sin(start + sweep * t[:, None])
        a, b, gap = self.axes[k, 0], self.axes[k, 1], self.gaps[k]
        point = point + a * cos + b * sin + gap * t[:, None]
        return point, velocity + sweep * (b * cos - a * sin) + gap

    def _length(self, k: Array, low: Array, high: Array) -> Array:
        half = (high - low) / 2
        t = low[:, None] + half[:, None] * (1 + _NODES)
        speeds = norm(self.at(np.repeat(k, len(_NODES)), t.ravel())[1])
        return half * (speeds.reshape(t.shape) @ _WEIGHTS)

    def trace(self, s: Array) -> Array:
        length = s * self.lengths[-1]
        part = np.searchsorted(self.lengths[1:-1], length, side="right")
        k, j = np.divmod(part, _PARTS)
        low, rest = j / _PARTS, length - self.lengths[part]
        t = low + rest / (self.lengths[part + 1] - self.lengths[part]) / _PARTS
        for _ in range(8):
            points, velocities = self.at(k, t)
            miss = self._length(k, low, t) - rest
            if not len(s) or np.abs(miss).max() < 1e-14 * self.lengths[-1]:
                break
            newton = t - miss / np.maximum(norm(velocities), 1e-300)
            t = np.clip(newton, (low + t) / 2, (low + t + 1 / _PARTS) / 2)
        return points

    def meetings(self) -> tuple[Array, Array]:
        """Masks of the pieces at whose start the tangent jumps, and the curvature."""
        (leaving, after), (arriving, before) = self._near(1e-7, 1e-5), self._near(1 - 1e-7, -1e-5)
        arriving, before = np.roll(arriving, 1, axis=0), np.roll(before, 1, axis=0)
        sharp = np.arctan2(norm(cross(arriving, leaving)), dot(arriving, leaving)) > KINK
        sudden = norm(after - before) > JUMP * np.maximum(norm(after) + norm(before), 1 / self.size)
        sharp[0] &= self.closed
        sudden[0] &= self.closed
        return sharp, sudden

    def _near(self, t: float, step: float) -> tuple[Array, Array]:
        """Tangents and curvature vectors just inside an end, where the speed may be zero."""
        every = np.arange(len(self.controls))
        first, second = (self.at(every, np.full(len(every), x))[1] for x in (t, t + step))
        along = step * (norm(first) + norm(second)) / 2
        return unit(first), (unit(second) - unit(first)) / along[:, None]
