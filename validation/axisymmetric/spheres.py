"""A bridge between two spheres, and a drop on one."""

from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, log, pi, sin

from validation.axisymmetric.shooting import (
    Array,
    Event,
    NoEquilibrium,
    follow,
    meridian,
    radians,
    require_positive,
    sag,
    solve,
)


@dataclass(frozen=True)
class Bridge:
    """A bridge between spheres. A positive force pulls them together."""

    pressure: float
    area: float
    energy: float
    force: float


@dataclass(frozen=True)
class Rupture:
    """Where a stretched bridge first loses stability to an axisymmetric disturbance."""

    gap: float
    pressure: float
    kind: Event


@dataclass(frozen=True)
class Drop:
    """A drop on a sphere. The pressure, the apex's height and z refer to the sphere's centre."""

    pressure: float
    area: float
    energy: float
    apex: float


def sphere_bridge(
    radius_bottom: float,
    radius_top: float,
    gap: float,
    angle_bottom: float,
    angle_top: float,
    volume: float,
) -> Bridge:
    """The weightless bridge reached by drawing touching spheres apart to `gap`.

    Its force is 2π r sin ψ − π r² pressure, the same on every cross-section.
    """
    if not gap >= 0:
        raise ValueError(f"the gap must not be negative, got {gap}")
    spheres = _Spheres(radius_bottom, radius_top, radians(angle_bottom), radians(angle_top), volume)
    x, event = spheres.stretch(gap)
    if event:
        raise NoEquilibrium(f"the bridge breaks at a {event}, at gap {x[-1] * spheres.size:.10g}")
    return Bridge(*map(float, spheres.shoot(x)[1]))


def sphere_rupture(
    radius_bottom: float, radius_top: float, angle_bottom: float, angle_top: float, volume: float
) -> Rupture:
    """The end of that branch: a fold, unless a mirror-symmetric bridge turns lopsided first."""
    spheres = _Spheres(radius_bottom, radius_top, radians(angle_bottom), radians(angle_top), volume)
    x, event = spheres.stretch(np.inf)
    assert event is not None
    return Rupture(float(x[-1] * spheres.size), float(spheres.shoot(x)[1][0]), event)


def drop_on_sphere(radius: float, angle: float, volume: float, bond: float) -> Drop:
    """The drop centred on top of a sphere; bond = density × gravity / surface tension.

    For bond > 0 it is an equilibrium that would slide off; for bond < 0 it hangs.
    """
    require_positive(radius=radius, volume=volume)
    theta = radians(angle)

    def shoot(x: Array) -> tuple[Array, Array]:
        # Upside down, so that the meridian leaves the apex at the origin with ψ = 0.
        filling, length = exp(x[0]), exp(x[2])
        curvature, s = x[1] / length, 1e-5 * length  # a series steps off the singular axis
        start = (s, curvature * s**2 / 2, curvature * s)
        r, z, psi, area, held, moment = meridian(start, 2 * curvature, length - s, -bond)
        wetted, cap = _cap(radius, filling)
        area, apex = area + pi * s**2, z + radius * cos(filling)
        moment = apex * held - moment - pi * (radius * sin(filling)) ** 4 / 4
        miss = [r / (radius * sin(filling)) - 1, psi - filling - theta, log((held - cap) / volume)]
        energy = area - cos(theta) * wetted + bond * moment
        return np.array(miss), np.array([2 * curvature + bond * apex, area, energy, apex])

    # Grow it from a droplet that feels neither gravity nor the sphere's curvature.
    size = 0.1 * min(radius, volume ** (1 / 3), abs(bond) ** -0.5 if bond else np.inf)
    filling = size * sin(theta) / radius
    guess = [log(filling), theta + filling, log(size * theta)]
    return Drop(*map(float, shoot(solve(lambda x: shoot(x)[0], guess))[1]))


@dataclass(frozen=True)
class _Spheres:
    """Unknowns: both filling angles, pressure × length, log(length), and gap / size."""

    bottom: float
    top: float
    theta_bottom: float
    theta_top: float
    volume: float

    def __post_init__(self) -> None:
        require_positive(radius_bottom=self.bottom, radius_top=self.top, volume=self.volume)

    @property
    def size(self) -> float:
        return self.volume ** (1 / 3)

    def shoot(self, x: Array) -> tuple[Array, Array]:
        low, high, length, gap = x[0], x[1], exp(x[3]), x[4] * self.size
        pressure = x[2] / length
        start = (self.bottom * sin(low), -sag(self.bottom, low), pi - low - self.theta_bottom)
        r, z, psi, area, held, _ = meridian(start, pressure, length)
        (wet_low, cap_low), (wet_high, cap_high) = _cap(self.bottom, low), _cap(self.top, high)
        miss = [
            (r - self.top * sin(high)) / length,
            (z - gap - sag(self.top, high)) / length,
            psi - high - self.theta_top,
            log((held - cap_low - cap_high) / self.volume),
        ]
        energy = area - cos(self.theta_bottom) * wet_low - cos(self.theta_top) * wet_high
        force = 2 * pi * r * sin(psi) - pi * r**2 * pressure
        return np.array(miss), np.array([pressure, area, energy, force])

    def stretch(self, gap: float) -> tuple[Array, Event | None]:
        # Grow it from a thin ring round the point of contact, whose meridian is a circular arc.
        ring = 0.1 * min(self.bottom, self.top, self.size)
        low, high = ring / self.bottom, ring / self.top
        first, last = pi - low - self.theta_bottom, high + self.theta_top
        rise = np.sinc((last - first) / (2 * pi)) * sin((first + last) / 2)
        length = (sag(self.bottom, low) + sag(self.top, high)) / rise
        high += length * np.sinc((last - first) / (2 * pi)) * cos((first + last) / 2) / self.top
        guess = [low, high, last - first + length * rise / ring, log(length)]
        touching = solve(lambda x: self.shoot(np.array([*x, 0 * x[0]]))[0], guess)
        return follow(lambda x: self.shoot(x)[0], np.append(touching, 0), gap / self.size)


def _cap(radius: float, filling: Array) -> tuple[Array, Array]:
    """Area and volume of the part of a sphere within the polar angle `filling`."""
    height = sag(radius, filling)
    return 2 * pi * radius * height, pi * height**2 * (radius - height / 3)
