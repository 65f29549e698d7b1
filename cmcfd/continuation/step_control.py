"""One step of pseudo-arclength continuation, and the choice of its length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cmcfd.arrays import dot, nearly_largest
from cmcfd.caches import remembered
from cmcfd.continuation.corrector import correct, with_values
from cmcfd.continuation.numerics import STEP
from cmcfd.continuation.pinning.active_set import Peeling
from cmcfd.continuation.predictor import node_velocity, predict
from cmcfd.continuation.solution import Direction, Point, Solution, Unresolved, analyse
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, NoEquilibrium
from cmcfd.errors import SolverError
from cmcfd.log import log

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Marks:
    """Values of one quantity on which to land exactly."""

    name: str
    values: Sequence[float]

    def ahead(self, point: Point, distance: float) -> tuple[float, float] | None:
        """The distance to the first mark that the tangent reaches, and its value."""
        here, rate = point.solution.values[self.name], point.tangent.rates[self.name]
        reached = [
            ((value - here) / rate, value)
            for value in self.values
            if 0 < (value - here) * np.sign(rate) <= distance * abs(rate)
            and not is_at(point.solution, self.name, value)
        ]
        return min(reached, default=None)


def typical(solution: Solution, name: str) -> float:
    return solution.balance.length**3 if name == "volume" else solution.balance.scales[name]


def is_at(solution: Solution, name: str, value: float) -> bool:
    return abs(solution.values[name] - value) <= 1e-10 * typical(solution, name)


def filter_high_modes(balance: Balance, condition: Condition, before: float) -> Balance:
    """The solution with the high modes that the corrector left filtered out of its map."""
    system = balance.system
    for _ in range(3 * system.regrids):
        is_smooth = balance.roughness < max(100 * before, 1e-10)
        if is_smooth or system.grid.ripples(balance.state.x) is None:
            break
        x = balance.place.regridded(balance.state.x, balance.state.x[:, :0])[0]
        again = correct(system, replace(balance.state, x=x), [condition])
        if again.roughness > balance.roughness / 2:
            break
        balance = again
    return balance


def step(point: Point, distance: float, count: int, landing: tuple[str, float] | None) -> Point:
    """One pass of the algorithm, to the hyperplane at that distance or to the ``landing`` value."""
    last = point.solution
    guess, values, tangent = predict(point, distance)  # Euler's predictor
    if landing:
        guess, condition = with_values(guess, dict([landing])), Condition.fixing(*landing)
        balance = correct(last.system, guess, [condition])
        balance = filter_high_modes(balance, condition, last.roughness)
        if last.system.grid.ripples(balance.state.x) is None:
            balance = correct(last.system, balance.state, [condition])  # along its own normals
    else:
        balance = correct(last.system, guess, [last.condition(tangent, values)])  # Newton's method
    solution = analyse(balance, count and max(count, last.index + 3), last.hint())  # stability
    return Point(solution, solution.tangent(tangent))  # the next unit tangent


def chord(start: Solution, end: Solution) -> Direction:
    names = ["volume", *start.balance.scales]
    changes = {name: end.values[name] - start.values[name] for name in names}
    return Direction(end.state.x - start.state.x, changes)


def arc_length(start: Solution, end: Solution) -> float:
    """The chord's length, without the part that only slides nodes along the surface."""
    across = chord(start, end)
    middle = (start.linear.normal + end.linear.normal) / 2
    lift = dot(across.velocity, middle) / dot(middle, middle)
    across = replace(across, velocity=middle * lift[:, None])
    return float(np.sqrt((start.inner(across, across) + end.inner(across, across)) / 2))


@remembered
def _tilt_rate(point: Point) -> float:
    """How fast the normals turn along the branch, where they turn fastest."""
    solution, speed = point.solution, node_velocity(point)
    tilted = solution.system.normals(solution.state.x - 1e-4 * speed) - solution.linear.normal
    return float(np.sqrt(nearly_largest(dot(tilted, tilted))) / 1e-4)


def refocused(point: Point) -> tuple[Point, float]:
    """The point with an arc length that suits its tangent, and the factor by which lengths grow.

    A thin neck, or a rod in a wide pool, changes shape while the surface as a whole hardly moves.
    In the plain arc length the parameter would then outweigh it, and a fold would be a cusp. So
    the displacement is weighted until it is at least 1 / STEP.localised of the normals' turn.
    """
    old, tangent = point.solution, point.tangent
    moving = replace(tangent, rates=dict.fromkeys(tangent.rates, 0.0))
    displacement = np.sqrt(old.inner(moving, moving)) / old.system.focus
    focus = max(_tilt_rate(point) / (STEP.localised * displacement + 0.01), 1.0)
    if 1 / 1.5 < focus / old.system.focus < 1.5:
        return point, 1.0
    new = old.on(replace(old.balance, system=replace(old.system, focus=float(focus))))
    factor = float(np.sqrt(new.inner(tangent, tangent)))
    return Point(new, tangent * (1 / factor)), factor


def step_error_ratio(start: Point, end: Point, distance: float) -> float:
    """The step's turn and tilt over those of an ideal one. Above 2 it is not to be trusted."""
    first, second = start.solution, end.solution
    speed = dot(start.tangent.velocity, first.linear.normal)
    turned = replace(start.tangent, velocity=speed[:, None] * second.linear.normal)
    cosine = second.inner(second.unit(turned), end.tangent)
    tilt = distance * _tilt_rate(end)
    strayed = abs(arc_length(first, second) / distance - 1) * distance / (distance + 0.02)
    turn, zones = max(np.arccos(min(cosine, 1.0)) / STEP.turn, strayed / 0.25), second.state.zones
    if zones and first.state.zones and zones.key != first.state.zones.key:
        turn /= min(1 + STEP.kink / distance, 3.5)
    return float(max(turn, tilt / STEP.tilt))


class Shorter(SolverError):
    """The step converged but may have missed something; retry at ``factor`` times its length."""

    def __init__(self, reason: str, factor: float = 0.5) -> None:
        super().__init__(reason)
        self.factor = factor


def adaptive(
    point: Point,
    distance: float,
    marks: Marks,
    count: int,
    accept: Callable[[Point], Outcome],
    take: Callable[[Point, float, int, tuple[str, float] | None], Point] = step,
    *,
    largest: float = STEP.usual,
) -> tuple[Point, float, Outcome]:
    """Take the longest trustworthy step up to ``distance`` that ``accept`` does not refuse.

    A user who allows a ``largest`` step beyond the usual also allows sharper turns, up to twice.
    Returns the new point, the distance to try next, and what ``accept`` returned.
    """
    wanted, may_land, cause = distance, True, None
    while distance >= STEP.smallest:
        mark = marks.ahead(point, 1.3 * distance) if may_land else None
        length = mark[0] if mark else distance
        try:
            new = take(point, length, count, (marks.name, mark[1]) if mark else None)
            load = step_error_ratio(point, new, length) / min(max(largest / STEP.usual, 1), 2)
            if load > 2:
                raise Shorter("the branch turns too sharply to follow", max(0.25, 1 / load))
            outcome = accept(new)
        except SolverError as error:
            log.info("refused a step of %.3g: %s", length, str(error))
            if isinstance(error, Peeling) and distance < 20 * STEP.smallest:
                raise
            # The reason that a long step gives is the real one; tiny steps fail on noise.
            if not isinstance(cause, NoEquilibrium | Unresolved):
                cause = error.with_traceback(None)
            if isinstance(error, NoEquilibrium | Unresolved) and distance < 0.01:
                break
            if mark and length < 0.4 * distance:  # the mark may lie just beyond a fold
                may_land = False
            else:
                distance = min(length, distance) * getattr(error, "factor", 0.5)
            continue
        longest = 2 * distance if distance == wanted else 1.2 * distance
        if length < 0.1 * distance:  # a mark so near says nothing about the next step
            return new, distance, outcome
        return new, min(longest, max(length / max(load, 1e-3), 0.5 * distance)), outcome
    if isinstance(cause, NoEquilibrium | Unresolved):
        raise cause
    raise SolverError(f"{cause or 'no step succeeds'}, even at the smallest step")
