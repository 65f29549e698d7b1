"""The lines under the liquid along which two walls meet.

A crease of the walls a and b runs along m_b × m_a, which puts a's wetted part on its left. It is
followed from a corner of the contact line to another corner, to a third wall, or out of sight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.lines import RULE, Line, NoBody, is_resolved, is_wetted
from cmcfd.geometry.walls import Cylinder, Plane, Sphere, Wall, onto

OUT_OF_SIGHT = 1e4  # times the size of the surface
MOST_STEPS = 200
TOUCHING = 1e-8  # of that size
CUSP = 1e-3  # the sine below which two walls touch, and do not cut each other


@dataclass(frozen=True, eq=False)
class Port:
    """Where a crease of ``left`` and ``right`` sets out.

    One that finds no end stops at the level of ``datum``. On a lid, no third wall ends it.
    """

    point: Array
    left: str
    right: str
    datum: Array
    on_lid: bool = False


def section_axis(way: Array, *, straight: bool) -> Array:
    """The normal of the section of an open tube, which must not follow the surface's moves."""
    return unit(way) if straight else np.eye(3)[np.abs(way).argmax()]


@dataclass(eq=False)
class Creases:
    """Collects each crease twice in ``lines``: once for either wall."""

    walls: Mapping[str, Wall]
    size: float
    ports: list[Port] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    pairs: set[frozenset[str]] = field(default_factory=set)

    def follow(self, ports: Sequence[Port]) -> None:
        self.ports += ports
        for _ in range(MOST_STEPS):
            if not self.ports:
                return
            port = self.ports.pop(0)
            self.pairs.add(frozenset((port.left, port.right)))
            for points in self._trace(port):
                self.lines += [line := Line(port.left, points), line.reversed(port.right)]
        raise NoBody("the lines along which the walls meet do not close round the liquid")

    def _tangent(self, port: Port, x: Array) -> Array:
        return unit(cross(self.walls[port.right].normal(x), self.walls[port.left].normal(x)))

    def _piece(self, port: Port, start: Array, stop: Array) -> Array:
        pair = self.walls[port.left], self.walls[port.right]
        points = onto(pair, start + RULE.nodes[:, None] * (stop - start))
        points[0], points[-1] = start, stop
        return points

    def _trace(self, port: Port) -> list[Array]:
        pair, here = (self.walls[port.left], self.walls[port.right]), port.point
        pieces: list[Array] = []
        flat = all(isinstance(wall, Plane) for wall in self.walls.values())
        step = self.size * (2 * OUT_OF_SIGHT if flat else 0.5)
        first = way = self._tangent(port, here)
        for _ in range(MOST_STEPS):
            if norm(here - port.point) > OUT_OF_SIGHT * self.size:
                is_straight = bool(way @ first > 1 - 1e-12)
                return self._to_section(port, section_axis(way, straight=is_straight))
            points = self._piece(port, here, onto(pair, here + step * way))
            ways = self._tangent(port, points)
            if not ((ways @ way).min() > 0.8 and is_resolved(points, step)):
                step /= 2
                continue
            if (end := self._end(port, points)) is not None:
                return [*pieces, self._piece(port, here, end)]
            pieces.append(points)
            step *= 4 if ways[-1] @ way > 0.995 else 1.2
            here, way = points[-1], ways[-1]
        if not port.on_lid and norm(here - port.point) < 10 * self.size:
            raise NoBody(
                f"the line where the {port.left} and {port.right} walls meet is not smooth"
            )
        return self._to_section(port, section_axis(here - port.point, straight=False))

    def _to_section(self, port: Port, axis: Array) -> list[Array]:
        pair = self.walls[port.left], self.walls[port.right]
        guess = port.point + axis * (axis @ (port.datum - port.point))
        knots = [port.point, onto([*pair, Plane(port.datum, axis)], guess)]
        pieces: list[Array] = []
        while len(knots) > 1 and len(pieces) + len(knots) < MOST_STEPS:
            points = self._piece(port, *knots[:2])
            if is_resolved(points, self.size):
                pieces.append(points)
                del knots[0]
            else:
                knots.insert(1, points[len(points) // 2])
        return pieces

    def _end(self, port: Port, points: Array) -> Array | None:
        """The first place along a piece at which the crease ends."""
        start, chord = points[0], points[-1] - points[0]
        slack, along = TOUCHING * self.size, (points - start) @ unit(chord)
        ends: list[tuple[float, Array, Port | None]] = []
        partners = [it for it in self.ports if (it.right, it.left) == (port.left, port.right)]
        for other in partners:
            reach = float((other.point - start) @ unit(chord))
            beside = np.array([np.interp(reach, along, part) for part in points.T]) - other.point
            if slack < reach <= along[-1] + slack and norm(beside) < 0.02 * along[-1]:
                ends.append((reach - 100 * slack, other.point, other))
        for name, wall in self.walls.items():
            if name not in (port.left, port.right) and not port.on_lid:
                heights = wall.height(points)
                if heights[1:].min() < -slack:
                    k = int((heights[1:] < -slack).argmax())
                    part = np.clip(heights[k] / (heights[k] - heights[k + 1]), 0, 1)
                    three = self.walls[port.left], self.walls[port.right], wall
                    vertex = onto(three, points[k] + part * (points[k + 1] - points[k]))
                    ends.append((float((vertex - start) @ unit(chord)), vertex, None))
        if not ends:
            return None
        _, end, met = min(ends, key=lambda it: it[0])
        if met is None:
            self._branch(port, end)
        else:
            self.ports.remove(met)
        return end

    def _branch(self, port: Port, vertex: Array) -> None:
        """Add the other creases that leave a point at which three or more walls meet."""
        levels = {name: wall.level(vertex) for name, wall in self.walls.items()}
        normals = {k: m for k, (h, m) in levels.items() if abs(h) < 100 * TOUCHING * self.size}
        for a, b in permutations(normals, 2):
            way = unit(cross(normals[b], normals[a]))
            is_free = all(way @ m > 0 for name, m in normals.items() if name not in (a, b))
            if is_free and way.any() and (b, a) != (port.left, port.right):
                self.ports.append(Port(vertex, a, b, port.datum))

    def follow_hidden(self, contacts: Mapping[str, list[Line]], datum: Array) -> None:
        """Add the creases that no corner leads to, as where a tube meets its floor."""
        for _ in self.walls:
            known = len(self.pairs)
            for pair in combinations(self.walls, 2):
                for left, right in (pair, pair[::-1]):
                    lines = contacts[left] + [it for it in self.lines if it.support == left]
                    if lines and frozenset(pair) not in self.pairs:
                        if (point := self._crease_point(left, right, lines)) is not None:
                            self._follow_from(Port(point, left, right, datum))
                        break
            if len(self.pairs) == known:
                return

    def _follow_from(self, port: Port) -> None:
        """Follow a crease from its middle: onward and, unless that leads back, the other way."""
        self.follow([port, Port(port.point, port.right, port.left, port.datum)])

    def _crease_point(self, left: str, right: str, lines: list[Line]) -> Array | None:
        """A wetted point of one wall that lies on the other."""
        wall, other = self.walls[left], self.walls[right]
        if _are_apart(wall, other, self.size):
            return None
        points = np.concatenate([line.points for line in lines])
        points = onto([wall, other], points[:: len(points) // 6 + 1], 14)
        (a, m), (b, n) = wall.level(points), other.level(points)
        good = (np.abs(a) + np.abs(b) < TOUCHING * self.size) & (norm(cross(m, n)) > CUSP)
        good &= norm(points - lines[0].points[0]) < OUT_OF_SIGHT * self.size
        for name, third in self.walls.items():
            good &= name in (left, right) or third.height(points) > 0
        if not good.any():
            return None
        wetted = is_wetted(wall, lines, points[good])
        return points[good][0] if wetted.all() else None


def _are_apart(first: Wall, second: Wall, size: float) -> bool:
    """Whether two walls are known not to cut each other, which spares a search."""
    for a, b in ((first, second), (second, first)):
        if isinstance(a, Sphere) and isinstance(b, Plane | Sphere | Cylinder):
            return bool(b.height(a.point) > a.radius - TOUCHING * size)
    if isinstance(first, Plane) and isinstance(second, Plane):
        return bool(abs(dot(first.direction, second.direction)) > 1 - CUSP**2 / 2)
    return False
