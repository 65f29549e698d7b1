"""What a reader finds in a file."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.case.drawing.pieces import Piece
from cmcfd.immutable import immutable


@immutable
class Stroke:
    """Pieces, each of which begins where the last one ends, and the names that the file gives them.

    The vertices of a ``drawn`` stroke are meant as they stand, ``samples`` lie on a curve, and
    ``pixels`` lie within a pixel of one. A ``filled`` stroke closes even if its ends are apart.

    A loop that is not seen in a viewer is taken only for want of others. ``notes`` and ``fault``
    continue the words "the shape at …", for a warning and for an error if the stroke is taken.
    Strokes on different ``page``s, such as the slices of a stack, are separate drawings.
    """

    pieces: list[Piece]
    names: tuple[str, ...] = ()
    style: Literal["drawn", "samples", "pixels"] = "drawn"
    filled: bool = False
    is_seen: bool = True
    notes: tuple[str, ...] = ()
    fault: str = ""
    page: str = ""

    @cached_property
    def points(self) -> Array:
        """A polyline (n, 3) close to the stroke, with the same ends."""
        first, *others = (piece.sample() for piece in self.pieces)
        return np.concatenate([first, *(it[1:] for it in others)])


@dataclass(eq=False)
class Drawing:
    """``unit`` is that of the coordinates, and ``print_unit`` a less sure one from a resolution.

    ``shape`` is the user's choice among the strokes, and ``notes`` become warnings. If
    ``unit_is_default``, programs write that unit when they are told none.
    """

    strokes: list[Stroke]
    unit: str | None = None
    print_unit: str | None = None
    is_list: bool = False
    shape: int | str | None = None
    notes: list[str] = field(default_factory=list)
    unit_is_default: bool = False


def place(point: Array, size: float) -> str:
    """A point for a message, without the rounding in a drawing of that size."""
    point = np.where(np.abs(point) < 1e-9 * size, 0, point)
    return "(" + ", ".join(f"{x:.4g}" for x in point[: 3 if point[2] else 2]) + ")"
