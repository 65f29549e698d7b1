"""The true values of the round models, from closed forms or by shooting along their meridians."""

from collections.abc import Callable

import numpy as np
from numpy import cos, pi, sin
from scipy.optimize import brentq, fsolve

from validation.axisymmetric.shooting import meridian

Array = np.ndarray


def _root(misses: Callable[[Array], list], guess: list[float]) -> Array:
    return fsolve(misses, guess, xtol=1e-11)


def _from_apex(unknowns: Array, bond: float) -> Array:
    """`meridian` from an apex at the origin, given the curvature there and the length."""
    curvature, length = unknowns
    s = 1e-6 * length  # a series steps off the axis
    start = (s, curvature * s**2 / 2, curvature * s)
    return meridian(start, np.array([2 * curvature]), np.array([length - s]), bond)[:, 0]


def mound() -> float:
    def misses(x: Array) -> list:
        _, _, psi, _, volume, _ = _from_apex(x, -5)
        return [psi - pi / 3, volume - 1]

    found = _root(misses, [0.4, 1.3])
    return 2 * found[0] + 5 * _from_apex(found, -5)[1]


def pendant_drop() -> float:
    def misses(x: Array) -> list:
        r, _, _, _, volume, _ = _from_apex(x, 0.5)
        return [r - 1, volume - 3]

    found = _root(misses, [1.1, 1.8])
    return 2 * found[0] - 0.5 * _from_apex(found, 0.5)[1]


def round_tube() -> float:
    """The energy. The liquid is the column up to the contact line, less the bowl of air."""

    def misses(x: Array) -> list:
        r, _, psi, *_ = _from_apex(x, -5)
        return [r - 1, psi - pi / 3]

    _, depth, _, area, air, moment = _from_apex(_root(misses, [0.5, 1.1]), -5)
    top = 1 + air / pi
    weight = 5 * (pi * top**2 / 2 - moment - (top - depth) * air)
    return area - cos(pi / 6) * 2 * pi * top + weight


def solder_ball() -> float:
    """Half the ball is shot from its equator, across which the force is the chip's weight."""

    def pressure(equator: Array) -> Array:
        return (2 * pi * equator + 0.5) / (pi * equator**2)

    def misses(x: Array) -> list:
        r, *_, volume, _ = meridian((x[0], 0, pi / 2), pressure(x[:1]), x[1:])[:, 0]
        return [r - 0.5, 2 * volume - 0.8]

    return pressure(_root(misses, [0.65, 0.4]))[0]


def catenoid() -> float:
    neck = brentq(lambda a: a * np.cosh(0.6 / a) - 1, 0.6, 1, xtol=1e-14)
    return pi * neck * (1.2 + neck * np.sinh(1.2 / neck))


def double_bubble() -> float:
    """Three spherical caps at 120° on one ring, found from its radius and the film's angle."""

    def misses(x: Array) -> list:
        heights = x[0] * np.tan((x[1] + np.array([-2, 0, 2]) * pi / 3) / 2)
        return list(np.diff(pi * heights * (3 * x[0] ** 2 + heights**2) / 6) - [1, 2])

    ring, angle = _root(misses, [0.6, 0.1])
    return 2 * sin(2 * pi / 3 - angle) / ring
