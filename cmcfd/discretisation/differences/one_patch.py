"""Finite differences on one patch."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.differences import triangles
from cmcfd.discretisation.grid import Edge, Grid, Linearisation, Shape
from cmcfd.discretisation.one_patch import OnePatch, is_periodic
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.linalg import compiled
from cmcfd.linalg.lattice import Lattice
from cmcfd.linalg.matrix import Matrix
from cmcfd.linalg.stencil import Stencil

LARGEST_FOR_LU = 6000  # nodes, when the solver is "auto"


def lagrange(axis: Array, periodic: bool, at: Array, order: int) -> tuple[Array, Array]:
    """Indices and weights (k, order) that interpolate locally on evenly spaced lines.

    SciPy's splines would do as well, but their import would slow every short run.
    """
    order = min(order, len(axis))
    place = (at - axis[0]) / (axis[1] - axis[0])
    first = np.floor(place).astype(int) - (order - 1) // 2
    if not periodic:
        first = np.clip(first, 0, len(axis) - order)
    steps = np.arange(order)
    gaps = (place - first)[:, None] - steps
    before, after = np.ones((2, len(at), order))
    before[:, 1:] = np.cumprod(gaps[:, :-1], 1)
    after[:, :-1] = np.cumprod(gaps[:, :0:-1], 1)[:, ::-1]
    denominators = np.prod(steps[:, None] - steps + np.eye(order), axis=1)
    return (first[:, None] + steps) % len(axis), before * after / denominators


def lagrange_matrix(axis: Array, periodic: bool, at: Array, order: int) -> Array:
    matrix = np.zeros((len(at), len(axis)))
    np.put_along_axis(matrix, *lagrange(axis, periodic, at, order), axis=1)
    return matrix


def _difference(table: Array, axis: int, periodic: bool) -> Array:
    if periodic:
        return (np.roll(table, -1, axis) - np.roll(table, 1, axis)) / 2
    # The end formulas have the leading error of the central one, or moved nodes would show a kink.
    out = np.gradient(table, axis=axis)
    ends, slopes = np.moveaxis(table, axis, 0), np.moveaxis(out, axis, 0)
    for end, sign in ((0, 1), (-1, -1)):
        a, b, c, d = ends[::sign][:4]
        slopes[end] = sign * (7 * (b - a) - 4 * (c - a) + (d - a)) / 2
    return out


def stencil_matrix(grid: Grid, stencil: Stencil, request: Linearisation) -> Matrix:
    """The stencil with the grid's solver. Only now is SciPy needed."""
    if not grid.is_iterative:
        from cmcfd.linalg.assembled import assemble
        from cmcfd.linalg.direct import DirectMatrix

        return DirectMatrix(assemble(stencil).holding(request.held), request.mass)
    from cmcfd.linalg.multigrid import MultigridMatrix

    geometric = grid.options.solver != "pyamg"
    return MultigridMatrix(stencil, request.mass, request.held, geometric=geometric)


class DifferenceGrid(OnePatch):
    """Evenly spaced nodes. On the polar disk the first row repeats the pole."""

    def __init__(self, topology: Topology, options: GridOptions) -> None:
        assert options.size is not None
        nu, nv = options.size
        if is_periodic(topology, options):
            u, v = np.linspace(0, 1, nu + 1), np.arange(nv) * (2 * np.pi / nv)
        else:
            u, v = np.linspace(-1, 1, nu + 1), np.linspace(-1, 1, nv + 1)
        super().__init__(topology, options, u, v)
        self._lattice = cache(partial(Lattice, *self.shape, self.periodic, self.polar))
        self.is_iterative = options.is_iterative(self.nodes > LARGEST_FOR_LU)

    def tie(self, values: Array) -> Array:
        if self.polar:
            values[: len(self.v)] = values[: len(self.v)].mean(axis=0)
        return values

    def push(self, pressure: Array) -> Array:
        # The pole owns a third of its triangles' area, but feels the tension round a quarter of
        # it. Left alone, the excess would give the height an error of h² log h.
        if self.polar:
            pressure[: len(self.v)] *= 0.75
        return pressure

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        table = self.table(values)
        along_u = _difference(table, 0, False) / (self.u[1] - self.u[0])
        along_v = _difference(table, 1, self.periodic) / (self.v[1] - self.v[0])
        return along_u.reshape(values.shape), along_v.reshape(values.shape)

    def tangents(self, edge: Edge, points: Array) -> Array:
        ahead, behind = np.roll(points, -1, axis=-2), np.roll(points, 1, axis=-2)
        if not edge.closed:
            ahead[..., -1, :], behind[..., 0, :] = points[..., -1, :], points[..., 0, :]
        return edge.sense * (ahead - behind) / 2

    def along(self, side: Edge, points: Array, t: Array) -> Array:
        indices, weights = lagrange(side.t, side.closed, t, 6)
        return (weights[:, None] @ points[indices])[:, 0]

    def _normals(self, table: Array) -> Array:
        return unit(cross(_difference(table, 0, False), _difference(table, 1, self.periodic)))

    def normals(self, x: Array) -> Array:
        table = self.table(x)
        if compiled.available():
            out = np.empty(table.shape)
            compiled.run(compiled.kernels.normals(*self.shape, compiled.doubles(x), out), len(x))
            out[0], out[-1] = self._normals(table[:4])[0], self._normals(table[-4:])[-1]
            if not self.periodic:
                out[:, 0] = self._normals(table[:, :4])[:, 0]
                out[:, -1] = self._normals(table[:, -4:])[:, -1]
        else:
            out = self._normals(table)
        if self.polar:
            ring = table[1] - table[0]
            out[0] = unit(cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0))
        if self.conformal:  # the map is degenerate at the corners
            out[[0, 0, -1, -1], [0, -1, 0, -1]] = out[[1, 1, -2, -2], [1, -2, 1, -2]]
        return out.reshape(x.shape)

    def measure(self, x: Array) -> Shape:
        area, flux, tension = triangles.measure(self.table(x), self.periodic)
        return Shape(*map(self.tie, (area.ravel(), flux.reshape(-1, 3), tension.reshape(-1, 3))))

    def linearise(self, request: Linearisation) -> Matrix:
        x, d, pressure = map(self.table, (request.x, request.d, request.pressure))
        coefficients = triangles.hessian(x, d, pressure, self.periodic)
        coefficients[0] += self.table(request.diagonal)
        for name, wetting in request.wetting.items():
            edge = self.edges[name]
            here = request.d[edge.nodes]
            between = (wetting + np.roll(wetting, -1, axis=0)) / 2
            coupling = edge.sense * dot(cross(np.roll(here, -1, axis=0), here), between) / 2
            coupling[-1] *= edge.closed
            coefficients[2 if name in ("south", "north") else 1].ravel()[edge.nodes] += coupling
        stencil = Stencil(self._lattice(self.pinned_sides(request.wetting)), coefficients)
        return stencil_matrix(self, stencil, request)

    def _interpolating(self, u: Array, v: Array, smooth: bool) -> tuple[Array, Array]:
        matrix = partial(lagrange_matrix, order=6 if smooth else 2)
        return matrix(self.u, False, u), matrix(self.v, self.periodic, v)

    def resample(self, values: Array, u: Array, v: Array, *, smooth: bool = True) -> Array:
        down, across = self.interpolations(u, v, smooth=smooth)
        columns = values.reshape(*self.shape, -1).swapaxes(0, 1).reshape(len(self.v), -1)
        rows = (across @ columns).reshape(len(v), len(self.u), -1)
        table = down @ rows.swapaxes(0, 1).reshape(len(self.u), -1)
        return table.reshape(len(u), len(v), *values.shape[1:])

    def evaluate(self, values: Array, u: Array, v: Array) -> Array:
        rows, down = lagrange(self.u, False, u, 6)
        columns, along = lagrange(self.v, self.periodic, v, 6)
        flat, total = values.reshape(self.nodes, -1), 0.0
        for row, weight in zip(rows.T, down.T, strict=True):
            near = flat.take(row[:, None] * len(self.v) + columns, axis=0)
            total = total + (weight[:, None] * along)[:, None] @ near
        return np.reshape(total, (len(u), *values.shape[1:]))

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        """How far the triangles round a node are from parallel: θ²/8 if they turn by θ."""
        aligned = self.table(norm(shape.volume_gradient) / np.maximum(shape.area, 1e-300))
        reach = [max(3, count // 8) for count in (self.size[0], self.size[1] // 4)]
        for i, j in zip(*np.divmod(np.asarray(corners, int), len(self.v)), strict=True):
            columns = np.arange(j - reach[1], j + reach[1] + 1)
            columns = columns % len(self.v) if self.periodic else columns.clip(0, self.size[1])
            aligned[max(0, i - reach[0]) : i + reach[0] + 1, columns] = 1
        return float(1 - aligned[np.s_[1:-1] if self.periodic else np.s_[1:-1, 1:-1]].min())

    def mode_error(self, modes: Array, waviness: float) -> float:
        nu, nv = self.size
        spacing = (np.pi / nu) ** 2 + ((4 if self.periodic else 1) * np.pi / nv) ** 2
        return spacing / 12 * max(1, waviness / 3) * (2 if self.conformal else 1)
