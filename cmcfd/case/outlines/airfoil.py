"""Lists that give two sides from the same end, as airfoil files in Lednicer's layout do."""

import numpy as np

from cmcfd.arrays import Array, cross, norm


def in_one_loop(points: Array) -> Array:
    """The points (n, 3) in their order round the outline, without a first row of two counts."""
    counts, rest = points[0], points[1:]
    is_whole = not (counts % 1).any() and min(counts[:2]) >= 2 and not counts[2]
    if is_whole and counts.sum() == len(rest) and _are_sides(rest, int(counts[0])):
        return _joined(rest, int(counts[0]))
    if len(points) > 5:
        second = int(norm(np.diff(points, axis=0)).argmax()) + 1
        if _are_sides(points, second):
            return _joined(points, second)
    return points


def _joined(points: Array, second: int) -> Array:
    return np.vstack([points[:second][::-1], points[second:]])


def _are_sides(points: Array, second: int) -> bool:
    """Whether the list jumps back to near its start at ``second``, and ends near the first side.

    The two jumps must cross or touch, so the list is no simple polygon as it stands.
    """
    if min(second, len(points) - second) < 3:
        return False
    a, b, c, d = points[[0, second - 1, second, -1]]
    if max(norm(c - a), norm(d - b)) > 0.3 * norm(b - a):
        return False
    return bool(
        cross(c - b, a - b) @ cross(c - b, d - b) <= 0 >= cross(a - d, b - d) @ cross(a - d, c - d)
    )
