"""The events that only a path with hysteresis has."""

from collections.abc import Iterable

from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.pinning.limits import PINNING
from cmcfd.continuation.pinning.sticking import TurningBack, load_on_lines, moving_whole
from cmcfd.diagram.events.protocol import EventKind, Step, TestFunction

SLOWEST = 1e-6  # of its size in a unit of arc length: a line's speed that is only rounding
# A drop nears its sliding by degrees, as its sides straighten. It is taken to slide when its weight
# is within this share of all that its lines can bear.
SPARE = 3e-4


class Reversal(EventKind):
    """A round line stops, and would go back over the wall that it has crossed."""

    name = PINNING

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        for test in map(TurningBack, moving_whole(step.arc.end.solution)):
            before, after = test.at(step.arc.start), test.at(step.arc.end)
            if after > SLOWEST:
                yield step.root(test, min(before, -SLOWEST), after, self.name)

    def act(self, step: Step, found: BranchPoint) -> None:
        if step.record(found):
            step.front.end("reverses", "a contact line turns back")


def overload(found: BranchPoint) -> float:
    return max(map(load_on_lines, found.solution.balance.parts)) - 1 + SPARE


class Sliding(EventKind):
    """A drop's weight along its walls comes to all that hysteresis can bear."""

    def tests(self, step: Step) -> Iterable[TestFunction]:
        return [overload]

    def act(self, step: Step, found: BranchPoint) -> None:
        name = step.tracer.span.parameter
        row = record.row if (record := step.record(found)) else found.solution.balance.reported
        step.front.end("slides", f"starts to slide at {name} = {row[name]:.6g}")
