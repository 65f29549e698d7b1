"""What happens where a path's surface gives way, and the rows that say so."""

from dataclasses import dataclass, replace

import numpy as np

from cmcfd.continuation.adaptation.policy import rolled
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.pinning.sticking import heading
from cmcfd.continuation.relaxation import relax
from cmcfd.continuation.solution import Solution, analyse
from cmcfd.continuation.step_control import typical
from cmcfd.continuation.touching import Overhang, Touch
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.paths.downhill import Downhill, Surgery, at_neck, at_self_contact, at_touch
from cmcfd.diagram.paths.legs import on_leg, posed, remember
from cmcfd.diagram.records import Code, Record
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.friction import friction
from cmcfd.equations.history import History
from cmcfd.equations.measures import centroid, energy
from cmcfd.equations.system import State, System
from cmcfd.errors import SolverError
from cmcfd.log import attempt, log
from cmcfd.start.descent.pieces import Immiscible
from cmcfd.start.settling import RunsAway

GIVING_WAY: tuple[Code, ...] = (
    *("unstable", "unclassified", "symmetric", "jump"),
    *("touch", "self_contact", "pinch_off", "junction_vanishes", "sheet_vanishes"),
)
NUDGE = 3e-3  # of its scale: how far the parameter is moved on, for the surface to leave by itself
APART = 0.25  # of its size: the most that a surface moves within that, if it does not jump
LEAST_LOSS = 2e-5  # of the surface energy: a jump that loses less is within the guide's error
GAIN = 1e-6  # of the surface energy, beyond the bars: what no jump may gain


def _apart(first: Solution, second: Solution) -> float:
    """How much two surfaces differ in their areas, extents, centroids and pressures."""

    def traits(solution: Solution) -> np.ndarray:
        own, length = solution.balance, first.balance.length
        pressures = own.pressures / first.balance.scales["pressure"]
        return np.r_[
            own.area / first.balance.area,
            pressures,
            np.r_[centroid(own), own.extent.ravel()] / length,
        ]

    return float(np.abs(traits(first) - traits(second)).max())


def _is_below(start: Solution, end: Solution) -> bool:
    """Whether another solution at the same values has clearly less energy."""
    first, last = (energy(own.balance) + friction(own.balance) for own in (start, end))
    return first - last > LEAST_LOSS * start.balance.tension * start.balance.area


@dataclass(eq=False)
class Jump:
    """The branch of a ``front`` has ended at ``found``, whose row ends the ``records``."""

    tracer: Tracer
    front: Front
    records: list[Record]
    found: BranchPoint

    @property
    def past(self) -> History:
        assert self.tracer.ledger.history is not None
        return self.tracer.ledger.history

    def _surgery(self) -> Surgery | None:
        if isinstance(touch := self.found.goal, Touch):
            return at_touch(touch, self.found.solution)
        return {"pinch_off": at_neck, "self_contact": at_self_contact}.get(self.front.code)

    def _nudged(self, value: float) -> float:
        """A little further along the leg, but past no marked value."""
        span, sense = self.tracer.span, self.tracer.plan.sense(self.past.leg)
        most = NUDGE * min(typical(self.found.solution, span.parameter), 10 * np.ptp(span.range))
        marks = [mark for mark in marks_of(span).values if sense * (mark - value) > 0]
        return min([value + sense * most, *marks], key=lambda own: abs(own - value))

    def _sharing(self, past: History, value: float) -> History:
        is_shared = past.pieces and self.tracer.whole.leg(0).parameter == "volume"
        return replace(past, volume=value if is_shared else None)

    def _fixed(self, like: Solution, past: History, value: float) -> tuple[System, State]:
        """The system and the state of a solution, with the path's parameter fixed at a value."""
        name = past.parameter(self.tracer.problem, self.tracer.whole.leg(0).parameter)
        problem = posed(self.tracer, past, {**like.state.parameters, name: value})
        system = replace(like.system, problem=problem, varied={}, released=False)
        pressure = value if name == "pressure" else like.state.pressure
        zones = like.state.zones and like.state.zones.allowing(None)
        return system, system.snapped(State(like.state.x, pressure, problem.parameters, zones))

    def _downhill(self, value: float, surgery: Surgery | None) -> tuple[Solution, Downhill]:
        tracer, name = self.tracer, self.tracer.whole.leg(0).parameter
        system, state = self._fixed(self.found.solution, self.past, value)
        downhill = Downhill(
            tracer.guide,
            tracer.problem.starting_at({name: value}),
            lambda past: posed(
                tracer,
                self._sharing(past, value),
                {} if past.pieces and name == "volume" else {name: value},
            ),
            self.past,
            analyse(system.balance(state), 1, above=1),
        )
        return downhill.rest(surgery), downhill

    def _on_path(self, rest: Solution, past: History, value: float, kind: str) -> BranchPoint:
        """Take up the history, and give the solution as a point of the path's next branch."""
        remember(self.tracer, past, rest.system)
        self.tracer = on_leg(self.tracer)
        span = self.tracer.span
        system = self.tracer.guide.on(rest.system.grid, [span])
        solution = analyse(system.balance(rest.state), self.tracer.plan.eigenvalues)
        if scope := self.tracer.guide.scope:  # what has landed may be round again
            solution = rolled(solution, scope, span.parameter)
        way = heading(solution, span.parameter, self.tracer.plan.sense(past.leg))
        return BranchPoint(solution, way.tangent, kind, exact=(span.parameter, value))

    def _last_row(self) -> Record:
        """The row of the last stable surface, without any that came after it."""
        while self.records and self.records[-1].row["index"]:
            self.records.pop()
            self.front.step -= 1
        if not (self.records and self.records[-1].row["kind"] != "regular"):
            self.found = replace(self.found, kind="end", critical=())
            self.records.append(self.tracer.record(self.front, self.found))
        assert self.records[-1].source is not None
        self.found = self.records[-1].source.found
        return self.records[-1]

    def landing(self) -> tuple[Solution, Record | None] | None:
        """The solution from which the path goes on, and its row; None if the path has ended."""
        if isinstance(self.found.goal, Overhang):  # the liquid may not leave its pad or wire
            return None
        last, name, surgery = self._last_row(), self.tracer.span.parameter, self._surgery()
        row, start = last.row, self.found.solution
        value = float(row[name])
        beyond = value if surgery else self._nudged(start.values[name])
        log.info(
            "going downhill at %s = %.6g, where the branch has ended: %s",
            name,
            beyond,
            self.front.reason,
        )
        kind, row["kind"] = row["kind"], "end"  # until it has landed
        try:
            rest, downhill = self._downhill(beyond, surgery)
        except Immiscible as error:
            self.front.end("touch", f"{error}, and touch at {name} = {value:.6g}")
            return None
        except RunsAway as error:
            if not error.fate:
                raise
            self.front.end(error.fate, f"{error}, at {name} = {value:.6g}")  # type: ignore[arg-type]
            return None
        past, back = self._sharing(downhill.history, beyond), rest if surgery else None
        if last.source and last.source.errors:
            past = replace(past, doubt=max(past.doubt, last.source.errors.worst))
        with attempt("the landing at the jump's own value"):
            back = back or analyse(
                relax(*self._fixed(rest, past, value), [], patience=4), 1, above=1
            )
        moved = np.inf if downhill.is_reshaped else _apart(start, rest)
        if back and not back.index and (downhill.is_reshaped or _is_below(start, back)):
            return self._landed(last, self._on_path(back, past, value, "landing"))
        if moved > APART:
            return self._landed(last, self._on_path(rest, past, beyond, "landing"))
        log.info("the surface goes on without a jump")
        row["kind"], span = "regular" if kind == "end" else kind, self.tracer.span
        kind = "saved" if beyond in span.save_at else "end" if beyond in span.range else "regular"
        onward = self._on_path(rest, past, beyond, kind)
        self.records.append(self.tracer.record(self.front, onward))
        return onward.solution, self.records[-1]

    def _landed(self, jump: Record, found: BranchPoint) -> tuple[Solution, Record]:
        """Add the landing's row, which counts all the energy that the jump has lost."""
        assert jump.source is not None
        before = jump.source.final.solution.balance
        record = self.tracer.record(self.front, found)
        assert record.source is not None
        after, old = record.source.final.solution.balance, before.system.problem.past
        assert old is not None
        # Liquid that has parted from a body of fixed pressure has been paid for.
        sealed = sum(own.more for own in self.past.pieces) - sum(own.more for own in old.pieces)
        lost = (
            float(jump.row["energy"]) - float(record.row["energy"]) + before.pressures[0] * sealed
        )
        bars = np.nansum([own.row["error_energy"] for own in (jump, record)])
        if lost < -3 * bars - GAIN * before.tension * before.area and self.tracer.assesses:
            self.front.step -= 1
            raise SolverError("the descent has ended at more energy than it began with")
        total = old.dissipated + friction(before) + max(lost, 0)
        record.row.update(
            {"dissipated": total} if "dissipated" not in before.state.parameters else {}
        )
        unsure = old.dissipated_error + float(bars)
        self.tracer.ledger.history = replace(
            self.past, dissipated=total - friction(after), dissipated_error=unsure
        )
        jump.row["kind"] = "jump"
        for name, error in jump.row.items():  # the landing's value is the jump's, and as unsure
            if name.startswith("error_") and record.row.get(name) == 0:
                record.row[name] = error
        self.records.append(record)
        return found.solution, record
