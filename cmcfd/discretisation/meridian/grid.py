"""A surface of revolution as rings of nodes, of which only the meridian is solved for.

The nodes are in space, ring by ring, so that all code for supports, volumes and forces serves as it
is. The axis is read from the rings themselves. With r and z along the meridian and J = |(r', z')|,
the area is 2π ∫ r J du, in the weak form on ``Elements``: of degree 1 for finite differences.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Edge, Grid, Linearisation, Shape
from cmcfd.discretisation.meridian.elements import EVEN, ODD, Elements
from cmcfd.discretisation.meridian.layout import Meridian, needs
from cmcfd.discretisation.meridian.variation import second_variation
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.spectral import axes
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Matrix

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.rim import Names
    from cmcfd.discretisation.patches.triangulation import Triangulation

SHOWN = (12, 128)  # the cells of a stored surface: at least so many to an element, and round it
WORN = 1.7  # times what an element is meant to hold
_fourier = cache(axes.fourier)


@immutable
class Profile:
    """The meridian of some nodes. Rings run anticlockwise about the ``axis`` through ``origin``."""

    origin: Array
    axis: Array
    outward: Array  # (rows, columns, 3) unit vectors
    r: Array
    z: Array

    def vectors(self, radial: Array, axial: Array) -> Array:
        """The field (n, 3) that has those parts (rows,) on each ring."""
        return (radial[:, None, None] * self.outward + axial[:, None, None] * self.axis).reshape(
            -1, 3
        )


class RoundGrid(Grid):
    is_round = True
    tolerable = 2e-3

    def __init__(self, layout: Meridian, options: GridOptions) -> None:
        assert options.size is not None
        self.layout, self.options, self.size = layout, options, options.size
        breaks, (count,) = layout.breaks, options.size
        if options.backend == "fd":
            knots = np.arange(len(breaks))
            breaks = np.interp(np.arange(count * knots[-1] + 1) / count, knots, breaks)
            self.tolerable = Grid.tolerable
        else:
            self.degree = count
        self.elements = Elements(breaks, self.degree or 1, layout.poles)
        self.across = _fourier(layout.columns)
        self.shape = len(self.elements.nodes), layout.columns
        self.nodes, self.edges, self.corners = self.shape[0] * self.shape[1], {}, []
        for end, ring, sense in zip(
            layout.ends, self.table(np.arange(self.nodes))[[0, -1]], (-1, 1), strict=True
        ):
            if end:
                t = (end.way * self.across.nodes[:: end.way] + end.phase) % (2 * np.pi)
                self.edges[end.edge] = Edge(ring[:: end.way], t, sense * end.way, True, None)
        self.loops = [[name] for name in self.edges]
        self._last: tuple[bytes, Profile] | None = None

    @property
    def description(self) -> dict[str, Any]:
        return {"size": list(self.size), "layout": self.layout.packed}

    def table(self, values: Array) -> Array:
        """Nodal values (n, ...) as (rows, columns, ...)."""
        return values.reshape(*self.shape, *values.shape[1:])

    def profile(self, x: Array) -> Profile:
        """A surface is measured in several ways in turn, so the last one's is kept."""
        if self._last is None or self._last[0] != x.tobytes():
            rings, columns = self.table(x), self.shape[1]
            centres = rings.sum(axis=1) / columns
            arms = rings - centres[:, None]
            radii = norm(arms)
            widest = radii[:, 0].argmax()
            axis = unit(cross(arms[widest, 0], arms[widest, columns // 4]))
            # A ring that has passed through the axis has a negative radius.
            signs = np.where(
                arms[:, 0] @ arms[widest, 0] < -0.999 * radii[:, 0] * radii[widest, 0], -1, 1
            )
            outward = arms * (signs[:, None] / (radii + 1e-300))[..., None]
            r, z = signs * radii.sum(axis=1) / columns, (centres - centres[0]) @ axis
            self._last = x.tobytes(), Profile(centres[0], axis, outward, r, z)
        return self._last[1]

    def leaves_symmetry(self, modes: Array) -> bool:
        """Whether any of the modes (k, n) varies round the axis."""
        return bool(
            np.ptp(modes.reshape(-1, self.shape[1]), axis=1).max() > 0.1 * np.abs(modes).max()
        )

    def _slopes(self, own: Profile) -> tuple[Array, Array]:
        """r' and z' at the nodes."""
        return self.elements.first[ODD] @ own.r, self.elements.first[EVEN] @ own.z

    def measure(self, x: Array) -> Shape:
        own, line = self.profile(x), self.elements
        r, dr, dz = line.values[ODD] @ own.r, line.slopes[ODD] @ own.r, line.slopes[EVEN] @ own.z
        speed, weights = np.hypot(dr, dz), line.weights * (2 * np.pi / self.shape[1])
        rings = weights * r
        flux = own.vectors(-(rings * dz) @ line.values[ODD], (rings * dr) @ line.values[EVEN])
        hoop = (weights * speed) @ line.values[ODD]
        pull = rings / speed
        tension = own.vectors(
            hoop + (pull * dr) @ line.slopes[ODD], (pull * dz) @ line.slopes[EVEN]
        )
        return Shape(((rings * speed) @ line.values[EVEN]).repeat(self.shape[1]), flux, tension)

    def linearise(self, request: Linearisation) -> Matrix:
        own, columns = self.profile(request.x), self.shape[1]
        d, hoops = self.table(request.d)[:, 0], np.zeros(self.shape[0])
        radial, axial = dot(d, own.outward[:, 0]), d @ own.axis
        is_free = np.ones(self.shape[0], bool)
        for end, row, sense in zip(self.layout.ends, (0, -1), (-1, 1), strict=True):
            if end and (wetting := request.wetting.get(end.edge)) is not None:
                across, up = wetting[0] @ own.outward[row, 0], wetting[0] @ own.axis
                hoops[row] = (
                    -2 * np.pi * sense * radial[row] * (radial[row] * up - axial[row] * across)
                )
            elif end:
                is_free[row] = False
        diagonal = hoops + self.table(request.diagonal).sum(axis=1)
        pressure, mass = self.table(request.pressure)[:, 0], self.table(request.mass).sum(axis=1)
        fields = own.r, own.z, radial, axial, pressure, diagonal
        return second_variation(self.elements, *fields, mass, np.flatnonzero(is_free), columns)

    def normals(self, x: Array) -> Array:
        own = self.profile(x)
        dr, dz = self._slopes(own)
        speed = np.hypot(dr, dz) + 1e-300
        return own.vectors(-dz / speed, dr / speed)

    def tangents(self, edge: Edge, points: Array) -> Array:
        step = edge.sense * self.across.weights[0]
        return step * (self.across.first @ (points - points[..., :1, :]))

    # Interpolation.

    def resample(self, values: Array, u: Array, angles: Array | None = None) -> Array:
        """Values (n, ...) as (len(u), columns, ...), or at other ``angles`` round the axis."""
        table, line = values.reshape(self.shape[0], -1), self.elements
        if any(line.poles):
            opposite = np.roll(self.table(values), self.shape[1] // 2, axis=1).reshape(table.shape)
            even, odd = (table + opposite) / 2, (table - opposite) / 2
            table = line.matrix(u, EVEN) @ even + line.matrix(u, ODD) @ odd
        else:
            table = line.matrix(u) @ table
        table = table.reshape(len(u), self.shape[1], -1)
        table = table if angles is None else self.across.interpolation(angles) @ table
        return table.reshape(*table.shape[:2], *values.shape[1:])

    def transfer(self, values: Array, source: Grid, *, smooth: bool = True) -> Array:
        assert isinstance(source, RoundGrid)
        angles = None if source.shape[1] == self.shape[1] else self.across.nodes
        return source.resample(values, self.elements.nodes, angles).reshape(-1, *values.shape[1:])

    def subdivided(self, edge: Edge, values: Array) -> Array:
        return self.across.interpolation(_fourier(4 * self.shape[1]).nodes) @ values

    def extend(self, values: Mapping[str, Array], *, near: bool = False) -> Array:
        """Linear from edge to edge. Towards a pole, what varies round the axis fades."""
        rings: list[Any] = [end and values[end.edge][:: end.way] for end in self.layout.ends]
        u = self.elements.nodes[:, None, None]
        if near:  # within the element at each edge
            shares = 1 - u / self.layout.breaks[1], 1 - (1 - u) / (1 - self.layout.breaks[-2])
            parts = (
                share.clip(0) * ring
                for share, ring in zip(shares, rings, strict=True)
                if ring is not None
            )
            return np.sum([*parts], axis=0).reshape(self.nodes, -1)
        if rings[0] is not None and rings[1] is not None:
            return ((1 - u) * rings[0] + u * rings[1]).reshape(self.nodes, -1)
        ring, u = (rings[1], u) if rings[0] is None else (rings[0], 1 - u)
        mean = np.mean(ring, axis=0)
        return (mean + u * (ring - mean)).reshape(self.nodes, -1)

    def dense(self, each: int) -> Array:
        """Values of u from end to end, so many to each element of the layout."""
        knots = np.arange(len(self.layout.breaks))
        return np.interp(np.arange(each * knots[-1] + 1) / each, knots, self.layout.breaks)

    def sample(self, values: Array, *, fine: bool = False) -> Array:
        return self.resample(values, self.dense(16 if fine else 8), np.linspace(0, 2 * np.pi, 41))[
            None
        ]

    def poles(self, values: Array) -> Array:
        ends = np.flatnonzero(self.layout.poles).astype(float)
        return self.resample(values, ends).mean(axis=1) if len(ends) else values[:0]

    def _rings(self) -> Array:
        """The numbers (rows, columns) of the nodes and of the poles, which come after them."""
        numbers, (first, last) = self.table(np.arange(self.nodes)), self.layout.poles
        rows = [[0 * numbers[0] + self.nodes]] * first + [numbers]
        return np.vstack(rows + [[0 * numbers[0] + self.nodes + first]] * last)

    def as_one_patch(self) -> Array:
        """The same as a disk or an annulus has them: from the pole or the bottom, and t = 0."""
        numbers, (first, last) = self._rings(), self.layout.ends
        is_reversed = last is None or last.edge == "bottom"
        end, columns = first if is_reversed else last, np.arange(self.shape[1])
        assert end is not None
        start = round(-end.way * end.phase / (2 * np.pi) * len(columns))
        way = -1 if is_reversed else 1
        return numbers[::way, (start + way * columns) % len(columns)]

    def faces(self) -> Array:
        """Anticlockwise quadrilaterals. Those at a pole name it first and last."""
        from cmcfd.discretisation.patches.triangulation import cells

        numbers = self._rings()
        found = cells(np.c_[numbers, numbers[:, :1]])
        is_last = found[:, 1] == found[:, 2]
        return np.where(is_last[:, None], np.roll(found, 2, axis=1), found)

    def flat(self, each: int, columns: int) -> "RoundGrid":
        """A grid of straight cells on the same meridian."""
        return RoundGrid(
            replace(self.layout, columns=columns), replace(self.options, backend="fd", size=(each,))
        )

    @cached_property
    def _display(self) -> "RoundGrid":
        return self.flat(max(SHOWN[0], self.size[0], 64 // len(self.layout.quads)), SHOWN[1])

    def display(self) -> Grid:
        return self._display

    def triangulation(self, x: Array, *, fine: bool) -> "tuple[Triangulation, tuple[Names, ...]]":
        from cmcfd.discretisation.patches.triangulation import Triangulation, halved

        grid = self.flat(12, 96) if fine else self.flat(4, 32)
        points, normals = (
            np.r_[grid.transfer(own, self), self.poles(own)] for own in (x, self.normals(x))
        )
        loop, s = np.full(len(points), -1), np.zeros(len(points))
        for number, edge in enumerate(grid.edges.values()):
            loop[edge.nodes], s[edge.nodes] = number, edge.sense * edge.t / (2 * np.pi) % 1
        mesh = Triangulation(points, halved(grid.faces()), loop, s, False, unit(normals))
        return mesh, tuple(((name, edge.sense),) for name, edge in self.edges.items())

    # The shape of a surface.

    def gauss_curvature(self, x: Array, normal: Array) -> Array:
        own = self.profile(x)
        (dr, dz), first = self._slopes(own), self.elements.first
        speed = np.hypot(dr, dz)
        bend = dr * (first[ODD] @ (dz / speed)) - dz * (first[EVEN] @ (dr / speed))
        return (bend * dz / (speed**3 * own.r)).repeat(self.shape[1])

    def _highest(
        self, function: Callable[[Array], Array], u: Array, kept: Array | bool = True
    ) -> Array:
        """The maxima (c,) of a function from u (k,) to values (k, c), by parabolas from samples."""
        values = np.where(kept, function(u).T, -np.inf)
        best, own = values.argmax(axis=1), np.arange(len(values))
        tops, at, reach = values[own, best], u[best], np.gradient(u)[best]
        for _ in range(2):
            at = at.clip(reach, 1 - reach)
            low, middle, high = function(np.r_[at - reach, at, at + reach]).reshape(
                3, len(own), -1
            )[:, own, own]
            tops, bend = np.maximum(tops, middle), np.maximum(2 * middle - low - high, 1e-300)
            at, reach = at + reach * np.clip((high - low) / 2, -bend, bend) / bend, reach / 30
        return np.maximum(tops, function(at.clip(0, 1))[own, own])

    def extremes(self, values: Array) -> Array:
        """Of fields such as the coordinates, which vary round each ring as a sinusoid."""
        line, table = self.elements, self.table(values)
        means, waves = table.mean(axis=1), np.tensordot(self.across.modal[1:3], table, (1, 1))
        waves = waves[0] + 1j * waves[1]

        def reaches(u: Array) -> Array:
            even = line.matrix(u)
            mean, swing = (
                even @ means,
                np.abs((line.matrix(u, ODD) if any(line.poles) else even) @ waves),
            )
            return np.hstack([swing - mean, swing + mean])

        return self._highest(reaches, self.dense(max(10, self.size[0]))).reshape(2, -1) * [
            [-1],
            [1],
        ]

    def least(self, x: Array, function: Callable[[Array], Array], avoided: Array) -> float:
        u, rows = self.dense(10), avoided // self.shape[1]
        kept = np.ones(len(u), bool)
        kept[:5] &= 0 not in rows
        kept[-5:] &= self.shape[0] - 1 not in rows
        return -float(
            self._highest(lambda at: -function(self.resample(x, at)[:, 0])[:, None], u, kept)[0]
        )

    def girths(self, x: Array) -> Array:
        return 2 * np.pi * self.profile(x).r

    def probes(self, count: int) -> Array:
        return np.cos(np.outer(np.arange(count), np.pi * self.elements.nodes)).repeat(
            self.shape[1], 1
        )

    def crossing(self, x: Array) -> Array | None:
        """A place at which the meridian crosses itself."""
        own, few = self.profile(x), np.s_[:: self.shape[0] // 200 + 1]
        points = (own.r + 1j * own.z)[few]
        sides = (np.diff(points).conj()[:, None] * (points - points[:-1, None])).imag
        straddles = (
            np.triu(sides[:, 1:] * sides[:, :-1] < 0, 2) & (sides[:, 1:] * sides[:, :-1] < 0).T
        )
        return self.table(x)[few][straddles.any(axis=1).argmax(), 0] if straddles.any() else None

    # Signs of error.

    def roughness(self, x: Array, shape: Shape, corners: Sequence[int] = ()) -> float:
        own = self.profile(x)
        dr, dz = self._slopes(own)
        slopes = dr + 1j * dz
        turns = np.abs(np.angle(slopes[1:] * slopes[:-1].conj()))
        if own.r.min() <= 0 or turns.max() > 1.5:
            return np.inf
        if not self.degree:
            return float(max(turns.max(), 0.3 / self.size[0]) ** 2 / 8)
        tails = np.hypot(self.elements.tails[ODD] @ own.r, self.elements.tails[EVEN] @ own.z)
        return float((tails / self.elements.widths).max() / np.abs(slopes).mean())

    def mode_error(self, modes: Array, waviness: float) -> float:
        return 1e-6 * waviness if self.degree else waviness * (3 / self.shape[0]) ** 2

    def needs(self, x: Array) -> tuple[Array, Array]:
        """The length so far, and the elements that it needs, at the ends and the nodes."""
        own, poles = self.profile(x), self.layout.poles
        dr, dz = self._slopes(own)
        ends, fields = (
            np.r_[[0] * poles[0], : self.shape[0], [-1] * poles[1]].astype(int),
            (own.r, own.z, np.arctan2(dz, dr)),
        )
        r, z, angle = (field[ends] for field in fields)
        r[[0, -1]] *= np.logical_not(poles)
        angle[[0, -1]] = np.where(poles, [0, np.pi], angle[[0, -1]])
        return needs(r, z, angle, poles, self.shape[1])

    def distortion(self, x: Array) -> float:
        needed = self.needs(x)[1]
        u = np.r_[[0] * self.layout.poles[0], self.elements.nodes, [1] * self.layout.poles[1]]
        held = np.diff(np.interp(self.layout.breaks, u, needed))
        return float(max(held.max() - 1, 1 / held.mean() - 1.3) / (WORN - 1))

    def even_places(self, x: Array, shares: Array) -> Array:
        """The values of u at which the meridian has come those shares of its length."""
        line, speed = self.elements, np.hypot(*self._slopes(self.profile(x)))
        knots = np.r_[0, line.nodes, 1]
        if not self.degree:
            along = np.r_[
                0,
                np.cumsum(np.diff(knots) * (np.r_[speed[0], speed] + np.r_[speed, speed[-1]]) / 2),
            ]
            return np.interp(shares, along / along[-1], knots)
        along = np.r_[0, line.integral @ speed]
        u, lead = np.interp(shares, along / along[-1], knots), along[1:-1] / along[-1] - line.nodes
        for _ in range(2):  # Newton's method, for a map that is smooth within each element
            miss = u + line.matrix(u, ODD) @ lead - shares
            u = (u - miss * along[-1] / np.interp(u, line.nodes, speed)).clip(0, 1)
        return np.where(shares % 1, u, shares)

    def evened(self, x: Array, carried: Array, share: float) -> tuple[Array, Array]:
        """The nodes slid towards their shares of the length, with the values ``carried``."""
        nodes = self.elements.nodes
        u = nodes + share * (self.even_places(x, nodes) - nodes)
        values = self.resample(np.hstack([x - x[0], carried]), u).reshape(self.nodes, -1)
        return values[:, :3] + x[0], values[:, 3:]
