"""The answers against which Evolver's errors are measured. No job reads them to find its own."""

import math

VOLUMES = tuple(step / 4 for step in range(1, 29))

# The bridge on unit rings 1 apart, where its surface leaves the rings horizontally.
BRIDGE_BIFURCATION = 5.844208059121

# At VOLUMES, from Evolver with 96 triangles of order 7 and three Newton steps. The fourth
# agrees with ellipse_V1 in reference-values.json to all 12 digits given there, and all agree to
# 2e-10 with ellipse_branch(levels=2, order=6, quadrature=12, newton=3).
# fmt: off
ELLIPSE_PRESSURES = (
    0.303005675286, 0.586132486291, 0.834773216242, 1.041996639371,
    1.207676711243, 1.335970098027, 1.432846601362, 1.504438741721,
    1.556214677925, 1.592700665506, 1.617490489083, 1.633371889901,
    1.642480887555, 1.646445046985, 1.646502768650, 1.643597408907,
    1.638449454354, 1.631611047763, 1.623506893725, 1.614464879989,
    1.604739019895, 1.594526689191, 1.583981627466, 1.573223790768,
    1.562346855881, 1.551423965982, 1.540512153041, 1.529655759421,
)
# fmt: on

HOLES_VOLUMES = tuple(3 * step / 100 for step in range(1, 11))
# From cmcfd at a tolerance of 1e-9. The last agrees with a separate program's 1.9526451.
# fmt: off
HOLES_PRESSURES = (
    0.251755707, 0.499249333, 0.738449368, 0.965752208, 1.178120709,
    1.373151441, 1.549072931, 1.704690857, 1.839306910, 1.952645120,
)
# fmt: on


def cap_height(volume: float) -> float:
    """The height t of the spherical cap on the unit circle: volume = π t (3 + t²) / 6."""
    return 2 * math.sinh(math.asinh(3 * volume / math.pi) / 3)


def cap_pressure(volume: float) -> float:
    """The pressure 4 t / (1 + t²) in the cap of height t."""
    height = cap_height(volume)
    return 4 * height / (1 + height**2)
