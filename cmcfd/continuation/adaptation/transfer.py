"""Positions, fields and conditions of one grid, as another sees them."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import cached_property
from cmcfd.continuation.solution import Direction
from cmcfd.discretisation.grid import Grid
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State, System
from cmcfd.immutable import immutable


@immutable
class Transfer:
    """Interpolation from the surface ``x`` on ``source`` to a grid with the same patches."""

    source: Grid
    x: Array
    grid: Grid

    def values(self, values: Array) -> Array:
        return self.grid.transfer(values, self.source)

    def positions(self, x: Array, *, smooth: bool = True) -> Array:
        return self.grid.adopt(x, self.source, smooth=smooth)

    def state(self, state: State, system: System, *, smooth: bool = True) -> State:
        return system.snapped(replace(state, x=self.positions(state.x, smooth=smooth)))

    @cached_property
    def _normals(self) -> tuple[Array, Array]:
        return self.source.normals(self.x), self.grid.normals(self.positions(self.x))

    def speeds(self, speeds: Array) -> Array:
        """Normal speeds (n,), whose sign on a one-sided surface is each node's own."""
        if not self.grid.one_sided:
            return self.values(speeds)
        return dot(self.values(speeds[:, None] * self._normals[0]), self._normals[1])

    def direction(self, direction: Direction) -> Direction:
        return replace(direction, velocity=self.values(direction.velocity))

    def condition(self, condition: Condition) -> Condition:
        if condition.shape is None:
            return condition
        before = self.source.measure(self.x).area
        density = self.speeds(np.divide(condition.shape, before, 0 * before, where=before > 0))
        return replace(condition, shape=density * self.grid.measure(self.positions(self.x)).area)


@immutable
class Relayout(Transfer):
    """A transfer to other patches, whose nodes are ``fresh``. Fields arrive only roughly."""

    fresh: Array
    near: Array  # (n, k) nodes of the source
    weights: Array

    def values(self, values: Array) -> Array:
        return np.einsum("nk,nk...->n...", self.weights, values[self.near])

    def positions(self, x: Array, *, smooth: bool = True) -> Array:
        return self.fresh + self.values(x - self.x)
