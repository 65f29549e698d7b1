"""Whether liquid starts as a flat meniscus in place of a ball, and at what level."""

from itertools import compress

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.symmetry import corner_room
from cmcfd.geometry.walls import Cylinder, Plane, Sphere, frame
from cmcfd.start.solids.ball import Surroundings
from cmcfd.start.solids.cutting import Piece
from cmcfd.start.solids.place import upward
from cmcfd.start.solids.pool import has_floor, in_vessel, is_drowned, plug, pool, raised

LIFTED = 2  # capillary lengths: how far above a bath a solid is taken to hold a meniscus


def _is_repelled(around: Surroundings, piece: Piece) -> bool:
    """Whether the liquid must keep out of a corner that the piece runs into."""
    for k in np.flatnonzero(piece.on.sum(axis=1) == 2):
        pair = list(compress(around.contacts.values(), piece.on[k]))
        is_dry = sum(contact.cosine(piece.points[k]) for contact in pair) < 0
        if is_dry and corner_room(pair[0], pair[1], piece.points[k]) <= 0:
            return True
    return False


def flat_meniscus(around: Surroundings) -> Piece | None:
    """A flat meniscus, if the walls form a tube and ``near`` asks for no drop on its side."""
    first, near = next(iter(around.walls.values())), around.problem.near
    point = first.point if near is None and len(around.walls) == 1 else around.point
    if near is None:
        walls = around.walls.values()
        bath, own = around.setting.bath, around.contacts.values()
        spheres = (contact for contact in own if isinstance(contact.wall, Sphere))
        balls = [ball.wall.point for ball in spheres if not (bath and is_drowned(ball, bath))]
        tubes = [wall.point for wall in walls if isinstance(wall, Cylinder) and wall.side < 0]
        point = [*balls, *tubes, point][0]
    piece = pool(around.walls, point, upward(around.problem), around.volume)
    weight = float(norm(around.setting.body.weight))
    if piece is None and weight and around.volume and around.volume > 0:
        puddle = 2 * np.sqrt(around.setting.sheet.tension / weight)
        return in_vessel(around.walls, point, upward(around.problem), around.volume, puddle)
    if piece is not None and around.volume and _is_repelled(around, piece):
        return None
    if piece is None or near is None or not around.volume or around.volume < 0:
        return piece
    assert isinstance(piece.carrier, Plane)
    if around.problem.bodies and not has_floor(around.walls, near, piece):
        return None  # a body has no section to count from: it is a plug
    across = frame(piece.carrier.direction)[:2]
    room = norm((piece.points[piece.on.any(axis=1)] - near) @ across.T)
    radius = around.drop_radius(room)
    is_drop = room.min() < min(radius, room.max() / 3) and 2 * radius < room.max()
    return None if is_drop else piece


def dipped(around: Surroundings, piece: Piece, near: Array | None = None) -> Piece:
    """A bath's level, raised to any solid that is just above it and near that point."""
    weight = float(norm(around.setting.body.weight))
    if not (isinstance(piece.carrier, Plane) and weight):
        return piece
    return raised(around.walls, piece, LIFTED * np.sqrt(around.setting.tension / weight), near)


def likely_pieces(around: Surroundings) -> list[Piece]:
    """First surfaces, the likeliest first: a flat meniscus or a plug, or else pieces of a ball."""
    near, piece = around.problem.near, flat_meniscus(around)
    if piece and around.volume is None and (around.setting.bath or near is not None):
        piece = dipped(around, piece, near)
    if not piece and near is not None and around.volume and around.problem.topology is None:
        piece = plug(around.walls, near, upward(around.problem), around.volume)
    if piece:
        around.check_corners(piece)
        return [piece]
    return around.pieces_of_ball()
