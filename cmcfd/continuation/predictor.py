"""The guess at the next surface of a branch, and how the nodes go along with it."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import remembered
from cmcfd.continuation.solution import Direction, Point
from cmcfd.continuation.symmetry import free_slides
from cmcfd.discretisation.regrid import drift
from cmcfd.equations.system import Balance, State
from cmcfd.geometry.faces.inward_corners import seated
from cmcfd.geometry.walls import Plane


def _similarities(balance: Balance) -> Array:
    """Velocities (k, n, 3) that keep both the map's shape and the edges on their walls."""
    x, walls = balance.state.x, [it.wall for it in balance.place.contacts.values()]
    fields = [np.broadcast_to(slide, x.shape) for slide in free_slides(balance)]
    if len(fields) == 2 and isinstance(walls[0], Plane):  # on one plane, or between two
        spread, up = (x - x.mean(axis=0)) / balance.length, walls[0].normal(x[0])
        rise = np.outer(walls[0].height(x) / balance.length, up) * (len(walls) == 1)
        fields.append(spread - np.outer(spread @ up, up) + rise)
    return np.array(fields).reshape(-1, *x.shape)


def drifting(balance: Balance, normal: Array, velocity: Array) -> Array | None:
    """A velocity that takes the patches along, if there are several."""
    x, place = balance.state.x, balance.place
    walls = {k: it.wall.normal(x[place.grid.edges[k].nodes]) for k, it in place.contacts.items()}
    for name, k, _ in seated(place, x):  # a vertex stays on its corner
        walls[name] = walls[name] * (np.arange(len(walls[name])) != k)[:, None]
    return drift(place.grid, x, normal, velocity, walls)


@remembered
def carried_along(point: Point) -> Direction:
    """The tangent, with the part of its velocity along the surface made as plain as can be.

    That is any slide or swelling of the whole surface, and what the edges then leave over,
    extended smoothly. The field φ d would crush the middle of a drop that spreads.
    """
    solution, tangent = point.solution, point.tangent
    linear, velocity = solution.linear, tangent.velocity
    if (plain := drifting(linear.balance, linear.normal, velocity)) is not None:
        lift = linear.balance.unpinned(dot(velocity - plain, linear.normal))
        return replace(tangent, velocity=plain + linear.lifted(lift))
    if not linear.balance.place.contacts:
        return tangent
    grid, normal, fields = solution.system.grid, linear.normal, _similarities(linear.balance)
    speed, root = dot(velocity, normal), np.sqrt(linear.mass)
    shares = np.linalg.lstsq((dot(fields, normal) * root).T, speed * root, rcond=1e-3)[0]
    whole = np.tensordot(shares, fields, 1)
    lift = dot(whole, normal)[:, None]
    rest = velocity - lift * linear.d - (speed[:, None] - lift) * normal
    plain = whole + grid.extend({name: rest[edge.nodes] for name, edge in grid.edges.items()})
    return replace(tangent, velocity=plain + (speed - dot(plain, normal))[:, None] * normal)


def node_velocity(point: Point) -> Array:
    """How the nodes (n, 3) will move in the next step, but for following the wires."""
    solution, carried = point.solution, carried_along(point)
    if carried is not point.tangent:
        return carried.velocity
    return dot(carried.velocity, solution.linear.normal)[:, None] * solution.linear.normal


def predict(point: Point, distance: float) -> tuple[State, dict[str, float], Direction]:
    """Euler's predictor on a smoothed grid: the guess, its values, and the tangent there."""
    system, tangent = point.solution.system, carried_along(point)
    guess, values = point.solution.ahead(tangent, distance)
    if system.regrids:
        # A new grid has another error, so a very short step must not be given one all at once.
        share = min(1, distance / 0.02)
        x, velocity = system.placed(guess)[2].regridded(guess.x, tangent.velocity, share)
        guess, tangent = replace(guess, x=x), replace(tangent, velocity=velocity)
    return guess, values, tangent
