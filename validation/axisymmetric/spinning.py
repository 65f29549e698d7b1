"""A free drop that spins about z, and the rate at which it starts to grow two lobes.

With s from the lower pole, the meridian obeys ψ' = pressure + spin r² / 2 − sin ψ / r, where spin
is the density times the square of the angular velocity. A normal displacement f(s) cos mφ costs
nothing if  f'' + (cos ψ / r) f' = (m² / r² − ψ'² − sin² ψ / r² − spin r sin ψ) f.
"""

import numpy as np
from numpy import cos, pi, sin
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

START = 1e-6  # the arc length at which the series about the pole hands over


def _to_equator(spin: float, lobes: int) -> np.ndarray:
    """r, ψ, half the volume, f and f' at the equator of the drop whose poles have curvature 1."""

    def slope(_: float, state: np.ndarray) -> list[float]:
        r, psi, _, f, rate = state
        turn = 2 + spin * r * r / 2 - sin(psi) / r
        well = (lobes**2 - sin(psi) ** 2) / r**2 - turn**2 - spin * r * sin(psi)
        return [cos(psi), turn, pi * r * r * sin(psi), rate, well * f - cos(psi) / r * rate]

    def upright(_: float, state: np.ndarray) -> float:
        return state[1] - pi / 2

    upright.terminal = True  # type: ignore[attr-defined]
    start = [START, START, 0, 1, lobes / START]
    path = solve_ivp(slope, (START, 10), start, "DOP853", events=upright, rtol=1e-12, atol=1e-20)
    return path.y_events[0][0]


def lobed_spin(volume: float, lobes: int = 2) -> tuple[float, float]:
    """The spin at which a drop of that volume bifurcates, and the pressure on its axis there."""

    def log_slope(spin: float) -> float:
        *_, f, rate = _to_equator(spin, lobes)
        return rate / f

    spin = brentq(log_slope, 0.1, 60, xtol=1e-13)
    scale = (volume / (2 * _to_equator(spin, lobes)[2])) ** (1 / 3)
    return spin / scale**3, 2 / scale
