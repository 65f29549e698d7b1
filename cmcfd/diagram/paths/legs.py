"""The problem and the plan that hold on one leg of a path."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.history import History
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import System


def posed(tracer: Tracer, past: History, values: Mapping[str, float] | None = None) -> Problem:
    """The problem that a history leaves, and at any other ``values`` than its first."""
    problem = past.applied(tracer.problem).starting_at(values or {})
    return problem.gauged_at(np.array(tracer.ledger.gauge) * (problem.fixed == "volume"))


def remember(tracer: Tracer, past: History, system: System) -> None:
    """Make that the run's history, with the side and the kind of patches that a system has."""
    guide, ledger = tracer.guide, tracer.ledger
    ledger.history, ledger.side, ledger.regrids = past, system.side, system.regrids
    guide.template = replace(guide.template, problem=posed(tracer, past), side=system.side)


def on_leg(tracer: Tracer) -> Tracer:
    """The tracer of the history's leg, whose branches end where they lose stability."""
    past = tracer.ledger.history
    assert past is not None
    span = tracer.whole.leg(past.leg)
    span = replace(span, parameter=past.parameter(tracer.problem, span.parameter))
    tracer.guide.marks = marks_of(span)
    return replace(tracer, plan=replace(tracer.whole, span=span, stop="unstable"))
