"""A first guess at the surface, and the side of it on which the liquid lies."""

from collections.abc import Callable, Iterator

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.errors import InputError
from cmcfd.geometry.placement import Placement, with_ends
from cmcfd.geometry.supports import Supports, wires_of
from cmcfd.geometry.walls import Cylinder, Sphere, onto
from cmcfd.geometry.wires import extent

THIN = 0.04  # of the wider edge: about the width of a row of the usual grid
OPPOSITE = {"bottom": "top", "west": "east", "south": "north"}
OPPOSITE |= {second: first for first, second in OPPOSITE.items()}


def _patch(place: Placement) -> OnePatch:
    assert isinstance(place.grid, OnePatch)
    return place.grid


def _projected_wire(place: Placement, name: str, wire: Array) -> Array:
    """A wire's image on a wall. An open one ends where that wall meets its neighbours."""
    wall, edge = place.contacts[name].wall, place.grid.edges[name]
    line = wall.project(wire)
    ends = line[[0, -1]]
    for node, first, second in place.wedges():
        if wall in (first, second):
            end = 0 if node == edge.nodes[0] else -1
            ends[end] = onto([first, second], ends[end])
    return wall.project(with_ends(edge.t, line, *ends)) if not edge.closed else line


def _from_wires(place: Placement) -> Array | None:
    """Nodes that span the wires and their images on facing walls, if that fixes every edge."""
    grid, lines = place.grid, dict(place.wires)
    for name in place.contacts:
        if OPPOSITE.get(name) in place.wires:
            lines[name] = _projected_wire(place, name, lines[OPPOSITE[name]])
    for name, end in (("west", 0), ("east", -1), ("south", 0), ("north", -1)):
        sides = ("south", "north") if name in ("west", "east") else ("west", "east")
        if name in grid.edges and name not in lines and all(side in lines for side in sides):
            start, stop = (lines[side][end] for side in sides)
            lines[name] = start + np.outer((1 + grid.edges[name].t) / 2, stop - start)
    return grid.extend(lines) if len(lines) == len(grid.edges) else None


def _folds(grid: OnePatch, x: Array) -> bool:
    """Whether cells turn against their neighbours, or have all but collapsed."""
    table = grid.table(x)
    if grid.periodic:
        table = np.concatenate([table, table[:, :1]], axis=1)
    cells = cross(table[1:, 1:] - table[:-1, :-1], table[:-1, 1:] - table[1:, :-1])
    facing = unit(cells)
    return min(dot(facing[1:], facing[:-1]).min(), dot(facing[:, 1:], facing[:, :-1]).min()) < -0.2


def has_corners(supports: Supports) -> bool:
    return any(wire.has_corners for wire in wires_of(supports).values())


def is_awkward(place: Placement) -> bool:
    """Whether the wires have corners, or bend so far inward that a smooth map folds."""
    return has_corners(place.supports) or is_crowded(place)


def has_thin_support(place: Placement, x: Array) -> bool:
    """Whether an edge, as on a thin fibre, is so short that even rows would miss its layer."""
    loops = [x[edge.nodes] for edge in place.grid.edges.values() if edge.closed]
    girths = [norm(loop - np.roll(loop, 1, axis=0)).sum() for loop in loops]
    return len(girths) > 1 and min(girths) < THIN * max(girths)


def is_crowded(place: Placement) -> bool:
    """Whether a disk's harmonic map squeezes some cell to a tenth of the mean area, or folds."""
    grid = _patch(place)
    if not (grid.polar and place.wires):
        return False
    x = grid.extend({"rim": place.wires["rim"]})
    off_pole = np.s_[grid.shape[1] :]
    sizes = norm(cross(*grid.derivatives(x)))[off_pole] / grid.coordinates()[0][off_pole]
    return _folds(grid, x) or sizes.min() < 0.1 * sizes.mean()


def first_guess(place: Placement, start: Callable[[Array, Array], Array] | None) -> Array:
    """Nodes (n, 3) of a surface that spans the supports."""
    grid = _patch(place)
    x = _from_wires(place) if start is None else _aligned(place, start)
    if x is None:
        raise InputError(
            "surface.start is missing, and no wire fixes the place of the surface. Give a rough "
            'guess that reaches the walls, as three formulas in u and v: start = ["x", "y", "z"].'
        )
    x = grid.tie(np.array(x, dtype=float, order="C"))
    _check_reach(place, x)
    x = place.snap(x)
    if _folds(grid, x) or not grid.measure(x).area.sum() > 0:
        raise InputError(
            "The first surface folds over or has no area. Use a larger grid.size if the wires are "
            "wavy, or give as surface.start a smooth guess that spans the boundaries."
        )
    return x


def _aligned(place: Placement, start: Callable[[Array, Array], Array]) -> Array:
    """The user's guess, turned or mirrored in v so that it runs as the wires do."""
    grid, (u, v) = _patch(place), _patch(place).coordinates()
    if not place.wires or grid.topology == "rectangle":
        return start(u, v)
    name, wire = next(iter(place.wires.items()))
    nodes = grid.edges[name].nodes
    picks = np.s_[:: max(1, len(nodes) // 32)]
    trials = [(sign, shift) for sign in (1, -1) for shift in np.arange(64) * np.pi / 32]
    angles = np.array([(sign * v[nodes[picks]] + shift) % (2 * np.pi) for sign, shift in trials])
    misses = norm(start(np.broadcast_to(u[nodes[picks]], angles.shape), angles) - wire[picks])
    sign, shift = trials[int(np.argmin((misses**2).sum(axis=1)))]
    return start(u, (sign * v + shift) % (2 * np.pi))


def _check_reach(place: Placement, x: Array) -> None:
    size = extent(x)
    for name, contact in place.contacts.items():
        gap = np.abs(contact.wall.height(x[place.grid.edges[name].nodes])).max()
        if gap > 0.2 * size:
            raise InputError(
                f"surface.start does not reach boundary.{name}.wall: that edge is up to {gap:.3g} "
                "away from it. Move the start, or the wall, so that they roughly meet."
            )
    for node, *names in place.grid.corners:
        walls = [name for name in names if name in place.contacts]
        if len(walls) == 1:
            wire = place.wires[next(name for name in names if name not in walls)]
            end = wire[0 if walls[0] in ("west", "south") else -1]
            if abs(place.contacts[walls[0]].wall.height(end)) > 1e-6 * size:
                raise InputError(
                    f"boundary.{walls[0]}.wall does not pass through the end of the wire that "
                    f"meets it, at {np.round(end, 6).tolist()}. Move one of them."
                )
        elif walls:
            first, second = (place.contacts[name].wall.normal(x[node]) for name in walls)
            if norm(cross(first, second)) < 1e-6:
                raise InputError(
                    f"boundary.{walls[0]}.wall and boundary.{walls[1]}.wall are parallel, so they "
                    "form no corner. Pair west with east, and south with north."
                )
    for name, contact in place.contacts.items():
        if contact.wall.height(x).mean() < -0.02 * size:
            raise InputError(
                f"boundary.{name}.wall has the surface inside its solid. Check its kind and "
                "surface.start; a plane's normal must point out of the solid."
            )


def steep_corners(place: Placement) -> list[str]:
    """Walls that meet a wire so squarely that no tangent plane there makes their contact angle."""
    found = []
    for node, *names in place.grid.corners:
        for wall, wire in (names, names[::-1]):
            if wall in place.contacts and wire in place.wires:
                first = place.grid.edges[wire].nodes[0] == node
                end, beside = place.wires[wire][[0, 1] if first else [-1, -2]]
                contact = place.contacts[wall]
                sine = norm(cross(unit(beside - end), contact.wall.normal(end)))
                if abs(contact.cosine(end)) > sine + 1e-2:
                    found.append(wall)
    return found


def _encircled(place: Placement, x: Array) -> Iterator[Cylinder]:
    """The tube or the fibre of each edge that runs round one."""
    for name, contact in place.contacts.items():
        if isinstance(wall := contact.wall, Cylinder):
            away = wall.normal(x[place.grid.edges[name].nodes])
            if abs(cross(away, np.roll(away, 1, axis=0)).sum(axis=0) @ wall.axis) > np.pi:
                yield wall


def liquid_side(place: Placement, x: Array, outward: Array | None) -> int:
    """1 if x_u × x_v points out of the liquid, else -1."""
    grid, shape = _patch(place), place.grid.measure(x)
    area, span = shape.area.sum(), shape.volume_gradient.sum(axis=0)
    cylinders = list(_encircled(place, x))
    # A ring against a tube, or a nearly flat one against a fibre, is the top of a pool.
    pool = norm(span) > (0.8 if cylinders or outward is not None else 0.999) * area
    pool |= any(cylinder.side < 0 for cylinder in cylinders)
    if grid.topology == "annulus" and not pool:
        ring = grid.table(x).mean(axis=1).repeat(len(grid.v), axis=0)
        if abs(inside := np.vdot(x - ring, shape.volume_gradient)) > 1e-3 * area**1.5:
            return int(np.sign(inside))
    if outward is None and "rim" in place.contacts and not cylinders:
        wall, rim = place.contacts["rim"].wall, x[grid.edges["rim"].nodes]
        is_ball = isinstance(wall, Sphere)
        away = wall.normal(x.mean(axis=0)) if is_ball else wall.normal(rim).mean(axis=0)
        return int(np.sign(span @ away))
    level = outward is None and cylinders and abs(cylinders[0].axis[2]) < 1e-9
    return side_facing(span / area, outward, cylinders[0].axis if level else None)


def side_facing(span: Array, outward: Array | None, up: Array | None = None) -> int:
    """1 if the mean normal ``span`` points ``outward``, or else ``up``, by default along z."""
    hint = outward if outward is not None else np.eye(3)[2] if up is None else up
    if abs(span @ unit(hint)) > 1e-6:
        return int(np.sign(span @ hint))
    if outward is None:  # an upright wire: take the axis that it faces most
        return int(np.sign(span[np.argmax(np.abs(span) * [1 + 1e-9, 1, 1])])) or 1
    raise InputError(
        "surface.outward lies along the surface, so it names neither side. Give a vector that "
        "points from the surface away from the liquid."
    )
