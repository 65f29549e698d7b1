"""The nodes on the edges of a foam's sheets, their ties, and how values there spread inward."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, norm
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.skeleton import Skeleton, three
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.triangulation import graph
from cmcfd.linalg.unknowns import Unknowns


def summed(labels: Array, values: Array, count: int) -> Array:
    """For each label below ``count``, the sum of its values (k, ...)."""
    flat = values.reshape(labels.size, int(np.prod(values.shape[labels.ndim :])))
    sums = [np.bincount(labels.ravel(), column, count) for column in flat.T]
    return np.transpose(sums).reshape(count, *values.shape[labels.ndim :])


class Harmonic:
    """The extension of values at the ``given`` vertices of a graph to the others."""

    def __init__(self, pairs: Array, lengths: Array, given: Array) -> None:
        weights = graph(pairs, len(given), 1 / np.maximum(lengths, 1e-9 * lengths.mean()))
        self.inner, sums = ~given, weights.sum(axis=1)
        # The small excess holds still a piece that has no given vertex.
        rows = (sparse.diags_array(sums * (1 + 1e-12) + (sums == 0)) - weights).tocsr()[self.inner]
        self.factors, self.coupling = splu(rows[:, self.inner].tocsc()), rows * given

    def __call__(self, values: Array) -> Array:
        """In place, fill in values (V, c)."""
        values[self.inner] = -self.factors.solve(self.coupling @ values)
        return values

    def transposed(self, loads: Array) -> Array:
        """Loads (V, c), with those on the other vertices carried to the given ones."""
        return loads - self.coupling.T @ self.factors.solve(loads[self.inner])


class Junctions:
    """A skeleton on a grid whose nodes lie at ``line`` along each side of a patch.

    The K ``nodes`` on outer sides are copies of M *points*: three on a junction, six where four
    junctions meet, and one on a contact line. ``point`` (K,) gives each one's number.
    """

    def __init__(self, layout: Layout, line: Array, index: Array, homes: Array) -> None:
        assert layout.skeleton is not None
        self.skeleton: Skeleton = layout.skeleton
        self.layout, self.line, self._index, self._homes = layout, line, index, homes
        skeleton = self.skeleton
        self.sides = layout.along(skeleton.ends, len(line) - 1)  # (B, n + 1), anticlockwise
        self.along = self.aligned(self.sides)
        self.segments = self.along[np.unique(skeleton.segment, return_index=True)[1]]  # (G, n + 1)
        self.nodes, first = np.unique(self.along, return_index=True)
        masters = self.segments[skeleton.segment]
        apart = skeleton.shifts[self.along[:, 0]] - skeleton.shifts[masters[:, 0]]
        shifts = np.repeat(apart[:, None], len(line), axis=1)
        masters[:, [0, -1]] = skeleton.masters[self.along[:, [0, -1]]]
        shifts[:, [0, -1]] = skeleton.shifts[self.along[:, [0, -1]]]
        self.masters, self.shifts = masters.ravel()[first], shifts.reshape(-1, 3)[first]
        self.points, self.point = np.unique(self.masters, return_inverse=True)
        self.is_corner = np.isin(self.points, skeleton.corners)
        self.is_pinned = np.isin(
            np.arange(len(self.points)), self.point_of(self.sides[skeleton.on_wire])
        )

    def aligned(self, values: Array) -> Array:
        """Values (B, n + 1, ...) on the sides, in the order of their curves."""
        backward = (self.skeleton.sense < 0).reshape(-1, *[1] * (values.ndim - 1))
        return np.where(backward, values[:, ::-1], values)

    @cached_property
    def _by_point(self) -> Any:
        count = len(self.point)
        return sparse.csc_array(
            (np.ones(count), self.point, np.arange(count + 1)), (len(self.points), count)
        )

    def point_sums(self, values: Array) -> Array:
        """The sums (M, ...) of values (K, ...) over the copies of each point."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        return (self._by_point @ flat).reshape(len(self.points), *values.shape[1:])

    def point_of(self, nodes: Array) -> Array:
        return self.point[self.nodes.searchsorted(nodes)]

    @cached_property
    def sheet(self) -> Array:
        """The number (n,) of each node's sheet."""
        patches = self._homes // self._index[0].size
        return self.skeleton.sheet[self.layout.quads[:, 0]][patches]

    @cached_property
    def _by_sheet(self) -> Any:
        count = len(self.sheet)
        return sparse.csc_array((np.ones(count), self.sheet, np.arange(count + 1)))

    def sheet_sums(self, values: Array) -> Array:
        """The sums (S, ...) of values (n,) or (n, c) over each sheet."""
        return self._by_sheet @ values

    @cached_property
    def sheet_nodes(self) -> list[Array]:
        order = np.argsort(self.sheet, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.sheet))[:-1])

    def on_supports(self) -> dict[str, Array]:
        """The sides of each run along a support, under the names "floor", "floor#2" and so on."""
        found, counts = {}, Counter[str]()
        for run in self.skeleton.runs:
            if support := self.skeleton.supports[self.skeleton.side_curve[run[0]]]:
                counts[support] += 1
                found[support + f"#{counts[support]}" * (counts[support] > 1)] = run
        return found

    def chain(self, values: Array, curve: int) -> Array:
        """Values (k, n + 1) on consecutive sides along a curve, each node once."""
        return np.r_[values[:, :-1].ravel(), values[-1, -1:][: 1 - self.skeleton.closed[curve]]]

    @cached_property
    def t(self) -> Array:
        """The wire's parameter (B, n + 1) at the nodes of each side."""
        ends = self.skeleton.t[self.skeleton.segment]
        return self.aligned(ends[:, :1] + np.diff(ends) * self.line)

    @cached_property
    def unknowns(self) -> Unknowns:
        """For χ = tension × normal displacement, whose signed sum round a junction is zero.

        That is so because the tensions times the normals sum to zero there.
        """
        skeleton = self.skeleton
        inner, senses = self.along[skeleton.triples][..., 1:-1], skeleton.sense[skeleton.triples]
        weights = -(senses[:, :2] * senses[:, 2:])[..., None]
        entries = np.broadcast_arrays(inner[:, 2:], inner[:, :2], weights)
        ties = (np.r_[a.ravel(), b] for a, b in zip(entries, skeleton.vertex_ties, strict=True))
        return Unknowns.mixing(len(self._homes), self.nodes[self.is_pinned[self.point]], *ties)

    def joined(self, x: Array, period: Array | None) -> Array:
        """In place, put each copy of a point where its master is."""
        x[self.nodes] = x[self.masters] + self.shifts @ three(period)
        return x

    @cached_property
    def from_corners(self) -> Any:
        """The matrix (M, M) that interpolates along each curve, between the corners at its ends."""
        skeleton, vertices = self.skeleton, self.layout.vertices
        lengths = norm(vertices[self.segments[:, 0]] - vertices[self.segments[:, -1]])
        first, last = (
            skeleton.curve.searchsorted(skeleton.curve, end) for end in ("left", "right")
        )  # type: ignore[call-overload]
        reached, points = np.r_[0, np.cumsum(lengths)], self.point_of(self.segments)
        shares = (reached[:-1] - reached[first])[:, None] + np.outer(lengths, self.line[:-1])
        shares /= (reached[last] - reached[first])[:, None]
        weights = np.array([1 - shares, shares]) * (1 - skeleton.closed[skeleton.curve, None])
        ends = np.array([points[first, :1], points[last - 1, -1:]])
        rows, columns, _ = np.broadcast_arrays(points[:, :-1], ends, weights)
        entries = weights.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, (len(self.points),) * 2)

    # Values within the sheets, from those on their edges.

    @cached_property
    def _bilinear(self) -> Any:
        """From the vertices to the nodes."""
        patch, i, j = np.unravel_index(self._homes, self._index.shape)
        u, v = self.line[i], self.line[j]
        weights = np.c_[(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v].ravel()
        starts = np.arange(0, len(weights) + 1, 4)
        return sparse.csr_array((weights, self.layout.quads[patch].ravel(), starts))

    @cached_property
    def _fading(self) -> Any:
        """From the inner nodes of outer sides, linearly across their patches."""
        outer, n = self.layout.sides.uses[~self.layout.sides.inner, 0], len(self.line) - 1
        turned = [np.rot90(self._index[outer[outer % 4 == k] // 4], -k, (1, 2)) for k in range(4)]
        rows = np.concatenate(turned)[:, 1:-1, :-1]  # each begins on the side
        columns = np.repeat(self.nodes.searchsorted(rows[..., 0]), n)
        weights = np.broadcast_to(1 - self.line[:-1], rows.shape).ravel()
        shape = len(self._homes), len(self.nodes)
        return sparse.csr_array((weights, (rows.ravel(), columns)), shape)

    @cached_property
    def _straight(self) -> Any:
        return self._bilinear[self.nodes]

    @cached_property
    def _vertices(self) -> Array:
        """The first of the ``nodes``, which are vertices."""
        return self.nodes[self.nodes < len(self.layout.vertices)]

    def coons(self, vertices: Array, on_edges: Array) -> Array:
        """Bilinear between values (V, c) at the vertices, and bent to those (K, c) on the edges."""
        return self._bilinear @ vertices + self._fading @ (on_edges - self._straight @ vertices)

    def harmonic(self, given: Array, *, welded: bool = False) -> Harmonic:
        """Along the patches' sides, within each sheet or else among the master vertices."""
        ends, points = self.layout.sides.ends, self.layout.vertices
        lengths = norm(points[ends[:, 0]] - points[ends[:, 1]])
        return Harmonic(self.skeleton.masters[ends] if welded else ends, lengths, given)

    @cached_property
    def _within_sheets(self) -> Harmonic:
        return self.harmonic(self.layout.loop >= 0)

    @cached_property
    def from_supports(self) -> Harmonic:
        """From the master vertices on wires and walls to all other masters."""
        skeleton = self.skeleton
        held = skeleton.masters[skeleton.ends[~skeleton.is_junction[skeleton.side_curve]]]
        return self.harmonic(np.isin(np.arange(len(skeleton.masters)), held), welded=True)

    def spread(self, on_edges: Array, *, near: bool = False) -> Array:
        """Smooth values (n, c) from those (K, c) on the edges. If ``near``, they fade at once."""
        vertices = np.zeros((len(self.layout.vertices), on_edges.shape[1]))
        vertices[self._vertices] = on_edges[: len(self._vertices)]
        return self.coons(vertices if near else self._within_sheets(vertices), on_edges)

    def gathered(self, loads: Array) -> Array:
        """The transpose of ``spread``: loads (n, c) carried to the edges (K, c)."""
        on_edges = self._fading.T @ loads
        vertices = self._bilinear.T @ loads - self._straight.T @ on_edges
        on_edges[: len(self._vertices)] += self._within_sheets.transposed(vertices)[self._vertices]
        return on_edges
