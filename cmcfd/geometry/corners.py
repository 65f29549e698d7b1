"""Where a list of points has corners and straight edges, and whether it is noisy."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit

SLIGHT, SHARP, CERTAIN = np.radians([10, 40, 75])
MAX_FOUND = 48


class Bends:
    """The turning of a polyline (n, 3) at each point; it is zero at the ends of an open one."""

    def __init__(self, points: Array, *, closed: bool) -> None:
        self.closed = closed
        steps = np.roll(points, -1, axis=0) - points
        self.after = norm(steps)
        self.before = np.roll(self.after, 1)
        leaving = unit(steps)
        arriving = np.roll(leaving, 1, axis=0)
        self.axis = cross(arriving, leaving)
        self.angle = np.arctan2(norm(self.axis), dot(arriving, leaving))
        self.ends = np.zeros(len(points), dtype=bool)
        if not closed:
            self.ends[[0, -1]] = True
            self.angle[self.ends] = 0
        self.curvature = 2 * self.angle / (self.before + self.after)

    def corners(self) -> Array:
        """A mask of the points that turn far more than the curve on either side of them."""
        sharp = self.angle > SHARP
        found = (self.angle > CERTAIN) | (sharp & (np.roll(sharp, 1) | np.roll(sharp, -1)))
        # Rounded coordinates make the angles jitter, and a corner must stand out from that.
        jitter = 5 * np.median(np.abs(np.diff(self.angle))) if len(sharp) > 32 else 0.0
        clear = self.angle > min(jitter, SHARP)
        for _ in range(3):
            smooth = np.where(found, 0, self.curvature)
            # Two points each way, since a corner that falls between samples makes two turns.
            left, right = (np.minimum(np.roll(smooth, k), np.roll(smooth, 2 * k)) for k in (1, -1))
            beside = np.minimum(np.roll(smooth, 1), np.roll(smooth, -1))
            background = np.maximum.reduce([left, right, beside])
            found |= clear & (self.angle > SLIGHT) & (self.curvature > 4 * background)
        # Too few points between two corners to describe a curve: they are a polygon's.
        stops = np.flatnonzero(found | self.ends)
        for a, b in zip(stops, np.r_[stops[1:], stops[:1] + len(found)], strict=True):
            between = np.arange(a + 1, b) % len(found)
            if len(between) <= 3:
                found[between] |= self.angle[between] > 1e-2
        # Where straight runs meet, any turn that is well above the rounding is a corner.
        beside = np.max([np.roll(self.angle, k) for k in (-2, -1, 1, 2)], axis=0)
        return found | (clear & (self.angle > SLIGHT / 10) & (beside < 1e-3 * self.angle))

    def joints(self, corners: Array) -> Array:
        """A mask of the ends of long straight edges that run smoothly into curves.

        CAD programs write such an edge as its two ends, between which a spline would bulge.
        """
        free = corners | self.ends
        # The least of three curvatures each way, since rounding inflates it over a short step.
        behind = np.min([np.roll(self.curvature, k) for k in (1, 2, 3)], axis=0)
        ahead = np.min([np.roll(self.curvature, -k) for k in (1, 2, 3)], axis=0)
        start = (self.after > 3 * self.before) & (self.curvature < 0.4 * behind)
        end = (self.before > 3 * self.after) & (self.curvature < 0.4 * ahead)
        straight = (start | free) & np.roll(end | free, -1)
        return (straight | np.roll(straight, 1)) & ~free

    def is_noisy(self, corners: Array) -> bool:
        """Whether there are implausibly many corners, or the points zigzag."""
        turning = self.angle > np.radians(3)
        axes = self.axis[turning]
        reversals = np.count_nonzero(dot(axes[1:], axes[:-1]) < 0)
        return bool(max(np.count_nonzero(corners), reversals) > MAX_FOUND)
