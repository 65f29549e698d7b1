"""The spectral backend on many patches: polynomials on each, and the equations in weak form.

The nodes are Gauss-Lobatto-Legendre points, on which the lumped mass is as accurate as the rest;
on Chebyshev points it would halve the order of the eigenvalues. Integrals use p + 2 Gauss points.
With the dual tangents eᵘ and eᵛ, the second variation of the area along ξ and η is

    ∫ gⁱʲ (n·ξ_i)(n·η_j) + (eⁱ·ξ_i)(eʲ·η_j) - (eⁱ·ξ_j)(eʲ·η_i) dA.

It is symmetric, dense within a patch, and needs no matching conditions at the seams.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from cmcfd.arrays import Array, cross, displaced, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.differences.patches import DifferencePatches
from cmcfd.discretisation.grid import Edge, Grid, Linearisation, Shape
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid, tensor
from cmcfd.discretisation.spectral.axes import barycentric
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.assembled import Assembled, Pattern
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.direct import DirectMatrix
from cmcfd.linalg.matrix import Matrix

BLOCK_ENTRIES = 30_000  # of the temporaries of one block of patches, which then stay in the cache
DISPLAYED_NODES = 16_000


def _series(at: Array, degree: int) -> Array:
    """Legendre polynomials of unit mean square, at places from 0 to 1."""
    return legendre.legvander(2 * at - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)


@immutable
class _Measured:
    x: Array
    shape: Shape
    areas: Array  # (P,)
    lowest: Array  # (P,) of the area element's part along the way that the patch faces


class SpectralPatches(PatchGrid):
    tolerable = 1e-2

    def __init__(self, layout: Layout, options: GridOptions) -> None:
        assert options.size is not None
        p = self.degree = options.size[0]
        inner = np.array(legendre.Legendre.basis(p).deriv().roots(), float)
        super().__init__(layout, options, np.r_[0, (2 + inner - inner[::-1]) / 4, 1])
        self.modal = np.linalg.inv(_series(self.line, p))
        self.weights = self.modal[0]
        gaps = np.subtract.outer(self.line, self.line) + np.eye(p + 1)
        self._barycentric = 1 / gaps.prod(axis=1)
        slopes = 2 * legendre.legder(np.diag(np.sqrt(2 * np.arange(p + 1) + 1)))
        self.first = legendre.legvander(2 * self.line - 1, p - 1) @ slopes @ self.modal
        self.coupling = self.weights[:, None] * self.first
        points, weights = legendre.leggauss(p + 2)
        value = self.interpolation((points + 1) / 2)
        slope = value @ self.first
        self._gauss_line = value, slope, weights / 2
        # From the m = (p + 1)² nodes of a patch to its q = (p + 2)² Gauss points.
        self.basis = np.array([np.kron(value, value), np.kron(slope, value), np.kron(value, slope)])
        self.gauss = np.outer(weights, weights).ravel() / 4
        self.local = self.index.reshape(len(self.index), -1)
        self._lower = np.tril_indices(self.local.shape[1])
        self._patterns: dict[tuple, Pattern] = {}
        self._last: _Measured | None = None

    def interpolation(self, at: Array, *, smooth: bool = True) -> Array:
        return barycentric(np.subtract.outer(at, self.line), self._barycentric)

    def subdivided(self, edge: Edge, values: Array) -> Array:
        count = len(values)
        sides = values[(np.arange(0, count - 1, self.n)[:, None] + np.arange(self.n + 1)) % count]
        finer = self.interpolation(np.arange(4 * self.n) / (4 * self.n)) @ sides
        return np.vstack([*finer, values[count - (not edge.closed) :]])

    @cached_property
    def _tables(self) -> "kernels.Polynomials":
        value, slope, weights = self._gauss_line
        q = len(weights)
        tables = np.zeros((4, q, q + -q % 4))
        tables[:2, :-1, :q], tables[2:, :, : q - 1] = (value.T, slope.T), (value, slope)
        return kernels.polynomials(self.n + 1, tables, weights, self.local)

    def _tangents(self, x: Array) -> Array:
        """x_u and x_v at the Gauss points, as (2, P, q, 3)."""
        return self.basis[1:, None] @ (x[self.local] - x[self.local[:, :1]])

    def _shares(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Tables of the area, the flux and the tension, and then ``lowest``."""
        facing, shape = self.layout.facing(x[: len(self.layout.vertices)]), self.index.shape
        if compiled.available():
            out = np.empty(shape), np.empty((*shape, 3)), np.empty((*shape, 3)), np.empty(shape[0])
            given = compiled.doubles(x), compiled.doubles(facing)
            compiled.run(kernels.patch_shares(self._tables, *given, *out), 10 * len(x))
            return out
        (x_u, x_v), tests = self._tangents(x), self.basis.swapaxes(1, 2) * self.gauss
        big = cross(x_u, x_v)
        tension = tests[1] @ cross(x_v, unit(big)) + tests[2] @ cross(unit(big), x_u)
        area, flux = (norm(big) @ tests[0].T).reshape(shape), (tests[0] @ big).reshape(*shape, 3)
        return area, flux, tension.reshape(*shape, 3), dot(big, facing[:, None]).min(axis=1)

    def _measured(self, x: Array) -> _Measured:
        """The normals and the roughness come from the same sums, so the last surface's are kept."""
        if self._last is None or not np.array_equal(self._last.x, x):
            area, flux, tension, lowest = self._shares(x)
            shape = Shape(*map(self.summed, (area, self.twisted(flux), tension)))
            self._last = _Measured(x.copy(), shape, area.sum(axis=(1, 2)), lowest)
        return self._last

    def normals(self, x: Array) -> Array:
        return unit(self.joined(self.measure(x).volume_gradient))

    def measure(self, x: Array) -> Shape:
        return self._measured(x).shape

    def _blocks(self, x_u: Array, x_v: Array, d: Array, pressure: Array) -> Array:
        """The matrices (k, m, m) of some patches, from d (k, m, 3) and the pressure (k, m)."""
        (value, by_u, by_v), big, across = self.basis, cross(x_u, x_v), d.swapaxes(1, 2)
        size = norm(big)
        n, weight = big / size[..., None], self.gauss / size
        lift = n @ across
        lift_u, lift_v = by_u * lift, by_v * lift
        e, f, g = ((weight * dot(a, b))[..., None] for a, b in ((x_u, x_u), (x_u, x_v), (x_v, x_v)))
        half = lift_u.swapaxes(1, 2) @ (g / 2 * lift_u - f * lift_v)
        half += lift_v.swapaxes(1, 2) @ (e / 2 * lift_v)
        dual_u, dual_v = (weight[..., None] * cross(x_v, n)) @ across, cross(n, x_u) @ across
        half += (by_u * dual_u).swapaxes(1, 2) @ (by_v * dual_v)
        half -= (by_v * dual_u).swapaxes(1, 2) @ (by_u * dual_v)
        if pressure.any():
            mean = (pressure[:, :, None] + pressure[:, None]) / 4
            for c in range(3):
                turned = by_u * x_v[..., c, None] - by_v * x_u[..., c, None]
                swept = (value.T * self.gauss) @ turned
                pairs = d[..., c - 2, None] * d[:, None, :, c - 1]
                half -= mean * swept * (pairs - pairs.swapaxes(1, 2))
        return half + half.swapaxes(1, 2)

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        """The products of pairs of basis functions, and their slopes, for ``patch_blocks``."""
        value, slope, _ = self._gauss_line
        left, right = np.array([[value, value, slope], [slope, value, value]])
        pairs = left[..., None] * right[:, :, None]
        padding = (0, 0), (0, 0), (0, -self.local.shape[1] % 8)
        return np.pad(pairs.reshape(3, len(value), -1), padding), np.pad(self.basis[1:], padding)

    def _triangles(self, request: Linearisation, out: Array) -> None:
        """The lower triangles (P, m (m + 1) / 2) of the patches' matrices; half the diagonal."""
        if compiled.available():
            x, d, pressure = map(compiled.doubles, (request.x, request.d, request.pressure))
            call = kernels.patch_blocks(self._tables, *self._padded, x, d, pressure, out)
            return compiled.run(call, out.size)
        fields = *self._tangents(request.x), request.d[self.local], request.pressure[self.local]
        height, (i, j) = BLOCK_ENTRIES // self.basis[0].size + 1, self._lower
        for k in range(0, len(out), height):
            blocks = self._blocks(*(field[k : k + height] for field in fields))
            out[k : k + height] = blocks[:, i, j] / (1 + (i == j))

    def linearise(self, request: Linearisation) -> Matrix:
        pattern, size = self._pattern(tuple(request.wetting)), len(self.local) * len(self._lower[0])
        values, wetting = np.empty(len(pattern.rows)), self.wetting_terms(request)
        self._triangles(request, values[:size].reshape(len(self.local), -1))
        values[size:] = np.concatenate([*(terms for _, terms in wetting), request.diagonal]) / 2
        unknowns = pattern.unknowns.holding(request.held)
        return DirectMatrix(Assembled(pattern, values, unknowns), request.mass)

    def _pattern(self, sliding: tuple[str, ...]) -> Pattern:
        """The places of the patches' entries, and then of the sliding edges'."""
        if sliding not in self._patterns:
            pairs = [[self.local.take(side, axis=1).ravel() for side in self._lower]]
            for edge in map(self.edges.__getitem__, sliding):
                pairs.append([edge.nodes[side] for side in self.line_element(edge).coords])
            rows, columns = map(np.concatenate, zip(*pairs, strict=True))
            self._patterns = {sliding: Pattern(self.unknowns(sliding), rows, columns)}
        return self._patterns[sliding]

    def _beyond(self, table: Array, degree: int) -> Array:
        """For each patch, the mean square (P, ...) of the terms of that degree or more."""
        squares = tensor(self.modal, self.modal, table) ** 2
        squares[:, :degree, :degree] = 0
        return squares.sum(axis=(1, 2))

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """The mean square of the normal's error, which is about the relative error in energy.

        That error has degree p. Its size follows from how far the series has fallen by p - 1.
        """
        measured = self._measured(x)
        if measured.lowest[~self.layout.cornered].min(initial=1) <= 0:
            return np.inf
        normal = unit(cross(*self.slopes(self.table(displaced(x, -1, x[0])))))
        tails = self._beyond(normal, self.n - 1).sum(axis=-1) ** (self.n / (self.n - 1))
        return float(measured.areas @ tails / shape.area.sum())

    @property
    def bending(self) -> float:
        """The normal's error changes sign from node to node, and the curvature is its slope."""
        return max(1.0, self.nodes / self.layout.bodies / 30)

    def normal_error(self, roughness: float) -> float:
        return np.sqrt(roughness) / 2

    def mean_products(self, fields: Array, x: Array, shape: Shape) -> Array:
        """Of the fields' bilinear parts on each patch, where the normal's error nearly cancels."""
        tables = self.table(fields.T) * np.sqrt(norm(cross(*self.slopes(self.table(x)))))[..., None]
        linear = tensor(self.modal[:2], self.modal[:2], tables).reshape(-1, len(fields))
        return linear.T @ linear / shape.area.sum()

    def mode_error(self, modes: Array, waviness: float) -> float:
        if not len(modes):
            return 1e-8
        tables = self.table(modes.T)
        last, whole = (self._beyond(tables, degree).sum(axis=0) for degree in (self.n, 1))
        fall = np.max(last / np.maximum(whole, 1e-300), initial=0) ** (self.n / (self.n - 1))
        return float(np.clip(self.n**2 * fall, 1e-8, 1e-2))

    def display(self) -> Grid:
        nodes = DISPLAYED_NODES * np.sqrt(self.layout.bodies)  # or each of many would look coarse
        n = int(np.clip(np.sqrt(nodes / len(self.index)), self.n, 3 * self.n))
        return DifferencePatches(self.layout, replace(self.options, backend="fd", size=(n,)))
