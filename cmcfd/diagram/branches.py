"""Following a branch to its end, and opening those that leave its bifurcations."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.events import Found, held_modes, watchful
from cmcfd.continuation.step_control import Marks, Point, adaptive
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import check_progress, give_up, pause
from cmcfd.diagram.invariants import invariant_scales, invariants
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.passages import landings, report, survey
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.switching import offshoots
from cmcfd.diagram.tracer import Tracer
from cmcfd.equations.system import NoEquilibrium
from cmcfd.linalg.matrix import SolverError


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Pseudo-arclength continuation of one branch; each pass is stored whole or not at all."""
    # Steps land only on the ends of the range, so that values to save cannot change the path.
    ends = Marks(tracer.span.parameter, tracer.span.range)
    point, plan = _resume(tracer, front), tracer.plan
    while not front.reason:
        records: list[Record] = []
        try:
            if not pause(front, tracer.span, point, plan.max_points):
                point = tracer.guide.resolving(point)
                distance = min(front.distance, plan.max_step, watchful(point, front.slopes))
                # Predict, correct, and find the stability and the tangent, by step_control.step.
                # Then locate the events and saved values on the way. Shorten until all succeed.
                locate = partial(survey, tracer, front, point)
                new, front.distance, sights = adaptive(
                    point, distance, ends, plan.eigenvalues, locate, largest=plan.max_step
                )
                report(tracer, front, Arc(point, new), sights, records)
                old, point = point, new
                check_progress(tracer, front, old, new)
                del old, locate, sights  # a large grid has no room for them in the next step
        except SolverError as error:
            stuck = not (isinstance(error, NoEquilibrium) or records)
            if stuck and (fresh := tracer.guide.rescued(point)):
                point = fresh
                continue
            give_up(front, point.solution, error)
            if front.step:
                with suppress(SolverError):
                    records.append(tracer.record(front, Found.at(point, "end")))
        yield tracer.advance(records)


def _resume(tracer: Tracer, front: Front) -> Point:
    found = tracer.restore(front.kept)
    hold = held_modes(found.solution, found.direction, ())
    return Point(found.solution, found.solution.tangent(found.direction, hold))


def _retraces(arc: Arc, arrival: list[float]) -> bool:
    """Whether the arc leaves the way that another branch has arrived."""
    origin, scales = arc.start.solution, invariant_scales(arc.start.solution)
    a, b = (invariants(arc.end.solution) - invariants(origin)) / scales, arrival / scales
    return bool(a @ b > 0.995 * np.linalg.norm(a) * np.linalg.norm(b))


def _open(
    tracer: Tracer, arc: Arc, number: int, sense: int, depth: int, records: list[Record]
) -> None:
    kept = StoredPoint.of(Found.at(arc.end))
    front = Front(kept, "points", number, sense, min(0, -sense), depth, distance=arc.length)
    tracer.ledger.fronts.append(front)
    try:
        report(tracer, front, arc, [found for _, found in landings(tracer, front, arc)], records)
    except SolverError as error:
        give_up(front, arc.end.solution, error)
    front.slopes, front.travelled = [], 0.0
    if tracer.plan.stop_unstable and arc.end.solution.index and not front.reason:
        front.reason = 'unstable from its start, and stop = "unstable"'


def switch(tracer: Tracer, event: Event) -> Advance:
    """Start the event's branches, but for those that have already arrived at it."""
    ledger, records = tracer.ledger, list[Record]()
    event.switched = True
    try:
        new = offshoots(tracer.restore(event.kept), tracer.control)
    except SolverError as error:
        ledger.failures.append(
            (event.number, f"no branch could be started at step {event.step}: {error}")
        )
        return tracer.advance()
    only_one = sum(len(offshoot.arcs) for offshoot in new) == 1
    for offshoot in new:
        arcs = [
            it
            for it in offshoot.arcs
            if not any(only_one or _retraces(it, way) for way in event.arrivals)
        ]
        number = len(ledger.notes["points"])
        if arcs:
            note = BranchNote(number, event.number, event.step, offshoot.origin, offshoot.copies)
            ledger.notes["points"].append(note)
        for sense, arc in zip((1, -1), arcs, strict=False):
            _open(tracer, arc, number, sense, event.depth + 1, records)
    return tracer.advance(records)
