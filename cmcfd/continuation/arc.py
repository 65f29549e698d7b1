"""The part of a branch between two neighbouring points, and exact landings on it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from cmcfd.arrays import Array, dot
from cmcfd.caches import cached_property
from cmcfd.continuation.corrector import correct, forced, orthogonal_complement, with_values
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.step_control import (
    Marks,
    Point,
    Shorter,
    arc_length,
    chord,
    filter_high_modes,
    is_at,
    typical,
)
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, State
from cmcfd.errors import SolverError
from cmcfd.geometry.faces.zones import Zones
from cmcfd.immutable import immutable
from cmcfd.log import attempt


def find_root(
    function: Callable[[float], float], start: float, slope: float, tolerance: float,
    bracket: tuple[float, float] = (-np.inf, np.inf),
) -> float:  # fmt: skip
    """The secant method, for a function so costly that its last evaluation must be the answer.

    It has the sign of ``slope`` at the upper end of the bracket. Returns the slope at the root.
    """
    (low, high), rising = bracket, slope > 0
    at, value = start, function(start)
    for count in range(30):
        if abs(value) <= tolerance * (1 if count < 8 else 300):
            return slope
        if np.isfinite(high - low):
            low, high = (low, at) if (value > 0) == rising else (at, high)
        new = at - value / slope
        new = new if low < new < high else (low + high) / 2
        if not np.isfinite(new) or new == at:
            break
        new_value = function(new)
        if abs(new_value - value) > 10 * tolerance:
            slope = (new_value - value) / (new - at)
        at, value = new, new_value
    raise SolverError("a point on the branch could not be located")


@immutable
class Arc:
    """Cubic Hermite interpolation in s from 0 to 1, corrected onto the branch on request.

    An arc across the gap of an imperfect bifurcation holds the modes ``bridged`` (k, n) by force.
    """

    start: Point
    end: Point
    bridged: Array | None = None
    beyond: Point | None = None  # where the next step starts, if the branch has a corner at the end

    @cached_property
    def length(self) -> float:
        return arc_length(self.start.solution, self.end.solution)

    @cached_property
    def _powers(self) -> list[Direction]:
        """The coefficients of s, s² and s³."""
        across = chord(self.start.solution, self.end.solution)

        def slope(point: Point) -> Direction:
            """The tangent's normal speed, with the sliding of the nodes spread over the step."""
            normal, scaled = point.solution.linear.normal, point.tangent * self.length
            lift = dot(scaled.velocity - across.velocity, normal)
            return replace(scaled, velocity=across.velocity + lift[:, None] * normal)

        first, last = slope(self.start), slope(self.end)
        return [first, across * 3 + first * -2 + last * -1, first + last + across * -2]

    def cubic(self, name: str) -> Polynomial:
        rates = (power.rates[name] for power in self._powers)
        return Polynomial([self.start.solution.values[name], *rates])

    def direction(self, s: float) -> Direction:
        first, second, third = self._powers
        return (first + second * (2 * s) + third * (3 * s * s)) * (1 / self.length)

    def nearest(self, s: float) -> Solution:
        return (self.start if s < 0.5 else self.end).solution

    def guess(self, s: float) -> tuple[State, dict[str, float]]:
        first, second, third = self._powers
        return self.start.solution.frozen(False).ahead(first + second * s + third * (s * s), s)

    def solve(
        self,
        s: float,
        *,
        landing: tuple[str, float] | None = None,
        hold: Array | None = None,
        zones: Zones | None = None,
    ) -> Balance:
        """The equilibrium on the hyperplane at s, or at the ``landing`` value if one is given."""
        guess, values = self.guess(s)
        guess = replace(guess, zones=zones) if zones else guess
        if landing:
            guess, condition = with_values(guess, dict([landing])), Condition.fixing(*landing)
        else:
            condition = self.nearest(s).condition(self.direction(s), values)
        system, near = self.start.solution.system, self.nearest(s).balance
        if self.bridged is None:
            balance = correct(system, guess, [condition], hold=hold)
        else:
            more = () if hold is None else orthogonal_complement(hold, self.bridged, near)
            balance = forced(system, guess, [condition], np.vstack([self.bridged, *more]))[0]
        moved = dot(balance.state.x - guess.x, self.nearest(s).linear.normal)
        if np.sqrt(np.mean(moved**2)) > (0.1 * self.length + 2e-3) * balance.length:
            raise Shorter("the branch turns too sharply to follow")
        return balance

    def analysed(self, s: float, balance: Balance) -> Solution:
        count = max(len(self.start.solution.mu), len(self.end.solution.mu))
        return analyse(balance, count, self.nearest(s).hint(), above=1)

    def point(self, s: float) -> Point:
        solution = self.analysed(s, self.solve(s))
        return Point(solution, solution.tangent(self.direction(s)))

    def turning(self, name: str) -> float | None:
        """Where the quantity has an extremum, if its rate changes sign."""
        if self.start.tangent.rates[name] * self.end.tangent.rates[name] >= 0:
            return None
        roots = self.cubic(name).deriv().roots().real
        return float(np.clip(roots[np.argmin(np.abs(roots - 0.5))], 1e-6, 1 - 1e-6))

    def _released(self, s: float, landing: tuple[str, float]) -> Solution:
        """A landing on a bridged arc: the unforced solution if it is much like the forced one."""
        held = self.analysed(s, self.solve(s, landing=landing))
        with attempt("a landing with no force on the bridged modes"):
            true = self.analysed(s, correct(held.system, held.state, [Condition.fixing(*landing)]))
            if true.index == held.index and arc_length(held, true) < 0.03 * self.length:
                return true
        return held

    def _land(self, name: str, value: float, low: float, high: float) -> tuple[float, Solution]:
        """The place between ``low`` and ``high`` at which the value is met, and its solution."""
        cubic = self.cubic(name)
        samples = np.linspace(low, high, 513)
        misses = cubic(samples) - value
        sign = np.sign(misses[-1] - misses[0])
        s = float(np.interp(0, np.maximum.accumulate(sign * misses), samples))
        slope, found = cubic.deriv()(s), self.start.solution.balance
        if self.bridged is not None:
            return s, self._released(s, (name, value))
        if abs(slope) < abs(cubic.deriv(2)(s)) * 0.1:
            # Next to a fold the value alone does not say which solution is meant.
            def miss(at: float) -> float:
                nonlocal s, found
                s, found = at, self.solve(at)
                return found.values[name] - value

            tolerance = 1e-11 * typical(self.start.solution, name)
            find_root(miss, s, sign * max(abs(slope), tolerance), tolerance, (low, high))
            return s, self.analysed(s, found)
        balance = self.solve(s, landing=(name, value))
        landing = Condition.fixing(name, value)
        balance = filter_high_modes(balance, landing, self.nearest(s).roughness)
        return s, self.analysed(s, balance)

    def passages(self, marks: Marks) -> list[tuple[float, float, Solution]]:
        """(s, value, solution) wherever the arc passes a mark after its start, in order."""
        name, first, last = marks.name, self.start.solution, self.end.solution
        ends = [(0.0, first.values[name]), (1.0, last.values[name])]
        turn = self.turning(name)
        if turn is not None:
            extreme = float(self.cubic(name)(turn))
            margin = 0.2 * max(abs(extreme - value) for _, value in ends)
            if any(abs(value - extreme) < margin for value in marks.values):
                extreme = self.solve(turn).values[name]
            ends.insert(1, (turn, extreme))
        found = [(1.0, value, last) for value in marks.values if is_at(last, name, value)]
        found = [it for it in found if not is_at(first, name, it[1])]
        for (low, before), (high, after) in zip(ends, ends[1:], strict=False):
            for value in marks.values:
                counted = low == 0 and is_at(first, name, value)
                counted |= high == 1 and is_at(last, name, value)
                if (before - value) * (after - value) < 0 and not counted:
                    s, solution = self._land(name, value, low, high)
                    found.append((s, value, solution))
        return sorted(found, key=lambda passage: passage[0])
