"""The bodies of a foam, each closed by its sheets and by the walls that it wets."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.skeleton import three
from cmcfd.discretisation.grid import Edge, Grid
from cmcfd.equations.problem import Setting
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Line, chained
from cmcfd.geometry.foam.placement import FoamPlacement
from cmcfd.geometry.supports import owner, walls_of
from cmcfd.immutable import immutable

SIGNS = np.array([1, -1])  # of a sheet's normal, as the bodies inside and outside it see it


def _steps(grid: Grid, edge: Edge, points: Array) -> Array:
    return grid.tangents(edge, points)


@immutable
class Cells:
    """On nodes x with the ``flux`` n dA. In a periodic cell, each body is taken in one piece."""

    place: FoamPlacement
    setting: Setting
    x: Array
    flux: Array

    @cached_property
    def _moves(self) -> Array:
        """What takes each sheet on to the body inside it, and outside it (S, 2, 3)."""
        return self.place.joins.skeleton.offsets @ three(self.place.period)

    def _lines(self, body: int) -> Iterator[Line]:
        """Its contact lines, anticlockwise as seen from outside it."""
        joins, grid = self.place.joins, self.place.grid
        for name in self.place.contacts:
            edge, support = grid.edges[name], owner(name, self.place.supports)
            sheet, own = joins.sheet[edge.nodes[0]], joins.nodes.searchsorted(edge.nodes)
            for side in np.flatnonzero(joins.skeleton.regions[sheet] == body):
                # Lines are chained by their ends, which must agree to the last bit.
                shifts = joins.shifts[own] + joins.skeleton.offsets[sheet, side]
                points = self.x[joins.masters[own]] + shifts @ three(self.place.period)
                line = Line(support, points, partial(_steps, grid, edge), edge.closed)
                yield line.reversed(support) if side else line

    @cached_property
    def closures(self) -> dict[int, Closure]:
        """Of each body that wets a wall."""
        found, walls = {}, walls_of(self.place.supports)
        for body in range(len(self.setting.bodies) if self.place.contacts else 0):
            if lines := list(self._lines(body)):
                middle = self.skin(body)[0].mean(axis=0) if len(chained(lines)) == 1 else None
                found[body] = Closure.round(lines, walls, middle)
        return found

    def skin(self, body: int) -> tuple[Array, Array]:
        """The nodes (k, 3) of a body's sheets, and their n dA out of it."""
        joins, points, flux = self.place.joins, [np.zeros((0, 3))], [np.zeros((0, 3))]
        for sheet, side in np.argwhere(joins.skeleton.regions == body):
            points.append(self.x[joins.sheet_nodes[sheet]] + self._moves[sheet, side])
            flux.append(SIGNS[side] * self.flux[joins.sheet_nodes[sheet]])
        return np.concatenate(points), np.concatenate(flux)

    def by_body(self, values: Array) -> Array:
        """The sums (bodies,) of values (S, 2) that belong inside and outside each sheet."""
        regions, count = self.place.joins.skeleton.regions, len(self.setting.bodies)
        return np.bincount(regions.ravel() + 1, values.ravel(), count + 1)[1:]

    @cached_property
    def volumes(self) -> Array:
        """⅓∮(x - o)·n dA for each body."""
        joins, origin = self.place.joins, self.x[0]
        moments, spans = map(joins.sheet_sums, (dot(self.x - origin, self.flux), self.flux))
        found = self.by_body(SIGNS * (moments[:, None] + dot(self._moves, spans[:, None])))
        for body, closure in self.closures.items():
            found[body] += closure.moment(origin)
        return found / 3
