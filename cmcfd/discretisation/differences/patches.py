"""Finite differences on many patches. Each is a lattice for the stencil kernels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.differences import triangles
from cmcfd.discretisation.differences.one_patch import lagrange
from cmcfd.discretisation.grid import Grid, Linearisation, Shape
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.linalg.assembled import Interpolation, Nodes
from cmcfd.linalg.matrix import Matrix

LARGEST_FOR_LU = 20_000  # nodes, when the solver is "auto"
# The nodes that each coupling of a stencil joins, in the order of its coefficients.
_ALL, _LOW, _HIGH = slice(None), slice(None, -1), slice(1, None)
_PAIRS = (
    ((_ALL, _LOW), (_ALL, _HIGH)),
    ((_LOW, _ALL), (_HIGH, _ALL)),
    ((_LOW, _LOW), (_HIGH, _HIGH)),
    ((_LOW, _HIGH), (_HIGH, _LOW)),
)


class DifferencePatches(PatchGrid):
    """n × n even cells on each patch."""

    tolerable = 2e-2
    hopeless = 0.1

    def __init__(self, layout: Layout, options: GridOptions) -> None:
        assert options.size is not None
        n = options.size[0]
        super().__init__(layout, options, np.linspace(0, 1, n + 1))
        self.first = np.gradient(np.eye(n + 1), 1 / n, axis=0, edge_order=min(n, 2))  # type: ignore[call-overload]
        self.weights = np.r_[0.5, np.ones(n - 1), 0.5] / n
        self.coupling = (np.eye(n + 1, k=1) - np.eye(n + 1, k=-1)) / 2
        self.coupling[[0, -1], [0, -1]] = -0.5, 0.5
        self._levels: dict[frozenset[str], list[Interpolation]] = {}

    def interpolation(self, at: Array, *, smooth: bool = True) -> Array:
        indices, weights = lagrange(self.line, False, at, 4 if smooth else 2)
        matrix = np.zeros((len(at), self.n + 1))
        np.put_along_axis(matrix, indices, weights, axis=1)
        return matrix

    def normals(self, x: Array) -> Array:
        shares = self.summed(self.twisted(unit(cross(*self.slopes(self.table(x - x[0]))))))
        return unit(self.joined(shares))

    def measure(self, x: Array) -> Shape:
        area, flux, tension = triangles.measure_patches(self.table(x))
        return Shape(self.summed(area), self.summed(self.twisted(flux)), self.summed(tension))

    def linearise(self, request: Linearisation) -> Matrix:
        stencils = triangles.hessian_patches(
            *map(self.table, (request.x, request.d, request.pressure))
        )
        entries = [(self.index, self.index, stencils[:, 0])]
        for k, (here, there) in enumerate(_PAIRS, 1):
            a, b, values = self.index[:, *here], self.index[:, *there], stencils[:, k, *here]
            entries += [(a, b, values), (b, a, values)]
        operator, solver = self.assembled(request, *entries), self.options.solver
        # Interpolation between levels would have to know where a surface twists or repeats.
        is_plain = not (self.one_sided or self.seams)
        if not is_plain or solver == "lu" or (solver == "auto" and self.nodes <= LARGEST_FOR_LU):
            return self.direct(operator, request.mass)
        from cmcfd.linalg.multigrid import MultigridMatrix

        levels = self._coarser(frozenset(request.wetting))
        return MultigridMatrix(replace(operator, levels=lambda: levels), request.mass)

    def _coarser(self, sliding: frozenset[str]) -> list[Interpolation]:
        """Bilinear interpolation from half as many cells a side, and so on down to one."""
        if sliding not in self._levels:
            fine, levels = self, []
            while fine.n > 1:
                coarse = DifferencePatches(
                    self.layout, replace(self.options, size=(-(-fine.n // 2),))
                )
                free = [it.free(dict.fromkeys(sliding)) for it in (fine, coarse)]
                levels.append(Interpolation(fine._from(coarse, *free), free[1]))
                fine = coarse
            self._levels[sliding] = levels
        return self._levels[sliding]

    def _from(self, coarse: "DifferencePatches", own: Nodes, other: Nodes) -> sparse.csr_array:
        places = self.nodal(np.arange(self.index.size).reshape(self.index.shape))
        patch, i, j = np.unravel_index(places, self.index.shape)
        lines, weights = lagrange(coarse.line, False, self.line, 2)
        columns = coarse.index[patch[:, None, None], lines[i][:, :, None], lines[j][:, None]]
        values = weights[i][:, :, None] * weights[j][:, None] * other.free[columns]
        values *= own.free[:, None, None] & (np.abs(values) > 1e-12)
        starts = np.arange(0, values.size + 1, 4, dtype=np.int32)
        matrix = sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (self.nodes, coarse.nodes)
        )
        matrix.eliminate_zeros()
        return matrix

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """The mean of θ²/8, where the triangles round a node turn by θ."""
        table, facing = self.table(x), self.layout.facing(x[: len(self.layout.vertices)])
        cells = cross(table[:, 1:, 1:] - table[:, :-1, :-1], table[:, :-1, 1:] - table[:, 1:, :-1])
        if dot(cells, facing[:, None, None])[~self.layout.cornered].min(initial=1) <= 0:
            return np.inf
        return float(1 - norm(shape.flux).sum() / shape.area.sum())

    def normal_error(self, roughness: float) -> float:
        return 3 * roughness

    def mode_error(self, modes: Array, waviness: float) -> float:
        """(kh)²/12, from how the modes' second differences compare with their first."""
        tables = self.table(modes.T)
        first, second = (
            sum(
                (np.diff(tables, order, axis) ** 2).mean(axis=(1, 2)).sum(axis=0) for axis in (1, 2)
            )
            for order in (1, 2)
        )
        return float(np.max(second / np.maximum(first, 1e-300), initial=1e-8) / 3)

    def display(self) -> Grid:
        return self
