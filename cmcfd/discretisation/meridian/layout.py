"""How a meridian is divided into elements, and what holds its ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.immutable import immutable

USUAL_CELLS = 8  # of an element, in an ordinary row by differences
TURN = 0.9  # radians, by which an element may turn along the meridian or round the axis
FEWEST = 3  # elements, for the radial waves of the lowest modes
GRADING = 0.6  # how fast the elements may grow with the distance from a small one
MOST = 200


@dataclass(frozen=True)
class End:
    """The ``edge`` at an end of the meridian. Its t is ``way`` × the columns' angle + ``phase``."""

    edge: str
    way: int = 1
    phase: float = 0.0


@immutable
class Meridian:
    """It stands where a surface of patches has its Layout. An end that is None lies on the axis.

    The ``breaks`` are shares of its length. Each node is a ring of ``columns`` points.
    """

    breaks: Array
    ends: tuple[End | None, End | None]
    columns: int
    bodies = 1

    @property
    def poles(self) -> tuple[bool, bool]:
        return self.ends[0] is None, self.ends[1] is None

    @property
    def quads(self) -> range:
        """One entry for each element, as a Layout has one for each patch."""
        return range(len(self.breaks) - 1)

    def count(self, size: int) -> int:
        """The nodes of a grid of that size."""
        return (size * len(self.quads) + 1 - sum(self.poles)) * self.columns

    @property
    def packed(self) -> dict[str, Any]:
        ends = [end and [end.edge, end.way, end.phase] for end in self.ends]
        return {"meridian": self.breaks.tolist(), "ends": ends, "columns": self.columns}

    @staticmethod
    def unpacked(packed: dict[str, Any]) -> "Meridian":
        first, last = (end and End(*end) for end in packed["ends"])
        return Meridian(np.array(packed["meridian"]), (first, last), packed["columns"])


def guide_degree(tolerance: float | None) -> int:
    """One at which most rows meet the tolerance as they are."""
    return int(np.clip(np.ceil(-np.log10(tolerance or 1) - 1e-9), 6, 10))


def columns_for(eigenvalues: int) -> int:
    """Enough to hold any mode among that many, and a few more."""
    return 4 * max(3, (eigenvalues + 8) // 4)


def needs(
    r: Array, z: Array, angle: Array, poles: tuple[bool, bool], columns: int
) -> tuple[Array, Array]:
    """The length along points of a meridian whose slope has that angle, and the elements needed."""
    steps, middle = np.hypot(np.diff(r), np.diff(z)) + 1e-300, (r[1:] + r[:-1]) / 2
    along, turns = (
        np.r_[0, np.cumsum(steps)],
        np.abs((np.diff(angle) + np.pi) % (2 * np.pi) - np.pi),
    )
    # Round a thin rod even a flat surface varies as log r. At a pole nothing does.
    tilt = np.abs(np.sin(angle[1:]) + np.sin(angle[:-1])) / 2 if any(poles) else 1.0
    density = np.maximum(turns / steps, tilt / np.maximum(middle, steps)) / TURN
    sizes = 1 / np.maximum(density, FEWEST * columns / 12 / along[-1])
    rise = GRADING * (along[1:] + along[:-1]) / 2
    before = np.minimum.accumulate(sizes - rise) + rise
    after = np.minimum.accumulate((sizes + rise)[::-1])[::-1] - rise
    return along, np.r_[0, np.cumsum(steps / np.minimum(before, after))]


def breaks_for(along: Array, needed: Array) -> Array:
    count = int(np.clip(np.ceil(needed[-1] - 1e-6), FEWEST, MOST))
    return np.interp(np.linspace(0, needed[-1], count + 1), needed, along / along[-1])
