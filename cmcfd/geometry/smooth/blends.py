"""The distance from what a rolling ball leaves of a few smooth faces.

A ball of radius r that rolls within the intersection of some solids has its centre in their
*core*, where each of them is at least r deep. The rounded intersection is all that lies within r of
the core. A union is the same thing turned inside out, and blends may be blended again.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.walls import Plane, Sphere, Turned, Wall, frame
from cmcfd.immutable import immutable

MOST_STEPS = 30  # towards a nearest point
SETTLED = 1e-8  # of the radius: a step of Newton's method that leaves only rounding
_EYE = np.eye(3)


@dataclass(eq=False)
class Distance:
    """A signed distance (k,) with its gradient (k, 3) and Hessian (k, 3, 3).

    ``feet`` (k, faces, 3) are where the nearest point, or the ball that makes it, touches each face
    of the shape. They are NaN for the faces that it does not touch.
    """

    height: Array
    normal: Array
    hessian: Array
    feet: Array


class Shape(ABC):
    @property
    def depth(self) -> int:
        """How many blends lie within one another. Past two, a ball meets another's core."""
        return 0

    @property
    @abstractmethod
    def faces(self) -> list[int]: ...

    @abstractmethod
    def distance(self, x: Array) -> Distance: ...

    @abstractmethod
    def margin(self, x: Array) -> Array:
        """The height (k,) over the deciding face, before rounding. It is negative in the shape."""


def has_exact_distance(sheet: Wall) -> bool:
    return isinstance(sheet, Plane | Sphere | Turned)


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None]


@immutable
class Side(Shape):
    """All that lies behind the sheet of one face."""

    face: int
    sheet: Wall

    @property
    def faces(self) -> list[int]:
        return [self.face]

    def margin(self, x: Array) -> Array:
        return self.sheet.height(x)

    def distance(self, x: Array) -> Distance:
        sheet = self.sheet
        if has_exact_distance(sheet):
            height, normal = sheet.level(x)
            foot = x - height[:, None] * normal
        else:
            foot, normal = self._nearest(x)
            height = dot(x - foot, normal)
        hessian = np.zeros((len(x), 3, 3))
        if not isinstance(sheet, Plane):
            bend = self._shape_operator(foot, normal)
            hessian = bend @ _inverse(_EYE + height[:, None, None] * bend)
        return Distance(height, np.array(normal), hessian, foot[:, None])

    def _shape_operator(self, x: Array, normal: Array) -> Array:
        east, north, _ = frame(normal)
        return _outer(self.sheet.turn(x, east), east) + _outer(self.sheet.turn(x, north), north)

    def _nearest(self, x: Array) -> tuple[Array, Array]:
        """The nearest points and their normals, where ``project`` gives only points near those."""
        foot = self.sheet.project(x)
        for _ in range(MOST_STEPS):
            normal = self.sheet.normal(foot)
            height = dot(x - foot, normal)
            miss = x - foot - height[:, None] * normal
            if not norm(miss).max() > 1e-11 * np.abs(height).max() + 1e-14 * np.abs(x).max():
                break
            slope = _EYE + height[:, None, None] * self._shape_operator(foot, normal)
            move = (_inverse(slope) @ miss[..., None])[..., 0]
            foot = self.sheet.project(np.where(dot(move, miss)[:, None] > 0, move, miss) + foot)
        return foot, normal


def _inverse(matrices: Array) -> Array:
    """Those of matrices (k, 3, 3), which are large but finite if a matrix is singular."""
    rows = cross(np.roll(matrices, -1, axis=1), np.roll(matrices, -2, axis=1))
    volume = dot(matrices[:, 0], rows[:, 0])
    return rows.swapaxes(1, 2) / np.where(np.abs(volume) > 1e-14, volume, 1e-14)[:, None, None]


@immutable
class Blend(Shape):
    """The rounded intersection of some shapes if ``sign`` is 1, and their rounded union if -1."""

    parts: Sequence[Shape]
    sign: int
    radius: float

    @property
    def depth(self) -> int:
        return 1 + max(part.depth for part in self.parts)

    @property
    def faces(self) -> list[int]:
        return [face for part in self.parts for face in part.faces]

    def margin(self, x: Array) -> Array:
        return self.sign * np.max([self.sign * part.margin(x) for part in self.parts], axis=0)

    @cached_property
    def _planes(self) -> tuple[Array, Array] | None:
        """A point (parts, 3) and the normal of each part, if they are all flat."""
        sheets = [part.sheet if isinstance(part, Side) else None for part in self.parts]
        flat = [(sheet.point, sheet.direction) for sheet in sheets if isinstance(sheet, Plane)]
        table: Array = np.array(flat)
        return (table[:, 0], table[:, 1]) if len(flat) == len(sheets) else None

    def _heights(self, x: Array) -> Array:
        """Those (k, parts) over each part's core."""
        if self._planes is None:
            return self._parts_at(x)[0]
        points, normals = self._planes
        heights = (x - points[0]) @ normals.T - dot(points - points[0], normals)
        return self.sign * heights + self.radius

    def _parts_at(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """For each part, the height (k, parts) over its core, its derivatives, and all the feet."""
        if self._planes:
            heights, normals = self._heights(x), self.sign * self._planes[1]
            return (
                heights,
                np.broadcast_to(normals, (*heights.shape, 3)),
                np.broadcast_to(0.0, (*heights.shape, 3, 3)),
                x[:, None] - (heights - self.radius)[..., None] * normals,
            )
        found = [part.distance(x) for part in self.parts]
        return (
            self.sign * np.stack([own.height for own in found], axis=1) + self.radius,
            self.sign * np.stack([own.normal for own in found], axis=1),
            self.sign * np.stack([own.hessian for own in found], axis=1),
            np.concatenate([own.feet for own in found], axis=1),
        )

    def distance(self, x: Array) -> Distance:
        heights, normals, hessians, feet = self._parts_at(x)
        highest = np.arange(len(x)), heights.argmax(axis=1)
        height, normal, hessian = heights[highest], normals[highest], hessians[highest]
        touches = highest[1][:, None] == np.arange(len(self.parts))
        # Only a part that is as near as the ball's centre can block the ball on the highest.
        is_crowded = (np.where(touches, -np.inf, heights) + height[:, None] > 0).any(axis=1)
        out = np.flatnonzero((height > 0) & is_crowded)
        centre = x[out] - height[out, None] * normal[out]
        is_blocked = (self._heights(centre) * ~touches[out] > 0).any(axis=1) if len(out) else []
        if len(out := out[is_blocked]):
            centre, active, sliding, own_feet = self._on_core(x[out], centre[is_blocked])
            rolls = active.sum(axis=1) > 1
            own, ray = out[rolls], (x[out] - centre)[rolls]
            height[own], normal[own] = np.maximum(norm(ray), 1e-100), unit(ray)
            across = _EYE - _outer(normal[own], normal[own]) - sliding[rolls]
            hessian[own] = across / height[own, None, None]
            touches[own], feet[own] = active[rolls], own_feet[rolls]
        feet[~np.repeat(touches, [len(part.faces) for part in self.parts], axis=1)] = np.nan
        height -= self.radius
        return Distance(self.sign * height, self.sign * normal, self.sign * hessian, feet)

    def _on_core(self, x: Array, centre: Array) -> tuple[Array, Array, Array, Array]:
        """The core's nearest points, from a guess, by sequential quadratic programming.

        With them come the parts (k, parts) that the ball touches, the derivative (k, 3, 3) of its
        centre by x, and the feet.
        """
        for _ in range(MOST_STEPS):
            heights, normals, hessians, feet = self._parts_at(centre)
            forces = _multipliers(normals, heights + dot(normals, (x - centre)[:, None]))
            move, active = x - centre - (forces[:, None] @ normals)[:, 0], forces > 0
            first, second = normals[np.arange(len(x)), np.argsort(~active, axis=1)[:, :2].T]
            along = unit(cross(first, second)) * (active.sum(axis=1) == 2)[:, None]
            if self._planes:
                return centre + move, active, _outer(along, along), self._parts_at(centre + move)[3]
            bend = (forces * dot(dot(hessians, along[:, None, None]), along[:, None])).sum(axis=1)
            ease = 1 / np.maximum(1 + bend, 0.1)  # beyond a centre of curvature, it must not turn
            move += ((ease - 1) * dot(move, along))[:, None] * along
            centre = centre + move
            if not norm(move).max() > SETTLED * self.radius:
                break
        return centre, active, ease[:, None, None] * _outer(along, along), feet


def _multipliers(normals: Array, heights: Array) -> Array:
    """The multiples (k, p) of normals (k, p, 3) that take a point the least way behind all planes.

    The point lies at those heights over the planes. It ends on one, two or three of them, which
    are usually found by taking the highest that is left. Otherwise all choices are tried.
    """
    count, rounding = heights.shape[1], 1e-13 * np.abs(heights).max()
    best, own, left = np.zeros(heights.shape), np.arange(len(heights)), heights
    chosen, least = np.zeros((len(own), 0), int), np.full(len(own), np.inf)
    while len(own) and chosen.shape[1] < min(count, 3):
        chosen = np.c_[chosen, left.argmax(axis=1)]
        best[own], left, least[own] = _on_planes(normals[own], heights[own], chosen)
        goes_on = left.max(axis=1) > rounding
        own, chosen, left = own[goes_on], chosen[goes_on], left[goes_on]
    if len(own := np.flatnonzero(least > rounding)):
        for planes in chain(combinations(range(count), 2), combinations(range(count), 3)):
            forces, _, fault = _on_planes(
                normals[own], heights[own], np.tile(planes, (len(own), 1))
            )
            is_better = fault < least[own]
            best[own[is_better]], least[own[is_better]] = forces[is_better], fault[is_better]
    return best


def _on_planes(normals: Array, heights: Array, chosen: Array) -> tuple[Array, Array, Array]:
    """The multipliers (k, p) that put a point on the chosen planes (k, 1 to 3).

    With them come its heights over the others, and by how much (k,) it is not the nearest point.
    """
    own = np.arange(len(heights))[:, None], chosen
    ways, found, forces = normals[own], heights[own], np.zeros(heights.shape)
    if chosen.shape[1] == 2:
        cosine = dot(ways[:, 0], ways[:, 1])[:, None]
        found = (found - cosine * found[:, ::-1]) / np.maximum(1 - cosine**2, 1e-14)
    elif chosen.shape[1] == 3:
        inverse = _inverse(ways)
        found = (dot(inverse, found[:, None])[:, None] @ inverse)[:, 0]
    forces[own] = found
    left = heights - dot(normals, found[:, None] @ ways)
    fault = np.maximum(np.abs(left[own]), -found).max(axis=1)
    left[own] = -np.inf
    return forces, left, np.maximum(fault, left.max(axis=1))
