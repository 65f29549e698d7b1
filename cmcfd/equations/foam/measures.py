"""The energy of a foam, its bodies' centroids, and the forces on its supports."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import remembered
from cmcfd.equations.bulk import bulk, wrench
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.geometry.body.closure import Patch
from cmcfd.geometry.supports import owner


def _patches(balance: FoamBalance) -> Iterator[tuple[int, Patch]]:
    for body, closure in balance.cells.closures.items():
        yield from ((body, patch) for patch in closure.patches)


def _skin(balance: FoamBalance, body: int) -> list[tuple[Array, Array]]:
    """Points and n dA all over a body."""
    closure = balance.cells.closures.get(body)
    patches = closure.patches if closure else []
    return [balance.cells.skin(body), *((patch.points, patch.flux) for patch in patches)]


@remembered
def bulks(balance: FoamBalance) -> tuple[Array, Array]:
    """Each body's centroid (k, 3), and the integral (k,) of weight·x + load over it."""
    middle = balance.shape.area @ balance.state.x / balance.area
    centroids, works = np.tile(middle, (len(balance.volumes), 1)), np.zeros(len(balance.volumes))
    for number, body in enumerate(balance.setting.bodies):
        skin, volume = _skin(balance, number), balance.volumes[number]
        if len(skin[0][0]):
            origin = skin[0][0].mean(axis=0)
            moment, works[number] = bulk(body, volume, origin, [(*part, 1) for part in skin])
            centroids[number] = origin + moment / volume * (abs(volume) > 1e-9 * balance.length**3)
    return centroids, works


def wetted(balance: FoamBalance) -> Iterator[tuple[str, int, Array, Array]]:
    """The wall's name, the body, points (q, 3) and their signed areas, for each wetted patch."""
    for body, patch in _patches(balance):
        if patch.wetted:
            wall = balance.contact(body, patch.bearers[0]).wall
            yield patch.bearers[0], body, patch.points, -dot(wall.normal(patch.points), patch.flux)


def potential(balance: FoamBalance) -> float:
    """Σ σ area - Σ σ cos θ wetted area - ∫ (weight·x + load) dV."""
    total = balance.tension * float(balance.tensions @ balance.shape.area)
    for wall, body, points, areas in wetted(balance):
        tension = balance.setting.sheets[body].tension
        total -= tension * float(balance.contact(body, wall).cosine(points) @ areas)
    is_loaded = any(body.is_loaded for body in balance.setting.bodies)
    return total - float(bulks(balance)[1].sum()) if is_loaded else total


def _line_forces(balance: FoamBalance) -> Iterator[tuple[str, Array, Array]]:
    """Each edge's support, its nodes (k, 3), and the pulls on them.

    At a corner each edge takes the pull of its own sheet, and an equal share of what is left.
    """
    joins, grid, x = balance.joins, balance.place.patches, balance.state.x
    left = joins.point_sums(balance.pulls[joins.nodes])
    takers = np.zeros(len(left))
    found: dict[str, Any] = {}
    for name, edge in grid.edges.items():
        found[name] = pulls = balance.pull(name)
        if not edge.closed:
            ends, steps = edge.nodes[[0, -1]], balance.tangents(name)[[0, -1]]
            conormals = unit(cross(steps, balance.motion.normal[ends]))
            pulls[[0, -1]] = (balance.tensions[ends] * norm(steps))[:, None] * conormals
        np.subtract.at(left, joins.point_of(edge.nodes), pulls)
        takers = takers + np.bincount(joins.point_of(edge.nodes), minlength=len(left))
    for name, pulls in found.items():
        nodes = grid.edges[name].nodes
        shares = (left / np.maximum(takers, 1)[:, None])[joins.point_of(nodes)]
        yield owner(name, balance.place.supports), x[nodes], -balance.tension * (pulls + shares)


@remembered
def support_loads(balance: FoamBalance) -> dict[str, Array]:
    """The wrench on each support: the sheets' pull, plus the pressure on its wetted parts."""
    found = {name: np.zeros((2, 3)) for name in balance.setting.supports}
    for name, points, forces in _line_forces(balance):
        found[name] += wrench(points, forces)
    for body, patch in _patches(balance):
        own = balance.setting.bodies[body]
        pressure = own.pressure_at(patch.points, balance.body_pressures[body])
        for name in patch.bearers:
            found[name] += wrench(patch.points, pressure[:, None] * patch.flux) / len(patch.bearers)
    return found


def net_force(balance: FoamBalance) -> Array:
    """The forces on all supports (3,), less the bodies' weights and loads. It should vanish."""
    total = sum(support_loads(balance).values(), np.zeros((2, 3)))[0]
    for number, body in enumerate(balance.setting.bodies):
        total = total - body.weight * balance.volumes[number]
        if body.load:
            total -= sum(body.load(points) @ flux for points, flux in _skin(balance, number))
    return total
