"""``surface.period``: the vectors by which the surface repeats."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.case.formula import Values
from cmcfd.case.table import Table
from cmcfd.equations.problem import Setting

_SCATTER = np.sin(np.outer(np.arange(1, 13), [1.3, 2.9, 4.7]))


def read_period(surface: Table) -> Callable[[Values], Array]:
    """The vectors (k, 3), of which there may be none."""
    if "period" not in surface:
        return lambda values: np.zeros((0, 3))
    rows = surface.get("period")
    if isinstance(rows, list) and rows and not any(isinstance(it, list) for it in rows):
        rows = [rows]
    if not isinstance(rows, list) or not 1 <= len(rows) <= 3:
        raise surface.mismatch("period", "one to three vectors, such as [[1, 0, 0], [0, 1, 0]]")
    if "topology" in surface:
        raise surface.error("period", "a periodic cell has no surface.topology. Remove that.")
    vectors = [replace(surface, data={"period": row}).vector("period") for row in rows]

    def period(values: Values) -> Array:
        found = np.array([it(values) for it in vectors])
        if np.linalg.svd(unit(found), compute_uv=False)[-1] < 1e-6:
            raise surface.error("period", "the vectors span no cell. Give independent ones.")
        return found

    return period


def check_repeats(surface: Table, setting: Setting) -> None:
    """Refuse gravity or a load that differs from one periodic cell to the next."""
    period = setting.period
    weights = np.array([body.weight for body in setting.bodies])
    if np.abs(unit(period) @ unit(weights).T).max(initial=0) > 1e-9:
        raise surface.error(
            "period", "gravity acts along it, so no two cells are alike. Let gravity act across it."
        )
    for load in (body.load for body in setting.bodies if body.load and len(period)):
        points = _SCATTER * norm(period).max()
        here, there = load(points), load(points + period[:, None])
        if len(period) == 3 or np.nanmax(np.abs(there - here)) > 1e-9 * np.nanmax(np.abs(here)):
            raise surface.error(
                "period", "liquid.load must repeat with it, and needs fewer than three periods."
            )
