"""Following a branch to its end, and opening those that leave its bifurcations."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.audit import agrees_in_energy
from cmcfd.continuation.bifurcations.critical import (
    BranchPoint,
    event_step_limit,
    held_modes,
    nears_zero,
)
from cmcfd.continuation.pinning.active_set import Peeling
from cmcfd.continuation.pinning.limits import restricted
from cmcfd.continuation.plan import Plan
from cmcfd.continuation.solution import analyse
from cmcfd.continuation.step_control import Marks, Point, adaptive, refocused
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import check_progress, gaps, give_up, is_outside, pause, stop_at_start
from cmcfd.diagram.events.passages import in_order, landings, report, signature, survey
from cmcfd.diagram.invariants import invariant_scales, invariants
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.switching import BifurcatingBranch, bifurcating_branches, trunk
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import NoEquilibrium
from cmcfd.errors import SolverError
from cmcfd.start.homotopy import walk


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Pseudo-arclength continuation of one branch; each pass is stored whole or not at all."""
    point, plan = _resume(tracer, front), tracer.plan
    # Steps land only on the ends of the range, so that values to save cannot change the path. But
    # a pass holds all its rows, so on a large grid they land on those too.
    is_large = tracer.guide.is_large(point.solution.system.grid)
    ends = marks_of(tracer.span) if is_large else Marks(tracer.span.parameter, tracer.span.range)
    if stop_at_start(tracer, front, point):
        yield tracer.advance()
    rescued = None
    while not front.reason:
        records: list[Record] = []
        try:
            if not pause(front, tracer.span, point, plan.max_points):
                faint = nears_zero(point.solution, front.slopes, front.bends, front.behind)
                point, old = tracer.guide.resolving(restricted(point), sharper=faint), point
                front.unbalanced |= not agrees_in_energy(old.solution, point.solution)
                del old
                point, stretch = refocused(point)
                front.rescale(stretch)
                distance = min(front.distance, plan.max_step, _watchful(plan, front, point))
                # Predict, correct, and find the stability and the tangent, by step_control.step.
                # Then locate the events and saved values on the way. Shorten until all succeed.
                locate = partial(survey, tracer, front, point)
                _, front.distance, (arc, sights) = adaptive(
                    point, distance, ends, plan.eigenvalues, locate, largest=plan.max_step
                )
                report(tracer, front, arc, sights, records)
                point = arc.beyond or arc.end
                check_progress(tracer, front, arc.start, arc.end)
                del _, arc, locate, sights  # a large grid has no room for them in the next step
        except SolverError as error:
            stuck = rescued != front.step and not (
                isinstance(error, NoEquilibrium | Peeling) or records
            )
            if stuck and (fresh := tracer.guide.rescued(point)):
                point, rescued = fresh, front.step
                continue
            give_up(tracer, front, point, error)
            if front.step:
                with suppress(SolverError):
                    records.append(tracer.record(front, BranchPoint.at(point, "end")))
        yield tracer.advance(records)


def _watchful(plan: Plan, front: Front, point: Point) -> float:
    return min(
        event_step_limit(point.solution.mu, front.slopes),
        event_step_limit(gaps(plan, point), front.rises),
    )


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
    kept = StoredPoint.of(BranchPoint.at(arc.end))
    front = Front(kept, "points", number, sense, min(0, -sense), depth, distance=arc.length)
    tracer.ledger.fronts.append(front)
    try:
        report(tracer, front, arc, in_order(landings(tracer, front, arc)), records)
    except SolverError as error:
        give_up(tracer, front, arc.end, error)
    front.slopes, front.travelled = [], 0.0
    if tracer.plan.stop == "unstable" and arc.end.solution.index and not front.reason:
        front.end("unstable", 'unstable from its start, and stop = "unstable"')


def _wider(tracer: Tracer, found: BranchPoint, new: list[BifurcatingBranch]) -> Transfer | None:
    """From the event to a larger size of one patch, if a new branch is rough on the present one."""
    source = found.solution.system.grid
    for end in (arc.end.solution for offshoot in new for arc in offshoot.arcs):
        suited = end.roughness > source.tolerable / 100 and tracer.guide.suited(end)
        if suited and suited.grid.nodes > source.nodes:
            return Transfer(source, found.solution.state.x, suited.grid)
    return None


def _offshoots(tracer: Tracer, found: BranchPoint) -> tuple[BranchPoint, list[BifurcatingBranch]]:
    """On a sharper guide, if this one cannot resolve a new branch or tell its index."""
    new = bifurcating_branches(found, tracer.control)
    with suppress(SolverError):  # a size that suited a symmetric parent may be too small
        while wider := _wider(tracer, found, new):
            sharp = refine(found, wider, len(found.solution.mu))
            found, new = sharp, bifurcating_branches(sharp, tracer.control)
    ends = [arc.end.solution for offshoot in new for arc in offshoot.arcs]
    if len(found.critical) > 1 and any(np.abs(it.mu).min() < it.mu_error for it in ends):
        with suppress(SolverError):
            sharp = refine(found, tracer.guide.sharper(found.solution), len(found.solution.mu))
            return sharp, bifurcating_branches(sharp, tracer.control)
    return found, new


def switch(tracer: Tracer, event: Event) -> Advance:
    """Start the event's branches, but for those that have already arrived at it."""
    if event.missed_at is not None:
        return _open_sheet(tracer, event)
    ledger, records = tracer.ledger, list[Record]()
    event.switched = True
    try:
        found, new = _offshoots(tracer, tracer.restore(event.kept))
        through = [trunk(found, new)] if event.aside else []
    except SolverError as error:
        ledger.failures.append(
            (event.number, f"no branch could be started at step {event.step}: {error}")
        )
        return tracer.advance()
    only_one = sum(len(offshoot.arcs) for offshoot in new) == 1
    for offshoot in through + new:
        arrivals = event.arrivals if offshoot in new else []
        arcs = [
            it
            for it in offshoot.arcs
            if not any(only_one or _retraces(it, way) for way in arrivals)
        ]
        number = len(ledger.notes["points"])
        if arcs:
            note = BranchNote(number, event.number, event.step, offshoot.origin, offshoot.copies)
            ledger.notes["points"].append(note)
        for sense, arc in zip((1, -1), arcs, strict=False):
            _open(tracer, arc, number, sense, event.depth + 1, records)
    return tracer.advance(records)


def _open_sheet(tracer: Tracer, sheet: Event) -> Advance:
    """Start the branch that a physical imperfection has parted from another."""
    ledger, span, sheet.switched = tracer.ledger, tracer.span, True
    found, number = replace(tracer.restore(sheet.kept), kind="regular"), len(ledger.notes["points"])
    name, solution = span.parameter, found.solution
    if is_outside(span, solution, solution.values[name]):
        end = float(np.clip(solution.values[name], *span.range))
        try:
            solution = analyse(walk(solution, name, end).balance, len(solution.mu))
        except SolverError:  # the sheet lies outside the range
            return tracer.advance()
        found = BranchPoint(
            solution, found.direction, "saved" if end in span.save_at else "end", exact=(name, end)
        )
    onward = solution.unit(solution.directions([Condition.fixing(name, 0.0)])[0])
    found = replace(found, direction=onward)
    try:
        record = tracer.record(Front(sheet.kept, "points", number, 1, -1), found)
    except SolverError as error:
        reason = f"the other sheet near step {sheet.step} was lost: {error}"
        ledger.failures.append((sheet.number, reason))
        return tracer.advance()
    note = BranchNote(number, sheet.number, sheet.step, "imperfect bifurcation")
    ledger.notes["points"].append(note)
    for sense in (1, -1):
        kept, home = StoredPoint.of(replace(found, direction=onward * sense)), signature(solution)
        front = Front(kept, "points", number, sense, depth=sheet.depth + 1, home=home.tolist())
        ledger.fronts.append(front)
    return tracer.advance([record])
