"""The greatest and least values of columns along a branch, as roots of their slopes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import derivative
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.bifurcations.unfolding import stride
from cmcfd.continuation.numerics import LOCATING
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.diagram.columns import Reading
from cmcfd.diagram.events.protocol import EventKind, Step

# A difference of order 4 over this arc length leaves about 1e-9 in a slope.
SPACING = 2e-3


@dataclass(frozen=True)
class Decline:
    """How fast ``sign`` times a column falls along the branch. It turns positive at a maximum."""

    column: str
    sign: int

    def along(self, solution: Solution, tangent: Direction) -> float:
        """By the tangent's own rate, or by differences along it, which need no solve."""
        is_gauged = self.column == "pressure" and solution.balance.body.offset
        is_total = self.column == "volume" and not solution.balance.place.is_lone
        if self.column in tangent.rates and not (is_gauged or is_total):
            return -self.sign * tangent.rates[self.column]
        is_users = self.column in solution.system.problem.columns
        count = len(solution.mu) if is_users or self.column.startswith("mu_") else 0

        def value(distance: float) -> float:
            balance = solution.system.balance(solution.ahead(tangent, distance)[0])
            nearby = analyse(balance, count, solution.hint(), above=0)
            return Reading(BranchPoint(nearby, tangent))[self.column]

        spacing = SPACING * stride(solution, tangent) / LOCATING.stride
        return -self.sign * derivative(value, spacing)

    def __call__(self, found: BranchPoint) -> float:
        return self.along(found.solution, found.solution.tangent(found.direction))

    def noise(self, solution: Solution) -> float:
        """The bend that the grid's error can give to a column that is constant by symmetry."""
        balance, tension = solution.balance, solution.balance.tension
        scales = {
            r"[xyz]_(min|max)|centroid_.+": balance.length,
            r"force_.+": tension * balance.length,
            r"torque_.+": tension * balance.length * float(np.abs(balance.extent).max()),
            r"pressure(_.+)?": tension / balance.length,
            r"volume(_.+)?": balance.length**3,
        }
        scale = next((it for name, it in scales.items() if re.fullmatch(name, self.column)), 0.0)
        value = abs(Reading(BranchPoint(solution, solution.standstill()))[self.column])
        return float((1e-6 + 3 * solution.roughness) * max(scale, value))


class Extremum(EventKind):
    """An extreme that the case marks, or a turn of the continued parameter that is no fold."""

    name = "extremum"

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        tracer, arc, name = step.tracer, step.arc, step.tracer.span.parameter
        critical = [found for _, found, _ in step.located if found.critical]
        wanted = {(mark.column, mark.sign) for mark in tracer.plan.mark}
        # At a fold it is the control that turns back. On the side of a pitchfork everything does.
        is_fold = critical and arc.turning(tracer.control) is not None
        if not is_fold and (name != tracer.control or arc.end.solution.system.fitted):
            wanted |= {(name, 1), (name, -1)}
        for column, sign in () if any(found.aside for found in critical) else sorted(wanted):
            test = Decline(column, sign)
            before, after = (test.along(end.solution, end.tangent) for end in (arc.start, arc.end))
            if before < 0 < after and after - before > arc.length * test.noise(arc.end.solution):
                s, found = step.root(test, before, after, self.name)
                yield s - 1e-4, found  # before a fold at the same place, which may end the branch

    def act(self, step: Step, found: BranchPoint) -> None:
        tracer, name = step.tracer, step.tracer.span.parameter
        assert isinstance(found.goal, Decline)
        is_turn = found.goal.column == name != tracer.control
        if step.record(found) and is_turn and tracer.plan.stop == "fold":
            step.front.end("fold", f'{name} turns back, and stop = "fold"')
