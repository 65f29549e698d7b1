"""Opening the branches that leave a bifurcation point."""

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.events import Found
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.branches import report
from cmcfd.diagram.endings import give_up
from cmcfd.diagram.invariants import invariant_scales, invariants
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.passages import landings
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.switching import offshoots
from cmcfd.diagram.tracer import Tracer
from cmcfd.linalg.matrix import SolverError


def _retraces(arc: Arc, arrival: list[float]) -> bool:
    """Whether the arc leaves the way that another branch has arrived."""
    origin, scales = arc.start.solution, invariant_scales(arc.start.solution)
    a, b = (invariants(arc.end.solution) - invariants(origin)) / scales, arrival / scales
    return bool(a @ b > 0.995 * np.linalg.norm(a) * np.linalg.norm(b))


def _open(
    tracer: Tracer, arc: Arc, number: int, sense: int, depth: int, records: list[Record]
) -> None:
    kept = StoredPoint.of(Found(arc.end.solution, arc.end.tangent))
    front = Front(kept, "points", number, sense, min(0, -sense), depth, distance=arc.length)
    tracer.ledger.fronts.append(front)
    try:
        report(tracer, front, arc, [found for _, found in landings(tracer, front, arc)], records)
    except SolverError as error:
        give_up(front, arc.end.solution, error)
    front.slopes = []
    if tracer.plan.stop_unstable and arc.end.solution.index and not front.reason:
        front.reason = 'unstable from its start, and stop = "unstable"'


def switch(tracer: Tracer, event: Event) -> Advance:
    """Start the event's branches, but for those that have already arrived at it."""
    ledger, records = tracer.ledger, list[Record]()
    event.switched = True
    try:
        found = event.kept.restore(tracer.guide.system(event.kept.size, [tracer.span]))
        new = offshoots(found, tracer.control)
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
