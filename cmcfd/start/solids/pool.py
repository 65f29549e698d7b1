"""A flat meniscus across walls that form a tube, with a floor or without."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.geometry.walls import Cylinder, Implicit, Plane, Wall, frame
from cmcfd.start.solids.cutting import Piece, cut
from cmcfd.start.solids.place import DISTANCES


def _axes(walls: Mapping[str, Wall], up: Array) -> Iterator[Array]:
    planes = [it.direction for it in walls.values() if isinstance(it, Plane)]
    found = [getattr(it, "axis", None) for it in walls.values()]
    found += [cross(a, b) for a, b in combinations(planes, 2)]
    if any(isinstance(it, Implicit) for it in walls.values()):
        found += [up, *np.eye(3)]
    seen: list[Array] = []
    ways = [unit(it) for it in found if it is not None and norm(it) > 1e-6]
    for axis in sorted(ways, key=lambda it: -abs(it @ up)):
        if all(norm(cross(axis, it)) > 1e-6 for it in seen):
            seen.append(axis)
            yield -axis if axis @ up < -1e-9 else axis


def _round(axis: Array, count: int) -> Array:
    turns, (east, north, _) = 2 * np.pi * (np.arange(count)[:, None] + 0.3) / count, frame(axis)
    return np.cos(turns) * east + np.sin(turns) * north


def _first_hits(walls: Mapping[str, Wall], point: Array, ways: Array) -> Array:
    """How far each ray (k, 3) goes until it enters a solid: 0 if it is never outside, or inf."""
    points = point + DISTANCES[:, None, None] * ways
    free = np.all([wall.height(points) > 0 for wall in walls.values()], axis=0)
    enters = free[:-1] & ~free[1:]
    hits = np.where(enters.any(axis=0), DISTANCES[1 + enters.argmax(axis=0)], np.inf)
    return np.where(free.any(axis=0), hits, 0)


def _section(walls: Mapping[str, Wall], point: Array, axis: Array) -> Piece | None:
    """Across the axis, if walls that run along it enclose the point."""
    sides = {
        name: wall
        for name, wall in walls.items()
        if not (isinstance(wall, Plane) and abs(wall.direction @ axis) > 1e-6)
    }
    ways = _round(axis, 64)
    if not sides or not 0 < (reach := 3 * _first_hits(sides, point, ways).max()) < np.inf:
        return None
    pieces = [it for it in cut(Plane(point, axis), sides, reach) if it.is_enclosed]
    if not pieces:
        return None
    piece = min(pieces, key=lambda it: norm(it.points - point).min())
    for (name, wall), on in zip(sides.items(), piece.on.T, strict=True):
        if not on.any() or (isinstance(wall, Implicit) and wall.axis is not None):
            continue
        if np.abs(wall.height(piece.points[on] + 0.1 * reach * axis)).max() > 1e-6 * reach:
            # It does not run along the axis, but may stand in a tube that the others form.
            if _section({k: it for k, it in sides.items() if k != name}, point, axis) is None:
                return None
            continue
        # Seen from afar, the sides of a trough are so close that the triangles miss the gap.
        if isinstance(wall, Implicit):
            far = point + reach * _round(axis, 4096)
            if np.all([it.height(far) > 0 for it in sides.values()], axis=0).any():
                return None
    on = np.zeros((len(piece.points), len(walls)), dtype=bool)
    on[:, [name in sides for name in walls]] = piece.on
    return replace(piece, on=on)


def pool(walls: Mapping[str, Wall], point: Array, up: Array, volume: float | None) -> Piece | None:
    """At about the level that holds the volume, over the floor or the tube's own section."""
    piece = next(filter(None, (_section(walls, point, it) for it in _axes(walls, up))), None)
    if piece is None:
        return None
    assert isinstance(piece.carrier, Plane)
    axis, area = piece.carrier.direction, float(norm(piece.areas).sum())
    middle = norm(piece.areas) @ piece.points[piece.faces].mean(axis=1) / area
    floors = [
        -float(it.height(middle) / (it.direction @ axis))
        for it in walls.values()
        if isinstance(it, Plane) and it.direction @ axis > 1e-6
    ]
    first = min(walls.values(), key=lambda it: not isinstance(it, Cylinder))
    base = max(floors, default=float((first.point - middle) @ axis))
    if volume is None:
        rise = max(base + np.sqrt(area), 0) if floors else 0
    else:
        rise = base + volume / area
    return _section(walls, point + rise * axis, axis) or piece
