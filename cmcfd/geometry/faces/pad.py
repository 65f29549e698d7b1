"""Pads: the parts of a wall within closed wires. They are face 0, and the rest is face 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import Curve, extent
from cmcfd.immutable import immutable

SIDES = (16, 96, 384, 1536)  # how many arcs are tried, until they follow the wire
DEGREE = 6

_POWERS = np.arange(DEGREE + 1)
_FITTED = (1 - np.cos(np.pi * _POWERS / DEGREE)) / 2
_FITTING = np.linalg.inv(_FITTED[:, None] ** _POWERS)
_SLOPES = np.array([np.linalg.matrix_power(np.diag(_POWERS[1:], 1), k) for k in range(3)], float)


@immutable
class PadRim:
    """The rim of a pad or of a hole, which is a wire's projection on the wall."""

    wall: Wall
    wire: Curve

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
    def ball(self) -> tuple[Array, float]:
        """The centre and the radius of a ball that holds the rim."""
        middle = (self.polygon.min(axis=0) + self.polygon.max(axis=0)) / 2
        return middle, 1.05 * float(norm(self.polygon - middle).max())

    @cached_property
    def trials(self) -> Array:
        """Points (k, 3) scattered over the wall within and near the rim, the centroid first."""
        ring, middle = self.polygon, self.polygon[1:].mean(axis=0)
        fans = cross(ring[:-1] - middle, ring[1:] - middle)
        areas = fans @ fans.sum(axis=0)
        centroid = areas @ (ring[:-1] + ring[1:] + middle) / (3 * areas.sum())
        few = ring[:: len(ring) // 24 + 1]
        return self.wall.project(np.vstack([centroid, *(few + few[:, None]) / 2]))

    @cached_property
    def probes(self) -> Array:
        """The ``trials`` that lie well within the rim."""
        depths = -self.nearest(self.trials)[0]
        return self.trials[depths > depths.max() / 2]

    def nearest(self, x: Array) -> tuple[Array, Array, Array]:
        """The distance (k,) from the rim, negative within; the nearest points; the ways out."""
        foot, along = self._search(x)[2:]
        out = np.sign(self.facing) * unit(cross(along, self.wall.normal(foot)))
        gap = np.copysign(norm(x - foot), dot(x - foot, out))
        clear = np.abs(gap) > 1e-6 * norm(np.diff(self.polygon, axis=0)).sum()
        return gap, foot, np.where(clear[:, None], np.sign(gap)[:, None] * unit(x - foot), out)

    def up_to(self, point: Array | None, nodes: Array) -> Array:
        """The rim's arcs (m, len(nodes), 3), from its start to the place nearest a point.

        They run as the wire does, and all the way round if there is no point.
        """
        powers = self._arcs[1]
        whole = nodes[:, None] ** _POWERS @ powers
        if point is None:
            return whole
        (k,), (t,), *_ = self._search(point[None])
        return np.r_[whole[:k], [(t * nodes[:, None]) ** _POWERS @ powers[k]]]

    def _search(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The nearest places: the arc, the share of it, the point, and the tangent."""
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
        return k, t, foot, along

    @cached_property
    def _smooth(self) -> Array:
        """For each end of an arc, whether the tangent is continuous there."""
        apart = np.abs((self._arcs[0][:, None] - np.array(self.wire.corners) + 0.5) % 1 - 0.5)
        return apart.min(axis=1, initial=1) > 1e-12

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The corners (k, 3), and the sine (k,) of each one's turn towards the rim's inside."""
        k, powers = np.flatnonzero(~self._smooth[:-1]), self._arcs[1]
        turns = cross(unit(_POWERS @ powers[k - 1]), unit(powers[k, 1]))
        points = self.polygon[k]
        return points, np.sign(self.facing) * dot(turns, self.wall.normal(points))

    def encloses(self, point: Array) -> bool:
        middle, radius = self.ball
        return bool(norm(point - middle) < 2 * radius and self.nearest(point[None])[0][0] < 0)


@immutable
class Pad(Faces):
    """All the pads of a wall: the parts that an odd number of wires run round.

    The wires neither cross nor touch. None runs round ``wire``, which bounds the first pad.
    """

    wall: Wall
    wire: Curve
    others: tuple[Curve, ...] = ()

    @property
    def sheets(self) -> Sequence[Wall]:
        return self.wall, self.wall

    @cached_property
    def rims(self) -> list[PadRim]:
        return [PadRim(self.wall, wire) for wire in (self.wire, *self.others)]

    @cached_property
    def owners(self) -> list[int]:
        """For each rim, the outer rim of the pad that it bounds. A hole's is not its own."""
        around = [
            [
                k
                for k, rim in enumerate(self.rims)
                if rim is not own and rim.encloses(own.polygon[0])
            ]
            for own in self.rims
        ]
        return [
            max(outer, key=lambda k: len(around[k])) if len(outer) % 2 else own
            for own, outer in enumerate(around)
        ]

    @cached_property
    def _signs(self) -> Array:
        """1 for the outer rim of a pad, and -1 for that of a hole."""
        return np.where(self.owners == np.arange(len(self.rims)), 1, -1)

    @property
    def has_corners(self) -> bool:
        return any(rim.wire.has_corners for rim in self.rims)

    def at(self, s: Array) -> Array:
        return self.rims[0].at(s)

    @property
    def polygon(self) -> Array:
        return self.rims[0].polygon

    @property
    def polygons(self) -> list[Array]:
        """Points (k, 3) round each rim, with the first again at the end."""
        return [rim.polygon for rim in self.rims]

    @cached_property
    def corners(self) -> Array:
        """The corners (k, 3) of all the rims."""
        return np.concatenate([rim.corners[0] for rim in self.rims])

    @cached_property
    def inward_corners(self) -> Array:
        """The points (k, 3) at which a rim turns into its pad."""
        turns = [sign * rim.corners[1] for sign, rim in zip(self._signs, self.rims, strict=True)]
        return self.corners[np.concatenate(turns) < -0.3]

    @cached_property
    def _inner(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def inner_points(self, outer: int) -> tuple[Array, Array]:
        """Points (k, 3) well within the pad of an outer rim, and their depths (k,).

        The pad's centroid is the first, if it is among them.
        """
        if outer not in self._inner:
            trials = self.rims[outer].trials
            for hole in (k for k, owner in enumerate(self.owners) if owner == outer != k):
                few = self.rims[hole].polygon[::4]  # a narrow ring may have missed all the trials
                between = (few + self.rims[outer].nearest(few)[1]) / 2
                trials = np.r_[trials, self.wall.project(between)]
            gaps, _, _, rims = self._search(trials)
            depths = np.where(np.take(self.owners, rims) == outer, -gaps, 0)
            deep = depths > depths.max() / 3
            self._inner[outer] = trials[deep], depths[deep]
        return self._inner[outer]

    def _centre_of(self, outer: int) -> Array:
        """A pad's centroid or, if that is much nearer to a rim, about its deepest point."""
        points, depths = self.inner_points(outer)
        has_centroid = (points[0] == self.rims[outer].trials[0]).all()
        return points[0 if has_centroid and depths[0] > 0.8 * depths.max() else depths.argmax()]

    @property
    def centre(self) -> Array:
        return self._centre_of(0)

    def middle(self, point: Array) -> Array:
        return self._centre_of(self.owners[self.nearest_rim(self.wall.project(point[None]))[0]])

    def moved(self, rotation: Array, shift: Array, wall: Wall) -> "Pad":
        """The pads with each point x taken to ``rotation @ x + shift``, on the wall so moved."""

        def carried(wire: Curve) -> Curve:
            return replace(wire, trace=lambda s: wire.trace(s) @ rotation.T + shift)

        return Pad(wall, carried(self.wire), tuple(map(carried, self.others)))

    @cached_property
    def _recent(self) -> dict[bytes, tuple[Array, Array, Array, Array]]:
        return {}

    def _nearest(self, x: Array) -> tuple[Array, Array, Array, Array]:
        if (key := x.tobytes()) not in self._recent:
            if len(self._recent) > 8:
                self._recent.clear()
            self._recent[key] = self._search(x)
        return self._recent[key]

    def _search(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """For each point: its distance off the pads, the nearest point of a rim, the way off the
        pad there, and that rim's number."""
        if not self.others:
            return *self.rims[0].nearest(x), np.zeros(len(x), int)
        gaps, rims = np.full(len(x), np.inf), np.zeros(len(x), int)
        feet, ways = np.zeros((2, len(x), 3))
        reach = np.min([norm(x - rim.polygon[0]) for rim in self.rims], axis=0)
        for number, rim in enumerate(self.rims):
            middle, radius = rim.ball
            if len(k := np.flatnonzero(norm(x - middle) - radius <= reach)):
                gap, foot, out = rim.nearest(x[k])
                nearer, sign = np.abs(gap) < np.abs(gaps[k]), self._signs[number]
                k = k[nearer]
                gaps[k], feet[k], ways[k] = sign * gap[nearer], foot[nearer], sign * out[nearer]
                rims[k], reach[k] = number, np.minimum(reach[k], np.abs(gaps[k]))
        return gaps, feet, ways, rims

    def nearest_rim(self, x: Array) -> Array:
        """The number (k,) of the rim that each point is nearest to."""
        return self._nearest(x)[3]

    def locate(self, x: Array) -> Array:
        return (self.past(0, x)[0] > 0).astype(int)

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        return (1 - 2 * face) * self._nearest(x)[0], np.full(len(x), 1 - face)

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return (1 - 2 * face) * self._nearest(x)[2]

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return self._nearest(self.wall.project(x))[1]
