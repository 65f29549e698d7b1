"""Where the liquid starts, if the case does not say, and which way is up."""

from collections.abc import Mapping

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.equations.problem import Problem
from cmcfd.errors import place_text
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Implicit, Wall, frame

DISTANCES = np.geomspace(1e-9, 1e6, 150)  # along a ray, while the scale is not known


def upward(problem: Problem) -> Array:
    """The unit vector out of the liquid, where the solids leave a choice."""
    weight = problem.first_setting.body.weight
    if problem.outward is not None:
        return unit(problem.outward)
    return unit(-weight) if weight.any() else np.eye(3)[2]


def distance(wall: Wall, point: Array) -> float:
    """The signed distance to a wall. A formula's own height is good only near its wall."""
    if not np.isfinite(gap := norm(nearest(wall, point) - point)):
        gap = abs(wall.height(point))
    return float(np.copysign(gap, wall.height(point)))


def nearest(wall: Wall, point: Array, up: Array | None = None) -> Array:
    """A near point of the wall. From a centre or an axis, the one whose normal is most ``up``."""
    up = np.eye(3)[2] if up is None else up
    if norm(wall.normal(point)) > 0.5:
        return wall.project(point)
    ways = np.r_[frame(up), -frame(up)]
    rays = point + DISTANCES[:, None, None] * ways
    crossed = (wall.height(rays) > 0) != (wall.height(point) > 0)
    first = np.where(crossed.any(axis=0), crossed.argmax(axis=0), len(DISTANCES) - 1)
    hits = wall.project(rays[first, np.arange(6)])
    return hits[np.argmax(np.nan_to_num(wall.normal(hits) @ up) - 3 * (first - first.min() > 1))]


def closest(walls: Mapping[str, Wall], up: Array, start: Array | None = None) -> Array:
    """The point nearest to all walls, by least squares from ``start`` or their own points."""
    start = np.mean([wall.point for wall in walls.values()], axis=0) if start is None else start
    if len(walls) == 1:
        return nearest(next(iter(walls.values())), start, up)
    size = max(abs(distance(wall, start)) for wall in walls.values())
    if not size:
        return start

    def misses(shift: Array) -> Array:
        heights = [wall.height(start + size * shift) / size for wall in walls.values()]
        return np.r_[np.clip(heights, -1e3, 1e3), 1e-3 * shift]

    from scipy.optimize import least_squares

    return start + size * least_squares(misses, np.zeros(3)).x


def kink(wall: Wall, segments: Array) -> Array | None:
    """A place on the segments (k, 2, 3) at which a formula's normal jumps, by bisection."""
    if not isinstance(wall, Implicit) or not len(segments):
        return None
    a, b = segments.swapaxes(0, 1)
    for _ in range(20):
        first, middle, last = wall.normal(np.array([a, (a + b) / 2, b]))
        is_early = (norm(middle - first) > norm(last - middle))[:, None]
        a, b = np.where(is_early, a, (a + b) / 2), np.where(is_early, (a + b) / 2, b)
    jumps = norm(wall.normal(a) - wall.normal(b))
    return a[jumps.argmax()] if jumps.max() > 1e-2 else None


def without_value(wall: Wall, points: Array, size: float) -> str:
    """Words for where a formula has no value, if that is so right beside any of the points."""
    if not isinstance(wall, Implicit):
        return ""

    def lacks(x: Array) -> Array:
        return np.isnan(wall.function(*x.T) + np.zeros(len(x)))

    ways = np.r_[np.eye(3), -np.eye(3)]
    probes = (points[:, None] + 1e-2 * size * ways).reshape(-1, 3)
    if not lacks(probes).any():
        return ""
    point = probes[lacks(probes)][0]
    cloud = point + 10 * size * scattered(499)
    for way in ways:  # it may be one side of a plane
        ray = point + DISTANCES[:, None] * way
        for _ in range(4):
            k = max(int(lacks(ray).argmin()), 1)
            ray = np.linspace(ray[k - 1], ray[k], 1000)
        if (lacks(cloud) == ((cloud - ray[0]) @ way < 0)).all() and not lacks(ray[-1:]).any():
            axis = int(np.abs(way).argmax())
            bound = round(ray[0, axis], 9) + 0.0
            return f"for {'xyz'[axis]} {'<' if way.sum() > 0 else '>'} {bound:.6g}"
    return f"at {place_text(point, size)}"
