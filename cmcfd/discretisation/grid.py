"""The interface that both backends implement.

Nodes lie on rows (u) and columns (v) and are numbered row by row. Normals here are along
x_u × x_v; the equations know which side the liquid is on.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation import conformal
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.linalg.matrix import Matrix


@dataclass(frozen=True, eq=False)
class Edge:
    nodes: Array
    t: Array
    sense: int  # 1 if t runs anticlockwise round the surface, else -1
    closed: bool


@dataclass(frozen=True, eq=False)
class Shape:
    """Each node's share of three integrals over the surface."""

    area: Array  # (n,) dA
    flux: Array  # (n, 3) n dA, the gradient of the volume
    tension: Array  # (n, 3) -Δx dA, plus the conormal ds on an edge: the gradient of the area


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Asks for the derivative of d·(tension - pressure flux - tangent × wetting) along d.

    The nodes move by φ d. ``diagonal`` is added; pinned edges have no unknowns.
    """

    x: Array  # (n, 3)
    d: Array  # (n, 3)
    pressure: Array  # (n,)
    wetting: Mapping[str, Array]  # (k, 3) on each edge that slides
    diagonal: Array  # (n,)
    mass: Array  # (n,)


class Grid(ABC):
    # Bounds on ``roughness``: results past the first get a warning, and none pass the second.
    tolerable: float
    hopeless: float
    piecewise: bool  # whether the surface is made of straight cells, and so can have corners

    def __init__(self, topology: Topology, options: GridOptions, u: Array, v: Array) -> None:
        assert options.size is not None
        self.topology, self.options, self.size, self.u, self.v = (
            topology,
            options,
            options.size,
            u,
            v,
        )
        self.shape, self.nodes = (len(u), len(v)), len(u) * len(v)
        self.periodic = is_periodic(topology, options)
        self.polar = self.periodic and topology == "disk"
        self.conformal = topology == "disk" and not self.periodic

    @cached_property
    def sides(self) -> dict[str, Edge]:
        """The sides of the (u, v) rectangle that are on the boundary."""
        columns, rows = np.arange(len(self.v)), np.arange(len(self.u)) * len(self.v)
        first = Edge(columns, self.v, -1, self.periodic)
        last = Edge(rows[-1] + columns, self.v, 1, self.periodic)
        if self.periodic:
            return {"rim": last} if self.polar else {"bottom": first, "top": last}
        south, north = Edge(rows, self.u, 1, False), Edge(rows + columns[-1], self.u, -1, False)
        return {"south": south, "east": last, "north": north, "west": first}

    @cached_property
    def edges(self) -> dict[str, Edge]:
        """The named boundaries, in anticlockwise order."""
        if not self.conformal:
            return self.sides
        nodes = np.concatenate([side.nodes[:: side.sense][:-1] for side in self.sides.values()])
        return {"rim": Edge(nodes, self.coordinates()[1][nodes], 1, True)}

    def coordinates(self) -> tuple[Array, Array]:
        """The user's u and v at each node: radius and angle on either map of the disk."""
        u, v = (a.ravel() for a in np.meshgrid(self.u, self.v, indexing="ij"))
        return conformal.to_disk(u, v) if self.conformal else (u, v)

    def pinned_sides(self, sliding: Collection[str]) -> tuple[bool, bool, bool, bool]:
        """Whether the first row, last row, first column and last column are pinned."""
        if self.polar:
            return False, "rim" not in sliding, False, False
        if self.periodic:
            return "bottom" not in sliding, "top" not in sliding, False, False
        west, east, south, north = (k not in sliding for k in ("west", "east", "south", "north"))
        return west, east, south, north

    def even_lines(self, rows: int, columns: int) -> tuple[Array, Array]:
        """Evenly spaced u and v from end to end, so that a seam is sampled twice."""
        if self.periodic:
            return np.linspace(0, 1, rows), np.linspace(0, 2 * np.pi, columns)
        return np.linspace(-1, 1, rows), np.linspace(-1, 1, columns)

    def table(self, values: Array) -> Array:
        """Nodal values (n, ...) as (rows, columns, ...)."""
        return values.reshape(*self.shape, *values.shape[1:])

    def transfer(self, values: Array, source: "Grid", *, smooth: bool = True) -> Array:
        """Values (n, ...) on another grid of the same topology, at this grid's nodes."""
        if source.conformal == self.conformal:
            table = source.resample(values, self.u, self.v, smooth=smooth)
            return self.tie(table.reshape(self.nodes, *values.shape[1:]))
        u, v = self.coordinates()
        u, v = conformal.to_square(u, v) if source.conformal else (u, v)
        parts = np.array_split(np.arange(self.nodes), self.nodes // 8192 + 1)
        return self.tie(np.concatenate([source.evaluate(values, u[k], v[k]) for k in parts]))

    def tie(self, values: Array) -> Array:
        """In place, make the copies of a node that the grid repeats agree exactly."""
        return values

    def push(self, pressure: Array) -> Array:
        """The nodal pressure (n,) that multiplies the flux. May overwrite its argument."""
        return pressure

    def aliases(self, modes: Sequence[Array], d: Array) -> bool:
        """Whether a displacement by any of the modes (n,) along d is too fine for the grid."""
        return False

    def ripples(self, x: Array) -> Array | None:
        """The part of x (n, 3) in the highest modes, on a grid whose accuracy they limit."""
        return None

    @abstractmethod
    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """∂/∂u and ∂/∂v of values (n, c)."""

    @abstractmethod
    def tangents(self, edge: Edge, points: Array) -> Array:
        """Each node's share of the anticlockwise line element dx, for points (..., k, 3)."""

    @abstractmethod
    def along(self, side: Edge, points: Array, t: Array) -> Array:
        """Interpolate points (k, 3) on the nodes of a side at t."""

    @abstractmethod
    def normals(self, x: Array) -> Array:
        """Unit normals (n, 3)."""

    @abstractmethod
    def measure(self, x: Array) -> Shape: ...

    @abstractmethod
    def linearise(self, request: Linearisation) -> Matrix: ...

    @abstractmethod
    def resample(self, values: Array, u: Array, v: Array, *, smooth: bool = True) -> Array:
        """Values (n, ...) on the product of u and v, shaped (len(u), len(v), ...)."""

    @abstractmethod
    def evaluate(self, values: Array, u: Array, v: Array) -> Array:
        """Values (n, ...) at scattered points u (k,), v (k,)."""

    @abstractmethod
    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """A relative measure of the discretisation error; large where the grid folds over.

        It leaves out the cells round the nodes ``corners``, which no grid resolves.
        """

    @abstractmethod
    def mode_error(self, modes: Array, waviness: float) -> float:
        """The relative error of the eigenvalues of modes (k, n).

        ``waviness`` is their squared wave number, relative to that of a flat film's lowest mode.
        """

    @abstractmethod
    def display(self) -> "Grid":
        """A grid of straight cells that shows this grid's surfaces faithfully."""


def is_periodic(topology: Topology, options: GridOptions) -> bool:
    return topology == "annulus" or (topology == "disk" and options.map == "polar")
