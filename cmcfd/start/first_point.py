"""The first point of a run, and the direction in which its branch sets out."""

import numpy as np

from cmcfd.arrays import Array, Snapshot
from cmcfd.continuation.coarse_guide import varying
from cmcfd.continuation.events import Found
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.step_control import is_at
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import System
from cmcfd.start.first_guess import first_guess
from cmcfd.start.first_solution import first_state
from cmcfd.start.homotopy import moved_to
from cmcfd.start.seeds import from_seed


def guess_for(system: System) -> Array:
    problem = system.problem
    setting, place = system.at(problem.parameters)
    return first_guess(place, problem.start, setting.held if problem.fixed == "volume" else None)


def _onward(solution: Solution, name: str) -> Direction:
    """The tangent along which the parameter grows, even if the start is a bifurcation."""
    singular = np.abs(solution.mu) < 1e-7 * solution.mu_scale
    hold = solution.spectrum.vectors[: len(singular)][singular] if singular.any() else None
    return solution.unit(solution.directions([Condition.fixing(name, 0.0)], hold)[0])


def _within(span: Span, system: System, solution: Solution, count: int) -> Found:
    """The solution, walked into the range if it lies outside."""
    name, (low, high) = span.parameter, span.range
    value = float(np.clip(solution.values[name], low, high))
    if name == system.problem.fixed and is_at(solution, name, solution.balance.setting.held):
        value = float(np.clip(solution.balance.setting.held, low, high))
    state = solution.state
    if abs(value - solution.values[name]) > 0 and not low < solution.values[name] < high:
        state = moved_to(system, state, name, value)
    solution = analyse(varying(system, [span]).balance(state), count, solution.hint())
    value = next((it for it in span.save_at if is_at(solution, name, it)), value)
    kind = "saved" if value in span.save_at else "regular"
    return Found(solution, _onward(solution, name), kind, exact=(name, value))


def first_point(system: System, plan: Plan, seed: Snapshot | None, guess: Array | None) -> Found:
    if seed is not None:
        found = from_seed(system, seed, plan.eigenvalues, polish=plan.span is None)
    else:
        state = first_state(system, guess_for(system) if guess is None else guess)
        solution = analyse(system.balance(state), plan.eigenvalues)
        found = Found(solution, solution.standstill(), "saved")
    return _within(plan.span, system, found.solution, plan.eigenvalues) if plan.span else found
