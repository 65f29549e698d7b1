"""The endings that only a foam has."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.solution import Point
from cmcfd.diagram.events.protocol import EventKind, Step
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.tracer import Tracer


class Vanishing(EventKind):
    """A junction, a contact line or a sheet shrinks away, so that the topology must change."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        first, last = step.arc.start.solution, step.arc.end.solution
        if last.system.grid.junctions:
            from cmcfd.continuation.foam.shrinking import goals

            for goal in goals(last):
                if (after := goal.excess(last)) > max(before := goal.excess(first), 0):
                    yield step.root(goal, before, after, self.name)

    def act(self, step: Step, found: BranchPoint) -> None:
        goal: Any = found.goal
        name = step.tracer.span.parameter
        row = record.row if (record := step.record(found)) else found.solution.balance.reported
        step.front.end(goal.code, goal.words(found, name, float(row[name])))

    def longest_step(self, tracer: Tracer, front: Front, point: Point) -> float:
        if not point.solution.system.grid.junctions:
            return np.inf
        from cmcfd.continuation.foam.shrinking import longest_step

        return longest_step(point.solution, point.tangent)
