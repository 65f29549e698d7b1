"""Solids with edges that the first guess covers whole, so that their faces do not matter to it."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.body.sunken import ENDLESS, hulls_near
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, wires_of
from cmcfd.geometry.walls import Sphere, Wall
from cmcfd.immutable import immutable
from cmcfd.start.solids.ball import Surroundings
from cmcfd.start.solids.meniscus import likely_pieces


@immutable
class Faceless(Wall):
    """A solid that only takes up room."""

    solid: Wall
    point: Array

    def level(self, x: Array) -> tuple[Array, Array]:
        return self.solid.level(x)

    def turn(self, x: Array, move: Array) -> Array:
        return self.solid.turn(x, move)


def _faceless(contact: Contact) -> Contact:
    return Contact(Faceless(contact.wall, contact.wall.point), np.pi / 2)


def with_swallowed(problem: Problem) -> Problem | None:
    """The problem without the faces of the solids that its first ball or level covers, if any."""
    around = Surroundings(problem)
    solids = {
        name: wall
        for name, wall in around.walls.items()
        if isinstance(wall, Solid) and not isinstance(wall, ENDLESS)
    }
    if not solids or len(around.walls) == 1 or wires_of(around.setting.supports):
        return None
    try:
        piece, found = likely_pieces(around)[0], []
    except InputError:
        return None
    for name, is_touched in zip(around.walls, piece.touched, strict=True):
        if name in solids and not is_touched and piece.carrier.height(solids[name].point) < 0:
            hulls = hulls_near({name: solids[name]}, Sphere(solids[name].point, piece.length))
            if hulls and piece.carrier.height(hulls[0].marks).max() < 0:
                found.append(name)
    return problem.with_supports(dict.fromkeys(found, _faceless)) if found else None
