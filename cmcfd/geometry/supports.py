"""What holds an edge of the surface: a wire that pins it, or a wall on which it slides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from cmcfd.arrays import Array
from cmcfd.geometry.walls import Wall


class Wire(Protocol):
    """A curve in space: t runs from 0 to 2π if it is closed, else from -1 to 1."""

    @property
    def has_corners(self) -> bool:
        """Whether the tangent jumps anywhere between the ends."""

    def at(self, t: Array, intervals: int) -> Array:
        """Points (n, 3) at t (n,).

        Corners fall on the ends of ``intervals`` equal parts of the range of t, and so on the
        nodes of any grid that divides those parts. A smooth wire ignores ``intervals``. With 0
        of them, the corners are at the ``stops``.
        """

    def stops(self) -> tuple[Array, Array]:
        """The values of t at which the tangent jumps, and those at which the curvature does."""


@dataclass(frozen=True, eq=False)
class Contact:
    """A contact line on a wall; ``angle`` is in radians, measured through the liquid."""

    wall: Wall
    angle: float


Supports = Mapping[str, Wire | Contact]
