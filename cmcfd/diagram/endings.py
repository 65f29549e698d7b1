"""The reasons for which a branch or a curve ends."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import norm
from cmcfd.continuation.adaptation.policy import STUCK, renewed
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.bifurcations.critical import (
    BranchPoint,
    slopes_over,
)
from cmcfd.continuation.numerics import ENDS, STEP
from cmcfd.continuation.pinning.active_set import Peeling
from cmcfd.continuation.plan import Span
from cmcfd.continuation.solution import Direction, Solution
from cmcfd.continuation.step_control import Marks, Point, adaptive, arc_length, is_at, typical
from cmcfd.diagram.columns import Reading
from cmcfd.diagram.ledger import Front
from cmcfd.diagram.tracer import Tracer
from cmcfd.discretisation.choose import size_advice
from cmcfd.equations.system import NoEquilibrium, Unsupported
from cmcfd.errors import SolverError
from cmcfd.log import attempt

CATENOID = 0.564  # minus the lowest eigenvalue of a catenoid whose neck has radius 1


class SelfContact(NoEquilibrium):
    """The family goes on, but only through itself."""


class UnlocatedEvent(NoEquilibrium):
    """The index changes as a rim takes or frees a node, with no root of an eigenvalue in reach."""


class PinchOff(NoEquilibrium):
    """A neck is under ENDS.pinched of the surface's width, and thinning."""


def neck(solution: Solution, *, by_eigenvalue: bool) -> float:
    """The girth of the thinnest ring, relative to the smaller of the bulges on either side."""
    grid, x = solution.system.grid, solution.state.x
    if grid.junctions:  # whose rings end a branch by themselves
        return 1.0
    if grid.bodies:
        return min(neck(body, by_eigenvalue=by_eigenvalue) for body in solution.parts)
    rings = [sheet.grid.girths(x[sheet.nodes]) for sheet in grid.sheets] or [grid.girths(x)]
    bulges = (
        np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
        for own in rings
    )
    girths, sides = np.concatenate(rings), np.concatenate([*bulges])
    # A contact line can shrink to a point as well.
    edges = (grid.edges[name] for name in solution.balance.place.contacts)
    lines = [norm(x[it.nodes] - x[np.roll(it.nodes, 1)]).sum() for it in edges if it.closed]
    # A neck that no ring goes round, as against a wall, shows in its deep eigenvalue.
    depth = -solution.mu.min(initial=0) - solution.linear.pressure_slope().max(initial=0)
    # Where rings do show a neck, that eigenvalue measures it against the whole surface.
    is_deep = depth > 0 and (by_eigenvalue or (girths / sides).min() < 3 * ENDS.pinched)
    unseen = [2 * np.sqrt(CATENOID / depth) / solution.balance.length] if is_deep else []
    return float(np.r_[girths / sides, np.array(lines) / girths.max(), unseen].min())


def _collapses(front: Front, solution: Solution) -> bool:
    """Whether the lowest eigenvalue falls as that of a closing neck would.

    A large drop on a fibre has a deep eigenvalue too, but its neck stays open.
    """
    if not front.slopes:
        return True
    steepest = 2 * ENDS.closing / ENDS.pinched * solution.mu[0]
    return bool(front.slopes[0] * solution.system.focus < steepest)


def pinch_off(front: Front, before: Solution, after: Solution) -> str:
    """Words for a neck that is under ENDS.pinched of the width and thinning, if there is one."""
    collapses = _collapses(front, after)
    old, new = neck(before, by_eigenvalue=collapses), neck(after, by_eigenvalue=collapses)
    is_closing = new < min(ENDS.pinched, old * (1 - 0.01 * arc_length(before, after)))
    return f"the neck is down to {new:.0%} of the width" * is_closing


def check_neck(front: Front, before: Solution, after: Solution) -> None:
    if pinch := pinch_off(front, before, after):
        raise PinchOff(pinch)


def _pinch_off_ahead(tracer: Tracer, front: Front, point: Point) -> PinchOff | None:
    """Where the user's grid fails at a thin neck, follow it on patches to see whether it closes."""
    if not tracer.guide.options.size or neck(point.solution, by_eigenvalue=True) > 4 * ENDS.pinched:
        return None
    scout, marks = replace(front, distance=STEP.first), Marks(tracer.span.parameter, [])
    balance = point.solution.balance
    free = replace(balance, system=replace(balance.system, adapts=True))
    with attempt("following the neck on fresh patches"):
        point = renewed(replace(point, solution=point.solution.on(free)), marks, STUCK)
        for _ in range(ENDS.scouting):
            point = renewed(point, marks)
            distance, count = min(scout.distance, STEP.usual), len(point.solution.mu)
            new, scout.distance, _ = adaptive(point, distance, marks, count, lambda _: None)
            scout.slopes = slopes_over(Arc(point, new))
            if pinch := pinch_off(scout, point.solution, new.solution):
                return PinchOff(f"this grid resolves no more, and just beyond, {pinch}")
            point = new
    return None


def give_up(tracer: Tracer, front: Front, point: Point, error: SolverError) -> None:
    """End a front that no step leads on from, with the code that the error's type gives."""
    solution = point.solution
    if front.table == "points" and not isinstance(error, NoEquilibrium):
        error = _pinch_off_ahead(tracer, front, point) or error
    names = ("volume", *solution.balance.scales)
    values = {name: solution.balance.reported[name] for name in names}
    if not solution.balance.place.is_lone:  # these would be the first body's alone
        del values["volume"], values["pressure"]
    elif abs(values["volume"]) < 1e-9 * solution.balance.length**3:
        values["volume"] = 0.0
    where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
    if isinstance(error, SelfContact):
        front.end("self_contact", f"self-contact at {where}")
    elif isinstance(error, PinchOff):
        front.end("pinch_off", f"pinch-off at {where}: {error}")
    elif isinstance(error, Peeling) and not solution.index:
        front.end("unstable", f"loses stability near {where}: {error}")
    elif isinstance(error, UnlocatedEvent):
        front.end(
            "unclassified" if solution.index else "unstable",
            f"{error} near {where}; with the line pinned in part, the grid cannot tell a fold "
            "from a bifurcation there",
        )
    elif isinstance(error, NoEquilibrium):
        front.end(
            "failed" if isinstance(error, Unsupported) else "no_equilibrium",
            f"stopped at {where}: {error}",
        )
    else:
        front.end(
            "failed", f"the solver failed at {where}: {error}{size_advice(tracer.guide.options)}"
        )


def is_outside(span: Span, solution: Solution, value: float) -> bool:
    """Whether the value lies outside the range by more than rounding on this solution's scale."""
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
        front.end("range", f"reached the end of the range, {name} = {end:g}")
    return leaving


def pause(front: Front, span: Span, point: Point, most: int) -> bool:
    """End the front at a limit that a resumed run may have moved."""
    if not pause_at_range(front, span, point.solution, point.tangent) and abs(front.step) >= most:
        front.end("max_points", f"reached continuation.max_points = {most}; raise it and resume")
    return front.paused


def stop_at_start(tracer: Tracer, front: Front, point: Point) -> bool:
    if (whole := tracer.plan.stop_when) and whole.excess(Reading(BranchPoint.at(point))) > 0:
        front.end("stop_when", f"stop_when holds from its start, {whole.text}")
        tracer.ledger.warn(f"Branch {front.number} is not traced, as {front.reason}.")
    return bool(front.reason)
