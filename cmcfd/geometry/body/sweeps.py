"""The wetted part of a wall, as the surface that its loops sweep out while they shrink.

An integral over it depends only on the loops, so the sweep may fold or cross dry ground: what is
covered twice has opposite signs. It matters only that each loop leaves over its wetted side. One
that runs round a tube or a fibre cannot shrink, and stops at a section, which a lid closes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.creases import section_axis
from cmcfd.geometry.body.lines import RULE, Loop, NoBody, is_resolved, is_wetted
from cmcfd.geometry.faces.sharp import Sharp
from cmcfd.geometry.walls import Cylinder, Implicit, Plane, Sphere, Turned, Wall, onto, straight

MOST_STRIPS = 120
_RAY = np.r_[0, np.geomspace(1e-2, 1e3, 120)]  # distances, in sizes of the loop

Goal = Array | Plane  # a point on the wall, or a section across it


@dataclass(frozen=True, eq=False)
class Sweep:
    """``strips`` (len(RULE.nodes), k, 3) lead one after the other from the loop to its goal."""

    loop: Loop
    goal: Goal
    strips: list[Array]


def sweeps(wall: Wall, loops: Sequence[Loop], walls: Mapping[str, Wall]) -> list[Sweep]:
    goals = [_goal(wall, loop, walls) for loop in loops]
    if not isinstance(wall, Plane | Turned | Sharp) and not are_separate(wall, loops, goals):
        goals = [_shared(wall, loops, goals)] * len(loops)
    return [Sweep(it, goal, _strips(wall, it, goal)) for it, goal in zip(loops, goals, strict=True)]


def are_separate(wall: Wall, loops: Sequence[Loop], goals: Sequence[Goal]) -> bool:
    """Whether each loop bounds a wetted patch of its own."""
    if len(loops) == 1 or any(isinstance(it, Plane) for it in goals):
        return len(loops) == 1
    if all(it is goals[0] for it in goals):
        return False
    lines = [line for loop in loops for line in loop.lines]
    return bool(is_wetted(wall, lines, np.array(goals)).all())


def _goal(wall: Wall, loop: Loop, walls: Mapping[str, Wall]) -> Goal:
    if isinstance(wall, Plane):
        return loop.centre
    if isinstance(wall, Sharp):
        return wall.project(wall.sheets[wall.cap(loop.span)].project(loop.centre))
    if isinstance(wall, Sphere):
        return wall.point + wall.radius * unit(loop.span)
    if isinstance(wall, Turned):
        return _on_turned(wall, loop, walls)
    assert isinstance(wall, Implicit)
    normals = wall.normal(loop.points)
    winds = cross(normals, np.roll(normals, -1, axis=0)).sum(axis=0) @ unit(loop.span)
    axis = wall.axis if wall.axis is not None else _axis_of(loop, normals)
    if abs(winds) > np.pi:
        end = _hit(wall, loop, axis * np.sign(axis @ loop.span))
        # A declared tube that tapers or bends is open. Only a bottom across its axis closes it.
        if end is None or (wall.axis is not None and abs(wall.normal(end) @ axis) < 0.9):
            return Plane(wall.point, axis)
    hit = _hit(wall, loop, unit(loop.span))
    return wall.project(loop.centre if hit is None else hit)


def _axis_of(loop: Loop, normals: Array) -> Array:
    spreads, ways = np.linalg.eigh(normals.T @ normals)
    is_prism = bool(spreads[0] < 1e-14 * spreads[2])
    return section_axis(ways[:, 0] if is_prism else loop.span, straight=is_prism)


def _hit(wall: Wall, loop: Loop, way: Array) -> Array | None:
    """Where a ray from the loop's centre meets the wetted side, whose normal is along ``way``."""
    inside = wall.height(loop.centre) < 0
    points = loop.centre + np.outer(_RAY * loop.size, way if inside else -way)
    for _ in range(2):
        if not (crossed := (wall.height(points) < 0) != inside).any():
            return None
        k = int(crossed.argmax())
        points = np.linspace(points[k - 1], points[k], 30)
    return points[-1]


def _on_turned(wall: Turned, loop: Loop, walls: Mapping[str, Wall]) -> Goal:
    places = wall.polar(loop.points)
    angles = np.unwrap(np.angle(np.r_[places, places[0]]))
    if abs(angles[-1] - angles[0]) < np.pi:
        middle = loop.points[np.abs(angles[:-1] - (angles.min() + angles.max()) / 2).argmin()]
        level = wall.point + wall.axis * (wall.axis @ (loop.centre - wall.point))
        out = unit(wall.across(middle - wall.point))
        return wall.project(level + out * np.abs(places).mean())
    if not isinstance(wall, Cylinder):
        return wall.point
    # Both ends of one fibre must share a section, and so must a fibre and a tube round it.
    parallel = (
        it
        for it in walls.values()
        if isinstance(it, Cylinder) and norm(wall.across(it.axis)) < 1e-9
    )
    return Plane(next(parallel).point, wall.axis)


def _shared(wall: Wall, loops: Sequence[Loop], goals: Sequence[Goal]) -> Goal:
    """One goal for loops that bound a patch together. No sweep may cover the whole wall."""
    if isinstance(wall, Sphere):
        sources = wall.point - wall.radius * unit(np.array([loop.span for loop in loops]))
        wetted = is_wetted(wall, [line for loop in loops for line in loop.lines], sources)
        return 2 * wall.point - sources[wetted.argmin()]
    first, *others = loops
    if len(others) == 1 and first.span @ others[0].span < 0:
        gap = others[0].centre - first.centre
        if abs(unit(gap) @ unit(first.span)) > 0.5:  # a band: the two lids will cancel
            return Plane(first.centre + gap / 2, unit(gap))
    return goals[int(np.argmax([norm(loop.span) for loop in loops]))]


def _strips(wall: Wall, loop: Loop, goal: Goal) -> list[Array]:
    ring = loop.points

    def aim(ring: Array) -> Array:
        return goal.project(ring) if isinstance(goal, Plane) else np.broadcast_to(goal, ring.shape)

    if isinstance(wall, Sharp):  # up the sides, and then across the cap
        cap = wall.cap(loop.span)
        raised = wall.sheets[cap].project(ring)
        if (wall.past(cap, raised)[0] < -1e-2 * loop.size)[
            norm(raised - ring) > 1e-6 * loop.size
        ].any():
            raise NoBody(
                f"the liquid reaches opposite faces of boundary.{loop.lines[0].support}.wall, and "
                "such a body is not measured. Make the box thicker"
            )
        return [straight(ring, raised, RULE.nodes), straight(raised, aim(ring), RULE.nodes)]
    if not isinstance(wall, Implicit):
        return [wall.between(ring, aim(ring), RULE.nodes)]
    # Each strip is the projection of straight lines, and as long as that stays smooth.
    strips, share = [], 1.0
    for _ in range(MOST_STRIPS):
        normal, way = wall.normal(ring), aim(ring) - ring
        along = way - dot(way, normal)[:, None] * normal
        is_last = share == 1 and bool((norm(along) >= 0.7 * norm(way) - 1e-9 * loop.size).all())
        if is_last:
            end = onto([wall, goal], ring + way) if isinstance(goal, Plane) else aim(ring)
        else:
            share = min(share, 0.5)
            end = wall.project(ring + share * norm(way)[:, None] * unit(along))
        strip = wall.between(ring, end, RULE.nodes)
        if is_resolved(strip, loop.size) and dot(wall.normal(end), normal).min() > 0.3:
            strips.append(strip)
            if is_last:
                return strips
            ring, share = end, min(2.5 * share, 1.0)
        else:
            share /= 2
    raise NoBody(
        f"the wetted part of boundary.{loop.lines[0].support}.wall cannot be measured, as it has a "
        "sharp edge, a tip or deep folds. Give each smooth face as a wall of its own, and a tip "
        'as kind = "cone"'
    )
