"""What one step along a branch passes: values to land on, events, and its own beginning."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation import events
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.events import Found
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.step_control import Shorter, typical
from cmcfd.diagram.endings import SelfContact
from cmcfd.diagram.invariants import coincidence, invariant_names, invariant_scales, invariants
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.geometry.contact import touches_itself

Sight = tuple[float, Found]


def signature(solution: Solution) -> Array:
    """The invariants and the place, which together tell a surface from its copies."""
    balance = solution.balance
    return np.r_[invariants(solution), balance.shape.area @ balance.state.x / balance.area]


def _may_be_home(front: Front) -> bool:
    return bool(front.home) and abs(front.step) > 4


def is_home(front: Front, solution: Solution) -> bool:
    """Whether the branch has come round to the surface that it began with."""
    if not _may_be_home(front):
        return False
    scales = np.r_[invariant_scales(solution), [solution.balance.length] * 3]
    return bool(
        np.abs((signature(solution) - front.home) / scales).max() < 4 * coincidence(solution)
    )


def crosses_itself(solution: Solution) -> bool:
    return touches_itself(solution.system.grid, solution.state.x, solution.linear.normal)


def landings(tracer: Tracer, front: Front, arc: Arc) -> list[Sight]:
    """The marked values that the arc passes, and its end."""
    span, sights = tracer.span, []
    place = invariant_names(arc.start.solution).index(span.parameter)
    marks = marks_of(span, front.home[place]) if _may_be_home(front) else marks_of(span)
    for s, value, solution in arc.passages(marks):
        kind = "saved" if value in span.save_at else "end" if value in span.range else "regular"
        direction = arc.end.tangent if s == 1 else arc.direction(s)
        if kind != "regular" or is_home(front, solution):
            sights.append((s, Found(solution, direction, kind, exact=(span.parameter, value))))
    if not any(s == 1 for s, _ in sights):
        sights.append((1.0, Found(arc.end.solution, arc.end.tangent)))
    return sights


def _fold_is_near(arc: Arc) -> bool:
    """The grid's error can put a fold's turn and its eigenvalue's root in neighbouring steps.

    At a pitchfork, by contrast, all the values turn back together.
    """
    last = arc.end.solution
    nearest = min(np.abs(point.solution.mu).min() for point in (arc.start, arc.end))
    moving = [k for k, rate in arc.end.tangent.rates.items() if abs(rate) > 1e-9 * typical(last, k)]
    return bool(nearest < last.mu_error and any(arc.turning(name) is None for name in moving))


def _event(tracer: Tracer, front: Front, arc: Arc) -> Sight | None:
    events.check_for_hidden(arc, front.slopes, front.behind)
    turn = arc.turning(tracer.control)
    same_index = arc.start.solution.index == arc.end.solution.index
    if turn is None or not same_index or _fold_is_near(arc):
        return events.crossing(arc, tracer.control, front.claimed)
    if arc.length > 0.03:
        raise Shorter("the branch meets another", max(0.3, 0.8 * turn))
    return turn, events.symmetric_point(arc, turn, tracer.control)


def survey(tracer: Tracer, front: Front, arc: Arc) -> list[Found]:
    """All that is to be reported along a step, in order. Raises if the step must be shorter."""
    first, last = arc.start.solution, arc.end.solution
    if crosses_itself(last) and not crosses_itself(first):
        raise SelfContact("the surface touches itself")
    sights = landings(tracer, front, arc)
    # Where a parameter breaks a symmetry, a neutral mode joins the others without crossing zero.
    if len(first.neutral) == len(last.neutral) and (event := _event(tracer, front, arc)):
        sights.append((min(event[0], 1 - 1e-9), event[1]))
    return [found for _, found in sorted(sights, key=lambda sight: sight[0])]
