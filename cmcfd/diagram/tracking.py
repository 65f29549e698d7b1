"""Following every fold and bifurcation in a second parameter, and the curves that cross theirs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import cast

import numpy as np

from cmcfd.caches import cached_property
from cmcfd.continuation.adaptation.policy import MOVING, STUCK, Allowance, renewed
from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.bifurcations.critical import BranchPoint, cluster, identify, kernel
from cmcfd.continuation.bifurcations.event_curve import (
    ASIDE,
    CurvePoint,
    levelled,
    onto_curve,
    solve_near,
    step,
)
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
from cmcfd.diagram.endings import check_neck, pause
from cmcfd.diagram.following import Follower
from cmcfd.diagram.invariants import apart, coincidence, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.linear import Condition
from cmcfd.errors import SolverError
from cmcfd.log import attempt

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

    with attempt("the root of a second eigenvalue"):
        find_root(eigenvalue, root, slope, margin / 2, (-0.1 * length, 1.1 * length))
        if stable:
            return found
    # Where the two modes mix, a flaw of the grid can blur the point. Come as close as it allows.
    centre, blurred, clear, best = root, 1e-6, np.inf, None
    while blurred < BLUR and clear > 1.05 * blurred:  # outward, and then back by bisection
        offset, stable = min(2 * blurred, (blurred + clear) / 2), False
        with attempt("a stable point beside that root", routine=True):
            eigenvalue(centre + np.sign(slope) * offset)
        blurred, clear, best = (blurred, offset, found) if stable else (offset, clear, best)
    if best is None:
        raise Shorter("the point where another curve crosses could not be located")
    return best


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

    clear, failures = min(3 * ASIDE * slope / abs(along), 0.1), list[SolverError]()
    near = BranchPoint(beside, across, "bifurcation", critical, slope)
    # The mode of a bifurcation is held on the way. That of a fold cannot be.
    for distance, holds in product((clear, -clear), (True, False)):
        with attempt("a point of the crossing curve", failures):
            guess = solution.ahead(onward, distance)
            return onto_curve(solve_near(near, onward, guess, holds), onward, plane)
    raise failures[-1]


def _track(tracer: Tracer) -> Span:
    assert tracer.plan.track is not None
    return tracer.plan.track


def _briskest(tracer: Tracer, limit: CurvePoint) -> str:
    """The second parameter, unless the curve all but turns back in it."""
    names = [_track(tracer).parameter, *limit.tangent.rates]
    speeds = [abs(limit.tangent.rates[name]) / typical(limit.solution, name) for name in names]
    return names[0] if speeds[0] > 0.1 * max(speeds) else names[int(np.argmax(speeds))]


def _levelled(tracer: Tracer, limit: CurvePoint) -> tuple[BranchPoint, list[Condition]]:
    """The event, and the condition that keeps one value while a finer grid locates it again."""
    best = _briskest(tracer, limit)
    name, value = limit.found.exact or (best, limit.solution.values[best])
    return levelled(limit, name), [Condition.fixing(name, value)]


def _record(tracer: Tracer, front: Front, limit: CurvePoint) -> Record:
    return tracer.record(front, *_levelled(tracer, limit))


def _keep(tracer: Tracer, limit: CurvePoint, sense: int = 1) -> StoredPoint:
    """The point to store, with the value that says which way the curve goes on."""
    name = _briskest(tracer, limit)
    kept = StoredPoint.of(levelled(limit, name))
    return replace(kept, facts=kept.facts | {"onward": [name, sense * limit.tangent.rates[name]]})


def _restore(tracer: Tracer, kept: StoredPoint) -> CurvePoint:
    found = tracer.restore(kept, _track(tracer))
    name, rate = kept.facts.get("onward", (tracer.held(_track(tracer).parameter), 1))
    limit = onto_curve(found, (name, kept.values[name]))
    return replace(limit, tangent=limit.tangent * np.copysign(1, rate))


def _carried(tracer: Tracer, limit: Point, marks: Marks, transfer: Transfer) -> CurvePoint:
    """The same point of the curve on another grid, with no mark or other curve between the two."""
    assert isinstance(limit, CurvePoint)
    found, kept = _levelled(tracer, limit)
    (name,), value = kept[0].weights, kept[0].target
    new = onto_curve(refine(found, transfer, len(found.solution.mu), kept), (name, value))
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
        curves = (front for front in ledger.fronts if front.table == "limits")
        branch = next(curve.branch for curve in curves if curve.number == event.number)
    with ledger.noting_failure(branch, f"a {kind} could not be tracked"):
        limit = _restore(tracer, event.kept)
        record = _record(tracer, Front(event.kept, "limits", number, 1, -1, branch=branch), limit)
        ledger.notes["limits"].append(note)
        for sense in (1, -1):
            kept = _keep(tracer, limit, sense)
            ledger.fronts.append(Front(kept, "limits", number, sense, branch=branch))
        return tracer.advance([record])
    return tracer.advance()


def _known(tracer: Tracer, limit: CurvePoint, table: str, reach: float) -> Event | None:
    events = (it for it in tracer.ledger.events if it.table == table and it.missed_at is None)
    near = (
        event for event in events if apart(limit.solution, event.place) < max(reach, event.blur)
    )
    return next(near, None)


def _cross(tracer: Tracer, front: Front, old: CurvePoint, new: CurvePoint, at: CurvePoint) -> None:
    """Queue the curve that crosses here, unless it is one that has been followed."""
    if known := _known(tracer, at, "limits", 1e-3 + 10 * coincidence(at.solution)):
        known.tracked = True
        return
    plane = (tracer.control, tracer.held(_track(tracer).parameter))
    loss = f"the curve that crosses curve {front.number} at its step {front.step} was lost"
    with tracer.ledger.noting_failure(front.branch, loss):
        kept, place = _keep(tracer, _other_curve(old, new, at, plane)), place_of(at.solution)
        tracer.ledger.events.append(Event(kept, "limits", front.number, front.step, place))


def _arrive(tracer: Tracer, front: Front, event: Event) -> None:
    """The curve has come back to an event of the first diagram, which needs no curve of its own."""
    note = tracer.ledger.notes["limits"][front.number]
    if (note.parent, note.parent_step) == (event.number, event.step):
        tracer.close(front)
    event.tracked = True


class _Curve(Follower):
    """One end of the curve that a fold or bifurcation traces in two parameters."""

    point: CurvePoint

    @cached_property
    def origin(self) -> float:
        """The second parameter's value in the first diagram."""
        first = next(event for event in self.tracer.ledger.events if event.table == "points")
        return float(first.kept.values[_track(self.tracer).parameter])

    @cached_property
    def marks(self) -> Marks:
        return marks_of(_track(self.tracer), self.origin)

    def _renewed(self, allowance: Allowance) -> CurvePoint:
        carry = partial(_carried, self.tracer)
        return cast(CurvePoint, renewed(self.point, self.marks, allowance, carry))

    def unstuck(self) -> CurvePoint:
        return self._renewed(STUCK)

    def _final(self, limit: CurvePoint) -> BranchPoint:
        found, kept = _levelled(self.tracer, limit)
        return self.tracer.guide.final(found, self.tracer.plan.eigenvalues, kept)

    def _accept(self, new: Point) -> CurvePoint | None:
        assert isinstance(new, CurvePoint)
        ends, name = (self.point.solution, new.solution), self.marks.name
        for value in self.marks.values:
            before, after = (end.values[name] - value for end in ends)
            if before * after < 0 and not any(is_at(end, name, value) for end in ends):
                raise Shorter("the step passes a value that it should land on")
        return _crossing(self.point, new, self._final)

    def step(self) -> None:
        tracer, front, plan = self.tracer, self.front, self.tracer.plan
        if pause(front, _track(tracer), self.point, plan.max_points):
            return
        old = self.point = self._renewed(MOVING)
        distance = min(front.distance, plan.max_step)
        new, front.distance, at = adaptive(old, distance, self.marks, 0, self._accept, step)
        assert isinstance(new, CurvePoint)
        if at:
            self.records.append(_record(tracer, front, at))
            _cross(tracer, front, old, new, at)
        self.records.append(_record(tracer, front, new))
        self.point, front.kept = new, _keep(tracer, new)
        known = _known(tracer, new, "points", 5 * coincidence(new.solution))
        if known and is_at(new.solution, self.marks.name, self.origin):
            _arrive(tracer, front, known)
        check_neck(front, old.solution, new.solution)

    def give_up(self, error: SolverError) -> None:
        super().give_up(error)
        # Away from the stable region, the end of a curve spoils nothing.
        self.front.early &= self.point.found.index == 0


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Take up a curve at its stored point, and follow it to its end."""
    try:
        curve = _Curve(tracer, front, _restore(tracer, front.kept))
    except SolverError as error:
        front.end("failed", f"the solver could not take it up: {error}")
        return iter([tracer.advance()])
    return curve.passes()
