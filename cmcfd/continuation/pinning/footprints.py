"""Taking the footprints of a solution: its contact lines, in the frames of their solids."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.continuation.symmetry import carrying_motion
from cmcfd.discretisation.neighbours import Finder
from cmcfd.equations.history import named
from cmcfd.equations.system import Balance
from cmcfd.geometry.faces.footprint import Footprint, LastLine
from cmcfd.geometry.supports import Contact, owner

AROUND = 720  # points on a circle, between which its spline errs by 2e-11 of the radius
STRAIGHT = 1e-4  # the turn over the surface's size below which a symmetry is a translation


def _on_orbit(points: Array, shares: Array, x: Array, motion: Array, closed: bool) -> Array:
    """Points in order on the circle, or straight line, that the nodes x lie on in the mean.

    A grid's own error would otherwise break the symmetry, and with it pin the line in part.
    """
    shift, spin = motion
    if norm(spin) * norm(np.ptp(x, axis=0)) < STRAIGHT * norm(shift):
        middle = shares @ x
        return middle + np.outer((points - middle) @ unit(shift), unit(shift))
    axis, centre = unit(spin), cross(spin, shift) / (spin @ spin)
    centre = centre + (shares @ x - centre) @ axis * axis
    arms = points - centre - np.outer((points - centre) @ axis, axis)
    if closed:
        turns = np.arange(AROUND)[:, None] * 2 * np.pi / AROUND
        north = np.sign(cross(arms[0], arms[1]) @ axis) * cross(axis, arms[0])
        arms = np.cos(turns) * arms[0] + np.sin(turns) * north
    return centre + shares @ norm(cross(x - centre, axis)) * unit(arms)


def _last_line(body: Balance, name: str, contact: Contact) -> LastLine:
    assert contact.hysteresis is not None
    grid, x, zoning = body.system.grid, body.line(name), body.place.zonings.get(name)
    edge, frame = grid.edges[name], contact.hysteresis.frame
    points, nodes = np.array(grid.subdivided(edge, x)), Finder(x)
    if (motion := carrying_motion(body, body.system.normals(body.state.x), name)) is not None:
        lengths = norm(body.tangents(name))
        points = _on_orbit(points, lengths / lengths.sum(), x, motion, edge.closed)
    elif zoning and contact.footprint:  # what has stayed is kept, or it would creep by degrees
        nearest = nodes.query(points)[1]
        onward = dot(points - x[nearest], edge.sense * body.tangents(name)[nearest]) > 0
        has_stayed = zoning.stuck[nearest] & zoning.stuck[(nearest + 2 * onward - 1) % len(x)]
        for face in np.unique(zoning.face[nearest[has_stayed]]).tolist():
            own = has_stayed & (zoning.face[nearest] == face)
            points[own] = contact.past_footprint(face, points[own])[1]
    points = points[:: edge.sense * body.system.side]
    faces = np.zeros((len(points), 2), int)
    if zoning and contact.faces is contact.wall:
        faces = np.c_[zoning.face, zoning.other][nodes.query(points)[1]]
    whose = named(body.system.problem).bodies[0].name
    normals = frame.inverse.vectors(contact.wall.normal(points))
    return LastLine(frame.back(points), normals, faces, edge.closed, whose)


def footprints(balance: Balance) -> dict[str, Footprint]:
    """For each wetted wall that has hysteresis, the lines of all the bodies on it."""
    lines: dict[str, list[LastLine]] = {}
    for body in balance.parts:
        for name in body.system.grid.edges:
            contact = body.setting.supports[wall := owner(name, body.setting.supports)]
            if isinstance(contact, Contact) and contact.hysteresis:
                lines.setdefault(wall, []).append(_last_line(body, name, contact))
    return {wall: Footprint(own) for wall, own in lines.items()}
