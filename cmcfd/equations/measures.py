"""The energy, the centroid, the wetted areas, and whether the grid sees the load."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import remembered
from cmcfd.equations.bulk import bulk
from cmcfd.equations.friction import friction
from cmcfd.equations.system import Balance
from cmcfd.geometry.body.closure import Patch
from cmcfd.geometry.body.overflow import off_pads
from cmcfd.geometry.supports import Contact, walls_of

LARGEST_CHECKED = 70_000  # nodes, for a load that varies between them
BODY_VALUES = ("volume", "pressure", "centroid_x", "centroid_y", "centroid_z")


def of_foam() -> Any:
    """The module that measures foams. It is imported late, as other runs never need it."""
    from cmcfd.equations.foam import measures

    return measures


def _bulk(balance: Balance, closure: list[Patch]) -> tuple[Array, float]:
    """The liquid's centroid, and the integral of weight·x + load over it."""
    x, side = balance.state.x, balance.system.side
    origin = np.mean([patch.points.mean(axis=0) for patch in closure] or x[:1], axis=0)
    skin = [(x, balance.shape.volume_gradient, side), *((it.points, it.flux, 1) for it in closure)]
    moment, work = bulk(balance.body, balance.volume, origin, skin)
    # Without liquid, or without a body that holds it, the film's own centroid is taken.
    if abs(balance.volume) < 1e-9 * balance.length**3 or len(balance.setting.period) == 3:
        return balance.shape.area @ x / balance.area, work
    return origin + moment / balance.volume, work


def reported_values(balance: Balance, exact: tuple[str, float] | None) -> dict[str, float]:
    """The pressure, volume and parameters, without rounding in those that were imposed."""
    values, system = balance.reported, balance.system
    if exact and (exact[0] != "pressure" or not balance.body.offset):
        values |= dict([exact])
    if not system.released:
        values[system.problem.fixed] = balance.body.held
    if balance.place.bodies:
        values["volume"] = sum(reported_values(part, None)["volume"] for part in balance.parts)
    elif system.grid.junctions and system.problem.bodies:
        values["volume"] = float(
            _foam_values(balance, exact)[: -1 if balance.setting.bath else None, 0].sum()
        )
    return values


def _foam_values(balance: Balance, exact: tuple[str, float] | None) -> Array:
    """The volume and the pressure (k, 2) of each body of a foam."""
    found, system = np.c_[balance.volumes, balance.pressures], balance.system
    for number, (named, body) in enumerate(
        zip(system.problem.bodies, balance.setting.bodies, strict=True)
    ):
        if number or not system.released:
            found[number, BODY_VALUES.index(named.fixed)] = body.held
    if exact and exact[0] == "volume":
        found[0, 0] = exact[1]
    return found


def body_value_name(kind: str, body: str) -> str:
    """The key of one of a body's BODY_VALUES among errors. No parameter can have it."""
    return f"{kind} of {body}"


def body_values(balance: Balance, exact: tuple[str, float] | None) -> dict[str, Array]:
    """The volume, pressure and centroid (5,) of each body that the case names."""
    if balance.system.grid.junctions and (bodies := balance.system.problem.bodies):
        rows = np.c_[_foam_values(balance, exact), of_foam().bulks(balance)[0]]
        return {body.name: row for body, row in zip(bodies, rows, strict=True)}
    found = {}
    for body, part in zip(balance.system.problem.bodies, balance.parts, strict=False):
        values = reported_values(part, exact if part is balance else None)
        found[body.name] = np.r_[values["volume"], values["pressure"], centroid(part)]
    return found


@remembered
def _energy(balance: Balance) -> tuple[float, Array]:
    """``potential``, and the centroid."""
    tension = balance.tension
    if balance.system.grid.one_sided:  # it encloses nothing
        return tension * balance.area, balance.shape.area @ balance.state.x / balance.area
    centre, work = _bulk(balance, balance.closure.patches)
    wetting = sum(float(it.cosine(points) @ areas) for _, it, points, areas in _wetted(balance))
    wetting += off_pads(balance.closure, balance.place, balance.state.x)
    return float(tension * (balance.area - wetting) - work), centre


def potential(balance: Balance) -> float:
    """σ (area - Σ cos θ wetted area) - ∫ (weight·x + load) dV, plus the lines' ``friction``."""
    if balance.system.grid.junctions:
        return of_foam().potential(balance)
    return sum(_energy(part)[0] for part in balance.parts) + friction(balance)


def energy(balance: Balance) -> float:
    """The ``potential`` without friction, less the work of applied forces and fixed pressures."""
    problem, pressure_work = balance.system.problem, 0.0
    kinds = [problem.fixed, *(body.fixed for body in problem.bodies[1:])]
    if fed := [number for number, fixed in enumerate(kinds) if fixed == "pressure"]:
        pressure_work = float(balance.body_pressures[fed] @ balance.volumes[fed])
    return float(potential(balance) - friction(balance) - balance.setting.work() - pressure_work)


def centroid(balance: Balance) -> Array:
    if balance.place.is_lone:
        return _energy(balance)[1]
    weights = np.abs(balance.volumes) + 1e-12 * balance.length**3  # films hold no liquid
    if balance.system.grid.junctions:
        weights[len(weights) - bool(balance.setting.bath) :] = 0  # a pool has no middle
        return np.average(of_foam().bulks(balance)[0], 0, weights)
    return np.average([centroid(part) for part in balance.parts], 0, weights)


def _wetted(balance: Balance) -> Iterator[tuple[str, Contact, Array, Array]]:
    """The wall's name, the wall, points (q, 3) and their signed areas, for each wetted patch."""
    for patch in () if balance.system.grid.one_sided else balance.closure.patches:
        contact = balance.setting.supports[patch.bearers[0]] if patch.wetted else None
        if isinstance(contact, Contact):
            contact, x = contact.wetting(patch.face), patch.points
            yield patch.bearers[0], contact, x, -dot(contact.wall.normal(x), patch.flux)


def wetted_areas(balance: Balance) -> dict[str, float]:
    """Each wall's wetted area. In an open tube it counts from the section, as the volume does."""
    found = dict.fromkeys(walls_of(balance.setting.supports), 0.0)
    for part in balance.parts:
        for name, _, _, areas in (of_foam().wetted if part.system.grid.junctions else _wetted)(
            part
        ):
            found[name] += float(areas.sum())
    return found


def load_is_missed(balance: Balance) -> bool:
    """Whether the load between the nodes differs much from the interpolant of its nodal values."""
    if balance.place.bodies:
        return any(map(load_is_missed, balance.parts))
    grid, x = balance.system.grid, balance.state.x
    for load in (body.load for body in balance.setting.bodies if grid.nodes <= LARGEST_CHECKED):
        if load is not None:
            true = load(grid.sample(x, fine=True))
            miss = np.abs(true - grid.sample(load(x), fine=True)).max()
            if miss > 0.05 * np.abs(true).max() + 1e-3 * balance.tension / balance.length:
                return True
    return False
