"""The faces of all the solids together, and where their creases lie open to the liquid."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cmcfd.arrays import Array, cross, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

PROBE = 1e-5  # of the surface's size: how far beside a crease its faces are looked for
LIFT = 1e-3  # of that distance: how far above them


class Face(NamedTuple):
    """One smooth face of a named wall. A smooth wall is its own face 0."""

    wall: str
    number: int = 0


@immutable
class Exposure:
    """The union of some walls' solids, round a surface of about that ``size``."""

    walls: Mapping[str, Wall]
    size: float

    @cached_property
    def solids(self) -> dict[str, Solid]:
        """The walls that have edges."""
        return {name: wall for name, wall in self.walls.items() if isinstance(wall, Solid)}

    def sheet(self, face: Face) -> Wall:
        solid = self.solids.get(face.wall)
        return solid.sheets[face.number] if solid else self.walls[face.wall]

    def label(self, face: Face) -> str:
        solid = self.solids.get(face.wall)
        return f"{face.wall} (face {solid.names[face.number]})" if solid else face.wall

    def faces_of(self, name: str) -> list[Face]:
        count = len(self.solids[name].sheets) if name in self.solids else 1
        return [Face(name, number) for number in range(count)]

    def beside(self, face: Face) -> Iterator[Face]:
        """The faces that this one may have a crease with."""
        for name in self.walls:
            if name != face.wall:
                yield from self.faces_of(name)
            elif name in self.solids:
                yield from (Face(name, k) for k in self.solids[name].neighbours(face.number))

    def sense(self, left: Face, right: Face, point: Array) -> int:
        """1 if the crease that has ``left`` on its left runs along m_right × m_left, else -1."""
        if left.wall != right.wall:
            return 1
        is_outer = self.solids[left.wall].is_outer(left.number, right.number, point[None])
        return -1 if is_outer[0] else 1

    def margins(self, left: Face, right: Face, x: Array) -> list[tuple[str, Array, Array | None]]:
        """What can end a crease: a wall, how far points (k, 3) are short of it, and on which face.

        That face is None for a third wall, which the crease enters.
        """
        found: list[tuple[str, Array, Array | None]] = [
            (name, wall.height(x), None)
            for name, wall in self.walls.items()
            if name not in (left.wall, right.wall)
        ]
        if left.wall == right.wall:
            excess, thirds = self.solids[left.wall].ends(left.number, right.number, x)
            return [*found, (left.wall, -excess, thirds)]
        for name, number in (face for face in (left, right) if face.wall in self.solids):
            excess, thirds = self.solids[name].past(number, x)
            found.append((name, -excess, thirds))
        return found

    def nearest_face(self, name: str, point: Array) -> Face:
        return Face(
            name, int(self.solids[name].locate(point[None])[0]) if name in self.solids else 0
        )

    def is_open(self, left: Face, right: Face, x: Array, way: Array) -> Array:
        """Whether liquid can wet both faces beside points (k, 3) of a crease that runs that way.

        Points just off the crease decide, since solids may touch along an edge or a whole face.
        """
        is_open = np.ones(len(x), bool)
        for face, side in ((left, 1), (right, -1)):
            normal = self.sheet(face).normal(x)
            on = self.sheet(face).project(x + side * PROBE * self.size * unit(cross(normal, way)))
            if face.wall in self.solids:
                is_open &= self.solids[face.wall].past(face.number, on)[0] < 0
            for name, wall in self.walls.items():
                if name != face.wall and is_open.any():
                    is_open &= wall.height(on + LIFT * PROBE * self.size * normal) > 0
        return is_open
