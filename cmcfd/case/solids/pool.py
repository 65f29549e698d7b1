"""The key ``surface.pool``: liquid without bound, which is level far from the supports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.case.bodies.films import POOL
from cmcfd.case.table import Table
from cmcfd.continuation.plan import Plan
from cmcfd.equations.problem import NamedBody, Setting
from cmcfd.geometry.body.bath import FAR, Bath, Unbounded
from cmcfd.geometry.supports import Supports, wires_of
from cmcfd.geometry.walls import Plane, frame
from cmcfd.geometry.wires import Curve

Settings = Callable[[Mapping[str, float]], Setting]


def read_pool(case: Table) -> bool:
    """Whether the case is a pool. If so, refuse what cannot go with that, and hold the pressure."""
    surface, liquid = case.table("surface"), case.table("liquid")
    if "pool" not in surface or not surface.flag("pool", False):
        return False
    for table, key, cause in (
        (surface, "topology", "the surface of a pool follows from what is dipped in it"),
        (surface, "period", "a periodic layer has no far level, as surface.pool has"),
        (liquid, "volume", "a pool has no bound, so its volume cannot be held"),
    ):
        if key in table:
            raise table.error(key, f"{cause}. Remove this key (--set {table.key(key)}=none).")
    if "body" in case and POOL in case.table("body"):
        raise case.table("body").error(POOL, "surface.pool takes this name. Choose another.")
    if liquid.data.get("load", 0) != 0:
        raise liquid.error(
            "load", 'a pool takes none. For a load, hold the liquid in a wide wall of kind "tube".'
        )
    if FAR in case.table("boundary"):
        raise case.table("boundary").error(FAR, "surface.pool takes this name. Choose another.")
    if "body" not in case:
        liquid.get("pressure", 0)
    return True


def _ring(centre: Array, ways: Array, s: Array) -> Array:
    return centre + np.c_[np.cos(2 * np.pi * s), np.sin(2 * np.pi * s)] @ ways


def pooled(case: Table, plain: Settings, afloat: Sequence[NamedBody] = ()) -> Settings:
    """The settings with the tube that stands in for the far parts of the pool.

    It is the first support, so that volumes and wetted areas count from its section, the level.
    Any bodies ``afloat`` come before the pool's own.
    """
    free = case.data.get("free")
    first = {name: case.parameters[name] for name in case.parameters if name in (free or ())}

    def bath_of(setting: Setting) -> Bath:
        pool = setting.bodies[-1]
        if not (weight := float(norm(pool.weight))):
            raise case.table("liquid").error(
                "gravity",
                "surface.pool needs a weight to level it, but density times gravity is zero. "
                "Give gravity, such as [0, 0, -1].",
            )
        up = unit(-pool.weight)
        level = Plane(up * pool.held / weight, up)
        return Bath(level, float(np.sqrt(setting.sheets[-1].tension / weight)))

    def within(bath: Bath, setting: Setting) -> Supports:
        """The supports, and a ring round each body that is wider than a lens of its volume."""
        rings = {}
        for named, body in zip(afloat, setting.bodies, strict=False):
            volume = abs(body.held) if named.fixed == "volume" else bath.length**3
            ways = frame(bath.level.direction)[:2] * (
                np.cbrt(volume) + np.sqrt(volume / bath.length)
            )
            centre = bath.level.point if named.near is None else named.near
            rings[f"({named.name})"] = Curve(partial(_ring, centre, ways), closed=True)
        return {**setting.supports, **rings}

    def setting(values: Mapping[str, float]) -> Setting:
        found = plain(values)
        bath = bath_of(found)
        try:
            centre, reach = bath.footprint(within(bath, found))
            if first:  # a tube that grew with a free parameter would put a force on it
                reach = bath.footprint(within(bath, plain({**values, **first})))[1]
        except Unbounded as error:
            raise case.table("boundary").error(
                f"{error}.wall",
                "it runs along the level of the pool without end, but a pool must be open all "
                'round. Give a solid of finite width, such as a "box", or hold the liquid in a '
                '"tube" in place of surface.pool.',
            ) from None
        return replace(found, supports={FAR: bath.tube(centre, reach), **found.supports}, bath=bath)

    return setting


def first_film(case: Table, setting: Setting) -> tuple[Array, Array]:
    """A start mesh for a pool with wires."""
    from cmcfd.start.solids.open_pool import pool_on_wires

    for name, wire in wires_of(setting.supports).items():
        if not wire.closed:
            raise case.table("boundary").error(
                f"{name}.wire",
                "it is open, and cmcfd builds a first surface for a pool only on closed wires. "
                "Give a rough mesh as surface.start.",
            )
    return pool_on_wires(setting)


def check_pool_spans(case: Table, plan: Plan) -> None:
    for key, span in (("continuation", plan.span), ("track", plan.track)):
        if span and span.parameter in ("volume", "pressure"):
            raise case.error(
                f"{key}.parameter",
                f"the {span.parameter} of a pool is not continued. Vary the height of a solid, or "
                "give liquid.pressure as a name from [parameters] and vary that.",
            )
