"""What to trace: the ``[continuation]`` and ``[track]`` tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Gap = Callable[[Mapping[str, Any]], float]


@dataclass(frozen=True)
class Span:
    """A parameter ("volume", "pressure" or a name), its range, and values to land on."""

    parameter: str
    range: tuple[float, float]
    save_at: tuple[float, ...] = ()


@dataclass(frozen=True)
class Criterion:
    """A condition on a row: ``excess``, and each comparison in it, is positive where it holds."""

    text: str
    excess: Gap
    comparisons: tuple[Gap, ...]


@dataclass(frozen=True)
class Extreme:
    """Asks for the maxima (``sign`` = 1) or the minima (-1) of a column."""

    column: str
    sign: int


@dataclass(frozen=True)
class Plan:
    """Without a ``span``, solve for one surface."""

    span: Span | None = None
    switch: int = 0
    eigenvalues: int = 5
    stop: Literal["range", "unstable", "fold", "event"] = "range"
    stop_when: Criterion | None = None
    mark: tuple[Extreme, ...] = ()
    max_step: float = 0.2  # in the dimensionless arc length
    max_points: int = 2000  # on one branch
    track: Span | None = None
