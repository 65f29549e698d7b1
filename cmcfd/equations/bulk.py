"""Integrals over a body of liquid, from points and n dA all over its skin."""

from collections.abc import Iterable

import numpy as np

from cmcfd.arrays import Array, displaced, dot
from cmcfd.equations.problem import Body


def bulk(
    body: Body, volume: float, origin: Array, skin: Iterable[tuple[Array, Array, int]]
) -> tuple[Array, float]:
    """∫ (x - origin) dV, and ∫ (weight·x + load) dV, over cones from the origin.

    Each part of the ``skin`` has points, their n dA, and the sign that turns it outward.
    """
    moment, work, load = np.zeros(3), 0.0, body.load
    for points, flux, sign in skin:
        rays = displaced(points, -1, origin)
        cones = sign * dot(rays, flux)
        moment += cones @ rays / 4
        if load is not None:
            for s, weight in zip(*np.polynomial.legendre.leggauss(12), strict=True):
                work += weight * (1 + s) ** 2 / 8 * float(cones @ load(origin + (1 + s) / 2 * rays))
    return moment, work + float(body.weight @ (moment + origin * volume))


def wrench(points: Array, forces: Array) -> Array:
    """The total force and its torque about the origin (2, 3), of forces (k, 3) at the points."""
    moments = points.T @ forces
    return np.array([np.ones(len(forces)) @ forces, (moments - moments.T)[[1, 2, 0], [2, 0, 1]]])
