"""Following every fold and bifurcation in a second parameter, and the curves that cross theirs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmcfd.continuation import junctions, limits, rows
from cmcfd.continuation.endings import check_neck, give_up, pause_at_count, pause_at_range
from cmcfd.continuation.events import Found
from cmcfd.continuation.invariants import apart, coincidence, place_of
from cmcfd.continuation.job import Job, marks_of
from cmcfd.continuation.kept import Kept
from cmcfd.continuation.ledger import Event, Front
from cmcfd.continuation.limits import Limit
from cmcfd.continuation.plan import Span
from cmcfd.continuation.records import Advance, BranchNote, Record
from cmcfd.continuation.stepper import Point, Shorter, adaptive, is_at, typical
from cmcfd.equations.linear import Condition
from cmcfd.linalg.matrix import SolverError


def _track(job: Job) -> Span:
    assert job.plan.track is not None
    return job.plan.track


def _briskest(job: Job, limit: Limit) -> str:
    """The second parameter, unless the curve all but turns back in it."""
    names = [_track(job).parameter, *limit.tangent.rates]
    speeds = [abs(limit.tangent.rates[name]) / typical(limit.solution, name) for name in names]
    return names[0] if speeds[0] > 0.1 * max(speeds) else names[int(np.argmax(speeds))]


def _levelled(job: Job, limit: Limit) -> tuple[Found, list[Condition]]:
    """On a finer grid, the event is located again with one value kept."""
    name, value = limit.found.exact or (best := _briskest(job, limit), limit.solution.values[best])
    return limits.levelled(limit, name), [Condition.fixing(name, value)]


def _record(job: Job, front: Front, limit: Limit) -> Record:
    return job.record(front, *_levelled(job, limit))


def _keep(job: Job, limit: Limit, sense: int = 1) -> Kept:
    """With the value that says which way the curve goes on."""
    name = _briskest(job, limit)
    kept = Kept.of(limits.levelled(limit, name))
    return replace(kept, facts=kept.facts | {"onward": [name, sense * limit.tangent.rates[name]]})


def _restore(job: Job, kept: Kept) -> Limit:
    found = kept.restore(job.ladder.system(kept.size, [job.span, _track(job)]))
    name, rate = kept.facts.get("onward", (job.held(_track(job).parameter), 1))
    limit = limits.settle(found, (name, kept.values[name]))
    return replace(limit, tangent=limit.tangent * np.copysign(1, rate))


def begin(job: Job, event: Event) -> Advance:
    """Open the two ends of the event's curve."""
    ledger, branch = job.ledger, event.number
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
        limit = _restore(job, event.kept)
        record = _record(job, Front(event.kept, "limits", number, 1, -1, branch=branch), limit)
    except SolverError as error:
        ledger.failures.append(
            (branch, f"a {event.kept.facts['kind']} could not be tracked: {error}")
        )
        return job.advance()
    ledger.notes["limits"].append(note)
    for sense in (1, -1):
        ledger.fronts.append(
            Front(_keep(job, limit, sense), "limits", number, sense, branch=branch)
        )
    return job.advance([record])


def _known(job: Job, limit: Limit, table: str, reach: float) -> Event | None:
    events = (it for it in job.ledger.events if it.table == table)
    return next((it for it in events if apart(limit.solution, it.place) < reach), None)


def _cross(job: Job, front: Front, old: Limit, new: Limit, at: Limit) -> None:
    """Queue the curve that crosses here, unless it is one that has been followed."""
    if known := _known(job, at, "limits", 1e-3 + 10 * coincidence(at.solution)):
        known.tracked = True
        return
    plane = (job.control, job.held(_track(job).parameter))
    try:
        kept = _keep(job, junctions.other_curve(old, new, at, plane))
    except SolverError as error:
        reason = f"the curve that crosses curve {front.number} at its step {front.step} was lost"
        job.ledger.failures.append((front.branch, f"{reason}: {error}"))
        return
    job.ledger.events.append(Event(kept, "limits", front.number, front.step, place_of(at.solution)))


def _arrive(job: Job, front: Front, event: Event) -> None:
    """The curve has come back to an event of the first diagram, which needs no curve of its own."""
    note = job.ledger.notes["limits"][front.number]
    if (note.parent, note.parent_step) == (event.number, event.step):
        job.close(front)
    event.tracked = True


def follow(job: Job, front: Front) -> Iterator[Advance]:
    """Step along a curve until it ends."""
    span, plan = _track(job), job.plan
    name = span.parameter
    first = next(it for it in job.ledger.events if it.table == "points").kept.values[name]
    marks, point = marks_of(span, first), None

    def final(limit: Limit) -> Found:
        found, kept = _levelled(job, limit)
        return job.ladder.final(found, plan.eigenvalues, kept)

    def accept(new: Point) -> Limit | None:
        assert isinstance(new, Limit) and point is not None
        ends = (point.solution, new.solution)
        for value in marks.values:
            before, after = (end.values[name] - value for end in ends)
            if before * after < 0 and not any(is_at(end, name, value) for end in ends):
                raise Shorter("the step passes a value that it should land on")
        return junctions.crossing(point, new, final)

    while not front.reason:
        records = []
        try:
            point = point or _restore(job, front.kept)
            paused = pause_at_range(front, span, point.solution, point.tangent)
            if not paused and not pause_at_count(front, plan.max_points):
                distance = min(front.distance, plan.max_step)
                new, front.distance, at = adaptive(point, distance, marks, 0, accept, limits.step)
                assert isinstance(new, Limit)
                if at:
                    records.append(_record(job, front, at))
                    _cross(job, front, point, new, at)
                records.append(_record(job, front, new))
                old, point, front.kept = point, new, _keep(job, new)
                reach = 5 * coincidence(new.solution)
                if is_at(new.solution, name, first) and (
                    known := _known(job, new, "points", reach)
                ):
                    _arrive(job, front, known)
                check_neck(old.solution, new.solution)
        except SolverError as error:
            if point is None:
                front.reason, front.early = f"could not be taken up: {error}", True
            else:
                give_up(front, point.solution, error)
                # Away from the stable region, the end of a curve spoils nothing.
                front.early &= rows.index(point.found) == 0
        yield job.advance(records)
