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
    path: tuple[float, ...] = ()  # values to go through in order; the span's range holds them all

    def leg(self, number: int) -> Span:
        """The span from one value of the path to the next."""
        assert self.span is not None
        low, high = sorted(self.path[number : number + 2])
        stops = tuple(value for value in self.span.save_at if low <= value <= high)
        return Span(self.span.parameter, (low, high), stops)

    def sense(self, number: int) -> int:
        """1 if the parameter grows on that leg, and else -1."""
        return 1 if self.path[number + 1] > self.path[number] else -1
