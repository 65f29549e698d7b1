"""The interface that both backends implement.

Values on a grid are arrays with one row for each of its n nodes. Normals here point to the side
from which the edges run anticlockwise; the equations know which side the liquid is on.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cmcfd.arrays import Array
from cmcfd.discretisation.options import GridOptions
from cmcfd.linalg.matrix import Matrix


@dataclass(frozen=True, eq=False)
class Edge:
    nodes: Array
    t: Array
    sense: int  # 1 if t runs anticlockwise round the surface, else -1
    closed: bool
    axis: int = 1  # which entry of a grid's size counts its intervals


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
    options: GridOptions
    size: tuple[int, int]
    nodes: int
    edges: dict[str, Edge]
    loops: list[list[str]]  # the edges of each closed part of the boundary, anticlockwise
    corners: list[tuple[int, str, str]]  # the nodes at which two edges meet
    # Bounds on ``roughness``: results past the first get a warning, and none pass the second.
    tolerable: float
    hopeless: float

    # What the residual needs.

    @abstractmethod
    def measure(self, x: Array) -> Shape: ...

    @abstractmethod
    def linearise(self, request: Linearisation) -> Matrix: ...

    @abstractmethod
    def normals(self, x: Array) -> Array:
        """Unit normals (n, 3)."""

    @abstractmethod
    def tangents(self, edge: Edge, points: Array) -> Array:
        """Each node's share of the anticlockwise line element dx, for points (..., k, 3)."""

    def tie(self, values: Array) -> Array:
        """In place, make the copies of a node that the grid repeats agree exactly."""
        return values

    def push(self, pressure: Array) -> Array:
        """The nodal pressure (n,) that multiplies the flux. May overwrite its argument."""
        return pressure

    # Interpolation.

    @abstractmethod
    def transfer(self, values: Array, source: "Grid", *, smooth: bool = True) -> Array:
        """Values (n, ...) on another grid of the same surface, at this grid's nodes."""

    def adopt(self, x: Array, source: "Grid", *, smooth: bool = True) -> Array:
        """Like ``transfer``, for the positions of a surface that is to be solved here."""
        return self.transfer(x, source, smooth=smooth)

    @abstractmethod
    def extend(self, values: Mapping[str, Array]) -> Array:
        """Smooth values (n, c) that are ``values`` (k, c) on the edges, which agree at corners."""

    @abstractmethod
    def along(self, side: Edge, points: Array, t: Array) -> Array:
        """Interpolate points (k, 3) on the nodes of an edge at t."""

    @abstractmethod
    def sample(self, values: Array, *, fine: bool = False) -> Array:
        """Tables (patches, rows, columns, ...) of values: a few, or ``fine`` ones between nodes."""

    @abstractmethod
    def display(self) -> "Grid":
        """A grid of straight cells that shows this grid's surfaces faithfully."""

    # The shape of a surface.

    @abstractmethod
    def gauss_curvature(self, x: Array, normal: Array) -> Array:
        """K (n,), as the ratio in which the Gauss map stretches areas."""

    @abstractmethod
    def curvatures(self, x: Array, normal: Array) -> Array:
        """How fast the normal turns along the lines of the grid, in no particular order."""

    @abstractmethod
    def highest(self, values: Array) -> float:
        """The maximum of the interpolant of values (n,)."""

    @abstractmethod
    def girths(self, x: Array) -> Array:
        """The lengths of rings round the surface, in order from one end to the other."""

    @abstractmethod
    def probes(self, count: int) -> Array:
        """Smooth, independent fields (count, n). The first has any mirror symmetry of the grid."""

    # Signs of error.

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

    def aliases(self, modes: Sequence[Array], d: Array) -> bool:
        """Whether a displacement by any of the modes (n,) along d is too fine for the grid."""
        return False

    def ripples(self, x: Array) -> Array | None:
        """The part of x (n, 3) in the highest modes, on a grid whose accuracy they limit."""
        return None
