"""What both backends share on a layout: the same tensor grid on every patch, joined at the seams.

A table holds values patch by patch, with shape (P, n + 1, n + 1, ...).
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.junctions import Junctions
from cmcfd.discretisation.grid import Edge, Grid, Linearisation, Part
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.rim import Names, parameter
from cmcfd.discretisation.patches.seams import copies_along, is_seam
from cmcfd.discretisation.patches.triangulation import (
    Triangulation,
    cells,
    graph,
    halved,
    laplacian,
)
from cmcfd.discretisation.zoom import ROUNDS, SHRINKING, zoom
from cmcfd.linalg.lattice import MultiblockLattice, gathered
from cmcfd.linalg.unknowns import NO_NODES, Unknowns

_CORNERS = np.s_[:, [0, -1, -1, 0], [0, 0, -1, -1]]
SEARCHES = 11  # for a least value, each in 0.3 of the last window; they leave 1e-13 of a smooth one
SHORT_EDGE = 64  # nodes, up to which a dense product costs less than calling a sparse one
CONTENDERS = (16, 3)  # patches that are searched for an extreme: at first, and then


def tensor(down: Array, along: Array, table: Array) -> Array:
    """A table with one matrix applied in u and another in v."""
    count, rows, columns = table.shape[:3]
    half = (down @ table.reshape(count, rows, -1)).reshape(count * len(down), -1)
    fields = half.shape[1] // columns
    if fields <= 3:  # one product, whose zeros cost less than turning the table round
        spread = along.T[:, None, :, None] * np.eye(fields)[:, None]
        whole = half @ spread.reshape(half.shape[1], -1)
    else:
        whole = along @ half.reshape(len(half), columns, fields)
    return whole.reshape(count, len(down), len(along), *table.shape[3:])


class PatchGrid(Grid):
    """Along each side the nodes lie at ``line``, from 0 to 1, with quadrature ``weights``.

    ``first`` differentiates there, and ``coupling`` is ∫ N_i N_j' for the basis functions N.
    """

    first: Array
    weights: Array
    coupling: Array

    def __init__(self, layout: Layout, options: GridOptions, line: Array) -> None:
        self.layout, self.options, self.line, self.n = layout, options, line, len(line) - 1
        self.size, self.nodes, self.one_sided = (self.n,), layout.count(self.n), layout.one_sided
        self.index = layout.numbers(self.n)
        self.lattice = MultiblockLattice.of(self.index, Unknowns.of(self.nodes))
        self._outer = np.unique(layout.sides.uses[~layout.sides.inner, 0] // 4)  # patches on edges
        self._hats = np.c_[1 - line, line]
        self.seam_nodes = self.nodes - len(self.index) * (self.n - 1) ** 2  # they come first
        self.edges, self.corners = {}, []
        self.loops = [[name for name, _ in names] for names in layout.names]
        for loop, names in enumerate(layout.names):
            nodes, s = layout.boundary(loop, line)
            if len(names) == 1:
                self.edges[names[0][0]] = Edge(nodes, parameter(names, 0, s), 1, True, None)
                continue
            nodes, s = np.r_[nodes, nodes[0]], np.r_[s, 1]
            ends = np.abs(s * len(names) - np.arange(len(names) + 1)[:, None]).argmin(axis=1)
            for k, (name, sense) in enumerate(names):
                own = np.arange(ends[k], ends[k + 1] + 1)[::sense]
                self.edges[name] = Edge(nodes[own], parameter(names, k, s[own]), sense, False, None)
                self.corners.append((int(nodes[ends[k]]), names[k - 1][0], name))
        self.seams = {name: self.edges.pop(name) for name in list(self.edges) if is_seam(name)}
        if self.seams:
            self.copies = copies_along(self.seams, self.nodes)
            self.corners = [own for own in self.corners if not any(map(is_seam, own[1:]))]
        if layout.skeleton:
            self.junctions = joins = Junctions(layout, line, self.index, self.lattice.homes)
            for name, run in joins.on_supports().items():
                curve = layout.skeleton.side_curve[run[0]]
                nodes, t = (joins.chain(own[run], curve) for own in (joins.sides, joins.t))
                self.edges[name] = Edge(nodes, t, 1, bool(layout.skeleton.closed[curve]), None)
        self._lines: dict[Edge, Any] = {}
        self._short_lines: dict[Edge, Array] = {}

    @abstractmethod
    def interpolation(self, at: Array, *, smooth: bool = True) -> Array:
        """The matrix from the values on ``line`` to those at other places."""

    @property
    def description(self) -> dict[str, Any]:
        return {"size": list(self.size), "layout": self.layout.packed}

    def _parts(self, labels: Array | None) -> list[Part]:
        """A part for each label (V,) of the vertices, if they differ."""
        found = []
        for label in range(labels.max() + 1) if labels is not None and labels.any() else ():
            layout, patches = self.layout.part(np.asarray(labels == label))
            grid = type(self)(layout, self.options)  # type: ignore[call-arg]
            found.append(Part(grid, grid.nodal(self.index[patches])))
        return found

    @cached_property
    def bodies(self) -> Sequence[Part]:
        return self._parts(self.layout.body)

    @cached_property
    def _sheet_of(self) -> Array:
        """The number (V,) of each vertex's sheet. A sheet goes on across the seams of a cell."""
        count, links = len(self.layout.vertices), self.layout.sides.ends
        if self.copies:
            links = np.r_[links, np.c_[np.arange(count), self.copies.masters[:count]]]
        return connected_components(graph(links, count))[1]

    @cached_property
    def sheets(self) -> Sequence[Part]:
        return self._parts(self._sheet_of)

    # Between nodes and tables.

    def faces(self) -> Array:
        """The nodes (m, 4) of each cell."""
        return cells(self.index)

    def table(self, values: Array) -> Array:
        return gathered(values, self.index)

    @cached_property
    def _summing(self) -> Any:
        """From the places of a table to the nodes on the patches' sides."""
        places = np.flatnonzero(self.index.ravel() < self.seam_nodes)
        entries = np.ones(len(places)), (self.index.ravel()[places], places)
        return sparse.csr_array(entries, (self.seam_nodes, self.index.size))

    def summed(self, table: Array) -> Array:
        """For each node, the sum over the patches that hold it."""
        sums = self.nodal(table)
        sums[: self.seam_nodes] = self._summing @ table.reshape(self.index.size, *table.shape[3:])
        return sums

    def joined(self, shares: Array) -> Array:
        """Shares (k, ...) of the first k nodes, summed over the copies in a periodic cell."""
        if not self.copies:
            return shares
        total, copies = shares.copy(), self.copies.copies[self.copies.copies < len(shares)]
        np.add.at(total, self.copies.masters[copies], shares[copies])
        return total[self.copies.masters[: len(shares)]]

    def nodal(self, table: Array) -> Array:
        """The values of a table whose patches agree at the seams."""
        return gathered(table.reshape(self.index.size, *table.shape[3:]), self.lattice.homes)

    @cached_property
    def _twist(self) -> Array:
        facing = self.layout.facing(self.layout.vertices)[:, None, None]
        own = self.nodal(np.broadcast_to(facing, (*self.index.shape, 3)))
        return np.where(dot(self.table(own), facing) < 0, -1.0, 1.0)[..., None]

    def twisted(self, table: Array) -> Array:
        """A table of normals, flipped where a patch of a one-sided surface opposes its nodes."""
        return table * self._twist if self.one_sided else table

    def slopes(self, table: Array) -> tuple[Array, Array]:
        count, rows = table.shape[:2]
        along_u = (self.first @ table.reshape(count, rows, -1)).reshape(table.shape)
        return along_u, np.moveaxis(np.tensordot(table, self.first, (2, 1)), -1, 2)

    # The equations.

    def line_element(self, edge: Edge) -> Any:
        if edge not in self._lines:
            count = len(edge.nodes)
            own = (np.arange(0, count - 1, self.n)[:, None] + np.arange(self.n + 1)) % count
            i, j = np.nonzero(self.coupling)
            values = np.tile(edge.sense * self.coupling[i, j], len(own))
            self._lines[edge] = sparse.coo_array((values, (own[:, i].ravel(), own[:, j].ravel())))
        return self._lines[edge]

    def tangents(self, edge: Edge, points: Array) -> Array:
        if len(edge.nodes) <= SHORT_EDGE:
            if edge not in self._short_lines:
                self._short_lines[edge] = self.line_element(edge).toarray()
            return self._short_lines[edge] @ (points - points[..., :1, :])
        rows = (points - points[..., :1, :]).swapaxes(0, -2)
        steps = self.line_element(edge) @ rows.reshape(len(rows), -1)
        return steps.reshape(rows.shape).swapaxes(0, -2)

    def unknowns(self, sliding: Collection[str]) -> Unknowns:
        """None on the edges that are not ``sliding``, and one for a node and its copies."""
        if self.junctions:
            return self.junctions.unknowns
        pinned = [edge.nodes for name, edge in self.edges.items() if name not in sliding]
        copies = self.copies.copies if self.copies else NO_NODES
        sources = self.copies.masters[copies] if self.copies else NO_NODES
        return Unknowns.of(self.nodes, np.concatenate([NO_NODES, *pinned]), copies, sources)

    def wetting_terms(self, request: Linearisation) -> Iterator[tuple[Edge, Array]]:
        """For each sliding edge, what it adds to the matrix at the entries of its line element."""
        for name, wetting in request.wetting.items():
            edge = self.edges[name]
            line, d = self.line_element(edge), request.d[edge.nodes]
            i, j = line.coords
            yield edge, line.data * dot(cross(d[j], d[i]), wetting[i] + wetting[j]) / 2

    def smoothed(self, normal: Array) -> Array:
        """Bilinear between means of the normals round each vertex.

        The nodes' own normals kink along the seams, and moves along them would spoil the maps.
        Those at a corner of the boundary have no limit either, but these means do.
        """
        hats = self._hats.T * self.weights
        shares = tensor(hats, hats, self.twisted(self.table(normal)))[_CORNERS]
        signs = self._twist[_CORNERS] if self.one_sided else 1
        means = np.zeros(self.layout.vertices.shape)
        np.add.at(means, self.layout.quads, shares * signs)
        means = self.joined(means)
        corners = (unit(means)[self.layout.quads] * signs)[:, [[0, 3], [1, 2]]]
        rough = self.nodal(self.twisted(tensor(self._hats, self._hats, corners)))
        return rough / np.maximum(dot(rough, normal), 0.2)[:, None]

    # Interpolation.

    def transfer(self, values: Array, source: Grid, *, smooth: bool = True) -> Array:
        assert isinstance(source, PatchGrid) and len(source.index) == len(self.index)
        matrix = source.interpolation(self.line, smooth=smooth)
        return self.nodal(tensor(matrix, matrix, source.table(values)))

    def resampled(self, values: Array, line: Array) -> Array:
        """A table of the interpolant of values (n, ...), at those places along each side."""
        matrix = self.interpolation(line)
        return tensor(matrix, matrix, self.table(values))

    def coons(self, vertices: Array, values: Mapping[str, Array]) -> Array:
        """Bilinear between values (V, c) at the vertices, and bent to those on the edges."""
        given = np.zeros((self.seam_nodes, vertices.shape[1]))
        is_given = np.zeros(self.seam_nodes, bool)
        for name, on_edge in values.items():
            nodes = (self.edges.get(name) or self.seams[name]).nodes
            given[nodes], is_given[nodes] = on_edge, True

        def sides(index: Array, corners: Array) -> tuple[Array, Array]:
            """On the first and last rows (P, 2, n + 1, c): the values, and straight lines."""
            nodes, straight = index[:, :: self.n], self._hats @ corners
            return np.where(is_given[nodes][..., None], given[nodes], straight), straight

        corners, outer = vertices[self.layout.quads[:, [[0, 3], [1, 2]]]], self._outer
        rows, _ = sides(self.index, corners)
        table = (self._hats @ rows.reshape(len(rows), 2, -1)).reshape(*self.index.shape, -1)
        if len(outer):
            bends = np.subtract(
                *sides(*(own[outer].swapaxes(1, 2) for own in (self.index, corners)))
            )
            table[outer] += tensor(np.eye(self.n + 1), self._hats, bends.swapaxes(1, 2))
        return self.nodal(table)

    @cached_property
    def _harmonic(self) -> tuple[Any, Any, Array]:
        """Factors and rows of the Laplacian at the inner vertices of sheets with edges."""
        layout = self.layout
        inner = (layout.loop < 0) & np.isin(self._sheet_of, self._sheet_of[layout.loop >= 0])
        faces = np.r_[halved(layout.quads), halved(np.roll(layout.quads, 1, axis=1))]
        rows = laplacian(layout.vertices, faces)[inner]
        return splu(rows[:, inner].tocsc()), rows, inner

    def extend(self, values: Mapping[str, Array], *, near: bool = False) -> Array:
        """Harmonic among the vertices or, if ``near``, zero beyond the outermost patches."""
        spread = np.zeros((self.nodes, next((line.shape[1] for line in values.values()), 3)))
        for name, on_edge in values.items():
            spread[self.edges[name].nodes] = on_edge
        vertices = spread[: len(self.layout.vertices)]
        if self.loops and not near:
            factors, rows, inner = self._harmonic
            vertices[inner] = -factors.solve(rows @ vertices)
        return self.coons(vertices, values)

    def sample(self, values: Array, *, fine: bool = False) -> Array:
        return self.resampled(values, np.linspace(0, 1, self.n + 6 if fine else 3))

    def triangulation(self, x: Array, *, fine: bool) -> tuple[Triangulation, tuple[Names, ...]]:
        layout, line = self.layout, np.linspace(0, 1, 5 if fine else 2)
        index, matrix = layout.numbers(len(line) - 1), self.interpolation(line)
        points, normals = np.empty((2, layout.count(len(line) - 1), 3))
        points[index] = tensor(matrix, matrix, self.table(x))
        normals[index] = unit(tensor(matrix, matrix, self.twisted(self.table(self.normals(x)))))
        loops, s = np.full(len(points), -1), np.zeros(len(points))
        for loop in range(len(self.loops)):
            nodes, along = layout.boundary(loop, line)
            loops[nodes], s[nodes] = loop, along % 1
        mesh = Triangulation(points, halved(cells(index)), loops, s, self.one_sided, normals)
        return mesh, layout.names

    # The shape of a surface.

    def gauss_curvature(self, x: Array, normal: Array) -> Array:
        local = self.twisted(self.table(normal))
        swept, area = (dot(cross(*self.slopes(table)), local) for table in (local, self.table(x)))
        area = self.summed(area)  # negative, like the swept one, if the normals are turned over
        return self.summed(swept) / np.where(area, area, np.inf)

    def extremes(self, values: Array) -> Array:
        """Zooms in on the best sample of every patch that may still hold one."""
        count, rows = values.shape[1], np.arange(2 * values.shape[1])[:, None]
        signs, tables = np.where(rows < count, -1, 1), self.table(values)
        line, fields = self.line, tables
        if self.n < 16:
            line = np.linspace(0, 1, 2 * self.n + 3)
            fields = tensor(self.interpolation(line), self.interpolation(line), tables)
        fields = np.ascontiguousarray(np.moveaxis(fields, -1, 0)).reshape(count, len(tables), -1)
        places = np.concatenate([fields.argmin(axis=2), fields.argmax(axis=2)])
        tops = signs * fields[rows % count, np.arange(len(tables)), places]
        best, ranges = tops.max(axis=1), tops[:count] + tops[count:]
        patches = np.argsort(-tops - np.tile(ranges, (2, 1)) / len(line))[:, : CONTENDERS[0]]
        centres = line[np.array(np.divmod(places[rows, patches], len(line)))]
        reach, bounds = 1.5 * np.diff(line).max(), np.array([0, 1])

        def sample(a: Array, b: Array) -> Array:
            own = tables[patches, :, :, rows % count] * signs[..., None, None]
            u, v = self.interpolation(np.ravel([a, b])).reshape(2, *a.shape, -1)
            return u @ own.reshape(-1, *own.shape[2:]) @ v.swapaxes(1, 2)

        for k in range(ROUNDS):
            tops, centres = zoom(sample, centres.reshape(2, -1), reach * SHRINKING**k, bounds)
            kept = np.argsort(-tops.reshape(patches.shape))[:, : CONTENDERS[1]]
            centres = centres.reshape(2, *patches.shape)[:, rows, kept]
            patches = patches[rows, kept]
        tops = np.maximum(tops.reshape(len(rows), -1).max(axis=1), best)
        return (signs[:, 0] * tops).reshape(2, -1)

    def least(self, x: Array, function: Callable[[Array], Array], avoided: Array) -> float:
        """By ever finer samples round the best one, since a distance to an edge is not smooth."""
        tables = self.table(x)[~np.isin(self.index, avoided).any(axis=(1, 2))]
        tables = tables[np.argsort(function(tables).min(axis=(1, 2)))[: CONTENDERS[0] // 2]]
        low, width, values = np.zeros((2, len(tables), 1)), 1.0, np.full((1, 1), np.inf)
        for _ in range(SEARCHES if len(tables) else 0):
            lines = low + width * np.linspace(0, 1, 9)
            u, v = self.interpolation(lines.ravel()).reshape(*lines.shape, -1)
            rows = (u @ tables.reshape(len(u), self.n + 1, -1)).reshape(len(u), 9, -1, 3)
            values = function(v[:, None] @ rows).reshape(len(u), -1)
            places = np.array(np.divmod(values.argmin(axis=1), 9))
            best = np.take_along_axis(lines, places[..., None], 2)
            width *= 0.3
            low = np.clip(best - width / 2, 0, 1 - width)
        return float(values.min())

    def girths(self, x: Array) -> Array:
        """The rings are the contours of the distance from the first loop, or from one end."""
        quads = self.layout.quads
        pairs = np.r_[self.layout.sides.ends, quads[:, ::2], quads[:, 1::2]]
        steps = graph(pairs, len(self.layout.vertices), norm(x[pairs[:, 0]] - x[pairs[:, 1]]))
        starts = (
            np.flatnonzero(self.layout.loop == 0)
            if self.loops
            else dijkstra(steps, indices=0).argmax()
        )
        depth = dijkstra(steps, indices=starts, min_only=True)[quads]
        reached = np.isfinite(depth[:, 0])
        quads, depth = quads[reached], depth[reached]
        a, b, c, d = x[quads].swapaxes(0, 1)
        low, high = depth.min(axis=1), depth.max(axis=1)
        widths = norm(cross(c - a, d - b)) / 2 / np.maximum(high - low, 0.2 * norm(c - a))
        levels = np.quantile(depth.mean(axis=1), np.linspace(0, 0.98, 60))[:, None]
        return ((low <= levels) & (levels <= high)) @ widths

    def probes(self, count: int) -> Array:
        places = self.layout.vertices - self.layout.vertices.mean(axis=0)
        ways = np.sin(np.outer([1.3, 2.9, 4.7], np.arange(1, count + 1)))
        return self.coons(np.exp(2 * places @ ways / norm(places).max()), {}).T

    def soundness(self, x: Array) -> Array:
        """For each patch, its least area element over its mean: negative where it folds over."""
        facing = self.layout.facing(x[: len(self.layout.vertices)])
        elements = dot(cross(*self.slopes(self.table(x))), facing[:, None, None])
        return elements.min(axis=(1, 2)) / np.abs(elements).mean(axis=(1, 2))

    def distortion(self, x: Array) -> float:
        if self.bodies:
            return max(part.grid.distortion(x[part.nodes]) for part in self.bodies)
        return self.layout.distortion(x[: len(self.layout.vertices)])
