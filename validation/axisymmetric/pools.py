"""The meniscus round a body of revolution in a pool without bound, in capillary lengths."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import k0e, k1e

FAR_SLOPE = 1e-6  # of the slope at the body; from there on, the linear solution K₀(r) is exact


@dataclass(frozen=True)
class Meniscus:
    """Outside a circle: its ``height`` there, and the excess of area + ∫ z dV over a flat pool."""

    height: float
    energy: float


def meniscus(radius: float, slope: float) -> Meniscus:
    """The meniscus that falls away from a circle at ``slope`` degrees; it rises if that is < 0.

    It is shot inwards from afar, with the logarithm of the slope ψ in place of the arc length.
    """
    last = abs(np.radians(slope))

    def rates(log: float, state: np.ndarray) -> list[float]:
        (r, z, _), psi = state, np.exp(log)
        inward = psi / (z + np.sin(psi) / r)
        stored = 2 * np.pi * r * (2 * np.sin(psi / 2) ** 2 + z * z * np.cos(psi) / 2)
        return [-np.cos(psi) * inward, np.sin(psi) * inward, stored * inward]

    def shot(far: float) -> np.ndarray:
        start = [far, FAR_SLOPE * last * k0e(far) / k1e(far), 0]
        logs = np.log([FAR_SLOPE * last, last])
        return solve_ivp(rates, logs, start, "DOP853", rtol=1e-12, atol=1e-18).y[:, -1]

    _, height, energy = shot(brentq(lambda far: shot(far)[0] - radius, radius + 3, radius + 20))
    return Meniscus(float(np.sign(slope) * height), float(energy))
