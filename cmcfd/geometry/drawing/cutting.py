"""Cutting and dividing loose triangles, given as their ``corners`` (m, 3, 3)."""

from collections.abc import Callable, Iterable

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.geometry.walls import Plane, Wall


def areas(corners: Array) -> Array:
    """The vector areas (m, 3)."""
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def facing_out(corners: Array, wall: Wall) -> Array:
    """The triangles, each anticlockwise as seen from outside the solid."""
    backward = dot(areas(corners), wall.normal(corners.mean(axis=1))) < 0
    return np.where(backward[:, None, None], corners[:, ::-1], corners)


def sides_of(box: Array) -> list[Wall]:
    """The six walls round a box (2, 3)."""
    return [Plane(box[k], (1 - 2 * k) * way) for k in (0, 1) for way in np.eye(3)]


def _rolled(values: Array, first: Array) -> Array:
    """The corners, or values at them, starting from the given one of each triangle."""
    return values[np.arange(len(values))[:, None], (first[:, None] + np.arange(3)) % 3]


def split(corners: Array, heights: Array) -> tuple[Array, Array, Array]:
    """The pieces on either side of height 0, the triangle of each, and whether it is above."""
    above = heights > 0
    count = above.sum(axis=1)
    whole, cut = np.flatnonzero(count % 3 == 0), np.flatnonzero(count % 3)
    is_tip = count[cut] == 1
    lone = (above[cut] == is_tip[:, None]).argmax(axis=1)
    a, b, c = _rolled(corners[cut], lone).swapaxes(0, 1)
    h, *others = _rolled(heights[cut], lone).T[..., None]
    # In this form, the two triangles on a side get the same point, bit for bit.
    ab, ac = ((own * a - h * end) / (own - h) for own, end in zip(others, (b, c), strict=True))
    pieces = [np.stack(own, axis=1) for own in ((a, ab, ac), (ab, b, c), (ab, c, ac))]
    is_above = np.r_[count[whole] > 0, is_tip, ~is_tip, ~is_tip]
    return np.concatenate([corners[whole], *pieces]), np.r_[whole, cut, cut, cut], is_above


def within(
    corners: Array, labels: Array, limits: Iterable[Callable[[Array], Array]], slack: float
) -> tuple[Array, Array]:
    """The parts that are less than ``slack`` below each of some heights, and their labels."""
    for height in limits:
        if len(corners):
            corners, origins, is_above = split(corners, height(corners) + slack)
            corners, labels = corners[is_above], labels[origins[is_above]]
    return corners, labels


def longest(corners: Array) -> Array:
    return norm(corners - np.roll(corners, -1, axis=1)).max(axis=1)


def bisected(corners: Array, chosen: Array) -> tuple[Array, Array]:
    """The triangles with the chosen ones halved at their longest side, and the origin of each."""
    own = corners[chosen]
    a, b, c = _rolled(own, norm(own - np.roll(own, -1, axis=1)).argmax(axis=1)).swapaxes(0, 1)
    halves = (np.stack(half, axis=1) for half in ((a, (a + b) / 2, c), ((a + b) / 2, b, c)))
    origins = np.r_[np.flatnonzero(~chosen), np.tile(np.flatnonzero(chosen), 2)]
    return np.concatenate([corners[~chosen], *halves]), origins
