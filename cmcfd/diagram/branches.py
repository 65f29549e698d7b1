"""Following a branch to its end, and opening those that leave its bifurcations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.continuation.adaptation.policy import STUCK, fresh_patches, regridded, renewed
from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.audit import agrees_in_energy
from cmcfd.continuation.bifurcations.critical import (
    BranchPoint,
    held_modes,
    kernel,
    nears_zero,
)
from cmcfd.continuation.pinning.limits import restricted
from cmcfd.continuation.solution import analyse
from cmcfd.continuation.step_control import Marks, Point, adaptive, refocused
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import is_outside, pause, stop_at_start
from cmcfd.diagram.events.kinds import EVENTS, LANDINGS
from cmcfd.diagram.events.protocol import EventKind, Step
from cmcfd.diagram.following import Follower
from cmcfd.diagram.invariants import invariant_scales, invariants, signature
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.records import Advance, BranchNote, Record
from cmcfd.diagram.switching import BifurcatingBranch, bifurcating_branches, trunk
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.linear import Condition
from cmcfd.errors import SolverError
from cmcfd.log import attempt
from cmcfd.start.homotopy import OutOfReach, walk


class Branch(Follower):
    """Pseudo-arclength continuation of one end of a branch."""

    kinds: Sequence[EventKind] = EVENTS

    def step(self) -> None:
        front, plan, span = self.front, self.tracer.plan, self.tracer.span
        if pause(front, span, self.point, plan.max_points):
            return
        self.regrid()
        tracer, point = self.tracer, self.point
        limits = (kind.longest_step(tracer, front, point) for kind in self.kinds)
        distance = min(front.distance, plan.max_step, *limits)
        # Steps land only on the ends of the range, so that values to save cannot change the path.
        # But a pass holds all its rows, so on a large grid they land on those too.
        is_large = tracer.guide.is_large(point.solution.system.grid)
        ends = marks_of(span) if is_large else Marks(span.parameter, span.range)

        def detect_events(new: Point) -> Step:
            return Step(tracer, front, Arc(point, new), self.kinds, self.records).detect_events()

        # Predict, correct, and find the stability and the tangent, by step_control.step.
        # Then locate the events and saved values on the way. Shorten until all succeed.
        _, front.distance, step = adaptive(
            point, distance, ends, plan.eigenvalues, detect_events, largest=plan.max_step
        )
        step.report()
        self.point = step.arc.beyond or step.arc.end
        step.conclude()

    def regrid(self) -> None:
        """Fit the guide grid and the weights of the arc length to the point."""
        front, old = self.front, self.point.solution
        is_faint = nears_zero(old, front.slopes, front.bends, front.behind)
        point = self.tracer.guide.resolving(restricted(self.point), sharper=is_faint)
        front.unbalanced |= not agrees_in_energy(old, point.solution)
        self.point, stretch = refocused(point)
        front.rescale(stretch)

    def unstuck(self) -> Point:
        return renewed(self.point, self.tracer.guide.marks, STUCK)

    def give_up(self, error: SolverError) -> None:
        super().give_up(error)
        if self.front.step:
            with attempt("a row for the last point"):
                last = BranchPoint.at(self.point, "end")
                self.records.append(self.tracer.record(self.front, last))


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Take up a branch at its stored point, and follow it to its end."""
    branch = Branch(tracer, front, resumed(tracer.restore(front.kept)))
    if stop_at_start(tracer, front, branch.point):
        yield tracer.advance()
    yield from branch.passes()


def resumed(found: BranchPoint) -> Point:
    hold = held_modes(found.solution, found.direction, ())
    return Point(found.solution, found.solution.tangent(found.direction, hold))


def _has_arrived(arc: Arc, arrivals: list[list[float]], is_alone: bool) -> bool:
    """Whether the arc leaves a bifurcation the way that another branch has come to it."""
    origin, scales = arc.start.solution, invariant_scales(arc.start.solution)
    own = (invariants(arc.end.solution) - invariants(origin)) / scales
    ways = (arrival / scales for arrival in arrivals)
    cosines = (own @ way / np.linalg.norm(own) / np.linalg.norm(way) for way in ways)
    return any(is_alone or cosine > 0.995 for cosine in cosines)


def _open(
    tracer: Tracer, arc: Arc, number: int, sense: int, depth: int, records: list[Record]
) -> None:
    kept = StoredPoint.of(BranchPoint.at(arc.end))
    front = Front(kept, "points", number, sense, min(0, -sense), depth, distance=arc.length)
    step = Step(tracer, front, arc, LANDINGS, records).detect_events()
    tracer.ledger.fronts.append(front)
    step.report()
    step.conclude()
    front.travelled = 0.0
    if tracer.plan.stop == "unstable" and arc.end.solution.index and not front.reason:
        front.end("unstable", 'unstable from its start, and stop = "unstable"')


def _wider(tracer: Tracer, found: BranchPoint, new: list[BifurcatingBranch]) -> Transfer | None:
    """The transfer to a larger size of one patch, if a new branch is rough on this one."""
    source = found.solution.system.grid
    for end in (arc.end.solution for offshoot in new for arc in offshoot.arcs):
        suited = end.roughness > source.tolerable / 100 and tracer.guide.suited(end)
        if suited and suited.grid.nodes > source.nodes:
            return Transfer(source, found.solution.state.x, suited.grid)
    return None


def _resolved_branches(
    tracer: Tracer, found: BranchPoint
) -> tuple[BranchPoint, list[BifurcatingBranch]]:
    """The bifurcation and its branches, on a guide that resolves them and tells their indices."""

    def again(transfer: Transfer) -> tuple[BranchPoint, list[BifurcatingBranch]]:
        sharp = refine(found, transfer, len(found.solution.mu))
        return sharp, bifurcating_branches(sharp, tracer.control)

    if found.solution.system.grid.leaves_symmetry(kernel(found.solution, found.critical)):
        found = refine(found, fresh_patches(found.solution), len(found.solution.mu))
    new = bifurcating_branches(found, tracer.control)
    # A size that suited a symmetric parent may be too small.
    while wider := regridded([("a larger patch", partial(_wider, tracer, found, new))], again):
        found, new = wider
    ends = [arc.end.solution for branch in new for arc in branch.arcs]
    if len(found.critical) > 1 and any(np.abs(end.mu).min() < end.mu_error for end in ends):
        way = ("a sharper guide", partial(tracer.guide.sharper, found.solution))
        return regridded([way], again) or (found, new)
    return found, new


def switch(tracer: Tracer, event: Event) -> Advance:
    """Start the event's branches, but for those that have already arrived at it."""
    ledger, records, event.switched = tracer.ledger, list[Record](), True
    if event.missed_at is not None:
        with ledger.noting_failure(
            event.number, f"the other sheet near step {event.step} was lost"
        ):
            _open_sheet(tracer, event, records)
        return tracer.advance(records)
    with ledger.noting_failure(event.number, f"no branch could be started at step {event.step}"):
        found, new = _resolved_branches(tracer, tracer.restore(event.kept))
        only_one = sum(len(branch.arcs) for branch in new) == 1
        for branch in ([trunk(found, new)] if event.aside else []) + new:
            arrivals = event.arrivals if branch in new else []
            arcs = [arc for arc in branch.arcs if not _has_arrived(arc, arrivals, only_one)]
            number = len(ledger.notes["points"])
            if arcs:
                note = BranchNote(number, event.number, event.step, branch.origin, branch.copies)
                ledger.notes["points"].append(note)
            for sense, arc in zip((1, -1), arcs, strict=False):
                _open(tracer, arc, number, sense, event.depth + 1, records)
    return tracer.advance(records)


def _open_sheet(tracer: Tracer, sheet: Event, records: list[Record]) -> None:
    """Start the branch that a physical imperfection has parted from another."""
    ledger, span = tracer.ledger, tracer.span
    found, number = replace(tracer.restore(sheet.kept), kind="regular"), len(ledger.notes["points"])
    name, solution = span.parameter, found.solution
    if is_outside(span, solution, solution.values[name]):
        end = float(np.clip(solution.values[name], *span.range))
        try:
            solution = analyse(walk(solution, name, end).balance, len(solution.mu))
        except OutOfReach:  # the sheet lies outside the range
            return
        kind = "saved" if end in span.save_at else "end"
        found = BranchPoint(solution, found.direction, kind, exact=(name, end))
    onward = solution.unit(solution.directions([Condition.fixing(name, 0.0)])[0])
    found = replace(found, direction=onward)
    records.append(tracer.record(Front(sheet.kept, "points", number, 1, -1), found))
    note = BranchNote(number, sheet.number, sheet.step, "imperfect bifurcation")
    ledger.notes["points"].append(note)
    for sense in (1, -1):
        kept, home = StoredPoint.of(replace(found, direction=onward * sense)), signature(solution)
        front = Front(kept, "points", number, sense, depth=sheet.depth + 1, home=home.tolist())
        ledger.fronts.append(front)
