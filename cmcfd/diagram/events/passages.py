"""What one step along a branch passes, and its report: values, events and known points."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.audit import conserves_energy
from cmcfd.continuation.bifurcations import critical as events
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.pinning.limits import PinningEvent, nonsmooth_point_between
from cmcfd.continuation.solution import Solution, Unresolved
from cmcfd.continuation.step_control import Point, Shorter, typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import (
    SelfContact,
    check_blurred,
    extremes,
    gaps,
    is_outside,
    pause_at_range,
    stop_at,
    stop_at_rim,
    stop_by_goal,
    stopping_point,
)
from cmcfd.diagram.events.crossings import note_near_miss, resolution, step_across_bifurcation
from cmcfd.diagram.events.extremes import Decline
from cmcfd.diagram.invariants import (
    apart,
    coincidence,
    invariant_names,
    invariant_scales,
    invariants,
    place_of,
)
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Record
from cmcfd.diagram.tracer import OutOfOrder, Tracer, marks_of
from cmcfd.errors import SolverError
from cmcfd.geometry.contact import touches_itself
from cmcfd.log import log

SOFT = 0.3  # an eigenvalue, relative to its scale, that coarse differences can overturn
OUTSET = 0.2  # the arc length within which a branch cannot have returned to its bifurcation


def signature(solution: Solution) -> Array:
    """The invariants and the place, which together tell a surface from its copies."""
    balance = solution.balance
    return np.r_[invariants(solution), balance.shape.area @ balance.state.x / balance.area]


def _is_home(front: Front, name: str, found: BranchPoint) -> bool:
    """Whether the branch has come round to its first surface, heading the way that it left."""
    solution, reach = found.solution, 4 * coincidence(found.solution)
    if (
        not front.home
        or front.travelled < 4 * reach
        or found.direction.rates[name] * front.sense < 0
    ):
        return False
    scales = np.r_[invariant_scales(solution), [solution.balance.length] * 3]
    return bool(np.abs((signature(solution) - front.home) / scales).max() < reach)


def crosses_itself(solution: Solution) -> bool:
    return touches_itself(solution.system.grid, solution.state.x, solution.linear.normal)


def landings(tracer: Tracer, front: Front, arc: Arc) -> list[LocatedPoint]:
    """The marked values that the arc passes, and its end or the place where it is to stop."""
    span, sights = tracer.span, []
    place = invariant_names(arc.start.solution).index(span.parameter)
    home = front.home[place : place + 1]
    for s, value, solution in arc.passages(marks_of(span, *home)):
        kind = "saved" if value in span.save_at else "end" if value in span.range else "regular"
        direction = arc.end.tangent if s == 1 else arc.direction(s)
        found = BranchPoint(solution, direction, kind, exact=(span.parameter, value))
        if kind != "regular" or _is_home(front, span.parameter, found):
            sights.append((s, found))
    if stop := stopping_point(tracer.plan, arc):
        # Marked values have rough places on the arc, so the condition says which come first.
        at, end = stop
        slack = 1e-7 * abs(end.slope)
        earlier = [s for s, it in sights if s < at + 0.1 and end.goal and end.goal(it) <= slack]
        return [*sights, (max([at, *earlier]), end)]
    # A saved value near the end of the step stands in for it.
    if not any(s > 0.7 for s, _ in sights):
        sights.append((1.0, BranchPoint.at(arc.end)))
    return sights


def in_order(sights: list[LocatedPoint]) -> list[BranchPoint]:
    return [found for _, found in sorted(sights, key=lambda sight: sight[0])]


def _fold_is_near(arc: Arc) -> bool:
    """The grid's error can put a fold's turn and its eigenvalue's root in neighbouring steps.

    At a pitchfork, by contrast, all the values turn back together.
    """
    last = arc.end.solution
    nearest = min(np.abs(point.solution.mu).min() for point in (arc.start, arc.end))
    moving = [k for k, rate in arc.end.tangent.rates.items() if abs(rate) > 1e-9 * typical(last, k)]
    return bool(nearest < last.mu_error and any(arc.turning(name) is None for name in moving))


def _events(tracer: Tracer, front: Front, arc: Arc) -> list[LocatedPoint]:
    """On a step that comes to no crossing but those of an exact symmetry."""
    first, last = arc.start.solution, arc.end.solution
    turn, crossed = arc.turning(tracer.control), events.crossed(arc, front.claimed)
    turned = turn is not None and not first.system.fitted  # a fit may turn back of itself
    if turned and first.index == last.index and not _fold_is_near(arc):
        raise Shorter("the branch turns back with no loss or gain of stability")
    if not crossed:
        return []
    k, count = crossed[0], min(len(first.mu), len(last.mu))
    s = first.mu[k] / (first.mu[k] - last.mu[k])
    mu = (1 - s) * first.mu[:count] + s * last.mu[:count]
    width = resolution(tracer, BranchPoint.at(arc.start if s < 0.5 else arc.end), mu, k)
    return list(events.crossings(arc, tracer.control, front.claimed, width))


def survey(tracer: Tracer, front: Front, old: Point, new: Point) -> tuple[Arc, list[BranchPoint]]:
    """The step, and all that is to be reported along it, in order. Raises if it must be shorter."""
    if not (corner := nonsmooth_point_between(old, new, tracer.span.parameter)):
        try:
            return _surveyed(tracer, front, old, new)
        except SolverError as error:
            check_blurred(old.solution, new.solution, error)
            raise
    arc, sights = Arc(old, corner.arrival), list[BranchPoint]()
    if not corner.is_behind:
        arc, sights = _surveyed(tracer, front, old, corner.arrival)
    if arc.end is not corner.arrival:  # a crossing has taken the step elsewhere
        raise Shorter("an event lies too close to where the contact line meets or leaves a rim")
    sights = [it for it in sights if it.solution is not arc.end.solution or it.exact]
    return replace(arc, beyond=corner.beyond), [*sights, corner.mark]


def _surveyed(
    tracer: Tracer, front: Front, old: Point, new: Point
) -> tuple[Arc, list[BranchPoint]]:
    arc, first, last = Arc(old, new), old.solution, new.solution
    if crosses_itself(last) and not crosses_itself(first):
        raise SelfContact("the surface touches itself")
    # Where a parameter breaks a symmetry, a neutral mode joins the others without crossing zero.
    comparable = len(first.neutral) == len(last.neutral)
    # Eigenvalues jump as a rim takes and frees nodes, so no crossing is foreseen from their slopes.
    is_partly_pinned = first.balance.place.is_partly_pinned or last.balance.place.is_partly_pinned
    if is_partly_pinned and first.index == last.index and arc.turning(tracer.control) is None:
        sights: list[LocatedPoint] = []
    elif instead := step_across_bifurcation(tracer, front, arc):
        arc, sights = instead
    elif comparable:
        events.check_for_hidden(arc, front.slopes, front.behind)
        sights = _events(tracer, front, arc)
    else:
        sights = []
    sights += extremes(tracer, arc, sights)
    sights = landings(tracer, front, arc) + [(min(s, 1 - 1e-9), found) for s, found in sights]
    return arc, in_order(sights)


def report(
    tracer: Tracer, front: Front, arc: Arc, sights: list[BranchPoint], records: list[Record]
) -> None:
    """Add the sights to ``records``, up to the first that ends the branch."""
    first, last = arc.start.solution, arc.end.solution
    name = tracer.span.parameter
    front.unbalanced = front.unbalanced or not conserves_energy(arc)
    for found in sights:
        if not found.exact and is_outside(tracer.span, found.solution, found.solution.values[name]):
            pause_at_range(front, tracer.span, found.solution, found.direction)
            front.kept = StoredPoint.of(BranchPoint.at(arc.start))
        elif found.critical:
            _report_event(tracer, front, arc, found, records)
        elif arc.beyond and isinstance(found.goal, PinningEvent):
            _record(tracer, front, found, records)
            stop_at_rim(tracer, front, arc, found)
        elif isinstance(found.goal, Decline):
            is_turn = found.goal.column == name != tracer.control
            if _record(tracer, front, found, records) and is_turn and tracer.plan.stop == "fold":
                front.end("fold", f'{name} turns back, and stop = "fold"')
        elif found.goal:
            is_recorded = _record(tracer, front, found, records)
            row = records[-1].row if is_recorded else found.solution.values
            stop_by_goal(tracer, front, found, row)
        elif _record(tracer, front, found, records) and found.exact:
            if found.exact[1] in front.home and _is_home(front, name, found):
                tracer.close(front)
            elif pause_at_range(front, tracer.span, found.solution, found.direction):
                front.kept = StoredPoint.of(found)
        if front.reason:
            return
    front.kept = StoredPoint.of(BranchPoint.at(arc.beyond or arc.end))
    if arc.beyond:  # the eigenvalues jump there
        front.slopes, front.bends, front.rises, front.claimed = [], [], [], []
        front.travelled += arc.length
        return
    _warn_of_graze(tracer, front, arc)
    note_near_miss(tracer, front, arc)
    front.bends = events.bends_over(arc, front.slopes, front.behind)
    front.behind, front.slopes = arc.length, events.slopes_over(arc)
    changes = np.subtract(gaps(tracer.plan, arc.end), gaps(tracer.plan, arc.start))
    front.rises = np.nan_to_num(changes / arc.length).tolist()
    front.claimed = [
        k
        for k in front.claimed
        if first.mu[k] * last.mu[k] > 0 and abs(last.mu[k]) < 2 * last.mu_error
    ]
    # A rim that takes hold of the line takes a motion away.
    is_plain = front.travelled and not any(
        it.balance.place.is_partly_pinned for it in (first, last)
    )
    if is_plain and len(first.neutral) != len(last.neutral):
        tracer.ledger.warn(
            f"The symmetry of branch {front.number} changes just before its step {front.step} (see "
            "the column neutral). A bifurcation there would not be found."
        )
    front.travelled += arc.length


def _warn_of_graze(tracer: Tracer, front: Front, arc: Arc) -> None:
    """Of an eigenvalue that has just turned back short of zero, by less than its error."""
    solution, name = arc.start.solution, tracer.span.parameter
    for mu, old, new in zip(solution.mu, front.slopes, events.slopes_over(arc), strict=False):
        turns = mu * old < 0 < mu * new and not solution.balance.place.is_partly_pinned
        if turns and abs(mu) < solution.mu_error:
            tracer.ledger.warn(
                f"Near {name} = {solution.values[name]:.6g}, an eigenvalue of branch "
                f"{front.number} turns back within its error of zero, so a faint pair of events "
                "there is in doubt." + " Use a larger grid.size." * bool(tracer.guide.options.size)
            )


def _is_delicate(tracer: Tracer, found: BranchPoint) -> bool:
    """Whether a soft mode magnifies the error of differences, which a spectral guide is free of."""
    solution = found.solution
    outdone = solution.system.grid.options.backend != tracer.guide.options.backend
    return bool(outdone and np.abs(solution.mu).min() < SOFT * solution.mu_scale)


def _record(tracer: Tracer, front: Front, found: BranchPoint, records: list[Record]) -> bool:
    """Near a fold, or for a faint event, the full grid may rightly lack a lead grid's point."""
    name = tracer.span.parameter
    try:
        record = tracer.record(front, found)
    except OutOfOrder:
        return False
    except SolverError as error:
        log.info("a row failed on its own grid: %s", str(error))
        if found.kind == "regular" and not found.exact and _is_delicate(tracer, found):
            tracer.ledger.warn(
                f"Some points of branch {front.number} are left out: they lie so near an event "
                "that a grid of this size lacks them."
            )
            return False
        brisk = abs(found.direction.rates[name]) > 0.1 * typical(found.solution, name)
        if found.kind == "regular" or (found.exact and brisk):
            raise Unresolved(f"on the full grid, {error}") from error
        tracer.ledger.warn(
            f"The {found.kind} point of branch {front.number} near {name} = "
            f"{found.solution.values[name]:.6g} exists on a coarse grid, but was not found on the "
            f"full one: {error}."
        )
        return False
    if is_outside(tracer.span, found.solution, float(record.row[name])):
        front.step -= front.sense
        return False
    records.append(record)
    return True


def _heads_for(point: Point, place: dict[str, float]) -> bool:
    """Near a pitchfork all values go as the amplitude squared, so their rates point right at it."""
    solution, rates = point.solution, point.tangent.rates
    scales = np.array([typical(solution, name) for name in rates])
    gap = np.array([place[name] - solution.values[name] for name in rates]) / scales
    heading = np.array(list(rates.values())) / scales
    return bool(gap @ heading > 0.9 * np.linalg.norm(gap) * np.linalg.norm(heading))


def _known(tracer: Tracer, front: Front, solution: Solution, coming: Point) -> Event | None:
    """The event of another branch that the solution has reached from ``coming``, if any."""
    reached = (it for it in tracer.ledger.events if it.table == "points" and it.missed_at is None)
    known = [it for it in reached if it.number != front.number]
    # The branch may have come on a better grid than the one that found the event.
    places = [(it, place) for it in known for place in (it.place, it.refined) if place]
    if not places:
        return None
    nearest, place = min(places, key=lambda pair: apart(solution, pair[1]))
    sure = front.travelled < OUTSET or _heads_for(coming, place)
    reach = max(coincidence(solution), nearest.blur) * (2 if sure else 0.3)
    return nearest if apart(solution, place) < reach else None


def _rejoin(
    tracer: Tracer, front: Front, event: Event, before: Solution, records: list[Record]
) -> None:
    found = tracer.restore(event.kept)
    event.arrivals.append((invariants(before) - invariants(found.solution)).tolist())
    _record(tracer, front, found, records)
    front.end("rejoins", f"rejoins branch {event.number} at its step {event.step}")


def _report_event(
    tracer: Tracer, front: Front, arc: Arc, found: BranchPoint, records: list[Record]
) -> None:
    known = _known(tracer, front, found.solution, arc.start)
    note = tracer.ledger.notes["points"][front.number]
    if known:
        if (known.number, known.step) == (
            note.parent,
            note.parent_step,
        ) and front.travelled < OUTSET:
            return  # the grid's error has repeated the bifurcation that the branch starts from
        _rejoin(tracer, front, known, arc.start.solution, records)
    elif _record(tracer, front, found, records):
        before, after = arc.start.solution.mu, arc.end.solution.mu
        front.claimed = [k for k in found.critical if before[k] * after[k] > 0]
        place = place_of(found.solution)
        _warn_of_gap(
            tracer, place[tracer.span.parameter], float(records[-1].row[tracer.span.parameter])
        )
        event = Event(StoredPoint.of(found), "points", front.number, front.step, place, front.depth)
        event.blur = coincidence(found.solution)
        event.refined = {it: float(records[-1].row[it]) for it in invariant_names(found.solution)}
        event.refined["pressure"] -= found.solution.balance.setting.offset
        tracer.ledger.events.append(event)
        if found.aside and found.solution.balance.place.is_partly_pinned:
            front.end(
                "unclassified",
                "meets other branches; with the line pinned in part, the grid cannot tell which "
                "of them is its own",
            )
        elif found.aside:
            arrival = invariants(arc.start.solution) - invariants(found.solution)
            event.aside, event.arrivals = True, [arrival.tolist()]
            front.end(
                "symmetric",
                "meets a more symmetric branch, beyond which it is its own mirror image",
            )
        else:
            stop_at(tracer.plan, front, found, arc.start.solution)


def _warn_of_gap(tracer: Tracer, lead: float, full: float) -> None:
    """Between an event's places on two grids, the coarse one misjudges which solutions exist."""
    for value in tracer.span.save_at:
        if (value - lead) * (value - full) < 0:
            tracer.ledger.warn(
                f"{tracer.span.parameter} = {value:g} is so near an event that some of its "
                "solutions may be missing or repeated. Trace on a grid of under 6000 nodes, and "
                "refine those."
            )
