"""Any wall in another place, or with its solid on the other side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.geometry.body.lines import Loop
from cmcfd.geometry.body.shrinking import Collar, Goal
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.body.wetted import Charted, Sweep
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.walls import (
    Cone,
    Cylinder,
    Implicit,
    Plane,
    Sphere,
    Wall,
    first_crossing,
    opposite,
)
from cmcfd.immutable import immutable


def moved(wall: Wall, motion: Motion) -> Wall:
    """The wall after a motion. It keeps its class, if that can describe it."""
    kind, point = type(wall), motion.points
    if isinstance(wall, Plane) and kind is Plane:
        return Plane(point(wall.point), motion.vectors(wall.direction))
    if isinstance(wall, Sphere) and kind is Sphere:
        return Sphere(point(wall.point), wall.radius)
    if isinstance(wall, Cylinder | Cone | Pillar) and kind in (Cylinder, Cone, Pillar):
        return replace(wall, point=point(wall.point), axis=motion.vectors(wall.axis))
    if isinstance(wall, Implicit) and kind is Implicit:
        return _moved_formula(wall, motion)
    if isinstance(wall, Box) and not motion.turns:
        return Box(point(wall.low), point(wall.high))
    if isinstance(wall, Placed):
        return replace(wall, motion=wall.motion.then(motion))
    return (PlacedSolid if isinstance(wall, Solid) else PlacedSheet)(wall, motion, 1)


def inverted(wall: Wall) -> Wall:
    """The same surface, with solid and space exchanged. Its faces keep their names."""
    if type(wall) in (Plane, Sphere, Cylinder, Cone, Implicit):
        return opposite(wall)
    if isinstance(wall, Placed):
        return replace(wall, side=-wall.side)
    return (PlacedSolid if isinstance(wall, Solid) else PlacedSheet)(wall, Motion(), -1)


def unmoved(wall: Wall) -> tuple[Wall, Motion]:
    """The wall that this one was moved from, if it knows that, and the motion."""
    if isinstance(wall, Placed) and wall.side > 0:
        return wall.original, wall.motion
    if isinstance(wall, Implicit) and isinstance(wall.function, _MovedFunction):
        return wall.function.wall, wall.function.motion
    return wall, Motion()


@immutable
class _MovedFunction:
    wall: Implicit
    motion: Motion

    def __call__(self, *place: Any) -> Any:
        motion = self.motion
        parts = [part - shift for part, shift in zip(place, motion.shift, strict=True)]
        if motion.turns:
            parts = [parts[0] * a + parts[1] * b + parts[2] * c for a, b, c in motion.rotation.T]
        return self.wall.function(*parts)


def _moved_formula(wall: Implicit, motion: Motion) -> Implicit:
    axis = None if wall.axis is None else motion.vectors(wall.axis)
    return Implicit(_MovedFunction(wall, motion), motion.points(wall.point), axis)


@immutable
class Placed(Wall):
    """The ``original`` wall after a motion. If ``side`` is -1, the liquid is within it."""

    original: Any
    motion: Motion
    side: int

    @cached_property
    def point(self) -> Array:  # type: ignore[override]
        return self.motion.points(self.original.point)

    @property
    def axis(self) -> Array | None:
        """That of an open tube, if the original has one."""
        axis = getattr(self.original, "axis", None)
        return None if axis is None else self.motion.vectors(axis)

    def level(self, x: Array) -> tuple[Array, Array]:
        height, normal = self.original.level(self.motion.back(x))
        return self.side * height, self.side * self.motion.vectors(normal)

    def height(self, x: Array) -> Array:
        return self.side * self.original.height(self.motion.back(x))

    def turn(self, x: Array, move: Array) -> Array:
        change = self.original.turn(self.motion.back(x), move @ self.motion.rotation)
        return self.side * self.motion.vectors(change)

    def project(self, x: Array) -> Array:
        return self.motion.points(self.original.project(self.motion.back(x)))

    def between(self, start: Array, stop: Array, s: Array) -> Array:
        back = self.motion.back
        return self.motion.points(self.original.between(back(start), back(stop), s))


class PlacedSolid(Placed, Solid):
    original: Solid

    @property
    def names(self) -> Sequence[str]:
        return self.original.names

    @cached_property
    def sheets(self) -> Sequence[Wall]:
        sheets = self.original.sheets
        return [moved(own if self.side > 0 else inverted(own), self.motion) for own in sheets]

    @cached_property
    def centre(self) -> Array:
        """From inside, the top of the original is a ceiling, so this is the floor below it."""
        centre = self.original.centre
        if self.side < 0:
            floor = first_crossing(self.original, centre, np.array([0, 0, -1.0]))
            centre = centre if floor is None else floor
        return self.motion.points(centre)

    @property
    def has_corners(self) -> bool:
        return self.original.has_corners

    def middle(self, point: Array) -> Array:
        return self.motion.points(self.original.middle(self.motion.back(point)))

    def neighbours(self, face: int) -> Sequence[int]:
        return self.original.neighbours(face)

    def locate(self, x: Array) -> Array:
        return self.original.locate(self.motion.back(x))

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        return self.original.past(face, self.motion.back(x))

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        return self.original.ends(face, other, self.motion.back(x))

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        return self.original.is_outer(face, other, self.motion.back(x)) == (self.side > 0)

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return self.motion.vectors(self.original.leaving(face, other, self.motion.back(x)))

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return self.motion.points(self.original.onto_rim(face, other, self.motion.back(x)))


class PlacedSheet(Placed, Charted):
    """A smooth wall. Its wetted part is found on the original, which keeps what it has learnt."""

    def sweeps(
        self, loops: Sequence[Loop], walls: Mapping[str, Wall], bulge: Array | None
    ) -> list[Sweep]:
        back = self.motion.inverse
        given = {_carried(loop, back, self.side): loop for loop in loops}
        others = {name: moved(wall, back) for name, wall in walls.items()}
        middle = None if bulge is None else back.points(bulge)
        found = sweeps(self.original, list(given), others, middle)
        return [self._sweep(own, given[own.loop]) for own in found]

    def _sweep(self, own: Sweep, loop: Loop) -> Sweep:
        goal: Goal = own.goal
        if isinstance(goal, Plane | Collar):
            point, direction = self.motion.points(goal.point), self.motion.vectors(goal.direction)
            goal = replace(goal, point=point, direction=direction)
        else:
            goal = self.motion.points(goal)
        strips = [self.motion.points(strip[:, :: self.side]) for strip in own.strips]
        if type(own) is Sweep:
            return Sweep(loop, goal, strips)
        return PlacedSweep(loop, goal, strips, own, self.motion, self.side)


@immutable
class PlacedSweep(Sweep):
    """The wetted part that the ``original`` has on a wall before it is placed."""

    original: Sweep
    motion: Motion
    side: int

    def quadrature(self) -> list[tuple[Array, Array]]:
        motion, blocks = self.motion, self.original.quadrature()
        return [(motion.points(x), self.side * motion.vectors(flux)) for x, flux in blocks]

    @cached_property
    def sections(self) -> list[Loop]:
        return [_carried(loop, self.motion, self.side) for loop in self.original.sections]


def _carried(loop: Loop, motion: Motion, side: int) -> Loop:
    """A loop after a motion. Seen from the other side of its wall, it runs the other way."""
    if side < 0:
        loop = Loop(tuple(line.reversed(line.support) for line in loop.lines[::-1]))
    return loop.moved(motion.points(loop.points))
