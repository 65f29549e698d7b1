"""Following a branch to its end."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cmcfd.continuation import events
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.events import Found
from cmcfd.continuation.solution import Solution, Unresolved
from cmcfd.continuation.step_control import USUAL_STEP, Point, adaptive, typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import (
    check_neck,
    end_if_endless,
    give_up,
    pause_at_count,
    pause_at_range,
)
from cmcfd.diagram.invariants import apart, coincidence, invariants, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.passages import is_home, survey
from cmcfd.diagram.records import Advance, Record
from cmcfd.diagram.tracer import OutOfOrder, Tracer, marks_of
from cmcfd.linalg.matrix import SolverError

LONGEST_CRAWL = 25  # steps in a row that failures have cut to a hundredth of the largest


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Step along the branch, and report what each step passes."""
    found = front.kept.restore(tracer.guide.system(front.kept.size, [tracer.span]))
    hold = events.held_modes(found.solution, found.direction, ())
    point = Point(found.solution, found.solution.tangent(found.direction, hold))
    crawled, tiny = 0, min(tracer.plan.max_step, USUAL_STEP) / 100
    while not front.reason:
        records: list[Record] = []
        paused = pause_at_range(front, tracer.span, point.solution, point.tangent)
        try:
            if not paused and not pause_at_count(front, tracer.plan.max_points):
                arc, sights = _step(tracer, front, tracer.guide.resolving(point))
                report(tracer, front, arc, sights, records)
                point = arc.end
                if not front.reason:
                    check_neck(arc.start.solution, point.solution)
                    end_if_endless(front, tracer.span, arc.start, point)
                del arc, sights
                crawled = crawled + 1 if front.distance < tiny else 0
                if crawled > LONGEST_CRAWL and not front.reason:
                    raise Unresolved("only tiny steps succeed; use a larger grid.size")
        except SolverError as error:
            give_up(front, point.solution, error)
            if front.step:
                with suppress(SolverError):
                    records.append(
                        tracer.record(front, Found(point.solution, point.tangent, "end"))
                    )
        yield tracer.advance(records)


def _step(tracer: Tracer, front: Front, point: Point) -> tuple[Arc, list[Found]]:
    def accept(new: Point) -> tuple[Arc, list[Found]]:
        arc = Arc(point, new)
        return arc, survey(tracer, front, arc)

    watchful = events.watchful_distance(point.solution, front.slopes)
    distance = min(front.distance, tracer.plan.max_step, watchful)
    marks, count = marks_of(tracer.span), tracer.plan.eigenvalues
    _, front.distance, outcome = adaptive(
        point, distance, marks, count, accept, largest=tracer.plan.max_step
    )
    return outcome


def report(
    tracer: Tracer, front: Front, arc: Arc, sights: list[Found], records: list[Record]
) -> None:
    """Add the sights to ``records``, up to the first that ends the branch."""
    first, last = arc.start.solution, arc.end.solution
    for found in sights:
        if found.critical:
            _report_event(tracer, front, arc, found, records)
        elif _record(tracer, front, found, records) and found.exact:
            if is_home(front, found.solution):
                tracer.close(front)
            elif pause_at_range(front, tracer.span, found.solution, found.direction):
                front.kept = StoredPoint.of(found)
        if front.reason:
            return
    # An uneven grid can turn the last approach to a pitchfork into a near miss, with no event.
    nearby = _known(tracer, front, last, arc.end)
    if nearby and nearby.kept.facts["kind"] == "bifurcation" and abs(front.step) >= 4:
        closing = apart(last, nearby.place) < apart(first, nearby.place)
        if closing and np.abs(last.mu).min() < 0.1 * last.mu_scale:
            return _rejoin(tracer, front, nearby, first, records)
    front.kept = StoredPoint.of(sights[-1])
    front.behind, front.slopes = arc.length, events.slopes_over(arc)
    front.claimed = [
        k
        for k in front.claimed
        if first.mu[k] * last.mu[k] > 0 and abs(last.mu[k]) < 2 * last.mu_error
    ]
    if abs(front.step) > 1 and len(first.neutral) != len(last.neutral):
        tracer.ledger.warn(
            f"The symmetry of branch {front.number} changes just before its step {front.step} (see "
            "the column neutral). A bifurcation there would not be found."
        )


def _record(tracer: Tracer, front: Front, found: Found, records: list[Record]) -> bool:
    """Near a fold, or for a faint event, the full grid may rightly lack a lead grid's point."""
    name = tracer.span.parameter
    try:
        records.append(tracer.record(front, found))
    except OutOfOrder:
        return False
    except SolverError as error:
        brisk = abs(found.direction.rates[name]) > 0.1 * typical(found.solution, name)
        if found.kind == "regular" or (found.exact and brisk):
            raise Unresolved(f"on the full grid, {error}") from error
        tracer.ledger.warn(
            f"A {found.kind} point of branch {front.number} near {name} = "
            f"{found.solution.values[name]:.6g} exists on a coarse grid, but was not found on the "
            f"full one: {error}."
        )
        return False
    return True


def _heads_for(point: Point, event: Event) -> bool:
    """Near a pitchfork all values go as the amplitude squared, so their rates point right at it."""
    solution, rates = point.solution, point.tangent.rates
    scales = np.array([typical(solution, name) for name in rates])
    gap = np.array([event.place[name] - solution.values[name] for name in rates]) / scales
    heading = np.array(list(rates.values())) / scales
    return bool(gap @ heading > 0.9 * np.linalg.norm(gap) * np.linalg.norm(heading))


def _known(tracer: Tracer, front: Front, solution: Solution, coming: Point) -> Event | None:
    """The event of another branch that the solution has reached from ``coming``, if any."""
    known = [
        it for it in tracer.ledger.events if it.table == "points" and it.number != front.number
    ]
    nearest = min(known, key=lambda event: apart(solution, event.place), default=None)
    if nearest is None:
        return None
    sure = abs(front.step) < 4 or _heads_for(coming, nearest)
    return (
        nearest
        if apart(solution, nearest.place) < coincidence(solution) * (2 if sure else 0.3)
        else None
    )


def _rejoin(
    tracer: Tracer, front: Front, event: Event, before: Solution, records: list[Record]
) -> None:
    found = event.kept.restore(tracer.guide.system(event.kept.size, [tracer.span]))
    event.arrivals.append((invariants(before) - invariants(found.solution)).tolist())
    _record(tracer, front, found, records)
    front.reason = f"rejoins branch {event.number} at its step {event.step}"


def _report_event(
    tracer: Tracer, front: Front, arc: Arc, found: Found, records: list[Record]
) -> None:
    known, note = (
        _known(tracer, front, found.solution, arc.start),
        tracer.ledger.notes["points"][front.number],
    )
    if known:
        if (known.number, known.step) == (note.parent, note.parent_step) and abs(front.step) < 4:
            return  # the grid's error has repeated the bifurcation that the branch starts from
        _rejoin(tracer, front, known, arc.start.solution, records)
    elif _record(tracer, front, found, records):
        before, after = arc.start.solution.mu, arc.end.solution.mu
        front.claimed = [k for k in found.critical if found.slope and before[k] * after[k] > 0]
        if not found.slope:
            front.reason = "meets a more symmetric branch, beyond which it is its own mirror image"
            return
        place = place_of(found.solution)
        _warn_of_gap(
            tracer, place[tracer.span.parameter], float(records[-1].row[tracer.span.parameter])
        )
        tracer.ledger.events.append(
            Event(StoredPoint.of(found), "points", front.number, front.step, place, front.depth)
        )
        if tracer.plan.stop_unstable and arc.start.solution.index == 0:
            front.reason = 'lost stability, and stop = "unstable"'


def _warn_of_gap(tracer: Tracer, lead: float, full: float) -> None:
    """Between an event's places on two grids, the coarse one misjudges which solutions exist."""
    for value in tracer.span.save_at:
        if (value - lead) * (value - full) < 0:
            tracer.ledger.warn(
                f"{tracer.span.parameter} = {value:g} is so near an event that some of its "
                "solutions may be missing or repeated. Trace on a grid of under 6000 nodes, and "
                "refine those."
            )
