"""How large the triangles under the patches may be at each place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import doubles, kernels

TURN = 0.85  # radians, by which the normal or a rim's tangent may turn along a triangle's side
LARGEST = 0.6  # of the radius of a disk with the surface's area
GROWTH = 0.7  # of the size with the distance from a small feature
CORNER_TRIANGLES = 600  # about how many the grading towards all corners together may add
FREE_CORNER = 0.3  # of its room: the most at a corner that has to find its place


@immutable
class Sizes:
    """The least, over all ``seeds`` (k, 3), of its size (k,) plus GROWTH times its distance."""

    seeds: Array
    sizes: Array
    largest: float
    factor: float = 1.0

    def __call__(self, points: Array) -> Array:
        if compiled.available():
            out, seeds, sizes = np.full(len(points), float(self.largest)), self.seeds, self.sizes
            compiled.run(
                kernels.least_sizes(doubles(seeds), doubles(sizes), GROWTH, doubles(points), out)
            )
            return self.factor * out
        parts = np.array_split(points, len(points) * len(self.seeds) // 50_000 + 1)
        asked = (self.sizes + GROWTH * norm(part[:, None] - self.seeds) for part in parts)
        least = [sizes.min(axis=1, initial=self.largest) for sizes in asked]
        return self.factor * np.concatenate(least)

    def adding(self, seeds: Array, sizes: Array) -> "Sizes":
        """With more seeds, less any that would lower no size by a tenth."""
        order = np.argsort(sizes.astype(np.float32), kind="stable")
        seeds, sizes = seeds[order], sizes[order]
        left, kept = np.flatnonzero(1.1 * self.factor * sizes < self(seeds)), []
        while len(left):
            kept.append(k := left[0])
            left = left[1.1 * sizes[left] < sizes[k] + GROWTH * norm(seeds[left] - seeds[k])]
        seeds, sizes = np.r_[self.seeds, seeds[kept]], np.r_[self.sizes, sizes[kept]]
        return replace(self, seeds=seeds, sizes=sizes)


def _corner_angles(mesh: Triangulation, places: Array) -> Array:
    """The sum of the triangles' angles at the vertices nearest to the places."""
    corners = mesh.points[mesh.faces]
    first, second = (unit(np.roll(corners, way, axis=1) - corners) for way in (1, -1))
    sums = np.bincount(mesh.faces.ravel(), np.arccos(np.clip(dot(first, second), -1, 1)).ravel())
    edge = np.flatnonzero(mesh.loop >= 0)
    return sums[edge[Finder(mesh.points[edge]).query(places)[1]]]


def _room(rims: Sequence[Rim], largest: float) -> Array:
    """For each corner, the distance to the next one or to another stretch of the boundary."""
    found = []
    for rim in rims:
        own = np.interp(rim.corners, rim.s, rim.lengths)
        others = [other.points for other in rims if other is not rim]
        for k, place in enumerate(rim.at(rim.corners)):
            gaps, around = norm(rim.points - place), np.abs(rim.lengths - own[k])
            around = np.minimum(around, rim.lengths[-1] - around)
            across = gaps[gaps < 0.5 * around - 1e-9 * largest]
            if len(rim.crossings):  # the two banks of a slit are no reason to refine
                across = across[across > 0.1 * around[gaps < 0.5 * around - 1e-9 * largest]]
            apart = np.abs(np.delete(own, k) - own[k])
            far = [norm(points - place).min() for points in others]
            found.append(np.r_[largest, across, apart, rim.lengths[-1] - apart, far].min())
    return np.array(found)


def corner_sizes(mesh: Triangulation, rims: Sequence[Rim], tolerance: float) -> tuple[Array, ...]:
    """The corners (k, 3), the size at each, and the size below which none is refined.

    At a corner of angle α, a cell of size h leaves a relative error of about (h / room)^(2π/α).
    """
    places = np.concatenate([np.zeros((0, 3)), *(rim.at(rim.corners) for rim in rims)])
    if not len(places):
        return places, np.zeros(0), np.zeros(0)
    angles, room = _corner_angles(mesh, places), _room(rims, LARGEST * mesh.length)
    strength = np.clip(np.abs(angles - np.pi) / (np.pi / 2), 1e-3, 1) ** 2
    cells = 8 * np.log10(1 / tolerance)  # into which the finest grid divides the first triangle
    ratio = cells * (tolerance / strength) ** np.maximum(angles / (2 * np.pi), 0.25)
    levels = np.log2(1 / np.minimum(ratio, 1))
    levels *= min(1, CORNER_TRIANGLES / (10 * levels.sum() + 1))
    sizes = room * 0.5**levels
    is_free = np.concatenate([_among(rim.corners, rim.crossings) for rim in rims]) & (
        angles > np.pi
    )
    sizes[is_free] = (room * min(free_share(tolerance), FREE_CORNER))[is_free]
    return places, sizes, np.where(is_free, 0.7 * sizes, np.minimum(sizes, room / 6))


def _among(s: Array, others: Array) -> Array:
    return np.abs(s[:, None] - others).min(axis=1, initial=1) < 1e-11


def free_share(tolerance: float) -> float:
    """The size, over its room, at a point where the surface bends as the distance to the 3/2."""
    return 5 * tolerance**0.4


def sizes_for(
    sheet: Triangulation,
    rims: Sequence[Rim],
    tolerance: float,
    layer: float,
    floor: float = 0.0,
    noise: Sizes | None = None,
) -> Sizes:
    """Sizes that resolve the curvature of a fine ``sheet``, its rims, and their corners.

    ``layer`` is the width of any boundary layer. No curvature asks for less than ``floor``.
    On a rough sheet, neither that nor the turning of a contact line asks for less than ``noise``.
    """
    places, at_corners, floors = corner_sizes(sheet, rims, tolerance)
    sizes = Sizes(places, at_corners, LARGEST * sheet.length)

    def limited(points: Array, wanted: Array) -> Sizes:
        # The curvature has no bound at a corner, and must not draw the patches into it for ever.
        least = np.full(len(points), max(floor, 1e-7 * sheet.length))
        least = np.maximum(least, noise(points)) if noise else least
        if len(places):
            distance, nearest = Finder(places).query(points)
            least = np.maximum(least, np.where(distance < 2 * floors[nearest], floors[nearest], 0))
        return sizes.adding(points, np.maximum(wanted, least))

    for rim in rims:
        wanted = min(sizes.largest, layer) * free_share(tolerance) * 4
        sizes = sizes.adding(rim.releases, np.full(len(rim.releases), wanted))
        steps = np.diff(rim.points, axis=0)
        turns = norm(unit(steps) - unit(np.roll(steps, 1, axis=0)))
        turns[np.searchsorted(rim.s, rim.corners - 1e-12) % len(turns)] = 0
        radii = (norm(steps) + np.roll(norm(steps), 1)) / 2 / np.maximum(turns, 1e-12)
        if noise and rim.sliding:
            radii = np.maximum(radii, noise(rim.points[:-1]) / TURN)
        sizes = sizes.adding(rim.points[:-1], np.minimum(TURN * radii, 3 * layer))
    a, b = sheet.sides.ends.T
    cosines = dot(sheet.normals[a], sheet.normals[b])
    turns = np.sqrt(np.maximum(2 - 2 * (np.abs(cosines) if sheet.one_sided else cosines), 1e-24))
    radii = norm(sheet.points[a] - sheet.points[b]) / turns
    return limited((sheet.points[a] + sheet.points[b]) / 2, TURN * radii)
