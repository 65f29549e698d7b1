"""The first surfaces of a sweep's solved cases, from which the cases near them can start."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from cmcfd.diagram.records import Advance, Snapshot

KEPT = 256  # cases, and
ROOM = 64e6  # bytes in all
PHYSICAL = ("parameters.", "liquid.", "boundary.")  # keys whose numbers move a surface smoothly


def _distance(first: Mapping[str, Any], second: Mapping[str, Any]) -> float:
    """The sum of the relative differences; infinite if anything but a physical number differs."""
    total = 0.0
    for key, own in first.items():
        if own != (other := second[key]):
            if not (key.startswith(PHYSICAL) and {type(own), type(other)} <= {int, float}):
                return float("inf")
            total += abs(own - other) / (abs(own) + abs(other))
    return total


@dataclass(eq=False)
class Neighbours:
    """The latest stable first surfaces, each with the varied values of its case."""

    known: deque[tuple[Mapping[str, Any], Snapshot]] = field(
        default_factory=lambda: deque(maxlen=KEPT)
    )

    def _nearest(self, values: Mapping[str, Any]) -> Snapshot | None:
        distances = [_distance(values, own) for own, _ in self.known]
        least = min(distances, default=float("inf"))
        return self.known[distances.index(least)][1] if least < float("inf") else None

    def traced(
        self,
        values: Mapping[str, Any],
        trace: Callable[..., Iterator[Advance]],
        *case: Any,
        **start: Any,
    ) -> Iterator[Advance]:
        """The steps of a case, from the nearest neighbour unless it has a stored ``start``."""
        if any(start.values()):
            return trace(*case, **start)
        return self._noting(values, trace(*case, neighbour=self._nearest(values)))

    def _noting(self, values: Mapping[str, Any], advances: Iterator[Advance]) -> Iterator[Advance]:
        """The steps of a new run, whose first surface is kept on the way."""
        first = [next(advances)]
        for seed in [own.seed for own in first[0].records[:1] if not own.row["index"]]:
            self.known.append((values, seed))
            while len(self.known) * sum(own.nbytes for own in seed.arrays.values()) > ROOM:
                self.known.popleft()
        yield first.pop()
        yield from advances
