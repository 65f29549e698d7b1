"""Convex solids whose faces meet at right angles."""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.walls import Cylinder, Plane
from cmcfd.immutable import immutable


class Sharp(Solid):
    """What lies within all the sheets. Face 0 is the top, and ``point`` is its centre."""

    def heights(self, x: Array) -> Array:
        """The heights (..., faces) over each sheet."""
        return np.stack([sheet.height(x) for sheet in self.sheets], axis=-1)

    def level(self, x: Array) -> tuple[Array, Array]:
        heights, normals = self.heights(x), [sheet.normal(x) for sheet in self.sheets]
        out = np.einsum("...f,f...c->...c", np.maximum(heights, 0), np.array(normals))
        round_edge = (heights > 0).sum(axis=-1) > 1
        nearest = np.choose(heights.argmax(axis=-1)[..., None], normals)
        height = np.where(round_edge, norm(out), heights.max(axis=-1))
        return height, np.where(round_edge[..., None], unit(out), nearest)

    def locate(self, x: Array) -> Array:
        return self.heights(x).argmax(axis=-1)

    def _highest(self, faces: Sequence[int], x: Array) -> tuple[Array, Array]:
        """The greatest height (k,) over the sheets of some faces, and the face that has it."""
        if not faces:
            return np.full(len(x), -np.inf), np.zeros(len(x), int)
        heights = np.array([self.sheets[face].height(x) for face in faces])
        return heights.max(axis=0), np.take(faces, heights.argmax(axis=0))

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        return self._highest(self.neighbours(face), x)

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        return self._highest(sorted({*self.neighbours(face)} & {*self.neighbours(other)}), x)

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        return np.ones(len(x), bool)


@immutable
class Pillar(Sharp):
    """A rod without a lower end, whose flat top at ``point`` faces along the unit ``axis``."""

    point: Array
    axis: Array
    radius: float
    names = ("top", "side")

    @cached_property
    def sheets(self) -> tuple[Plane, Cylinder]:
        return Plane(self.point, self.axis), Cylinder(self.point, self.axis, self.radius, 1)

    def neighbours(self, face: int) -> Sequence[int]:
        return [1 - face]

    def middle(self, point: Array) -> Array:
        return self.project(point) if self.locate(point) else self.point


@immutable
class Box(Sharp):
    """The solid between the corners ``low`` and ``high``, with its edges along the axes."""

    low: Array
    high: Array
    names = ("z+", "y+", "x+", "z-", "y-", "x-")

    @property
    def point(self) -> Array:  # type: ignore[override]
        return self.sheets[0].point

    @cached_property
    def sheets(self) -> list[Plane]:
        middle, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        return [Plane(middle + half * way, way) for way in np.r_[np.eye(3)[::-1], -np.eye(3)[::-1]]]

    def heights(self, x: Array) -> Array:
        return np.concatenate([(x - self.high)[..., ::-1], (self.low - x)[..., ::-1]], axis=-1)

    def height(self, x: Array) -> Array:
        beyond = np.maximum(x - self.high, self.low - x)
        return norm(np.maximum(beyond, 0)) + np.minimum(beyond.max(axis=-1), 0)

    def neighbours(self, face: int) -> Sequence[int]:
        return [other for other in range(6) if (other - face) % 3]

    def middle(self, point: Array) -> Array:
        return self.sheets[int(self.locate(point))].point
