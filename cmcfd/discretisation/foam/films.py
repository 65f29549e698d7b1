"""A foam as separate triangulated sheets, and the curves along which their edges coincide."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.skeleton import three
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.triangulation import LayoutError, Sides, cells, halved
from cmcfd.immutable import immutable

SAME = 1e-7  # of the foam's size: places that differ by less are one
SAMPLES = 6  # intervals along a patch's side, when a grid is turned into films
_ASKEW = np.array([0.1234567, 0.2345678, 0.3456789])  # keeps symmetric places off a cell's faces


@immutable
class Film:
    """One sheet. Along its edge, a change of ``tags`` marks a corner."""

    points: Array  # (n, 3)
    faces: Array  # (m, 3)
    normals: Array  # (n, 3)
    tags: Array  # (n,) of the outer side that leaves each vertex
    supports: Sequence[str]  # for each tag: a wire, a wall, or "" for a junction
    regions: tuple[int, int]
    offsets: Array  # (2, 3); as in Skeleton
    coarse: Array | None = None  # fewer triangles on some of the points, which remesh faster

    @cached_property
    def area(self) -> float:
        a, b, c = self.points[self.faces].swapaxes(0, 1)
        return float(norm(cross(b - a, c - a)).sum() / 2)

    @cached_property
    def loops(self) -> list[Array]:
        """The vertices round each part of the edge, anticlockwise and from a corner if any."""
        sides = Sides.of(self.faces)
        face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
        onward = dict(zip(*self.faces[face, [k, (k + 1) % 3]].tolist(), strict=True))
        if len(onward) < len(face):
            twice = np.bincount(self.faces[face, k]).argmax()
            raise LayoutError("a sheet's edge touches itself", self.points[twice])
        loops = []
        while onward:
            loop = [next(iter(onward))]
            while (following := onward.pop(loop[-1])) != loop[0]:
                loop.append(following)
            tags = self.tags[loop]
            loops.append(np.roll(loop, -int((tags != np.roll(tags, 1)).argmax())))
        return loops


@immutable
class Polyline:
    """Points (k, 3). A closed one repeats its first."""

    points: Array

    @cached_property
    def lengths(self) -> Array:
        return np.r_[0, np.cumsum(norm(np.diff(self.points, axis=0)))]

    @property
    def length(self) -> float:
        return float(self.lengths[-1])

    def at(self, shares: Array | float) -> Array:
        """The points (..., 3) at those shares of its length."""
        along = np.multiply(shares, self.length)
        return np.stack([np.interp(along, self.lengths, part) for part in self.points.T], axis=-1)

    def shares(self, places: Array) -> Array:
        """Where (m,) it comes nearest to each place (m, 3)."""
        steps, offsets = np.diff(self.points, axis=0), places[:, None] - self.points[:-1]
        parts = np.clip(dot(offsets, steps) / np.maximum(dot(steps, steps), 1e-300), 0, 1)
        k = norm(offsets - parts[..., None] * steps).argmin(axis=1)
        return (self.lengths[k] + parts[np.arange(len(k)), k] * norm(steps)[k]) / self.length


@immutable
class Run:
    """A stretch of one film's edge, from corner to corner or all round a loop."""

    film: int
    loop: int
    vertices: Array  # with both ends
    line: Polyline
    support: str
    closed: bool

    @cached_property
    def middle(self) -> Array:
        """A point that does not depend on where the run starts, or which way it goes."""
        if not self.closed:
            return self.line.at(0.5)
        points = self.line.points
        return np.diff(self.line.lengths) @ (points[1:] + points[:-1]) / (2 * self.line.length)


@immutable
class Curve:
    """Runs that coincide. The first gives the curve's place and direction."""

    runs: list[Run]

    @property
    def line(self) -> Polyline:
        return self.runs[0].line

    @property
    def support(self) -> str:
        return self.runs[0].support

    @property
    def closed(self) -> bool:
        return self.runs[0].closed

    def shift(self, run: Run) -> Array:
        """From the curve to one of its runs, which may lie in another cell."""
        return run.middle - self.runs[0].middle

    def sense(self, run: Run) -> int:
        """1 if the run goes the curve's way, else -1."""
        if run is self.runs[0]:
            return 1
        first, second = run.line.shares(self.line.at(np.array([0.3, 0.55])) + self.shift(run))
        return 1 if (second - first) % 1 < 0.5 else -1


def _runs(number: int, film: Film) -> Iterator[Run]:
    for k, loop in enumerate(film.loops):
        tags, ring = film.tags[loop], np.r_[loop, loop[0]]
        starts = np.r_[0, np.flatnonzero(np.diff(tags)) + 1]
        for start, stop in zip(starts, [*starts[1:], len(loop)], strict=True):
            own, support = ring[start : stop + 1], film.supports[tags[start]]
            yield Run(number, k, own, Polyline(film.points[own]), support, len(starts) == 1)


def size_of(films: Sequence[Film]) -> float:
    """The radius of a disk with a body's share of the area."""
    bodies = max(max(max(film.regions) for film in films) + 1, 1)
    return float(np.sqrt(sum(film.area for film in films) / np.pi / bodies))


def coinciding(places: Array, period: Array | None, reach: float) -> Array:
    """A number (k,) that places (k, c) share if their first three parts differ only by periods."""
    cell = three(period)
    places = np.c_[
        places[:, :3] - np.round(places[:, :3] @ np.linalg.pinv(cell) + _ASKEW) @ cell,
        places[:, 3:],
    ]
    pairs = KDTree(places).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(places),) * 2)
    return connected_components(links, directed=False)[1]


def curves_of(films: Sequence[Film], period: Array | None) -> tuple[list[Curve], list[list[Run]]]:
    """The curves, and each film's runs in order. Raises LayoutError where the edges do not meet."""
    by_film = [list(_runs(number, film)) for number, film in enumerate(films)]
    runs = [run for own in by_film for run in own]
    marks = np.reshape([[*run.middle, run.line.length] for run in runs], (-1, 4))
    curves = dict[int, Curve]()
    for run, label in zip(runs, coinciding(marks, period, SAME * size_of(films)), strict=True):
        curves.setdefault(label, Curve([])).runs.append(run)
    for curve in curves.values():
        if not curve.support and len(curve.runs) != 3:
            count = f"{len(curve.runs)} sheets meet in place of three"
            raise LayoutError(count, curve.line.at(0.5))
    return list(curves.values()), by_film


def films_of(grid: PatchGrid, x: Array) -> list[Film]:
    """The sheets of a foam's grid, in their order."""
    layout, line = grid.layout, np.linspace(0, 1, SAMPLES + 1)
    assert layout.skeleton is not None
    skeleton, index = layout.skeleton, layout.numbers(SAMPLES)
    points, normals = np.empty((2, layout.count(SAMPLES), 3))
    points[index], normals[index] = (
        grid.resampled(x, line),
        unit(grid.resampled(grid.normals(x), line)),
    )
    tags, sheet = np.full(len(points), -1), skeleton.sheet[layout.quads[:, 0]]
    tags[layout.along(skeleton.ends, SAMPLES)[:, :-1]] = skeleton.run[:, None]
    supports = [skeleton.supports[skeleton.side_curve[run[0]]] for run in skeleton.runs]
    films = []
    for number, (inside, outside) in enumerate(skeleton.regions.tolist()):
        used, local = np.unique(index[sheet == number], return_inverse=True)
        local = local.reshape(-1, SAMPLES + 1, SAMPLES + 1)
        faces, coarse = (halved(cells(own)) for own in (local, local[:, ::SAMPLES, ::SAMPLES]))
        sides = (inside, outside), skeleton.offsets[number]
        films.append(Film(points[used], faces, normals[used], tags[used], supports, *sides, coarse))
    return films
