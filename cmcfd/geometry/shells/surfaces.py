"""The surfaces of a part as plain numbers, which a stored case can keep."""

import numpy as np

from cmcfd.arrays import Array, unit
from cmcfd.geometry.shells.freeform import COLUMNS, Freeform
from cmcfd.geometry.shells.runs import Arc
from cmcfd.geometry.shells.swept import Revolved
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall
from cmcfd.immutable import immutable

# After a point and a direction, each kind has so many numbers. A side is 1 if it is convex, or -1.
SIZES = {
    "plane": 0,
    "cylinder": 2,  # radius, side
    "cone": 1,  # half angle; the point is its tip
    "sphere": 2,  # radius, side
    "torus": 3,  # radius of the tube, side, radius of the ring
}


@immutable
class Surface:
    """``numbers`` are as in SIZES or, for the kind "freeform", the rows of its patches."""

    kind: str
    numbers: Array

    def is_valid(self) -> bool:
        if self.numbers.ndim != 1 or not np.isfinite(self.numbers).all():
            return False
        if self.kind == "freeform":
            is_whole = len(self.numbers) > 0 and len(self.numbers) % COLUMNS == 0
            return is_whole and bool((self.numbers[3::COLUMNS] > 0).all())
        is_whole = self.kind in SIZES and len(self.numbers) == 6 + SIZES[self.kind]
        return is_whole and bool(self.numbers[3:6].any() and (self.numbers[6:7] > 0).all())

    def wall(self, scale: float = 1.0) -> Wall:
        """The surface, with its lengths multiplied by ``scale``."""
        if self.kind == "freeform":
            rows = self.numbers.reshape(-1, COLUMNS)
            return Freeform(np.c_[scale * rows[:, :4], rows[:, 4:]])
        point, axis, sizes = scale * self.numbers[:3], unit(self.numbers[3:6]), self.numbers[6:]
        if self.kind == "plane":
            return Plane(point, axis)
        if self.kind == "cone":
            return Cone(point, axis, float(sizes[0]))
        radius, side = scale * float(sizes[0]), 1 if sizes[1] > 0 else -1
        if self.kind == "cylinder":
            return Cylinder(point, axis, radius, side)
        if self.kind == "sphere" and side > 0:
            return Sphere(point, radius)
        ring = complex(scale * sizes[2] if self.kind == "torus" else 0)
        return Revolved(point, axis, Arc(ring + radius, ring + radius, ring, 2 * np.pi * side))

    def flipped(self) -> "Surface":
        """The same surface with the solid on its other side. It is not a free form."""
        numbers = self.numbers.copy()
        if self.kind in ("plane", "cone"):
            numbers[3:6] *= -1
            numbers[6:] = np.pi - numbers[6:]
        else:
            numbers[7] *= -1
        return Surface(self.kind, numbers)

    def facing(self, places: Array, spans: Array) -> "Surface":
        """The surface, with its normals at the places on the side of the vector areas there."""
        return self if np.vdot(self.wall().normal(places), spans) > 0 else self.flipped()
