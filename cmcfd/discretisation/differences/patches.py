"""Finite differences on many patches. Each is a lattice for the stencil kernels."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.differences import triangles
from cmcfd.discretisation.differences.one_patch import lagrange_matrix, stencil_matrix
from cmcfd.discretisation.grid import Edge, Linearisation, Shape
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.lattice import MultiblockLattice
from cmcfd.linalg.matrix import Matrix
from cmcfd.linalg.stencil import Stencil

LARGEST_FOR_LU = 20_000  # nodes, when the solver is "auto"


class DifferencePatches(PatchGrid):
    """n × n even cells on each patch."""

    def __init__(self, layout: Layout, options: GridOptions) -> None:
        assert options.size is not None
        n = options.size[0]
        super().__init__(layout, options, np.linspace(0, 1, n + 1))
        self.first = np.gradient(np.eye(n + 1), 1 / n, axis=0, edge_order=min(n, 2))  # type: ignore[call-overload]
        self.weights = np.r_[0.5, np.ones(n - 1), 0.5] / n
        self.coupling = (np.eye(n + 1, k=1) - np.eye(n + 1, k=-1)) / 2
        self.coupling[[0, -1], [0, -1]] = -0.5, 0.5
        self._lattices: dict[frozenset[str], MultiblockLattice] = {}
        self._couplings: dict[Edge, Array] = {}
        # Interpolation between levels would have to know where a surface twists.
        is_large = self.nodes > LARGEST_FOR_LU * layout.bodies
        self.is_iterative = not self.one_sided and options.is_iterative(is_large)

    def interpolation(self, at: Array, *, smooth: bool = True) -> Array:
        return lagrange_matrix(self.line, False, at, 4 if smooth else 2)

    @cached_property
    def _outlets(self) -> tuple[Array, Any]:
        """Where the kernels write each entry of a table, and the matrix that sums the seams.

        Entries on a seam get places of their own beyond the nodes, so that no threads collide.
        """
        outlets, sides = self.index.copy(), np.flatnonzero(self.index < self.seam_nodes)
        outlets.ravel()[sides] = self.nodes + np.arange(len(sides))
        return outlets, self._summing[:, sides]

    def _sums(self, kernel: Callable, x: Array, *shapes: tuple[int, ...]) -> list[Array]:
        """The nodal sums of fields that a kernel gives patch by patch, with no table between."""
        outlets, summing = self._outlets
        sums = [np.zeros((self.nodes + summing.shape[1], *shape)) for shape in shapes]
        compiled.run(kernel(self.index, compiled.doubles(x), outlets, *sums), self.nodes)
        for field in sums:
            field[: self.seam_nodes] = summing @ field[self.nodes :]
        return [field[: self.nodes] for field in sums]

    def normals(self, x: Array) -> Array:
        if compiled.available() and not self.one_sided and self.n > 1:
            (shares,) = self._sums(partial(kernels.patch_normals, self.n), x, (3,))
        else:
            shares = self.summed(self.twisted(unit(cross(*self.slopes(self.table(x - x[0]))))))
        shares = self.joined(shares)
        shares[: self.seam_nodes] = unit(shares[: self.seam_nodes])
        return shares

    def measure(self, x: Array) -> Shape:
        side = self.n + 1
        if compiled.available() and not self.one_sided:
            kernel = partial(kernels.measure, len(self.index) * side, side, side, self.n)
            return Shape(*self._sums(kernel, x, (), (3,), (3,)))
        sums = triangles.measure(self.table(x).reshape(-1, side, 3), False, side)
        area, flux, tension = (field.reshape(self.index.shape + field.shape[2:]) for field in sums)
        return Shape(self.summed(area), self.summed(self.twisted(flux)), self.summed(tension))

    def _along(self, edge: Edge) -> Array:
        """For each entry of the edge's line element, its place among a stencil's coefficients."""
        if edge not in self._couplings:
            rim = self.lattice.rim
            sources, rows, columns = self.lattice.links(rim, self.lattice.index[rim])
            pairs = [rows, columns], edge.nodes[np.array(self.line_element(edge).coords)]
            keys, wanted = (np.array([self.nodes, 1]) @ np.sort(ends, axis=0) for ends in pairs)
            order = np.argsort(keys)
            self._couplings[edge] = sources[order[np.searchsorted(keys, wanted, sorter=order)]]
        return self._couplings[edge]

    def linearise(self, request: Linearisation) -> Matrix:
        if (key := frozenset(request.wetting)) not in self._lattices:
            self._lattices = {key: MultiblockLattice.of(self.index, self.unknowns(key))}
        lattice = self._lattices[key]
        coefficients = triangles.hessian(request.x, request.d, request.pressure, False, self.index)
        coefficients[0].ravel()[:] += lattice.shared(request.diagonal)
        for edge, values in self.wetting_terms(request):  # each coefficient stands for two entries
            np.add.at(coefficients.ravel(), self._along(edge), values / 2)
        return stencil_matrix(self, Stencil(lattice, coefficients), request)

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """The mean of θ²/8, where the triangles round a node turn by θ."""
        table, facing = self.table(x), self.layout.facing(x[: len(self.layout.vertices)])
        cells = cross(table[:, 1:, 1:] - table[:, :-1, :-1], table[:, :-1, 1:] - table[:, 1:, :-1])
        if dot(cells, facing[:, None, None])[~self.layout.cornered].min(initial=1) <= 0:
            return np.inf
        return float(1 - norm(shape.volume_gradient).sum() / shape.area.sum())

    def normal_error(self, roughness: float) -> float:
        return 3 * roughness

    def mode_error(self, modes: Array, waviness: float) -> float:
        """(kh)²/12, from how the modes' second differences compare with their first."""
        squares = np.zeros((2, len(modes)))
        for (k, mode), axis in product(enumerate(modes), (1, 2)):
            steps = self.table(mode)
            for order in range(2):
                steps = np.diff(steps, axis=axis)
                squares[order, k] += np.vdot(steps, steps) / steps[0].size
        first, second = squares
        return float(np.max(second / np.maximum(first, 1e-300), initial=1e-8) / 3)
