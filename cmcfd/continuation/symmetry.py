"""Rigid motions that leave a problem unchanged, and the neutral modes that they give."""

from collections.abc import Mapping
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import remembered
from cmcfd.equations.rigid_motions import (
    SCATTER,
    SHARES,
    SLIDING,
    STRICTER,
    kernel,
    velocity_rows,
    wall_rows,
    wire_rows,
)
from cmcfd.equations.system import Balance, NoEquilibrium
from cmcfd.geometry.faces.zones import HELD
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, owner
from cmcfd.geometry.walls import Cylinder, Plane

# A circle read from a file is round to a few digits only. Walls and loads are known exactly.
WIRE_TOLERANCE = 1e-4

# The share of the area that must face along a translation for it to fill or drain a tube.
FILLING = 1e-2

_KNOWN = WeakKeyDictionary[Placement, Array]()


def _centre(balance: Balance) -> Array:
    return balance.shape.area @ balance.state.x / balance.area


def _rim_rows(
    balance: Balance, centre: Array, name: str, pair: tuple[int, int], line: Array
) -> Array:
    """Linear forms that vanish on the motions which keep a rim, near the nodes (k, 3)."""
    faces = balance.place.rimmed[name].faces
    assert faces is not None
    points = np.resize(line[:: len(line) // 100 + 1], (max(min(len(line), 100), 12), 3))
    scatter = 1e-2 * balance.length * np.resize(SCATTER, points.shape)
    points = faces.onto_rim(*pair, points + scatter)
    return velocity_rows(balance, centre, points, faces.leaving(*pair, points)) * np.sqrt(
        6 / len(points)
    )


def _footprint_rows(balance: Balance, centre: Array, name: str, face: int, line: Array) -> Array:
    """Linear forms that vanish on the motions which keep a footprint, near the nodes (k, 3)."""
    _, feet, out = balance.place.rimmed[name].past_footprint(face, line)
    return velocity_rows(balance, centre, feet, out) * np.sqrt(6 / len(line))


def _rows_of_supports(balance: Balance, *, sticking: bool = True) -> Array:
    """Linear forms that vanish on the motions which keep all that holds the edges."""
    centre = _centre(balance)
    # A turn must keep the periods.
    turns = cross(unit(balance.setting.period)[:, None], np.eye(3)).reshape(-1, 3)
    rows = [STRICTER * np.hstack([0 * turns, turns])]
    for name, edge in balance.system.grid.edges.items():
        support = balance.setting.supports[owner(name, balance.setting.supports)]
        if isinstance(support, Contact):
            line, zoning = balance.state.x[edge.nodes], balance.place.zonings.get(name)
            for face, other, own in zoning.groups if zoning else ():
                rows += wall_rows(balance, centre, support.on(face), line[own])
                if face != other:
                    rows.append(_rim_rows(balance, centre, name, (face, other), line[own]))
                elif sticking and zoning and (stuck := own & zoning.stuck).any():
                    rows.append(_footprint_rows(balance, centre, name, face, line[stuck]))
            for zone in (zone for zone in (zoning.regime if zoning else ()) if zone < HELD):
                rows += wall_rows(balance, centre, support.on(zone), line[zoning.zones == zone])  # type: ignore[union-attr]
            rows += [] if zoning else wall_rows(balance, centre, support, line)
            continue
        rows.append(wire_rows(balance, centre, support, edge.closed))
    return np.vstack(rows)


_support_rows = remembered(_rows_of_supports)


def _load_rows(balance: Balance, centre: Array) -> Array:
    setting, x = balance.setting, balance.state.x
    points = x[(SHARES * len(x)).astype(int)]
    points = points + 1e-2 * balance.length * SCATTER
    slopes = np.tile(setting.body.weight, (len(points), 1))
    if setting.body.load is not None:
        steps = 1e-5 * balance.length * np.eye(3)
        ahead, behind = (setting.body.pressure_at(points[:, None] + s) for s in (steps, -steps))
        slopes = np.nan_to_num(ahead - behind) / (2e-5 * balance.length)
    largest = max(norm(slopes).max(), 1e-3 * setting.sheet.tension / balance.length**2)
    rows = velocity_rows(balance, centre, points, slopes / largest)
    return rows * STRICTER / (100 if setting.body.load else 1)


def _fills(balance: Balance) -> Array:
    """The rate (3,) at which a translation adds volume, as along a tube, relative to the area."""
    return balance.system.side * balance.shape.volume_gradient.sum(axis=0) / balance.area


def _check_net_force(balance: Balance, slides: Array) -> None:
    """Refuse a net force along free slides (k, 3), which no change of shape can balance."""
    system, setting, x = balance.system, balance.setting, balance.state.x
    grid = system.grid
    is_held = system.problem.fixed == "volume" and not system.released
    volume = setting.body.held if is_held else balance.volume
    force = setting.body.weight * volume / setting.sheet.tension
    if np.abs(slides @ _fills(balance)).max() > FILLING:
        if system.problem.fixed == "volume" or system.released or setting.body.weight.any():
            return  # the pressure, or the weight of the column, takes up the force
        raise NoEquilibrium(
            "there is no single equilibrium: at fixed pressure and without gravity, nothing sets "
            "the level in the tube. Fix liquid.volume instead, or add gravity"
        )
    slack = 1e-8 * balance.length
    for name, contact in balance.place.contacts.items():
        edge, wall = grid.edges[name], contact.wall
        line = x[edge.nodes]
        pulls = system.side * cross(grid.tangents(edge, line), wall.normal(line))
        pull = contact.cosine(line) @ pulls
        if edge.closed and isinstance(wall, Cylinder) and not callable(contact.angle):
            turns = np.round(pulls.sum(axis=0) @ wall.axis / (2 * np.pi * wall.radius))
            pull = wall.axis * turns * 2 * np.pi * wall.radius * np.cos(contact.angle)
        elif callable(contact.angle) or not isinstance(wall, Plane):
            # The sum has the grid's error. A smaller force shows when the surface is solved for.
            slack += 2e-2 * float(np.abs(contact.cosine(line)) @ norm(pulls))
        force = force + pull
    along = slides.T @ (slides @ force)
    if norm(along) > slack:
        direction = ", ".join(f"{part:.3g}" for part in np.round(unit(along), 9) + 0.0)
        raise NoEquilibrium(
            f"there is no equilibrium: a net force of {norm(along) * setting.sheet.tension:.3g} "
            f"along ({direction}) makes the liquid slide. "
            + (
                "Start where that force acts already, and the liquid is put against its rim"
                if balance.place.rimmed
                else "Pin an edge, or remove that force"
            )
        )


def free_slides(balance: Balance, *, sticking: bool = True) -> Array:
    """The directions (k, 3) in which a lone body can move as a whole, and stay on its walls.

    Without ``sticking``, hysteresis is taken to hold nothing.
    """
    if balance.place.wires or not balance.place.is_lone:
        return np.zeros((0, 3))
    rows = _support_rows(balance) if sticking else _rows_of_supports(balance, sticking=False)
    return kernel(rows[:, :3], WIRE_TOLERANCE)


def slides_at_one_pressure(balance: Balance) -> bool:
    """Whether a slide along the walls fills or drains the liquid, and nothing else resists it."""
    if balance.place.bodies:
        return any(map(slides_at_one_pressure, balance.parts))
    if balance.system.problem.fixed != "pressure" or balance.body.is_loaded:
        return False
    return bool(np.abs(free_slides(balance) @ _fills(balance)).max(initial=0) > FILLING)


def neutral_slides(balance: Balance) -> Array:
    """The free slides (k, 3) that change neither the volume nor the loads."""
    centre = _centre(balance)
    rows = np.vstack([_support_rows(balance), _load_rows(balance, centre)])[:, :3]
    slides = kernel(rows, WIRE_TOLERANCE)
    return slides[: 0 if np.abs(slides @ _fills(balance)).max(initial=0) > FILLING else None]


def is_round(balance: Balance, normal: Array, name: str) -> bool:
    """Whether a symmetry of the surface, and of any rim nearby, carries the edge along itself."""
    return carrying_motion(balance, normal, name) is not None


def carrying_motion(balance: Balance, normal: Array, name: str) -> Array | None:
    """That symmetry as (a, ω), with the velocity a + ω × x, if the edge ``is_round``."""
    for own, part in zip(balance.parts, balance.system.grid.bodies, strict=False):
        if name in part.grid.edges:
            return carrying_motion(own, normal[part.nodes], name)
    centre, x = _centre(balance), balance.state.x
    rows = [_support_rows(balance), _load_rows(balance, centre)]
    if name in balance.place.rimmed and (faces := balance.place.rimmed[name].faces):
        line, zoning = x[balance.system.grid.edges[name].nodes], balance.place.zonings[name]
        face = int(zoning.face[1])
        others = np.unique(zoning.other if zoning.held[1] else faces.past(face, line)[1])
        if len(others) > 1:
            return None
        if len(faces.sheets) > 1:
            rows.append(_rim_rows(balance, centre, name, (face, int(others[0])), line))
        if balance.place.rimmed[name].footprint:
            rows.append(_footprint_rows(balance, centre, name, face, line))
    motions, few = kernel(np.vstack(rows), WIRE_TOLERANCE), np.s_[:: len(x) // 2000 + 1]
    off = velocity_rows(balance, centre, x[few], normal[few]) @ motions.T / np.sqrt(len(x[few]))
    slack = max(SLIDING, balance.system.grid.normal_error(balance.roughness))
    if not (len(motions) and len(mixes := kernel(off, slack))):
        return None
    shift, spin = np.split(mixes[-1] @ motions, 2)
    return np.array([shift - cross(spin, centre) / balance.length, spin / balance.length])


def lift_in_tube(balance: Balance) -> Array | None:
    """The move (3,) along a tube that adds one unit of hydrostatic pressure, if there is one."""
    weight = balance.body.weight
    slides = free_slides(balance) if weight.any() else weight[:0]
    if len(slides) != 1 or abs(slides[0] @ _fills(balance)) < FILLING:
        return None
    gain = float(slides[0] @ weight)
    return slides[0] / gain if abs(gain) > 1e-9 * norm(weight) else None


def rise_in_tube(balance: Balance) -> Array:
    """The move (3,) after which the column's weight bears the fixed pressure: Jurin's law."""
    system, setting, x, pull = balance.system, balance.setting, balance.state.x, 0.0
    if (way := lift_in_tube(balance)) is None:
        return np.zeros(3)
    for name, contact in balance.place.contacts.items():
        edge = system.grid.edges[name]
        line = x[edge.nodes]
        steps = cross(system.grid.tangents(edge, line), contact.wall.normal(line))
        pull += setting.sheet.tension * float(contact.cosine(line) @ steps @ way)
    section = balance.shape.volume_gradient @ way
    push = setting.body.pressure_at(x, setting.body.held) @ section
    return -way * (push + pull) / section.sum()


def _motions(balance: Balance) -> Array:
    """The motions (k, 6) that change neither supports nor loads, with velocity a + ω × x."""
    if balance.body.load is None and balance.place in _KNOWN:
        return _KNOWN[balance.place]
    centre = _centre(balance)
    rows = np.vstack([_support_rows(balance), _load_rows(balance, centre)])
    shifts, spins = np.hsplit(kernel(rows, WIRE_TOLERANCE), 2)
    motions = np.hstack([shifts - cross(spins, centre) / balance.length, spins / balance.length])
    if balance.place.wires:  # the wires then keep the surface's size and place much the same
        _KNOWN[balance.place] = motions
    return motions


def neutral_modes(balance: Balance, normal: Array) -> Array:
    """Normal displacements (k, n) by rigid motions, orthonormal in the mean over the surface."""
    grid = balance.system.grid
    if grid.junctions:
        from cmcfd.continuation.foam import symmetry

        return symmetry.neutral_modes(cast(Any, balance), normal)
    if grid.bodies:
        found = [np.zeros((0, grid.nodes))]
        for own, part in zip(balance.parts, grid.bodies, strict=True):
            modes = neutral_modes(own, normal[part.nodes])
            found.append(np.zeros((len(modes), grid.nodes)))
            found[-1][:, part.nodes] = modes * np.sqrt(balance.area / own.area)
        return np.vstack(found)
    if balance.body.load is None and len(slides := free_slides(balance)):
        _check_net_force(balance, slides)
    x, motions = balance.state.x, _motions(balance)
    if not len(motions):
        return np.zeros((0, len(x)))
    modes = motions[:, :3] @ normal.T + motions[:, 3:] @ cross(x, normal).T
    share = balance.shape.area / balance.area
    balance.unpinned(modes)
    if grid.sheets:  # each moves by itself
        masks = [np.isin(np.arange(len(x)), sheet.nodes) for sheet in grid.sheets]
        modes = np.vstack([modes * mask for mask in masks])
    if not balance.place.wires:  # a motion that changes the volume is no symmetry
        modes = kernel((modes @ share)[None], 2e-2) @ modes
    if not len(modes):
        return modes
    sizes, mix = np.linalg.eigh(grid.mean_products(modes, x, balance.shape))
    modes = mix[:, sizes > max(SLIDING, grid.normal_error(balance.roughness)) ** 2].T @ modes
    sizes, mix = np.linalg.eigh((modes * share) @ modes.T)
    return (mix / np.sqrt(sizes)).T @ modes


def check_wedges(balance: Balance, least: float = 1e-9) -> float:
    """The least room at any corner; see ``check_corner``."""
    place, room = balance.place, 1.0
    for corner in (it for it in place.meetings if len(it.sheets) == 2 and not it.held):
        point, names = (
            balance.state.x[corner.node],
            [owner(it, place.supports) for it in corner.edges],
        )
        if solid := corner.solid:
            ends = ((place.zonings[it], place.end_at(it, corner.node)) for it in corner.edges)
            faces = [int(zoning.face[end]) for zoning, end in ends]
            if solid.is_outer(faces[0], faces[1], point[None])[0]:
                continue  # the line runs along such an edge until it can cross
            names = [f"{names[0]} (face {solid.names[face]})" for face in faces]
        contacts = (place.contact_at(name, corner.node) for name in corner.edges)
        room = min(room, check_corner(dict(zip(names, contacts, strict=True)), point, least))
    return room


def corner_room(first: Contact, second: Contact, point: Array) -> float:
    """Where two walls meet, sin² of the angle at which their crease cuts the surface.

    It is negative if no tangent plane makes both contact angles.
    """
    a, b = first.cosine(point), second.cosine(point)
    c = dot(first.wall.normal(point), second.wall.normal(point))
    return float(1 - (a * a + b * b - 2 * a * b * c) / max(1 - c * c, 1e-9))


def check_corner(contacts: Mapping[str, Contact], point: Array, least: float = 1e-9) -> float:
    """The ``corner_room`` of two named walls, which must exceed ``least``."""
    (one, first), (other, second) = contacts.items()
    if (room := corner_room(first, second, point)) <= least:
        c = dot(first.wall.normal(point), second.wall.normal(point))
        opening = np.degrees(np.arccos(-c))
        raise NoEquilibrium(
            f"the Concus–Finn condition fails where the {one} and {other} walls "
            f"meet at {opening:.4g}°: no smooth, bounded surface makes both contact angles "
            "there, so any answer would depend on the grid. Equal angles must lie between "
            f"{90 - opening / 2:.4g}° and {90 + opening / 2:.4g}°"
        )
    return room
