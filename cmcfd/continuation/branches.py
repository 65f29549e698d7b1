"""Following branches, and starting new ones at bifurcations."""

from collections.abc import Iterator

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation import events
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.events import Found
from cmcfd.continuation.job import (
    PINCHED,
    Job,
    SelfContact,
    apart,
    coincidence,
    give_up,
    is_leaving,
    marks_of,
    neck,
    range_reason,
)
from cmcfd.continuation.kept import Kept
from cmcfd.continuation.ledger import Event, Front
from cmcfd.continuation.records import Advance, BranchNote, Record
from cmcfd.continuation.solution import Direction, Solution, Unresolved
from cmcfd.continuation.stepper import Point, Shorter, adaptive, typical
from cmcfd.continuation.switching import invariant_scales, invariants, offshoots
from cmcfd.geometry.contact import touches_itself
from cmcfd.linalg.matrix import SolverError

UNSTABLE = 'lost stability, and stop = "unstable"'


def follow(job: Job, front: Front) -> Iterator[Advance]:
    """Step along a branch until it ends."""
    span, plan = job.span, job.plan
    found = front.kept.restore(job.ladder.system(front.kept.size, [span]))
    point = Point(found.solution, _tangent(found))
    while not front.reason:
        records: list[Record] = []
        if is_leaving(span, point.solution, point.tangent.rates[span.parameter]):
            front.reason, front.paused = (
                range_reason(span, point.solution.values[span.parameter]),
                True,
            )
        elif abs(front.step) >= plan.max_points:
            front.reason, front.early, front.paused = "reached continuation.max_points", True, True
        else:
            try:
                point = _on_enough_nodes(job, point)
                watchful = events.watchful_distance(point.solution, front.slopes)
                point, front.distance, (arc, sights) = adaptive(
                    point,
                    min(front.distance, plan.max_step, watchful),
                    marks_of(span),
                    plan.eigenvalues,
                    lambda new, old=point: _survey(job, front, Arc(old, new)),  # type: ignore[misc]
                )
                _report(job, front, arc, sights, records)
                if not front.reason and neck(point.solution) < min(
                    PINCHED, neck(arc.start.solution)
                ):
                    give_up(front, point.solution, SolverError())
                    records += _last_words(job, front, point)
                del arc, sights
            except SolverError as error:
                give_up(front, point.solution, error)
                if front.step and not records:
                    records += _last_words(job, front, point)
        yield job.advance(records)


def _tangent(found: Found) -> Direction:
    solution = found.solution
    return solution.tangent(found.direction, events.held_modes(solution, found.direction, ()))


def _last_words(job: Job, front: Front, point: Point) -> list[Record]:
    try:
        return [job.record(front, Found(point.solution, point.tangent, "end"))]
    except SolverError:
        return []


def _on_enough_nodes(job: Job, point: Point) -> Point:
    """The point on a finer lead grid, if this one is getting rough and there is another."""
    grid, system = point.solution.system.grid, point.solution.system
    limit = grid.tolerable if system.regrids else grid.hopeless / 2
    finer = job.ladder.finer(point.solution) if point.solution.roughness > limit else None
    return job.ladder.promoted(point, finer) if finer else point


def signature(solution: Solution) -> Array:
    """The invariants and the place, which together tell a surface from its copies."""
    balance = solution.balance
    return np.r_[invariants(solution), balance.shape.area @ balance.state.x / balance.area]


def _survey(job: Job, front: Front, arc: Arc) -> tuple[Arc, list[Found]]:
    """All that is to be reported along a step, in order. Raises if the step must be shorter."""
    first, last = arc.start.solution, arc.end.solution
    if touches_itself(last.system.grid, last.state.x, last.linear.normal) and not touches_itself(
        first.system.grid, first.state.x, first.linear.normal
    ):
        raise SelfContact("the surface touches itself")
    sights = _passages(job, front, arc)
    if len(first.neutral) == len(last.neutral):
        events.check_for_hidden(arc, front.slopes, front.behind)
        sights += _events(job, front, arc)
    sights.sort(key=lambda sight: sight[0])
    if not any(s == 1 for s, _ in sights):
        sights.append((1.0, Found(last, arc.end.tangent)))
    return arc, [found for _, found in sights]


def _passages(job: Job, front: Front, arc: Arc) -> list[tuple[float, Found]]:
    span, sights = job.span, []
    names = ["area", "volume", *arc.start.solution.balance.scales]
    home = [front.home[names.index(span.parameter)]] if front.home and abs(front.step) > 4 else []
    for s, value, solution in arc.passages(marks_of(span, *home)):
        kind = "saved" if value in span.save_at else "end" if value in span.range else "regular"
        direction = arc.end.tangent if s == 1 else arc.direction(s)
        if kind != "regular" or _is_home(front, solution):
            sights.append((s, Found(solution, direction, kind, exact=(span.parameter, value))))
    return sights


def _is_home(front: Front, solution: Solution) -> bool:
    if not front.home or abs(front.step) <= 4:
        return False
    scales = np.r_[invariant_scales(solution), [solution.balance.length] * 3]
    return bool(np.abs((signature(solution) - front.home) / scales).max() < coincidence(solution))


def _events(job: Job, front: Front, arc: Arc) -> list[tuple[float, Found]]:
    first, last = arc.start.solution, arc.end.solution
    turn = arc.turning(job.control)
    if turn is not None and first.index == last.index and not _fold_is_near(arc):
        if arc.length > 0.03:
            raise Shorter("the branch meets another", max(0.3, 0.8 * turn))
        return [(turn, events.symmetric_point(arc, turn, job.control))]
    crossing = events.crossing(arc, job.control, front.claimed)
    if crossing is None:
        return []
    if not front.step and abs(crossing[0]) < 1e-6 and front.sense < 0:
        return []  # the start itself, which the other front reports
    return [crossing]


def _fold_is_near(arc: Arc) -> bool:
    """The grid's error can put a fold's turn and its eigenvalue's root in neighbouring steps."""
    nearest = min(np.abs(point.solution.mu).min() for point in (arc.start, arc.end))
    # At a pitchfork, on the other hand, every value turns back together.
    others_turn = all(
        arc.turning(name) is not None
        for name, rate in arc.end.tangent.rates.items()
        if abs(rate) > 1e-9 * typical(arc.end.solution, name)
    )
    return bool(nearest < arc.end.solution.mu_error and not others_turn)


def _known(job: Job, front: Front, found: Found) -> Event | None:
    """The event of another branch that this one is, if any."""
    solution = found.solution
    known = [it for it in job.ledger.events if it.table == "points" and it.number != front.number]
    nearest = min(known, key=lambda event: apart(solution, event), default=None)
    return nearest if nearest and apart(solution, nearest) < 2 * coincidence(solution) else None


def _report(job: Job, front: Front, arc: Arc, sights: list[Found], records: list[Record]) -> None:
    """Record the sights, up to the first that ends the branch."""
    span, ledger, last = job.span, job.ledger, arc.end.solution
    front.claimed = [k for k in front.claimed if abs(last.mu[k]) < last.mu_error]
    for found in sights:
        solution = found.solution
        known = _known(job, front, found) if found.critical else None
        note = ledger.notes["points"][front.number]
        if (
            known
            and (known.number, known.step) == (note.parent, note.parent_step)
            and abs(front.step) < 4
        ):
            continue  # the grid's error has repeated the bifurcation that the branch starts from
        if known:
            found = known.kept.restore(job.ladder.system(known.kept.size, [span]))
        try:
            records.append(job.record(front, found))
        except SolverError as error:
            brisk = abs(found.direction.rates[span.parameter]) > 0.1 * typical(
                solution, span.parameter
            )
            if found.kind == "regular" or (found.exact and brisk):
                raise Unresolved(f"on the full grid, {error}") from error
            ledger.warn(
                f"A {found.kind} point of branch {front.number} near {span.parameter} = "
                f"{solution.values[span.parameter]:.6g} exists on a coarse grid, but was not found "
                "on the full one."
            )
            continue
        if known:
            known.arrivals.append((invariants(arc.start.solution) - invariants(solution)).tolist())
            front.reason = f"rejoins branch {known.number} at its step {known.step}"
        elif found.critical:
            front.claimed = [
                k
                for k in found.critical
                if len(found.critical) > 1 and abs(last.mu[k]) < last.mu_error
            ]
            if not found.slope:
                front.reason = (
                    "meets a more symmetric branch, beyond which it is its own mirror image"
                )
            else:
                ledger.events.append(
                    Event(Kept.of(found), "points", front.number, front.step, front.depth)
                )
            if job.plan.stop_unstable and arc.start.solution.index == 0:
                front.reason = UNSTABLE
        elif found.exact and _is_home(front, solution):
            for other in ledger.fronts:
                if (other.table, other.number) == ("points", front.number):
                    other.reason = "closes on itself"
        elif found.exact and is_leaving(span, solution, found.direction.rates[span.parameter]):
            front.kept = Kept.of(found)
            front.reason, front.paused = range_reason(span, found.exact[1]), True
        if front.reason:
            return
    front.kept = Kept.of(
        sights[-1] if sights[-1].solution is last else Found(last, arc.end.tangent)
    )
    front.behind, front.slopes = arc.length, events.slopes_over(arc)


def switch(job: Job, event: Event) -> Advance:
    """Start the branches that leave a bifurcation, but for those that have arrived at it."""
    ledger, records = job.ledger, list[Record]()
    found = event.kept.restore(job.ladder.system(event.kept.size, [job.span]))
    event.switched = True
    try:
        new = offshoots(found, job.control)
    except SolverError as error:
        ledger.failures.append(
            (event.number, f"no branch could be started at step {event.step}: {error}")
        )
        return job.advance()
    for offshoot in new:
        single = len(new) == len(offshoot.arcs) == 1
        arcs = [
            it
            for it in offshoot.arcs
            if not any(single or _along(it, way) for way in event.arrivals)
        ]
        number = len(ledger.notes["points"])
        if arcs:
            note = BranchNote(number, event.number, event.step, offshoot.origin, offshoot.copies)
            ledger.notes["points"].append(note)
        for sense, arc in zip((1, -1), arcs, strict=False):
            kept = Kept.of(Found(arc.end.solution, arc.end.tangent))
            front = Front(
                kept,
                "points",
                number,
                sense,
                -1 if sense > 0 else 0,
                event.depth + 1,
                distance=arc.length,
            )
            ledger.fronts.append(front)
            try:
                sights = [sight for _, sight in _passages(job, front, arc)]
                if not any(it.solution is arc.end.solution for it in sights):
                    sights.append(Found(arc.end.solution, arc.end.tangent))
                _report(job, front, arc, sights, records)
            except SolverError as error:
                give_up(front, arc.end.solution, error)
            front.slopes = []
            if job.plan.stop_unstable and arc.end.solution.index and not front.reason:
                front.reason = 'unstable from its start, and stop = "unstable"'
    return job.advance(records)


def _along(arc: Arc, arrival: list[float]) -> bool:
    scales = invariant_scales(arc.start.solution)
    a, b = (
        (invariants(arc.end.solution) - invariants(arc.start.solution)) / scales,
        arrival / scales,
    )
    return bool(a @ b > 0.995 * np.linalg.norm(a) * np.linalg.norm(b))
