"""What the parts of a trace share, and how they report a point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.continuation.adaptation.errors import Errors, Sample
from cmcfd.continuation.adaptation.guide import LIQUID, Guide
from cmcfd.continuation.audit import agrees_in_energy, balances_forces
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.step_control import Marks
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram import columns
from cmcfd.diagram.ledger import Front, Ledger
from cmcfd.diagram.records import Advance, Record, Source
from cmcfd.diagram.sampling import solids, surface
from cmcfd.equations.linear import Condition
from cmcfd.equations.measures import body_value_name
from cmcfd.equations.problem import Problem
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.start.seeds import seed_of


class OutOfOrder(SolverError):
    """On the full grid, a point that nobody asked for lies on the other side of an event."""


def marks_of(span: Span, *more: float) -> Marks:
    return Marks(span.parameter, sorted({*span.save_at, *span.range, *more}))


@immutable
class Tracer:
    plan: Plan
    guide: Guide
    ledger: Ledger
    case: dict[str, float]  # the numbers of the case as the user gave it
    assesses: bool  # whether marked rows get errors
    # The plan and the problem of the case. On a path, ``plan`` and the guide's are the leg's.
    whole: Plan
    problem: Problem

    @property
    def span(self) -> Span:
        assert self.plan.span is not None
        return self.plan.span

    def held(self, name: str) -> str:
        """The quantity that an experiment would set in order to move the named one."""
        return self.guide.template.problem.fixed if name in LIQUID else name

    @property
    def control(self) -> str:
        """The quantity in which the branches fold when their stability changes."""
        return self.held(self.span.parameter)

    def restore(self, kept: StoredPoint, *more: Span) -> BranchPoint:
        return kept.restore(self.guide.system(kept, [self.span, *more]))

    def close(self, front: Front) -> None:
        """End both fronts of a branch or curve that has turned out to be a loop."""
        for other in self.ledger.fronts:
            if (other.table, other.number) == (front.table, front.number):
                other.end("closed", "closes on itself")

    def record(self, front: Front, found: BranchPoint, others: Sequence[Condition] = ()) -> Record:
        """The point on the user's grid, at the front's next step."""
        count, step = self.plan.eigenvalues, front.step + front.sense
        marked = self.plan.span is None or found.kind != "regular" or found.exact is not None
        if marked and self.assesses:
            final, errors = self.guide.assessed(found, count, others)
        else:
            final, errors = self.guide.final(found, count, others), None
        if self.plan.span is None:
            final = replace(final, kind="saved")
        place = {"branch": front.number}
        if front.table == "limits":
            place = {"curve": front.number, "branch": front.branch}
        is_sound = not front.unbalanced and balances_forces(final.solution)
        is_sound = is_sound and agrees_in_energy(found.solution, final.solution)
        bars = self._with_inherited(errors, found, final) if errors and is_sound else None
        reading = columns.Reading(final, place | {"step": step}, bars, unbalanced=not is_sound)
        name = f"{next(iter(place))} {front.number}"
        for warning in columns.doubts(reading, count, name, sized=bool(self.guide.options.size)):
            self.ledger.warn(warning)
        if found.index != final.index:
            self._check_disagreement(found, final)
        front.step = step
        if marked and self.assesses:
            self._check_errors(errors, name, step)
        spans = (self.plan.span, self.plan.track if front.table == "limits" else None)
        # A single event that is refined has no span, but still finds its parameter.
        varied = [it.parameter for it in spans if it] or list(final.solution.system.varied)
        row = columns.row(reading, count, varied)
        seed = seed_of(found, self.case)
        source = Source(found, final, errors) if self.plan.path else None
        return Record(front.table, row, surface(final, count), seed, solids(final), source)

    def _with_inherited(self, errors: Errors, found: BranchPoint, final: BranchPoint) -> Errors:
        """The errors with those that a path's history passes on to its row."""
        past = final.solution.system.problem.past
        if past is None or not (past.doubt or past.is_rough):
            return errors
        own = Sample(final)
        gaps = own.gaps(Sample(found))[0] * past.is_rough
        more = dict(
            zip(own.values, gaps + past.doubt * np.array([*own.sizes.values()]), strict=True)
        )
        if max(error / own.sizes[name] for name, error in more.items()) > errors.goal:
            self.ledger.warn(
                "The error bars of the path include what its history passes on, and some exceed "
                f"the tolerance of {errors.goal:g}. Lines that turn back bit by bit are remembered "
                "only as well as the steps trace them, and a split only as well as its descent."
            )
        # A piece's volume is held exactly, but at the share that a descent has given it.
        bodies = final.solution.system.problem.bodies if len(past.pieces) > 1 else ()
        shares = {body_value_name("volume", body.name) for body in bodies}
        absolute = {
            name: error + more[name] if error or name in shares else 0.0
            for name, error in errors.absolute.items()
        }
        sizes = np.abs(final.solution.mu) + final.solution.mu_scale
        mu = tuple(error + past.doubt * size for error, size in zip(errors.mu, sizes, strict=False))
        return replace(errors, absolute=absolute, mu=mu)

    def _check_errors(self, errors: Errors | None, name: str, step: int) -> None:
        """One warning for each branch names all its rows that miss the tolerance."""
        options = self.guide.options
        if errors is None:
            start = f"No finer grid confirms these rows of {name}, so their errors are unknown:"
            entry = f"step {step}"
            advice = "They may lie very near an event, or be unresolved."
        elif errors.worst > errors.goal:
            start = f"The relative error exceeds {errors.goal:g} on {name}:"
            entry = f"step {step} ({errors.worst:.1e} in {errors.culprit})"
            advice = "No affordable grid does better; allow a larger grid.tolerance."
            if options.size:
                advice = "Use a larger grid.size, or remove it and let the grid adapt."
            elif options.backend == "fd" and options.insists:
                advice = 'Differences would need too many nodes; try grid.backend = "chebyshev".'
        else:
            return
        topic = f"{'unknown' if errors is None else 'large'} errors on {name}"
        missed = self.ledger.missed
        missed[topic] = f"{missed[topic]}, {entry}" if topic in missed else entry
        self.ledger.warn(f"{start} {missed[topic]}. {advice}", topic)

    def _check_disagreement(self, lead: BranchPoint, final: BranchPoint) -> None:
        """Two grids may put a point on either side of an event, but must otherwise agree."""
        if abs(lead.others).min() > 30 * max(lead.solution.mu_error, final.solution.mu_error):
            raise SolverError("the index differs from that on the coarse grid")
        if lead.kind == "regular" and not lead.exact:
            raise OutOfOrder

    def advance(self, records: Sequence[Record] = ()) -> Advance:
        ledger = self.ledger
        size = tuple(self.guide.size or ledger.size or self.guide.usual_size or ())
        ledger.size = list(size)
        branches, curves = ledger.described("points"), ledger.described("limits")
        warnings = tuple(ledger.warnings)
        return Advance(tuple(records), branches, curves, warnings, size, ledger.snapshot())
