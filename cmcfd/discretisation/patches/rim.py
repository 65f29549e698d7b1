"""One closed part of a surface's boundary, as a fine polyline."""

from dataclasses import field

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable

# The named edges of a loop in their order, each with 1 if its t grows with s, else -1.
Names = tuple[tuple[str, int], ...]


def parameter(names: Names, which: int, s: Array) -> Array:
    """The t of a loop's edge at s. Each of several edges takes an equal share of s."""
    sense = names[which][1]
    if len(names) == 1:
        return 2 * np.pi * (sense * s % 1)
    return sense * (2 * (s * len(names) - which) - 1)


@immutable
class Rim:
    """``points`` (k, 3) at ``s`` (k,), which grows from 0 to 1; the last point is the first.

    The tangent jumps at the values of s in ``corners``, and the curvature at ``joints``.
    """

    names: Names
    s: Array
    points: Array
    corners: Array
    joints: Array
    sliding: frozenset[str]  # the edges on walls
    # The corners that are free to move along an edge of a solid, and the points (k, 3) at which
    # the line leaves a rim. The surface's curvature has no bound at either, but its slope has.
    crossings: Array = field(default_factory=lambda: np.zeros(0))
    releases: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @cached_property
    def lengths(self) -> Array:
        return np.r_[0, np.cumsum(norm(np.diff(self.points, axis=0)))]

    @cached_property
    def stops(self) -> Array:
        """Where patches must have a vertex."""
        return np.unique(np.round(np.r_[self.corners, self.joints], 13) % 1)

    def at(self, s: Array) -> Array:
        return np.stack([np.interp(s % 1, self.s, part) for part in self.points.T], axis=-1)

    def between(self, start: Array, stop: Array, fraction: Array | float) -> Array:
        """The s at that fraction of the length from ``start`` onward to ``stop``."""
        total = self.lengths[-1]
        first, last = (np.interp(s, self.s, self.lengths) for s in (start, stop))
        length = first + fraction * ((last - first) % total)
        return np.interp(length % total, self.lengths, self.s)
