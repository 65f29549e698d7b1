"""Following every fold and bifurcation in a second parameter, and the curves that cross theirs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.bifurcations.critical import BranchPoint, cluster, identify, kernel
from cmcfd.continuation.bifurcations.event_curve import (
    ASIDE,
    CurvePoint,
    levelled,
    settle,
    solve_near,
    step,
)
from cmcfd.continuation.coarse_guide import renewed
from cmcfd.continuation.plan import Span
from cmcfd.continuation.step_control import (
    Marks,
    Point,
    Shorter,
    adaptive,
    arc_length,
    is_at,
    typical,
)
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import check_neck, give_up, pause
from cmcfd.diagram.invariants import apart, coincidence, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import NoEquilibrium
from cmcfd.errors import SolverError

BLUR = 0.03  # how far from a crossing its row may lie


def _crossing(
    old: CurvePoint, new: CurvePoint, final: Callable[[CurvePoint], BranchPoint]
) -> CurvePoint | None:
    """Where the curve joins or leaves the border of the stable region, between two points.

    ``final`` gives a point on the grid of the results, which decides.
    """
    if (old.found.index == 0) == (new.found.index == 0):
        return None
    before, after = (it.found.others[0] for it in (old, new))
    length, found = arc_length(old.solution, new.solution), new
    # Stop just on the stable side, so that the row belongs to the border.
    margin, slope = 1e-6 * old.solution.mu_scale, (after - before) / length
    root, stable = -before / slope, False

    def eigenvalue(distance: float) -> float:
        nonlocal found, root, stable
        found = step(old, distance, 0, None)
        value = float(final(found).others[0]) - margin
        root, stable = distance - value / slope, value > -margin
        return value

    with suppress(SolverError):
        find_root(eigenvalue, root, slope, margin / 2, (-0.1 * length, 1.1 * length))
        if stable:
            return found
    # Where the two modes mix, a flaw of the grid can blur the point. Come as close as it allows.
    for distance in root + np.sign(slope) * np.geomspace(2e-6, BLUR, 25):
        with suppress(SolverError):
            eigenvalue(distance)
            if stable:
                return found
    raise Shorter("the point where another curve crosses could not be located")


def _other_curve(
    old: CurvePoint, new: CurvePoint, at: CurvePoint, plane: tuple[str, str]
) -> CurvePoint:
    """A point of the curve that crosses this one, a little way off, where no modes mix."""
    own, solution = at.found, at.solution
    sample = new if new.found.index else old  # there, the other modes are the unstable ones
    k = next(k for k in range(len(sample.solution.mu)) if k not in sample.found.critical)
    others = [j for j in cluster(sample.solution, k) if j not in sample.found.critical]
    modes = kernel(sample.solution, others)

    # The gradient of their eigenvalue on the sheet, which the other curve crosses squarely.
    rise = new.found.others[0] - old.found.others[0]
    along = float(rise) / arc_length(old.solution, new.solution)
    beside = solve_near(own, at.tangent, solution.ahead(own.direction, 3 * ASIDE), False).solution
    critical = identify(beside, modes)
    aside = float(beside.mu[list(critical)].mean() - own.others[0]) / (3 * ASIDE)
    slope = float(np.hypot(along, aside))
    across = at.tangent * (along / slope) + own.direction * (aside / slope)
    onward = at.tangent * (-aside / slope) + own.direction * (along / slope)

    def start(distance: float) -> CurvePoint:
        near = BranchPoint(beside, across, "bifurcation", critical, slope)
        guess = solution.ahead(onward, distance)
        try:
            return settle(solve_near(near, onward, guess, True), onward, plane)
        except SolverError:  # the mode of a fold cannot be held
            return settle(solve_near(near, onward, guess, False), onward, plane)

    clear = min(3 * ASIDE * slope / abs(along), 0.1)
    for distance in (clear, -clear, 2 * clear):
        with suppress(SolverError):
            return start(distance)
    return start(-2 * clear)


def _track(tracer: Tracer) -> Span:
    assert tracer.plan.track is not None
    return tracer.plan.track


def _briskest(tracer: Tracer, limit: CurvePoint) -> str:
    """The second parameter, unless the curve all but turns back in it."""
    names = [_track(tracer).parameter, *limit.tangent.rates]
    speeds = [abs(limit.tangent.rates[name]) / typical(limit.solution, name) for name in names]
    return names[0] if speeds[0] > 0.1 * max(speeds) else names[int(np.argmax(speeds))]


def _levelled(tracer: Tracer, limit: CurvePoint) -> tuple[BranchPoint, list[Condition]]:
    """On a finer grid, the event is located again with one value kept."""
    best = _briskest(tracer, limit)
    name, value = limit.found.exact or (best, limit.solution.values[best])
    return levelled(limit, name), [Condition.fixing(name, value)]


def _record(tracer: Tracer, front: Front, limit: CurvePoint) -> Record:
    return tracer.record(front, *_levelled(tracer, limit))


def _keep(tracer: Tracer, limit: CurvePoint, sense: int = 1) -> StoredPoint:
    """With the value that says which way the curve goes on."""
    name = _briskest(tracer, limit)
    kept = StoredPoint.of(levelled(limit, name))
    return replace(kept, facts=kept.facts | {"onward": [name, sense * limit.tangent.rates[name]]})


def _restore(tracer: Tracer, kept: StoredPoint) -> CurvePoint:
    found = tracer.restore(kept, _track(tracer))
    name, rate = kept.facts.get("onward", (tracer.held(_track(tracer).parameter), 1))
    limit = settle(found, (name, kept.values[name]))
    return replace(limit, tangent=limit.tangent * np.copysign(1, rate))


def _carried(tracer: Tracer, limit: Point, marks: Marks, transfer: Transfer) -> CurvePoint:
    """The same point of the curve on another grid, with no mark or other curve between the two."""
    assert isinstance(limit, CurvePoint)
    found, kept = _levelled(tracer, limit)
    (name,), value = kept[0].weights, kept[0].target
    new = settle(refine(found, transfer, len(found.solution.mu), kept), (name, value))
    before, after = (it.solution.values[marks.name] for it in (limit, new))
    passed = name != marks.name and any((before - it) * (after - it) < 0 for it in marks.values)
    if passed or new.found.index != found.index:
        raise SolverError("a marked point lies between the two grids' solutions")
    return replace(new, tangent=new.tangent * np.copysign(1, limit.tangent.rates[name]))


def begin(tracer: Tracer, event: Event) -> Advance:
    """Open the two ends of the event's curve."""
    ledger, branch = tracer.ledger, event.number
    event.tracked, number, kind = True, len(ledger.notes["limits"]), event.kept.facts["kind"]
    if event.table == "points":
        note = BranchNote(number, branch, event.step, f"{kind} on branch {branch}")
    else:
        note = BranchNote(number, origin=f"crosses curve {event.number} at its step {event.step}")
        branch = next(
            it.branch for it in ledger.fronts if (it.table, it.number) == ("limits", branch)
        )
    try:
        limit = _restore(tracer, event.kept)
        record = _record(tracer, Front(event.kept, "limits", number, 1, -1, branch=branch), limit)
    except SolverError as error:
        ledger.failures.append((branch, f"a {kind} could not be tracked: {error}"))
        return tracer.advance()
    ledger.notes["limits"].append(note)
    for sense in (1, -1):
        ledger.fronts.append(
            Front(_keep(tracer, limit, sense), "limits", number, sense, branch=branch)
        )
    return tracer.advance([record])


def _known(tracer: Tracer, limit: CurvePoint, table: str, reach: float) -> Event | None:
    events = (it for it in tracer.ledger.events if it.table == table and it.missed_at is None)
    return next(
        (it for it in events if apart(limit.solution, it.place) < max(reach, it.blur)), None
    )


def _cross(tracer: Tracer, front: Front, old: CurvePoint, new: CurvePoint, at: CurvePoint) -> None:
    """Queue the curve that crosses here, unless it is one that has been followed."""
    if known := _known(tracer, at, "limits", 1e-3 + 10 * coincidence(at.solution)):
        known.tracked = True
        return
    plane = (tracer.control, tracer.held(_track(tracer).parameter))
    try:
        kept = _keep(tracer, _other_curve(old, new, at, plane))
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

    def final(limit: CurvePoint) -> BranchPoint:
        found, kept = _levelled(tracer, limit)
        return tracer.guide.final(found, plan.eigenvalues, kept)

    def accept(new: Point) -> CurvePoint | None:
        assert isinstance(new, CurvePoint) and point is not None
        ends = (point.solution, new.solution)
        for value in marks.values:
            before, after = (end.values[name] - value for end in ends)
            if before * after < 0 and not any(is_at(end, name, value) for end in ends):
                raise Shorter("the step passes a value that it should land on")
        return _crossing(point, new, final)

    def fresh(limit: CurvePoint, stuck: bool = False) -> CurvePoint:
        return cast(CurvePoint, renewed(limit, marks, stuck=stuck, carry=partial(_carried, tracer)))

    rescued = None
    while not front.reason:
        records = []
        try:
            point = point or _restore(tracer, front.kept)
            if not pause(front, span, point, plan.max_points):
                point, distance = fresh(point), min(front.distance, plan.max_step)
                new, front.distance, at = adaptive(point, distance, marks, 0, accept, step)
                assert isinstance(new, CurvePoint)
                if at:
                    records.append(_record(tracer, front, at))
                    _cross(tracer, front, point, new, at)
                records.append(_record(tracer, front, new))
                old, point, front.kept = point, new, _keep(tracer, new)
                reach = 5 * coincidence(new.solution)
                known = _known(tracer, new, "points", reach)
                if known and is_at(new.solution, name, first):
                    _arrive(tracer, front, known)
                check_neck(front, old.solution, new.solution)
        except SolverError as error:
            if point is None:
                front.end("failed", f"the solver could not take it up: {error}")
            else:
                stuck = rescued != front.step and not (records or isinstance(error, NoEquilibrium))
                if stuck and (other := fresh(point, True)) is not point:
                    point, rescued = other, front.step
                    continue
                give_up(tracer, front, point, error)
                # Away from the stable region, the end of a curve spoils nothing.
                front.early &= point.found.index == 0
        yield tracer.advance(records)
