"""A smooth wall through the vertices of any triangles, as overlapping polynomial patches.

Each patch is a height over a plane, within a ball. A partition of unity blends them, as in Ohtake,
Belyaev, Alexa, Turk and Seidel's implicits, and the balls shrink until the patches fit.
"""

from typing import Any

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.shells.mesh import Mesh
from cmcfd.geometry.walls import Wall, frame, onto
from cmcfd.immutable import immutable

DEGREE = 6
MAX_PATCHES = 20_000
_U, _V = np.array([(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]).T
COLUMNS = 7 + len(_U)

# In radii of a ball: the part that it answers for, the spacing of its samples, and how far from
# the samples a point is still well within it.
_CORE, _SPACING, _MARGIN = 0.55, 0.2, 0.25
_SHRINK = 0.7
_LEAST_COSINE = 0.7  # between a patch's normals and that of its plane
_MISS = 0.1  # of the triangles' own gap from the surface: how far a patch may pass a vertex
_MOST_ROWS = 300
_BATCH = 1024


@immutable
class Freeform(Wall):
    """Each row of ``patches`` has a ball's centre and radius, a normal, and coefficients.

    It is known only within ``reach`` of its triangles.
    """

    patches: Array

    @property
    def point(self) -> Array:  # type: ignore[override]
        return self.patches[self.patches[:, 2].argmax(), :3]

    @cached_property
    def reach(self) -> float:
        return _MARGIN * float(self.patches[:, 3].min())

    @cached_property
    def _frames(self) -> Array:
        return frame(self.patches[:, 4:7]).transpose(1, 0, 2)

    @cached_property
    def _terms(self) -> Array:
        return self.patches[:, 7:].T.copy()

    @cached_property
    def _trees(self) -> list[tuple[float, Array, Any]]:
        from scipy.spatial import KDTree

        radii = self.patches[:, 3]
        groups = [np.flatnonzero(radii == radius) for radius in np.unique(radii)]
        return [(radii[own[0]], own, KDTree(self.patches[own, :3])) for own in groups]

    def level(self, x: Array) -> tuple[Array, Array]:
        flat = np.nan_to_num(x.reshape(-1, 3))
        height, normal = np.empty(len(flat)), np.empty(flat.shape)
        for k in range(0, len(flat), _BATCH):
            height[k : k + _BATCH], normal[k : k + _BATCH] = self._blend(flat[k : k + _BATCH])
        return height.reshape(x.shape[:-1]), normal.reshape(x.shape)

    def _blend(self, x: Array) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        tree, pairs = KDTree(x), []
        for radius, own, centres in self._trees:
            found = tree.sparse_distance_matrix(centres, radius, output_type="ndarray")
            pairs.append((found["i"], own[found["j"]]))
        owners, patches = (np.concatenate(column) for column in zip(*pairs, strict=True))
        balls, frames = self.patches[patches, :4], self._frames[patches]
        radii, offsets = balls[:, 3], (x[owners] - balls[:, :3]) / balls[:, 3:]
        u, v, w = np.einsum("pij,pj->ip", frames, offsets, order="C")
        height, by_u, by_v = _horner(self._terms.take(patches, axis=1), u, v)
        values = radii * (w - height)
        slopes = frames[:, 2] - by_u[:, None] * frames[:, 0] - by_v[:, None] * frames[:, 1]
        room = np.maximum(1 - dot(offsets, offsets), 0)
        fourth = np.square(room * room)
        weights, pulls = room * fourth, (-10 * fourth / radii)[:, None] * offsets

        def total(parts: Array) -> Array:
            return np.bincount(owners, parts, len(x))

        sums = np.maximum(total(weights), 1e-300)
        value = total(weights * values) / sums
        parts = weights[:, None] * slopes + (values - value[owners])[:, None] * pulls
        slope = np.stack([total(part) for part in parts.T], axis=1) / sums[:, None]
        return value / np.maximum(norm(slope), 1e-300), unit(slope)

    def turn(self, x: Array, move: Array) -> Array:
        spacing = 1e-4 * self.reach  # where the difference's two errors are alike
        step = spacing * unit(move)
        ahead, behind = self.normal(np.array([x + step, x - step]))
        return (ahead - behind) * (norm(move) / (2 * spacing))[..., None]

    def project(self, x: Array) -> Array:
        return onto([self], x)


def _horner(terms: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """The polynomials with the ``terms`` (terms, k), and their derivatives by u and by v."""
    value, by_u, by_v = np.zeros((3, len(u)))
    for power in range(DEGREE, -1, -1):
        inner, rate = np.zeros((2, len(u)))
        for term in np.flatnonzero(power == _U)[::-1]:
            rate, inner = rate * v + inner, inner * v + terms[term]
        by_u, by_v, value = by_u * u + value, by_v * u + rate, value * u + inner
    return value, by_u, by_v


class _Samples:
    """Cells of the triangles, each lifted on to the surface that the vertices' normals suggest."""

    def __init__(self, mesh: Mesh, normals: Array) -> None:
        # Each triangle starts at its sharpest corner, so that a sliver is cut only along itself.
        first = (mesh.lengths.reshape(-1, 3).argmin(axis=1) + 2) % 3
        vertices = np.take_along_axis(mesh.triangles, (first[:, None] + np.arange(3)) % 3, axis=1)
        self.corners, self.normals = mesh.points[vertices], normals[vertices]
        self.sides = np.sort(mesh.lengths.reshape(-1, 3), axis=1)[:, [2, 0]]
        edges = np.roll(self.corners, 1, axis=1) - self.corners
        slants = [np.abs(dot(edges, it)) for it in (self.normals, np.roll(self.normals, 1, axis=1))]
        self.sags = np.max(slants, axis=(0, 2)) / 4
        self.owners = np.arange(len(vertices))
        self.centres, self.halves = np.full((2, len(vertices), 2), 0.5)

    def keep(self, chosen: Array) -> None:
        self.owners, self.centres = self.owners[chosen], self.centres[chosen]
        self.halves = self.halves[chosen]

    def refine(self, spacing: float) -> None:
        for axis in range(2):
            while (wide := self._width(axis) > spacing).any():
                self.halves[wide, axis] /= 2
                self.centres[wide, axis] -= self.halves[wide, axis]
                count = len(wide)
                self.keep(np.r_[np.arange(count), np.flatnonzero(wide)])
                self.centres[count:, axis] += 2 * self.halves[count:, axis]

    def _width(self, axis: int) -> Array:
        taper = self.centres[:, 0] + self.halves[:, 0] if axis else 1
        return 2 * self.halves[:, axis] * self.sides[self.owners, axis] * taper

    def lifted(self) -> tuple[Array, Array]:
        """Points and normals, by Phong tessellation at half strength: that fits a quadric."""
        (u, v), corners, normals = self.centres.T, *self._own()
        shares = np.c_[1 - u, u * (1 - v), u * v]
        flat = np.einsum("ki,kij->kj", shares, corners)
        lifts = shares * dot(corners - flat[:, None], normals) / 2
        normal = unit(np.einsum("ki,kij->kj", shares, normals))
        return flat + np.einsum("ki,kij->kj", lifts, normals), normal

    def _own(self) -> tuple[Array, Array]:
        return self.corners[self.owners], self.normals[self.owners]


def freeform(mesh: Mesh, rounding: float, normals: Array | None = None) -> Freeform:
    """The wall through a mesh's vertices, which are good to ``rounding``. The mesh may be open.

    Without the ``normals`` at the vertices, the surface between those is trusted less.
    """
    from scipy.spatial import KDTree

    trust = 0.02 if normals is None else 0.3
    if normals is None:
        # Weights by area keep a large flat facet flat beside a narrow curved one.
        normals = np.zeros(mesh.points.shape)
        np.add.at(normals, mesh.triangles, mesh.spans[:, None])
    vertices = mesh.points[np.unique(mesh.triangles)]
    samples, known, patches = _Samples(mesh, unit(normals)), KDTree(vertices), list[Array]()
    radius = float(norm(np.ptp(vertices, axis=0)))
    while True:
        samples.refine(_SPACING * radius)
        points, facing = samples.lifted()
        sags, tree = samples.sags[samples.owners], KDTree(points)
        is_open = np.ones(len(points), bool)
        if patches:
            done = np.array(patches)
            for near in tree.query_ball_point(done[:, :3], _CORE * done[:, 3]):
                is_open[near] = False
        is_tried = ~is_open
        for seed in np.flatnonzero(is_open).tolist():
            if is_tried[seed]:
                continue
            centre = points[seed]
            near = np.array(tree.query_ball_point(centre, radius))
            core = near[norm(points[near] - centre) <= _CORE * radius]
            is_tried[core], normal = True, unit(facing[near].sum(axis=0))
            if (facing[near] @ normal).min() > _LEAST_COSINE:
                exact = vertices[known.query_ball_point(centre, radius)]
                ball = np.r_[centre, radius, normal]
                terms, miss, stray = _fitted(ball, exact, points[near], trust)
                if max(miss / _MISS, stray) <= sags[near].max() + rounding / _MISS:
                    patches.append(np.r_[ball, terms])
                    is_open[core] = False
        if not is_open.any():
            return Freeform(np.array(patches))
        if len(patches) + is_open.sum() * _SPACING**2 > MAX_PATCHES or radius < 100 * rounding:
            raise InputError(
                f"the curved face near {place_text(points[is_open][0], mesh.size)} is too thin, "
                f"rough or intricate to fit with {MAX_PATCHES:,} patches, the limit. Smooth it, or "
                "keep only the part that the liquid can reach."
            )
        samples.keep(np.isfinite(KDTree(points[is_open]).query(points, 1, 0, 2, radius)[0]))
        radius *= _SHRINK


def _fitted(ball: Array, exact: Array, rough: Array, trust: float) -> tuple[Array, float, float]:
    """A patch's coefficients, and how far it passes the exact points and the rough ones."""
    exact, rough = (points[:: len(points) // _MOST_ROWS + 1] for points in (exact, rough))
    u, v, w = frame(ball[4:]) @ (np.r_[exact, rough] - ball[:3]).T / ball[3]
    us, vs = (np.vander(t, DEGREE + 1, increasing=True) for t in (u, v))
    basis, count = us[:, _U] * vs[:, _V], len(exact)
    weighted = basis.T * np.where(np.arange(len(u)) < count, 1, trust**2)
    # Terms that the points do not decide, as across a narrow strip, stay small.
    ridge = 1e-10 * np.diag(np.maximum(_U + _V - 1, 1e-3) ** 2)
    terms = np.linalg.solve(weighted @ basis + ridge, weighted @ w)
    misses = ball[3] * np.abs(basis @ terms - w)
    return terms, misses[:count].max(initial=0), misses[count:].max()
