"""Solid walls on which a contact line slides. Points have shape (..., 3)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.duals import Dual
from cmcfd.immutable import immutable

PROJECTIONS = 30  # Newton steps on to a wall; from nearby, four are enough
_RAY = np.geomspace(1e-9, 1e9, 800)  # distances, for solids of any size in any unit


class Wall(ABC):
    point: Array

    @abstractmethod
    def level(self, x: Array) -> tuple[Array, Array]:
        """The signed distance, at least to first order, and the unit normal out of the solid."""

    @abstractmethod
    def turn(self, x: Array, move: Array) -> Array:
        """Change of the normal when x moves along the wall by ``move``."""

    def height(self, x: Array) -> Array:
        """Negative inside the solid."""
        return self.level(x)[0]

    def normal(self, x: Array) -> Array:
        return self.level(x)[1]

    def project(self, x: Array) -> Array:
        """The nearest points on the wall, or points close to those."""
        height, normal = self.level(x)
        return x - height[..., None] * normal

    def between(self, start: Array, stop: Array, s: Array) -> Array:
        """Points (len(s), k, 3) on paths in the wall, from ``start`` at s = 0 to ``stop`` at 1."""
        return self.project(straight(start, stop, s))

    def bending(self, x: Array) -> Array:
        """The sum of the principal curvatures, which is positive on a convex solid."""
        east, north, _ = frame(self.normal(x))
        return dot(self.turn(x, east), east) + dot(self.turn(x, north), north)


def straight(start: Array, stop: Array, s: Array) -> Array:
    return start + s[:, None, None] * (stop - start)


def frame(axis: Array) -> Array:
    """Right-handed unit vectors (3, ..., 3), the last of them along the axis (..., 3)."""
    east = unit(cross(np.eye(3)[np.abs(axis).argmin(axis=-1)], axis))
    return np.array([east, cross(unit(axis), east), unit(axis)])


@immutable
class Plane(Wall):
    """The plane through ``point``; the unit vector ``direction`` points out of the solid."""

    point: Array
    direction: Array

    def level(self, x: Array) -> tuple[Array, Array]:
        return self.height(x), self.normal(x)

    def height(self, x: Array) -> Array:
        return (x - self.point) @ self.direction

    def normal(self, x: Array) -> Array:
        return self.direction + np.zeros(x.shape)

    def turn(self, x: Array, move: Array) -> Array:
        return np.zeros_like(move)

    def between(self, start: Array, stop: Array, s: Array) -> Array:
        return straight(start, stop, s)


@immutable
class Sphere(Wall):
    """A solid ball about ``point``."""

    point: Array
    radius: float

    def level(self, x: Array) -> tuple[Array, Array]:
        return self.height(x), unit(x - self.point)

    def height(self, x: Array) -> Array:
        return norm(x - self.point) - self.radius

    def turn(self, x: Array, move: Array) -> Array:
        return move / self.radius

    def between(self, start: Array, stop: Array, s: Array) -> Array:
        a, b, s = start - self.point, stop - self.point, s[:, None, None]
        turn = np.arctan2(norm(cross(a, b)), dot(a, b))[:, None] + 1e-100
        sine = np.sin(turn)
        return self.point + np.sin((1 - s) * turn) * (a / sine) + np.sin(s * turn) * (b / sine)


@immutable
class Turned(Wall):
    """A wall of straight lines round the unit ``axis`` through ``point``."""

    point: Array
    axis: Array

    def across(self, vector: Array) -> Array:
        """The part of a vector that is normal to the axis."""
        return vector - dot(vector, self.axis)[..., None] * self.axis

    def polar(self, x: Array) -> Array:
        """The place across the axis, as a complex number."""
        east, north, _ = frame(self.axis)
        return (x - self.point) @ (east + 1j * north)

    def between(self, start: Array, stop: Array, s: Array) -> Array:
        """Helices, or straight lines to a point on the axis."""
        a, b, (east, north, _) = self.polar(start), self.polar(stop), frame(self.axis)
        turn = np.angle(b * a.conj()) * (np.abs(b) > 1e-9 * np.abs(a))
        radius = np.abs(a) + s[:, None] * (np.abs(b) - np.abs(a))
        z = (radius * np.exp(1j * (np.angle(a) + s[:, None] * turn)))[..., None]
        along = dot(straight(start, stop, s) - self.point, self.axis)[..., None]
        return self.point + along * self.axis + z.real * east + z.imag * north


@immutable
class Cylinder(Turned):
    """A fibre (``side`` = 1, liquid outside) or a tube (-1)."""

    radius: float
    side: int

    def level(self, x: Array) -> tuple[Array, Array]:
        out = self.across(x - self.point)
        return self.side * (norm(out) - self.radius), self.side * unit(out)

    def turn(self, x: Array, move: Array) -> Array:
        return self.side * self.across(move) / self.radius


@immutable
class Cone(Turned):
    """All within ``half_angle`` of the axis, seen from the tip. Past π/2 that leaves a pit."""

    half_angle: float

    def level(self, x: Array) -> tuple[Array, Array]:
        offset, cos, sin = x - self.point, np.cos(self.half_angle), np.sin(self.half_angle)
        out, along = self.across(offset), dot(offset, self.axis)
        height, normal = cos * norm(out) - sin * along, cos * unit(out) - sin * self.axis
        beyond = sin * norm(out) + cos * along < 0  # the tip is the nearest point
        height = np.where(beyond, np.sign(cos) * norm(offset), height)
        return height, np.where(beyond[..., None], np.sign(cos) * unit(offset), normal)

    def turn(self, x: Array, move: Array) -> Array:
        out = self.across(x - self.point)
        onward = cross(self.axis, unit(out))
        return onward * (np.cos(self.half_angle) * dot(move, onward) / norm(out))[..., None]


@immutable
class Implicit(Wall):
    """The solid in which ``function`` of x, y and z is negative.

    If it forms an open tube, the volume counts from the section through ``point``, across ``axis``.
    """

    function: Callable[[Any, Any, Any], Any]
    point: Array
    axis: Array | None = None

    def _dual(self, x: Array, parts: Sequence[Any]) -> Dual:
        seeds = np.eye(3).reshape(3, 3, *[1] * (x.ndim - 1))
        return self.function(*(Dual(it, seed) for it, seed in zip(parts, seeds, strict=True)))

    def level(self, x: Array) -> tuple[Array, Array]:
        found = self._dual(x, [x[..., k] for k in range(3)])
        slope = _components_last(found.slope, x)
        size = np.maximum(norm(slope), 1e-100 * np.abs(found.value) + 1e-300)
        height, normal = found.value / size, slope / size[..., None]
        if (undefined := np.isnan(height)).any():  # the inequality does not hold there
            return np.where(undefined, 1e100, height), np.nan_to_num(normal)
        return height, normal

    def turn(self, x: Array, move: Array) -> Array:
        found = self._dual(x, [Dual(x[..., k], move[..., k]) for k in range(3)]).slope
        if not isinstance(found, Dual):  # the function is linear
            return np.zeros_like(move)
        slope, change = _components_last(found.value, x), _components_last(found.slope, x)
        return (change - dot(change, unit(slope))[..., None] * unit(slope)) / norm(slope)[..., None]

    def project(self, x: Array) -> Array:
        return onto([self], x)


def opposite(wall: Wall) -> Wall:
    """The same surface with the solid on its other side. It must be of one of the classes here."""
    if isinstance(wall, Plane):
        return Plane(wall.point, -wall.direction)
    if isinstance(wall, Cylinder):
        return replace(wall, side=-wall.side)
    if isinstance(wall, Cone):
        return Cone(wall.point, -wall.axis, np.pi - wall.half_angle)
    if isinstance(wall, Sphere):
        (a, b, c), radius = wall.point, wall.radius
        return Implicit(
            lambda x, y, z: radius - np.hypot(np.hypot(x - a, y - b), z - c), wall.point
        )
    assert isinstance(wall, Implicit)
    function = wall.function
    return Implicit(lambda x, y, z: -function(x, y, z), wall.point, wall.axis)


def first_crossing(wall: Wall, start: Array, way: Array) -> Array | None:
    """Where a ray leaves the solid; None if it never does, or if it does not set out within it."""
    ray = start + np.outer(_RAY * (norm(start) or 1), way)
    inside = wall.height(ray) < -1e-12 * norm(ray)
    if not inside[0] or inside.all():
        return None
    for _ in range(5):
        ray = np.linspace(ray[inside.argmin() - 1], ray[inside.argmin()], 200)
        inside = np.r_[True, wall.height(ray[1:-1]) < 0, False]
    return ray[inside.argmin()]


def _components_last(vectors: Array, x: Array) -> Array:
    """Vectors (3, ...) in the shape of the points x."""
    out = np.empty(x.shape)
    for k in range(3):
        out[..., k] = vectors[k]
    return out


def onto(walls: Sequence[Wall], x: Array, steps: int = PROJECTIONS) -> Array:
    """Points near x on a wall, on the line where two meet, or at the point where three do."""
    for _ in range(steps):
        heights, normals = zip(*(wall.level(x) for wall in walls), strict=True)
        if len(walls) == 1:
            move = heights[0][..., None] * normals[0]
        else:
            a, b, c = normals if len(walls) == 3 else (*normals, cross(*normals))
            duals = cross(b, c), cross(c, a), cross(a, b)
            move = sum(h[..., None] * it for h, it in zip(heights, duals, strict=False))
            spanned = dot(a, duals[0])[..., None]
            move = move / np.where(np.abs(spanned) < 1e-14, np.inf, spanned)
        x = x - move
        # The method is quadratic, so a step near rounding has left nothing to correct.
        if not np.abs(move).max(initial=0) > 1e-13 * np.abs(x).max(initial=0):
            break
    return x
