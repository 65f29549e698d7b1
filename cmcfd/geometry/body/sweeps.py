"""The wetted part of a wall, as the surface that its loops sweep out while they shrink.

An integral over it depends only on the loops, so the sweep may fold or cross dry ground: what is
covered twice has opposite signs. It matters only that each loop leaves over its wetted side. One
that runs round a tube or a fibre cannot shrink, and stops at a section, which a lid closes.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.body.creases import section_axis
from cmcfd.geometry.body.lines import RULE, Loop, NoBody, is_wetted
from cmcfd.geometry.body.shrinking import Collar, Goal, aim, collar, strips_to
from cmcfd.geometry.body.wetted import Charted, Sweep
from cmcfd.geometry.walls import Cylinder, Implicit, Plane, Sphere, Turned, Wall

_RAY = np.r_[0, np.geomspace(1e-2, 1e3, 120)]  # distances, in sizes of the loop
ASKEW = 1e-4  # radians, on average, by which a ring's tangents may leave the wall in any case


def sweeps(
    wall: Wall, loops: Sequence[Loop], walls: Mapping[str, Wall], bulge: Array | None = None
) -> list[Sweep]:
    """The sweep of each loop. ``bulge`` is the free surface's middle, if it has only one loop."""
    if isinstance(wall, Charted):
        return wall.sweeps(loops, walls, bulge)
    if not isinstance(wall, Plane | Sphere | Turned | Implicit):
        from cmcfd.geometry.smooth.filling import filled

        return [filled(wall, loops)]
    goals = [_goal(wall, loop, walls) for loop in loops]
    if not isinstance(wall, Plane | Turned) and not are_separate(wall, loops, goals):
        goals = [_shared(wall, loops, goals)] * len(loops)
    if isinstance(wall, Implicit):
        return _on_formula(wall, loops, goals, bulge)
    return [_straight(wall, *pair) for pair in zip(loops, goals, strict=True)]


def are_separate(wall: Wall, loops: Sequence[Loop], goals: Sequence[Goal]) -> bool:
    """Whether each loop bounds a wetted patch of its own."""
    if len(loops) == 1 or any(isinstance(it, Wall) for it in goals):
        return len(loops) == 1
    if all(it is goals[0] for it in goals):
        return False
    lines = [line for loop in loops for line in loop.lines]
    return bool(is_wetted(wall, lines, np.array(goals)).all())


def _goal(wall: Wall, loop: Loop, walls: Mapping[str, Wall]) -> Goal:
    if isinstance(wall, Plane):
        return loop.centre
    if isinstance(wall, Sphere):
        return wall.point + wall.radius * unit(loop.span)
    if isinstance(wall, Turned):
        return _on_turned(wall, loop, walls)
    assert isinstance(wall, Implicit)
    normals = wall.normal(loop.points)
    winds = cross(normals, np.roll(normals, -1, axis=0)).sum(axis=0) @ unit(loop.span)
    if abs(winds) > np.pi:
        section = _section(wall, loop)
        end = _ray_hit(wall, loop, section.direction * np.sign(section.direction @ loop.span))
        # A declared tube that tapers or bends is open. Only a bottom across its axis closes it.
        if end is None or (wall.axis is not None and abs(wall.normal(end) @ wall.axis) < 0.9):
            return section
    hit = _ray_hit(wall, loop, unit(loop.span))
    return _section(wall, loop) if hit is None else wall.project(hit)


def _section(wall: Implicit, loop: Loop) -> Plane:
    """The plane from which the volume counts, if the loop runs round a tube or a fibre."""
    if wall.axis is not None:
        return Plane(wall.point, wall.axis)
    normals = wall.normal(loop.points)
    spreads, ways = np.linalg.eigh(normals.T @ normals)
    is_prism = bool(spreads[0] < 1e-14 * spreads[2] < 1e-6 * spreads[1])
    return Plane(wall.point, section_axis(ways[:, 0] if is_prism else loop.span, straight=is_prism))


def _ray_hit(wall: Wall, loop: Loop, way: Array) -> Array | None:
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
    cylinders = (other for other in walls.values() if isinstance(other, Cylinder))
    parallel = (other for other in cylinders if norm(wall.across(other.axis)) < 1e-9)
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
        is_axial = abs(unit(gap) @ unit(first.span)) > 0.5
        is_plain = is_axial and _is_straight_across(wall, first, others[0])
        if not is_plain and (found := collar(wall, first, others[0])):
            return found
        if is_axial:  # a band: the two lids will cancel
            return Plane(first.centre + gap / 2, unit(gap))
    return goals[int(np.argmax([norm(loop.span) for loop in loops]))]


def _is_straight_across(wall: Wall, first: Loop, second: Loop) -> bool:
    """Whether the wetted side of one loop leads along its axis, straight towards the other."""
    start = first.points[0]
    way = unit(second.points[norm(second.points - start).argmin()] - start)
    onward = unit(cross(wall.normal(start), first.tangents[0]))
    return bool(way @ onward > 0.5 and abs(way @ unit(first.span)) > 0.5)


def _straight(wall: Wall, loop: Loop, goal: Goal) -> Sweep:
    return Sweep(loop, goal, [wall.between(loop.points, aim(goal, loop.points), RULE.nodes)])


def _on_formula(
    wall: Implicit, loops: Sequence[Loop], goals: Sequence[Goal], bulge: Array | None
) -> list[Sweep]:
    """Shrinking is quick and needs no mesh. Where it fails or is coarse, the wall is ``filled``."""
    tried = [_shrunk(wall, *pair, bulge) for pair in zip(loops, goals, strict=True)]
    found = [sweep for sweep in tried if sweep]
    from cmcfd.geometry.smooth.filling import filled

    if len(found) < len(loops):
        return [filled(wall, loops, axis=wall.axis)]
    if not all(_is_resolved(wall, sweep) for sweep in found):
        with suppress(NoBody):
            # If the wetted part has no end, shrinking knows the section that it counts from.
            if not (cover := filled(wall, loops, axis=wall.axis)).sections:
                return [cover]
    return found


def _shrunk(wall: Implicit, loop: Loop, goal: Goal, bulge: Array | None) -> Sweep | None:
    """The sweep to the goal. If the loop would tear, a section replaces a point, or vice versa."""
    for _ in range(2):
        if strips := strips_to(wall, loop, goal, bulge):
            return Sweep(loop, goal, strips)
        if isinstance(goal, Collar):
            break
        goal = wall.project(loop.centre) if isinstance(goal, Plane) else _section(wall, loop)
    return None


def _is_resolved(wall: Wall, sweep: Sweep) -> bool:
    """Whether the loop's nodes follow each ring about as well as they follow the loop itself."""
    middles = [strip[len(strip) // 2] for strip in sweep.strips]
    rings = np.array([sweep.loop.points, *middles, *(strip[-1] for strip in sweep.strips)])
    askew = np.abs(dot(sweep.loop.steps(rings), wall.normal(rings))).sum(axis=1)
    return bool(askew.max() <= max(10 * askew[0], ASKEW * norm(sweep.loop.tangents).sum()))
