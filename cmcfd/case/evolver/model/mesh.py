"""The datafile's mesh, refined on its constraints, and integrals over it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.caches import cached_property
from cmcfd.case.evolver.expressions import Expr, Values, field_at
from cmcfd.case.evolver.model.anatomy import Anatomy
from cmcfd.case.evolver.model.holds import Holds, listed_place
from cmcfd.case.evolver.model.integrals import Signs, Term
from cmcfd.case.evolver.model.projection import bisected, on_boundary, projected, walked
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.case.evolver.reading.grammar import refuse_unknown
from cmcfd.case.meshes.triangles import MAX_SIDES, MAX_TRIANGLES, triangulate
from cmcfd.errors import InputError

FINEST = 16  # parts into which an edge is divided
CENTRE = -1  # in place of the number of a face's corner


@cache
def _lattice(count: int) -> tuple[Array, Array]:
    """Barycentric points (l, 3) that divide a triangle's sides ``count`` times, and its parts."""
    pairs = [(i, j) for i in range(count + 1) for j in range(count + 1 - i)]
    at = {pair: number for number, pair in enumerate(pairs)}
    parts = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in pairs if i + j < count]
    parts += [(at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for i, j in pairs if i + j < count - 1]
    return np.array([(count - i - j, i, j) for i, j in pairs]) / count, np.array(parts)


def spans(triangles: Array) -> Array:
    """The vector areas (..., 3) of triangles (..., 3, 3)."""
    first = triangles[..., 0, :]
    return cross(triangles[..., 1, :] - first, triangles[..., 2, :] - first) / 2


def midpoints(triangles: Array) -> Array:
    """The nodes (..., 3, 3) of the rule that is exact for quadratics, whose weights are equal."""
    return (triangles + np.roll(triangles, 1, axis=-2)) / 2


@dataclass(eq=False)
class Model:
    """The elements that count, with each face divided into triangles."""

    anatomy: Anatomy
    holds: Holds
    _meshes: dict[tuple, "Mesh"] = field(default_factory=dict)

    @cached_property
    def terms(self) -> list[Term]:
        own = self.anatomy
        return [*own.energy, *(term for liquid in own.liquids for term in liquid.terms)]

    @cached_property
    def faces(self) -> dict[Element, int]:
        counted = (own for term in self.terms for own in term.signs if own.kind == "face")
        return {face: k for k, face in enumerate(dict.fromkeys([*self.anatomy.free, *counted]))}

    @cached_property
    def edges(self) -> dict[Element, int]:
        counted = [own for term in self.terms for own in term.signs if own.kind == "edge"]
        counted += [edge for face in self.faces for edge, _ in face.parts]
        return {edge: number for number, edge in enumerate(dict.fromkeys(counted))}

    @cached_property
    def vertices(self) -> dict[Element, int]:
        counted = [own for term in self.terms for own in term.signs if own.kind == "vertex"]
        counted += [vertex for edge in self.edges for vertex in edge.ends]
        return {vertex: number for number, vertex in enumerate(dict.fromkeys(counted))}

    @cached_property
    def listed(self) -> Array:
        values = self.anatomy.datafile.values
        return np.array([listed_place(vertex, values) for vertex in self.vertices])

    def by_levels(self, elements: Iterable[Element]) -> dict[tuple[Expr, ...], list[int]]:
        """The numbers of some elements, in groups that lie on the same constraints."""
        groups: dict[tuple[Expr, ...], list[int]] = {}
        for number, element in enumerate(elements):
            if levels := self.holds.levels_of(element):
                groups.setdefault(tuple(own.level for own in levels), []).append(number)
        return groups

    @cached_property
    def triangles(self) -> tuple[Array, Array, Array]:
        """For each triangle its face (t,), and for each side (t, 3) where it starts and its way.

        A side starts at the tail of one of all the faces' edges, in their order, or at CENTRE. Its
        way is 1 along that edge, and 0 if it crosses the face.
        """
        owners, starts, ways, first, tails = [], [], [], 0, self.mesh().tails
        for number, face in enumerate(self.faces):
            count = len(face.parts)
            for corners in _divided(tails[first : first + count]):
                following = zip(corners, [*corners[1:], corners[0]], strict=True)
                ways.append([a != CENTRE and b == (a + 1) % count for a, b in following])
                starts.append([corner + first * (corner != CENTRE) for corner in corners])
                owners.append(number)
            first += count
        if len(owners) > MAX_TRIANGLES:
            raise InputError(
                f"{self.anatomy.datafile.name} has over {MAX_TRIANGLES:,} triangles, the limit. "
                "Use a coarser mesh."
            )
        return np.array(owners), np.array(starts), np.array(ways, dtype=int)

    @cached_property
    def loops(self) -> tuple[Array, Array, Array, Array]:
        """For all the faces' edges in turn: face, edge, way, and the tail's shift in periods."""
        rows, shifts = [], []
        for number, face in enumerate(self.faces):
            shift = np.zeros(3, dtype=int)
            for edge, way in face.parts:
                rows.append((number, self.edges[edge], way))
                shifts.append(shift)
                shift = shift + way * np.array(edge.wraps) if any(edge.wraps) else shift
        faces, edges, ways = np.array(rows).T
        return faces, edges, ways, np.array(shifts)

    def mesh(self, values: Values | None = None) -> "Mesh":
        """At some values of the parameters; by default the datafile's."""
        values = self.anatomy.datafile.values if values is None else values
        if (key := tuple(values.values())) not in self._meshes:
            if len(self._meshes) > 8:
                self._meshes.popitem()
            self._meshes[key] = Mesh(self, values)
        return self._meshes[key]


def _divided(corners: Array) -> list[list[int]]:
    """A fan round the centre, as Evolver makes, unless that would fold."""
    if (count := len(corners)) == 3:
        return [[0, 1, 2]]
    arms = corners - corners.mean(axis=0)
    areas = cross(arms, np.roll(arms, -1, axis=0))
    is_flat = np.abs(arms @ areas.sum(axis=0)).max() < 1e-6 * norm(arms).max() ** 3
    if is_flat and (areas @ areas.sum(axis=0)).min() <= 0 and count <= MAX_SIDES:
        return triangulate(corners, [np.arange(count)[None]]).tolist()
    return [[k, (k + 1) % count, CENTRE] for k in range(count)]


@dataclass(eq=False)
class Mesh:
    """The model in space. ``moves`` displace some vertices before they meet their constraints."""

    model: Model
    values: Values
    moves: Mapping[Element, Array] = field(default_factory=dict)
    _refined: dict[int, Array] = field(default_factory=dict)

    def _onto(self, levels: tuple[Expr, ...], points: Array) -> Array:
        """What cannot be projected stays, since it may be only for display."""
        moved = projected(levels, self.values, points, self.model.holds.size)
        return np.where(np.isfinite(moved), moved, points)

    @cached_property
    def periods(self) -> Array:
        rows = self.model.anatomy.datafile.periods
        return np.array([[refuse_unknown(part)(self.values) for part in row] for row in rows])

    @cached_property
    def points(self) -> Array:
        points = self.model.listed.copy()
        for vertex, number in self.model.vertices.items():
            if vertex.boundary or any(part.names for part in vertex.place):
                points[number] = listed_place(vertex, self.values)
        for vertex, move in self.moves.items():
            points[self.model.vertices[vertex]] += move
        for levels, numbers in self.model.by_levels(self.model.vertices).items():
            points[numbers] = self._onto(levels, points[numbers])
        return points

    def point(self, vertex: Element) -> Array:
        return self.points[self.model.vertices[vertex]]

    @cached_property
    def ends(self) -> Array:
        """Of each edge (e, 2, 3), with the head beside the tail if it wraps."""
        numbers = [[self.model.vertices[own] for own in edge.ends] for edge in self.model.edges]
        ends = self.points[np.array(numbers)]
        ends[:, 1] += np.array([edge.wraps for edge in self.model.edges]) @ self.periods
        return ends

    @cached_property
    def tails(self) -> Array:
        """The corners of all the faces in turn, with each face in one piece."""
        _, edges, ways, shifts = self.model.loops
        numbers = np.array([[self.model.vertices[own] for own in e.ends] for e in self.model.edges])
        return self.points[numbers[edges, (ways < 0) * 1]] + shifts @ self.periods

    def range_on_boundary(self, edge: Element) -> Array:
        """The parameters (2, dimension) of its boundary at an edge's tail and head."""
        boundary, ends = edge.boundary, self.ends[self.model.edges[edge]]
        assert boundary is not None
        own = [
            np.array([part(self.values) for part in vertex.place])
            if vertex.boundary is boundary
            else None
            for vertex in edge.ends
        ]
        near = 0 if own[0] is not None else 1
        if (start := own[near]) is not None:
            # Evolver extrapolates from one end, so an edge may close a ring past its period.
            found = [walked(boundary, self.values, start, ends[1 - near]), own[1 - near]]
            for other in found[
                :: -1 if "interp_bdry_param" in self.model.anatomy.datafile.options else 1
            ]:
                miss = (
                    np.inf
                    if other is None
                    else on_boundary(boundary, self.values, other) - ends[1 - near]
                )
                if np.abs(miss).max() < 1e-7 * self.model.holds.size:
                    return np.array([start, other][:: 1 - 2 * near])
        raise edge.line.error(
            f"{boundary.label} does not lead from one end of {edge} to the other. Put both "
            "vertices on it, or divide the edge."
        )

    @cached_property
    def curves(self) -> Array:
        """Points (e, FINEST + 1, 3) along each edge."""
        shares, ends = np.linspace(0, 1, FINEST + 1)[:, None], self.ends
        curves = ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1])
        for levels, numbers in self.model.by_levels(self.model.edges).items():
            own = bisected(levels, self.values, ends[numbers], FINEST, self.model.holds.size)
            is_whole = np.isfinite(own).all(axis=(1, 2), keepdims=True)
            curves[numbers] = np.where(is_whole, own, curves[numbers])
        for edge, number in self.model.edges.items():
            is_on = edge.boundary in (vertex.boundary for vertex in edge.ends)
            if edge.boundary and (is_on or edge in self.model.holds.wires):
                low, high = self.range_on_boundary(edge)
                curves[number] = on_boundary(
                    edge.boundary, self.values, low + shares * (high - low)
                )
        curves[:, [0, -1]] = ends
        return curves

    def curve(self, run: Iterable[tuple[Element, int]], count: int = FINEST) -> Array:
        """The points along some edges that follow one another, each in ``count`` parts."""
        parts = [self.curves[self.model.edges[edge], :: way * FINEST // count] for edge, way in run]
        return np.concatenate([*(part[:-1] for part in parts), parts[-1][-1:]])

    def refined(self, count: int) -> Array:
        """Each triangle's count² parts, (t, count², 3, 3)."""
        if count in self._refined:
            return self._refined[count]
        (owners, starts, along), (faces, edges, ways, _) = self.model.triangles, self.model.loops
        centres = np.zeros((len(self.model.faces), 3))
        np.add.at(centres, faces, self.tails / np.bincount(faces)[faces, None])
        groups = self.model.by_levels(self.model.faces)
        for levels, numbers in groups.items():
            centres[numbers] = self._onto(levels, centres[numbers])
        corners = np.where((starts == CENTRE)[..., None], centres[owners, None], self.tails[starts])
        weights, parts = _lattice(count)
        points = weights @ corners
        curves = self.curves[:, :: FINEST // count]
        bulges = curves - np.linspace(curves[:, 0], curves[:, -1], count + 1, axis=1)
        for side in range(3):  # each side's bulge fades towards the opposite corner
            reach = weights[:, side] + weights[:, side - 2]
            places = count * weights[:, side - 2] / np.maximum(reach, 1e-300)
            hats = (1 - np.abs(places[:, None] - np.arange(count + 1))).clip(0) * reach[:, None]
            own = bulges[edges[starts[:, side]]] * along[:, side, None, None]
            points += hats @ np.where((ways[starts[:, side]] < 0)[:, None, None], own[:, ::-1], own)
        for levels, numbers in groups.items():
            chosen = np.isin(owners, numbers)
            is_inner = (along[chosen][:, None] * (np.roll(weights, 1, axis=1) == 0)).sum(
                axis=2
            ) == 0
            own = points[chosen]
            points[chosen] = np.where(is_inner[..., None], self._onto(levels, own), own)
        self._refined[count] = points[:, parts]
        return self._refined[count]

    def pieces(self, signs: Signs, count: int) -> tuple[Array, Array]:
        """The triangles (m, 3, 3) of some faces, and the sign (m,) of each."""
        own = np.array([signs.get(face, 0) for face in self.model.faces])[self.model.triangles[0]]
        return self.refined(count)[own != 0].reshape(-1, 3, 3), np.repeat(own[own != 0], count**2)

    def of_face(self, face: Element, count: int) -> Array:
        """The triangles (m, 3, 3) of one face."""
        number = self.model.faces[face]
        first, last = np.searchsorted(self.model.triangles[0], [number, number + 1])
        return self.refined(count)[first:last].reshape(-1, 3, 3)

    def outward(self, signs: Signs, count: int) -> Array:
        """The triangles (m, 3, 3) of some faces, turned by their signs."""
        triangles, ways = self.pieces(signs, count)
        return np.where((ways < 0)[:, None, None], triangles[:, ::-1], triangles)

    def integral(self, term: Term, count: int) -> float:
        signs = np.array(list(term.signs.values()))
        if term.kind == "point":
            points = np.array([self.point(vertex) for vertex in term.signs])
            return float(signs @ term.integrand[0].at(self.values, points))
        if term.kind in ("line", "length"):
            curves = self.curves[
                [self.model.edges[edge] for edge in term.signs], :: FINEST // count
            ]
            measures = np.diff(curves, axis=1)
            offsets = np.array([-1, 1])[:, None] * measures[..., None, :] / 12**0.5
            nodes, signs = (curves[:, 1:] - measures / 2)[..., None, :] + offsets, signs[:, None]
        else:
            triangles, signs = self.pieces(term.signs, count)
            measures, nodes = spans(triangles), midpoints(triangles)
        means = field_at(term.integrand, self.values, nodes).mean(axis=-2)
        parts = dot(means, measures) if len(term.integrand) == 3 else means[..., 0] * norm(measures)
        return float((signs * parts).sum())
