"""The dense backend: Chebyshev collocation of the mean curvature in expanded form.

With W = x_u × x_v, n = W/|W| and the inverse metric gⁱʲ,  2H = gⁱʲ n·x_ij.  A node on a sliding
edge adds the contact condition, weighted by its length, to its own equation, weighted by its
area. That is the form that an energy gives, and it needs no special case at a corner.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.differences.one_patch import DifferenceGrid
from cmcfd.discretisation.grid import Edge, Grid, Linearisation, Shape
from cmcfd.discretisation.one_patch import OnePatch, is_periodic
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.discretisation.spectral import axes
from cmcfd.immutable import immutable
from cmcfd.linalg.dense import DenseMatrix
from cmcfd.linalg.lattice import Lattice
from cmcfd.linalg.matrix import Matrix

MODE_TAIL = 1e-4  # which leaves the eigenvalues good enough to find the events


@immutable
class _Forms:
    """Fields of shape (..., n, 3) or (..., n), with one leading axis for each index i, j."""

    tangents: Array  # x_i
    duals: Array  # eⁱ = gⁱʲ x_j
    inverse: Array  # gⁱʲ
    seconds: Array  # x_ij
    normal: Array
    area: Array
    laplacian: Array  # gⁱʲ x_ij


class CollocationGrid(OnePatch):
    """On the polar disk, u is the positive half of a diameter with no node at the pole."""

    tolerable = 1e-4
    hopeless = 2e-2

    def __init__(self, topology: Topology, options: GridOptions) -> None:
        assert options.size is not None
        nu, nv = options.size
        periodic = is_periodic(topology, options)
        self.across = axes.fourier(nv) if periodic else axes.chebyshev(nv)
        if periodic and topology == "disk":
            self.down = axes.chebyshev(2 * nu + 1)
        else:
            self.down = axes.chebyshev(nu, 0.0 if periodic else -1.0)
        self._last: tuple[Array, _Forms] | None = None
        self.degree = max(len(self.down.nodes) - 1, 0 if periodic else nv)
        self.own = np.s_[-nu - 1 :]
        super().__init__(topology, options, self.down.nodes[self.own], self.across.nodes)
        self._lattice = cache(partial(Lattice, *self.shape, self.periodic, False))
        along_u = axes.radial_weights(self.u) if self.polar else self.down.weights
        self.weights = np.outer(along_u, self.across.weights).ravel()
        # The conformal map is degenerate at the corners: they borrow a neighbour's geometry.
        self.borrowed = np.arange(self.nodes)
        if self.conformal:
            number = self.table(self.borrowed)
            self.weights[number[[0, 0, -1, -1], [0, -1, 0, -1]]] = 0
            number[[0, 0, -1, -1], [0, -1, 0, -1]] = number[[1, 1, -2, -2], [1, -2, 1, -2]]

    def unfolded(self, values: Array) -> Array:
        """Values (n, ...) as (rows, columns, c), with the rows of the whole diameter."""
        if not self.polar:
            return values.reshape(*self.shape, -1)
        return values.reshape(self.nodes, -1).take(self._diameters, axis=0)

    @cached_property
    def _diameters(self) -> Array:
        number = self.table(np.arange(self.nodes))
        return np.concatenate([np.roll(number[::-1], len(self.v) // 2, axis=1), number])

    def _along_u(self, matrix: Array, values: Array) -> Array:
        table = self.unfolded(values)
        return (matrix @ table.reshape(len(table), -1)).reshape(len(matrix), len(self.v), -1)

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        along_u = self._along_u(self.down.first[self.own], values)
        along_v = self.across.first @ self.table(values)
        return along_u.reshape(values.shape), along_v.reshape(values.shape)

    def _axis(self, side: Edge) -> axes.Axis:
        return self.across if side.t is self.v else self.down

    def tangents(self, edge: Edge, points: Array) -> Array:
        if edge.closed and self.conformal:
            spread, total = np.zeros((2, *points.shape[:-2], self.nodes, 3))
            spread[..., edge.nodes, :] = points
            for side in self.sides.values():
                total[..., side.nodes, :] += self.tangents(side, spread[..., side.nodes, :])
            return total[..., edge.nodes, :]
        axis = self._axis(edge)
        return edge.sense * axis.weights[:, None] * (axis.first @ (points - points[..., :1, :]))

    def along(self, side: Edge, points: Array, t: Array) -> Array:
        return self._axis(side).interpolation(t) @ points

    def normals(self, x: Array) -> Array:
        return unit(cross(*self.derivatives(x - x[0])))[self.borrowed]

    def _forms(self, x: Array) -> _Forms:
        """A surface is measured and then linearised, so the last one's are kept."""
        if self._last is not None and np.array_equal(self._last[0], x):
            return self._last[1]
        given, x = x.copy(), x - x.mean(axis=0)
        x_u, x_v = self.derivatives(x)
        x_uu = self._along_u(self.down.second[self.own], x).reshape(x.shape)
        x_uv = (self.across.first @ self.table(x_u)).reshape(x.shape)
        x_vv = (self.across.second @ self.table(x)).reshape(x.shape)
        if self.conformal:
            x_u, x_v = x_u[self.borrowed], x_v[self.borrowed]
        e, f, g = dot(x_u, x_u), dot(x_u, x_v), dot(x_v, x_v)
        big = cross(x_u, x_v)
        size = norm(big)
        inverse = np.array([[g, -f], [-f, e]]) / size**2
        tangents, seconds = np.array([x_u, x_v]), np.array([[x_uu, x_uv], [x_uv, x_vv]])
        duals = (inverse[..., None] * tangents).sum(axis=1)
        laplacian = (inverse[..., None] * seconds).sum(axis=(0, 1))
        normal, area = big / size[:, None], self.weights * size
        self._last = given, _Forms(tangents, duals, inverse, seconds, normal, area, laplacian)
        return self._last[1]

    def measure(self, x: Array) -> Shape:
        forms = self._forms(x)
        flux = forms.area[:, None] * forms.normal
        tension = -dot(forms.normal, forms.laplacian)[:, None] * flux
        for edge in self.edges.values():
            k = edge.nodes
            tension[k] += cross(self.tangents(edge, x[k]), forms.normal[k])
        return Shape(forms.area.copy(), flux, tension)

    def _coefficients(self, request: Linearisation) -> tuple[Array, Array]:
        """Vectors c with  δR = cⁱ·δx_i + cⁱʲ·δx_ij,  using  δn = -eⁱ (n·δx_i)."""
        forms, d = self._forms(request.x), request.d
        n, (x_u, x_v) = forms.normal, forms.tangents
        weight = (forms.area * dot(d, n))[:, None]
        raised = np.einsum("kin,ijn,jnc->knc", forms.inverse, dot(forms.seconds, n), forms.duals)
        first = weight * (dot(forms.duals, forms.laplacian)[..., None] * n + 2 * raised)
        imbalance = self.weights * (dot(n, forms.laplacian) + request.pressure)
        first -= imbalance[:, None] * np.array([cross(x_v, d), cross(d, x_u)])
        for name, wetting in request.wetting.items():
            edge = self.edges[name]
            k, axis = edge.nodes, self._axis(edge)
            lever = cross(d[k], self.tangents(edge, request.x[k]))
            first[:, k] -= dot(forms.duals[:, k], lever)[..., None] * n[k]
            stretch = edge.sense * axis.weights[:, None] * cross(n[k] - wetting, d[k])
            first[int(edge.t is self.v), k] += stretch
        return first, -forms.inverse[..., None] * (weight * n)

    def _halves(self, matrix: Array) -> list[tuple[Array, int]]:
        """The blocks of a matrix in u, each with the shift of the columns on which it acts."""
        own = (matrix[self.own, self.own], 0)
        if not self.polar:
            return [own]
        return [own, (matrix[self.own, len(self.u) - 1 :: -1], len(self.v) // 2)]

    @cached_property
    def _mixed(self) -> Array:
        """The matrix of ∂²/∂u∂v."""
        halves = self._halves(self.down.first)
        return sum(np.kron(block, np.roll(self.across.first, k, axis=1)) for block, k in halves)  # type: ignore[return-value]

    @cached_property
    def _columns(self) -> list[tuple[Array, Array, Array]]:
        """For each half: the columns on which it acts, and its first and second derivatives."""
        pairs = zip(self._halves(self.down.first), self._halves(self.down.second), strict=True)
        return [(np.roll(np.arange(len(self.v)), shift), a, b) for (a, shift), (b, _) in pairs]

    def linearise(self, request: Linearisation) -> Matrix:
        first, second = self._coefficients(request)
        entries = 2 * second[0, 1] @ request.d.T
        entries *= self._mixed
        blocks, d = entries.reshape(*self.shape, *self.shape), self.table(request.d)
        in_row = np.reshape([first[1], second[1, 1]], (2, *d.shape)) @ d.swapaxes(1, 2)
        rows = np.einsum("ijil->ijl", blocks)  # a view
        rows += self.across.first * in_row[0] + self.across.second * in_row[1]
        c = np.reshape([first[0], second[0, 0]], (2, *d.shape)).swapaxes(1, 2)
        for other, once, twice in self._columns:
            in_column = c @ d[:, other].transpose(1, 2, 0)
            blocks[:, self._columns[0][0], :, other] += once * in_column[0] + twice * in_column[1]
        entries.flat[:: self.nodes + 1] += request.diagonal
        lattice = self._lattice(self.pinned_sides(request.wetting))
        (i0, i1, j0, j1), free = lattice.box, lattice.unknowns.holding(request.held).free
        # Slices are several times faster than lists of indices.
        kept = entries[free][:, free] if len(request.held) else blocks[i0:i1, j0:j1, i0:i1, j0:j1]
        return DenseMatrix(kept.reshape(len(free), -1), free, request.mass)

    def _interpolating(self, u: Array, v: Array, smooth: bool) -> tuple[Array, Array]:
        return self.down.interpolation(u), self.across.interpolation(v)

    def resample(self, values: Array, u: Array, v: Array, *, smooth: bool = True) -> Array:
        down, across = self.interpolations(u, v)
        return (across @ self._along_u(down, values)).reshape(len(u), len(v), *values.shape[1:])

    def evaluate(self, values: Array, u: Array, v: Array) -> Array:
        table = self._along_u(self.down.interpolation(u), values)
        return (self.across.interpolation(v)[:, None] @ table).reshape(len(u), *values.shape[1:])

    def adopt(self, x: Array, source: Grid, *, smooth: bool = True) -> Array:
        if isinstance(source, DifferenceGrid):
            # Low degree irons out the wrinkles of a piecewise map, which would spoil this one.
            nu, nv = (max(8, count // 4 * 2) for count in self.size)
            plain = CollocationGrid(self.topology, replace(self.options, size=(nu, nv)))
            x, source = plain.transfer(x, source), plain
        return self.transfer(x, source, smooth=smooth)

    def aliases(self, modes: Sequence[Array], d: Array) -> bool:
        moves = (np.transpose(modes) / np.abs(modes).max(axis=1))[:, :, None] * d[:, None]
        return bool(np.abs(self.across.modal[-1] @ moves.reshape(*self.shape, -1)).max() > 0.05)

    def ripples(self, x: Array) -> Array:
        smooth = self._along_u(self.down.lowpass[self.own], x - x[0])
        return x - x[0] - (self.across.lowpass @ smooth).reshape(x.shape)

    def _tail(self, values: Array) -> float:
        series = norm(self.across.modal @ self._along_u(self.down.modal, values))
        last = [axis.degrees >= max(2, axis.degrees[-1] - 1) for axis in (self.down, self.across)]
        return float(max(series[last[0]].max(), series[:, last[1]].max()))

    def _envelopes(self, values: Array) -> list[Array]:
        """For u and for v, the largest coefficient of each degree or more."""
        series = norm(self.across.modal @ self._along_u(self.down.modal, values))
        return [np.maximum.accumulate(series.max(axis=other)[::-1])[::-1] for other in (1, 0)]

    def size_for(self, x: Array, modes: Array, goal: float) -> tuple[int, ...]:
        """The size at which the series of x fall to ``goal``, and those of the modes nearly so.

        A direction that has not got that far grows by three tenths.
        """
        shape = self._envelopes((x - x[0]) / np.ptp(x, axis=0).max())
        waves = self._envelopes(modes.T / np.abs(modes).max(axis=1)) if len(modes) else shape
        size, both = [], (self.down, self.across)
        for count, axis, own, theirs in zip(self.size, both, shape, waves, strict=True):
            degree = axis.degrees[(own > goal) | (theirs > MODE_TAIL)].max(initial=1)
            wanted = (degree + 2) * count / axis.degrees[-1]
            wanted = 1.3 * count if degree > axis.degrees[-1] - 2 + axis.periodic else wanted
            size.append(max(2 * math.ceil(wanted / 2), 8))
        return tuple(size)

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """The last coefficients of the series of x, and of the normal, which shows a bad map."""
        normal = self.normals(x)
        table = self.table(normal)
        if min(dot(table[1:], table[:-1]).min(), dot(table[:, 1:], table[:, :-1]).min()) < -0.5:
            return np.inf
        position = self._tail(x - x[0]) / np.sqrt(shape.area.sum() / np.pi)
        return float(max(position, 0 if self.conformal else self._tail(normal) / 10))

    def mode_error(self, modes: Array, waviness: float) -> float:
        if not len(modes):
            return 1e-8
        scaled = modes.T / np.abs(modes).max(axis=1)
        series = np.abs(self.across.modal @ self._along_u(self.down.modal, scaled))
        tail = max(series[-2:].max(), series[:, -1 if self.periodic else -2 :].max())
        return float(np.clip(tail / 10, 1e-8, 3e-3))

    def display(self) -> Grid:
        nu, nv = (80, 192) if self.periodic else (112, 112)
        size = (max(nu, 2 * self.size[0]), max(nv, 2 * self.size[1]))
        return DifferenceGrid(self.topology, replace(self.options, backend="fd", size=size))
