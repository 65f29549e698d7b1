"""A pad: the part of a wall within a closed wire. It is face 0, and the rest is face 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import Curve, extent

SIDES = (16, 96, 384, 1536)  # how many arcs are tried, until they follow the wire
DEGREE = 6

_POWERS = np.arange(DEGREE + 1)
_FITTED = (1 - np.cos(np.pi * _POWERS / DEGREE)) / 2
_FITTING = np.linalg.inv(_FITTED[:, None] ** _POWERS)
_SLOPES = np.array([np.linalg.matrix_power(np.diag(_POWERS[1:], 1), k) for k in range(3)], float)


@dataclass(frozen=True, eq=False)
class Pad(Faces):
    """A wall's part within a rim, which is the wire's projection on that wall."""

    wall: Wall
    wire: Curve

    @property
    def sheets(self) -> Sequence[Wall]:
        return self.wall, self.wall

    @property
    def has_corners(self) -> bool:
        return self.wire.has_corners

    def at(self, s: Array) -> Array:
        return self.wall.project(self.wire.sample(s.ravel())).reshape(*s.shape, 3)

    @cached_property
    def stops(self) -> Array:
        """The values of s between which the wire is smooth, with the first again one lap later."""
        stops = np.unique(np.round(np.r_[self.wire.corners, self.wire.joints] % 1, 14))
        return np.r_[stops, stops[0] + 1] if len(stops) else np.array([0.0, 1.0])

    @cached_property
    def _arcs(self) -> tuple[Array, Array]:
        """The rim as m arcs: the s at their ends, and their polynomials (m, DEGREE + 1, 3)."""
        spans = np.diff(self.stops)
        for sides in SIDES:
            counts = np.maximum(spans * sides, 2).astype(int)
            ends = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], self.stops)
            points = self.at(ends[:-1, None] + np.diff(ends)[:, None] * np.r_[_FITTED, 0.5])
            powers = _FITTING @ (points[:, :-1] - points[:, :1])
            powers[:, 0] = points[:, 0]
            miss = norm(0.5**_POWERS @ powers - points[:, -1]).max()
            turn = norm(unit(powers[:, 1]) - unit(_POWERS @ powers)).max()
            if miss < 1e-9 * extent(points[:, 0]) and turn < 0.1:
                break
        return ends, powers

    @cached_property
    def polygon(self) -> Array:
        starts = self._arcs[1][:, 0]
        return np.r_[starts, starts[:1]]

    @cached_property
    def facing(self) -> float:
        """The cosine between the rim's vector area and the wall's mean normal along it."""
        points = self.polygon - self.polygon[0]
        normal = norm(np.diff(points, axis=0)) @ self.wall.normal(self.polygon[1:])
        span = cross(points[:-1], points[1:]).sum(axis=0)
        return float(unit(span) @ normal / norm(np.diff(points, axis=0)).sum())

    @cached_property
    def centre(self) -> Array:
        """The centroid or, if that is much nearer to the rim, about the deepest point."""
        ring, middle = self.polygon, self.polygon[1:].mean(axis=0)
        fans = cross(ring[:-1] - middle, ring[1:] - middle)
        areas = fans @ fans.sum(axis=0)
        centroid = areas @ (ring[:-1] + ring[1:] + middle) / (3 * areas.sum())
        few = ring[:: len(ring) // 24 + 1]
        trials = self.wall.project(np.vstack([centroid, *(few + few[:, None]) / 2]))
        depths = -self._nearest(trials)[0]
        return trials[0 if depths[0] > 0.8 * depths.max() else depths.argmax()]

    @cached_property
    def _recent(self) -> dict[bytes, tuple[Array, Array, Array]]:
        return {}

    def _nearest(self, x: Array) -> tuple[Array, Array, Array]:
        """The signed distance from the wire, the nearest points, and the outward directions."""
        if (key := x.tobytes()) not in self._recent:
            if len(self._recent) > 8:
                self._recent.clear()
            self._recent[key] = self._search(x)
        return self._recent[key]

    def _search(self, x: Array) -> tuple[Array, Array, Array]:
        starts, sides = self.polygon[:-1], np.diff(self.polygon, axis=0)
        here, starts, squares = x - starts[0], starts - starts[0], dot(sides, sides)
        shadows = here @ sides.T - dot(starts, sides)
        parts = np.clip(shadows / squares, 0, 1)
        misses = dot(starts, starts) - 2 * here @ starts.T + parts * (parts * squares - 2 * shadows)
        k = misses.argmin(axis=1)
        t, powers, smooth = parts[np.arange(len(x)), k], self._arcs[1][k], self._smooth
        # The polygon may put the nearest place on the next arc, but not beyond a corner.
        low, high = -0.5 * smooth[k], 1 + 0.5 * smooth[k + 1]
        for _ in range(5):
            monomials = np.vander(t, DEGREE + 1, True) @ _SLOPES
            foot, along, bend = np.einsum("dkp,kpc->dkc", monomials, powers)
            miss, speed = x - foot, dot(along, along) + 1e-300
            step = dot(miss, along) / np.maximum(speed - dot(miss, bend), speed / 2)
            t, last = np.clip(t + step, low, high), t
            if np.abs(t - last).max(initial=0) < 1e-6:
                break
        foot, along = foot + (t - last)[:, None] * along, unit(along)
        # At a corner, the mean of the two sides tells the outside from the inside.
        along += (t == low)[:, None] * unit(sides[k - 1])
        along += (t == high)[:, None] * unit(sides[(k + 1) % len(sides)])
        out = np.sign(self.facing) * unit(cross(along, self.wall.normal(foot)))
        gap = np.copysign(norm(x - foot), dot(x - foot, out))
        clear = np.abs(gap) > 1e-6 * norm(sides).sum()
        return gap, foot, np.where(clear[:, None], np.sign(gap)[:, None] * unit(x - foot), out)

    @cached_property
    def _smooth(self) -> Array:
        """For each end of an arc, whether the tangent is continuous there."""
        apart = np.abs((self._arcs[0][:, None] - np.array(self.wire.corners) + 0.5) % 1 - 0.5)
        return apart.min(axis=1, initial=1) > 1e-12

    @cached_property
    def inward_corners(self) -> Array:
        """The points (k, 3) at which the rim turns into the pad."""
        k, powers = np.flatnonzero(~self._smooth[:-1]), self._arcs[1]
        turns = cross(unit(_POWERS @ powers[k - 1]), unit(powers[k, 1]))
        points = self.polygon[k]
        return points[np.sign(self.facing) * dot(turns, self.wall.normal(points)) < -0.3]

    def locate(self, x: Array) -> Array:
        return (self.past(0, x)[0] > 0).astype(int)

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        return (1 - 2 * face) * self._nearest(x)[0], np.full(len(x), 1 - face)

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return (1 - 2 * face) * self._nearest(x)[2]

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return self._nearest(self.wall.project(x))[1]

    def along(self, start: Array, stop: Array) -> Array:
        """Points of the rim from one of its places to another, the shorter way round."""
        ring = self.polygon[:-1]
        first, last = (int(norm(ring - it).argmin()) for it in (start, stop))
        count = (last - first + len(ring) // 2) % len(ring) - len(ring) // 2
        between = np.arange(first, first + count, np.sign(count) or 1)[1:]
        return np.vstack([start, ring[between % len(ring)], stop])
