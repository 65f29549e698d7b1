"""All that a branch can pass or end at. ``EVENTS``, at the foot, lists the kinds in use."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint, event_step_limit
from cmcfd.continuation.numerics import ENDS, STEP
from cmcfd.continuation.pinning.limits import jump_at, nonsmooth_point_between
from cmcfd.continuation.plan import Gap, Plan
from cmcfd.continuation.solution import Point, Unresolved
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.continuation.symmetry import check_wedges, slides_at_one_pressure
from cmcfd.continuation.touching import Touch, collisions, overhangs, touches
from cmcfd.diagram.columns import Reading
from cmcfd.diagram.endings import SelfContact, check_neck, pause_at_range
from cmcfd.diagram.events.extremes import Extremum
from cmcfd.diagram.events.foams import Vanishing
from cmcfd.diagram.events.protocol import BEFORE_END, EventKind, Step, TestFunction
from cmcfd.diagram.events.stability import StabilityChange
from cmcfd.diagram.invariants import coincidence, invariant_names, invariant_scales, signature
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.geometry.contact import touches_itself


class RimChange(EventKind):
    """A contact line meets or leaves a rim. The branch has a corner there, where the step ends."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        old, new = step.arc.start, step.arc.end
        if corner := nonsmooth_point_between(old, new, step.tracer.span.parameter):
            step.arc = Arc(old, corner.arrival, beyond=corner.beyond)
            step.is_empty = corner.is_behind
            yield np.inf, corner.mark

    def act(self, step: Step, found: BranchPoint) -> None:
        step.record(found)
        tracer, front, arrival, beyond = step.tracer, step.front, step.arc.end, step.arc.beyond
        assert beyond is not None
        name, stop = tracer.span.parameter, tracer.plan.stop
        turns = arrival.tangent.rates[tracer.control] * beyond.tangent.rates[tracer.control] < 0
        if jump := jump_at(beyond):
            front.end("jump", f"{jump}, at {name} = {found.solution.balance.reported[name]:.6g}")
        elif stop == "unstable" and beyond.solution.index and not arrival.solution.index:
            front.end("unstable", 'lost stability, and stop = "unstable"')
        elif turns and stop in ("fold", "event"):
            front.end("fold", f'turns back at a {found.kind}, and stop = "{stop}"')


class SelfTouch(EventKind):
    """The surface would pass through itself. Steps are refused until the branch ends just short."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        def crosses(point: Point) -> bool:
            return any(
                touches_itself(body.balance.system.grid, body.balance.state.x, body.normal)
                for body in point.solution.linear.parts
            )

        if crosses(step.arc.end) and not crosses(step.arc.start):
            raise SelfContact("the surface touches itself")
        return ()


class MarkedValue(EventKind):
    """The parameter passes a value to save, an end of its range, or where a loop began."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        span, front, arc = step.tracer.span, step.front, step.arc
        place = invariant_names(arc.start.solution).index(span.parameter)
        for s, value, solution in arc.passages(marks_of(span, *front.home[place : place + 1])):
            kind = "saved" if value in span.save_at else "end" if value in span.range else "regular"
            direction = arc.end.tangent if s == 1 else arc.direction(s)
            found = BranchPoint(solution, direction, kind, exact=(span.parameter, value))
            if kind != "regular" or _is_home(front, span.parameter, found):
                yield s, found

    def act(self, step: Step, found: BranchPoint) -> None:
        span, front = step.tracer.span, step.front
        if not (step.record(found) and found.exact):
            return
        if found.exact[1] in front.home and _is_home(front, span.parameter, found):
            step.tracer.close(front)
        elif pause_at_range(front, span, found.solution, found.direction):
            front.kept = StoredPoint.of(found)


def _is_home(front: Front, name: str, found: BranchPoint) -> bool:
    """Whether the branch has come round to its first surface, heading the way that it left."""
    solution, reach = found.solution, 4 * coincidence(found.solution)
    heads_on = found.direction.rates[name] * front.sense >= 0
    if not (front.home and heads_on and front.travelled >= 4 * reach):
        return False
    scales = np.r_[invariant_scales(solution), [solution.balance.length] * 3]
    return bool(np.abs((signature(solution) - front.home) / scales).max() < reach)


class WallTouch(EventKind):
    """The surface comes to touch another body, or a solid away from its line. The branch ends."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        first, last = step.arc.start.solution, step.arc.end.solution
        for touch in [*touches(last), *overhangs(last), *collisions(last)]:
            if (after := touch.depth(last)) > 0:  # it may have touched from its start
                yield step.root(touch, touch.depth(first), after, self.name)

    def act(self, step: Step, found: BranchPoint) -> None:
        touch, name, ledger = found.goal, step.tracer.span.parameter, step.tracer.ledger
        assert isinstance(touch, Touch)
        row = record.row if (record := step.record(found)) else found.solution.values
        ledger.withdraw(touch.unreached)
        step.front.end("touch", f"{touch.words(found.solution)}, at {name} = {row[name]:.6g}")


class StopWhen(EventKind):
    """``continuation.stop_when`` comes to hold, as one of its comparisons does."""

    def tests(self, step: Step) -> Iterable[TestFunction]:
        whole = step.tracer.plan.stop_when
        return [partial(_read, gap) for gap in whole.comparisons] if whole else []

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        for s, found in super().locate(step):
            assert step.tracer.plan.stop_when is not None
            excess = step.tracer.plan.stop_when.excess(Reading(found))
            if excess > 0 or excess == found.miss:
                yield s, found

    def act(self, step: Step, found: BranchPoint) -> None:
        step.record(found)
        assert step.tracer.plan.stop_when is not None
        step.front.end("stop_when", f"reached stop_when, {step.tracer.plan.stop_when.text}")

    def conclude(self, step: Step) -> None:
        plan, arc = step.tracer.plan, step.arc
        changes = np.subtract(_gaps(plan, arc.end), _gaps(plan, arc.start))
        step.front.rises = [] if arc.beyond else np.nan_to_num(changes / arc.length).tolist()

    def longest_step(self, tracer: Tracer, front: Front, point: Point) -> float:
        return event_step_limit(_gaps(tracer.plan, point), front.rises)


def _read(gap: Gap, found: BranchPoint) -> float:
    return float(gap(Reading(found)))


def _gaps(plan: Plan, point: Point) -> list[float]:
    """The comparisons in ``continuation.stop_when``, each positive where it holds."""
    reading = Reading(BranchPoint.at(point)) if plan.stop_when else {}
    return [float(gap(reading)) for gap in (plan.stop_when.comparisons if plan.stop_when else ())]


class StepEnd(EventKind):
    """The ordinary row. A corner of the branch, or a marked value near the end, stands for it."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        if not (step.arc.beyond or any(s > 0.7 and found.exact for s, found, _ in step.located)):
            yield 1.0, BranchPoint.at(step.arc.end)


class FreeSlide(EventKind):
    """The line has left every edge, and slides along straight walls at one pressure."""

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        if slides_at_one_pressure(step.arc.end.solution.balance) and not step.arc.beyond:
            yield BEFORE_END, BranchPoint.at(step.arc.end, "end")

    def act(self, step: Step, found: BranchPoint) -> None:
        row = record.row if (record := step.record(found)) else found.solution.balance.reported
        step.front.end("slides", f"slides along its walls at pressure = {row['pressure']:.6g}")


class ClosingNeck(EventKind):
    """A neck is thin and thinning, so the surface is about to pinch off."""

    def conclude(self, step: Step) -> None:
        check_neck(step.front, step.arc.start.solution, step.arc.end.solution)


class Endless(EventKind):
    """The surface swells or shrinks for ever, while the parameter nears a limit."""

    def conclude(self, step: Step) -> None:
        front, span, old, new = step.front, step.tracer.span, step.arc.start, step.arc.end
        name, before, after = span.parameter, old.solution.balance, new.solution.balance
        if not front.home or not old.tangent.rates[name]:
            return
        size = np.sqrt(after.area / front.home[0])
        growth = np.log(after.length / before.length) / step.arc.length
        swells, shrinks = size > ENDS.far and growth > 0.1, size < 1 / ENDS.far and growth < -0.1
        slowing, value = new.tangent.rates[name] / old.tangent.rates[name], after.reported[name]
        if not ((swells or shrinks) and 0 < slowing < 1 - 0.05 * step.arc.length):
            return
        left = (value - before.reported[name]) * slowing / (1 - slowing)  # by Aitken's rule
        # A limit near zero is taken to be zero, which is then never reached.
        marks = marks_of(span).values
        if not any(0 < (mark - value) / left < (1.1 if mark else 0.9) for mark in marks):
            fate = "grows without bound" if swells else "shrinks to a point"
            front.end("unbounded" if swells else "vanishes", f"{fate}, beyond {name} = {value:.6g}")


class WedgeLimit(EventKind):
    """As the Concus–Finn limit nears, a tongue of liquid runs along the crease without end."""

    def conclude(self, step: Step) -> None:
        span, ends = step.tracer.span, (step.arc.start.solution, step.arc.end.solution)
        before, after = (check_wedges(end.balance) for end in ends)
        if after < min(before, ENDS.tongue):
            last, value = (end.values[span.parameter] for end in ends)
            limit = value + (value - last) * after / (before - after)
            if not any((mark - value) * (mark - limit) < 0 for mark in marks_of(span).values):
                check_wedges(ends[1].balance, ENDS.tongue)


class Crawl(EventKind):
    """Only tiny steps succeed, so the solver would never reach the end."""

    def conclude(self, step: Step) -> None:
        front = step.front
        is_tiny = front.distance < min(step.tracer.plan.max_step, STEP.usual) / 100
        front.crawled = front.crawled + 1 if is_tiny else 0
        if front.crawled > ENDS.crawl:
            raise Unresolved("only tiny steps succeed")


# All that is sought on the first step off a bifurcation, whose eigenvalues start from zero.
LANDINGS = (MarkedValue(), WallTouch(), Vanishing(), StopWhen(), StepEnd())
# Kinds that may change the arc come first. Each sees what those before it have located.
EVENTS = (
    RimChange(), SelfTouch(), StabilityChange(), Extremum(), FreeSlide(), *LANDINGS,
    ClosingNeck(), Endless(), WedgeLimit(), Crawl(),
)  # fmt: skip
