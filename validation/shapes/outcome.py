"""What one run of a case came to."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

import cmcfd


class TooLong(BaseException):
    """Like an interrupt, it passes through the solver's own handlers."""


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Raise TooLong after that much processor time, where the system has such a timer."""

    def stop(*_: Any) -> None:
        raise TooLong

    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@dataclass(frozen=True)
class Outcome:
    """``events`` holds the branch, kind, multiplicity and parameter of each, in order."""

    seconds: float
    failure: str = ""
    rows: int = 0
    nodes: int = 0
    events: tuple[tuple[int, str, int, float], ...] = ()
    endings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        events = [f"{kind[:3]}{'²' * (n > 1)} {value:.5g}" for _, kind, n, value in self.events]
        ends = [it for it in self.endings if not it.startswith("reached the end of the range")]
        notes = "; ".join([*events, *ends, *self.warnings, *filter(None, [self.failure])])
        verdict = "FAILED" if self.failure else "ok"
        return f"{verdict:6} {self.seconds:5.1f} s {self.rows:4} rows {self.nodes:6} nodes  {notes}"

    def agrees_with(self, other: "Outcome", tolerance: float) -> bool:
        """Whether both have the same events, at values that agree to the relative tolerance."""
        own, theirs = (sorted(it.events, key=lambda event: event[3]) for it in (self, other))
        return len(own) == len(theirs) and all(
            a[1:3] == b[1:3] and np.isclose(a[3], b[3], tolerance, tolerance / 10)
            for a, b in zip(own, theirs, strict=True)
        )


def outcome_of(case: cmcfd.Case, grid: dict[str, Any], limit: float) -> Outcome:
    """A run with these keys under [grid], given up after ``limit`` seconds of processor time."""
    start = time.process_time()

    def watch(_: Any) -> None:
        if time.process_time() - start > limit:
            raise TooLong

    case = case.with_values({f"grid.{key}": value for key, value in grid.items()})
    try:
        with limited(limit):  # a search for the first surface reports no progress
            result, failure = cmcfd.run(case, progress=watch), ""
    except TooLong:
        return Outcome(time.process_time() - start, "too slow")
    except (cmcfd.ComputationError, cmcfd.InputError) as error:
        result, failure = getattr(error, "result", None), str(error)
    seconds = time.process_time() - start
    if result is None or not len(result.points):
        return Outcome(seconds, failure)
    events = tuple(
        (int(it["branch"]), str(it["kind"]), int(it["multiplicity"]), float(it[result.parameter]))
        for it in result.events
    )
    endings = tuple(end.reason for it in result.branches for end in it.endings if not end.early)
    nodes = int(result.points["nodes"].max())
    return Outcome(seconds, failure, len(result.points), nodes, events, endings, result.warnings)
