"""Films from a start mesh that has three faces on an edge, or lies on a frame of open wires."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.films import Film, Polyline
from cmcfd.discretisation.foam.junctions import Harmonic
from cmcfd.discretisation.foam.skeleton import OUTSIDE
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation, graph, oriented
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.foam.locating import parameters_along, stops_of
from cmcfd.geometry.supports import Contact, Supports, Wire, sample_parameters, wires_of
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable

FINE = 1200  # triangles, up to which a rough mesh is divided
ON_WIRE = 1e-3  # of the mesh's size: an edge of several faces that is so near a wire lies on it
ASTRAY = 0.2  # of the mesh's size: how far its edges may lie from their supports
OPEN = -2  # in place of a support's number: an edge within a sheet
JUNCTION = -1


def _components(pairs: Array, count: int) -> Array:
    return connected_components(graph(pairs.reshape(-1, 2), count))[1]


def _refusal(words: str) -> InputError:
    return InputError(f"surface.start: {words}")


def _distances(support: Wire | Contact, points: Array) -> Array:
    if isinstance(support, Contact):
        return np.abs(support.wall.height(points))
    line = Polyline(support.at(sample_parameters(support, 128), 0))
    return norm(line.at(line.shares(points)) - points)


@immutable
class _Mesh:
    """``marks`` (m, 3) give each side's support by number, or else JUNCTION or OPEN."""

    points: Array
    faces: Array
    marks: Array
    corners: Array  # vertices

    @cached_property
    def sides(self) -> Sides:
        return Sides.of(self.faces)

    @cached_property
    def edge_marks(self) -> Array:
        return self.marks.ravel()[self.sides.uses[:, 0]]

    @cached_property
    def curve(self) -> Array:
        """A number for each edge, which the edges of one curve share."""
        edges, count = np.flatnonzero(self.edge_marks != OPEN), len(self.edge_marks)
        links = np.c_[np.repeat(edges, 2), count + self.sides.ends[edges].ravel()]
        return _components(
            links[~np.isin(links[:, 1] - count, self.corners)], count + len(self.points)
        )[:count]

    def chains(self) -> Iterator[tuple[int, Array]]:
        """Each curve's mark and its vertices in order. A closed one repeats its first."""
        for number in np.unique(self.curve[self.edge_marks != OPEN]):
            pairs = self.sides.ends[self.curve == number].tolist()
            chain = [next((k for pair in pairs for k in pair if k in self.corners), pairs[0][0])]
            while pairs:
                pairs.remove(pair := next(pair for pair in pairs if chain[-1] in pair))
                chain.append(sum(pair) - chain[-1])
            yield int(self.edge_marks[self.curve == number][0]), np.array(chain)

    def divided(self) -> "_Mesh":
        """With each triangle cut into four."""
        middles = len(self.points) + self.sides.of_face
        tips = np.stack([self.faces, middles, np.roll(middles, 1, axis=1)], axis=-1).reshape(-1, 3)
        marks = np.stack(
            [self.marks, np.full_like(self.marks, OPEN), np.roll(self.marks, 1, axis=1)], -1
        )
        points = np.r_[self.points, self.points[self.sides.ends].mean(axis=1)]
        marks = np.r_[marks.reshape(-1, 3), np.full_like(self.marks, OPEN)]
        return _Mesh(points, np.r_[tips, middles], marks, self.corners)


def _marked(points: Array, faces: Array, supports: Supports) -> _Mesh:
    """The mesh with its edges assigned to supports, and its corners found."""
    sides, size, names = Sides.of(faces), extent(points), list(supports)
    counts = np.bincount(sides.of_face.ravel())
    marks, ends = np.where(counts == 3, JUNCTION, OPEN), points[sides.ends]
    outer = np.flatnonzero(counts != 2)
    if (counts == 1).any() and not supports:
        where = place_text(ends[counts.argmin()].mean(axis=0), size)
        raise _refusal(f"it has a free edge at {where}. Close it, or add a [boundary] there.")
    if supports and len(outer):
        probes = np.concatenate([ends[outer, 0], ends[outer, 1], ends[outer].mean(axis=1)])
        gaps = np.array(
            [_distances(own, probes).reshape(3, -1).mean(axis=0) for own in supports.values()]
        )
        gaps[[isinstance(own, Contact) for own in supports.values()]] += ON_WIRE * size
        nearest, gap = gaps.argmin(axis=0), gaps.min(axis=0)
        if (is_astray := (counts[outer] == 1) & (gap > ASTRAY * size)).any():
            where = place_text(ends[outer[is_astray][0]].mean(axis=0), size)
            raise _refusal(
                f"its edge at {where} is near no wire or wall. Move it, or add a [boundary]."
            )
        marks[outer] = np.where((counts[outer] == 1) | (gap < ON_WIRE * size), nearest, JUNCTION)
    special = np.flatnonzero(marks != OPEN)
    degrees = np.bincount(sides.ends[special].ravel(), minlength=len(points))
    kinds = np.unique(np.c_[sides.ends[special].ravel(), np.repeat(marks[special], 2)], axis=0)
    is_corner = (degrees > 2) | (np.bincount(kinds[:, 0], minlength=len(points)) > 1)
    if (degrees == 1).any():
        where = place_text(points[degrees == 1][0], size)
        raise _refusal(
            f"a junction stops short at {where}. Lead it to a support, or to three others."
        )
    on_wires = np.zeros(len(points), bool)
    for name, wire in wires_of(supports).items():
        if not len(own := np.unique(sides.ends[marks == names.index(name)])):
            raise _refusal(
                f"it has no edge along boundary.{name}.wire. Add one, or remove the wire."
            )
        stops = wire.at(stops_of(wire), 0) if len(stops_of(wire)) else np.zeros((0, 3))
        at_stops = own[norm(stops[:, None] - points[own]).argmin(axis=1)]
        for stray in np.setdiff1d(own[is_corner[own]], at_stops):
            raise _refusal(
                f"a junction or another wire meets boundary.{name}.wire at "
                f"{place_text(points[stray], size)}, where that has no corner. Sheets meet on a "
                "frame only at its corners: split the wire there."
            )
        is_corner[at_stops], on_wires[own] = True, True
    junctions = np.bincount(sides.ends[marks == JUNCTION].ravel(), minlength=len(points))
    for vertex in np.flatnonzero(
        is_corner
        & ~on_wires
        & (junctions != np.where(degrees == junctions, 4, junctions.clip(0, 1)))
    ):
        raise _refusal(
            f"{junctions[vertex]} junctions meet at {place_text(points[vertex], size)}, but films "
            "balance only with four in the open, and with one at a wall. Draw that point out into "
            "a short junction or a small sheet."
        )
    return _Mesh(points, faces, marks[sides.of_face], np.flatnonzero(is_corner))


def _smoothed(mesh: _Mesh, supports: Supports, stiffness: float) -> Array:
    """The vertices with the edges on their supports, and the rough mesh's kinks rounded."""
    points, ends, every = mesh.points.copy(), mesh.sides.ends, list(supports.values())
    is_special = mesh.edge_marks != OPEN
    on_curve = np.isin(np.arange(len(points)), ends[is_special])
    links = sparse.diags_array(1.0 * ~on_curve) @ graph(ends, len(points)) + graph(
        ends[is_special], len(points)
    )
    is_held = np.isin(np.arange(len(points)), mesh.corners)
    chains = [(every[mark], chain) for mark, chain in mesh.chains() if mark >= 0]
    for wire, chain in chains:
        if not isinstance(wire, Contact):
            line, is_held[chain] = Polyline(mesh.points[chain]), True
            first, *_, last = parameters_along(wire, line.at(np.linspace(0, 1, 17)))
            if chain[0] in mesh.corners:
                turns = np.arange(-2, 3)[:, None] * 2 * np.pi * wire.closed
                stops = (stops_of(wire) + turns).ravel()
                first, last = (stops[np.abs(stops - t).argmin()] for t in (first, last))
            points[chain] = wire.at(first + (last - first) * line.lengths / line.length, 0)
    if is_held.any():
        points = mesh.points + Harmonic(ends, np.ones(len(ends)), is_held)(points - mesh.points)
    links = sparse.diags_array(stiffness * ~is_held / links.sum(axis=1)) @ links
    points = splu((sparse.diags_array(1 + links.sum(axis=1)) - links).tocsc()).solve(points)
    landed = points.copy()
    for _ in range(10):  # a corner may lie on two walls
        for contact, chain in chains:
            if isinstance(contact, Contact):
                is_held[chain], landed[chain] = True, contact.wall.project(landed[chain])
    return (
        points + Harmonic(ends, np.ones(len(ends)), is_held | on_curve)(landed - points)
        if is_held.any()
        else points
    )


def _sheets(mesh: _Mesh, points: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Each sheet's vertices (k,), its faces among those, and its faces' numbers in the mesh."""
    uses = mesh.sides.uses[mesh.edge_marks == OPEN]
    labels = _components(uses // 3, len(mesh.faces))
    # A sheet may come to one vertex twice, so the faces' corners are joined anew.
    following = uses - uses % 3 + (uses + 1) % 3
    agree = (mesh.faces.flat[uses[:, 0]] == mesh.faces.flat[uses[:, 1]])[:, None]
    theirs = np.c_[uses[:, 1], following[:, 1]]
    pairs = np.stack(
        [np.c_[uses[:, 0], following[:, 0]], np.where(agree, theirs, theirs[:, ::-1])], -1
    )
    copies = _components(pairs, mesh.faces.size).reshape(-1, 3)
    for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        _, first, local = np.unique(copies[own], return_index=True, return_inverse=True)
        faces, is_one_sided = oriented(local.reshape(-1, 3))
        if is_one_sided:
            where = place_text(points[mesh.faces[own[0], 0]])
            raise _refusal(
                f"the sheet at {where} is one-sided, and such a sheet cannot have junctions."
            )
        yield mesh.faces[own].ravel()[first], faces, own


def _regions(mesh: _Mesh, points: Array, faces: Array, sheet: Array, supports: Supports) -> Array:
    """A number (S, 2) for the space inside and outside each sheet, of oriented faces."""
    sides, is_wall = (
        Sides.of(faces),
        np.array([isinstance(own, Contact) for own in supports.values()] + [0, 0], bool),
    )
    assert np.array_equal(sides.ends, mesh.sides.ends)
    pairs: list[tuple[int, int]] = []
    uses = np.argsort(sides.of_face.ravel(), kind="stable")
    starts = np.searchsorted(sides.of_face.ravel()[uses], np.arange(len(sides.ends) + 1))
    for edge in np.flatnonzero((mesh.edge_marks != OPEN) & ~is_wall[mesh.edge_marks]):
        face, k = np.divmod(uses[starts[edge] : starts[edge + 1]], 3)
        low, high = points[sides.ends[edge]]
        arms = cross(points[faces[face, (k + 2) % 3]] - low, unit(high - low))
        order = np.argsort(
            np.arctan2(dot(arms, cross(unit(high - low), arms[0])), dot(arms, arms[0]))
        )
        ahead = (2 * sheet[face] + (faces[face, k] == sides.ends[edge, 0]))[order]
        pairs += zip(ahead, np.roll(ahead, -1) ^ 1, strict=True)
    return _components(np.array(pairs, int), 2 * sheet.max() + 2).reshape(-1, 2)


def _bodies(problem: Problem, triangles: Array, regions: Array) -> dict[int, int]:
    """The body in each region that holds one. ``regions`` (m, 2) lie beside triangles (m, 3, 3)."""
    spans = cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    middles, found = triangles.mean(axis=1), dict[int, int]()
    volumes = np.bincount(
        regions.ravel(), np.outer(dot(middles - middles.mean(axis=0), spans), [1, -1]).ravel()
    )
    closed = set(np.flatnonzero(volumes > 0).tolist()) - set(
        regions[regions[:, 0] == regions[:, 1], 0].tolist()
    )
    setting = problem.first_setting
    if not (
        problem.bodies or problem.fixed == "volume" or setting.body.held or setting.body.is_loaded
    ):
        return found
    for number, near in enumerate([body.near for body in problem.bodies] or [problem.near]):
        key = f"body.{problem.bodies[number].name}" if problem.bodies else "surface"
        if not closed:
            raise _refusal(
                "its sheets enclose no space, so they hold no liquid and bear no load. For a soap "
                "film give only pressure = 0, under [liquid]."
            )
        if near is None and len(closed) > 1:
            raise InputError(
                f"{key}.near is missing. Give a point in one of the cells of surface.start."
            )
        region = min(closed)
        if near is not None:
            face = norm(middles - near).argmin()
            region = regions[face, int((near - middles[face]) @ spans[face] > 0)]
        if region not in closed or region in found:
            raise InputError(
                f"{key}.near lies in no cell of surface.start that is its own. Move it into one."
            )
        found[int(region)] = number
    return found


def mesh_films(problem: Problem) -> list[Film]:
    """The sheets of the start mesh, on their supports and between their bodies."""
    assert problem.mesh is not None
    supports = problem.first_setting.supports
    mesh, levels = _marked(*problem.mesh, supports), 0
    while len(mesh.faces) < FINE:
        mesh, levels = mesh.divided(), levels + 1
    points = _smoothed(mesh, supports, 0.15 * 4**levels)
    sheets = list(_sheets(mesh, points))
    faces, sheet = np.empty_like(mesh.faces), np.empty(len(mesh.faces), int)
    for number, (vertices, local, own) in enumerate(sheets):
        faces[own], sheet[own] = vertices[local], number
    regions = _regions(mesh, points, faces, sheet, supports)
    bodies, films = _bodies(problem, points[faces], regions[sheet]), []
    names = [*supports, "", ""]
    labels = dict(zip(mesh.curve.tolist(), mesh.edge_marks.tolist(), strict=True))
    tag_supports = [names[labels.get(tag, OPEN)] for tag in range(mesh.curve.max() + 1)]
    for (vertices, local, _), pair in zip(sheets, regions.tolist(), strict=True):
        inside, outside = (bodies.get(region, OUTSIDE) for region in pair)
        if inside == OUTSIDE != outside:
            local, inside, outside = local[:, ::-1], outside, inside
        sides, tags = Sides.of(local), np.full(len(vertices), -1)
        face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
        ends = np.c_[local[face, k], local[face, (k + 1) % 3]]
        tags[ends[:, 0]] = mesh.curve[mesh.sides.between(vertices[ends])]
        normals = Triangulation(points[vertices], local, tags, tags).normals
        films.append(
            Film(
                points[vertices],
                local,
                normals,
                tags,
                tag_supports,
                (inside, outside),
                np.zeros((2, 3), int),
            )
        )
    return films
