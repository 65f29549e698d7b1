"""How the liquid in one periodic cell is closed at its seams.

Each seam gives way to a foot, and a lid spans the two. Twins get the same lid, so that its shape
does not matter. With one period the foot crosses the walls under the liquid. With two it lies in
the plane from which the volume counts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.discretisation.grid import Copies
from cmcfd.discretisation.patches.seams import is_seam, shift_of, twins
from cmcfd.geometry.body.lines import Line, Loop
from cmcfd.geometry.walls import Cylinder, Plane, Wall, onto


def _ends(seam: Line, lines: Sequence[Line]) -> tuple[str, str]:
    """The supports of the edge that a seam leaves, and of the one that it reaches."""
    before = next(line.support for line in lines if (line.points[-1] == seam.points[0]).all())
    return before, next(line.support for line in lines if (line.points[0] == seam.points[-1]).all())


def _between_sheets(
    seams: Sequence[Line], lines: Sequence[Line], walls: Mapping[str, Wall]
) -> dict[Line, tuple[Line, Line]]:
    """For each seam of a column with several sheets: the next seam, and a path on a wall to it."""
    found, ends = {}, {seam: _ends(seam, lines) for seam in seams}
    for seam, (before, after) in ends.items():
        alike = (
            other for other in seams if (shift_of(other.support) == shift_of(seam.support)).all()
        )
        onward = [other for other in alike if other is not seam and ends[other][0] == after]
        if before != after and after in walls and len(onward) == 1:
            path = Line.path(after, seam.points[-1], onward[0].points[0], walls[after])
            found[seam] = onward[0], path
    return found if len(found) == len(seams) else {}


def _foot(seam: Line, lines: Sequence[Line], walls: Mapping[str, Wall], way: Array) -> list[Line]:
    """The foot of a seam, from the edge that it leaves to the one that it reaches."""
    (start, stop), (before, after) = seam.points[[0, -1]], _ends(seam, lines)
    first, last = walls.get(before), walls.get(after)
    if first is last:
        return [Line.path(before if first else seam.support, start, stop, first)]
    if first and last:
        middle = onto([first, last, Plane((start + stop) / 2, way)], (start + stop) / 2)
    else:
        middle = first.project(stop) if first else walls[after].project(start)
    return [
        Line.path(before if first else seam.support, start, middle, first),
        Line.path(after if last else seam.support, middle, stop, last),
    ]


def _cores(seam: Line, walls: Mapping[str, Wall], step: Array) -> Iterator[Line]:
    """The images of a closed seam on the coated fibres that it runs round."""
    for name, wall in walls.items():
        if isinstance(wall, Cylinder) and norm(wall.across(unit(step))) < 1e-9:
            places = wall.polar(seam.points)
            if wall.side > 0 and abs(np.angle(places / np.roll(places, 1)).sum()) > np.pi:
                yield replace(seam, support=name, points=wall.project(seam.points))


def datum(lines: Sequence[Line], walls: Mapping[str, Wall], up: Array) -> tuple[str | None, Plane]:
    """The floor under a layer of liquid, or else the level of its first wire or wall."""
    floors = [k for k, it in walls.items() if isinstance(it, Plane) and it.direction @ up > 0.999]
    if floors:
        name = max(floors, key=lambda it: walls[it].point @ up)
        return name, Plane(walls[name].point, up)
    held = [it for it in lines if not is_seam(it.support)]
    wires = [Loop((it,)).centre for it in held if it.support not in walls]
    points = [*wires, *(it.point for k, it in walls.items() if k in {it.support for it in held})]
    return None, Plane(points[0] if points else np.zeros(3), up)


def footed(
    lines: Sequence[Line], walls: Mapping[str, Wall], period: Array
) -> tuple[list[Line], list[Loop]]:
    """The lines with feet for their seams, and the lids between seams and feet."""
    seams = [it for it in lines if is_seam(it.support) and not it.closed and len(period) < 3]
    kept, lids = [it for it in lines if it not in seams], []
    onward = _between_sheets(seams, lines, walls) if len(period) == 1 else {}
    while onward:
        loop, seam, seams = list[Line](), next(iter(onward)), []
        while seam in onward:
            following, path = onward.pop(seam)
            kept.append(path.reversed(path.support))
            loop, seam = [*loop, seam, replace(path, support=seam.support)], following
        lids.append(Loop(tuple(loop)))
    if len(period) == 2:
        up = unit(cross(*period))
        floor, level = datum(lines, walls, up * np.sign(Loop(tuple(seams)).span @ up))
    for seam in seams:
        if len(period) == 1:
            kept += (foot := _foot(seam, lines, walls, unit(period[0])))
        else:
            start, stop, name = seam.points[0], seam.points[-1], seam.support
            below = Line.path(floor or name, level.project(start), level.project(stop))
            down = Line.path(name, start, below.points[0])
            foot = [down, below, Line.path(name, below.points[-1], stop)]
            kept.append(below)
        lids.append(Loop((seam, *(line.reversed(seam.support) for line in reversed(foot)))))
    for seam in (it for it in lines if is_seam(it.support) and it.closed and len(period) == 1):
        for ring in _cores(seam, walls, period[0]):
            kept.append(ring)
            lids.append(Loop((ring.reversed(seam.support),)))
    return kept, lids


def seam_share(seams: Mapping[str, tuple[Line, Array]], copies: Copies, period: Array) -> float:
    """With three periods, what the seams add to the flux of c T₃, up to whole cells.

    Here x = a T₁ + b T₂ + c T₃. Each seam comes with its two end nodes. It is closed through
    points of the lattice, by steps along T₁ and T₂, through which that flux is whole cells.
    """
    total = 0.0
    for name, _ in twins(list(seams)):
        line, ends = seams[name]
        loop = [line]
        if not line.closed:
            first, last = copies.shifts[ends].astype(float)
            knots = np.array([last, [last[0], first[1], first[2]], first]) @ period
            knots = np.vstack([line.points[-1], knots, line.points[0]])
            loop += [Line.path(name, a, b) for a, b in zip(knots, knots[1:], strict=False)]
        total += shift_of(name)[2] * float(period[2] @ Loop(tuple(loop)).span)
    return total
