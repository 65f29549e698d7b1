"""The lines under the liquid along which two faces meet, of one solid or of two.

A crease has the wetted part of one face on its left, and that of the other on its right. It is
followed from a corner of the contact line to another corner, to a third face, or out of sight.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.exposure import PROBE, Exposure, Face
from cmcfd.geometry.body.lines import RULE, Line, NoBody, is_resolved, is_wetted
from cmcfd.geometry.walls import Cylinder, Plane, Sphere, Wall, onto
from cmcfd.immutable import immutable

OUT_OF_SIGHT = 1e4  # times the size of the surface
MOST_STEPS = 200  # along one crease
MOST_CREASES = 5000
SEARCHED = 400  # the most points of a piece among which a thin solid is sought
TOUCHING = 1e-8  # of that size
OVERSHOOT = (
    0.02  # of that size: how far a corner may pass the end of its face before a rim holds it
)
CUSP = 1e-3  # the sine below which two walls touch, and do not cut each other


Pair = frozenset[Face]


@immutable
class Port:
    """Where a crease of ``left`` and ``right`` sets out.

    One that finds no end stops at the level of ``datum``. On a lid, no third wall ends it.
    """

    point: Array
    left: Face
    right: Face
    datum: Array
    on_lid: bool = False


class _Joins(Exception):
    """A crease that was taken to be hidden has led to a known one."""


def section_axis(way: Array, *, straight: bool) -> Array:
    """The normal of the section of an open tube, which must not follow the surface's moves."""
    return unit(way) if straight else np.eye(3)[np.abs(way).argmax()]


@dataclass(eq=False)
class Creases:
    """Collects each crease twice in ``lines``: once for either face."""

    solids: Exposure
    ports: list[Port] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    pairs: set[Pair] = field(default_factory=set)
    barred: frozenset[Pair] = frozenset()
    vertices: dict[bytes, tuple[Face, ...]] = field(default_factory=dict)  # three faces at each
    is_bounded: bool = True  # whether none has run out of sight

    @property
    def size(self) -> float:
        return self.solids.size

    def follow(self, ports: Sequence[Port]) -> None:
        self.ports += ports
        for _ in range(MOST_CREASES if self.solids.solids else MOST_STEPS):
            if not self.ports:
                return
            port = self.ports.pop(0)
            if (pair := frozenset((port.left, port.right))) in self.barred:
                raise _Joins
            self.pairs.add(pair)
            for points in self._trace(port):
                line = Line(port.left.wall, points, face=port.left.number)
                if any(_is_same(line, known) for known in self.lines[::2]):
                    raise NoBody(_UNCLOSED)
                self.lines += [line, line.reversed(*port.right)]
        raise NoBody(_UNCLOSED)

    def _sheets(self, port: Port) -> tuple[Wall, Wall]:
        return self.solids.sheet(port.left), self.solids.sheet(port.right)

    def _piece(self, port: Port, start: Array, stop: Array) -> Array:
        points, pair = start + RULE.nodes[:, None] * (stop - start), self._sheets(port)
        if not all(isinstance(sheet, Plane) for sheet in pair):
            points = onto(pair, points)
        points[0], points[-1] = start, stop
        return points

    def _trace(self, port: Port) -> list[Array]:
        pair, here = self._sheets(port), port.point
        sense = self.solids.sense(port.left, port.right, here)

        def tangent(x: Array) -> Array:
            return sense * unit(cross(pair[1].normal(x), pair[0].normal(x)))

        pieces: list[Array] = []
        flat = all(isinstance(wall, Plane) for wall in self.solids.walls.values())
        step = self.size * (2 * OUT_OF_SIGHT if flat else 0.5)
        first = way = tangent(here)
        for _ in range(MOST_STEPS):
            if norm(here - port.point) > OUT_OF_SIGHT * self.size:
                is_straight = bool(way @ first > 1 - 1e-12)
                return self._to_section(port, section_axis(way, straight=is_straight))
            points = self._piece(port, here, onto(pair, here + step * way))
            ways = tangent(points)
            if not ((ways @ way).min() > 0.8 and is_resolved(points, step)):
                step /= 2
                continue
            if (end := self._end(port, points)) is not None:
                if pieces and isinstance(pair[0], Plane) and isinstance(pair[1], Plane):
                    return [self._piece(port, port.point, end)]
                return [*pieces, self._piece(port, here, end)]
            pieces.append(points)
            step *= 4 if ways[-1] @ way > 0.995 else 1.2
            here, way = points[-1], ways[-1]
        if not port.on_lid and norm(here - port.point) < 10 * self.size:
            left, right = map(self.solids.label, (port.left, port.right))
            raise NoBody(f"the line where the {left} and {right} walls meet is not smooth")
        return self._to_section(port, section_axis(here - port.point, straight=False))

    def _to_section(self, port: Port, axis: Array) -> list[Array]:
        self.is_bounded = False
        guess = port.point + axis * (axis @ (port.datum - port.point))
        knots = [port.point, onto([*self._sheets(port), Plane(port.datum, axis)], guess)]
        pieces: list[Array] = []
        while len(knots) > 1 and len(pieces) + len(knots) < MOST_STEPS:
            points = self._piece(port, *knots[:2])
            if is_resolved(points, self.size):
                pieces.append(points)
                del knots[0]
            else:
                knots.insert(1, points[len(points) // 2])
        return pieces

    def _vertices(self, port: Port, points: Array) -> Iterable[tuple[Array, bool]]:
        """Where a piece first meets each third face, and whether one of its solids has that."""
        slack = TOUCHING * self.size
        for name, margins, thirds in self.solids.margins(port.left, port.right, points):
            own, is_third = points, thirds is None
            if is_third and port.on_lid:
                continue
            if is_third and name in self.solids.solids:
                own, margins = self._searched(port, self.solids.walls[name], points, margins)
            # A corner of the contact line may lie a little past the end that its crease leaves.
            with np.errstate(invalid="ignore"):
                is_out = (margins[1:] < -slack) & (is_third | (np.diff(margins) < slack))
            if is_out.any():
                k = int(is_out.argmax())
                part = np.clip(np.nan_to_num(margins[k] / (margins[k] - margins[k + 1])), 0, 1)
                guess = own[k] + part * (own[k + 1] - own[k])
                if thirds is None:
                    third = self.solids.nearest_face(name, guess)
                else:
                    third = Face(name, int(thirds[k + 1]))
                vertex = onto([*self._sheets(port), self.solids.sheet(third)], guess)
                self.vertices[vertex.tobytes()] = port.left, port.right, third
                yield vertex, not is_third

    def _searched(self, port: Port, solid: Wall, x: Array, heights: Array) -> tuple[Array, Array]:
        """More points of a piece, and their heights, wherever it may enter a solid between two."""
        while len(x) < SEARCHED:
            gaps = norm(np.diff(x, axis=0))
            is_near = np.abs(heights[1:]) + np.abs(heights[:-1]) < 1.01 * gaps
            is_near &= np.logical_and.accumulate(heights[:-1] > -TOUCHING * self.size)
            if not len(k := np.flatnonzero(is_near & (gaps > 100 * PROBE * self.size))):
                break
            middles = onto(self._sheets(port), (x[k] + x[k + 1]) / 2)
            x = np.insert(x, k + 1, middles, axis=0)
            heights = np.insert(heights, k + 1, solid.height(middles))
        return x, heights

    def _end(self, port: Port, points: Array) -> Array | None:
        """The first place along a piece at which the crease ends."""
        start, way = points[0], unit(points[-1] - points[0])
        slack, along = TOUCHING * self.size, (points - start) @ way
        ends: list[tuple[float, Array, Port | None]] = []
        partners = [it for it in self.ports if (it.right, it.left) == (port.left, port.right)]
        for other in partners:
            reach = float((other.point - start) @ way)
            beside = np.array([np.interp(reach, along, part) for part in points.T]) - other.point
            if slack < reach <= along[-1] + slack and norm(beside) < 0.02 * along[-1]:
                ends.append((reach - 100 * slack, other.point, other))
        for vertex, is_own in self._vertices(port, points):
            met = next((it for it in partners if norm(it.point - vertex) < 100 * slack), None)
            reach = float((vertex - start) @ way) + is_own * OVERSHOOT * self.size
            ends.append((reach, met.point if met else vertex, met))
        if not ends:
            return None
        _, end, met = min(ends, key=lambda found: found[0])
        if met is None:
            self._branch(port, end)
        else:
            self.ports.remove(met)
        return end

    def _branch(self, port: Port, vertex: Array) -> None:
        """Add the other creases that leave a point at which three or more faces meet."""
        solids, normals = self.solids, dict[Face, Array]()
        for name, wall in solids.walls.items():
            if abs(wall.height(vertex)) < 100 * TOUCHING * self.size:
                for face in solids.faces_of(name):
                    height, normal = solids.sheet(face).level(vertex)
                    if abs(height) < 100 * TOUCHING * self.size:
                        normals[face] = normal
        for pair in combinations(normals, 2):
            if norm(line := cross(normals[pair[1]], normals[pair[0]])) < CUSP:
                continue
            if pair[1] not in solids.beside(pair[0]):
                continue
            way = unit(line) * solids.sense(*pair, vertex)
            for (left, right), onward in ((pair, way), (pair[::-1], -way)):
                ahead = (vertex + 100 * PROBE * self.size * onward)[None]
                ahead = onto([solids.sheet(left), solids.sheet(right)], ahead)
                is_back = (right, left) == (port.left, port.right)
                if not is_back and solids.is_open(left, right, ahead, onward)[0]:
                    self.ports.append(Port(vertex, left, right, port.datum))

    def follow_hidden(self, contacts: Mapping[Face, list[Line]], datum: Array) -> None:
        """Add the creases that no corner leads to, as where a tube meets its floor."""
        wetted = list(contacts)
        for left in wetted:  # which grows
            for right in self.solids.beside(left):
                if frozenset((left, right)) in self.pairs:
                    continue
                lines = [*contacts.get(left, ()), *(it for it in self.lines if it.on == left)]
                if (point := self._crease_point(left, right, lines)) is not None:
                    self._follow_from(Port(point, left, right, datum))
            wetted += dict.fromkeys(line.on for line in self.lines if line.on not in wetted)

    def follow_all(self, left: Face, right: Face, seeds: Array) -> None:
        """Add the creases of two faces that lie near the seeds (k, 3), if liquid is all round."""
        seeds = onto([self.solids.sheet(left), self.solids.sheet(right)], seeds, 14)
        if not len(seeds := seeds[np.isfinite(norm(seeds)) & ~self._is_known(left, right, seeds)]):
            return
        points = self._open_points(left, right, seeds[norm(seeds).argsort()])[0]
        while len(points := points[~self._is_known(left, right, points)]):
            datum = point = points[0]
            self.follow([Port(point, left, right, datum), Port(point, right, left, datum)])
            points = points[1:]

    def _is_known(self, left: Face, right: Face, x: Array) -> Array:
        """Whether points (k, 3) of a crease lie on a line that has been followed."""
        found = np.zeros(len(x), bool)
        for line, twin in zip(self.lines[::2], self.lines[1::2], strict=True):
            if {line.on, twin.on} == {left, right}:
                gaps = norm(x[:, None] - line.points)
                chords = norm(np.diff(line.points, axis=0))
                found |= (gaps[:, 1:] + gaps[:, :-1] < 1.05 * chords).any(axis=1)
        return found

    def _follow_from(self, port: Port) -> None:
        """Follow a crease from its middle, both ways, unless it leads to one that is known.

        That one would have led to it, if it were wet.
        """
        trial = Creases(
            self.solids, barred=frozenset(self.pairs) if self.solids.solids else frozenset()
        )
        with suppress(_Joins):
            trial.follow([port, Port(port.point, port.right, port.left, port.datum)])
            self.lines, self.pairs = self.lines + trial.lines, self.pairs | trial.pairs
            self.vertices |= trial.vertices
            self.is_bounded &= trial.is_bounded

    def _open_points(self, left: Face, right: Face, seeds: Array) -> tuple[Array, Array]:
        """Points (k, 3) near the seeds where liquid can wet a crease, and its direction there."""
        wall, other = self.solids.sheet(left), self.solids.sheet(right)
        if _are_apart(wall, other, self.size):
            return seeds[:0], seeds[:0]
        points = onto([wall, other], seeds, 14)
        for name in sorted({left.wall, right.wall} & self.solids.solids.keys()):
            points = np.r_[points, self._within(name, (wall, other), points)]
        (a, m), (b, n) = wall.level(points), other.level(points)
        good = (np.abs(a) + np.abs(b) < TOUCHING * self.size) & (norm(cross(m, n)) > CUSP)
        good &= norm(points - seeds[0]) < OUT_OF_SIGHT * self.size
        if not good.any():
            return seeds[:0], seeds[:0]
        points, ways = points[good], unit(cross(n, m))[good]
        ways *= np.array([[self.solids.sense(left, right, point)] for point in points])
        good = self.solids.is_open(left, right, points, ways)
        for _, margins, _ in self.solids.margins(left, right, points):
            good &= margins > PROBE * self.size
        return points[good], ways[good]

    def _crease_point(self, left: Face, right: Face, lines: list[Line]) -> Array | None:
        """A wetted point of one face that lies on the other."""
        nodes = np.concatenate([line.points for line in lines])
        points, ways = self._open_points(left, right, nodes[:: len(nodes) // 6 + 1])
        if not len(points):
            return None
        is_wet = is_wetted(self.solids.sheet(left), lines, points)
        if left.wall == right.wall:
            # A line that is about to meet the edge may lie on it, or past it. If the two bound a
            # wetted strip, they run opposite ways.
            nearest = norm(points[:, None] - nodes).argmin(axis=1)
            steps = np.concatenate([line.steps(line.points) for line in lines])[nearest]
            cosines = dot(unit(steps), ways)
            is_wet = np.where(np.abs(cosines) > 0.9, cosines < 0, is_wet)
        return points[0] if is_wet.all() else None

    def _within(self, name: str, pair: Sequence[Wall], x: Array) -> Array:
        """Points of a crease to either side of the places on a solid that are nearest to x."""
        solid, way = self.solids.solids[name], unit(cross(*(sheet.normal(x) for sheet in pair)))
        nudge, near = 100 * PROBE * self.size * way, solid.project(x)
        return onto(pair, np.r_[near + nudge, near - nudge], 14)


_UNCLOSED = "the lines along which the walls meet do not close round the liquid"


def _is_same(first: Line, second: Line) -> bool:
    return first.on == second.on and bool((first.points[[0, -1]] == second.points[[0, -1]]).all())


def _are_apart(first: Wall, second: Wall, size: float) -> bool:
    """Whether two walls are known not to cut each other, which spares a search."""
    for a, b in ((first, second), (second, first)):
        if isinstance(a, Sphere) and isinstance(b, Plane | Sphere | Cylinder):
            return bool(b.height(a.point) > a.radius - TOUCHING * size)
    if isinstance(first, Plane) and isinstance(second, Plane):
        return bool(abs(dot(first.direction, second.direction)) > 1 - CUSP**2 / 2)
    return False
