"""The interface that both backends implement.

Values on a grid are arrays with one row for each of its n nodes. Normals here point to the side
from which the edges run anticlockwise; the equations know which side the liquid is on.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.options import GridOptions
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Matrix

if TYPE_CHECKING:  # a run on one patch does not pay for these imports
    from cmcfd.discretisation.foam.junctions import Junctions
    from cmcfd.discretisation.patches.rim import Names
    from cmcfd.discretisation.patches.triangulation import Triangulation


@immutable
class Edge:
    nodes: Array
    t: Array
    sense: int  # 1 if t runs anticlockwise round the surface, else -1
    closed: bool
    axis: int | None = 1  # the entry of the size that counts its intervals, if they are even


@immutable
class Copies:
    """The nodes of a periodic cell that repeat others."""

    copies: Array  # those nodes, ascending
    masters: Array  # (n,) each node itself, or the lower node of which it is a copy
    shifts: Array  # (n, periods) from the master to the node

    def period(self, x: Array) -> Array:
        """The periods (k, 3) that the nodes x have."""
        own = self.copies
        return np.linalg.lstsq(self.shifts[own].astype(float), x[own] - x[self.masters[own]])[0]


@immutable
class Shape:
    """Each node's share of three integrals over the surface."""

    area: Array  # (n,) dA
    volume_gradient: Array  # (n, 3) the flux n dA
    area_gradient: Array  # (n, 3) the tension -Δx dA, plus the conormal ds on an edge


@immutable
class Linearisation:
    """Asks for the derivative of d·(tension - pressure flux - tangent × wetting) along d.

    The nodes move by φ d. ``diagonal`` is added; pinned edges and held nodes have no unknowns.
    """

    x: Array  # (n, 3)
    d: Array  # (n, 3)
    pressure: Array  # (n,)
    wetting: Mapping[str, Array]  # (k, 3) on each edge that slides
    diagonal: Array  # (n,)
    mass: Array  # (n,)
    held: Array  # the nodes that are pinned on edges that otherwise slide


@immutable
class Part:
    """A grid on some separate pieces of another, and the numbers that its nodes have there."""

    grid: "Grid"
    nodes: Array


class Grid(ABC):
    options: GridOptions
    size: tuple[int, ...]
    degree = 0  # of its polynomials; 0 for differences
    one_sided = False
    is_round = False  # whether it holds only surfaces of revolution
    is_iterative = False  # whether its matrices are solved by multigrid, and never factorised
    nodes: int
    edges: dict[str, Edge]
    loops: list[list[str]]  # the edges of each closed part of the boundary, anticlockwise
    # Of a periodic cell: the edges that it shares with its neighbours, and their repeated nodes.
    seams: Mapping[str, Edge] = MappingProxyType({})
    copies: Copies | None = None
    junctions: "Junctions | None" = None  # of a foam, whose ``edges`` are those on supports alone
    corners: list[tuple[int, str, str]]  # the nodes at which two edges meet
    # Bounds on ``roughness``: results past the first get a warning, and none pass the second.
    tolerable = 2e-2
    hopeless = 0.1

    @property
    def description(self) -> dict[str, Any]:
        """What it takes, beside the options, to make this grid again; as JSON values."""
        return {"size": list(self.size)}

    @property
    def bodies(self) -> Sequence[Part]:
        """The part that bounds each body of liquid, if there are several."""
        return ()

    @property
    def sheets(self) -> Sequence[Part]:
        """Each connected surface, if there are several."""
        return ()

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

    def smoothed(self, normal: Array) -> Array:
        """Directions d (n, 3) with d·n = 1, along which the nodes can move and leave no kinks."""
        return normal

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

    def subdivided(self, edge: Edge, values: Array) -> Array:
        """Values (k, c) in order along an edge, so closely that cubics follow their interpolant."""
        return values

    def adopt(self, x: Array, source: "Grid", *, smooth: bool = True) -> Array:
        """Like ``transfer``, for the positions of a surface that is to be solved here."""
        return self.transfer(x, source, smooth=smooth)

    @abstractmethod
    def extend(self, values: Mapping[str, Array], *, near: bool = False) -> Array:
        """Smooth values (n, c) that are ``values`` (k, c) on the edges, which agree at corners.

        If ``near``, they may fade as quickly as the grid allows.
        """

    @abstractmethod
    def triangulation(self, x: Array, *, fine: bool) -> "tuple[Triangulation, tuple[Names, ...]]":
        """A few triangles on the surface, or ``fine`` ones, and the edges of each of its loops."""

    @abstractmethod
    def sample(self, values: Array, *, fine: bool = False) -> Array:
        """Tables (patches, rows, columns, ...) of values: a few, or ``fine`` ones between nodes."""

    def leaves_symmetry(self, modes: Array) -> bool:
        """Whether a move along any of the modes (k, n) would give a surface that it cannot hold."""
        return False

    def poles(self, values: Array) -> Array:
        """Values (k, ...) at the places where the surface meets its axis, if those have no node."""
        return values[:0]

    def display(self) -> "Grid":
        """A grid of straight cells that shows this grid's surfaces faithfully."""
        return self

    # The shape of a surface.

    @abstractmethod
    def gauss_curvature(self, x: Array, normal: Array) -> Array:
        """K (n,), as the ratio in which the Gauss map stretches areas."""

    @abstractmethod
    def extremes(self, values: Array) -> Array:
        """The least and the greatest (2, c) of the interpolants of values (n, c)."""

    def least(self, x: Array, function: Callable[[Array], Array], avoided: Array) -> float:
        """The least of a function of points over the surface, away from the nodes ``avoided``."""
        return np.inf if len(avoided) else float(self.extremes(function(x)[:, None])[0, 0])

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

    @property
    def bending(self) -> float:
        """The error of the squared curvatures, and so of eigenvalues, per unit ``roughness``."""
        return 1.0

    def normal_error(self, roughness: float) -> float:
        """How much a turn about an axis of symmetry seems to move the surface off itself."""
        return 0.0

    def mean_products(self, fields: Array, x: Array, shape: Shape) -> Array:
        """The mean products (k, k) of fields (k, n), without the noise of the grid's normals."""
        return (fields * (shape.area / shape.area.sum())) @ fields.T

    def wire_error(self, edge: Edge, points: Array, wire: Callable[[Array], Array]) -> float:
        """How far a smooth wire strays from the interpolant of its nodes, if it can stray."""
        return 0.0

    def distortion(self, x: Array) -> float:
        """Past 1, the surface has changed so much that it should be laid out afresh."""
        return 0.0

    def aliases(self, modes: Sequence[Array], d: Array) -> bool:
        """Whether a displacement by any of the modes (n,) along d is too fine for the grid."""
        return False

    def ripples(self, x: Array) -> Array | None:
        """The part of x (n, 3) in the highest modes, on a grid whose accuracy they limit."""
        return None
