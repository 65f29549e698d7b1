"""The way from a meridian to patches on the full surface."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.transfer import Relayout, Transfer
from cmcfd.discretisation.choose import guide_on
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.laying_out import neighbours
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.triangulation import cells
from cmcfd.immutable import immutable
from cmcfd.log import log

AROUND = 8, 12  # patches round a surface that stays nearly round, and round one that is to bulge


@immutable
class _ToBand(Transfer):
    """A transfer to patches in rows round the axis, one row for each element."""

    def values(self, values: Array) -> Array:
        source, grid = self.source, self.grid
        assert isinstance(source, RoundGrid) and isinstance(grid, PatchGrid)
        breaks, count = source.layout.breaks, grid.n + 1
        rows = len(breaks) - 1
        around = len(grid.layout.quads) // rows
        u = breaks[:-1, None] + np.outer(np.diff(breaks), grid.line)
        angles = (np.arange(around)[:, None] + grid.line) * 2 * np.pi / around
        table = source.resample(values, u.ravel(), angles.ravel())
        table = table.reshape(rows, count, around, count, -1).swapaxes(1, 2)
        return grid.nodal(table.reshape(-1, count, count, *values.shape[1:]))

    def positions(self, x: Array, *, smooth: bool = True) -> Array:
        return self.values(x)


def to_band(source: RoundGrid, x: Array, around: int = AROUND[1]) -> Transfer:
    """The transfer from a meridian that has no pole."""
    angles = np.arange(around) * 2 * np.pi / around
    corners = source.resample(x, source.layout.breaks, angles)
    numbers = np.arange(corners[..., 0].size).reshape(-1, around)
    loop, s, names = np.full(numbers.shape, -1), np.zeros(numbers.shape), []
    for row, sense, end in zip((0, -1), (-1, 1), source.layout.ends, strict=True):
        assert end is not None
        loop[row], s[row] = -row, sense * (angles + end.way * end.phase) / (2 * np.pi) % 1
        names.append(((end.edge, sense * end.way),))
    quads = cells(np.c_[numbers, numbers[:, :1]])
    fields = corners.reshape(-1, 3), quads, loop.ravel(), s.ravel() % 1, np.zeros(0, int)
    grid = guide_on(Layout(*fields, tuple(names), False), source.options, least_degree=4)
    log.info("laid out %d patches in rows round the axis", len(quads))
    return _ToBand(source, x, grid)


@immutable
class _ToPatches(Relayout):
    """A transfer whose neighbours are the nodes of the source's ``display``."""

    def values(self, values: Array) -> Array:
        return super().values(self.source.display().transfer(values, self.source))


def to_patches(source: RoundGrid, x: Array, grid: Grid, fresh: Array) -> Transfer:
    """The transfer to any patches, whose nodes are ``fresh``."""
    dense, normals = (source.display().transfer(own, source) for own in (x, source.normals(x)))
    near = neighbours(Finder(dense), normals, fresh, grid.normals(fresh))
    return _ToPatches(source, x, grid, fresh, *near)
