"""A surface of triangles whose boundary vertices know their place on a rim.

Every run loads this, so SciPy is imported only where it is used.
"""

from dataclasses import field, replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable


class LayoutError(ArithmeticError):
    """No good patches were found near ``place``."""

    def __init__(self, cause: str, place: Array) -> None:
        where = ", ".join(f"{part:.4g}" for part in np.round(place, 12) + 0.0)
        super().__init__(f"{cause} near ({where})")
        self.place = place


@immutable
class Sides:
    """The distinct sides of polygons with c corners. Side k of a face leaves its corner k."""

    ends: Array  # (e, 2), the lower number first
    of_face: Array  # (m, c)
    uses: Array  # (e, 2) as c × face + k; the second is -1 on the boundary

    @staticmethod
    def of(faces: Array) -> "Sides":
        starts, stops = faces.ravel(), np.concatenate([faces[:, 1:], faces[:, :1]], axis=1).ravel()
        low, high = np.minimum(starts, stops), np.maximum(starts, stops)
        keys = low.astype(np.int64) * (faces.max() + 1) + high
        order, is_first = np.argsort(keys, kind="stable"), np.ones(len(keys) + 1, bool)
        is_first[1:-1] = np.diff(keys[order]) > 0
        first, last, which = order[is_first[:-1]], order[is_first[1:]], np.empty_like(order)
        which[order] = np.cumsum(is_first[:-1]) - 1
        uses = np.array([first, np.where(last == first, -1, last)]).T.copy()
        return Sides(np.array([low[first], high[first]]).T.copy(), which.reshape(faces.shape), uses)

    @property
    def inner(self) -> Array:
        return self.uses[:, 1] >= 0

    def between(self, pairs: Array) -> Array:
        """The numbers of the sides that join pairs (k, 2) of vertices."""
        weights = [int(self.ends.max()) + 1, 1]
        return np.searchsorted(self.ends @ weights, np.sort(pairs) @ weights)


def graph(pairs: Array, count: int, weights: Array | None = None) -> Any:
    """The symmetric matrix that joins the pairs (k, 2)."""
    from scipy import sparse

    weights = np.ones(len(pairs)) if weights is None else weights
    both = np.r_[pairs, pairs[:, ::-1]].astype(np.int32)
    return sparse.csr_array((np.r_[weights, weights], tuple(both.T)), (count, count))


def laplacian(points: Array, faces: Array) -> Any:
    """The stiffness matrix of linear triangles: cotangent weights."""
    from scipy import sparse

    corners = points[faces]
    first, second = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    cotangents = dot(first, second) / np.maximum(norm(cross(first, second)), 1e-300)
    opposite = np.stack([np.roll(faces, -1, axis=1), np.roll(faces, 1, axis=1)], axis=-1)
    halves = np.clip(cotangents, -1e6, 1e6).ravel() / 2
    weights = graph(opposite.reshape(-1, 2), len(points), halves)
    return (sparse.diags_array(weights.sum(axis=1)) - weights).tocsr()


def oriented(faces: Array) -> tuple[Array, bool]:
    """Faces turned to agree with the first, and whether the surface is one-sided."""
    from scipy.sparse.csgraph import connected_components

    sides, (count, corners) = Sides.of(faces), faces.shape
    uses = sides.uses[sides.inner]
    a, b = uses.T // corners
    clash = faces.flat[uses[:, 0]] == faces.flat[uses[:, 1]]
    # Each face stands here twice, once for either way round.
    pairs = np.r_[np.c_[a, b + count * clash], np.c_[a + count, b + count * ~clash]]
    labels = connected_components(graph(pairs, 2 * count))[1]
    if labels[0] == labels[count]:
        return faces, True
    # The parts of a periodic cell may meet only across its seams. Each follows its own first face.
    parts = np.minimum(labels[:count], labels[count:])
    _, first, part = np.unique(parts, return_index=True, return_inverse=True)
    return np.where((labels[:count] == labels[first[part]])[:, None], faces, faces[:, ::-1]), False


def clipped(
    points: Array, faces: Array, heights: Array, margin: float = 1e-3
) -> tuple[Array, Array, Array]:
    """The part of some triangles above height 0, and the sides (k, 2) that got the new points.

    Those keep that ``margin`` of a side's length from its ends.
    """
    free = heights[faces] > 0
    count = free.sum(axis=1)
    crossed = (count == 1) | (count == 2)
    lone = (free[crossed] == (count[crossed, None] == 1)).argmax(axis=1)
    a, b, c = np.take_along_axis(faces[crossed], (lone[:, None] + np.arange(3)) % 3, 1).T
    ends, which = np.unique(np.sort(np.r_[np.c_[a, b], np.c_[a, c]]), axis=0, return_inverse=True)
    (ab, ac), (start, stop) = len(points) + which.reshape(2, len(a)), ends.T
    part = np.clip(heights[start] / (heights[start] - heights[stop]), margin, 1 - margin)[:, None]
    new, tip = points[start] + part * (points[stop] - points[start]), count[crossed] == 1
    cut = np.c_[a, ab, ac][tip], np.c_[ab, b, c][~tip], np.c_[ab, c, ac][~tip]
    return np.r_[points, new], np.vstack([*cut, faces[count == 3]]), ends


def halved(quads: Array) -> Array:
    """Two triangles for each quadrilateral, less any that has collapsed at a pole."""
    faces = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def cells(numbers: Array) -> Array:
    """The quadrilaterals (m, 4) of tables of numbers (..., rows, columns)."""
    low, high = numbers[..., :-1, :], numbers[..., 1:, :]
    corners = low[..., :-1], high[..., :-1], high[..., 1:], low[..., 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)


@immutable
class Triangulation:
    """Vertices with ``loop`` ≥ 0 lie at ``s`` on that rim. The others have -1."""

    points: Array  # (n, 3)
    faces: Array  # (m, 3)
    loop: Array  # (n,)
    s: Array  # (n,)
    one_sided: bool = False
    known_normals: Array | None = field(default=None, repr=False)

    @cached_property
    def sides(self) -> Sides:
        return Sides.of(self.faces)

    @cached_property
    def areas(self) -> Array:
        """The vector area (m, 3) of each face."""
        a, b, c = self.points[self.faces].swapaxes(0, 1)
        return cross(b - a, c - a) / 2

    @cached_property
    def length(self) -> float:
        """The radius of a disk of the same area."""
        return float(np.sqrt(norm(self.areas).sum() / np.pi))

    @property
    def centre(self) -> Array:
        return np.average(self.points[self.faces].mean(axis=1), 0, norm(self.areas))

    @cached_property
    def normals(self) -> Array:
        if self.known_normals is not None:
            return self.known_normals
        shares, total = np.repeat(self.areas[:, None], 3, axis=1), np.zeros_like(self.points)
        if self.one_sided:
            total[self.faces] = shares
            shares = shares * np.sign(dot(shares, total[self.faces]))[..., None]
        np.add.at(total, self.faces, shares)
        return unit(total)

    def chain(self, loop: int) -> Array:
        """The vertices of a loop in the order of s."""
        own = (self.loop == loop).nonzero()[0]
        return own[self.s[own].argsort()]

    @cached_property
    def following(self) -> Array:
        """Each boundary vertex's successor, and -1 for the others."""
        following = np.full(len(self.points), -1)
        for loop in range(self.loop.max() + 1):
            chain = self.chain(loop)
            following[chain] = np.concatenate([chain[1:], chain[:1]])
        return following

    def moved(self, points: Array) -> "Triangulation":
        return replace(self, points=points, known_normals=None)

    def with_faces(self, faces: Array) -> "Triangulation":
        """Without the vertices that these faces leave unused."""
        used, numbers = np.unique(faces, return_inverse=True)
        normals = None if self.known_normals is None else self.known_normals[used]
        points, loop, s = self.points[used], self.loop[used], self.s[used]
        return Triangulation(points, numbers.reshape(faces.shape), loop, s, self.one_sided, normals)
