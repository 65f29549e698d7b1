"""Changes of a foam's topology, in which bodies swap their neighbours.

A junction that has shrunk away turns into a small triangular sheet between the two regions at its
ends, and such a sheet that has shrunk away turns back into a junction. Either way, six curves
lead to the place. Each gets a new end, and the sheets between them follow.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.foam.films import SAME, Film, Run, coinciding, curves_of, size_of
from cmcfd.discretisation.foam.junctions import Harmonic, summed
from cmcfd.discretisation.foam.skeleton import OUTSIDE, three
from cmcfd.discretisation.patches.triangulation import Sides

ROOM = 0.3  # of the shortest curve that leads to it: the largest size of a new junction or sheet

End = tuple[int, int]  # a curve's number, and 0 for its start or 1 for its stop
Region = tuple[int, ...]  # a body's number and its cell


class Swaps:
    """Changes to some films, of which no two share a corner. New curves are about ``size`` long."""

    def __init__(self, films: Sequence[Film], period: Array | None, size: float) -> None:
        self.films, self.period, self.size = films, three(period), size
        self.curves, self.runs = curves_of(films, period)
        self.number = {run: k for k, curve in enumerate(self.curves) for run in curve.runs}
        self.ends = np.reshape([curve.line.points[[0, -1]] for curve in self.curves], (-1, 2, 3))
        self.reach = SAME * size_of(films)
        self.corner = coinciding(self.ends.reshape(-1, 3), period, self.reach).reshape(-1, 2)
        self.moves, self.gone = dict[End, Array](), set[int]()
        self.dropped, self.added, self.busy = set[int](), list[Film](), set[int]()

    def nearest(self, place: Array) -> int:
        """The curve whose middle is nearest to a place, in any cell."""
        gaps = np.array([curve.line.at(0.5) for curve in self.curves]) - place
        return int(norm(gaps - np.round(gaps @ np.linalg.pinv(self.period)) @ self.period).argmin())

    def _end(self, run: Run, last: bool) -> End:
        number = self.number[run]
        return number, int(last == (self.curves[number].sense(run) > 0))

    def _neighbours(self, run: Run) -> tuple[Run, Run]:
        loop = [other for other in self.runs[run.film] if other.loop == run.loop]
        return loop[loop.index(run) - 1], loop[(loop.index(run) + 1) % len(loop)]

    def _leading(self, corner: int, inner: Iterable[int]) -> list[End]:
        ends = np.argwhere(self.corner == corner).tolist()
        return [(curve, end) for curve, end in ends if curve not in inner]

    def _way(self, end: End) -> Array:
        """The direction in which a curve leaves its corner."""
        return unit(self.curves[end[0]].line.at(0.2 + 0.6 * end[1]) - self.ends[end])

    def _claim(self, inner: Sequence[int]) -> float:
        """The size of what may replace those curves, or 0 unless six plain junctions lead there."""
        corners = set(self.corner[inner].ravel().tolist())
        outer = [self.curves[end[0]] for corner in corners for end in self._leading(corner, inner)]
        is_plain = not any(
            own.support or own.closed for own in [*outer, *(self.curves[k] for k in inner)]
        )
        if (
            not is_plain
            or len(outer) != 6
            or len(corners) != min(len(inner) + 1, 3)
            or corners & self.busy
        ):
            return 0.0
        return min(self.size, ROOM * min(curve.line.length for curve in outer))

    def _regions(self, run: Run, shift: Array) -> set[Region]:
        """Those beside a run's film, as seen from a place that lies ``shift`` short of the film."""
        film, cells = self.films[run.film], np.round(shift @ np.linalg.pinv(self.period))
        own = zip(film.regions, (film.offsets + cells).astype(int).tolist(), strict=True)
        return {(body, *(cell if body != OUTSIDE else (0, 0, 0))) for body, cell in own}

    def _beyond(self, number: int, end: int) -> Region:
        """The region at one end of a junction, which is none of the three round it."""
        curve, other = self.curves[number], self._leading(self.corner[number, end], [number])[0]
        around = set[Region]().union(*(self._regions(run, curve.shift(run)) for run in curve.runs))
        leading, apart = self.curves[other[0]], self.ends[other] - self.ends[number, end]
        beside = (self._regions(run, leading.shift(run) + apart) for run in leading.runs)
        return next(iter(set[Region]().union(*beside) - around), (OUTSIDE, 0, 0, 0))

    def _open_triangle(self, number: int) -> bool:
        curve = self.curves[number]
        if not (size := self._claim([number])):
            return False
        first, last = self._beyond(number, 0), self._beyond(number, 1)
        pairs = [
            (self._end(a, True), self._end(b, False)) for a, b in map(self._neighbours, curve.runs)
        ]
        has_bodies = any(max(film.regions) != OUTSIDE for film in self.films)
        if (first == last and has_bodies) or any(a[0] == b[0] for a, b in pairs):
            return False
        middle, axis = self.ends[number].mean(axis=0), unit(np.diff(self.ends[number], axis=0)[0])
        ways = np.array([self._way(a) + self._way(b) for a, b in pairs])
        east = unit(ways[0] - (ways[0] @ axis) * axis)
        north = cross(axis, east)
        turns = np.angle(ways @ east + 1j * (ways @ north)) % (2 * np.pi) * [0, 1, 1]
        even = 2 * np.pi / 3 * np.argsort(np.argsort(turns))  # an equilateral triangle
        even += np.mean(turns - even)
        tips = middle + 0.6 * size * (np.outer(np.cos(even), east) + np.outer(np.sin(even), north))
        for pair, tip in zip(pairs, tips, strict=True):
            for end in pair:
                self.moves[end] = (
                    tip - self.ends[number, int(self.corner[end] == self.corner[number, 1])]
                )
        tips = tips if cross(tips[1] - tips[0], tips[2] - tips[0]) @ axis > 0 else tips[::-1]
        faces, normals = np.array([[0, 1, 2]]), np.tile(axis, (3, 1))
        sides = (first[0], last[0]), np.array([first[1:], last[1:]])
        self.added.append(Film(tips, faces, normals, np.arange(3), [""] * 3, *sides))
        self._done([number])
        return True

    def _close_triangle(self, film: int) -> bool:
        runs = self.runs[film]
        inner = [self.number[run] for run in runs]
        if not (size := self._claim(inner)):
            return False
        tips = np.array([run.line.points[0] for run in runs])
        axis, moves = unit(cross(tips[1] - tips[0], tips[2] - tips[0])), {}
        for run, tip in zip(runs, tips, strict=True):
            ends = self._leading(self.corner[self._end(run, False)], inner)
            for sign, end in zip(
                (-1, 1), sorted(ends, key=lambda own: self._way(own) @ axis), strict=True
            ):
                moves[end] = tips.mean(axis=0) + sign * size / 2 * axis - tip
        self.moves |= moves
        self.dropped.add(film)
        self._done(inner)
        return True

    def _done(self, inner: Sequence[int]) -> None:
        self.gone |= set(inner)
        corners = self.corner[inner].ravel()
        self.busy |= set(self.corner[np.isin(self.corner, corners).any(axis=1)].ravel().tolist())

    def swap(self, number: int) -> bool:
        """Do away with a short curve, or with a triangle that it bounds, if that can be done."""
        for run in self.curves[number].runs:
            own = self.runs[run.film]
            if len(own) == 3 and not any(other.loop for other in own):
                return self._close_triangle(run.film)
        return self._open_triangle(number)

    def lengthen(self) -> None:
        """In place of any swaps, draw out each short junction between corners in the open.

        Patches beside a tiny one would wrinkle in any step that suits the others.
        """
        count, chords = self.corner.max(initial=-1) + 1, self.ends[:, 1] - self.ends[:, 0]
        is_bound = np.array([bool(curve.support or curve.closed) for curve in self.curves], bool)
        free, moves = ~np.isin(np.arange(count), self.corner[is_bound]), np.zeros((count, 3))
        for _ in range(60):
            now = chords + moves[self.corner[:, 1]] - moves[self.corner[:, 0]]
            lacks = np.maximum(self.size - dot(now, unit(chords)), 0) * ~is_bound
            pushes = lacks[:, None, None] * unit(chords)[:, None] * np.array([[-0.25], [0.25]])
            moves += summed(self.corner, pushes, count) * free[:, None]
        for curve, end in np.argwhere(moves[self.corner].any(axis=2)).tolist():
            self.moves[curve, end] = moves[self.corner[curve, end]]

    def _moved(self, run: Run) -> Array:
        """The new places of a run's vertices."""
        first, last = (self.moves.get(self._end(run, own), np.zeros(3)) for own in (False, True))
        return run.line.points + first + np.outer(run.line.lengths / run.line.length, last - first)

    def _followed(self, number: int) -> Film:
        film, runs = self.films[number], self.runs[number]
        kept = [run for run in runs if self.number[run] not in self.gone]
        if not any((self.number[run], end) in self.moves for run in runs for end in (0, 1)):
            return film
        points, target = film.points.copy(), np.arange(len(film.points))
        moved = {run: self._moved(run) for run in kept}
        for run in kept:
            points[run.vertices] = moved[run]
        for run in set(runs) - set(kept):
            points[run.vertices], target[run.vertices[:-1]] = (
                points[run.vertices[-1]],
                run.vertices[-1],
            )
        ends, is_outer = Sides.of(film.faces).ends, np.isin(target, np.concatenate(film.loops))
        if not is_outer.all():
            follow = Harmonic(
                ends, norm(film.points[ends[:, 0]] - film.points[ends[:, 1]]), is_outer
            )
            points = film.points + follow(points - film.points)
        faces = target[film.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        film = replace(film, points=points, faces=faces, coarse=None)
        for run in kept:
            if (after := self._neighbours(run)[1]) in moved:
                stop, start = moved[run][-1], moved[after][0]
                if norm(start - stop) > self.reach:
                    film = _with_side(film, after.vertices[0], stop, start)
        used, faces = np.unique(film.faces, return_inverse=True)
        fields = {name: getattr(film, name)[used] for name in ("points", "normals", "tags")}
        return replace(film, faces=faces.reshape(-1, 3), **fields)

    def result(self) -> list[Film]:
        kept = (number for number in range(len(self.films)) if number not in self.dropped)
        return [*map(self._followed, kept), *self.added]


def lengthened(films: Sequence[Film], period: Array | None, size: float) -> list[Film]:
    """The films, with no junction in the open much shorter than ``size``."""
    changes = Swaps(films, period, size)
    changes.lengthen()
    return changes.result()


def _with_side(film: Film, corner: int, stop: Array, start: Array) -> Film:
    """With a corner drawn out into a new junction, from ``stop`` to ``start``."""
    loop = next(loop for loop in film.loops if corner in loop)
    onward, new = np.roll(loop, -1)[loop == corner][0], len(film.points)
    face = np.flatnonzero(
        ((film.faces == corner) & (np.roll(film.faces, -1, axis=1) == onward)).any(1)
    )
    faces = np.r_[film.faces, np.where(film.faces[face] == corner, new, film.faces[face])]
    faces[face] = np.where(film.faces[face] == onward, new, film.faces[face])
    points, tags = np.vstack([film.points, start]), np.r_[film.tags, film.tags[corner]]
    points[corner], tags[corner] = stop, len(film.supports)
    normals = np.vstack([film.normals, film.normals[corner]])
    return Film(points, faces, normals, tags, [*film.supports, ""], film.regions, film.offsets)
