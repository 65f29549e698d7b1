"""A disk, an annulus or a rectangle as one patch, whose nodes are numbered row (u) by row."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation import conformal
from cmcfd.discretisation.grid import Edge, Grid
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.discretisation.zoom import ROUNDS, SHRINKING, zoom

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.rim import Names
    from cmcfd.discretisation.patches.triangulation import Triangulation


def is_periodic(topology: Topology, options: GridOptions) -> bool:
    return topology == "annulus" or (topology == "disk" and options.map == "polar")


class OnePatch(Grid):
    def __init__(self, topology: Topology, options: GridOptions, u: Array, v: Array) -> None:
        assert options.size is not None
        self.topology, self.options, self.size = topology, options, options.size
        self.u, self.v = u, v
        self.shape, self.nodes = (len(u), len(v)), len(u) * len(v)
        self.periodic = is_periodic(topology, options)
        self.polar = self.periodic and topology == "disk"
        self.conformal = topology == "disk" and not self.periodic
        self.edges = self.sides = self._sides()
        self._interpolations: dict[tuple, tuple[Array, Array]] = {}
        if self.conformal:
            rim = np.concatenate([side.nodes[:: side.sense][:-1] for side in self.sides.values()])
            self.edges = {"rim": Edge(rim, self.coordinates()[1][rim], 1, True)}
        self.loops, self.corners = [[name] for name in self.edges], []
        if topology == "rectangle":
            self.loops = [list(self.edges)]
            for first, (end, second) in product(("west", "east"), ((0, "south"), (-1, "north"))):
                self.corners.append((int(self.edges[first].nodes[end]), first, second))

    def _sides(self) -> dict[str, Edge]:
        """The sides of the (u, v) rectangle that are on the boundary."""
        columns, rows = np.arange(len(self.v)), np.arange(len(self.u)) * len(self.v)
        first = Edge(columns, self.v, -1, self.periodic)
        last = Edge(rows[-1] + columns, self.v, 1, self.periodic)
        if self.periodic:
            return {"rim": last} if self.polar else {"bottom": first, "top": last}
        south = Edge(rows, self.u, 1, False, 0)
        north = Edge(rows + columns[-1], self.u, -1, False, 0)
        return {"south": south, "east": last, "north": north, "west": first}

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

    def transfer(self, values: Array, source: Grid, *, smooth: bool = True) -> Array:
        assert isinstance(source, OnePatch)
        if source.conformal == self.conformal:
            table = source.resample(values, self.u, self.v, smooth=smooth)
            return self.tie(table.reshape(self.nodes, *values.shape[1:]))
        u, v = self.coordinates()
        u, v = conformal.to_square(u, v) if source.conformal else (u, v)
        parts = np.array_split(np.arange(self.nodes), self.nodes // 8192 + 1)
        return self.tie(np.concatenate([source.evaluate(values, u[k], v[k]) for k in parts]))

    def extend(self, values: Mapping[str, Array], *, near: bool = False) -> Array:
        """Harmonic on the disk, linear across the annulus, and a Coons patch on the rectangle."""
        if self.conformal:
            return _on_conformal_square(self, values["rim"])
        if self.polar:
            return self.tie(np.ascontiguousarray(_harmonic(self.u, values["rim"])))
        if self.periodic:
            return _blend(2 * self.u - 1, values["bottom"], values["top"]).reshape(self.nodes, -1)
        return _coons(self, values)

    def sample(self, values: Array, *, fine: bool = False) -> Array:
        counts = (max(67, self.shape[0] + 2), max(191, self.shape[1] + 2)) if fine else (33, 41)
        return self.resample(values, *self.even_lines(*counts))[None]

    def triangulation(self, x: Array, *, fine: bool) -> "tuple[Triangulation, tuple[Names, ...]]":
        from cmcfd.discretisation.patches.triangulation import Triangulation, cells, halved

        u, v = self.even_lines(*((97, 193) if fine else (25, 33)))
        number = np.arange(len(u) * len(v)).reshape(len(u), len(v))
        if self.periodic:
            number[:, -1] = number[:, 0]
            number[0] *= not self.polar
            lines = {"bottom": number[0, ::-1], "top": number[-1], "rim": number[-1]}
        else:
            ring = number[:, 0], number[-1], number[::-1, -1], number[0, ::-1]
            lines = dict(zip(self.sides, ring, strict=True))
        loop, s = np.full(number.size, -1), np.zeros(number.size)
        for k, names in enumerate(self.loops):
            chain = np.concatenate([lines[name][:-1] for name in names])
            loop[chain] = k
            shares = [np.linspace(0, 1, len(lines[name]))[:-1] + j for j, name in enumerate(names)]
            s[chain] = np.concatenate(shares) / len(names)
        points, normals = (self.resample(f, u, v).reshape(-1, 3) for f in (x, self.normals(x)))
        faces = halved(cells(number))
        mesh = Triangulation(points, faces, loop, s, False, unit(normals)).with_faces(faces)
        return mesh, tuple(tuple((key, self.edges[key].sense) for key in own) for own in self.loops)

    def wire_error(self, edge: Edge, points: Array, wire: Callable[[Array], Array]) -> float:
        if self.conformal:
            return 0.0
        fractions = np.arange(1, 33) * 0.618034 % 1
        t = 2 * np.pi * fractions if edge.closed else 2 * fractions - 1
        return float(norm(self.along(edge, points, t) - wire(t)).max())

    def distortion(self, x: Array) -> float:
        """The shear of the map. A contact line that bends sharply can drag it flat."""
        if self.conformal:
            return 0.0
        sines = self.table(norm(cross(*map(unit, self.derivatives(x)))))[int(self.polar) :]
        return float(2 * (1 - sines.min()))

    def girths(self, x: Array) -> Array:
        rings = self.table(x)
        girths = norm(rings - np.roll(rings, 1, axis=1)).sum(axis=1)
        return girths[int(self.polar) :] if self.periodic else girths[:1]

    def probes(self, count: int) -> Array:
        (u, v), k = self.coordinates(), np.arange(count)[:, None]
        return np.exp((1 + k / 3) * u + 3 * np.cos(v + 1.3 * bool(self.corners) - 0.3 * k))

    def gauss_curvature(self, x: Array, normal: Array) -> Array:
        swept = dot(cross(*self.derivatives(normal)), normal)
        area = dot(cross(*self.derivatives(x)), normal)
        ratio = self.table(np.divide(swept, area, out=np.zeros_like(area), where=area != 0))
        if self.polar and self.u[0] == 0:
            ratio[0] = ratio[1].mean()
        if self.conformal:
            ratio[[0, 0, -1, -1], [0, -1, 0, -1]] = ratio[[1, 1, -2, -2], [1, -2, 1, -2]]
        return ratio.ravel()

    def extremes(self, values: Array) -> Array:
        if self.nodes < 4000:  # on so few nodes, the highest need not be on the highest hill
            u, v = self.even_lines(41, 81)
            table = self.resample(values, u, v)
        else:
            u, v, table = self.u, self.v, values
        count, fields = values.shape[1], np.ascontiguousarray(table.reshape(len(u) * len(v), -1).T)
        own, signs = np.tile(np.arange(count), 2), np.repeat([-1, 1], count)
        nodes = np.concatenate([fields.argmin(axis=1), fields.argmax(axis=1)])
        i, j = np.divmod(nodes, len(v))
        radial, round_it = 1.5 * np.diff(u).max(), 1.5 * np.diff(v).max()
        # Near the pole, the angle is a poor coordinate.
        flat = (u[i] < 0.5) & self.polar
        centres = u[i] * np.array([np.cos(v[j]), np.sin(v[j])])
        centres = np.where(flat, centres, [u[i], v[j]])
        reach = np.where(flat, np.maximum(radial, u[i] * round_it), [[radial], [round_it]])
        side = np.inf if self.periodic else 1
        bounds = np.where(flat, [[[-1]], [[1]]], [[[u[0]], [-side]], [[u[-1]], [side]]])

        def sample(a: Array, b: Array) -> Array:
            w, is_flat = a[:, :, None] + 1j * b[:, None], flat[:, None, None]
            at_u = np.where(is_flat, np.minimum(np.abs(w), 1), w.real).ravel()
            found = self.evaluate(values, at_u, np.where(is_flat, np.angle(w), w.imag).ravel())
            return found.reshape(*w.shape, -1)[np.arange(len(w)), :, :, own] * signs[:, None, None]

        for k in range(ROUNDS):
            tops, centres = zoom(sample, centres, reach * SHRINKING**k, bounds)
        return (signs * np.maximum(tops, signs * fields[own, nodes])).reshape(2, -1)

    def interpolations(self, u: Array, v: Array, *, smooth: bool = True) -> tuple[Array, Array]:
        """The matrices to other lines. Fields go there one by one, so the last few are kept."""
        key = u.tobytes(), v.tobytes(), smooth
        found = self._interpolations.pop(key, None) or self._interpolating(u, v, smooth)
        self._interpolations = dict([*self._interpolations.items(), (key, found)][-4:])
        return found

    @abstractmethod
    def _interpolating(self, u: Array, v: Array, smooth: bool) -> tuple[Array, Array]: ...

    @abstractmethod
    def along(self, side: Edge, points: Array, t: Array) -> Array:
        """Interpolate points (k, 3) on the nodes of an edge at t."""

    @abstractmethod
    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """∂/∂u and ∂/∂v of values (n, c)."""

    @abstractmethod
    def resample(self, values: Array, u: Array, v: Array, *, smooth: bool = True) -> Array:
        """Values (n, ...) on the product of u and v, shaped (len(u), len(v), ...)."""

    @abstractmethod
    def evaluate(self, values: Array, u: Array, v: Array) -> Array:
        """Values (n, ...) at scattered points u (k,), v (k,)."""


def _blend(t: Array, first: Array, last: Array) -> Array:
    """Linear in t from -1 to 1, along a new first axis."""
    return np.multiply.outer((1 - t) / 2, first) + np.multiply.outer((1 + t) / 2, last)


def _coons(grid: OnePatch, sides: Mapping[str, Array]) -> Array:
    across = _blend(grid.u, sides["west"], sides["east"])
    left = sides["south"] - across[:, 0], sides["north"] - across[:, -1]
    return (across + _blend(grid.v, *left).swapaxes(0, 1)).reshape(grid.nodes, -1)


def _harmonic(radii: Array, rim: Array) -> Array:
    spectrum = np.fft.rfft(rim.T)
    rates = np.log(np.maximum(radii, 1e-100))[:, None, None] * np.arange(spectrum.shape[-1])
    decay = np.exp(np.maximum(rates, -200))  # subnormal numbers are slow
    return np.fft.irfft(decay * spectrum, len(rim)).swapaxes(1, 2).reshape(-1, rim.shape[1])


def _on_conformal_square(grid: OnePatch, rim: Array) -> Array:
    """A harmonic fit, which keeps the map's degenerate corners, and a patch for the rest."""
    edge = grid.edges["rim"]
    radius, angle = grid.coordinates()
    w = radius * np.exp(1j * angle)
    powers = w[edge.nodes, None] ** np.arange(min(len(rim) // 8, 24) + 1)
    real, imaginary = np.split(np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), rim)[0], 2)
    fit = np.polynomial.polynomial.polyval(w, real + 1j * imaginary).real.T
    rest = np.zeros_like(fit)
    rest[edge.nodes] = rim - fit[edge.nodes]
    return fit + _coons(grid, {name: rest[side.nodes] for name, side in grid.sides.items()})
