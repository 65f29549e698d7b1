"""The loop that moves a front, of a branch or of a tracked curve, until it ends."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

from cmcfd.continuation.pinning.active_set import Peeling
from cmcfd.continuation.solution import Point
from cmcfd.diagram.endings import give_up
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.records import Advance, Record
from cmcfd.diagram.tracer import Tracer
from cmcfd.equations.system import NoEquilibrium
from cmcfd.errors import SolverError


@dataclass(eq=False)
class Follower(ABC):
    """A front with its last ``point``, and the ``records`` of the pass that is under way."""

    tracer: Tracer
    front: Front
    point: Point
    records: list[Record] = field(default_factory=list)

    @abstractmethod
    def step(self) -> None:
        """Move the point on by one step, and add its records."""

    @abstractmethod
    def unstuck(self) -> Point:
        """The point on fresh patches, or the very same if there are none."""

    def give_up(self, error: SolverError) -> None:
        give_up(self.tracer, self.front, self.point, error)

    def passes(self) -> Iterator[Advance]:
        """Each is stored whole or not at all. A failed step is tried once more on fresh patches."""
        front, retried = self.front, None
        while not front.reason:
            self.records = []
            try:
                self.step()
            except SolverError as error:
                is_final = self.records or isinstance(error, NoEquilibrium | Peeling)
                may_retry = retried != front.step and not is_final
                if may_retry and (fresh := self.unstuck()) is not self.point:
                    self.point, retried = fresh, front.step
                    continue
                self.give_up(error)
            yield self.tracer.advance(self.records)
