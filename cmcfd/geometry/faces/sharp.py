"""Convex solids whose faces meet at right angles."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.walls import Cylinder, Plane, Wall, onto


class Sharp(Wall, Faces):
    """What lies within all the sheets. Face 0 is the top, and ``point`` is its centre."""

    def opposite(self, face: int) -> int:
        """The face that this one has no edge with, or else itself."""
        return face

    @abstractmethod
    def cap(self, span: Array) -> int:
        """The flat face on which a loop with that vector area shrinks to a point."""

    @property
    def centre(self) -> Array:
        return self.point

    def heights(self, x: Array) -> Array:
        """The heights (..., faces) over each sheet."""
        return np.stack([it.height(x) for it in self.sheets], axis=-1)

    def level(self, x: Array) -> tuple[Array, Array]:
        heights, normals = self.heights(x), [it.normal(x) for it in self.sheets]
        out = np.einsum("...f,f...c->...c", np.maximum(heights, 0), np.array(normals))
        round_edge = (heights > 0).sum(axis=-1) > 1
        nearest = np.choose(heights.argmax(axis=-1)[..., None], normals)
        height = np.where(round_edge, norm(out), heights.max(axis=-1))
        return height, np.where(round_edge[..., None], unit(out), nearest)

    def turn(self, x: Array, move: Array) -> Array:
        return np.choose(self.locate(x)[..., None], [sheet.turn(x, move) for sheet in self.sheets])

    def facing(self, x: Array, flux: Array) -> Array:
        """On an edge, the normal of the face that the element of area lies in."""
        heights, normals = np.abs(self.heights(x)), [it.normal(x) for it in self.sheets]
        on = heights <= heights.min(axis=-1, keepdims=True) + 1e-9 * heights.max()
        along = np.stack([np.abs(dot(it, flux)) for it in normals], axis=-1)
        return np.choose(np.where(on, along, -1).argmax(axis=-1)[..., None], normals)

    def locate(self, x: Array) -> Array:
        return self.heights(x).argmax(axis=-1)

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        heights = self.heights(x)
        heights[:, [face, self.opposite(face)]] = -np.inf
        return heights.max(axis=1), heights.argmax(axis=1)

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return self.sheets[other].normal(x)

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return onto([self.sheets[face], self.sheets[other]], x)


@dataclass(frozen=True, eq=False)
class Pillar(Sharp):
    """A rod without a lower end, whose flat top at ``point`` faces along the unit ``axis``."""

    point: Array
    axis: Array
    radius: float
    has_corners = False

    @cached_property
    def sheets(self) -> tuple[Plane, Cylinder]:
        return Plane(self.point, self.axis), Cylinder(self.point, self.axis, self.radius, 1)

    def middle(self, point: Array) -> Array:
        return self.project(point) if self.locate(point) else self.point

    def cap(self, span: Array) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class Box(Sharp):
    """Its faces are at the high z, y and x, and then at the low ones."""

    low: Array
    high: Array
    has_corners = True

    @property
    def point(self) -> Array:  # type: ignore[override]
        return self.sheets[0].point

    @cached_property
    def sheets(self) -> list[Plane]:
        middle, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        return [Plane(middle + half * way, way) for way in np.r_[np.eye(3)[::-1], -np.eye(3)[::-1]]]

    def opposite(self, face: int) -> int:
        return (face + 3) % 6

    def middle(self, point: Array) -> Array:
        return self.sheets[int(self.locate(point))].point

    def cap(self, span: Array) -> int:
        return int(np.argmax([it.direction @ span for it in self.sheets]))

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return np.clip(super().onto_rim(face, other, x), self.low, self.high)
