"""How the nodes go along with a surface whose edges slide on walls."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.continuation.solution import Direction, Solution
from cmcfd.continuation.symmetry import free_slides
from cmcfd.discretisation.extension import extend
from cmcfd.equations.system import Balance
from cmcfd.geometry.walls import Plane


def _similarities(balance: Balance) -> Array:
    """Velocities (k, n, 3) that keep both the map's shape and the edges on their walls."""
    x, walls = balance.state.x, [it.wall for it in balance.place.contacts.values()]
    fields = [np.broadcast_to(slide, x.shape) for slide in free_slides(balance)]
    if len(fields) == 2 and isinstance(walls[0], Plane):  # on one plane, or between two
        spread, up = (x - x.mean(axis=0)) / balance.length, walls[0].normal(x[0])
        rise = np.outer(walls[0].height(x) / balance.length, up) * balance.system.grid.polar
        fields.append(spread - np.outer(spread @ up, up) + rise)
    return np.array(fields).reshape(-1, *x.shape)


def carried_along(solution: Solution, tangent: Direction) -> Direction:
    """The tangent, with the part of its velocity along the surface made as plain as can be.

    That is any slide or swelling of the whole surface, and what the edges then leave over,
    extended smoothly. The field φ d would crush the middle of a drop that spreads.
    """
    linear, velocity = solution.linear, tangent.velocity
    if not linear.balance.place.contacts:
        return tangent
    grid, normal, fields = solution.system.grid, linear.normal, _similarities(linear.balance)
    speed, root = dot(velocity, normal), np.sqrt(linear.mass)
    shares = np.linalg.lstsq((dot(fields, normal) * root).T, speed * root, rcond=1e-3)[0]
    whole = np.tensordot(shares, fields, 1)
    lift = dot(whole, normal)[:, None]
    rest = velocity - lift * linear.d - (speed[:, None] - lift) * normal
    plain = whole + extend(grid, {name: rest[edge.nodes] for name, edge in grid.edges.items()})
    return replace(tangent, velocity=plain + (speed - dot(plain, normal))[:, None] * normal)
