"""Which checks exist, which of them are quick, and running them."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cmcfd import ComputationError
from validation.accuracy import bars, classics, estimates, paper, problems, tolerances
from validation.accuracy.checks import Check
from validation.accuracy.compare import Comparison, compare
from validation.accuracy.model import Missing, references

STUDIES: dict[str, Callable[[Path], Iterator[Check]]] = {
    "paper_cap": paper.cap,
    "paper_rivulet": paper.rivulet,
    "paper_rivulet_widths": paper.rivulet_widths,
    "paper_bridge": paper.bridge,
    "bridge_map": classics.bridge_map,
    "brakke": classics.brakke,
    "units": classics.units,
    "corners": classics.corners,
    "estimates": estimates.estimates,
    "tolerances": tolerances.tolerances,
    "bars": bars.bars,
}
QUICK = (
    "cap",
    "ellipse",
    "bridge_h1_V4",
    "bridge_h2_max_stable",
    "rayleigh_taylor_rectangle",
    "scherk",
    "round_tube",
    "plates_60deg",
)


@dataclass
class Outcome:
    comparisons: list[Comparison] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    def misses(self) -> list[str]:
        return [f"{c.problem.name}: {miss}" for c in self.comparisons for miss in c.misses()] + [
            f"{c.subject}: {c.what}: {c.found}; required {c.required}"
            for c in self.checks
            if not c.passed
        ]


def names() -> list[str]:
    return [problem.name for problem in problems()] + list(STUDIES)


def coverage() -> Check:
    """Every entry of reference-values.json belongs to some problem."""
    covered = {target.reference for problem in problems() for target in problem.targets}
    left = ", ".join(name for name in references() if name not in covered)
    what = f"of {len(references())} reference cases, those without a check"
    return Check("coverage", what, left or "none", "none", not left)


def run(chosen: list[str], out: Path) -> Outcome:
    """A run that stops early, or lacks a row, is a miss; the others still go ahead."""
    outcome = Outcome(checks=[coverage()])
    by_name = {problem.name: problem for problem in problems()}
    for name in chosen:
        start, before = time.perf_counter(), len(outcome.misses())
        try:
            if name in by_name:
                outcome.comparisons.append(compare(by_name[name]))
            else:
                outcome.checks.extend(STUDIES[name](out))
        except (ComputationError, Missing) as error:
            outcome.checks.append(Check(name, "runs to the end", str(error), "no error", False))
        state = "MISS" if len(outcome.misses()) > before else "ok"
        print(f"{name}: {state}, {time.perf_counter() - start:.1f} s", file=sys.stderr, flush=True)
    return outcome
