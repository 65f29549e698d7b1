"""The edges of a body: contact lines, wires, junctions and the edges of solids."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.caches import cached_property
from cmcfd.geometry.quadmesh.faces import neighbours, sides
from cmcfd.geometry.supports import Wire, sample_parameters
from cmcfd.geometry.walls import Wall, onto
from cmcfd.results.meshes.fea.faces import Face

# A stored line has a corner where it turns by SHARP, or by KINK and PEAK times as fast as beside.
SHARP, KINK, PEAK = np.radians(50), np.radians(3), 4
ON_WIRE = 1e-7  # of a wire's size
_SAMPLES = 4096


@dataclass(frozen=True, eq=False)
class Track:
    """A wire, on which points can be sought."""

    name: str
    wire: Wire

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        t = sample_parameters(self.wire, _SAMPLES)
        return t, self.wire.at(t, 0)

    @cached_property
    def _finder(self) -> KDTree:
        return KDTree((self._samples[1][1:] + self._samples[1][:-1]) / 2)

    @cached_property
    def reach(self) -> float:
        points = self._samples[1]
        return float(ON_WIRE * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max())

    def project(self, x: Array) -> Array:
        """The nearest points, by the chord method on each of a few intervals nearby."""
        (t, points), near = self._samples, self._finder.query(x, k=3)[1]
        chords, x = points[near + 1] - points[near], x[:, None]
        shares, found = np.zeros(near.shape), points[near]
        for _ in range(4):
            shares = np.clip(shares + dot(x - found, chords) / (dot(chords, chords) + 1e-300), 0, 1)
            places = t[near] + shares * (t[near + 1] - t[near])
            found = self.wire.at(places.ravel(), 0).reshape(found.shape)
        return found[np.arange(len(x)), norm(found - x).argmin(axis=1)]

    def holds(self, x: Array) -> bool:
        """Whether all the points lie on the wire."""
        return all(norm(self.project(own) - own).max() < self.reach for own in (x[:2], x))

    def are_corners(self, x: Array) -> Array:
        corners = self.wire.stops()[0]
        if not len(corners):
            return np.zeros(len(x), bool)
        return KDTree(self.wire.at(corners, 0)).query(x)[0] < 10 * self.reach


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth edge between two ``faces``, through stored ``vertices`` at those ``lengths``.

    The face of lower number is on its left. It lies on any ``walls`` of the two, or on a ``track``.
    """

    vertices: Array
    lengths: Array
    faces: tuple[int, int]
    spline: CubicSpline
    walls: list[Wall]
    track: Track | None

    def at(self, s: Array) -> Array:
        x = self.spline(s)
        if self.track:
            return self.track.project(x)
        return onto(self.walls, x) if self.walls else x


def curves_of(
    points: Array, triangles: Array, labels: Array, faces: Sequence[Face], wires: Mapping[str, Wire]
) -> list[Curve]:
    """The curves between the faces, each from one corner to the next, or all round a ring."""
    tracks, curves = [Track(name, wire) for name, wire in wires.items()], []
    for chain, pair, is_ring in _chains(triangles, labels):
        track = next((own for own in tracks if own.holds(points[chain])), None)
        is_corner = track.are_corners(points[chain]) if track else _kinks(points[chain], is_ring)
        if is_ring and is_corner.any():
            order = (np.arange(len(chain)) + is_corner.argmax()) % (len(chain) - 1)
            chain, is_corner, is_ring = chain[order], is_corner[order], False
        stops = np.unique([0, *np.flatnonzero(is_corner), len(chain) - 1])
        walls = [wall for number in pair if (wall := faces[number].wall)]
        for own in (chain[a : b + 1] for a, b in zip(stops, stops[1:], strict=False)):
            lengths = np.r_[0, np.cumsum(norm(np.diff(points[own], axis=0)))]
            spline = CubicSpline(
                lengths, points[own], bc_type="periodic" if is_ring else "not-a-knot"
            )
            holder = track or next((t for t in tracks if t.holds(points[own])), None)
            curves.append(Curve(own, lengths, pair, spline, _crossing(walls, points[own]), holder))
    return curves


def _crossing(walls: list[Wall], x: Array) -> list[Wall]:
    """The walls, or just one of two that are tangent, whose common line Newton's method loses."""
    if len(walls) == 2 and np.median(norm(cross(*(wall.normal(x) for wall in walls)))) < 0.02:
        return walls[:1]
    return walls


def _chains(triangles: Array, labels: Array) -> Iterator[tuple[Array, tuple[int, int], bool]]:
    """The vertices between two faces, as far as a third face, and whether they are a ring."""
    first, second = neighbours(triangles)
    is_swapped = labels[first // 3] > labels[second // 3]
    first, second = np.where(is_swapped, second, first), np.where(is_swapped, first, second)
    is_edge = labels[first // 3] != labels[second // 3]
    ends = sides(triangles)[first[is_edge]]
    pairs = np.column_stack([labels[own[is_edge] // 3] for own in (first, second)]).tolist()
    is_plain = np.bincount(ends.ravel()) == 2
    leaving = {start: number for number, start in enumerate(ends[:, 0].tolist())}
    is_done = np.zeros(len(ends), bool)
    for number in np.argsort(is_plain[ends[:, 0]], kind="stable").tolist():
        chain, pair = [ends[number, 0]], pairs[number]
        while not is_done[number]:
            is_done[number] = True
            chain.append(ends[number, 1])
            number = leaving[chain[-1]] if is_plain[chain[-1]] else number
        if len(chain) > 1:
            yield np.array(chain), (pair[0], pair[1]), bool(is_plain[chain[0]])


def _kinks(x: Array, is_ring: bool) -> Array:
    """A mask of the corners of a line whose last point, if it is a ring, repeats the first."""
    steps = np.diff(x, axis=0)
    before, after = np.roll(steps, 1, axis=0), steps
    turns = np.arctan2(norm(cross(before, after)), dot(before, after))
    turns[0] *= is_ring
    rates = turns / (norm(before) + norm(after))
    # A corner between two stored points shares its turn among them, so look one further as well.
    beside = np.minimum(*(np.maximum(np.roll(rates, k), np.roll(rates, -k)) for k in (1, 2)))
    is_corner = (turns > SHARP) | ((turns > KINK) & (rates > PEAK * beside))
    return np.append(is_corner, is_corner[0])
