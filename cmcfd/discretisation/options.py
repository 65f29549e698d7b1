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
    """The ``[grid]`` table. ``size`` counts intervals in u and v; None picks a default."""

    backend: Literal["fd", "chebyshev"] = "fd"
    size: tuple[int, int] | None = None
    map: Literal["polar", "conformal"] = "polar"
    solver: Literal["auto", "lu", "amg"] = "auto"
