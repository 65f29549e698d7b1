"""Following every fold and bifurcation in a second parameter, and the curves that cross theirs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmcfd.continuation import event_curve
from cmcfd.continuation.event_curve import Limit
from cmcfd.continuation.events import Found
from cmcfd.continuation.plan import Span
from cmcfd.continuation.step_control import Point, Shorter, adaptive, is_at, typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram import curve_crossings
from cmcfd.diagram.endings import check_neck, give_up, pause_at_count, pause_at_range
from cmcfd.diagram.invariants import apart, coincidence, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.linear import Condition
from cmcfd.linalg.matrix import SolverError


def _track(tracer: Tracer) -> Span:
    assert tracer.plan.track is not None
    return tracer.plan.track


def _briskest(tracer: Tracer, limit: Limit) -> str:
    """The second parameter, unless the curve all but turns back in it."""
    names = [_track(tracer).parameter, *limit.tangent.rates]
    speeds = [abs(limit.tangent.rates[name]) / typical(limit.solution, name) for name in names]
    return names[0] if speeds[0] > 0.1 * max(speeds) else names[int(np.argmax(speeds))]


def _levelled(tracer: Tracer, limit: Limit) -> tuple[Found, list[Condition]]:
    """On a finer grid, the event is located again with one value kept."""
    name, value = limit.found.exact or (
        best := _briskest(tracer, limit),
        limit.solution.values[best],
    )
    return event_curve.levelled(limit, name), [Condition.fixing(name, value)]


def _record(tracer: Tracer, front: Front, limit: Limit) -> Record:
    return tracer.record(front, *_levelled(tracer, limit))


def _keep(tracer: Tracer, limit: Limit, sense: int = 1) -> StoredPoint:
    """With the value that says which way the curve goes on."""
    name = _briskest(tracer, limit)
    kept = StoredPoint.of(event_curve.levelled(limit, name))
    return replace(kept, facts=kept.facts | {"onward": [name, sense * limit.tangent.rates[name]]})


def _restore(tracer: Tracer, kept: StoredPoint) -> Limit:
    found = kept.restore(tracer.guide.system(kept.size, [tracer.span, _track(tracer)]))
    name, rate = kept.facts.get("onward", (tracer.held(_track(tracer).parameter), 1))
    limit = event_curve.settle(found, (name, kept.values[name]))
    return replace(limit, tangent=limit.tangent * np.copysign(1, rate))


def begin(tracer: Tracer, event: Event) -> Advance:
    """Open the two ends of the event's curve."""
    ledger, branch = tracer.ledger, event.number
    event.tracked, number = True, len(ledger.notes["limits"])
    if event.table == "points":
        note = BranchNote(
            number, branch, event.step, f"{event.kept.facts['kind']} on branch {branch}"
        )
    else:
        note = BranchNote(number, origin=f"crosses curve {event.number} at its step {event.step}")
        branch = next(
            it.branch for it in ledger.fronts if (it.table, it.number) == ("limits", branch)
        )
    try:
        limit = _restore(tracer, event.kept)
        record = _record(tracer, Front(event.kept, "limits", number, 1, -1, branch=branch), limit)
    except SolverError as error:
        ledger.failures.append(
            (branch, f"a {event.kept.facts['kind']} could not be tracked: {error}")
        )
        return tracer.advance()
    ledger.notes["limits"].append(note)
    for sense in (1, -1):
        ledger.fronts.append(
            Front(_keep(tracer, limit, sense), "limits", number, sense, branch=branch)
        )
    return tracer.advance([record])


def _known(tracer: Tracer, limit: Limit, table: str, reach: float) -> Event | None:
    events = (it for it in tracer.ledger.events if it.table == table)
    return next((it for it in events if apart(limit.solution, it.place) < reach), None)


def _cross(tracer: Tracer, front: Front, old: Limit, new: Limit, at: Limit) -> None:
    """Queue the curve that crosses here, unless it is one that has been followed."""
    if known := _known(tracer, at, "limits", 1e-3 + 10 * coincidence(at.solution)):
        known.tracked = True
        return
    plane = (tracer.control, tracer.held(_track(tracer).parameter))
    try:
        kept = _keep(tracer, curve_crossings.other_curve(old, new, at, plane))
    except SolverError as error:
        reason = f"the curve that crosses curve {front.number} at its step {front.step} was lost"
        tracer.ledger.failures.append((front.branch, f"{reason}: {error}"))
        return
    tracer.ledger.events.append(
        Event(kept, "limits", front.number, front.step, place_of(at.solution))
    )


def _arrive(tracer: Tracer, front: Front, event: Event) -> None:
    """The curve has come back to an event of the first diagram, which needs no curve of its own."""
    note = tracer.ledger.notes["limits"][front.number]
    if (note.parent, note.parent_step) == (event.number, event.step):
        tracer.close(front)
    event.tracked = True


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Step along a curve until it ends."""
    span, plan = _track(tracer), tracer.plan
    name = span.parameter
    first = next(it for it in tracer.ledger.events if it.table == "points").kept.values[name]
    marks, point = marks_of(span, first), None

    def final(limit: Limit) -> Found:
        found, kept = _levelled(tracer, limit)
        return tracer.guide.final(found, plan.eigenvalues, kept)

    def accept(new: Point) -> Limit | None:
        assert isinstance(new, Limit) and point is not None
        ends = (point.solution, new.solution)
        for value in marks.values:
            before, after = (end.values[name] - value for end in ends)
            if before * after < 0 and not any(is_at(end, name, value) for end in ends):
                raise Shorter("the step passes a value that it should land on")
        return curve_crossings.crossing(point, new, final)

    while not front.reason:
        records = []
        try:
            point = point or _restore(tracer, front.kept)
            paused = pause_at_range(front, span, point.solution, point.tangent)
            if not paused and not pause_at_count(front, plan.max_points):
                distance = min(front.distance, plan.max_step)
                new, front.distance, at = adaptive(
                    point, distance, marks, 0, accept, event_curve.step
                )
                assert isinstance(new, Limit)
                if at:
                    records.append(_record(tracer, front, at))
                    _cross(tracer, front, point, new, at)
                records.append(_record(tracer, front, new))
                old, point, front.kept = point, new, _keep(tracer, new)
                reach = 5 * coincidence(new.solution)
                if is_at(new.solution, name, first) and (
                    known := _known(tracer, new, "points", reach)
                ):
                    _arrive(tracer, front, known)
                check_neck(old.solution, new.solution)
        except SolverError as error:
            if point is None:
                front.reason, front.early = f"could not be taken up: {error}", True
            else:
                give_up(front, point.solution, error)
                # Away from the stable region, the end of a curve spoils nothing.
                front.early &= point.found.index == 0
        yield tracer.advance(records)
