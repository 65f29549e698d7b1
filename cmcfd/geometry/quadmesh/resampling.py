"""Rows and columns on a mesh that is a disk, an annulus or a rectangle.

The mesh is mapped to the unit disk, a flat cylinder or the unit square, with each inner vertex at a
convex combination of its neighbours. Such a map has no fold (Tutte), and Floater's mean-value
weights make it smooth. Each column is a straight line in the domain, so no two columns cross.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.options import BOUNDARIES, Topology
from cmcfd.geometry.quadmesh.faces import neighbours, sides
from cmcfd.geometry.wires import fractions
from cmcfd.immutable import immutable

_FEWEST_ROWS = 17
# For each point at which a column crosses a side: the column, how far along it from 0 to 1, the
# side's two vertices, and the share of the way between those.
Crossings = tuple[Array, Array, Array, Array]


@immutable
class Samples:
    """Points in rows and columns, each a weighted mean of four vertices."""

    vertices: Array  # (rows, columns, 4); on the boundary, the first has all the weight
    weights: Array  # (rows, columns, 4)

    def of(self, values: Array) -> Array:
        """Values (n, ...) at the vertices as (rows, columns, ...)."""
        return np.einsum("ijk,ijk...->ij...", self.weights, values[self.vertices])

    def pin(self, place: int | tuple[slice, int], vertices: Array | int) -> None:
        self.vertices[place], self.weights[place] = np.asarray(vertices)[..., None], (1, 0, 0, 0)


def resample(topology: Topology, x: Array, faces: Array, edges: Mapping[str, Array]) -> Samples:
    """Sample the triangles ``faces`` on the vertices ``x``. Row 0 is the pole, bottom or west."""
    names = BOUNDARIES[topology] if set(edges) == set(BOUNDARIES[topology]) else edges
    build = {"disk": _disk, "annulus": _annulus, "rectangle": _rectangle}[topology]
    return build(x, faces, [edges[name] for name in names])


def _disk(x: Array, faces: Array, edges: list[Array]) -> Samples:
    (rim,) = edges
    turns = _fractions(x[np.append(rim, rim[0])])[:-1]
    place = np.zeros((len(x), 2))
    place[rim] = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    z = _embed(x, faces, rim, place) @ [1, 1j]
    pole = int(np.abs(z).argmin())
    z -= z[pole]
    turn = np.angle(z / z[rim[0]]) / (2 * np.pi) % 1
    turn[rim[0]] = 0
    ends = sides(faces[(faces != pole).all(axis=1)])
    span = (np.diff(turn[ends])[:, 0] + 0.5) % 1 - 0.5
    column, edge, share = _crossings(turn[ends[:, 0]], span, turn[rim])
    # That share is of the angle; the law of sines gives the share of the edge.
    ends, angle = ends[edge], 2 * np.pi * span[edge]
    near, far = (np.abs(z[ends]) * np.sin(np.column_stack([share, 1 - share]).T * angle).T).T
    share = near / (near + far)
    along = np.abs((1 - share) * z[ends[:, 0]] + share * z[ends[:, 1]])
    along /= np.abs(z[rim])[column]
    return _columns(x, (column, along, ends, share), np.full_like(rim, pole), rim)


def _annulus(x: Array, faces: Array, edges: list[Array]) -> Samples:
    jump, bottom, top = _cut(x, faces, *edges)
    turns, *loops = _paired(x, np.append(bottom, bottom[0]), np.append(top, top[0]))
    place = np.zeros((len(x), 2))
    for loop, (slots, _) in zip((bottom, top), loops, strict=True):
        place[loop, 1] = turns[slots[:-1]]
    place[top, 0] = 1
    place = _embed(x, faces, np.append(bottom, top), place, jump)
    first, last = (picked[:-1] for _, picked in loops)
    return _columns(x, _on_levels(faces, place, turns[:-1], jump), first, last)


def _rectangle(x: Array, faces: Array, edges: list[Array]) -> Samples:
    following = {edge[0]: edge for edge in edges}
    west = edges[0]
    south = following[west[-1]]
    east = following[south[-1]]
    north, west = following[east[-1]][::-1], west[::-1]
    place, found = np.zeros((len(x), 2)), []
    for axis, pair in enumerate([(south, north), (west, east)]):
        levels, *matches = _paired(x, *pair)
        for end, (edge, (slots, _)) in enumerate(zip(pair, matches, strict=True)):
            place[edge, axis], place[edge, 1 - axis] = levels[slots], end
        found.append((levels, *(picked for _, picked in matches)))
    (down, left, right), (across, first, last) = found
    place = _embed(x, faces, np.concatenate(edges), place)
    samples = _columns(x, _on_levels(faces, place, across), first, last, down)
    samples.pin((slice(None), 0), left)
    samples.pin((slice(None), -1), right)
    return samples


def _fractions(line: Array) -> Array:
    return fractions(norm(np.diff(line, axis=0)))


def _paired(
    x: Array, one: Array, other: Array
) -> tuple[Array, tuple[Array, Array], tuple[Array, Array]]:
    """Levels from 0 to 1 for two lines of vertices, as many as the longer has.

    For each line: the level of each vertex, and the vertex nearest to each level.
    """
    levels = _fractions(x[max(one, other, key=len)])
    count = np.arange(len(levels))

    def match(line: Array) -> tuple[Array, Array]:
        own = np.arange(len(line))
        wanted = np.rint(np.interp(_fractions(x[line]), levels, count)).astype(int)
        slots = own + np.minimum(np.maximum.accumulate(wanted - own), len(levels) - len(line))
        return slots, line[np.rint(np.interp(count, slots, own)).astype(int)]

    return levels, match(one), match(other)


def _cut(x: Array, faces: Array, bottom: Array, top: Array) -> tuple[Array, Array, Array]:
    """The shortest way across an annulus, from triangle to triangle.

    Returns the turns gained along each of the ``sides``, which are ±1 on those that the way
    crosses, and both loops, starting beside it and running the way of ``top``.
    """
    ends, (first, second) = sides(faces), neighbours(faces)
    twin = np.full(len(ends), -1)
    twin[first], twin[second] = second, first
    entries, exits = (np.flatnonzero((twin < 0) & np.isin(ends[:, 0], it)) for it in (bottom, top))
    centres, cells = x[faces].mean(axis=1), (first // 3, second // 3)
    graph = csr_array((norm(centres[cells[0]] - centres[cells[1]]), cells), (len(faces),) * 2)
    distance, before, _ = dijkstra(
        graph, directed=False, indices=entries // 3, return_predecessors=True, min_only=True
    )
    jump = np.zeros(len(ends))
    last = exits[distance[exits // 3].argmin()]
    jump[last], face = 1, last // 3
    while before[face] >= 0:
        side = next(k for k in range(3 * face, 3 * face + 3) if twin[k] // 3 == before[face])
        jump[side], jump[twin[side]], face = -1, 1, before[face]
    entry = entries[entries // 3 == face][0]
    jump[entry], bottom = -1, bottom[::-1]
    bottom = np.roll(bottom, -np.argmax(bottom == ends[entry, 0]))
    return jump, bottom, np.roll(top, -np.argmax(top == ends[last, 1]))


def _embed(x: Array, faces: Array, held: Array, place: Array, jump: Array | float = 0) -> Array:
    """Fill in ``place`` (n, 2), given at ``held``. Its second part gains ``jump`` on ``sides``."""
    start, end = sides(faces).T
    forward = (x[end] - x[start]).reshape(-1, 3, 3)
    back = -np.roll(forward, 1, axis=1)
    half = np.tan(np.arctan2(norm(cross(forward, back)), dot(forward, back)).clip(1e-6, 3.14) / 2)
    length = np.maximum(norm(forward), 1e-14 * np.ptp(x))
    # Each side pulls its start with the angle there, and its end with the angle at that end.
    weights = np.append(half / length, np.roll(half, -1, axis=1) / length)
    rows, jumps = np.append(start, end), np.outer([1, -1], jump * np.ones(len(start))).ravel()
    pull = csr_array((weights, (rows, np.append(end, start))), (len(x),) * 2)
    load = pull @ place
    load[:, 1] += np.bincount(rows, weights * jumps, len(x))
    free = np.setdiff1d(faces, held)
    if len(free):
        matrix = (diags_array(pull.sum(axis=1)) - pull).tocsr()[free][:, free]
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        place[free] = factors.solve(load[free])
    return place


def _crossings(start: Array, span: Array, turns: Array) -> tuple[Array, Array, Array]:
    """Where edges cross the lines at ``turns`` (mod 1): the line, the edge and the share of it.

    An inner edge is listed in both directions, so only the rising one counts.
    """
    start, lines = start % 1, np.append(turns, turns + 1)
    low = np.searchsorted(lines, start)
    counts = np.where(span > 0, np.searchsorted(lines, start + span) - low, 0)
    edge = np.repeat(np.arange(len(start)), counts)
    line = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts - low, counts)
    return line % len(turns), edge, (lines[line] - start[edge]) / span[edge]


def _on_levels(faces: Array, place: Array, levels: Array, jump: Array | float = 0) -> Crossings:
    """Where sides cross the lines on which the second coordinate of ``place`` is at ``levels``."""
    ends = sides(faces)
    u, v = place[ends].transpose(2, 0, 1)
    column, edge, share = _crossings(v[:, 0], v[:, 1] - v[:, 0] + jump, levels)
    along = (1 - share) * u[edge, 0] + share * u[edge, 1]
    return column, along, ends[edge], share


def _columns(
    x: Array, crossings: Crossings, first: Array, last: Array, rows: Array | None = None
) -> Samples:
    """Sample each column at the places ``rows``, by default evenly spaced on the surface.

    A column runs from a vertex of ``first``, at 0, through its crossings to one of ``last``, at 1.
    """
    column, along, ends, share = crossings
    count, tips = len(first), np.append(first, last)
    column = np.r_[np.arange(count), column, np.arange(count)]
    along = np.r_[np.zeros(count), along.clip(0, 1), np.ones(count)]
    ends = np.insert(ends, np.repeat([0, len(ends)], count), tips[:, None], axis=0)
    order = np.lexsort((along, column))
    column, along, ends = column[order], along[order], ends[order]
    share = np.pad(share, count)[order]
    mix = np.column_stack([1 - share, share])
    if rows is None:
        # A row goes to each equal share of the length of all the columns together.
        steps = norm(np.diff(np.einsum("ik,ikx->ix", mix, x[ends]), axis=0))
        inside = np.flatnonzero(np.diff(column) == 0)
        places = along[inside] + np.linspace(0.1, 0.9, 5)[:, None] * np.diff(along)[inside]
        order = np.argsort(places, axis=None)
        lengths = np.cumsum(np.tile(steps[inside], 5)[order])
        wanted = np.linspace(0, lengths[-1], max(_FEWEST_ROWS, 2 * len(x) // count))
        rows = np.interp(wanted, lengths, places.ravel()[order])
    at = np.interp(rows[:, None] + 2 * np.arange(count), along + 2 * column, np.arange(len(along)))
    k = np.minimum(at.astype(int), len(along) - 2)
    part = (at - k)[..., None]
    weights = np.dstack([(1 - part) * mix[k], part * mix[k + 1]])
    samples = Samples(np.dstack([ends[k], ends[k + 1]]), weights)
    samples.pin(0, first)
    samples.pin(-1, last)
    return samples
