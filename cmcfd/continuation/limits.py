"""One step along the curve of a fold or a bifurcation in two parameters.

With two parameters free the solutions form a sheet, and the event is a curve on it. A step goes
along the curve, solves a little to either side of it, where nothing is singular, and locates the
event between the two. That takes only the ordinary corrector, for folds and for simple and
double points alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation import rows
from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.corrector import correct, with_values
from cmcfd.continuation.events import Found, cluster, held_modes, kernel, relocate
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.stepper import Point, Shorter, arc_length, predict
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State
from cmcfd.linalg.matrix import SolverError

ASIDE = 5e-3  # how far to either side of the curve
NUDGE = 1e-4  # for the eigenvalue's rate along the sheet

# What stays put while moving across the curve: a named value, or the distance along a direction.
Along = tuple[str, float] | Direction


@dataclass(frozen=True, eq=False)
class Limit(Point):
    """A point of the curve. The direction of ``found`` is across it."""

    found: Found


def levelled(limit: Limit, name: str) -> Found:
    """The event, with the direction across the curve along which the named value stays put."""
    found, tangent = limit.found, limit.tangent
    level = found.direction + tangent * (-found.direction.rates[name] / tangent.rates[name])
    size = np.sqrt(limit.solution.inner(level, level))
    return replace(found, direction=level * (1 / size), slope=found.slope / size)


def identify(solution: Solution, modes: Array) -> tuple[int, ...]:
    """The eigenvalues whose modes are most like the given ones (m, n)."""
    shares = (solution.spectrum.vectors[: len(solution.mu)] * solution.linear.mass) @ modes.T
    likeness = np.linalg.norm(shares, axis=1)
    chosen = np.argsort(-likeness)[: len(modes)]
    if likeness[chosen].min() < 0.5:
        raise Shorter("the critical mode changes too quickly to follow")
    return tuple(sorted(map(int, chosen)))


def _mu(found: Found) -> float:
    return float(found.solution.mu[list(found.critical)].mean())


def _forms(found: Found, along: Along, values: dict[str, float]) -> list[Condition]:
    near = found.solution
    first = Condition.fixing(*along) if isinstance(along, tuple) else near.condition(along, values)
    return [first, near.condition(found.direction, values)]


def _solve(found: Found, along: Along, guess: tuple[State, dict[str, float]], hold: bool) -> Found:
    """The point of the sheet at the guess, with the critical modes of ``found`` picked out."""
    near, (state, values) = found.solution, guess
    state = (
        near.system.snapped(with_values(state, dict([along])))
        if isinstance(along, tuple)
        else state
    )
    held = held_modes(
        near, found.direction, found.critical if hold and found.kind != "fold" else ()
    )
    balance = correct(near.system, state, _forms(found, along, values), hold=held if hold else None)
    solution = analyse(balance, max(len(near.mu), max(found.critical) + 3), near.hint(), above=2)
    return replace(
        found, solution=solution, critical=identify(solution, kernel(near, found.critical))
    )


def _bracket(found: Found, along: Along) -> tuple[Found, Found]:
    centre, near = -_mu(found) / found.slope, found.solution
    # Where the eigenvalue is below the grid's error, the solution magnifies any flaw of the grid.
    aside = float(np.clip(2 * near.mu_scale * near.roughness / abs(found.slope), ASIDE, 0.1))
    for _ in range(6):
        if abs(centre) > 0.3:
            break
        guesses = [near.ahead(found.direction, centre + side) for side in (-aside, aside)]
        low, high = (_solve(found, along, guess, False) for guess in guesses)
        miss = aside * (_mu(high) + _mu(low)) / (_mu(low) - _mu(high))
        if abs(miss) < (0.2 if aside > ASIDE else 0.7) * aside:
            return low, high
        # Over a wide bracket the miss may be the eigenvalue's curvature, so narrow it first.
        centre, aside = centre + miss * (aside == ASIDE), max(aside / 3, ASIDE)
    raise SolverError("the critical point has moved out of reach")


def settle(found: Found, along: Along, plane: tuple[str, str] | None = None) -> Limit:
    """From a solution near the curve onto it. The tangent is positive in ``along``.

    Given the ``plane`` of the two parameters, the event's kind is found too: at a fold, the sheet
    turns over in that plane.
    """
    sides = _bracket(found, along)
    frames = [it.solution.directions(_forms(found, along, it.solution.values)) for it in sides]
    if plane:
        a, b = plane
        turns = [one.rates[a] * two.rates[b] - one.rates[b] * two.rates[a] for one, two in frames]
        found = replace(found, kind="fold" if turns[0] * turns[1] < 0 else "bifurcation")
    arc = Arc(
        *(
            Point(it.solution, it.solution.unit(frame[1]))
            for it, frame in zip(sides, frames, strict=True)
        )
    )
    low, high = map(_mu, sides)
    s = low / (low - high)
    found = replace(
        sides[0], kind=found.kind, direction=arc.direction(s), slope=(high - low) / arc.length
    )
    found = _solve(found, along, arc.guess(s), True)
    found = relocate(lambda: found, lambda values: _forms(found, along, values)[:1], identify)
    solution, onward = (
        found.solution,
        found.solution.unit(frames[0][0] * (1 - s) + frames[1][0] * s),
    )
    nudged = analyse(
        solution.system.balance(solution.ahead(onward, NUDGE)[0]),
        len(solution.mu),
        solution.hint(),
        above=0,
    )
    shifted = replace(
        found, solution=nudged, critical=identify(nudged, kernel(solution, found.critical))
    )
    drift = (_mu(shifted) - _mu(found)) / NUDGE
    tangent = solution.unit(onward + found.direction * (-drift / found.slope))
    across = found.direction + tangent * -solution.inner(tangent, found.direction)
    size = np.sqrt(solution.inner(across, across))
    exact = along if isinstance(along, tuple) else None
    return Limit(
        solution,
        tangent,
        replace(found, direction=across * (1 / size), slope=found.slope / size, exact=exact),
    )


def step(point: Point, distance: float, count: int, landing: tuple[str, float] | None) -> Limit:
    assert isinstance(point, Limit)
    guess, values, tangent = predict(point, distance)
    along, found = (landing, levelled(point, landing[0])) if landing else (tangent, point.found)
    return oriented(settle(_solve(found, along, (guess, values), True), along), tangent)


def oriented(limit: Limit, like: Direction) -> Limit:
    return replace(
        limit, tangent=limit.tangent * np.copysign(1, limit.solution.inner(limit.tangent, like))
    )


def crossing(old: Limit, new: Limit) -> Limit | None:
    """Where the curve joins or leaves the border of the stable region, between two points."""
    if (rows.index(old.found) == 0) == (rows.index(new.found) == 0):
        return None
    before, after = (rows.others(it.found)[0] for it in (old, new))
    length, found, at = arc_length(old.solution, new.solution), new, 0.0

    def eigenvalue(distance: float) -> float:
        nonlocal found, at
        found, at = step(old, distance, 0, None), distance
        return float(rows.others(found.found)[0]) - margin

    # Stop just on the stable side, so that the row belongs to the border.
    margin = 1e-6 * old.solution.mu_scale
    slope = (after - before) / length
    find_root(eigenvalue, -before / slope, slope, margin / 2, (-0.1 * length, 1.1 * length))
    for nudge in (1e-5, 1e-4, 1e-3):  # where the modes mix, noise can outweigh the margin
        if rows.index(found.found):
            eigenvalue(at + np.copysign(nudge, slope))
    return found


def other_curve(old: Limit, new: Limit, at: Limit, plane: tuple[str, str]) -> Limit:
    """A point of the curve that crosses this one, a little way off, where no modes mix."""
    own = at.found
    beside = _solve(own, at.tangent, at.solution.ahead(own.direction, 3 * ASIDE), False)
    solution = beside.solution
    sample = new if rows.index(new.found) else old  # there, the other modes are the unstable ones
    k = next(k for k in range(len(sample.solution.mu)) if k not in sample.found.critical)
    modes = [j for j in cluster(sample.solution, k) if j not in sample.found.critical]
    rise = rows.others(new.found)[0] - rows.others(old.found)[0]
    slope = float(rise) / arc_length(old.solution, new.solution)
    critical = identify(solution, kernel(sample.solution, modes))
    return settle(Found(solution, at.tangent, "bifurcation", critical, slope), own.direction, plane)
