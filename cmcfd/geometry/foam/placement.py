"""Keeps a foam's curves on their supports, and the sheets together along their junctions."""

from typing import cast

import numpy as np

from cmcfd.arrays import Array, dot, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.junctions import Junctions
from cmcfd.discretisation.foam.motion import evened, junctions_of
from cmcfd.discretisation.foam.skeleton import three
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import owner, walls_of, wires_of
from cmcfd.geometry.walls import Wall, onto
from cmcfd.immutable import immutable


@immutable
class FoamPlacement(Placement):
    """Its walls are smooth: none has a rim that could hold a line."""

    @property
    def patches(self) -> PatchGrid:
        return cast(PatchGrid, self.grid)

    @property
    def joins(self) -> Junctions:
        return junctions_of(self.patches)

    @cached_property
    def wires(self) -> dict[str, Array]:
        wires = wires_of(self.supports)
        return {
            name: wires[support].at(edge.t, 0)
            for name, edge in self.grid.edges.items()
            if (support := owner(name, self.supports)) in wires
        }

    @cached_property
    def wire_error(self) -> float:
        return 0.0

    @cached_property
    def kinks(self) -> list[int]:
        return []

    @cached_property
    def has_corners(self) -> bool:
        return bool(self.joins.is_corner.any())

    @cached_property
    def on_walls(self) -> list[tuple[Wall, Array]]:
        """Each wall that has contact lines, with the numbers of their points."""
        found = dict[str, list[Array]]()
        for name in self.contacts:
            points = self.joins.point_of(self.grid.edges[name].nodes)
            found.setdefault(owner(name, self.supports), []).append(points)
        walls = walls_of(self.supports)
        return [(walls[name], np.unique(np.concatenate(own))) for name, own in found.items()]

    def extent(self, x: Array) -> Array:
        found = self.grid.extremes(x)
        if not self.wires:
            return found
        # No interpolant follows a film into a frame's corner, so the wires speak for themselves.
        signs, reach = np.array([[-1], [1]]), self._wires_reach
        nodes = signs * [x.min(axis=0), x.max(axis=0)]
        return np.where(nodes <= reach + 1e-12 * np.abs(x).max(), signs * reach, found)

    def _seated(self, points: Array) -> Array:
        """The points (M, 3) of the curves, each on its supports."""
        seated, joins = points.copy(), self.joins
        for wall, own in self.on_walls:
            seated[own] = wall.project(seated[own])
        counts = np.bincount(np.concatenate([[0], *(own + 1 for _, own in self.on_walls)]))[1:]
        for point in np.flatnonzero(counts > 1):
            seated[point] = onto(
                [wall for wall, own in self.on_walls if point in own], points[point]
            )
        for name, wire in self.wires.items():
            places = joins.nodes.searchsorted(self.grid.edges[name].nodes)
            seated[joins.point[places]] = wire - joins.shifts[places] @ three(self.period)
        return seated

    def snap(self, x: Array) -> Array:
        joins, count = self.joins, len(self.patches.layout.vertices)
        if joins.shifts.any():  # the cell stretches with its periods
            period = three(self.period)
            gaps = joins.shifts @ period - (x[joins.nodes] - x[joins.masters])
            change = np.linalg.lstsq(joins.shifts.astype(float), gaps)[0]
            x = x + (x - x.mean(axis=0)) @ np.linalg.pinv(period - change) @ change
        x = joins.joined(x.copy(), self.period)
        if not self.grid.edges:
            return x
        seated = self._seated(x[joins.points])
        moves, outer = seated - x[joins.points], joins.points < count
        vertices = np.zeros((count, 3))
        vertices[joins.points[outer]] = moves[outer]
        vertices = joins.from_supports(vertices)[joins.skeleton.masters]
        on_edges = self.patches.coons(vertices, {})[joins.nodes]
        held = joins.point_of(np.concatenate([edge.nodes for edge in self.grid.edges.values()]))
        is_held = np.isin(joins.point, held)
        on_edges[is_held] = moves[joins.point[is_held]]
        x += joins.coons(vertices, on_edges)
        x[joins.points[held]] = seated[held]
        return joins.joined(x, self.period)

    def regridded(self, x: Array, carried: Array, share: float = 1.0) -> tuple[Array, Array]:
        return self.snap(evened(self.patches, x, share)), carried

    def along_walls(self, x: Array, d: Array) -> Array:
        return d

    def directions(self, x: Array, normal: Array) -> Array:
        """Those of the inner nodes. The edges' own moves follow from all their sheets together."""
        return self.grid.smoothed(normal)

    def freedom(self, x: Array, tangents: Array) -> Array:
        """Projections (M, 3, 3) on to the ways in which each point of a curve changes the shape.

        Those are across the curve's ``tangents`` and along any wall. A corner in the open moves
        any way.
        """
        joins = self.joins
        free = np.eye(3) * ~joins.is_pinned[:, None, None]
        barred = [(own, wall.normal(x[joins.points[own]])) for wall, own in self.on_walls]
        for own, ways in [*barred, (np.arange(len(free)), tangents)]:
            ways = unit(dot(free[own], ways[:, None]))
            free[own] -= ways[:, :, None] * ways[:, None]
        return free
