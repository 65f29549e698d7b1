"""The quantities of a pool without bound, as excesses over the flat pool.

Each function gives the plain quantity if the setting has no ``bath``. The volume needs none: it
counts from the level already.
"""

import numpy as np

from cmcfd.arrays import Array, cross
from cmcfd.equations import measures
from cmcfd.equations.loads import line_lengths
from cmcfd.equations.system import Balance
from cmcfd.geometry.body.bath import FAR, MARGIN
from cmcfd.geometry.supports import walls_of


def flat_area(balance: Balance) -> float:
    """The area of the flat pool within its tube, by the grid's own quadrature of that rim."""
    if (bath := balance.setting.bath) is None:
        return 0.0
    rim = balance.line(FAR)
    return abs(float(cross(rim - rim[0], balance.tangents(FAR)).sum(0) @ bath.level.direction)) / 2


def area(balance: Balance) -> float:
    """The area of the free surface, less that of its projection on the level."""
    if (bath := balance.setting.bath) is None:
        return balance.area
    if balance.system.grid.junctions:
        return balance.area - flat_area(balance)
    covered = abs(float(balance.shape.volume_gradient.sum(axis=0) @ bath.level.direction))
    return max(balance.area - covered, 0.0)


def energy(balance: Balance) -> float:
    return measures.energy(balance) - balance.setting.sheets[-1].tension * flat_area(balance)


def extent(balance: Balance) -> Array:
    """The least and the greatest x, y and z (2, 3). Along a pool's level they are nan."""
    if (bath := balance.setting.bath) is None:
        return balance.extent
    low, high = balance.extent
    box = np.array([np.minimum(low, bath.level.point), np.maximum(high, bath.level.point)])
    return np.where(np.abs(bath.level.direction) > 1 - 1e-12, box, np.nan)


def eigenvalues(balance: Balance, mu: Array) -> Array:
    """A pool's ripples have every eigenvalue from 1 / length² up, so the lowest are no higher."""
    bath = balance.setting.bath
    return mu if bath is None else np.minimum(mu, bath.length**-2)


def floors(balance: Balance) -> dict[str, float]:
    """The least sizes that errors in a pool are relative to, from the length of its edges."""
    if (bath := balance.setting.bath) is None:
        return {}
    if balance.system.grid.junctions:
        volume = float(balance.volumes[:-1].sum())
        lens = volume ** (2 / 3)
        return {"volume": volume, "area": lens, "energy": balance.tension * lens}
    # A meniscus is about a capillary length wide.
    strip = bath.length * sum(line for name, line in line_lengths(balance).items() if name != FAR)
    return {"volume": strip * bath.length / 4, "area": strip, "energy": balance.tension * strip}


def is_cramped(balance: Balance) -> bool:
    """Whether an edge has come so near to a pool's tube as to feel it, by about 1e-6."""
    if (bath := balance.setting.bath) is None:
        return False
    tube, edges = walls_of(balance.setting.supports)[FAR], balance.system.grid.edges
    gaps = (tube.height(balance.line(name)).min() for name in edges if name != FAR)
    if joins := balance.system.grid.junctions:
        gaps = (
            tube.height(balance.state.x[own]).min() for own in joins.along[joins.skeleton.triples]
        )
    return min(gaps, default=np.inf) < 0.6 * MARGIN * bath.length
