"""Patches in rows round a slender band, such as the ring of liquid in the crevice of two grains.

Such a band bends sharply across its width and gently along it. Patches from well-shaped triangles
would be as short as they are narrow, and so would be tens of times as many.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.laying_out import SOUND, projection
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.sizing import TURN
from cmcfd.discretisation.patches.triangulation import Triangulation, cells, laplacian

SLENDER = 12  # the least length of a band, over its width
EVEN = 2  # the most that its width or the turning of its rim may exceed their mean
STATIONS = 64  # at which a band is looked over


def _even(rim: Rim, shares: Array) -> Array:
    """The s at those shares of a rim's length."""
    return np.interp(shares % 1 * rim.lengths[-1], rim.lengths, rim.s)


def _turning(vectors: Array) -> Array:
    return norm(np.diff(unit(vectors), axis=0))


def _is_slender(sheet: Triangulation, rims: Sequence[Rim]) -> bool:
    """Whether the sheet is an annulus of about even width, between two smooth rims."""
    if len(rims) != 2 or any(len(rim.stops) + len(rim.releases) for rim in rims) or sheet.one_sided:
        return False
    if len(sheet.points) - len(sheet.sides.ends) + len(sheet.faces):
        return False
    length = min(rim.lengths[-1] for rim in rims)
    if SLENDER * np.pi * sheet.length**2 > length**2:
        return False
    line = rims[0].at(_even(rims[0], np.arange(STATIONS + 2) / STATIONS))
    sizes = Finder(rims[1].points).query(line)[0], _turning(np.diff(line, axis=0))
    return all(own.max() < EVEN * own.mean() for own in sizes) and sizes[0].max() < length / SLENDER


def _section(sheet: Triangulation, depths: Array, start: Array, stop: Array, way: Array) -> Array:
    """Points across the band from one rim to the other, in the plane normal to its ``way``."""
    ends, heights = sheet.sides.ends, (sheet.points - start) @ way
    a, b = ends[(heights[ends[:, 0]] < 0) != (heights[ends[:, 1]] < 0)].T
    part = heights[a] / (heights[a] - heights[b])
    points = sheet.points[a] + part[:, None] * (sheet.points[b] - sheet.points[a])
    levels = depths[a] + part * (depths[b] - depths[a])
    own = (norm(points - start) < 2 * norm(stop - start)) & (np.abs(levels - 0.5) < 0.499)
    return np.vstack([start, points[own][np.argsort(levels[own])], stop])


def _resampled(line: Array, shares: Array) -> Array:
    along = np.r_[0, np.cumsum(norm(np.diff(line, axis=0)))]
    return np.transpose([np.interp(shares * along[-1], along, part) for part in line.T])


def along_band(
    sheet: Triangulation, rims: Sequence[Rim], make: Callable[[Layout], PatchGrid]
) -> tuple[PatchGrid, Array] | None:
    """A grid by ``make`` and its nodes (n, 3) on the sheet, or None if that is no slender band."""
    if not _is_slender(sheet, rims):
        return None
    inner, depths = sheet.loop < 0, (sheet.loop == 1).astype(float)
    rows, project = laplacian(sheet.points, sheet.faces)[inner], projection(sheet)
    depths[inner] = -splu(rows[:, inner].tocsc()).solve(rows @ depths)
    far = Finder(rims[1].points[:-1])

    def sections(shares: Array, across: Array) -> tuple[Array, Array]:
        """Points (len(shares), len(across), 3), and the s (2, len(shares)) on either rim."""
        s, span = _even(rims[0], shares), 0.5 / STATIONS
        starts = rims[0].at(s)
        ways = unit(np.subtract(*(rims[0].at(_even(rims[0], shares + it)) for it in (span, -span))))
        k = far.query(starts)[1]
        steps, paces = np.diff(rims[1].points, axis=0)[k], np.diff(rims[1].s)[k]
        there = rims[1].s[k] + paces * dot(starts - rims[1].points[k], ways) / dot(steps, ways)
        stops = rims[1].at(there)
        lines = (_section(sheet, depths, *own) for own in zip(starts, stops, ways, strict=True))
        points = np.array([_resampled(line, across) for line in lines])
        inside = points[:, 1:-1]
        inside[:] = project(inside.reshape(-1, 3), None)[0].reshape(inside.shape)
        return points, np.array([s, there % 1])

    trial = sections(np.arange(STATIONS + 2) / STATIONS, np.linspace(0, 1, 13))[0]
    along = 4 * int(np.ceil(_turning(np.diff(trial[:, 0], axis=0)).sum() / (2 * TURN)))
    across = 2 + int(
        _turning(np.diff(trial, axis=1).swapaxes(0, 1)).sum(axis=0).max() / (0.6 * TURN)
    )
    corners, s = sections(np.arange(along) / along, np.linspace(0, 1, across + 1))
    numbers = np.arange(corners[..., 0].size).reshape(along, -1)
    loop, places = np.full(numbers.shape, -1), np.zeros(numbers.shape)
    loop[:, [0, -1]], places[:, [0, -1]] = (0, 1), s.T
    quads, names = cells(np.r_[numbers, numbers[:1]]), tuple(rim.names for rim in rims)
    fields = corners.reshape(-1, 3), quads, loop.ravel(), places.ravel(), np.zeros(0, int)
    grid = make(Layout(*fields, names, False))
    u, v = ((np.arange(count)[:, None] + grid.line) / count for count in (along, across))
    table = sections(u.ravel(), np.r_[0, v.ravel(), 1])[0][:, 1:-1]
    table = table.reshape(along, grid.n + 1, across, grid.n + 1, 3).swapaxes(1, 2)
    x = grid.nodal(table.reshape(-1, grid.n + 1, grid.n + 1, 3))
    for number, rim in enumerate(rims):
        nodes, own = grid.layout.boundary(number, grid.line)
        if not rim.sliding:  # a wire's nodes are even in its own parameter
            x[nodes] = rim.at(own)
    return (grid, x) if grid.soundness(x).min() > SOUND else None
