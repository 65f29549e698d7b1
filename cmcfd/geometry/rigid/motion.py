"""Rigid motions of points, vectors and wires."""

from dataclasses import field, replace

import numpy as np

from cmcfd.arrays import Array, cross
from cmcfd.geometry.wires import Curve
from cmcfd.immutable import immutable


@immutable
class Motion:
    """x ↦ ``rotation`` x + ``shift``. Unless it ``turns``, no parameter can make it rotate."""

    shift: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))
    turns: bool = False

    @staticmethod
    def turn(axis: Array, angle: float, about: Array) -> "Motion":
        """The right-handed turn, in radians, round a unit axis through a point."""
        along = np.outer(axis, axis)
        rotation = along + np.cos(angle) * (np.eye(3) - along)
        rotation += np.sin(angle) * cross(np.eye(3), axis)
        return Motion(about - rotation @ about, rotation, turns=True)

    def then(self, other: "Motion") -> "Motion":
        turns = self.turns or other.turns
        return Motion(other.points(self.shift), other.rotation @ self.rotation, turns)

    @property
    def inverse(self) -> "Motion":
        return Motion(-self.shift @ self.rotation, self.rotation.T, self.turns)

    def points(self, x: Array) -> Array:
        return x @ self.rotation.T + self.shift

    def vectors(self, v: Array) -> Array:
        return v @ self.rotation.T

    def back(self, x: Array) -> Array:
        """The points that the motion takes to x."""
        return (x - self.shift) @ self.rotation

    def wire(self, curve: Curve) -> Curve:
        return replace(curve, trace=lambda s: self.points(curve.trace(s)))
