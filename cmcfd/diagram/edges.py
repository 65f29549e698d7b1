"""What is measured along each edge: its length, the area it wets, and its angle with a wire."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import remembered
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.loads import line_lengths
from cmcfd.equations.system import Balance
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, Supports, Wire

CHORDS = 1024  # along a whole wire, for its length
FLAT = 1e-5  # of a wire's size: what is left of a plane by coordinates written to six digits

# They stay the same while all edges are pinned.
_UPWARDS = WeakKeyDictionary[Placement, dict[str, Array]]()


def polyline(wire: Wire, chords: int) -> Array:
    """Points (2k + 1, 3) from end to end, with each corner and joint at an even place."""
    low, high = (0, 2 * np.pi) if wire.closed else (-1, 1)
    ends = np.array(sorted({low, high, *np.concatenate(wire.stops())}))
    counts = 2 * np.ceil(chords / 2 * np.diff(ends) / (high - low)).astype(int)
    places = np.r_[0, np.cumsum(counts)]
    return wire.at(np.interp(np.arange(places[-1] + 1), places, ends), 0)


@remembered
def wire_length(wire: Wire) -> float:
    """The length of a wire, extrapolated from two polygons."""
    points = polyline(wire, CHORDS)
    fine, coarse = (norm(np.diff(points[::k], axis=0)).sum() for k in (1, 2))
    return float(4 * fine - coarse) / 3


def lengths(balance: Balance) -> list[float]:
    """The length of each wire, and of all the contact lines on each wall."""
    supports, lines = balance.setting.supports, line_lengths(balance)
    return [lines[k] if isinstance(it, Contact) else wire_length(it) for k, it in supports.items()]


def plane_normal(lines: Iterable[Array]) -> Array | None:
    """The normal of the one plane through all the points, if there is one."""
    points = np.vstack(list(lines))
    _, sizes, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return axes[2] if sizes[2] <= FLAT * sizes[0] < sizes[1] else None


def _normals(lines: dict[str, Array]) -> dict[str, Array]:
    """The normal of each plane wire. A straight one has only that which all wires share."""
    shared = plane_normal(lines.values()) if lines else None
    found = {name: plane_normal([it]) if shared is None else shared for name, it in lines.items()}
    return {name: normal for name, normal in found.items() if normal is not None}


def plane_wires(supports: Supports) -> tuple[str, ...]:
    """The names of the wires that lie in a plane."""
    wires = {name: it for name, it in supports.items() if not isinstance(it, Contact)}
    return tuple(_normals({name: polyline(it, 256) for name, it in wires.items()}))


def angles(balance: Balance, normal: Array, names: Iterable[str]) -> Array:
    """The least and the greatest angle (2, names) in degrees, or nan where a wire has no plane.

    The angle turns through the liquid, from the wetted side of the wire's plane to the surface:
    0 for a flat film, 90 for a hemisphere, and between -90 and 270. ``normal`` (n, 3) points out
    of the liquid.
    """
    grid, x = balance.system.grid, balance.state.x
    place, found = balance.place, []
    if grid.junctions:  # a wire may hold several sheets, and none has a wetted side
        return np.full((2, len(list(names))), np.nan)
    if grid.bodies:
        by_wire = {
            name: angles(own, normal[part.nodes], [name])[:, 0]
            for own, part in zip(balance.parts, grid.bodies, strict=True)
            for name in own.place.wires
        }
        return np.reshape([by_wire[name] for name in names], (-1, 2)).T
    if place.contacts or grid.seams or place not in _UPWARDS:
        normals = {} if grid.one_sided else _normals(place.wires)
        _UPWARDS[place] = {name: _upward(balance, name, it) for name, it in normals.items()}
    for name in names:
        if name not in _UPWARDS[place]:
            found.append([np.nan, np.nan])
            continue
        edge, up = grid.edges[name], _UPWARDS[place][name]
        steps = grid.tangents(edge, x[edge.nodes])
        # The wire's reaction is more accurate than the normal, but at a corner has two sources.
        conormal = -balance.pull(name)
        ends = np.isin(edge.nodes, [*balance.place.kinks, *(it[0] for it in grid.corners)])
        ends[[0, -1]] |= not edge.closed
        ends |= not (
            grid.degree or grid.is_round or isinstance(grid, OnePatch)
        )  # and jumps from patch to patch
        conormal[ends] = balance.system.side * cross(normal[edge.nodes[ends]], steps[ends])
        rise = balance.system.side * conormal @ up
        turn = np.arctan2(rise, dot(conormal, cross(up, unit(steps))))
        degrees = (np.degrees(turn) + 90) % 360 - 90
        found.append([-_peak(edge.t, -degrees, edge.closed), _peak(edge.t, degrees, edge.closed)])
    return np.reshape(found, (-1, 2)).T


def _upward(balance: Balance, name: str, normal: Array) -> Array:
    """The plane's normal from which the wetted side is seen to the left of the edge."""
    grid, x = balance.system.grid, balance.state.x
    edges = {**grid.edges, **grid.seams}
    lines = {it: x[edge.nodes[:: edge.sense]] for it, edge in edges.items()}
    own = lines[name]
    loop = next(loop for loop in grid.loops if name in loop)
    if len(loop) > 1 and plane_normal(balance.place.wires.values()) is not None:
        own = np.vstack([lines[it] for it in loop])
    area = normal @ cross(own - own[0], np.roll(own, -1, axis=0) - own[0]).sum(axis=0)
    around = sum(
        surrounds(lines[other[0]], own[0], normal)
        for other in grid.loops
        if other is not loop and plane_normal([own, lines[other[0]]]) is not None
    )
    return normal * np.sign(area) * (-1) ** around  # round a hole, the outside is wetted


def surrounds(ring: Array, point: Array, normal: Array) -> bool:
    a, b = ring - point, np.roll(ring, -1, axis=0) - point
    return bool(abs(np.arctan2(cross(a, b) @ normal, dot(a, b)).sum()) > np.pi)


def _peak(t: Array, values: Array, closed: bool) -> float:
    """The top of the parabola through the greatest value and its two neighbours."""
    k = int(values.argmax())
    if not closed and k in (0, len(t) - 1):
        return float(values[k])
    near = np.array([k - 1, k + 1]) % len(t)
    offsets = (t[near] - t[k] + np.pi) % (2 * np.pi) - np.pi
    slopes = (values[near] - values[k]) / offsets
    bend = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
    rise = -((slopes[0] - bend * offsets[0]) ** 2) / (4 * bend) if bend < 0 else 0.0
    # Beside a corner the values jump, and a parabola would overshoot.
    return float(values[k] + min(rise, (values[k] - values[near]).max() / 8))
