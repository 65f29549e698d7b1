"""One step along the curve of a fold or a bifurcation in two parameters.

With two parameters free the solutions form a sheet, and the event is a curve on it. A step goes
along the curve, solves a little to either side of it, where nothing is singular, and locates the
event between the two. That takes only the ordinary corrector, for folds and for simple and
double points alike.
"""

from dataclasses import replace

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.bifurcations.critical import (
    BranchPoint,
    held_modes,
    identify,
    kernel,
    relocate,
)
from cmcfd.continuation.corrector import correct, with_values
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.step_control import Point, predict
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable

ASIDE = 5e-3  # how far to either side of the curve
NUDGE = 1e-4  # for the eigenvalue's rate along the sheet

# What stays put while moving across the curve: a named value, or the distance along a direction.
Along = tuple[str, float] | Direction


@immutable
class CurvePoint(Point):
    """A point of the curve. The direction of ``found`` is across it."""

    found: BranchPoint


def _aimed(found: BranchPoint, across: Direction) -> BranchPoint:
    """The event with another direction across its curve, and the slope rescaled to match."""
    size = np.sqrt(found.solution.inner(across, across))
    return replace(found, direction=across * (1 / size), slope=found.slope / size)


def levelled(limit: CurvePoint, name: str) -> BranchPoint:
    """The event, with the direction across the curve along which the named value stays put."""
    found, tangent = limit.found, limit.tangent
    level = found.direction + tangent * (-found.direction.rates[name] / tangent.rates[name])
    return _aimed(found, level)


def _forms(found: BranchPoint, along: Along, values: dict[str, float]) -> list[Condition]:
    near = found.solution
    first = Condition.fixing(*along) if isinstance(along, tuple) else near.condition(along, values)
    return [first, near.condition(found.direction, values)]


def _on(solution: Solution, found: BranchPoint) -> BranchPoint:
    """The event moved to a solution nearby, with its critical eigenvalues identified again."""
    critical = identify(solution, kernel(found.solution, found.critical))
    return replace(found, solution=solution, critical=critical)


def solve_near(
    found: BranchPoint, along: Along, guess: tuple[State, dict[str, float]], hold: bool
) -> BranchPoint:
    """The point of the sheet at the guess, with the critical modes of ``found`` picked out."""
    near, (state, values) = found.solution, guess
    if isinstance(along, tuple):
        state = near.system.snapped(with_values(state, dict([along])))
    held = held_modes(near, found.direction, () if found.kind == "fold" else found.critical)
    balance = correct(near.system, state, _forms(found, along, values), hold=held if hold else None)
    solution = analyse(balance, max(len(near.mu), max(found.critical) + 3), near.hint(), above=2)
    return _on(solution, found)


def _bracket(found: BranchPoint, along: Along) -> tuple[BranchPoint, BranchPoint]:
    """Two regular solutions across the curve, between which the critical eigenvalue vanishes."""
    centre, near = -found.mu / found.slope, found.solution
    # Where the eigenvalue is below the grid's error, the solution magnifies any flaw of the grid.
    aside = float(np.clip(2 * near.mu_scale * near.roughness / abs(found.slope), ASIDE, 0.1))
    for _ in range(6):
        if abs(centre) > 0.3:
            break
        guesses = [near.ahead(found.direction, centre + side) for side in (-aside, aside)]
        low, high = (solve_near(found, along, guess, False) for guess in guesses)
        miss = aside * (high.mu + low.mu) / (low.mu - high.mu)
        if abs(miss) < (0.2 if aside > ASIDE else 0.7) * aside:
            return low, high
        # Over a wide bracket the miss may be the eigenvalue's curvature, so narrow it first.
        centre, aside = centre + miss * (aside == ASIDE), max(aside / 3, ASIDE)
    raise SolverError("the critical point has moved out of reach")


def _folds(side: BranchPoint, frames: list[list[Direction]], a: str, b: str) -> bool:
    """Whether the sheet turns over in the plane of a and b, and does so along the critical mode."""
    turns = [one.rates[a] * two.rates[b] - one.rates[b] * two.rates[a] for one, two in frames]
    (one, two), solution = frames[0], side.solution
    level = solution.unit(one * two.rates[b] + two * -one.rates[b])
    along = np.linalg.norm(solution.overlaps(kernel(solution, side.critical), level))
    return bool(turns[0] * turns[1] < 0 and along > 0.5)


def onto_curve(
    found: BranchPoint, along: Along, plane: tuple[str, str] | None = None
) -> CurvePoint:
    """The point of the event's curve near a solution. Its tangent is positive in ``along``.

    Given the ``plane`` of the two parameters, the event's kind is found too.
    """
    sides = _bracket(found, along)
    frames = [it.solution.directions(_forms(found, along, it.solution.values)) for it in sides]
    if plane:
        found = replace(found, kind="fold" if _folds(sides[0], frames, *plane) else "bifurcation")
    ends = zip((it.solution for it in sides), frames, strict=True)
    first, last = (Point(end, end.unit(frame[1])) for end, frame in ends)
    arc = Arc(first, last)
    low, high = (it.mu for it in sides)
    s = low / (low - high)
    slope = (high - low) / arc.length
    found = replace(sides[0], kind=found.kind, direction=arc.direction(s), slope=slope)
    found = solve_near(found, along, arc.guess(s), True)
    found = relocate(lambda: found, lambda values: _forms(found, along, values)[:1], identify)
    solution = found.solution
    onward = solution.unit(frames[0][0] * (1 - s) + frames[1][0] * s)
    nudged = solution.system.balance(solution.ahead(onward, NUDGE)[0])
    shifted = _on(analyse(nudged, len(solution.mu), solution.hint(), above=0), found)
    drift = (shifted.mu - found.mu) / NUDGE
    tangent = solution.unit(onward + found.direction * (-drift / found.slope))
    across = found.direction + tangent * -solution.inner(tangent, found.direction)
    exact = along if isinstance(along, tuple) else None
    return CurvePoint(solution, tangent, replace(_aimed(found, across), exact=exact))


def step(
    point: Point, distance: float, count: int, landing: tuple[str, float] | None
) -> CurvePoint:
    assert isinstance(point, CurvePoint)
    guess, values, tangent = predict(point, distance)
    along, found = (landing, levelled(point, landing[0])) if landing else (tangent, point.found)
    limit = onto_curve(solve_near(found, along, (guess, values), True), along)
    sense = np.copysign(1, limit.solution.inner(limit.tangent, tangent))
    return replace(limit, tangent=limit.tangent * sense)
