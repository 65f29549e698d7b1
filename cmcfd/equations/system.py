"""The balance of forces on a grid, for either backend.

Per unit surface tension σ, with P = (pressure + weight·x + load)/σ, the force on the nodes is

    F = -Δx dA - P n dA + (conormal - cos θ t × m) ds,

where the last term acts on edges, and m is a wall's normal. The residual is d·F at every node
that is free to move along d: that is -2H = P inside, and n·m = cos θ on a wall.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.grid import Grid, Shape
from cmcfd.equations.problem import Problem, Setting
from cmcfd.errors import InputError
from cmcfd.geometry.closure import enclosed
from cmcfd.geometry.placement import Placement
from cmcfd.linalg.matrix import SolverError


class NoEquilibrium(SolverError):
    """No surface exists at these values, whatever the grid or the step."""


@dataclass(frozen=True, eq=False)
class State:
    x: Array  # (n, 3)
    pressure: float
    parameters: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class System:
    """A problem on a grid, and which of its numbers are unknown.

    The pressure always is. So are the parameters in ``varied``, each given with the width of its
    range. If ``released``, the volume or pressure of the setting is not imposed.
    """

    problem: Problem
    grid: Grid
    base: tuple[int, ...]  # see Placement
    side: int = 1  # 1 if x_u × x_v points out of the liquid
    varied: Mapping[str, float] = field(default_factory=dict)
    released: bool = False
    regrids: bool = True
    adapts: bool = False  # whether one patch may give way to many

    @cached_property
    def _recent(self) -> dict[tuple, tuple[Setting, Placement]]:
        return {}

    def at(self, parameters: Mapping[str, float]) -> tuple[Setting, Placement]:
        key = tuple(parameters.items())
        if key not in self._recent:
            if len(self._recent) > 4:
                del self._recent[next(iter(self._recent))]
            try:
                setting = self.problem.setting(parameters)
            except InputError as error:
                raise NoEquilibrium(str(error)) from error
            self._recent[key] = setting, Placement(self.grid, setting.supports, self.base)
        return self._recent[key]

    def snapped(self, state: State) -> State:
        try:
            return replace(state, x=self.at(state.parameters)[1].snap(state.x))
        except InputError as error:
            raise NoEquilibrium(str(error)) from error

    def normals(self, x: Array) -> Array:
        normal = self.grid.normals(x)
        return normal if self.side > 0 else np.negative(normal, out=normal)

    def balance(self, state: State) -> "Balance":
        setting, place = self.at(state.parameters)
        return Balance(self, state, setting, place, self.grid.measure(state.x))

    def taking(self, other: "Balance") -> "Balance":
        """The other's state, on its grid."""
        own = other.system
        return replace(self, grid=own.grid, regrids=own.regrids).balance(other.state)


def body_pressure(setting: Setting, x: Array) -> Array:
    """What gravity and the load add to the pressure at points (..., 3)."""
    extra = x @ setting.weight if setting.weight.any() else np.zeros(x.shape[:-1])
    extra += setting.offset
    try:
        return extra + setting.load(x) if setting.load else extra
    except InputError as error:
        raise SolverError(str(error)) from error


@dataclass(frozen=True, eq=False)
class Balance:
    """The terms of the equations at one state, which need not be a solution."""

    system: System
    state: State
    setting: Setting
    place: Placement
    shape: Shape

    @cached_property
    def pressure(self) -> Array:
        """P (n,), signed to multiply the flux."""
        total = body_pressure(self.setting, self.state.x) + self.state.pressure
        return total * (self.system.side / self.setting.surface_tension)

    @cached_property
    def wetting(self) -> dict[str, Array]:
        """cos θ m (k, 3) on each sliding edge, signed to multiply its tangents."""
        edges, x = self.system.grid.edges, self.state.x
        return {
            name: self.system.side * np.cos(it.angle) * it.wall.normal(x[edges[name].nodes])
            for name, it in self.place.contacts.items()
        }

    @cached_property
    def volume(self) -> float:
        if self.system.grid.one_sided:  # it encloses nothing
            return 0.0
        return enclosed(self.place, self.state.x, self.shape.flux, self.system.side)

    @cached_property
    def area(self) -> float:
        return float(self.shape.area.sum())

    @cached_property
    def roughness(self) -> float:
        own = self.system.grid.roughness(self.state.x, self.shape, self.place.kinks)
        return max(own, self.place.wire_error / self.length)

    @cached_property
    def length(self) -> float:
        """The size of the surface, which makes tolerances and steps free of units."""
        return float(np.sqrt(self.area / np.pi))

    @property
    def values(self) -> dict[str, float]:
        return {"pressure": self.state.pressure, "volume": self.volume, **self.state.parameters}

    @property
    def reported(self) -> dict[str, float]:
        """The values, with the pressure taken at the origin."""
        return self.values | {"pressure": self.state.pressure + self.setting.offset}

    @cached_property
    def scales(self) -> dict[str, float]:
        """A change of each unknown number that counts as much as a move by ``length``."""
        capillary = 8 * self.setting.surface_tension / self.length
        hydrostatic = float(norm(self.setting.weight)) * self.length
        return {"pressure": capillary + hydrostatic, **self.system.varied}

    def pull(self, name: str) -> Array:
        """The tension along an edge (k, 3), less the pressure there: the support's reaction."""
        nodes = self.system.grid.edges[name].nodes
        return self.shape.tension[nodes] - self.pressure[nodes, None] * self.shape.flux[nodes]

    def residual(self, d: Array) -> Array:
        """d·F (n,), and zero at pinned nodes."""
        grid, x = self.system.grid, self.state.x
        residual = dot(d, self.shape.tension)
        residual -= grid.push(self.pressure * dot(d, self.shape.flux))
        for name, wetting in self.wetting.items():
            edge = grid.edges[name]
            residual[edge.nodes] -= dot(
                d[edge.nodes], cross(grid.tangents(edge, x[edge.nodes]), wetting)
            )
        return self.unpinned(residual)

    def unpinned(self, values: Array) -> Array:
        """In place, zero nodal values (..., n) on the wires."""
        for name in self.place.wires:
            values[..., self.system.grid.edges[name].nodes] = 0
        return values
