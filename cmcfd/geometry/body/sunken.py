"""The solids that lie wholly under the liquid, and have no line on them.

Points all over a solid vote on whether it is in the liquid. So the answer is the same on every
grid, and changes only long after the surface has touched the solid.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property, remembered
from cmcfd.discretisation.grid import Grid
from cmcfd.geometry.body.hulls import SAMPLES, Hull, hull_of
from cmcfd.geometry.body.lines import Loop, NoBody
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.rigid.placed import unmoved
from cmcfd.geometry.supports import owner, scattered, solids_of, walls_of
from cmcfd.geometry.walls import Plane, Sphere, Turned, Wall
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable

ENDLESS = (Plane, Turned, Pillar)
ON = 1e-5  # of a wire's size: so near to a wall, it lies on it
CUT = 1e-7  # of a solid's size: the depth in another from which the two overlap
WITHIN = 0.01  # of that size: the depth of points that are clear of any wall which it rests on
PROBES = 12  # points on a wall that say whether it is worth a closer look
REMEMBERED = 128  # walls. A hull refers to its wall, so a weak reference would never lapse.
AMID = 0.02  # of the surface's size: so far from the skin's points, a winding number is sound
UNSURE = 0.2  # a winding number so near to ½ is that of a point between the skin's own


@immutable
class Liquid:
    """The liquid within a skin of ``points`` (q, 3), each with its outward n dA.

    It goes on without end beyond the ``sections``, which have no lids in the skin.
    """

    points: Array
    flux: Array
    sections: Sequence[Loop] = ()
    period: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def holds(self, x: Array) -> Iterator[bool]:
        """Whether each of the points (k, 3), or a periodic copy of it, lies in the liquid."""
        if len(self.period):
            cells = np.round((x - self.points.mean(axis=0)) @ np.linalg.pinv(self.period))
            x = x - cells @ self.period
        is_near: Array = np.ones(len(x), bool)
        if not (self.sections or len(self.period)):
            is_near &= ((x > self.box[0]) & (x < self.box[1])).all(axis=1)
        for point, may_be in zip(x, is_near.tolist(), strict=True):
            yield may_be and self._holds(point + self._shifts)

    def winding(self, point: Array) -> float:
        """1 at a point well within the liquid, and 0 well outside: the skin's solid angle / 4π."""
        rays = self.points - point
        angle = (dot(rays, self.flux) / (norm(rays) ** 3 + 1e-300)).sum() + self._beyond(point)
        return float(angle / (4 * np.pi))

    @cached_property
    def _shifts(self) -> Array:
        return np.array(list(product((-1, 0, 1), repeat=len(self.period)))) @ self.period

    @cached_property
    def box(self) -> tuple[Array, Array]:
        columns = np.ascontiguousarray(self.points.T)
        return columns.min(axis=1), columns.max(axis=1)

    def _holds(self, copies: Array) -> bool:
        if len(self.period) < 3 and abs((turns := sum(map(self.winding, copies))) - 0.5) > UNSURE:
            return turns > 0.5
        rays = self.points - copies[:, None]
        gaps, sides = norm(rays), dot(rays, self.flux)
        return bool(sides.flat[np.where(sides == 0, np.inf, gaps).argmin()] > 0)

    def _beyond(self, point: Array) -> float:
        """The solid angle of the prisms on the sections, by van Oosterom and Strackee's formula."""
        way, total = -unit(sum((loop.span for loop in self.sections), np.zeros(3))), 0.0
        for loop in self.sections:
            a = unit(loop.points - point)
            b = np.roll(a, -1, axis=0)
            total -= 2 * np.arctan2(cross(a, b) @ way, 1 + dot(a, b) + (a + b) @ way).sum()
        return total


@remembered
def sinkable(place: Placement) -> tuple[str, ...]:
    """The walls that may be bounded, and that no edge of the surface lies on."""
    if place.grid.one_sided:
        return ()
    held = {owner(edge, place.supports) for edge in place.grid.edges}
    return tuple(
        name
        for name, wall in walls_of(place.supports).items()
        if name not in held
        and not isinstance(wall, ENDLESS)
        and not any(_lies_on(wall, wire) for wire in place.wires.values())
    )


def _lies_on(wall: Wall, wire: Array) -> bool:
    return bool(np.abs(wall.height(wire[:: len(wire) // 8 + 1])).max() < ON * extent(wire))


@dataclass(eq=False)
class _Known:
    """What has been found out about a wall, where it stands before any motion."""

    probes: Array | None = None
    hulls: dict[str, Hull | None] = field(default_factory=dict)  # under each of its names


@lru_cache(REMEMBERED)
def _known(wall: Wall) -> _Known:
    return _Known()


@remembered
def _endless(grid: Grid) -> set[str]:
    """The walls that have shown no hull, and so are spared a search when parameters change."""
    return set()


def _probes(wall: Wall, x: Array) -> Array:
    """Points (k, 3) of a solid: the nearest to some of the nodes x, and to their middle."""
    if isinstance(wall, Sphere):
        return wall.point[None]
    original, motion = unmoved(wall)
    if (known := _known(original)).probes is None:
        from cmcfd.geometry.smooth.closed import feet

        views = x[(np.arange(PROBES) * 0.618034 % 1 * len(x)).astype(int)]
        known.probes = feet(original, motion.back(np.r_[views, (views + x.mean(axis=0)) / 2]))
    return motion.points(known.probes)


def _hull(name: str, wall: Wall, x: Array) -> Hull | None:
    if isinstance(wall, Sphere):
        return hull_of({name: wall}, x)
    if not len(_probes(wall, x)):
        return None
    original, motion = unmoved(wall)
    if name not in (known := _known(original)).hulls:
        near = motion.back(_probes(wall, x))
        # The probes may all be one corner, which says nothing of the solid's size.
        near = near if extent(near) > 1e-3 * extent(x) else np.r_[near, motion.back(x[:1])]
        known.hulls[name] = hull_of({name: original}, near)
    return found.moved(motion) if (found := known.hulls[name]) else None


def depth_in(wall: Wall, hull: Hull) -> float:
    """How deep a hull lies in a solid, over the depth from which they overlap."""
    return float(-wall.height(hull.marks).min() / (CUT * extent(hull.marks)))


def _overlap(walls: Mapping[str, Wall], hulls: Mapping[str, Hull], a: str, b: str) -> bool:
    first, second = walls[a], walls[b]
    if isinstance(first, Sphere) and isinstance(second, Sphere):
        return bool(first.height(second.point) < second.radius * (1 - CUT))
    inner = [np.concatenate([block[1][::7] for block in hulls[k].blocks]) for k in (a, b)]
    slack = CUT * extent(inner[0])
    low, high = np.maximum(*(x.min(axis=0) for x in inner)), np.minimum(*(x.max(0) for x in inner))
    if (low > high + 0.1 * extent(inner[0])).any():
        return False
    # Faces that lie on each other count too, as no liquid is between them.
    points = np.concatenate(inner)
    is_shared = np.maximum(first.height(points), second.height(points)) < slack
    return bool(is_shared.any() or max(depth_in(first, hulls[b]), depth_in(second, hulls[a])) > 1)


@lru_cache(8)
def _union(members: tuple[tuple[str, Wall], ...], near: bytes) -> Hull:
    if found := hull_of(dict(members), np.frombuffer(near).reshape(-1, 3)):
        return found
    listed = " and ".join(f"boundary.{name}.wall" for name, _ in members)
    raise NoBody(
        f"cmcfd could not follow the lines where {listed} meet under the liquid, as when their "
        "faces are flush. Make them one solid, or move them apart"
    )


def _joined(walls: Mapping[str, Wall], hulls: Mapping[str, Hull]) -> Iterator[Hull]:
    """The hulls, with one for each cluster of solids that cut each other."""
    clusters, names = {name: {name} for name in hulls}, list(hulls)
    boxes = np.array([[own.marks.min(axis=0), own.marks.max(axis=0)] for own in hulls.values()])
    middles, reaches = boxes.mean(axis=1), norm(boxes[:, 1] - boxes[:, 0])
    is_near = norm(middles[:, None] - middles) < reaches[:, None] + reaches
    for a, b in ((names[i], names[j]) for i, j in np.argwhere(np.triu(is_near, 1))):
        if clusters[a] is not clusters[b] and _overlap(walls, hulls, a, b):
            clusters |= dict.fromkeys(both := clusters[a] | clusters[b], both)
    for members in dict.fromkeys(tuple(k for k in names if k in own) for own in clusters.values()):
        if len(members) > 1:
            near = np.concatenate([hulls[name].samples for name in members])
            members = tuple(
                dict.fromkeys(
                    solids_of({k: walls[k] for k in members}, near, extent(near)).values()
                )
            )
        if len(members) == 1:
            yield hulls[members[0]]
        else:
            yield _union(tuple((name, walls[name]) for name in members), near.tobytes())


def sunken(place: Placement, names: Sequence[str], x: Array, liquid: Liquid) -> list[Hull]:
    """The hulls of those of the named walls that lie in the liquid, whose free surface is x."""
    walls, endless, hulls = walls_of(place.supports), _endless(place.grid), dict[str, Hull]()
    for name in (name for name in names if name not in endless):
        if not any(liquid.holds(_probes(walls[name], x))):
            continue
        if (hull := _hull(name, walls[name], x)) is None:
            endless.add(name)
        elif isinstance(walls[name], Sphere) or 2 * sum(liquid.holds(hull.samples)) > SAMPLES:
            hulls[name] = hull
    return list(_joined(walls, hulls)) if hulls else []


def hulls_near(walls: Mapping[str, Wall], ball: Sphere) -> list[Hull] | None:
    """The hulls of solids that lie in or near a ball; None unless all are bounded."""
    x, hulls = ball.point + ball.radius * unit(scattered(100)), dict[str, Hull]()
    for name, wall in walls.items():
        if isinstance(wall, ENDLESS) or (hull := _hull(name, wall, x)) is None:
            return None
        hulls[name] = hull
    return list(_joined(walls, hulls)) if hulls else []


def straddling(place: Placement, names: Sequence[str], x: Array, liquid: Liquid) -> str | None:
    """One of the named solids that lies partly in the liquid and partly not, as across a lid."""
    walls = walls_of(place.supports)
    for name, wall in ((name, walls[name]) for name in names if name not in _endless(place.grid)):
        is_near = isinstance(wall, Sphere) or any(liquid.holds(_probes(wall, x)))
        if is_near and (hull := _hull(name, wall, x)):
            marks = hull.marks[:: len(hull.marks) // 60 + 1]
            marks = marks - WITHIN * extent(marks) * wall.normal(marks)
            if len(set(liquid.holds(marks))) > 1:
                return name
    return None


def adrift(wall: Wall, x: Array, liquid: Liquid) -> Array | None:
    """A place on a wetted wall that lies amid the liquid, on a piece which no crease leads to."""
    if isinstance(wall, (*ENDLESS, Sphere, Box)):
        return None
    low, high = liquid.box
    from cmcfd.geometry.smooth.closed import feet

    for foot in feet(wall, low + (high - low) * (1 + 0.8 * scattered(2 * PROBES)) / 2):
        is_clear = norm(liquid.points - foot).min() > AMID * extent(x)
        if is_clear and abs(liquid.winding(foot) - 1) < UNSURE / 2:
            return foot
    return None
