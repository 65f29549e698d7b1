"""A region of the plane, as the smooth runs of its outline and its holes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.shells.runs import Run, run_along
from cmcfd.geometry.wires import GAP, Curve
from cmcfd.immutable import immutable

# Beyond a corner two runs are equally near. The one that faces the point more wins by this share.
_PREFERENCE = 1e-9


@immutable
class Section:
    """``loops`` hold the runs in order, the outline's first. Points are complex numbers."""

    loops: Sequence[Sequence[Run]]

    @cached_property
    def runs(self) -> list[Run]:
        return [run for loop in self.loops for run in loop]

    @cached_property
    def links(self) -> Array:
        """The runs (runs, 2) before and after each."""
        counts = [len(loop) for loop in self.loops]
        rings = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        return np.concatenate([np.c_[np.roll(ring, 1), np.roll(ring, -1)] for ring in rings])

    @cached_property
    def rings(self) -> list[Array]:
        """A polygon (n, 2) close to each loop."""
        rings = (np.concatenate([run.polygon[:-1] for run in loop]) for loop in self.loops)
        return [np.c_[ring.real, ring.imag] for ring in rings]

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.rings[0], axis=0).max())

    @cached_property
    def shape(self) -> Any:
        import shapely

        return shapely.Polygon(self.rings[0], self.rings[1:])

    def level(self, z: Array, among: Sequence[int] | None = None) -> tuple[Array, Array, Array]:
        """The signed distance, the normal and the nearest run, of all or of some."""
        least = np.full(z.shape, np.inf)
        level, normal, nearest = least.copy(), np.zeros(z.shape, complex), np.zeros(z.shape, int)
        for number in range(len(self.runs)) if among is None else among:
            run = self.runs[number]
            point, height, facing = run.clamped(z)
            distance = np.abs(z - point)
            score = distance - _PREFERENCE * np.minimum(np.abs(height), distance)
            won = score < least
            # On the corner itself, the direction from it is only rounding.
            cornered = ((point == run.start) | (point == run.stop)) & (not run.closed)
            cornered &= distance > 1e-13 * (self.size + abs(run.start))
            signed = np.where(cornered, np.copysign(distance, height), height)
            if (cornered := cornered & won).any():
                facing = np.where(cornered, (z - point) / np.where(cornered, signed, 1), facing)
            least, nearest = np.where(won, score, least), np.where(won, number, nearest)
            level, normal = np.where(won, signed, level), np.where(won, facing, normal)
        return level, normal, nearest

    def past(self, run: int, z: Array) -> tuple[Array, Array]:
        """The distance past the nearer end of a run, negative within, and the run beyond."""
        excess, is_stop = self.runs[run].excess(z)
        return excess, self.links[run, is_stop.astype(int)]

    def corner(self, run: int, other: int, z: Array) -> tuple[Array, Array, Array]:
        """The nearest corner that two runs share, the tangent that leaves ``run`` there, and
        whether the region is convex there. Runs that do not meet get the ends of the first."""
        own = self.runs[run]
        ends = np.array([own.start, own.stop])
        shared = self.links[run] == other
        is_stop = np.abs(z - own.stop) < np.abs(z - own.start)
        end = np.where(shared[0] == shared[1], is_stop, shared[1]).astype(int)
        normals, ways = own.foot(ends).normal, np.array([-1, 1])
        turns = (self.runs[other].foot(ends).normal / normals).imag * ways
        return ends[end], (1j * normals * ways)[end], (turns > 0)[end]


def section_of(wires: Sequence[Curve], exactness: float) -> Section:
    """The region within the first wire and outside the others.

    A run that is within the share ``exactness`` of a line or an arc is taken to be one.
    """
    import shapely

    section = Section([_runs(wire, exactness, is_hole=k > 0) for k, wire in enumerate(wires)])
    if not section.shape.is_valid:
        place = shapely.is_valid_reason(section.shape).partition("[")[2].rstrip("]").split()
        raise InputError(
            f"it crosses itself, or has a hole that is not clear within it, near "
            f"{place_text(map(float, place), section.size)}. Keep its loops apart."
        )
    return section


def _runs(wire: Curve, exactness: float, *, is_hole: bool) -> list[Run]:
    points = wire.sample(np.union1d(np.arange(128) / 128, np.mod(wire.corners, 1)))
    size = np.ptp(points, axis=0).max()
    if np.abs(points[:, 2]).max() > GAP * size:
        place = place_text(points[np.abs(points[:, 2]).argmax()], size)
        raise InputError(f"it leaves the plane, at {place}. Give two coordinates for each point.")
    ring = (points - points[0]) @ [1, 1j, 0]
    way = 1 if ((ring.conj() * np.roll(ring, -1)).imag.sum() > 0) != is_hole else -1

    def trace(s: Array) -> Array:
        return wire.sample(way * s) @ [1, 1j, 0]

    cuts = list(way * np.array(wire.corners)[::way]) or [0.0]
    joints = cuts[0] + (way * np.array(wire.joints) - cuts[0]) % 1
    if len(wire.corners) == 1:  # an edge has two faces, so a teardrop is cut at its blunt end
        cuts.append(cuts[0] + 0.5)
    corners = trace(np.array(cuts))
    runs = []
    for k, (low, high) in enumerate(pairwise([*cuts, cuts[0] + 1])):
        inner = np.sort(joints[(joints > low + GAP) & (joints < high - GAP)])
        ends = corners[[k, (k + 1) % len(cuts)]]
        runs.append(run_along(trace, [low, *inner, high], ends, exactness * size))
    return runs
