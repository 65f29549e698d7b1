"""A path: branches of stable surfaces, joined at the ends of legs, at reversals and by jumps.

Each of those branches is traced as any other, in the problem that the ``History`` has left.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.numerics import STEP
from cmcfd.continuation.pinning import sticking
from cmcfd.continuation.pinning.footprints import footprints
from cmcfd.continuation.pinning.limits import PINNING
from cmcfd.continuation.solution import Point, Solution
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.branches import Branch, resumed
from cmcfd.diagram.endings import stop_at_start
from cmcfd.diagram.events.kinds import EVENTS
from cmcfd.diagram.invariants import signature
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.paths.events import Reversal, Sliding
from cmcfd.diagram.paths.jumps import GIVING_WAY, Jump
from cmcfd.diagram.paths.legs import on_leg, remember
from cmcfd.diagram.records import Advance, Record
from cmcfd.diagram.tracer import Tracer
from cmcfd.equations.friction import friction
from cmcfd.equations.history import History
from cmcfd.equations.system import System
from cmcfd.errors import SolverError
from cmcfd.log import attempt, log

FRESH = 0.02  # the arc length within which a branch that fails is not begun again
HALTED = 1e-4  # the speed below which a line stops together with another


class Experiment(Branch):
    """The one front of a path. Its ``tracer`` has the plan of the present leg."""

    kinds = (*EVENTS, Reversal(), Sliding())

    @property
    def past(self) -> History:
        assert self.tracer.ledger.history is not None
        return self.tracer.ledger.history

    @property
    def sense(self) -> int:
        return self.tracer.plan.sense(self.past.leg)

    def _system(self, solution: Solution, past: History) -> System:
        """Take up that history, and give its system on the solution's grid."""
        remember(self.tracer, past, solution.system)
        self.tracer = on_leg(self.tracer)
        own = self.tracer.guide.on(solution.system.grid, [self.tracer.span])
        return replace(own, focus=solution.system.focus)

    def regrid(self) -> None:
        """Then give the lines their regimes, and new footprints where they have turned back."""
        super().regrid()
        if not self.past.footprints:
            return
        self.point = sticking.with_regimes(self.point)
        if turning := sticking.turned_back(self.point):
            log.info("part of a contact line turns back")
            past, balance = self.past, self.point.solution.balance
            # Each of those nodes has gone a little further within the last step, unseen.
            missed = (
                max(-own.clip(max=0).mean() for own in turning.values()) * self.front.behind / 4
            )
            past = replace(past, dissipated=past.dissipated + friction(balance), is_rough=True)
            past = replace(past, footprints=footprints(balance), doubt=max(past.doubt, missed))
            system = self._system(self.point.solution, past)
            self.point = sticking.stopping(self.point, system, turning, self.tracer.span.parameter)

    def set_out(
        self, start: Solution, record: Record | None, stopped: Collection[str] = ()
    ) -> None:
        """Begin a branch at a solution, with the footprints of its row if it has one."""
        past, front, source = self.past, self.front, record.source if record else None
        best = source.final.solution.balance if source else start.balance
        if prints := footprints(best):
            past = replace(past, is_rough=past.is_rough or not source)
            if source and source.errors:
                past = replace(past, doubt=max(past.doubt, source.errors.worst))
        past = replace(past, footprints=prints, dissipated=past.dissipated + friction(best))
        system = self._system(start, past)
        name = self.tracer.span.parameter
        self.point = sticking.setting_out(start, system, name, self.sense, stopped)
        self.tracer.ledger.events.clear()  # a path may well come by one twice
        kept, home = StoredPoint.of(BranchPoint.at(self.point)), signature(self.point.solution)
        distance = min(self.tracer.plan.max_step / 4, STEP.first)
        fresh = Front(kept, "points", 0, 1, front.step, distance=distance, home=home.tolist())
        vars(front).update(vars(fresh), unbalanced=front.unbalanced)

    def _go_on(self) -> None:
        """Begin the next branch, if the last has ended where the path goes on."""
        front, path = self.front, self.tracer.plan.path
        last = self.records[-1] if self.records else None
        found = last.source.found if last and last.source else BranchPoint.at(self.point)
        if not front.reason:
            if self.point.solution.index:  # no row has marked the loss of stability
                front.end("unstable", "lost stability")
            elif last and self.past.footprints and last.row["kind"] in (PINNING, "release"):
                backs = map(sticking.TurningBack, sticking.moving_whole(self.point.solution))
                if last.row["kind"] == PINNING or any(own.at(self.point) > 0 for own in backs):
                    self.set_out(self.point.solution, last)
        if not front.reason:
            return
        if front.code == "range" and self.past.leg + 2 < len(path):
            self.tracer.ledger.history = replace(self.past, leg=self.past.leg + 1)
            self.set_out(found.solution, last)
        elif front.code == "range":
            front.reason = (
                f"reached the end of the path, {self.tracer.span.parameter} = {path[-1]:g}"
            )
        elif front.code == "reverses":
            backs = map(sticking.TurningBack, sticking.moving_whole(found.solution))
            self.set_out(found.solution, last, [own.edge for own in backs if own(found) > -HALTED])
        elif front.code in GIVING_WAY and self.tracer.whole.stop == "range":
            self._jump(found)
        elif front.code == "failed" and front.travelled > FRESH:
            with attempt("going downhill from where the steps have failed"):
                self._jump(found)

    def _jump(self, found: BranchPoint) -> None:
        if landing := Jump(self.tracer, self.front, self.records, found).landing():
            self.set_out(*landing)

    def _joining(self, action: partial[None]) -> None:
        action()
        try:
            self._go_on()
        except SolverError as error:
            name = self.tracer.span.parameter
            value = self.records[-1].row[name] if self.records else self.point.solution.values[name]
            self.front.end(
                "failed", f"the solver could not go on from {name} = {value:.6g}: {error}"
            )

    def step(self) -> None:
        self._joining(partial(super().step))

    def give_up(self, error: SolverError) -> None:
        self._joining(partial(super().give_up, error))


def begin(tracer: Tracer, front: Front, first: Record) -> Iterator[Advance]:
    """Follow a path from its first row."""
    assert first.source is not None
    found = first.source.found
    path = Experiment(tracer, front, Point(found.solution, found.direction))
    path.set_out(found.solution, first)
    stop_at_start(path.tracer, front, path.point)
    yield tracer.advance([first])
    yield from path.passes()


def follow(tracer: Tracer, front: Front) -> Iterator[Advance]:
    """Take up a path at its stored point."""
    tracer = on_leg(tracer)
    yield from Experiment(tracer, front, resumed(tracer.restore(front.kept))).passes()
