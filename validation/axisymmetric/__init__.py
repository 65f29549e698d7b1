"""Axisymmetric capillary surfaces by shooting: a check that shares no code with cmcfd.

With surface tension 1, arc length s and the liquid on the left, a meridian obeys

    r' = cos ψ,   z' = sin ψ,   ψ' = pressure − bond z − sin ψ / r.

Angles are in degrees, through the liquid, and volumes are the liquid's alone. The energy is
area − Σ cos(angle) × wetted area + bond ∫ z dV. Results are good to about 1e-10.
"""

from validation.axisymmetric.fibre import Barrel, fibre_drop, fibre_roll_up
from validation.axisymmetric.pools import Meniscus, meniscus
from validation.axisymmetric.shooting import NoEquilibrium
from validation.axisymmetric.spheres import (
    Bridge,
    Drop,
    Rupture,
    drop_on_sphere,
    sphere_bridge,
    sphere_rupture,
)
from validation.axisymmetric.spinning import lobed_spin

__all__ = [
    "Barrel",
    "Bridge",
    "Drop",
    "Meniscus",
    "NoEquilibrium",
    "Rupture",
    "drop_on_sphere",
    "fibre_drop",
    "fibre_roll_up",
    "lobed_spin",
    "meniscus",
    "sphere_bridge",
    "sphere_rupture",
]
