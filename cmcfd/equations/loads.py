"""The forces and torques of the liquid on its supports.

A *wrench* (2, 3) is a force and its torque about the origin.
"""

import numpy as np

from cmcfd.arrays import Array, cross, displaced, norm
from cmcfd.caches import remembered
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.bulk import wrench
from cmcfd.equations.measures import of_foam
from cmcfd.equations.system import Balance
from cmcfd.geometry.supports import owner


def load_name(kind: str, support: str, axis: str) -> str:
    """The key of a part of a "force" or a "torque" among errors. No parameter can have it."""
    return f"{kind} on {support} along {axis}"


@remembered
def _edge_shares(grid: Grid) -> Array:
    """How far each inner node follows each edge (edges, n), when that edge alone moves."""
    marks = dict(zip(grid.edges, np.eye(len(grid.edges)), strict=True))
    shares = np.ones((grid.nodes, 1))
    if len(marks) > 1:
        shares = grid.extend({k: np.tile(marks[k], (len(it.t), 1)) for k, it in grid.edges.items()})
    for edge in grid.edges.values():
        shares[edge.nodes] = 0
    return np.ascontiguousarray(shares.T)


def _line_wrenches(balance: Balance) -> dict[str, Array]:
    """The pull of the surface along each edge, per unit surface tension."""
    system, grid, x = balance.system, balance.system.grid, balance.state.x
    pulls = {name: balance.pull(name) for name in grid.edges}
    found = {name: -wrench(balance.line(name), pull) for name, pull in pulls.items()}
    if grid.one_sided:
        return found
    if grid.edges and (len(grid.loops) > 1 or not isinstance(grid, OnePatch)):
        # Inner nodes are balanced along their normals alone. What is left goes to the edges,
        # as it does in the energy's derivative when a support moves and the grid follows.
        shape = balance.shape
        left = displaced(shape.area_gradient, -balance.pressure, shape.volume_gradient)
        for name, share in zip(found, _edge_shares(grid), strict=True):
            found[name] -= wrench(x, share[:, None] * left)
    normal = system.normals(x) if grid.corners else x[:0]
    for node, *names in grid.corners:
        # Each edge takes its own conormal's share of the corner, and half of what is left.
        conormals = []
        for name in names:
            end = 0 if grid.edges[name].nodes[0] == node else -1
            whole = pulls[name][end]
            conormals.append(system.side * cross(balance.tangents(name)[end], normal[node]))
        for name, own, other in zip(names, conormals, conormals[::-1], strict=True):
            found[name] += wrench(x[[node]], (whole - own + other)[None] / 2)
    return found


@remembered
def _wrenches(balance: Balance) -> tuple[dict[str, Array], Array]:
    """The wrench on each support, and that on the lids of a periodic cell, which none bears."""
    setting, unborne = balance.setting, np.zeros((2, 3))
    found = {name: np.zeros((2, 3)) for name in setting.supports}
    for name, own in _line_wrenches(balance).items():
        found[owner(name, found)] += setting.sheet.tension * own
    for patch in () if balance.system.grid.one_sided else balance.closure.patches:
        pressure = balance.state.pressure + setting.body.pressure_at(patch.points)
        push = wrench(patch.points, pressure[:, None] * patch.flux)
        for name in patch.bearers:
            found[name] += push / len(patch.bearers)
        unborne += push * (not patch.bearers)
    return found, unborne


def support_loads(balance: Balance) -> dict[str, Array]:
    """The wrench on each support: the surface's pull, plus the pressure on its wall or lid."""
    if balance.system.grid.junctions:
        return of_foam().support_loads(balance)
    if not balance.place.bodies:
        return _wrenches(balance)[0]
    found = {name: np.zeros((2, 3)) for name in balance.setting.supports}
    for part in balance.parts:
        for name, own in _wrenches(part)[0].items():
            found[name] += own
    return found


def line_lengths(balance: Balance) -> dict[str, float]:
    """The length of the edges on each support; 0 on a wall that the liquid does not reach."""
    found = dict.fromkeys(balance.setting.supports, 0.0)
    for name in balance.system.grid.edges:
        found[owner(name, found)] += float(norm(balance.tangents(name)).sum())
    return found


def net_force(balance: Balance) -> Array:
    """One body's forces on all supports (3,), less its weight and load. It should vanish."""
    if balance.system.grid.junctions:
        return of_foam().net_force(balance)
    setting, (loads, unborne) = balance.setting, _wrenches(balance)
    total = sum(loads.values(), unborne)[0] - setting.body.weight * balance.volume
    if setting.body.load is not None:  # its gradient's integral over the liquid, by Gauss's theorem
        skin = [(it.points, it.flux) for it in balance.closure.patches]
        skin.append((balance.state.x, balance.system.side * balance.shape.volume_gradient))
        total -= sum(setting.body.load(points) @ flux for points, flux in skin)
    return total
