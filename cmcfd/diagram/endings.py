"""The reasons for which a branch or a curve ends."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cmcfd.arrays import norm
from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.bifurcations.critical import (
    LOCATION_TOLERANCE,
    BranchPoint,
    LocatedPoint,
    slopes_over,
)
from cmcfd.continuation.coarse_guide import renewed
from cmcfd.continuation.pinning.active_set import Peeling
from cmcfd.continuation.pinning.limits import jump_at
from cmcfd.continuation.plan import Gap, Plan, Span
from cmcfd.continuation.solution import Direction, Solution, Unresolved
from cmcfd.continuation.step_control import (
    FIRST_STEP,
    USUAL_STEP,
    Marks,
    Point,
    adaptive,
    arc_length,
    is_at,
    typical,
)
from cmcfd.continuation.symmetry import check_wedges
from cmcfd.continuation.touching import Touch, overhangs, touches
from cmcfd.diagram.columns import Reading
from cmcfd.diagram.events.extremes import Decline
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.records import Code
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.discretisation.choose import size_advice
from cmcfd.equations.system import NoEquilibrium, Unsupported
from cmcfd.errors import SolverError
from cmcfd.log import attempt

PINCHED = 0.05  # a neck this thin, and thinning, ends a branch
SCOUTING = 20  # steps beyond the last row, within which such a neck counts
CATENOID = 0.564  # minus the lowest eigenvalue of a catenoid whose neck has radius 1
CLOSING = 0.3  # the least rate, in arc length, at which a neck thins if it is to close
BISECTIONS = 24  # of a step, where stop_when jumps
FAR = 10  # the factor in size after which a surface may count as growing or shrinking for ever
TONGUE = 0.01  # the room at a corner of two walls that is about a tenth of a degree in the angles
LONGEST_CRAWL = 25  # steps in a row that failures have cut to a hundredth of the largest


class SelfContact(NoEquilibrium):
    """The family goes on, but only through itself."""


class UnlocatedEvent(NoEquilibrium):
    """The index changes as a rim takes or frees a node, with no root of an eigenvalue in reach."""


class PinchOff(NoEquilibrium):
    """A neck is under PINCHED of the surface's width, and thinning."""


def check_blurred(before: Solution, after: Solution, error: SolverError) -> None:
    """For a step whose events could not be made out."""
    changes = after.balance.place.is_partly_pinned and before.index != after.index
    if changes and arc_length(before, after) < 0.01 and not isinstance(error, NoEquilibrium):
        raise UnlocatedEvent("its index changes" if before.index else "loses stability")


def neck(solution: Solution, *, by_eigenvalue: bool) -> float:
    """The girth of the thinnest ring, relative to the smaller of the bulges on either side."""
    grid, x = solution.system.grid, solution.state.x
    girths = grid.girths(x)
    sides = np.minimum(np.maximum.accumulate(girths), np.maximum.accumulate(girths[::-1])[::-1])
    # A contact line can shrink to a point as well.
    edges = (grid.edges[name] for name in solution.balance.place.contacts)
    lines = [norm(x[it.nodes] - x[np.roll(it.nodes, 1)]).sum() for it in edges if it.closed]
    # A neck that no ring goes round, as against a wall, shows in its deep eigenvalue.
    depth = -solution.mu.min(initial=0) - solution.linear.pressure_slope().max(initial=0)
    # Where rings do show a neck, that eigenvalue measures it against the whole surface.
    is_deep = depth > 0 and (by_eigenvalue or (girths / sides).min() < 3 * PINCHED)
    unseen = [2 * np.sqrt(CATENOID / depth) / solution.balance.length] if is_deep else []
    return float(np.r_[girths / sides, np.array(lines) / girths.max(), unseen].min())


def _collapses(front: Front, solution: Solution, width: float) -> bool:
    """A large drop on a fibre has a deep eigenvalue too, but its neck of that width stays open."""
    return bool(
        not front.slopes
        or front.slopes[0] * solution.system.focus < 2 * CLOSING / width * solution.mu[0]
    )


def pinch_off(front: Front, before: Solution, after: Solution) -> str:
    """Words for a neck that is under PINCHED of the width and thinning, if there is one."""
    old, new = (neck(it, by_eigenvalue=_collapses(front, after, PINCHED)) for it in (before, after))
    is_closing = new < min(PINCHED, old * (1 - 0.01 * arc_length(before, after)))
    return f"the neck is down to {new:.0%} of the width" * is_closing


def check_neck(front: Front, before: Solution, after: Solution) -> None:
    if pinch := pinch_off(front, before, after):
        raise PinchOff(pinch)


def _pinch_off_ahead(tracer: Tracer, front: Front, point: Point) -> PinchOff | None:
    """Where the user's grid fails at a thin neck, follow it on patches to see whether it closes."""
    if not tracer.guide.options.size or neck(point.solution, by_eigenvalue=True) > 4 * PINCHED:
        return None
    scout, marks = replace(front, distance=FIRST_STEP), Marks(tracer.span.parameter, [])
    balance = point.solution.balance
    free = replace(balance, system=replace(balance.system, adapts=True))
    with attempt("following the neck on fresh patches"):
        point = renewed(replace(point, solution=point.solution.on(free)), marks, stuck=True)
        for _ in range(SCOUTING):
            point = renewed(point, marks)
            distance, count = min(scout.distance, USUAL_STEP), len(point.solution.mu)
            new, scout.distance, _ = adaptive(point, distance, marks, count, lambda _: None)
            scout.slopes = slopes_over(Arc(point, new))
            if pinch := pinch_off(scout, point.solution, new.solution):
                return PinchOff(f"this grid resolves no more, and just beyond, {pinch}")
            point = new
    return None


def _end_if_endless(front: Front, span: Span, old: Point, new: Point) -> None:
    """End a branch that swells or shrinks for ever, while its parameter nears a limit."""
    name, before, after = span.parameter, old.solution.balance, new.solution.balance
    if not front.home or not old.tangent.rates[name]:
        return
    length, size = arc_length(old.solution, new.solution), np.sqrt(after.area / front.home[0])
    growth = np.log(after.length / before.length) / length
    swells, shrinks = size > FAR and growth > 0.1, size < 1 / FAR and growth < -0.1
    slowing, value = new.tangent.rates[name] / old.tangent.rates[name], after.reported[name]
    if not ((swells or shrinks) and 0 < slowing < 1 - 0.05 * length):
        return
    left = (value - before.reported[name]) * slowing / (1 - slowing)  # by Aitken's rule
    # A limit near zero is taken to be zero, which is then never reached.
    marks = marks_of(span).values
    if not any(0 < (mark - value) / left < (1.1 if mark else 0.9) for mark in marks):
        fate = "grows without bound" if swells else "shrinks to a point"
        front.end("unbounded" if swells else "vanishes", f"{fate}, beyond {name} = {value:.6g}")


def _end_at_wedge(span: Span, old: Point, new: Point) -> None:
    """As the Concus–Finn limit nears, a tongue of liquid runs along the crease without end."""
    before, after = (check_wedges(it.solution.balance) for it in (old, new))
    if after < min(before, TONGUE):
        last, value = (it.solution.values[span.parameter] for it in (old, new))
        limit = value + (value - last) * after / (before - after)
        if not any((mark - value) * (mark - limit) < 0 for mark in marks_of(span).values):
            check_wedges(new.solution.balance, TONGUE)


def check_progress(tracer: Tracer, front: Front, old: Point, new: Point) -> None:
    if not front.reason:
        check_neck(front, old.solution, new.solution)
        _end_if_endless(front, tracer.span, old, new)
        _end_at_wedge(tracer.span, old, new)
    tiny = front.distance < min(tracer.plan.max_step, USUAL_STEP) / 100
    front.crawled = front.crawled + 1 if tiny else 0
    if front.crawled > LONGEST_CRAWL and not front.reason:
        raise Unresolved("only tiny steps succeed")


def give_up(tracer: Tracer, front: Front, point: Point, error: SolverError) -> None:
    """End a front that no step leads on from. Only the surface's own end is not early."""
    solution = point.solution
    if front.table == "points" and not isinstance(error, NoEquilibrium):
        error = _pinch_off_ahead(tracer, front, point) or error
    values = {
        name: solution.balance.reported[name] for name in ("volume", *solution.balance.scales)
    }
    if abs(values["volume"]) < 1e-9 * solution.balance.length**3:
        values["volume"] = 0.0
    where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    if isinstance(error, SelfContact):
        front.end("self_contact", f"self-contact at {where}")
    elif isinstance(error, PinchOff):
        front.end("pinch_off", f"pinch-off at {where}: {error}")
    elif isinstance(error, Peeling) and not solution.index:
        front.end("unstable", f"loses stability near {where}: {error}")
    elif isinstance(error, UnlocatedEvent):
        front.end(
            "unclassified" if solution.index else "unstable",
            f"{error} near {where}; with the line pinned in part, the grid cannot tell a fold "
            "from a bifurcation there",
        )
    elif isinstance(error, NoEquilibrium):
        front.end(
            "failed" if isinstance(error, Unsupported) else "no_equilibrium",
            f"stopped at {where}: {error}",
        )
    else:
        front.end(
            "failed", f"the solver failed at {where}: {error}{size_advice(tracer.guide.options)}"
        )


def is_outside(span: Span, solution: Solution, value: float) -> bool:
    """Beyond rounding. The solution gives the scale."""
    slack = 1e-13 * typical(solution, span.parameter)
    return not span.range[0] - slack <= value <= span.range[1] + slack


def pause_at_range(front: Front, span: Span, solution: Solution, direction: Direction) -> bool:
    """End the front if it is at or beyond the end of the range that it heads for, or outside."""
    name, (low, high) = span.parameter, span.range
    value, end = solution.values[name], low if direction.rates[name] < 0 else high
    leaving = is_at(solution, name, end)
    if not (leaving or low <= value <= high or any(is_at(solution, name, it) for it in span.range)):
        leaving, end = True, low if value < low else high
    if leaving:
        front.end("range", f"reached the end of the range, {name} = {end:g}")
    return leaving


def pause(front: Front, span: Span, point: Point, most: int) -> bool:
    """End the front at a limit that a resumed run may have moved."""
    if not pause_at_range(front, span, point.solution, point.tangent) and abs(front.step) >= most:
        front.end("max_points", f"reached continuation.max_points = {most}; raise it and resume")
    return front.paused


def stop_at(plan: Plan, front: Front, event: BranchPoint, before: Solution) -> None:
    """End the branch at the event, if ``continuation.stop`` says so."""
    if plan.stop == "unstable" and before.index == 0:
        front.end("unstable", 'lost stability, and stop = "unstable"')
    elif plan.stop in ("event", event.kind):
        code: Code = "fold" if event.kind == "fold" else "bifurcation"
        front.end(code, f'reached a {event.kind}, and stop = "{plan.stop}"')


def stop_at_rim(tracer: Tracer, front: Front, arc: Arc, mark: BranchPoint) -> None:
    """End the branch where a contact line meets or leaves a rim, if it ends there."""
    assert arc.beyond is not None
    name, stop = tracer.span.parameter, tracer.plan.stop
    turns = arc.end.tangent.rates[tracer.control] * arc.beyond.tangent.rates[tracer.control] < 0
    if jump := jump_at(arc.beyond):
        front.end("jump", f"{jump}, at {name} = {mark.solution.balance.reported[name]:.6g}")
    elif stop == "unstable" and arc.beyond.solution.index and not arc.end.solution.index:
        front.end("unstable", 'lost stability, and stop = "unstable"')
    elif turns and stop in ("fold", "event"):
        front.end("fold", f'turns back at a {mark.kind}, and stop = "{stop}"')


def gaps(plan: Plan, point: Point) -> list[float]:
    """The comparisons in ``continuation.stop_when``, each positive where it holds."""
    reading = Reading(BranchPoint.at(point)) if plan.stop_when else {}
    return [float(gap(reading)) for gap in (plan.stop_when.comparisons if plan.stop_when else ())]


def _root(
    arc: Arc, goal: Callable[[BranchPoint], float], before: float, after: float, kind: str = "end"
) -> LocatedPoint:
    s, found = 1.0, BranchPoint.at(arc.end)

    def miss(at: float) -> float:
        nonlocal s, found
        solution = arc.analysed(at, arc.solve(at))
        s, found = at, BranchPoint(solution, arc.direction(at), kind, goal=goal)
        return goal(found)

    if before < 0:
        with suppress(SolverError):
            tolerance = LOCATION_TOLERANCE * (after - before) / arc.length
            slope = find_root(miss, before / (before - after), after - before, tolerance, (0, 1))
            return s, replace(found, slope=slope / arc.length)
    low, high = 0.0, 1.0
    for _ in range(BISECTIONS):
        low, high = (low, s) if miss((low + high) / 2) > 0 else (s, high)
    miss(high)
    return s, found


def _read(gap: Gap, found: BranchPoint) -> float:
    return float(gap(Reading(found)))


def extremes(tracer: Tracer, arc: Arc, events: list[LocatedPoint]) -> list[LocatedPoint]:
    """Those that the case marks, and any turn of the continued parameter that is no event."""
    name, found = tracer.span.parameter, []
    wanted = {(it.column, it.sign) for it in tracer.plan.mark}
    # At a fold it is the control that turns back, and on the side of a pitchfork everything does.
    if not (events and arc.turning(tracer.control) is not None) and (
        name != tracer.control or arc.end.solution.system.fitted
    ):
        wanted |= {(name, 1), (name, -1)}
    for goal in (Decline(*it) for it in sorted(wanted) if not any(it.aside for _, it in events)):
        before, after = (goal.along(it.solution, it.tangent) for it in (arc.start, arc.end))
        if before < 0 < after and after - before > arc.length * goal.noise(arc.end.solution):
            s, point = _root(arc, goal, before, after, "extremum")
            found.append(
                (s - 1e-4, point)
            )  # before a fold at the same place, which may end the branch
    return found


def stopping_point(plan: Plan, arc: Arc) -> LocatedPoint | None:
    """Where the surface touches a solid, or ``continuation.stop_when`` comes to hold."""
    stops = _where_it_holds(plan, arc)
    for touch in [*touches(arc.end.solution), *overhangs(arc.end.solution)]:
        if (after := touch.depth(arc.end.solution)) > 0:
            stops.append(_root(arc, touch, touch.depth(arc.start.solution), after))
    return min(stops, key=lambda stop: stop[0], default=None)


def stop_by_goal(tracer: Tracer, front: Front, found: BranchPoint, row: Mapping[str, Any]) -> None:
    """End the branch at the root of a goal."""
    if isinstance(touch := found.goal, Touch):
        name, ledger = tracer.span.parameter, tracer.ledger
        ledger.warnings = [it for it in ledger.warnings if it != touch.unreached]
        front.end(
            "touch",
            f"touches boundary.{touch.name}.wall near {touch.place(found.solution)}, at {name} = "
            f"{row[name]:.6g}",
        )
    else:
        assert tracer.plan.stop_when is not None
        front.end("stop_when", f"reached stop_when, {tracer.plan.stop_when.text}")


def _where_it_holds(plan: Plan, arc: Arc) -> list[LocatedPoint]:
    """``continuation.stop_when`` comes to hold as one of its comparisons does."""
    if (whole := plan.stop_when) is None:
        return []
    stops = []
    ends = (gaps(plan, arc.start), gaps(plan, arc.end))
    for gap, before, after in zip(whole.comparisons, *ends, strict=True):
        if after > 0 and not before > 0:
            s, found = _root(arc, partial(_read, gap), before, after)
            reading = Reading(found)
            if (excess := whole.excess(reading)) > 0 or excess == gap(reading):
                stops.append((s, found))
    return stops


def stop_at_start(tracer: Tracer, front: Front, point: Point) -> bool:
    if (whole := tracer.plan.stop_when) and whole.excess(Reading(BranchPoint.at(point))) > 0:
        front.end("stop_when", f"stop_when holds from its start, {whole.text}")
        tracer.ledger.warn(f"Branch {front.number} is not traced, as {front.reason}.")
    return bool(front.reason)
