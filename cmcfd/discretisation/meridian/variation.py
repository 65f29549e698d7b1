"""The second variation of a surface of revolution, one azimuthal number m at a time.

Let the meridian have the unit tangent T and normal N, and move by δ = (a, b) cos mθ, along r and z.
Per unit of the mean of cos² mθ, the area and the pressure's work then change to second order by

    2π ∫ r (N·δ')² / J + 2 a T·δ' + m² J (N·δ)² / r - P (r (a' b - a b') + a (r' b - z' a)) du.
"""

from functools import cache
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.meridian.elements import EVEN, ODD, Elements
from cmcfd.linalg.azimuthal import AzimuthalMatrix


def _diagonal(values: Array, like: Any) -> Any:
    if isinstance(like, np.ndarray):
        return np.diag(values)
    from scipy.sparse import diags_array

    return diags_array(values)


def second_variation(
    line: Elements,
    radii: Array,
    heights: Array,
    radial: Array,
    axial: Array,
    pressure: Array,
    diagonal: Array,
    mass: Array,
    free: Array,
    columns: int,
) -> AzimuthalMatrix:
    """For nodes that move by φ times (``radial``, ``axial``). All arrays are by ring."""
    r, dr, dz = line.values[ODD] @ radii, line.slopes[ODD] @ radii, line.slopes[EVEN] @ heights
    length = float(np.ptp(radii) + np.ptp(heights) + radii.max())
    r, dr, dz, weights = r[:, None], dr[:, None], dz[:, None], 2 * np.pi * line.weights[:, None]
    speed = np.hypot(dr, dz)

    @cache
    def parts(parity: int) -> tuple[Any, Any]:
        """The matrix for m = 0, and the coefficient of m², with b of that parity at a pole."""
        a, da = (own[1 - parity] * radial for own in (line.values, line.slopes))
        b, db = (own[parity] * axial for own in (line.values, line.slopes))
        lift, tilt = b * dr - a * dz, db * dr - da * dz  # J N·δ and J N·δ'
        stretch = a.T @ ((da * dr + db * dz) * (weights / speed))
        push = b.T @ ((da * r + a * dr) * weights) - a.T @ ((db * r + a * dz) * weights)
        plain = tilt.T @ (tilt * (weights * r / speed**3)) + stretch + stretch.T
        plain = plain - push * pressure[:, None] + _diagonal(diagonal, plain)
        return plain, lift.T @ (lift * (weights / (speed * r)))

    def block(m: int) -> Any:
        plain, round_it = parts(m % 2 if any(line.poles) else EVEN)
        whole = plain + m**2 * round_it
        return (whole if isinstance(whole, np.ndarray) else whole.tocsr())[
            free[0] : free[-1] + 1, free[0] : free[-1] + 1
        ]

    return AzimuthalMatrix(block, mass, free, columns, length)
