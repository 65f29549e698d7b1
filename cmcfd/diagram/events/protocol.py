"""The one protocol by which a step along a branch finds what it passes, and acts on it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.audit import conserves_energy
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint, relocate
from cmcfd.continuation.numerics import LOCATING
from cmcfd.continuation.solution import Point, Unresolved
from cmcfd.continuation.step_control import typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.endings import is_outside, pause_at_range
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.records import Record
from cmcfd.diagram.tracer import OutOfOrder, Tracer
from cmcfd.errors import SolverError
from cmcfd.log import attempt, log

BEFORE_END = 1 - 1e-9  # a place on the arc that comes before a marked value at its end

TestFunction = Callable[[BranchPoint], float]


class EventKind:
    """Something that a branch can pass: a test function, a locator and an action.

    A simple kind gives ``tests``, and ``act`` if it is to do more than add a row. Any method may
    raise ``Shorter`` to refuse the step, but for ``act`` and ``conclude``, which come too late.
    """

    name = "end"  # in the column ``kind``

    def tests(self, step: "Step") -> Iterable[TestFunction]:
        """Functions of a point, each of which turns positive at an event of this kind."""
        return ()

    def locate(self, step: "Step") -> Iterable[LocatedPoint]:
        """The events on ``step.arc``, each with its place from 0 to 1."""
        for test in self.tests(step):
            before, after = (test(BranchPoint.at(end)) for end in (step.arc.start, step.arc.end))
            if after > 0 and not before > 0:
                yield step.root(test, before, after, self.name)

    def act(self, step: "Step", found: BranchPoint) -> None:
        """Record the event, and perhaps end the branch by ``step.front.end``."""
        step.record(found)

    def conclude(self, step: "Step") -> None:
        """Judge the whole step once it is taken. To raise a SolverError ends the branch."""

    def longest_step(self, tracer: Tracer, front: Front, point: Point) -> float:
        """The arc length from the point within which no event can come and go unseen."""
        return np.inf


@dataclass(eq=False)
class Step:
    """One step of a front. A locator may cut its ``arc`` short, or put another in its place."""

    tracer: Tracer
    front: Front
    arc: Arc
    kinds: Sequence[EventKind]
    records: list[Record]
    located: list[tuple[float, BranchPoint, EventKind]] = field(default_factory=list)
    is_empty: bool = False  # cut back to its start, so that no other kind need look

    def detect_events(self) -> "Step":
        """Locate all that lies on the arc. Nothing is recorded yet, as the step may be refused."""
        for kind in self.kinds:
            if not self.is_empty:
                self.located += [(s, found, kind) for s, found in kind.locate(self)]
        return self

    def report(self) -> None:
        """Act on the events in order, up to the first that ends the branch."""
        front, span, arc = self.front, self.tracer.span, self.arc
        front.unbalanced = front.unbalanced or not conserves_energy(arc)
        for _, found, kind in sorted(self.located, key=lambda event: event[0]):
            solution = found.solution
            if not found.exact and is_outside(span, solution, solution.values[span.parameter]):
                pause_at_range(front, span, solution, found.direction)
                front.kept = StoredPoint.of(BranchPoint.at(arc.start))
            else:
                kind.act(self, found)
            if front.reason:
                return
        front.kept = StoredPoint.of(BranchPoint.at(arc.beyond or arc.end))

    def conclude(self) -> None:
        """Let each kind judge the step, unless the branch has ended."""
        for kind in self.kinds:
            if not self.front.reason:
                kind.conclude(self)
        self.front.travelled += self.arc.length

    def root(self, test: TestFunction, before: float, after: float, name: str) -> LocatedPoint:
        """Where a test function turns positive, given its values at the arc's ends.

        The secant method finds a smooth root, and bisection a jump.
        """
        arc, s, found = self.arc, 1.0, BranchPoint.at(self.arc.end)

        def miss(at: float) -> float:
            nonlocal s, found
            solution = arc.analysed(at, arc.solve(at))
            s, found = at, BranchPoint(solution, arc.direction(at), name, goal=test)
            return test(found)

        def after_marks() -> float:
            """Marked values have rough places on the arc, so the test says which come first."""
            slack, near = 1e-7 * abs(found.slope), s + 0.1
            marks = ((at, mark) for at, mark, _ in self.located if mark.exact and at < near)
            return max([s, *(at for at, mark in marks if test(mark) <= slack)])

        ends = arc.start.solution, arc.end.solution
        if before < 0 and any(end.balance.place.is_partly_pinned for end in ends):
            # The test jumps as rims take and free nodes, so its root is sought with those kept.
            with attempt("the root of an event with its nodes held", routine=True):
                low, high = 0.0, 1.0
                while (high - low) * arc.length > LOCATING.settled / 3:
                    low, high = (low, s) if miss((low + high) / 2) > 0 else (s, high)
                miss((low + high) / 2)
                near = replace(found, slope=(after - before) / arc.length)
                found = relocate(lambda: near, lambda _: [])
                return after_marks(), found
        if before < 0:
            with attempt("the secant method for an event", routine=True):
                rise = after - before
                tolerance = LOCATING.tolerance * rise / arc.length
                slope = find_root(miss, -before / rise, rise, tolerance, (0, 1))
                found = replace(found, slope=slope / arc.length)
                return after_marks(), found
        low, high = 0.0, 1.0
        for _ in range(LOCATING.bisections):
            low, high = (low, s) if miss((low + high) / 2) > 0 else (s, high)
        miss(high)
        return after_marks(), found

    def record(self, found: BranchPoint) -> Record | None:
        """Add the point's row. Near an event, the rows' grid may rightly lack the guide's point."""
        tracer, front, name = self.tracer, self.front, self.tracer.span.parameter
        try:
            record = tracer.record(front, found)
        except SolverError as error:
            self._excuse(found, error)
            return None
        if is_outside(tracer.span, found.solution, float(record.row[name])):
            front.step -= front.sense
            return None
        self.records.append(record)
        return record

    def _excuse(self, found: BranchPoint, error: SolverError) -> None:
        """Warn of a row that failed, or raise if no nearby event explains the failure."""
        log.info("a row failed on its own grid: %s", str(error))
        tracer, solution, name = self.tracer, found.solution, self.tracer.span.parameter
        # A soft mode magnifies the error of differences, which a spectral guide is free of.
        is_delicate = solution.system.grid.options.backend != tracer.guide.options.backend
        is_delicate &= bool(np.abs(solution.mu).min() < LOCATING.soft * solution.mu_scale)
        is_brisk = abs(found.direction.rates[name]) > 0.1 * typical(solution, name)
        if isinstance(error, OutOfOrder):
            return
        if found.kind == "regular" and not found.exact and is_delicate:
            tracer.ledger.warn(
                f"Some points of branch {self.front.number} are left out: they lie so near an "
                "event that a grid of this size lacks them."
            )
        elif found.kind == "regular" or (found.exact and is_brisk):
            raise Unresolved(f"on the full grid, {error}") from error
        else:
            tracer.ledger.warn(
                f"The {found.kind} point of branch {self.front.number} near {name} = "
                f"{solution.values[name]:.6g} exists on a coarse grid, but was not found on the "
                f"full one: {error}."
            )
