"""The linearised equations, bordered by the unknown numbers and the conditions that fix them.

When the nodes move by φ d, the matrix is the Jacobi operator  -Δφ - (|A|² + ∂P/∂n) φ  times the
mass. On a wall it carries the Robin condition, with the curvatures of the wall and the surface.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array, cross, dot
from cmcfd.discretisation.grid import Linearisation
from cmcfd.equations.system import Balance, NoEquilibrium, body_pressure
from cmcfd.linalg.matrix import Border, Matrix


@dataclass(frozen=True, eq=False)
class Condition:
    """shape·(normal displacement) + Σ weights[name] × value[name] = target."""

    weights: Mapping[str, float]
    target: float = 0.0
    shape: Array | None = field(default=None)

    @staticmethod
    def fixing(name: str, value: float) -> "Condition":
        return Condition({name: 1.0}, value)

    def excess(self, values: Mapping[str, float], displacement: Array) -> float:
        total = sum(weight * values[name] for name, weight in self.weights.items()) - self.target
        return total if self.shape is None else total + float(self.shape @ displacement)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives by one parameter, while the grid follows the supports."""

    motion: Array  # (n, 3)
    residual: Array  # (n,)
    volume: float
    held: float


@dataclass(frozen=True, eq=False)
class Linear:
    balance: Balance
    normal: Array
    d: Array
    shift: float = 0.0  # a multiple of the mass that turns Newton's method into a flow

    @staticmethod
    def about(balance: Balance) -> "Linear":
        """Along the surface's own normals."""
        normal = balance.system.normals(balance.state.x)
        return Linear(balance, normal, balance.place.directions(balance.state.x, normal))

    @property
    def mass(self) -> Array:
        return self.balance.shape.area

    @cached_property
    def volume_gradient(self) -> Array:
        return self.balance.unpinned(
            self.balance.system.side * dot(self.balance.shape.flux, self.d)
        )

    def pressure_slope(self) -> Array:
        """The derivative of P along d (n,)."""
        setting, x = self.balance.setting, self.balance.state.x
        if setting.load is None:
            return self.d @ (setting.weight / setting.surface_tension)
        small = 1e-5 * self.balance.length
        ahead, behind = (body_pressure(setting, x + step * self.d) for step in (small, -small))
        return (ahead - behind) / (2 * small * setting.surface_tension)

    @cached_property
    def matrix(self) -> Matrix:
        balance, d = self.balance, self.d
        grid, x = balance.system.grid, balance.state.x
        diagonal = self.shift * self.mass
        if balance.setting.load or balance.setting.weight.any():
            diagonal -= grid.push(balance.unpinned(self.pressure_slope()) * self.volume_gradient)
        for name, contact in balance.place.sliding.items():
            k = grid.edges[name].nodes
            bend = dot(contact.wall.turn(x[k], d[k]), d[k])
            diagonal[k] -= bend * dot(contact.wall.normal(x[k]), balance.pull(name))
            if callable(contact.angle):
                onward = cross(grid.tangents(grid.edges[name], x[k]), contact.wall.normal(x[k]))
                change = contact.cosine_slope(x[k], d[k], balance.length)
                diagonal[k] -= balance.system.side * change * dot(d[k], onward)
        request = Linearisation(x, d, balance.pressure, balance.wetting, diagonal, self.mass)
        return grid.linearise(request)

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        found = {}
        for name, width in self.balance.system.varied.items():
            step = 1e-6 * max(abs(self.balance.state.parameters[name]), 1e-2 * width)
            try:
                found[name] = self._sensitivity(name, step)
            except NoEquilibrium:  # at the end of the values that make sense
                found[name] = self._sensitivity(name, -step)
        return found

    def _sensitivity(self, name: str, step: float) -> Sensitivity:
        here, state = self.balance, self.balance.state
        parameters = {**state.parameters, name: state.parameters[name] + step}
        moved = here.system.snapped(replace(state, parameters=parameters), sliding=False)
        there = here.system.balance(moved)
        d = there.place.along_walls(there.state.x, self.d.copy())
        return Sensitivity(
            (there.state.x - state.x) / step,
            (there.residual(d) - here.residual(self.d)) / step,
            (there.volume - here.volume) / step,
            (there.setting.held - here.setting.held) / step,
        )

    def units(self) -> dict[str, float]:
        """The change of each unknown number per unit of its entry in the bordered system."""
        return {name: scale / self.balance.length for name, scale in self.balance.scales.items()}

    def border(self, conditions: Sequence[Condition], held: Array) -> Border:
        """Equations: the liquid's, unless it is released; ``conditions``; ``held`` modes (k, n).

        Unknowns: those of ``units``, then the force that holds each mode.
        """
        balance, units = self.balance, self.units()
        system = balance.system
        liquid = [] if system.released else [Condition.fixing(system.problem.fixed, 0.0)]
        size = len(units) + len(held)
        columns, rows = np.zeros((2, size, system.grid.nodes))
        corner = np.zeros((size, size))
        columns[0] = system.grid.push(self.volume_gradient / -balance.setting.surface_tension)
        for j, change in enumerate(self.sensitivities.values(), 1):
            columns[j] = change.residual
        for i, condition in enumerate([*liquid, *conditions]):
            by_volume = condition.weights.get("volume", 0.0)
            rows[i] = by_volume * self.volume_gradient
            corner[i, : len(units)] = [condition.weights.get(name, 0.0) for name in units]
            if condition.shape is not None:
                rows[i] += condition.shape
            for j, change in enumerate(self.sensitivities.values(), 1):
                corner[i, j] += by_volume * change.volume - (change.held if i < len(liquid) else 0)
                if condition.shape is not None:
                    corner[i, j] += condition.shape @ dot(change.motion, self.normal)
        for i, mode in enumerate(held, len(units)):
            columns[i] = rows[i] = mode * self.mass / balance.area
            for j, change in enumerate(self.sensitivities.values(), 1):
                corner[i, j] = rows[i] @ dot(change.motion, self.normal)
        for j, per_unit in enumerate(units.values()):
            columns[j] *= per_unit
            corner[:, j] *= per_unit
        return Border(balance.unpinned(columns), balance.unpinned(rows), corner)
