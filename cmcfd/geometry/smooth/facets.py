"""Flat triangles over the wetted part of a wall, whose boundary is exactly the loops' points.

The mesh of the wall gives those that are well inside. Gift wrapping fills the gap round them, which
gives Delaunay's triangles there.
"""

import heapq
from contextlib import suppress

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.quadmesh.faces import sides
from cmcfd.geometry.smooth.chains import Ties, windings
from cmcfd.geometry.smooth.filling import Cover
from cmcfd.geometry.smooth.wall_mesh import WallMesh
from cmcfd.geometry.walls import Wall

SAG = 5e-4  # of the wetted part's radius: how far the middle of a triangle may lie from the wall
MOST_ROUNDS = 8
TRIED = 12  # corners for each triangle of the gap, the best first
MISFIT = 0.02  # the share by which the triangles' area may differ from the wetted area


def facets(wall: Wall, cover: Cover) -> Array:
    """The corners (m, 3, 3) of triangles that face into the wall.

    They do not overlap, unless the wetted part itself does, as where a line crosses its section.
    """
    rings = [loop.points[loop.once] for loop in cover.loops]
    rings += [cut.points[::-1] for cut in cover.sections]
    size = max(loop.size for loop in cover.loops)
    rings = [ring[norm(ring - np.roll(ring, 1, axis=0)) > 1e-12 * size] for ring in rings]
    if not (rings := [ring for ring in rings if len(ring) > 2]):
        return np.zeros((0, 3, 3))
    wetted = -sum(float(np.vdot(wall.normal(x), flux)) for x, flux in cover.quadrature())
    mesh, rough = _flat_enough(wall, cover, rings, SAG * max(size, np.sqrt(abs(wetted) / np.pi)))
    runs = [np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings]
    ties = Ties.of(wall, mesh, runs, halves=False)
    counts = _recounted(mesh, ties, rough)
    with suppress(_Stuck):
        corners = _wrapped(wall, mesh, counts, rings)
        area = norm(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])).sum() / 2
        if abs(area - wetted) <= MISFIT * max(wetted, 0.01 * size**2):
            return corners[:, ::-1]
    return _bridged(mesh, ties, counts)[:, ::-1]


def _flat_enough(
    wall: Wall, cover: Cover, rings: list[Array], sag: float
) -> tuple[WallMesh, Array]:
    """The mesh, refined where it sags in and beside the wetted part, and its faces' counts."""
    mesh, counts, border = cover.mesh, cover.counts, np.concatenate(rings)
    marked = np.r_[mesh.faces[counts != 0].ravel(), mesh.nearest(border, wall.normal(border))]
    matters = np.asarray(np.isin(mesh.faces, marked).any(axis=1))
    for _ in range(MOST_ROUNDS):
        sags = np.zeros(len(counts), bool)
        sags[matters] = np.abs(wall.height(mesh.points[mesh.faces[matters]].mean(axis=1))) > sag
        if not sags.any():
            break
        mesh, parents = mesh.refined(wall, sags)
        counts, matters = counts[parents], matters[parents]
    return mesh, counts


def _recounted(mesh: WallMesh, ties: Ties, rough: Array) -> Array:
    """How often the path of the ties winds round each face, given counts that are mostly right."""
    if (counts := windings(mesh, ties.path)) is None:
        return rough
    pieces = mesh.pieces[mesh.faces[:, 0]]
    for piece in np.unique(pieces):
        shifts = (rough - counts)[own := pieces == piece]
        counts[own] += shifts.min() + np.bincount(shifts - shifts.min(), mesh.areas[own]).argmax()
    return counts


def _wrapped(wall: Wall, mesh: WallMesh, counts: Array, rings: list[Array]) -> Array:
    from scipy.spatial import KDTree

    border, ahead = np.concatenate(rings), np.concatenate([np.roll(x, -1, axis=0) for x in rings])
    lengths = norm(ahead - border)
    samples = border + np.linspace(0, 1, 8, endpoint=False)[:, None, None] * (ahead - border)
    gaps, nearest = KDTree(samples.reshape(-1, 3)).query(mesh.points)
    is_clear = gaps > np.maximum(0.6 * mesh.sizes, 0.3 * lengths[nearest % len(border)])
    # The faces along the path that stood for the loops may have the wrong count.
    is_clear[mesh.faces[counts != 1]] = False
    inner = mesh.faces[is_clear[mesh.faces].all(axis=1)]
    ends = np.cumsum([len(ring) for ring in rings])
    numbers = np.split(len(mesh.points) + np.arange(len(border)), ends[:-1])
    edges = set(map(tuple, sides(inner).tolist()))
    front = [(b, a) for a, b in sorted(edges) if (b, a) not in edges]
    front += [pair for own in numbers for pair in map(tuple, sides(own[None]).tolist())]
    used, local = np.unique(front, return_inverse=True)
    points = np.r_[mesh.points, border]
    gap = _Front(points[used], wall.normal(points[used]), local.reshape(-1, 2)).filled()
    return points[np.r_[inner, used[gap]]]


class _Front:
    """Directed edges (k, 2) with a gap on their left, which close in on it triangle by triangle."""

    def __init__(self, points: Array, normals: Array, edges: Array) -> None:
        self.points, self.normals = points, normals
        self.edges, self.is_live = (
            np.zeros((8 * len(edges), 2), int),
            np.zeros(8 * len(edges), bool),
        )
        self.rows: dict[tuple[int, int], int] = {}  # of the edges that are or were in the front
        self.queue: list[tuple[float, int, int]] = []
        for a, b in edges.tolist():
            self._add(a, b)

    def _add(self, a: int, b: int) -> None:
        row = self.rows[a, b] = len(self.rows)
        self.edges[row], self.is_live[row] = (a, b), True
        heapq.heappush(self.queue, (float(norm(self.points[b] - self.points[a])), a, b))

    def filled(self) -> Array:
        """The triangles (m, 3) of the gap."""
        found = []
        while self.queue:
            _, a, b = heapq.heappop(self.queue)
            if not self.is_live[self.rows[a, b]]:
                continue
            if (c := self._corner(a, b)) is None or len(self.rows) + 2 > len(self.edges):
                raise _Stuck
            found.append((a, b, c))
            for start, stop in ((a, b), (b, c), (c, a)):
                if (start, stop) in self.rows:
                    self.is_live[self.rows[start, stop]] = False
                else:
                    self._add(stop, start)
        return np.array(found, int).reshape(-1, 3)

    def _is_free(self, a: int, b: int) -> bool:
        """Whether a triangle may have this side: it is in the front, or new in both directions."""
        return (
            bool(self.is_live[self.rows[a, b]]) if (a, b) in self.rows else (b, a) not in self.rows
        )

    def _corner(self, a: int, b: int) -> int | None:
        """The point in view from which an edge looks widest, or else a neighbour in the front."""
        rays, up = self.points - self.points[a], unit(self.normals[a] + self.normals[b])
        east = unit(rays[b] - (rays[b] @ up) * up)
        z = rays @ (east + 1j * cross(up, east))  # in the tangent plane, from a
        is_near = (self.normals @ up > 0) & (np.abs(rays @ up) <= np.abs(z) + np.abs(z[b]))
        live = self.edges[self.is_live]
        near = live[is_near[live].all(axis=1)]
        corners = np.unique(near)
        corners = corners[z[corners].imag > 1e-9 * np.abs(z[corners])]
        widths = dot(unit(rays[corners]), unit(rays[corners] - rays[b]))
        for c in corners[np.argsort(widths)[:TRIED]].tolist():
            is_free = self._is_free(b, c) and self._is_free(c, a)
            if is_free and not (_crosses(z, near, a, c) or _crosses(z, near, b, c)):
                return int(c)
        ears = [*live[live[:, 0] == b, 1].tolist(), *live[live[:, 1] == a, 0].tolist()]
        ears = [c for c in ears if c not in (a, b) and self._is_free(b, c) and self._is_free(c, a)]
        return min(ears, key=lambda c: norm(rays[c]) + norm(rays[c] - rays[b]), default=None)


class _Stuck(Exception):
    """The front has an edge on which no triangle fits."""


def _crosses(z: Array, edges: Array, a: int, b: int) -> bool:
    """Whether the segment between two of the points z crosses an edge (k, 2) that has neither."""
    start, stop = ((z[edges] - z[a]) / (z[b] - z[a])).T
    apart = (start.imag * stop.imag < 0) & ((edges != a) & (edges != b)).all(axis=1)
    at = (start[apart].conj() * stop[apart]).imag / (stop - start)[apart].imag
    return bool(((at > 0) & (at < 1)).any())


def _bridged(mesh: WallMesh, ties: Ties, counts: Array) -> Array:
    """Triangles that may fold, but whose areas and volumes add up with their signs."""
    faces = np.where((counts < 0)[:, None], mesh.faces[:, ::-1], mesh.faces)
    on_loops = np.stack([ties.arcs[:, 0], ties.arcs[:, -1], mesh.points[ties.anchors]], axis=1)
    on_path = np.concatenate([mesh.points[ties.path[:, ::-1]], ties.pivots[:, None]], axis=1)
    return np.concatenate(
        [mesh.points[np.repeat(faces, np.abs(counts), axis=0)], on_loops, on_path]
    )
