"""The curves that bound the wetted walls and the lids, and their loops."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.spectral import axes
from cmcfd.errors import Explained
from cmcfd.geometry.body.exposure import Face
from cmcfd.geometry.walls import Wall, straight
from cmcfd.immutable import immutable

RULE = axes.chebyshev(16, 0.0)  # along every path that is not an edge of the grid


class NoBody(Explained):
    """The walls could not be followed round the liquid."""


def along_rule(points: Array) -> Array:
    return RULE.weights[:, None] * (RULE.first @ (points - points[..., :1, :]))


def is_resolved(points: Array, size: float) -> bool:
    """Whether RULE integrates along paths (len(RULE.nodes), ...) to about rounding error."""
    tail = np.abs(RULE.modal[-2:] @ (points - points[0]).reshape(len(points), -1)).max()
    return bool(tail < 1e-8 * size + 1e-14 * np.abs(points).max())


@immutable
class Line:
    """Points (k, 3) on a support, with the wetted wall on their left as the liquid sees it.

    ``steps`` gives each point's share of dx, for any image (..., k, 3) of the points.
    """

    support: str
    points: Array
    steps: Callable[[Array], Array] = along_rule
    closed: bool = False
    face: int = 0  # of a solid with edges

    @property
    def on(self) -> Face:
        return Face(self.support, self.face)

    @staticmethod
    def path(support: str, start: Array, stop: Array, wall: Wall | None = None) -> "Line":
        """The line from one point to another: in the wall if there is one, or else straight."""
        points = (wall.between if wall else straight)(start[None], stop[None], RULE.nodes)[:, 0]
        points[0], points[-1] = start, stop
        return Line(support, points)

    @staticmethod
    def polygon(support: str, points: Array) -> "Line":
        def steps(x: Array) -> Array:
            return (np.roll(x, -1, axis=-2) - np.roll(x, 1, axis=-2)) / 2

        return Line(support, points, steps, closed=True)

    def reversed(self, support: str, face: int = 0) -> "Line":
        def steps(x: Array) -> Array:
            return -self.steps(x[..., ::-1, :])[..., ::-1, :]

        return Line(support, self.points[::-1], steps, self.closed, face)

    def stretch(self, nodes: Array, start: Array, stop: Array, face: int) -> "Line":
        """The part from ``start`` through some consecutive nodes to ``stop``, on that face.

        It is the whole line with its other nodes drawn to those two points. So the parts of a line
        add up to it, although their ends do not lie between its polynomial pieces.
        """
        count, last = len(self.points), len(nodes) + 1
        if self.closed:
            behind = (np.arange(count) - nodes[-1]) % count
            places = np.where(behind <= (count - len(nodes)) / 2, last, 0)
        else:
            places = np.where(np.arange(count) > nodes[-1], last, 0)
        places[nodes] = np.arange(1, last)

        def steps(x: Array) -> Array:
            whole = self.steps(x[..., places, :])
            first, final = (
                whole[..., places == end, :].sum(-2, keepdims=True) for end in (0, last)
            )
            chord = self.closed * (x[..., -1:, :] - x[..., :1, :]) / 2  # undoes the jump back
            return np.concatenate([first + chord, whole[..., nodes, :], final + chord], axis=-2)

        return Line(self.support, np.vstack([start, self.points[nodes], stop]), steps, face=face)


@immutable
class Loop:
    """Lines, each of which starts where the last one ends."""

    lines: tuple[Line, ...]

    @cached_property
    def points(self) -> Array:
        return np.concatenate([line.points for line in self.lines])

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([len(line.points) for line in self.lines])
        return [slice(end - len(it.points), end) for it, end in zip(self.lines, ends, strict=True)]

    def steps(self, x: Array) -> Array:
        pairs = zip(self.lines, self.parts, strict=True)
        return np.concatenate([line.steps(x[..., own, :]) for line, own in pairs], axis=-2)

    def moved(self, x: Array) -> "Loop":
        pairs = zip(self.lines, self.parts, strict=True)
        return Loop(tuple(replace(line, points=x[own]) for line, own in pairs))

    @cached_property
    def tangents(self) -> Array:
        return self.steps(self.points)

    @cached_property
    def centre(self) -> Array:
        """The centroid, by length."""
        lengths = norm(self.tangents) + 1e-200
        return self.points[0] + lengths @ (self.points - self.points[0]) / lengths.sum()

    @cached_property
    def span(self) -> Array:
        """The vector area."""
        return cross(self.points - self.centre, self.tangents).sum(axis=0) / 2

    @cached_property
    def size(self) -> float:
        return float(norm(self.points - self.centre).max())

    @cached_property
    def once(self) -> Array:
        """A mask without the second copy of each point at which two lines meet."""
        mask = np.ones(len(self.points), dtype=bool)
        mask[[own.stop - 1 for own in self.parts]] = self.lines[0].closed
        return mask


def chained(lines: Sequence[Line]) -> list[list[Line]]:
    """The lines in runs, as long as can be. Ends that meet are equal, bit for bit."""
    runs = [[line] for line in lines if line.closed]
    loose = [line for line in lines if not line.closed]
    while loose:
        ends = {line.points[-1].tobytes() for line in loose}
        heads = (line for line in loose if line.points[0].tobytes() not in ends)
        run: list[Line] = []
        line: Line | None = next(heads, loose[0])
        while line is not None:
            run.append(line)
            loose.remove(line)
            line = next((it for it in loose if (it.points[0] == run[-1].points[-1]).all()), None)
        runs.append(run)
    return runs


def is_wetted(wall: Wall, lines: Sequence[Line], places: Array) -> Array:
    """Whether places (m, 3) on the wall are on the wetted side of the nearest of its lines."""
    points = np.concatenate([line.points for line in lines])
    tangents = np.concatenate([line.steps(line.points) for line in lines])
    offsets = places[:, None] - points
    distances = norm(offsets)
    nearest = distances <= distances.min(axis=1, keepdims=True) * (1 + 1e-9)
    return (dot(offsets, unit(cross(wall.normal(points), tangents))) * nearest).sum(axis=1) > 0
