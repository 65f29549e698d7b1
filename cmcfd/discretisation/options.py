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

    backend: Literal["fd", "chebyshev", "auto"] = "auto"
    size: tuple[int, ...] | None = None
    map: Literal["polar", "conformal"] = "polar"
    solver: Literal["auto", "lu", "amg", "pyamg"] = "auto"
    tolerance: float | None = None  # None if the user states none
    automatic: bool = False  # if so, differences were not asked for, and polynomials may serve
    symmetry: Literal["auto", "none"] = "auto"  # whether a round surface may keep to its meridian

    def __post_init__(self) -> None:
        if self.backend == "auto" and self.size is not None:  # a size alone is one of differences
            object.__setattr__(self, "backend", "fd")

    @property
    def keeps_to_differences(self) -> bool:
        """Whether every row is to come from finite differences."""
        return self.backend == "fd" and not self.automatic

    @property
    def insists(self) -> bool:
        """Whether the user has asked for differences, or that this backend meet a tolerance."""
        return self.keeps_to_differences or (self.tolerance is not None and not self.automatic)

    def is_iterative(self, is_large: bool) -> bool:
        """Whether a grid of differences is solved by multigrid, and never factorised."""
        return self.solver in ("amg", "pyamg") or (self.solver == "auto" and is_large)
