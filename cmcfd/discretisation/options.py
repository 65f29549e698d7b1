"""What a user chooses about the grid."""

from dataclasses import dataclass
from typing import Literal

Topology = Literal["disk", "annulus", "rectangle"]

BOUNDARIES: dict[Topology, tuple[str, ...]] = {
    "disk": ("rim",),
    "annulus": ("bottom", "top"),
    "rectangle": ("west", "east", "south", "north"),
}


@dataclass(frozen=True)
class GridOptions:
    """The ``[grid]`` table.

    ``size`` counts the intervals of one patch in u and v or, as one number, those along each side
    of many patches. Without it, the grid follows the ``tolerance``.
    """

    backend: Literal["fd", "chebyshev", "auto"] = "fd"
    size: tuple[int, ...] | None = None
    map: Literal["polar", "conformal"] = "polar"
    solver: Literal["auto", "lu", "amg"] = "auto"
    tolerance: float | None = None  # None if the user states none
    automatic: bool = False  # whether the backend is cmcfd's own choice

    @property
    def insists(self) -> bool:
        """Whether the user has asked that this very backend meet a tolerance."""
        return self.tolerance is not None and not self.automatic
