"""The footprint of a liquid on a wall: its last contact lines, which hysteresis holds it on."""

from collections.abc import Collection, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable


@immutable
class LastLine:
    """A spline through ``points`` (k, 3). Its tangent × the wall's ``normals`` leads to dry wall.

    Each point lies on the two ``faces`` (k, 2) of a solid, which differ on an edge.
    """

    points: Array
    normals: Array
    faces: Array
    closed: bool
    body: str  # whose line it is

    @cached_property
    def knots(self) -> Array:
        ring = np.r_[self.points, self.points[: int(self.closed)]]
        return np.r_[0, np.cumsum(norm(np.diff(ring, axis=0)))]

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        ring = np.r_[self.points, self.points[: int(self.closed)]]
        return CubicSpline(self.knots, ring, bc_type="periodic" if self.closed else "not-a-knot")

    def feet(self, x: Array, nearest: Array) -> tuple[Array, Array]:
        """The closest places to x (k, 3), from their ``nearest`` points; and the tangents there."""
        spans = np.diff(self.knots)
        s, reach = self.knots[nearest], np.maximum(np.r_[spans, spans[-1]], np.r_[spans[-1], spans])
        low, high = s - reach[nearest], s + reach[nearest]
        for _ in range(6):
            miss, along = x - self._spline(s), self._spline(s, 1)
            speed = dot(along, along)
            step = dot(miss, along) / np.maximum(speed - dot(miss, self._spline(s, 2)), speed / 9)
            s, last = np.clip(s + step, low, high), s
            if np.abs(s - last).max() < 1e-9 * self.knots[-1]:
                break
        return self._spline(s), unit(self._spline(s, 1))


@immutable
class Footprint:
    """The ``lines`` lie in the solid's own ``frame``, so that they move with it."""

    lines: Sequence[LastLine]
    frame: Motion = field(default_factory=Motion)

    def nearest(self, x: Array, sheet: Wall, face: int) -> tuple[Array, Array, Array]:
        """For points (k, 3) on one face: their distances from the footprint, negative within it;
        the closest places on its lines; and the ways out of it there."""
        own, normal = self.frame.back(x), sheet.normal(x)
        chosen = [np.flatnonzero((line.faces == face).any(axis=1)) for line in self.lines]
        if is_elsewhere := not any(map(len, chosen)):  # the face is all wet, or all dry
            chosen = [np.arange(len(line.points)) for line in self.lines]
        points = np.vstack([line.points[k] for line, k in zip(self.lines, chosen, strict=True)])
        here, points = own - points[0], points - points[0]
        best = (dot(points, points) - 2 * here @ points.T).argmin(axis=1)
        numbers = np.repeat(np.arange(len(chosen)), [*map(len, chosen)])[best]
        feet, out = np.empty((2, len(x), 3))
        for number in np.unique(numbers):
            line, near = self.lines[number], numbers == number
            nearest = np.concatenate(chosen)[best[near]]
            feet[near], along = (self.frame.vectors(own) for own in line.feet(own[near], nearest))
            away = self.frame.vectors(line.normals[nearest]) if is_elsewhere else normal[near]
            out[near] = unit(cross(along, away))
        feet += self.frame.shift
        # A wall that a formula moves or reshapes carries the lines along its normal.
        rest = x - feet - dot(x - feet, normal)[:, None] * normal
        return np.copysign(norm(rest), dot(x - feet, out)), sheet.project(feet), out

    def of(self, body: str, living: Collection[str]) -> "Footprint | None":
        """One body's own. One that has just parted or merged has that of the bodies now gone."""
        lines = [line for line in self.lines if line.body == body]
        lines = lines or [line for line in self.lines if line.body not in living]
        return replace(self, lines=lines) if lines else None

    def at(self, frame: Motion) -> "Footprint":
        return replace(self, frame=frame)
