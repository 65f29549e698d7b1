"""The conformal map between the square [-1, 1]² and the unit disk."""

import numpy as np

from cmcfd.arrays import Array


def to_disk(u: Array, v: Array) -> tuple[Array, Array]:
    """Radius and angle of w = cn(K (1 + i)(u + i v)/2 - K | ½) (1 - i)/√2."""
    from scipy.special import ellipj, ellipk

    quarter = ellipk(0.5)
    sn, cn, dn, _ = ellipj(quarter * ((u - v) / 2 - 1), 0.5)
    sn_i, cn_i, dn_i, _ = ellipj(quarter * (u + v) / 2, 0.5)
    w = (cn * cn_i - 1j * sn * dn * sn_i * dn_i) / (cn_i**2 + (sn * sn_i) ** 2 / 2)
    w *= (1 - 1j) / np.sqrt(2)
    return np.minimum(np.abs(w), 1), np.angle(w) % (2 * np.pi)


def to_square(radius: Array, angle: Array) -> tuple[Array, Array]:
    """The inverse, which is proportional to ∫ dw / √(1 + w⁴)."""
    from scipy.special import elliprf

    w = radius * np.exp(1j * angle)
    z = w * elliprf(1 - 1j * w**2, 1 + 1j * w**2, 1) / elliprf(1 - 1j, 1 + 1j, 1)
    return np.clip(z.real, -1, 1), np.clip(z.imag, -1, 1)
