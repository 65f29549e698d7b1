"""Flat first surfaces: a meniscus across a tube or a vessel, a bath, or a plug's two ends."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, compress

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.geometry.body.bath import Bath
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact
from cmcfd.geometry.walls import Cone, Cylinder, Implicit, Plane, Sphere, Wall, frame
from cmcfd.immutable import immutable
from cmcfd.start.solids.cutting import Piece, cut, together
from cmcfd.start.solids.place import DISTANCES, distance

FEW_FACES = 4  # of a solid, whose edges may give the axis of a tube
THINNEST = 0.2  # of a hole's radius: the least length of a plug. Less liquid is a drop on its side
DEEPER = 1.3  # times the estimate of a meniscus's depth, which none exceeds
FLARE = 1.25  # the most that a plug's first sheets may be larger than its middle
DIPPED = 0.05  # of the reach of a bath: how deep a solid above it is dipped at first


def _axes(walls: Mapping[str, Wall], up: Array) -> Iterator[Array]:
    planes = [it.direction for it in walls.values() if isinstance(it, Plane)]
    found = [getattr(it, "axis", None) for it in walls.values()]
    found += [cross(a, b) for a, b in combinations(planes, 2)]
    for solid in (wall for wall in walls.values() if isinstance(wall, Solid)):
        flats = [it.direction for it in solid.sheets[:FEW_FACES] if isinstance(it, Plane)]
        found += [
            cross(a, b) for a, b in combinations(flats, 2) if _runs_along(solid, unit(cross(a, b)))
        ]
    if any(isinstance(it, Implicit | Solid) for it in walls.values()):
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


def has_floor(walls: Mapping[str, Wall], point: Array, level: Piece) -> bool:
    """Whether solids close a tube below a point, all across it. ``level`` is its section."""
    assert isinstance(level.carrier, Plane)
    up, rim = level.carrier.direction, level.points[level.on.any(axis=1)]
    places = point + 0.95 * (Plane(point, up).project(rim[:: len(rim) // 6 + 1]) - point)
    return all(np.isfinite(_first_hits(walls, place, -up[None])[0]) for place in (point, *places))


def is_drowned(ball: Contact, bath: Bath) -> bool:
    """Whether a sphere lies too deep for any meniscus to reach down to it.

    The depth of one is Derjaguin's for a narrow line, and levels off for a wide one.
    """
    assert isinstance(ball.wall, Sphere)
    radius, polar = ball.wall.radius, np.linspace(0.02, 2, 50)
    slope = np.clip((np.pi if callable(ball.angle) else ball.angle) - polar, 0, np.pi / 2)
    line = radius * np.sin(polar)
    depth = line * np.sin(slope) * np.log1p(2.25 * bath.length / (line * (1 + np.cos(slope))))
    return bool(
        -bath.level.height(ball.wall.point) > (DEEPER * depth + radius * np.cos(polar)).max()
    )


def _runs_along(wall: Wall, axis: Array) -> bool:
    if isinstance(wall, Implicit) and wall.axis is not None:
        return bool(norm(cross(wall.axis, axis)) < 1e-6)
    if isinstance(wall, Solid):
        return all(_runs_along(sheet, axis) for sheet in wall.sheets)
    probes = wall.point + DISTANCES[::10, None] * _round(np.array([0.3, 0.5, 0.8]), 15)
    return not isinstance(wall, Cone) and bool(np.abs(wall.normal(probes) @ axis).max() < 1e-6)


def _join_below(walls: Mapping[str, Wall], piece: Piece, other: Piece, up: Array) -> bool:
    """Whether the liquid under two pieces of a level is one, as it is under a ring."""
    ends = np.array(
        [own.points[own.faces[norm(own.areas).argmax()]].mean(0) for own in (piece, other)]
    )
    depths = norm(ends[1] - ends[0]) * np.geomspace(1e-3, 1e2, 200)
    rungs = np.linspace(ends[0], ends[1], 400) - depths[:, None, None] * up
    is_free = np.all([wall.height(rungs) > 0 for wall in walls.values()], axis=0)
    return bool(
        (np.logical_and.accumulate(is_free[:, 0] & is_free[:, -1]) & is_free.all(axis=1)).any()
    )


def section(
    walls: Mapping[str, Wall], point: Array, axis: Array, *, enclosing: type[Wall] | None = None
) -> Piece | None:
    """The cross-section at a point that walls along the axis enclose. Others may stand in it.

    Any wall of the type ``enclosing`` counts as one along the axis.
    """
    planes = {name: wall for name, wall in walls.items() if isinstance(wall, Plane)}
    floors = [name for name, plane in planes.items() if abs(plane.direction @ axis) > 1e-6]
    sides = {name: wall for name, wall in walls.items() if name not in floors}
    ways, prisms = _round(axis, 64), {k: it for k, it in sides.items() if _runs_along(it, axis)}
    prisms |= {name: wall for name, wall in sides.items() if isinstance(wall, enclosing or ())}
    if not prisms or not 0 < (reach := 3 * _first_hits(prisms, point, ways).max()) < np.inf:
        return None
    pieces = [piece for piece in cut(Plane(point, axis), sides, reach) if piece.is_enclosed]
    piece = min(pieces, key=lambda own: norm(own.points - point).min(), default=None)
    if piece and not enclosing:  # a ring that lies in the level has a sheet on either side
        others = [
            own for own in pieces if own is not piece and _join_below(walls, piece, own, axis)
        ]
        piece = together([piece, *others])
    if piece is None or not piece.touched[[name in prisms for name in sides]].any():
        return None
    # Seen from afar, the sides of a trough are so close that the triangles miss the gap.
    if not enclosing and any(
        isinstance(it, Implicit) and it.axis is None for it in prisms.values()
    ):
        far = point + reach * _round(axis, 4096)
        if np.all([it.height(far) > 0 for it in prisms.values()], axis=0).any():
            return None
    on = np.zeros((len(piece.points), len(walls)), dtype=bool)
    on[:, [name in sides for name in walls]] = piece.on
    return replace(piece, on=on)


def _over_bottom(walls: Mapping[str, Wall], point: Array, up: Array, volume: float) -> Piece | None:
    """The meniscus in a tube that a curved solid closes below, as a cone closes a funnel."""
    sides = {name: it for name, it in walls.items() if isinstance(it, Plane | Cylinder)}
    found = (section(sides, point, it) for it in _axes(sides, up) if len(sides) < len(walls))
    if (piece := next(filter(None, found), None)) is None:
        return None
    assert isinstance(piece.carrier, Plane)
    axis, areas = piece.carrier.direction, norm(piece.areas)
    levels, step = np.linspace(-10, 10, 401, retstep=True)
    levels, step = (it * np.sqrt(areas.sum()) for it in (levels, step))
    points = piece.points[piece.faces].mean(axis=1) + levels[:, None, None] * axis
    held = step * np.cumsum(np.all([it.height(points) > 0 for it in walls.values()], 0) @ areas)
    if held[0] or not 0 < volume < held[-1]:
        return None
    return section(walls, point + np.interp(volume, held, levels) * axis, axis)


def in_vessel(
    walls: Mapping[str, Wall], point: Array, up: Array, volume: float, puddle: float
) -> Piece | None:
    """The level surface in a part's hollow, if the liquid is sure to cover its bottom.

    It is if it stands deeper than a ``puddle``, or than a third of the hollow's radius.
    """
    if (piece := section(walls, point, up, enclosing=Solid)) is None:
        return None
    radius = float(norm(piece.points - piece.points.mean(axis=0)).max())
    if (depth := volume / piece.area) < min(puddle, radius / 3):
        return None
    levels, step = np.linspace(-4 * depth, 4 * depth, 161, retstep=True)
    chosen = np.random.default_rng(0).choice(
        len(piece.faces), 100, p=norm(piece.areas) / norm(piece.areas).sum()
    )
    points = piece.points[piece.faces[chosen]].mean(axis=1) + levels[:, None, None] * up
    free = np.all([wall.height(points) > 0 for wall in walls.values()], axis=0)
    free = np.r_[np.cumprod(free[79::-1], axis=0)[::-1], np.cumprod(free[80:], axis=0)]
    held = step * piece.area * np.cumsum(free.mean(axis=1))
    if held[0] or held[-1] < volume:
        return None
    return section(walls, point + np.interp(volume, held, levels) * up, up, enclosing=Solid)


@immutable
class Slab(Wall):
    """The two planes that lie ``half`` from a point along a unit axis."""

    point: Array
    axis: Array
    half: float

    def level(self, x: Array) -> tuple[Array, Array]:
        along = (x - self.point) @ self.axis
        return np.abs(along) - self.half, np.sign(along)[..., None] * self.axis

    def turn(self, x: Array, move: Array) -> Array:
        return np.zeros_like(move)


def plug(walls: Mapping[str, Wall], point: Array, up: Array, volume: float) -> Piece | None:
    """Two flat sheets about a point in the middle of a hole through one solid, as a hoop or a tube.

    They hold about the volume, unless the hole is too short for that.
    """
    for axis in _axes(walls, up):
        if np.isfinite(_first_hits(walls, point, np.array([axis, -axis]))).any():
            continue
        middle = section(walls, point, axis, enclosing=Wall)
        if middle is None or middle.touched.sum() > 1:
            continue
        room = norm(middle.points[middle.on.any(axis=1)] - point)
        if room.min() < room.max() / 3 or volume < THINNEST * room.min() * middle.area:
            continue
        for half in volume / (2 * middle.area) * 0.8 ** np.arange(12):
            ways = (axis, -axis)
            lower, upper = (section(walls, point + half * way, way, enclosing=Wall) for way in ways)
            if lower and upper and max(lower.area, upper.area) < FLARE * middle.area:
                return replace(together([lower, upper]), carrier=Slab(point, axis, float(half)))
    return None


def raised(walls: Mapping[str, Wall], level: Piece, reach: float, within: Array | None) -> Piece:
    """A bath's flat surface, raised to wet the nearest solid if one hangs within reach above it.

    That solid must be within reach of the point ``within`` too, if one is given.
    """
    plane, rises = level.carrier, list[float]()
    assert isinstance(plane, Plane)
    for wall in compress(walls.values(), ~level.touched):
        foot: Array = level.points[wall.height(level.points).argmin()]
        for _ in range(10):
            foot = wall.project(plane.project(foot))
        if 0 <= plane.height(foot) < reach and (within is None or distance(wall, within) < reach):
            depths = DIPPED * reach * np.linspace(0, 2, 41)[1:]
            is_inside = np.cumprod(wall.height(foot + np.outer(depths, plane.direction)) < 0)
            rises.append(float(plane.height(foot) + depths[max(is_inside.sum() - 1, 0)] / 2))
    if not rises:
        return level
    return section(walls, plane.point + min(rises) * plane.direction, plane.direction) or level


def pool(walls: Mapping[str, Wall], point: Array, up: Array, volume: float | None) -> Piece | None:
    """A flat meniscus that holds about the volume, over the floor or the tube's own section."""
    piece = next(filter(None, (section(walls, point, it) for it in _axes(walls, up))), None)
    if piece is None:
        return _over_bottom(walls, point, up, volume) if volume else None
    assert isinstance(piece.carrier, Plane)
    axis, area = piece.carrier.direction, piece.area
    middle = norm(piece.areas) @ piece.points[piece.faces].mean(axis=1) / area
    planes = [wall for wall in walls.values() if isinstance(wall, Plane)]
    slopes = [(plane, plane.direction @ axis) for plane in planes]
    floors = [-float(plane.height(middle) / slope) for plane, slope in slopes if slope > 1e-6]
    first = min(walls.values(), key=lambda it: not isinstance(it, Cylinder))
    base = max(floors, default=float((first.point - middle) @ axis))
    if volume is None:
        rise = max(base + np.sqrt(area), 0) if floors else 0
    else:
        rise = base + volume / area
    return section(walls, point + rise * axis, axis) or piece
