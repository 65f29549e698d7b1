"""The reasons for which a branch or a curve ends."""

import numpy as np

from cmcfd.arrays import norm
from cmcfd.continuation.plan import Span
from cmcfd.continuation.solution import Direction, Solution, Unresolved
from cmcfd.continuation.step_control import USUAL_STEP, Point, arc_length, is_at, typical
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.equations.system import NoEquilibrium
from cmcfd.linalg.matrix import SolverError

PINCHED = 0.05  # a neck this thin, and thinning, ends a branch
FAR = 10  # the factor in size after which a surface may count as growing or shrinking for ever
LONGEST_CRAWL = 25  # steps in a row that failures have cut to a hundredth of the largest


class SelfContact(NoEquilibrium):
    """The family goes on, but only through itself."""


def neck(solution: Solution) -> float:
    """The girth of the thinnest ring, relative to the smaller of the bulges on either side."""
    grid, x = solution.system.grid, solution.state.x
    girths = grid.girths(x)
    sides = np.minimum(np.maximum.accumulate(girths), np.maximum.accumulate(girths[::-1])[::-1])
    # A contact line can shrink to a point as well.
    edges = (grid.edges[name] for name in solution.balance.place.contacts)
    lines = [norm(x[it.nodes] - x[np.roll(it.nodes, 1)]).sum() for it in edges if it.closed]
    return float(np.r_[girths / sides, np.array(lines) / girths.max()].min())


def check_neck(before: Solution, after: Solution) -> None:
    if neck(after) < min(PINCHED, neck(before) * (1 - 0.01 * arc_length(before, after))):
        raise SolverError("the neck pinches off")


def _end_if_endless(front: Front, span: Span, old: Point, new: Point) -> None:
    """End a branch that swells or shrinks for ever, while its parameter nears a limit."""
    name, before, after = span.parameter, old.solution.balance, new.solution.balance
    if not front.home or not old.tangent.rates[name]:
        return
    length, size = arc_length(old.solution, new.solution), np.sqrt(after.area / front.home[0])
    growth = np.log(after.length / before.length) / length
    swells, shrinks = size > FAR and growth > 0.1, size < 1 / FAR and growth < -0.1
    slowing, value = new.tangent.rates[name] / old.tangent.rates[name], after.reported[name]
    if not ((swells or shrinks) and 0 < slowing < 1 - 0.05 * length):
        return
    left = (value - before.reported[name]) * slowing / (1 - slowing)  # by Aitken's rule
    # A limit near zero is taken to be zero, which is then never reached.
    marks = marks_of(span).values
    if not any(0 < (mark - value) / left < (1.1 if mark else 0.9) for mark in marks):
        fate = "grows without bound" if swells else "shrinks to a point"
        front.reason = f"{fate}, beyond {name} = {value:.6g}"


def check_progress(tracer: Tracer, front: Front, old: Point, new: Point) -> None:
    if not front.reason:
        check_neck(old.solution, new.solution)
        _end_if_endless(front, tracer.span, old, new)
    tiny = front.distance < min(tracer.plan.max_step, USUAL_STEP) / 100
    front.crawled = front.crawled + 1 if tiny else 0
    if front.crawled > LONGEST_CRAWL and not front.reason:
        raise Unresolved("only tiny steps succeed; use a larger grid.size")


def give_up(front: Front, solution: Solution, error: SolverError) -> None:
    """End a front that no step leads on from. Only the surface's own end is not early."""
    values = {
        name: solution.balance.reported[name] for name in ("volume", *solution.balance.scales)
    }
    if abs(values["volume"]) < 1e-9 * solution.balance.length**3:
        values["volume"] = 0.0
    where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    if isinstance(error, SelfContact):
        front.reason = f"self-contact at {where}"
    elif (thinnest := neck(solution)) < 3 * PINCHED and not isinstance(error, NoEquilibrium):
        front.reason = f"pinch-off at {where}: the neck is down to {thinnest:.0%} of the width"
    else:
        front.reason, front.early = f"stopped at {where}: {error}", True


def is_outside(span: Span, solution: Solution, value: float) -> bool:
    """Beyond rounding. The solution gives the scale."""
    slack = 1e-13 * typical(solution, span.parameter)
    return not span.range[0] - slack <= value <= span.range[1] + slack


def pause_at_range(front: Front, span: Span, solution: Solution, direction: Direction) -> bool:
    """End the front if it is at or beyond the end of the range that it heads for, or outside."""
    name, (low, high) = span.parameter, span.range
    value, end = solution.values[name], low if direction.rates[name] < 0 else high
    leaving = is_at(solution, name, end)
    if not (leaving or low <= value <= high or any(is_at(solution, name, it) for it in span.range)):
        leaving, end = True, low if value < low else high
    if leaving:
        front.reason, front.paused = f"reached the end of the range, {name} = {end:g}", True
    return leaving


def pause(front: Front, span: Span, point: Point, most: int) -> bool:
    """End the front at a limit that a resumed run may have moved."""
    if not pause_at_range(front, span, point.solution, point.tangent) and abs(front.step) >= most:
        front.reason = f"reached continuation.max_points = {most}; raise it and resume"
        front.early = front.paused = True
    return front.paused
