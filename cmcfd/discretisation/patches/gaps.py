"""The distance between two surfaces of patches."""

from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.neighbours import Finder

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.patch_grid import PatchGrid

CANDIDATES = 4  # patches, in each of which the foot of a point is sought
NEWTON_STEPS = 4
STEP = 1e-6  # of a patch's side, for the slopes of its interpolant


class Heights:
    """The signed distance of points (..., 3) from a surface whose normals point outward."""

    def __init__(self, grid: "PatchGrid", x: Array) -> None:
        self.grid, self.tables = grid, grid.table(x)
        self.line = (np.arange(4) + 0.5) / 4
        self.samples = Finder(grid.resampled(x, self.line).reshape(-1, 3))

    def _frames(self, tables: Array, places: Array) -> tuple[Array, Array]:
        """The points (k, 3) at places (k, 2) on the patches, and their tangents (k, 2, 3)."""
        inner = places.clip(STEP, 1 - STEP)
        at = self.grid.interpolation(np.ravel([places.T, inner.T + STEP, inner.T - STEP]))
        (u, v), ahead, behind = at.reshape(3, 2, len(places), -1)
        du, dv = (ahead - behind) / (2 * STEP)
        found = [
            np.einsum("kj,kjc->kc", across, np.einsum("ki,kijc->kjc", down, tables))
            for down, across in ((u, v), (du, v), (u, dv))
        ]
        return found[0], np.stack(found[1:], axis=1)

    def __call__(self, points: Array) -> Array:
        near = self.samples.query(points.reshape(-1, 3), CANDIDATES)[1].ravel()
        aims, tables = np.repeat(points.reshape(-1, 3), CANDIDATES, 0), self.tables[near // 16]
        places = self.line[np.c_[near // 4 % 4, near % 4]]
        for _ in range(NEWTON_STEPS):
            feet, ways = self._frames(tables, places)
            pulls, metric = dot(ways, (aims - feet)[:, None]), ways @ ways.swapaxes(1, 2)
            is_free = ~np.where(pulls < 0, places <= 0, places >= 1)  # else it stays on that side
            metric[:, [0, 1], [1, 0]] *= is_free.all(axis=1, keepdims=True)
            steps = np.linalg.solve(metric, (pulls * is_free)[..., None])[..., 0]
            places = (places + steps).clip(0, 1)
        feet, ways = self._frames(tables, places)
        heights = np.copysign(norm(aims - feet), dot(aims - feet, cross(ways[:, 0], ways[:, 1])))
        heights = heights.reshape(-1, CANDIDATES)
        least = np.take_along_axis(heights, np.abs(heights).argmin(axis=1)[:, None], 1)
        return least.reshape(points.shape[:-1])


def gap(
    first: "PatchGrid", x: Array, second: "PatchGrid", y: Array, near: float
) -> tuple[float, Array]:
    """The least height of the surface x over the surface y, and the node at which that is about.

    It is negative if they cross. Beyond ``near`` it is rough, as it goes by the nodes alone.
    """
    distances = Finder(y).query(x)[0]
    spacing = max(
        norm(np.diff(grid.table(z), axis=1)).max() for grid, z in ((first, x), (second, y))
    )
    if distances.min() > near + spacing:
        return float(distances.min()), x[distances.argmin()]
    over, close = Heights(second, y), np.flatnonzero(distances < distances.min() + 2 * spacing)
    heights = np.full(len(x), np.inf)
    heights[close] = over(x[close])
    place = x[heights.argmin()]
    if heights.min() > near:
        return float(heights.min()), place
    far = np.flatnonzero(norm(x - place) > 3 * spacing * first.n)
    return min(first.least(x, over, far), float(heights.min())), place
