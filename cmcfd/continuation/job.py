"""What the parts of a trace share, and how they report a point."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from cmcfd.arrays import norm
from cmcfd.continuation import rows
from cmcfd.continuation.events import Found
from cmcfd.continuation.kept import Kept
from cmcfd.continuation.ladder import LIQUID, Ladder
from cmcfd.continuation.ledger import Event, Front, Ledger
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.records import Advance, Record, Snapshot
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.stepper import Marks, is_at
from cmcfd.continuation.switching import invariant_scales
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import NoEquilibrium
from cmcfd.linalg.matrix import SolverError

PINCHED = 0.05  # a neck this thin, and thinning, ends a branch


class SelfContact(NoEquilibrium):
    """The family goes on, but only through itself."""


def marks_of(span: Span, *more: float) -> Marks:
    return Marks(span.parameter, sorted({*span.save_at, *span.range, *more}))


def is_leaving(span: Span, solution: Solution, rate: float) -> bool:
    """Whether the solution is outside the range, or at its end and heading out."""
    name, (low, high) = span.parameter, span.range
    if is_at(solution, name, low) or is_at(solution, name, high):
        return rate < 0 if is_at(solution, name, low) else rate > 0
    return not low < solution.values[name] < high


def range_reason(span: Span, value: float) -> str:
    return f"reached the end of the range, {span.parameter} = {value:.10g}"


def apart(solution: Solution, event: Event) -> float:
    """The distance between a solution and an event, in numbers that copies share."""
    names = ["volume", *solution.balance.scales]
    gaps = [solution.values[name] - event.kept.values[name] for name in names]
    gaps.insert(0, solution.balance.area - event.kept.facts["area"])
    return float(np.abs(gaps / invariant_scales(solution)).max())


def coincidence(solution: Solution) -> float:
    """The distance within which two sightings of one event may lie."""
    return min(3e-3, 1e-5 + solution.mu_error / solution.mu_scale)


def neck(solution: Solution) -> float:
    """The girth of the thinnest ring, relative to the smaller of the bulges on either side."""
    grid = solution.system.grid
    if not grid.periodic:
        return 1.0
    rings = grid.table(solution.state.x)
    girths = norm(rings - np.roll(rings, 1, axis=1)).sum(axis=1)[int(grid.polar) :]
    sides = np.minimum(np.maximum.accumulate(girths), np.maximum.accumulate(girths[::-1])[::-1])
    return float((girths / sides).min())


def give_up(front: Front, solution: Solution, error: SolverError) -> None:
    """End a front that no step leads on from."""
    shown = ("volume", *solution.balance.scales)
    where = ", ".join(f"{name} = {solution.values[name]:.6g}" for name in shown)
    if isinstance(error, SelfContact):
        front.reason = f"self-contact at {where}"
    elif neck(solution) < 3 * PINCHED and not isinstance(error, NoEquilibrium):
        front.reason = (
            f"pinch-off at {where}: the neck is down to {neck(solution):.0%} of the width"
        )
    else:
        front.reason, front.early = f"stopped at {where}: {error}", True


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    ladder: Ladder
    ledger: Ledger

    @property
    def span(self) -> Span:
        assert self.plan.span is not None
        return self.plan.span

    @property
    def control(self) -> str:
        """The quantity in which the branches fold when their stability changes."""
        name = self.span.parameter
        return self.ladder.template.problem.fixed if name in LIQUID else name

    def record(self, front: Front, found: Found, others: Sequence[Condition] = ()) -> Record:
        """The point on the user's grid, at the front's next step."""
        count, step = self.plan.eigenvalues, front.step + front.sense
        final = self.ladder.final(found, count, others)
        row = rows.row(final, count)
        name = f"{'branch' if front.table == 'points' else 'curve'} {front.number}"
        if final.solution.roughness > final.solution.system.grid.tolerable:
            self.ledger.warn(
                f"The grid resolves parts of {name} poorly (see the column roughness). "
                "Use a larger grid.size, or measure the error with cmcfd converge."
            )
        if row["through_wall"]:
            self.ledger.warn(
                f"Surfaces of {name} pass through a wall (see the column through_wall)."
            )
        if row["doubtful_index"] and found.kind == "saved":
            self.ledger.warn(
                f"The index at step {step} of {name} is doubtful: an eigenvalue is within the "
                "grid's error of zero."
            )
        place = (
            {"branch": front.number}
            if front.table == "points"
            else {"curve": front.number, "branch": front.branch}
        )
        front.step = step
        return Record(
            front.table,
            {**place, "step": step, **row},
            rows.surface(final, count),
            self._seed(found),
        )

    def _seed(self, found: Found) -> Snapshot:
        kept, system = Kept.of(found), found.solution.system
        problem = system.problem
        case = {problem.fixed: system.at(problem.parameters)[0].held, **problem.parameters}
        values = {
            "kept": kept.facts,
            "topology": problem.topology,
            "grid": asdict(system.grid.options),
            "side": system.side,
            "case": {name: float(value) for name, value in case.items()},
            "varied": dict(system.varied),
            "released": system.released,
        }
        return Snapshot(values, {"nodes": kept.nodes})

    def advance(self, records: Sequence[Record] = ()) -> Advance:
        ledger, size = self.ledger, self.ladder.options.size
        assert size is not None
        branches, curves = ledger.described("points"), ledger.described("limits")
        return Advance(
            tuple(records), branches, curves, tuple(ledger.warnings), size, ledger.snapshot()
        )
