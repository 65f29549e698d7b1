"""Films from *claims*: each point of space goes to the region whose claim on it is least.

The surroundings claim zero everywhere. All claims are interpolated linearly on one lattice of
tetrahedra, so the films' edges coincide although each film is cut out alone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, norm, unit
from cmcfd.discretisation.foam.films import Film
from cmcfd.discretisation.foam.skeleton import OUTSIDE, three
from cmcfd.discretisation.patches.triangulation import Sides, clipped, graph
from cmcfd.geometry.smooth.contouring import contour
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

WIDENING = 0.25  # of the lattice's spacing, with the distance from a region
_ASKEW = np.array(
    [0.3183, 0.4343, 0.5772]
)  # of a spacing: keeps the lattice off planes of symmetry


@immutable
class Claim:
    """A body's claim, as a function of points (..., 3). It is negative in the body alone.

    Its sheets lie within the ``box`` (2, 3), and have no detail finer than the ``spacing``.
    """

    body: int
    function: Callable[[Array], Array]
    box: Array
    spacing: float
    is_bounded: bool = (
        True  # whether all of the body lies in the box, and not only its free surface
    )
    cell: tuple[int, ...] = (0, 0, 0)
    shift: Array | float = 0.0

    def __call__(self, x: Array) -> Array:
        return self.function(x - self.shift)

    def meets(self, box: Array) -> bool:
        return not self.is_bounded or bool(
            (self.box[0] < box[1]).all() and (box[0] < self.box[1]).all()
        )


def images(claims: Sequence[Claim], period: Array) -> list[Claim]:
    """The claims, and their copies in the neighbouring cells."""
    found = list(claims)
    for steps in product((-1, 0, 1), repeat=len(period)):
        cell, shift = (*steps, 0, 0, 0)[:3], np.array(steps) @ period
        copies = (claim for claim in claims if claim.is_bounded and any(steps))
        found += [replace(claim, box=claim.box + shift, cell=cell, shift=shift) for claim in copies]
    return found


class _Lattice:
    """Even along the periods, and across them as fine as the claims nearby ask."""

    def __init__(self, claims: Sequence[Claim], period: Array) -> None:
        across = np.linalg.svd(three(period))[2][len(period) :] if len(period) else np.eye(3)
        self.basis = np.vstack([unit(period), across])
        self.basis[2] *= 1 if len(period) == 3 else np.sign(np.linalg.det(self.basis))
        spans = np.array([self._span(claim.box) for claim in claims])
        spacings, self.axes = np.array([claim.spacing for claim in claims]), []
        for axis, (low, high) in enumerate(np.moveaxis(spans, 0, -1).swapaxes(0, 1)):
            line, stop = (
                [low.min() - (2 + _ASKEW[axis]) * spacings.max()],
                high.max() + 2 * spacings.max(),
            )
            if axis < len(period):
                step = norm(period[axis]) / np.ceil(norm(period[axis]) / spacings.min())
                line = list(np.arange(line[0], stop + step, step))
            while line[-1] < stop:
                gaps = np.maximum(np.maximum(low - line[-1], line[-1] - high), 0)
                line.append(line[-1] + (spacings + WIDENING * gaps).min())
            self.axes.append(np.array(line))

    def _span(self, box: Array) -> Array:
        corners = np.array(list(product(*box.T))) @ np.linalg.inv(self.basis)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def round(self, box: Array) -> Array:
        """Its points (i, j, k, 3) in a box, and a layer beyond."""
        ranges = (
            axis.searchsorted(ends) for axis, ends in zip(self.axes, self._span(box).T, strict=True)
        )
        lines = [
            axis[max(a - 2, 0) : b + 2] for axis, (a, b) in zip(self.axes, ranges, strict=True)
        ]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1) @ self.basis


def _pieces(fields: Array, faces: Array) -> Iterator[tuple[Array, Array]]:
    """The connected parts of some triangles, with the fields (n, c) at their vertices."""
    labels = connected_components(graph(Sides.of(faces).ends, len(fields)))[1][faces[:, 0]]
    for label in np.unique(labels):
        used, numbers = np.unique(faces[labels == label], return_inverse=True)
        yield fields[used], numbers.reshape(-1, 3)


def _films(
    pair: tuple[Claim, Claim], rivals: Sequence[Claim], walls: Mapping[str, Wall], lattice: Array
) -> Iterator[Film]:
    """Those between two regions, on the points of a lattice."""
    inside, outside = pair
    excess = inside(lattice) - outside(lattice)
    inner, outer, faces = contour(excess < 0)
    if not len(faces):
        return
    ends = lattice[tuple(inner.T)], lattice[tuple(outer.T)]
    low, high = excess[tuple(inner.T)], excess[tuple(outer.T)]
    part = (low / (low - high))[:, None]

    def leads(x: Array) -> Array:
        """The place, and by how much each rival or wall misses it."""
        own = inside(x)
        misses = [
            *(rival(x) - own for rival in rivals),
            *(wall.height(x) for wall in walls.values()),
        ]
        return np.column_stack([x, *misses])

    fields = (1 - part) * leads(ends[0]) + part * leads(ends[1])
    is_mirrored = (
        np.linalg.det([lattice[1, 0, 0], lattice[0, 1, 0], lattice[0, 0, 1]] - lattice[0, 0, 0]) < 0
    )
    faces = faces[:, ::-1] if is_mirrored else faces
    for column in range(3, fields.shape[1]):
        count = len(fields)
        fields, faces, _ = clipped(fields, faces, fields[:, column], margin=0)
        fields[count:, column] = 0
        if not len(faces):
            return
    supports = [*[""] * len(rivals), *walls]
    for own, triangles in _pieces(fields, faces):
        sides, points, step = Sides.of(triangles), own[:, :3], 1e-3 * inside.spacing * np.eye(3)
        face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
        start, stop, tags = triangles[face, k], triangles[face, (k + 1) % 3], np.full(len(own), -1)
        if len(start):
            tags[start] = (np.abs(own[start, 3:]) + np.abs(own[stop, 3:])).argmin(axis=1)
        ahead, behind = (
            inside(x) - outside(x) for x in (points[:, None] + step, points[:, None] - step)
        )
        offsets = -np.array([inside.cell, outside.cell])
        yield Film(
            points,
            triangles,
            unit(ahead - behind),
            tags,
            supports,
            (inside.body, outside.body),
            offsets,
        )


def films_between(claims: Sequence[Claim], walls: Mapping[str, Wall], period: Array) -> list[Film]:
    """All the films of some claims, outside the solids."""
    every = images(claims, period)
    lattice, found = _Lattice(every, period), list[Film]()
    air = Claim(OUTSIDE, lambda x: np.zeros(x.shape[:-1]), np.zeros((2, 3)), np.inf, False)
    pairs = [(claim, air) for claim in claims]
    pairs += [
        (first, second)
        for first, second in combinations(every, 2)
        if first in claims and (first.body, first.cell) < (second.body, second.cell)
    ]
    for pair in pairs:
        boxes = np.array([own.box for own in pair if own.is_bounded] or [pair[0].box])
        box = np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])
        if (box[0] < box[1]).all():
            rivals = [own for own in [air, *every] if own not in pair and own.meets(box)]
            found += _films(pair, rivals, walls, lattice.round(box))
    return found
