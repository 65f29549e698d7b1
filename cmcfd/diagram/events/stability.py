"""Folds and bifurcations: the events at which eigenvalues of the Jacobi operator cross zero."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.bifurcations import critical
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.numerics import LOCATING
from cmcfd.continuation.solution import Point, Solution
from cmcfd.continuation.step_control import Shorter, typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.continuation.symmetry import slides_at_one_pressure
from cmcfd.diagram.endings import UnlocatedEvent
from cmcfd.diagram.events.crossings import note_near_miss, resolution, step_across_bifurcation
from cmcfd.diagram.events.protocol import BEFORE_END, EventKind, Step
from cmcfd.diagram.invariants import apart, coincidence, invariant_names, invariants, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Code, Record
from cmcfd.diagram.tracer import Tracer
from cmcfd.equations.system import NoEquilibrium
from cmcfd.errors import SolverError


class StabilityChange(EventKind):
    """The test functions are the eigenvalues. One that has been met before ends the branch."""

    def longest_step(self, tracer: Tracer, front: Front, point: Point) -> float:
        return critical.event_step_limit(point.solution.mu, front.slopes)

    def locate(self, step: Step) -> Iterable[LocatedPoint]:
        arc, before, after = step.arc, step.arc.start.solution, step.arc.end.solution
        try:
            return [(min(s, BEFORE_END), found) for s, found in _critical_points(step)]
        except SolverError as error:
            is_blurred = after.balance.place.is_partly_pinned and before.index != after.index
            is_blurred &= arc.length < 0.01 and not arc.beyond
            if is_blurred and not isinstance(error, NoEquilibrium):
                change = "its index changes" if before.index else "loses stability"
                raise UnlocatedEvent(change) from error
            raise

    def act(self, step: Step, found: BranchPoint) -> None:
        tracer, front, before = step.tracer, step.front, step.arc.start.solution
        note = tracer.ledger.notes["points"][front.number]
        if not (known := _known(tracer, front, found.solution, step.arc.start)):
            if record := step.record(found):
                _enter(step, found, record)
        # The grid's error can repeat the bifurcation that the branch starts from.
        elif (known.number, known.step) != (note.parent, note.parent_step) or (
            front.travelled >= LOCATING.outset
        ):
            found = tracer.restore(known.kept)
            known.arrivals.append((invariants(before) - invariants(found.solution)).tolist())
            step.record(found)
            front.end("rejoins", f"rejoins branch {known.number} at its step {known.step}")

    def conclude(self, step: Step) -> None:
        """Keep the eigenvalues' slopes, by which the next step foresees their roots."""
        tracer, front, arc = step.tracer, step.front, step.arc
        first, last = arc.start.solution, arc.end.solution
        if arc.beyond:  # the eigenvalues jump there
            front.slopes, front.bends, front.claimed = [], [], []
            return
        _warn_of_graze(tracer, front, arc)
        note_near_miss(tracer, front, arc)
        front.bends = critical.bends_over(arc, front.slopes, front.behind)
        front.behind, front.slopes = arc.length, critical.slopes_over(arc)
        front.claimed = [
            k
            for k in front.claimed
            if first.mu[k] * last.mu[k] > 0 and abs(last.mu[k]) < 2 * last.mu_error
        ]
        # A rim that takes hold of the line takes a motion away.
        is_plain = front.travelled and not _is_partly_pinned(arc)
        if is_plain and len(first.neutral) != len(last.neutral):
            tracer.ledger.warn(
                f"The symmetry of branch {front.number} changes just before its step {front.step} "
                "(see the column neutral). A bifurcation there would not be found."
            )


def _is_partly_pinned(arc: Arc) -> bool:
    return any(end.solution.balance.place.is_partly_pinned for end in (arc.start, arc.end))


def _critical_points(step: Step) -> list[LocatedPoint]:
    """The roots of eigenvalues. Where branches cross, the step is replaced by one straight on."""
    tracer, front, arc = step.tracer, step.front, step.arc
    first, last = arc.start.solution, arc.end.solution
    turns = arc.turning(tracer.control) is not None
    if slides_at_one_pressure(last.balance):  # that eigenvalue stays at zero
        return []
    # Eigenvalues jump as a rim takes and frees nodes, so no crossing is foreseen from their slopes.
    if _is_partly_pinned(arc) and first.index == last.index and not turns:
        return []
    if instead := step_across_bifurcation(tracer, front, arc):
        if arc.beyond and instead[0].end is not arc.end:
            raise Shorter("an event lies too close to where the contact line meets or leaves a rim")
        step.arc = replace(instead[0], beyond=arc.beyond)
        return instead[1]
    # Where a parameter breaks a symmetry, a neutral mode joins the others without crossing zero.
    if len(first.neutral) != len(last.neutral):
        return []
    critical.check_for_hidden(arc, front.slopes, front.behind)
    crossed = critical.crossed(arc, front.claimed)
    turns &= not first.system.fitted  # a fit may turn back of itself
    if turns and first.index == last.index and not _fold_is_near(arc):
        raise Shorter("the branch turns back with no loss or gain of stability")
    if not crossed:
        return []
    k, count = crossed[0], min(len(first.mu), len(last.mu))
    s = first.mu[k] / (first.mu[k] - last.mu[k])
    mu = (1 - s) * first.mu[:count] + s * last.mu[:count]
    width = resolution(tracer, BranchPoint.at(arc.start if s < 0.5 else arc.end), mu, k)
    return list(critical.crossings(arc, tracer.control, front.claimed, width))


def _enter(step: Step, found: BranchPoint, record: Record) -> None:
    """Put a new event in the ledger, and end the branch there if it cannot or must not go on."""
    tracer, front, solution = step.tracer, step.front, found.solution
    before, after, stop = step.arc.start.solution, step.arc.end.solution, tracer.plan.stop
    front.claimed = [k for k in found.critical if before.mu[k] * after.mu[k] > 0]
    place, name = place_of(solution), tracer.span.parameter
    _warn_of_gap(tracer, place[name], float(record.row[name]))
    event = Event(StoredPoint.of(found), "points", front.number, front.step, place, front.depth)
    event.blur = coincidence(solution)
    event.refined = {column: float(record.row[column]) for column in invariant_names(solution)}
    event.refined["pressure"] -= solution.balance.body.offset
    tracer.ledger.events.append(event)
    if found.aside and solution.balance.place.is_partly_pinned:
        front.end(
            "unclassified",
            "meets other branches; with the line pinned in part, the grid cannot tell which of "
            "them is its own",
        )
    elif found.aside:
        event.aside, event.arrivals = True, [(invariants(before) - invariants(solution)).tolist()]
        front.end(
            "symmetric", "meets a more symmetric branch, beyond which it is its own mirror image"
        )
    elif stop == "unstable" and before.index == 0:
        front.end("unstable", 'lost stability, and stop = "unstable"')
    elif stop in ("event", found.kind):
        code: Code = "fold" if found.kind == "fold" else "bifurcation"
        front.end(code, f'reached a {found.kind}, and stop = "{stop}"')


def _fold_is_near(arc: Arc) -> bool:
    """Whether the grid's error may have put a fold's turn and its root in different steps.

    At a pitchfork, by contrast, all the values turn back together.
    """
    last = arc.end.solution
    nearest = min(np.abs(point.solution.mu).min() for point in (arc.start, arc.end))
    moving = [k for k, rate in arc.end.tangent.rates.items() if abs(rate) > 1e-9 * typical(last, k)]
    return bool(nearest < last.mu_error and any(arc.turning(name) is None for name in moving))


def _heads_for(point: Point, place: dict[str, float]) -> bool:
    """Whether the branch points at a pitchfork, near which values go as the amplitude squared."""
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
    sure = front.travelled < LOCATING.outset or _heads_for(coming, place)
    reach = max(coincidence(solution), nearest.blur) * (2 if sure else 0.3)
    return nearest if apart(solution, place) < reach else None


def _warn_of_graze(tracer: Tracer, front: Front, arc: Arc) -> None:
    """Warn of an eigenvalue that has just turned back short of zero, by less than its error."""
    solution, name = arc.start.solution, tracer.span.parameter
    for mu, old, new in zip(solution.mu, front.slopes, critical.slopes_over(arc), strict=False):
        turns = mu * old < 0 < mu * new and not solution.balance.place.is_partly_pinned
        if turns and abs(mu) < solution.mu_error:
            tracer.ledger.warn(
                f"Near {name} = {solution.values[name]:.6g}, an eigenvalue of branch "
                f"{front.number} turns back within its error of zero, so a faint pair of events "
                "there is in doubt." + " Use a larger grid.size." * bool(tracer.guide.options.size)
            )


def _warn_of_gap(tracer: Tracer, lead: float, full: float) -> None:
    """Warn of a saved value between an event's places on the guide and on the row's grid."""
    for value in tracer.span.save_at:
        if (value - lead) * (value - full) < 0:
            tracer.ledger.warn(
                f"{tracer.span.parameter} = {value:g} is so near an event that some of its "
                "solutions may be missing or repeated. Trace on a grid of under 6000 nodes, and "
                "refine those."
            )
