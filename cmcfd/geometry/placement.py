"""Keeps the edge nodes on their supports, and picks the directions in which nodes move."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.regrid import regrid
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.faces.zones import Zones, Zoning
from cmcfd.geometry.supports import Contact, Supports, owner, sample_parameters, wires_of
from cmcfd.geometry.walls import Wall, onto
from cmcfd.immutable import immutable

STEEPEST = 0.2  # the least part along the normal of a unit move, by which a node still counts


@immutable
class Meeting:
    """A corner at which two contact lines meet, anticlockwise, and the ``sheets`` that it is on.

    On one it slides like any node, on two along their crease, and on three it stays. It also
    stays if it is ``held``, as a node beside it is. ``solid`` is the one that both lines are on.
    It is ``stuck`` if what holds it is a footprint. Both lines touch that solid's ``shared`` faces.
    """

    node: int
    edges: tuple[str, str]
    sheets: list[Wall]
    held: bool
    solid: Solid | None
    stuck: bool
    shared: set[int]


@immutable
class Placement:
    """Supports on a grid. Corners of wires lie on the nodes of a grid of size ``base``."""

    grid: Grid
    supports: Supports
    base: tuple[int, ...]
    period: Array | None = None  # (k, 3), if the grid has seams
    zones: Zones | None = None  # if walls have rims
    bodies: Sequence["Placement"] = ()  # of each, if there are several, with its own angles

    @property
    def is_lone(self) -> bool:
        """Whether it holds a single body, with no junctions."""
        return not (self.bodies or self.grid.junctions)

    def zoned(self, zones: Zones) -> "Placement":
        if self._last_zoned[0].zones is not zones:
            self._last_zoned[0] = replace(self, zones=zones)
        return self._last_zoned[0]

    @cached_property
    def _last_zoned(self) -> list["Placement"]:
        return [replace(self)]

    @property
    def zonings(self) -> Mapping[str, Zoning]:
        return self.zones.edges if self.zones else {}

    @cached_property
    def rimmed(self) -> dict[str, Contact]:
        """For each edge on a wall that has rims, the whole wall."""
        return {name: it for name, it in self._walls.items() if it.faces}

    @cached_property
    def contacts(self) -> dict[str, Contact]:
        """For each edge on a wall, the faces that its nodes are on."""
        return self._walls | {k: it.footing(self._walls[k]) for k, it in self.zonings.items()}

    @cached_property
    def _walls(self) -> dict[str, Contact]:
        """For each edge on a wall, its contact. A wall may hold several edges, or none."""
        if self.bodies:
            return {name: wall for body in self.bodies for name, wall in body._walls.items()}
        found = {name: self.supports[owner(name, self.supports)] for name in self.grid.edges}
        return {name: it for name, it in found.items() if isinstance(it, Contact)}

    @cached_property
    def sliding(self) -> dict[str, Contact]:
        """The contact lines whose moves displace the surface, to first order."""
        pinned = {name for name, it in self.zonings.items() if it.still.all()}
        return {k: it for k, it in self.contacts.items() if not (it.grazes or k in pinned)}

    @cached_property
    def grazing(self) -> dict[str, Contact]:
        """The contact lines that are free to move, with an angle of 0 or π."""
        held = {name for name, it in self.zonings.items() if it.still.any()}
        return {name: it for name, it in self.contacts.items() if it.grazes and name not in held}

    @cached_property
    def held(self) -> Array:
        """The nodes that rims or footprints hold on edges that otherwise slide."""
        partly = {name: zoning for name, zoning in self.zonings.items() if zoning.is_partly_pinned}
        nodes = [self.grid.edges[name].nodes[zoning.still] for name, zoning in partly.items()]
        return np.concatenate([np.zeros(0, int), *nodes])

    @property
    def is_partly_pinned(self) -> bool:
        """Whether a contact line leaves a rim somewhere. The surface is not smooth there."""
        is_between = any(
            corner.held and not self.sliding.keys().isdisjoint(corner.edges)
            for corner in self.meetings
        )
        return is_between or any(it.is_partly_pinned for it in self.zonings.values())

    @cached_property
    def crossing(self) -> set[str]:
        """The edges that end where the line passes to another face of their solid."""
        return {name for corner in self.meetings if corner.solid for name in corner.edges}

    @cached_property
    def wires(self) -> dict[str, Array]:
        """The nodes (k, 3) of each pinned edge."""
        if self.bodies:
            return {name: wire for body in self.bodies for name, wire in body.wires.items()}
        return {
            name: wire.at(edge.t, 0 if edge.axis is None else self.base[edge.axis])
            for name, wire in wires_of(self.supports).items()
            for edge in [self.grid.edges[name]]
        }

    @cached_property
    def wire_error(self) -> float:
        """How far a smooth wire strays, between its nodes, from their interpolant."""
        grid = self.grid
        errors = (
            grid.wire_error(grid.edges[name], self.wires[name], partial(wire.at, intervals=1))
            for name, wire in wires_of(self.supports).items()
            if not wire.has_corners
        )
        return max(errors, default=0.0)

    @cached_property
    def kinks(self) -> list[int]:
        """The nodes at which a wire with corners turns sharply."""
        found = []
        for name, points in self.wires.items():
            if wires_of(self.supports)[name].has_corners:
                edge, onward = self.grid.edges[name], unit(np.roll(points, -1, axis=0) - points)
                sharp = dot(onward, np.roll(onward, 1, axis=0)) < np.cos(0.3)
                found += edge.nodes[sharp].tolist()
        return found

    @cached_property
    def has_corners(self) -> bool:
        wires = wires_of(self.supports).values()
        return bool(self.grid.corners) or any(wire.has_corners for wire in wires)

    def extent(self, x: Array) -> Array:
        """The least and the most (2, 3) that each coordinate reaches on the surface."""
        found = self.grid.extremes(x)
        if not (len(self.held) or self.has_corners):
            return found
        nodes = [[it.argmin() for it in x.T], [it.argmax() for it in x.T]]
        slack = 1e-13 * np.abs(x[np.ravel(nodes)]).max()
        for (end, sign), axis in product(enumerate((-1, 1)), range(3)):
            node = nodes[end][axis]
            if node in self.held:  # the interpolant swings over the rim that the line leaves
                found[end, axis] = x[node, axis]
            elif self.has_corners and self.wires:
                # No interpolant follows a surface into a corner, so the wires speak for themselves.
                top = self._wires_reach[end, axis]
                if sign * x[node, axis] <= top + slack:
                    found[end, axis] = sign * top
        return found

    @cached_property
    def _wires_reach(self) -> Array:
        """How far (2, 3) the wires go against each axis, and along it."""
        ways = product((-1, 1), range(3))
        tops = [
            max(self._highest_on(name, *way) for name in wires_of(self.supports)) for way in ways
        ]
        return np.reshape(tops, (2, 3))

    def _highest_on(self, name: str, sign: int, axis: int) -> float:
        wire, best = wires_of(self.supports)[name], -np.inf
        t = sample_parameters(wire, 256)
        for _ in range(4):
            z = sign * wire.at(t, 0)[:, axis]
            k, best = int(z.argmax()), max(best, float(z.max()))
            t = np.linspace(t[max(k - 1, 0)], t[min(k + 1, len(t) - 1)], 65)
        return best

    def end_at(self, name: str, corner: int) -> int:
        """0 if the edge starts at that node, and -1 if it ends there."""
        return 0 if self.grid.edges[name].nodes[0] == corner else -1

    @cached_property
    def meetings(self) -> list[Meeting]:
        found = []
        for node, first, second in self.grid.corners:
            if first not in self._walls or second not in self._walls:
                continue
            sheets, held, stuck = dict[tuple[str, int], Wall](), False, False
            touched = []
            for name in (first, second):
                contact, zoning, end = (
                    self._walls[name],
                    self.zonings.get(name),
                    self.end_at(name, node),
                )
                faces = {int(zoning.face[end]), int(zoning.other[end])} if zoning else {0}
                touched.append(faces)
                held |= len(faces) > 1
                stuck |= bool(zoning and zoning.stuck[end])
                for face in {0} if contact.pad else sorted(faces):
                    wall = contact.on(face).wall if zoning else contact.wall
                    sheets[owner(name, self.supports), face] = wall
            solid = contact.faces if self._walls[first] is contact else None
            solid = solid if isinstance(solid, Solid) else None
            on, shared = [*sheets.values()], touched[0] & touched[1]
            found.append(Meeting(node, (first, second), on, held or stuck, solid, stuck, shared))
        return found

    def wedges(self) -> Iterator[tuple[int, Wall, Wall]]:
        """The corner nodes that slide along the line where two faces meet."""
        for corner in self.meetings:
            if len(corner.sheets) == 2 and not corner.held:
                yield corner.node, corner.sheets[0], corner.sheets[1]

    def contact_at(self, name: str, corner: int) -> Contact:
        if name not in self.zonings:
            return self.contacts[name]
        return self.rimmed[name].on(self.zonings[name].zones[self.end_at(name, corner)])

    def _projected(self, name: str, line: Array) -> Array:
        line, zoning = self.contacts[name].wall.project(line), self.zonings.get(name)
        return zoning.onto_rims(self.rimmed[name], line) if zoning else line

    def _project_edges(self, x: Array) -> None:
        for name in self.contacts:
            nodes = self.grid.edges[name].nodes
            x[nodes] = self._projected(name, x[nodes])
        for corner in self.meetings:
            x[corner.node] = onto(_independent(corner.sheets, x[corner.node]), x[corner.node])
        for name, points in self.wires.items():
            x[self.grid.edges[name].nodes] = points
        if copies := self.grid.copies:
            own = copies.copies
            x[own] = x[copies.masters[own]] + copies.shifts[own] @ self.period

    def _spread(self, smooth: dict[str, Array], exact: Array, *, near: bool = False) -> Array:
        """Extend values on the edges inward, bent to agree with ``exact`` (n, 3) at corners."""
        for name, edge in self.grid.edges.items():
            if not edge.closed:
                smooth[name] = with_ends(edge.t, smooth[name], *exact[edge.nodes[[0, -1]]])
        return self.grid.extend(smooth, near=near)

    def snap(self, x: Array) -> Array:
        """The surface with its edges carried to the supports, and the inside following smoothly."""
        if copies := self.grid.copies:  # the cell stretches with its periods
            old = copies.period(x)
            x = x + (x - x.mean(axis=0)) @ np.linalg.pinv(old) @ (self.period - old)
        moves = {}
        for name, edge in self.grid.edges.items():
            now, contact = x[edge.nodes], self.contacts.get(name)
            moves[name] = (self._projected(name, now) if contact else self.wires[name]) - now
        landed = x.copy()
        self._project_edges(landed)
        if all(np.abs(move).max() <= 1e-14 * np.abs(now).max() for move in moves.values()):
            return landed
        landed = x + self._spread(moves, landed - x)
        self._project_edges(landed)
        return landed

    def moved_along(self, x: Array, normal: Array, moves: dict[str, Array]) -> Array:
        """The surface with some edges moved (k, 3) in its tangent planes; the rest follows."""
        moves = {k: moves.get(k, np.zeros((len(it.t), 3))) for k, it in self.grid.edges.items()}
        ends = np.zeros_like(x)
        if self.grid.seams:  # an edge that goes on into the next cell has free ends
            for name, edge in self.grid.edges.items():
                ends[edge.nodes] = moves[name]
            ends[[node for node, *names in self.grid.corners if set(names) <= moves.keys()]] = 0
        move = self._spread(moves, ends)
        return self.snap(x + move - dot(move, normal)[:, None] * self.grid.smoothed(normal))

    def regridded(self, x: Array, carried: Array, share: float = 1.0) -> tuple[Array, Array]:
        """The surface with its nodes slid to better places, and values ``carried`` (n, c) there."""
        x, carried = regrid(self.grid, frozenset(self.contacts), x, carried, share)
        return self.snap(x), carried

    def along_walls(self, x: Array, d: Array) -> Array:
        """In place, drop the part of d (n, 3) that would take a node off its wall."""
        for name, contact in self.sliding.items():
            nodes = self.grid.edges[name].nodes
            away = contact.wall.normal(x[nodes])
            if name in self.zonings:  # a held node stays, whatever its direction
                away = away * ~self.zonings[name].still[:, None]
            d[nodes] -= dot(d[nodes], away)[:, None] * away
        for node, first, second in self.wedges():
            line = cross(first.normal(x[node]), second.normal(x[node]))
            d[node] = line * (line @ d[node]) / (line @ line)
        return d

    def directions(self, x: Array, normal: Array) -> Array:
        """A smooth field d with d·n = 1: the normal, tilted so as to run along every wall."""
        plain = self.grid.smoothed(normal)
        if not self.sliding:
            return plain
        tilts = {name: np.zeros((len(edge.t), 3)) for name, edge in self.grid.edges.items()}
        exact, facing, least = np.zeros_like(x), normal, 0.0
        if self.crossing:  # the nodes' own normals have no limit there
            facing, least = unit(plain), STEEPEST / 2
            plain = facing
        for name, contact in self.sliding.items():
            nodes = self.grid.edges[name].nodes
            away = contact.wall.normal(x[nodes])
            slide = plain[nodes] - dot(plain[nodes], away)[:, None] * away
            tilt = _lifting(unit(slide), facing[nodes], least) - plain[nodes]
            if name in self.zonings:
                tilt = self.zonings[name].bridged(tilt, self.grid.edges[name].closed)
            exact[nodes] = tilts[name] = tilt
        for corner in (it for it in self.meetings if it.held):  # each line gives way near it
            places = {name: self.end_at(name, corner.node) for name in corner.edges}
            own = [tilts[name][end] for name, end in places.items() if name in self.sliding]
            exact[corner.node] = np.mean(own or [np.zeros(3)], axis=0)
            for name, end in places.items():
                line, tilt = (
                    it[:: 1 + 2 * end] for it in (x[self.grid.edges[name].nodes], tilts[name])
                )
                near = norm(line[: self.grid.size[0] + 1] - line[0])[:, None]
                tilt[: len(near)] += (1 - near / near[-1]) * (exact[corner.node] - tilt[0])
        for node, first, second in self.wedges():
            line = unit(cross(first.normal(x[node]), second.normal(x[node])))
            exact[node] = _lifting(line, facing[node], 2 * least) - plain[node]
        for name, contact in self.sliding.items():
            edge = self.grid.edges[name]
            if not edge.closed:  # meet the corners by a tilt along the contact line
                line = unit(cross(contact.wall.normal(x[edge.nodes]), facing[edge.nodes]))
                ends = dot(exact[edge.nodes] - tilts[name], line)[[0, -1], None]
                along = with_ends(edge.t, np.zeros((len(line), 1)), *ends)
                tilts[name] = tilts[name] + line * along
        d = self._spread(tilts, exact, near=True)
        d += (1 - dot(d, facing))[:, None] * plain
        d = self.along_walls(x, d)
        return d / np.maximum(dot(d, normal), STEEPEST)[:, None]


def _lifting(ways: Array, normal: Array, least: float) -> Array:
    """The multiples of unit vectors that go 1 along the normal, or are 1 / ``least`` long."""
    lean = dot(ways, normal)
    return ways / np.copysign(np.maximum(np.abs(lean), least), lean)[..., None]


def _independent(sheets: list[Wall], point: Array) -> Sequence[Wall]:
    """All the sheets through a point, or the three of them that fix it best."""
    if len(sheets) < 3:
        return sheets
    triples = combinations(sheets, 3)
    spans = {three: abs(np.linalg.det([it.normal(point) for it in three])) for three in triples}
    best = max(spans, key=spans.__getitem__)
    return best if spans[best] > 1e-6 else (sheets[0], sheets[-1])


def with_ends(t: Array, values: Array, first: Array, last: Array) -> Array:
    """Values (k, c) along an open edge, corrected linearly so as to end in the given ones."""
    started = values + np.outer((1 - t) / 2, first - values[0])
    return started + np.outer((1 + t) / 2, last - values[-1])
