"""Solid walls on which a contact line slides. Points have shape (..., 3)."""

from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit


@dataclass(frozen=True, eq=False)
class Plane:
    """The plane through ``point``; the unit vector ``direction`` points out of the solid."""

    point: Array
    direction: Array

    def height(self, x: Array) -> Array:
        """Signed distance, negative inside the solid."""
        return (x - self.point) @ self.direction

    def normal(self, x: Array) -> Array:
        """Unit normal out of the solid: the gradient of the height."""
        return np.broadcast_to(self.direction, x.shape)

    def turn(self, x: Array, move: Array) -> Array:
        """Change of the normal when x moves along the wall by ``move``."""
        return np.zeros_like(move)


@dataclass(frozen=True, eq=False)
class Sphere:
    """A solid ball about ``point``."""

    point: Array
    radius: float

    def height(self, x: Array) -> Array:
        return norm(x - self.point) - self.radius

    def normal(self, x: Array) -> Array:
        return unit(x - self.point)

    def turn(self, x: Array, move: Array) -> Array:
        return move / self.radius


@dataclass(frozen=True, eq=False)
class Cylinder:
    """A fibre (``side`` = 1, liquid outside) or a tube (-1) about a unit ``axis``."""

    point: Array
    axis: Array
    radius: float
    side: int

    def across(self, vector: Array) -> Array:
        """The part of a vector that is normal to the axis."""
        return vector - dot(vector, self.axis)[..., None] * self.axis

    def height(self, x: Array) -> Array:
        return self.side * (norm(self.across(x - self.point)) - self.radius)

    def normal(self, x: Array) -> Array:
        return self.side * unit(self.across(x - self.point))

    def turn(self, x: Array, move: Array) -> Array:
        return self.side * self.across(move) / self.radius


Wall = Plane | Sphere | Cylinder


def project(wall: Wall, x: Array) -> Array:
    """The nearest points on the wall."""
    return x - wall.height(x)[..., None] * wall.normal(x)
