"""Where a contact line crosses the edges of a solid, and has corners that need a vertex."""

from collections.abc import Collection

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.faces.zones import Zoning
from cmcfd.geometry.walls import onto
from cmcfd.immutable import immutable

# Radians by which a line turns as it leaves an edge. Below the first it has run along that edge,
# and needs no vertex. Above the second, a grid that lacks one is laid out afresh.
TANGENT, KINK = 0.35, 0.7


@immutable
class Crossing:
    """A corner of a line: its ``place`` among the numbers of the nodes, and the faces that meet."""

    place: float
    point: Array
    faces: frozenset[int]


def _turn(x: Array, place: float, closed: bool) -> float:
    """The angle between the line's two steps before a place, and its two steps after."""
    nodes = np.array(
        [np.ceil(place) - 2, np.floor(place), np.ceil(place), np.floor(place) + 2], int
    )
    a, b, c, d = x[nodes % len(x) if closed else nodes.clip(0, len(x) - 1)]
    return float(np.arccos(np.clip(dot(unit(b - a), unit(d - c)), -1, 1)))


def crossings(
    solid: Solid, zoning: Zoning, x: Array, normal: Array, side: int, closed: bool
) -> list[Crossing]:
    """The corners of a line through x (k, 3), in their order.

    The line runs anticlockwise about the surface's ``normal`` (k, 3), which points out of the
    liquid if ``side`` is 1. It has a corner where the wetted face changes, and where it is wrapped
    round a vertex of the solid.
    """
    count, ahead, behind = len(x), np.roll(x, -1, axis=0) - x, x - np.roll(x, 1, axis=0)
    if not closed:
        ahead[-1], behind[0] = behind[-1], ahead[0]
    homes = zoning.wetted(solid, x, side * (unit(ahead) + 0.5 * unit(behind)), closed)
    zones, found = np.c_[zoning.face, zoning.other], list[Crossing]()
    changes = (homes != np.roll(homes, -1)) | (zones != np.roll(zones, -1, axis=0)).any(axis=1)
    for i in np.flatnonzero(changes[: count - (not closed)]).tolist():
        j, middle = (i + 1) % count, (x[i] + x[(i + 1) % count])[None] / 2
        pair, faces = frozenset(homes[[i, j]].tolist()), frozenset(zones[[i, j]].ravel().tolist())
        if len(pair) == 1:
            is_wrapped = dot(cross(behind[i], ahead[j]), normal[i] + normal[j]) < 0
            if len(faces) == 3 and zoning.held[i] and zoning.held[j] and is_wrapped:
                found.append(Crossing(i + 0.5, _vertex(solid, faces, middle), faces))
        elif on := [node for node in (j, i) if set(zones[node].tolist()) == pair]:
            is_along = (zones[[on[0] - 1, (on[0] + 1) % count]] == zones[on[0]]).all(axis=1).any()
            if not is_along or _turn(x, on[0], closed) > TANGENT:
                point = solid.onto_rim(min(pair), max(pair), x[on[:1]])[0]
                found.append(Crossing(on[0], point, pair))
        else:
            route = _route(solid, int(homes[i]), int(homes[j]), middle)
            for k, step in enumerate(zip(route, route[1:], strict=False), 1):
                point = solid.onto_rim(*step, middle.copy())[0]
                found.append(Crossing(i + k / len(route), point, frozenset(step)))
    return sorted(found, key=lambda crossing: crossing.place)


def _vertex(solid: Solid, faces: Collection[int], near: Array) -> Array:
    """Where the first three faces meet, near a point (1, 3)."""
    return onto([solid.sheets[face] for face in sorted(faces)[:3]], near)[0]


def merged(solid: Solid, corners: list[Crossing], count: int, reach: float) -> list[Crossing]:
    """The corners of a line of ``count`` nodes, with those that are within ``reach`` made one.

    Two on one edge cancel, and two on different edges go to the vertex that is between them. A
    stretch that vanishes would otherwise draw ever smaller patches. It can grow again by itself.
    """
    corners = list(corners)
    for k, (first, second) in enumerate(zip([*corners[-1:], *corners], corners, strict=False)):
        span = (second.place - first.place) % count
        if first is second or span > count / 3 or norm(second.point - first.point) > reach:
            continue
        faces, point = first.faces | second.faces, first.point
        if len(faces) > 2:
            point = _vertex(solid, faces, point[None])
            misses = [norm(point - first.point), *(solid.sheets[it].height(point) for it in faces)]
            if not (np.abs(misses) < [2 * reach, *[1e-6 * reach] * len(faces)]).all():
                continue
        joined = [Crossing((first.place + span / 2) % count, point, faces)] * (len(faces) > 2)
        rest = [corner for j, corner in enumerate(corners) if j not in (k, (k - 1) % len(corners))]
        return merged(solid, sorted(rest + joined, key=lambda it: it.place), count, reach)
    return corners


def _route(solid: Solid, first: int, last: int, near: Array) -> list[int]:
    """The faces from one to another near a point (1, 3), with any narrow one between them."""

    def distance(face: int, other: int) -> float:
        if other not in solid.neighbours(face):
            return np.inf
        point = solid.onto_rim(face, other, near.copy())
        miss = sum(abs(solid.sheets[k].height(point)[0]) for k in (face, other))
        return float(np.nan_to_num(norm(point - near)[0] + 1e3 * miss, nan=np.inf))

    routes: dict[tuple[int, ...], float] = {(first, last): distance(first, last)}
    for face in {*solid.neighbours(first)} & {*solid.neighbours(last)}:
        routes[first, face, last] = 1.5 * max(distance(first, face), distance(face, last))
    return list(min(routes, key=routes.__getitem__))


def is_cut(solid: Solid, zoning: Zoning, x: Array, normal: Array, side: int, closed: bool) -> bool:
    """Whether a line has a corner between its ends, which no polynomial can follow."""
    if len(zoning.groups) == 1 and not zoning.held[0]:
        return False
    return any(
        _turn(x, corner.place, closed) > KINK
        for corner in crossings(solid, zoning, x, normal, side, closed)
        if closed or 2 < corner.place < len(x) - 3
    )
