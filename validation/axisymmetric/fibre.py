"""The barrel-shaped drop around a fibre."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, log, pi

from validation.axisymmetric.shooting import (
    Array,
    NoEquilibrium,
    meridian,
    radians,
    require_positive,
    sag,
    solve,
)


@dataclass(frozen=True)
class Barrel:
    """A drop around a fibre. `radius` is the drop's, at its equator."""

    pressure: float
    area: float
    energy: float
    wetted_length: float
    radius: float


def fibre_drop(radius: float, angle: float, volume: float) -> Barrel:
    """The weightless barrel drop, which is stable only above `fibre_roll_up`."""
    require_positive(radius=radius, volume=volume)
    return _barrel(radius, radians(angle), lambda _, held: log(held / volume))[0]


def fibre_roll_up(radius: float, angle: float) -> float:
    """The volume below which the barrel slips to one side of the fibre (mode m = 1).

    A sideways shift gives the even m = 1 Jacobi field u = sin ψ, which has no zero. The fibre's
    meridian is straight, so its Robin condition is u' = cot(angle) ψ' u. With ψ = π/2 + angle
    that leaves ψ' = 0: the meridian inflects on the fibre, and pressure = cos(angle) / radius.
    """
    require_positive(radius=radius)
    theta = radians(angle)
    if angle >= 90:
        raise NoEquilibrium("at 90 degrees or more the barrel is unstable at every volume")
    return _barrel(radius, theta, lambda pressure, _: log(pressure * radius / cos(theta)))[1]


def _barrel(
    radius: float, theta: float, condition: Callable[[Array, Array], Array]
) -> tuple[Barrel, float]:
    """The barrel on which condition(pressure, volume) = 0, and its volume."""

    def shoot(x: Array) -> tuple[Array, Array]:
        thickness, length = exp(x[0]), exp(x[2])
        equator, pressure = radius + thickness, x[1] / length
        r, z, psi, area, held, _ = meridian((equator, 0, pi / 2), pressure, length)
        volume = 2 * (held - pi * radius**2 * z)
        energy = 2 * area - cos(theta) * 4 * pi * radius * z
        miss = [(r - radius) / thickness, psi - pi / 2 - theta, condition(pressure, volume)]
        return np.array(miss), np.array([pressure, 2 * area, energy, 2 * z, equator, volume])

    arc = 0.05 * radius  # grow it from a thin ring, whose meridian is a circular arc
    guess = [log(sag(arc, theta)), theta * (1 + arc / radius), log(arc * theta)]
    *barrel, volume = map(float, shoot(solve(lambda x: shoot(x)[0], guess))[1])
    return Barrel(*barrel), volume
