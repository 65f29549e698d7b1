"""Bridges between two spheres as one would write them for SciPy: the rival, and the reference.

A shot leaves the lower sphere at a given filling angle and force, and ends where it would meet the
upper one at the contact angle. That gives a volume and a gap, so each bridge has two unknowns.
Shooting yields no eigenvalues and no estimates of error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import asin, cos, exp, pi, radians, sin
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

LOWER, UPPER, ANGLE = 1.0, 2.0, 20.0
_THETA = radians(ANGLE)
Array = np.ndarray


class Bridge(NamedTuple):
    gap: float
    pressure: float
    force: float
    volume: float


@dataclass(frozen=True)
class Shooter:
    """The unknowns are the logarithms of the filling angle and of the force.

    The defaults are the quickest found that keep all errors below 1e-6.
    """

    rtol: float = 1e-8
    xtol: float = 1e-6
    method: str = "DOP853"

    def table(self, gaps: Mapping[float, Sequence[float]]) -> Array:
        """For each volume, largest first: the bridges at its gaps, which start at 0, and rupture.

        Each starts from its neighbours at the last gap and the last volume.
        """
        rows: list[Array] = []
        for volume, own in gaps.items():
            row = [self._at_gap(volume, 0, _touching(volume))]
            for column, gap in enumerate([*own[1:], None], 1):
                if rows:
                    guess = row[-1] + rows[-1][column] - rows[-1][column - 1]
                else:
                    guess = 2 * row[-1] - row[-2] if column > 1 else row[-1] - [0.08, 0.2]
                if gap is None:
                    row.append(self._at_fold(volume, guess))
                else:
                    row.append(self._at_gap(volume, gap, guess))
            rows.append(np.array(row))
        return np.array([[self.shoot(x) for x in row] for row in rows])

    def shoot(self, x: Array) -> Bridge:
        filling, force = exp(x[0]), exp(x[1])
        r, psi = LOWER * sin(filling), pi - filling - _THETA
        pressure = (2 * pi * r * sin(psi) - force) / (pi * r * r)

        def slope(_: float, y: Array) -> tuple[float, ...]:
            r, _, psi, _ = y.tolist()
            rise = sin(psi)
            return cos(psi), rise, pressure - rise / r, pi * r * r * rise

        def landing(_: float, y: Array) -> float:
            return y[0] - UPPER * sin(y[2] - _THETA)

        landing.terminal, landing.direction = True, 1  # type: ignore[attr-defined]
        atol = 1e-2 * self.rtol * np.array([r, r * r, 1, r**4])
        options = {"events": landing, "rtol": self.rtol, "atol": atol, "first_step": r * r / 4}
        path = solve_ivp(slope, (0, 10 * r), [r, 0, psi, 0], self.method, **options)
        _, height, psi, held = path.y[:, -1]
        (sag, cap), (other_sag, other_cap) = _cap(LOWER, filling), _cap(UPPER, psi - _THETA)
        return Bridge(height - sag - other_sag, pressure, force, held - cap - other_cap)

    def _at_gap(self, volume: float, gap: float, guess: Array) -> Array:
        def misses(x: Array) -> tuple[float, float]:
            bridge = self.shoot(x)
            return bridge.volume / volume - 1, (bridge.gap - gap) / volume ** (1 / 3)

        return self._root(misses, guess, 1e-12)

    def _at_fold(self, volume: float, guess: Array) -> Array:
        """Where the Jacobian of volume and gap, by central differences, is singular."""

        def misses(x: Array) -> tuple[float, float]:
            shots = np.array([self.shoot(x + step) for step in steps])
            gaps, volumes = shots[:, 0] / volume ** (1 / 3), shots[:, 3] / volume
            slopes = np.array([gaps[:2] - gaps[2:], volumes[:2] - volumes[2:]]) / (2 * spacing)
            return volumes.mean() - 1, np.linalg.det(slopes)

        spacing = self.rtol**0.5 / 2 + 1e-5
        steps = spacing * np.r_[np.eye(2), -np.eye(2)]
        return self._root(misses, guess, 1e-9)

    def _root(self, misses: Callable[[Array], tuple], guess: Array, noise: float) -> Array:
        return root(misses, guess, tol=self.xtol, options={"eps": noise, "factor": 0.1}).x


def _touching(volume: float) -> Array:
    """A guess for spheres in contact, with a circular arc for the meridian."""
    reduced = LOWER * UPPER / (LOWER + UPPER)
    ring = (4 * volume * reduced / pi) ** 0.25
    low, high = asin(ring / LOWER), asin(ring / UPPER)
    width = _cap(LOWER, low)[0] + _cap(UPPER, high)[0]
    suction = (cos(low + _THETA) + cos(high + _THETA)) / width - 1 / ring
    return np.log([low, pi * ring * (2 * sin(low + _THETA) + ring * suction)])


def _cap(radius: float, filling: float) -> tuple[float, float]:
    """The height and the volume of the part of a sphere within the polar angle `filling`."""
    height = 2 * radius * sin(filling / 2) ** 2
    return height, pi * height**2 * (radius - height / 3)
