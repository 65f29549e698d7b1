"""Carrying a loop over a formula's wall to its goal, without tearing it.

Each strip is the projection of straight lines from one ring of points to the next. The rings go
downhill in the distance to the goal or, past an overhang, along the wall's meridians.
"""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.lines import RULE, Loop, is_resolved
from cmcfd.geometry.walls import Plane, Wall, onto
from cmcfd.immutable import immutable

MOST_STRIPS = 120
SHORTEST = 1e-4  # of the loop's size, or of the way to the goal: a step that gets nowhere
TEAR = 0.15  # the sag of a ring's chord over its length, if the wall turns by 70° along it
TURN = 0.4  # radians, by which the wall's normal may turn in one step along a meridian


@immutable
class Collar(Wall):
    """A cone about the axis along ``direction``, which cuts across a band on a ring.

    It holds the circle of that ``radius`` about ``point``, where its normal is ``tilt``, given
    away from the axis and along it.
    """

    point: Array
    direction: Array
    radius: float
    tilt: Array

    def level(self, x: Array) -> tuple[Array, Array]:
        along = (x - self.point) @ self.direction
        out = x - self.point - along[..., None] * self.direction
        height = self.tilt[0] * (norm(out) - self.radius) + self.tilt[1] * along
        return height, self.tilt[0] * unit(out) + self.tilt[1] * self.direction

    def turn(self, x: Array, move: Array) -> Array:
        raise NotImplementedError("no contact line slides on a collar")


Goal = Array | Plane | Collar  # a point on the wall, or a section across it


def aim(goal: Goal, ring: Array) -> Array:
    """The nearest points (k, 3) of the goal."""
    return goal.project(ring) if isinstance(goal, Wall) else np.broadcast_to(goal, ring.shape)


def strips_to(wall: Wall, loop: Loop, goal: Goal, bulge: Array | None) -> list[Array] | None:
    """Strips (len(RULE.nodes), k, 3) from the loop to the goal, or None if none were found.

    A section may cut the wall more than once, as it does a ring. The innermost cut is taken, so
    that the datum stays the same when the loop passes an overhang.
    """
    if isinstance(goal, Collar):
        rings = _meridians(wall, loop, goal, 1)
        return _joined(wall, loop, rings) if rings else None
    strips = _downhill(wall, loop, goal)
    if strips and (not isinstance(goal, Plane) or _is_innermost(wall, strips[-1][-1]).all()):
        return strips
    # A free surface that hangs beyond the section has drawn its line away from the cut.
    is_drained = False
    if isinstance(goal, Plane) and bulge is not None:
        is_drained = bool(goal.height(bulge) * (goal.direction @ loop.span) < 0)
    for sense in (-1, 1) if is_drained else (1, -1)[: 1 + isinstance(goal, Plane)]:
        if (rings := _meridians(wall, loop, goal, sense)) and (found := _joined(wall, loop, rings)):
            return found
    return strips


def collar(wall: Wall, first: Loop, second: Loop) -> Collar | None:
    """A section halfway along a meridian that leads over the wetted side from loop to loop."""
    axis, path = unit(first.span), [first.points[0]]
    around = unit(cross(axis, path[0] - first.centre))
    ahead = (second.points - first.centre) @ around
    is_across = (ahead >= 0) != (np.roll(ahead, -1) >= 0)
    if not is_across.any():
        return None
    a, b = second.points[is_across], np.roll(second.points, -1, axis=0)[is_across]
    ends = a + (b - a) * (ahead / (ahead - np.roll(ahead, -1) + 1e-300))[is_across, None]
    end = wall.project(ends[norm(ends - path[0]).argmin()])
    for _ in range(MOST_STRIPS):
        way = unit(cross(wall.normal(path[-1]), around))
        step = min(TURN / (float(norm(wall.turn(path[-1], way))) + 1e-300), first.size) / 2
        if norm(end - path[-1]) < 1.2 * step and (end - path[-1]) @ way > 0:
            lengths = np.r_[0, np.cumsum(norm(np.diff([*path, end], axis=0)))]
            knots = np.transpose([*path, end])
            middle = wall.project(np.array([np.interp(lengths[-1] / 2, lengths, x) for x in knots]))
            way, outward = unit(cross(wall.normal(middle), around)), cross(around, axis)
            centre = first.centre + axis * (axis @ (middle - first.centre))
            return Collar(
                centre, axis, float(norm(middle - centre)), np.array([outward, axis]) @ way
            )
        path.append(wall.project(path[-1] + step * way))
    return None


def _is_torn(wall: Wall, loop: Loop, ring: Array) -> bool:
    """Whether neighbours on the ring have parted, to go round different sides of the solid."""

    def sag(points: Array) -> float:
        chords = np.roll(points, -1, axis=0) - points
        heights = np.abs(wall.height(points + chords / 2))
        return float((heights / (norm(chords) + 1e-3 * loop.size)).max())

    return (own := sag(ring)) > TEAR and own > 2 * sag(loop.points)


def _is_innermost(wall: Wall, ring: Array) -> Array:
    """For each point (k,), whether the wall lies nowhere between it and the ring's middle."""
    middle = (ring.min(axis=0) + ring.max(axis=0)) / 2
    solid = wall.height(middle + np.linspace(0.1, 0.95, 12)[:, None, None] * (ring - middle)) < 0
    return (solid == solid[0]).all(axis=0)


def _downhill(wall: Wall, loop: Loop, goal: Goal) -> list[Array] | None:
    """Strips that go downhill in the distance to the goal, each as long as it stays smooth."""
    ring, strips, share = loop.points, [], 1.0
    for _ in range(MOST_STRIPS):
        normal, way = wall.normal(ring), aim(goal, ring) - ring
        along = way - dot(way, normal)[:, None] * normal
        is_last = share == 1 and bool((norm(along) >= 0.7 * norm(way) - 1e-9 * loop.size).all())
        if is_last:
            end = onto([wall, goal], ring + way) if isinstance(goal, Wall) else aim(goal, ring)
        else:
            share = min(share, 0.5)
            end = wall.project(ring + share * norm(way)[:, None] * unit(along))
        strip = wall.between(ring, end, RULE.nodes)
        if not (is_resolved(strip, loop.size) and dot(wall.normal(end), normal).min() > 0.3):
            if (share := share / 2) < SHORTEST:
                return None
            continue
        strips.append(strip)
        is_stuck = norm(aim(goal, end) - end).max() > norm(way).max()  # in a hollow of the wall
        if (is_stuck and not is_last) or _is_torn(wall, loop, end):
            return None
        if is_last:
            return strips
        ring, share = end, min(2.5 * share, 1.0)
    return None


def _meridians(wall: Wall, loop: Loop, goal: Goal, sense: int) -> list[Array] | None:
    """Rings from the loop to the goal, in half planes round the loop's axis.

    They leave over the wetted side if ``sense`` is 1, and over the dry side if it is -1.
    """
    pivot = loop.centre if isinstance(goal, Wall) else goal
    axis = unit(loop.span)
    if isinstance(goal, Wall):
        axis = goal.direction * np.sign(goal.direction @ axis)
    around = unit(cross(axis, loop.points - pivot))
    outward = cross(around, axis)

    def left(x: Array) -> Array:
        return goal.height(x) if isinstance(goal, Wall) else dot(x - goal, outward)

    path, step = [loop.points], 0.2 * loop.size
    ends = np.full(len(around), np.nan)  # for each meridian, in steps
    for _ in range(MOST_STRIPS):
        here, normal = path[-1], wall.normal(path[-1])
        # The wetted wall is on the left of the loop as the liquid sees it.
        first = sense * unit(cross(normal, around))
        second = sense * unit(cross(wall.normal(here + step / 2 * first), around))
        there = wall.project(here + step * second)
        turn = max(norm(wall.normal(there) - normal).max(), 2 * norm(second - first).max())
        if turn < TURN:
            before, after = left(here), left(there)
            crosses = np.isnan(ends) & (before * after <= 0)
            if isinstance(goal, Plane) and crosses.any():
                crosses &= _is_innermost(wall, there)
            ends[crosses] = len(path) - 1 + (before / (before - after + 1e-300))[crosses]
            path.append(there)
            if np.isfinite(ends).all():
                break
        step *= float(np.clip(0.75 * TURN / max(turn, 1e-9), 0.3, 2)) if np.isfinite(turn) else 0.3
        if not SHORTEST < step / loop.size < 1 / SHORTEST:
            return None
    else:
        return None
    places = np.linspace(0, 1, len(path) // 2 + 2)[1:, None] * ends
    whole, points = np.minimum(places.astype(int), len(path) - 2), np.arange(len(ends))
    low, high = np.array(path)[whole, points], np.array(path)[whole + 1, points]
    *rings, last = wall.project(low + (places - whole)[..., None] * (high - low))
    if isinstance(goal, Wall):
        return [*rings, onto([wall, goal], last)]
    return [*rings, aim(goal, last)] if norm(last - goal).max() < 0.3 * loop.size else None


def _joined(wall: Wall, loop: Loop, rings: list[Array]) -> list[Array] | None:
    """The strips from the loop through the rings, halved where their projection is not smooth."""
    ring, ahead, strips = loop.points, rings[::-1], list[Array]()
    while ahead and len(strips) + len(ahead) < MOST_STRIPS:
        strip = wall.between(ring, ahead[-1], RULE.nodes)
        if _is_torn(wall, loop, ahead[-1]):
            return None
        if is_resolved(strip, loop.size):
            strips.append(strip)
            ring = ahead.pop()
        else:
            ahead.append(strip[len(strip) // 2])
    return None if ahead else strips
