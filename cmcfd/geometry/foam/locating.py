"""Where points lie along a wire."""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.supports import Wire, sample_parameters
from cmcfd.geometry.wires import extent

AT_STOP = 1e-5  # of a wire's size: a point so near a corner or an end lies on it


def stops_of(wire: Wire) -> Array:
    """The values of t at a wire's ends, and where its tangent or its curvature jumps."""
    return np.unique(np.concatenate([*wire.stops(), [] if wire.closed else [-1, 1]]))


def nearest_parameters(wire: Wire, points: Array) -> Array:
    """The t (k,) at which a wire comes nearest to each point (k, 3)."""
    t = sample_parameters(wire, 256)
    line, reach = wire.at(t, 0), np.diff(t).max()
    found = t[norm(points[:, None] - line).argmin(axis=1)]
    for _ in range(8):
        tries = found[:, None] + reach * np.linspace(-1, 1, 17)
        tries = tries if wire.closed else np.clip(tries, -1, 1)
        gaps = norm(wire.at(tries.ravel(), 0).reshape(*tries.shape, 3) - points[:, None])
        found, reach = tries[np.arange(len(found)), gaps.argmin(axis=1)], reach / 8
    if len(stops := stops_of(wire)):
        gaps = norm(points[:, None] - wire.at(stops, 0))
        found = np.where(
            gaps.min(axis=1) < AT_STOP * extent(line), stops[gaps.argmin(axis=1)], found
        )
    return found


def parameters_along(wire: Wire, points: Array) -> Array:
    """The same for points in order along a wire, without a jump where a ring closes."""
    t = nearest_parameters(wire, points)
    return np.unwrap(t) if wire.closed else t
