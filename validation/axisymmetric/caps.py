"""Weightless spherical caps on walls of revolution, with their lowest eigenvalue."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import cos, pi, sin
from numpy.polynomial import legendre
from scipy.linalg import eigh, null_space

# r and z along a wall, for t from 0 at the axis or the throat, with the solid on its right. It must
# be analytic, for complex-step derivatives.
Meridian = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_NODES, _WEIGHTS = legendre.leggauss(80)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class Cap:
    """``energy`` and ``mu_1`` are those at fixed volume."""

    pressure: float
    volume: float
    area: float
    energy: float
    apex: float
    mu_1: float


def lowest_eigenvalue(radius: float, opening: float, robin: float | None) -> float:
    """Of the Jacobi operator at fixed volume, by Ritz's method, without the neutral modes.

    The cap reaches ``opening`` radians from its apex. On its edge ∂φ/∂ν = robin × φ, or φ = 0.
    """
    edge, values = cos(opening), []
    c = np.append(edge + (1 - edge) * _NODES, edge) + 1e-30j
    weights = np.append((1 - edge) * _WEIGHTS, 0)
    for m in range(5):
        shapes = legendre.legvander(2 * (c - edge) / (1 - edge) - 1, 24).T * (1 - c * c) ** (m / 2)
        shapes *= c - edge if robin is None else 1
        phi, slope, sines = shapes.real, shapes.imag * 1e30, 1 - c.real**2
        form = slope * weights * sines @ slope.T + phi * weights * (m * m / sines - 2) @ phi.T
        form -= (robin or 0) * abs(radius) * sin(opening) * np.outer(phi[:, -1], phi[:, -1])
        basis = np.eye(len(phi)) if m else null_space((phi @ weights)[None])
        mass = phi * weights @ phi.T
        values += [*eigh(basis.T @ form @ basis, basis.T @ mass @ basis, eigvals_only=True)[:2]]
    return min(it for it in values if abs(it) > 1e-8) / radius**2


def cap_on(wall: Meridian, end: float, angle: float, pinned_at: float | None = None) -> Cap:
    """The cap whose contact line lies at t = ``end``. Angles are in degrees.

    If the line is held there, ``pinned_at`` is the angle that the surface makes with the wall.
    """

    def slopes(t: np.ndarray | float) -> np.ndarray:
        return np.imag(wall(t + 1e-30j)) * 1e30

    def heading(t: np.ndarray) -> np.ndarray:
        return np.unwrap(np.arctan2(*slopes(t)[::-1]))

    t, theta = end * _NODES, np.radians(angle)
    (r, _), (dr, dz), (rim, level) = wall(t), slopes(t), wall(np.array(end))
    wetted = 2 * pi * end * _WEIGHTS @ (r * np.hypot(dr, dz))
    opening = np.radians(pinned_at or angle) - heading(np.append(t, end))[-1]
    radius, c = rim / sin(opening), cos(opening)
    turn = heading(end + 1e-3 * np.array([-2, -1, 1, 2])) @ [1, -8, 8, -1] / 12e-3
    robin = (turn / np.hypot(*slopes(end)) + cos(theta) / radius) / sin(theta)
    area = 2 * pi * radius**2 * (1 - c)
    return Cap(
        pressure=float(2 / radius),
        volume=float(pi * (radius**3 * (1 - c) ** 2 * (2 + c) / 3 + end * _WEIGHTS @ (r * r * dz))),
        area=float(area),
        energy=float(area - cos(theta) * wetted),
        apex=float(level + radius * (1 - c)),
        mu_1=float(lowest_eigenvalue(radius, abs(opening), None if pinned_at else robin)),
    )
