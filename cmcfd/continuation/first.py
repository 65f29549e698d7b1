"""From a rough guess to the first solution, at the requested volume or pressure."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.corrector import Equations, correct
from cmcfd.continuation.solution import PATH_TOLERANCE, Solution, Unresolved, analyse
from cmcfd.continuation.stepper import Marks, Point, adaptive, is_at
from cmcfd.equations.linear import Condition, Linear
from cmcfd.equations.system import LOADING, Balance, NoEquilibrium, State, System
from cmcfd.geometry.regrid import regrid
from cmcfd.linalg.matrix import EigenHint, SolverError

WALK_STEPS = 150


def relax(
    system: System,
    state: State,
    conditions: list[Condition],
    *,
    flow: bool = False,
    hold: Array | None = None,
) -> Balance:
    """Newton's method with short steps, each over the last surface.

    It finds the nearest solution, stable or not. With ``flow`` the steps are those of an implicit
    gradient flow, which is slower and surer, and ends on a stable solution.
    """
    for _ in range(200 if flow else 40):
        equations = Equations(system, state, conditions, hold)
        equations.linearise(_flow_shift(equations) if flow else 0.0, PATH_TOLERANCE)
        step = equations.newton_step()
        if step is None:
            return equations.checked()
        move = step[: system.grid.nodes, None] * equations.d
        tilted = (system.normals(state.x + 1e-5 * move) - equations.normal) / 1e-5
        size = max(np.quantile(norm(tilted), 0.99), norm(move).max() / equations.length)
        state = equations.moved(step * min(1, 0.25 / max(size, 1e-9)))
        if size < (1e-3 if flow else 2e-2):
            return correct(system, state, conditions, hold=hold)
        if system.regrids:
            state = replace(
                state, x=regrid(system.at(state.parameters)[1], state.x, state.x[:, :0])[0]
            )
    raise SolverError("Newton's method did not converge from the first guess")


def _flow_shift(equations: Equations) -> float:
    """An inverse time step that outweighs any instability and falls with the residual."""
    balance, scale = equations.balance, 5 / equations.length**2
    linear = Linear(balance, equations.normal, equations.d)
    constraints = np.vstack([linear.volume_gradient, equations.held * linear.mass])
    lowest = linear.matrix.lowest(1, constraints, EigenHint(scale, -4 * scale)).values[0]
    imbalance = np.abs(balance.residual(equations.d)).sum() / equations.length
    return float(max(0, -2 * lowest) + scale * min(imbalance, 10) / 4)


def walk(solution: Solution, name: str, target: float) -> Solution:
    """Follow the branch, toward the target first and then the other way, until it is reached."""
    if is_at(solution, name, target):
        return solution
    marks, seen, causes = Marks(name, [target]), [solution.values[name]], []
    toward = solution.unit(solution.directions([Condition.fixing(name, 0)])[0])
    toward = toward * np.sign(target - solution.values[name])
    for tangent in (toward, toward * -1):
        point, distance = Point(solution, tangent), 0.2
        try:
            for _ in range(WALK_STEPS):
                passed = lambda new, old=point: Arc(old, new).passages(marks)  # noqa: E731
                point, distance, found = adaptive(point, min(distance, 0.4), marks, 0, passed)
                if found:
                    return found[0][2]
                seen.append(point.solution.values[name])
                receding = (target - seen[-1]) * point.tangent.rates[name] < 0
                if (
                    receding
                    and not 0.2 < point.solution.balance.length / solution.balance.length < 5
                ):
                    break
        except SolverError as error:
            causes.append(error)
    if causes and isinstance(causes[0], NoEquilibrium):
        raise causes[0]
    if name == LOADING:
        raise SolverError(
            f"no surface was found that bears the gravity and load: the family holds at most "
            f"about {max(seen):.0%} of them. Reduce them, or change the volume or pressure"
        )
    kind = Unresolved if any(isinstance(cause, Unresolved) for cause in causes) else SolverError
    raise kind(
        f"no surface with {name} = {target:g} was found: along the family of the first surface, "
        f"{name} stays between about {min(seen):.5g} and {max(seen):.5g}"
        + (f" until {str(causes[0]).split(';')[0]}" if causes else "")
        + ". Choose a value in that range, or give another surface.start"
    )


def moved_to(system: System, state: State, name: str, target: float) -> State:
    """Walk one quantity to a value. The liquid's own value stays imposed unless it is that one."""
    liquid = name in ("volume", "pressure")
    width = max(abs(target - state.parameters.get(name, 0)), 1e-9 * abs(target), 1e-300)
    walker = replace(system, varied={} if liquid else {name: width}, released=liquid)
    return walk(analyse(walker.balance(state), 0), name, target).state


def _fitted_pressure(system: System, x: Array, parameters: Mapping[str, float]) -> State:
    """The guess, with the pressure that best balances its curvature."""
    balance = system.balance(State(x, 0.0, parameters))
    linear = Linear.about(balance)
    inside = system.grid.table(np.ones(len(x)))
    for edge in system.grid.edges.values():
        inside.flat[edge.nodes] = 0
    mean = inside.ravel() @ balance.residual(linear.d) / (inside.ravel() @ linear.volume_gradient)
    return State(x, float(mean * balance.setting.surface_tension), parameters)


def _is_stable(system: System, state: State) -> bool:
    return analyse(system.balance(state), 1, above=0).index == 0


def _weightless(system: System, state: State, guided: bool) -> State:
    """A solution with the volume of the guess; a stable one, unless the user chose the guess."""
    found = None
    try:
        found = relax(system, state, []).state
        if _is_stable(system, found) or guided:
            return found
    except NoEquilibrium:
        raise
    except SolverError:
        found = None
    try:
        return relax(system, state, [], flow=True).state
    except SolverError:
        if found is None:
            raise
        return found


def first_state(system: System, x: Array) -> State:
    """Relax the guess without loads, then switch them on and walk to the liquid's value.

    Either of those may have to come first, so both orders are tried, and a stable end preferred.
    """
    system = replace(system, varied={}, released=False)
    problem, parameters = system.problem, dict(system.problem.parameters)
    setting = system.at(parameters)[0]
    loaded = bool(setting.load or setting.weight.any())
    guess = _fitted_pressure(system, x, parameters | {LOADING: 0.0} if loaded else parameters)
    Equations(system, replace(guess, parameters=parameters), [], None)  # refuses the hopeless
    if problem.start is not None:
        with suppress(SolverError):  # a good guess needs no walk, which might leave its branch
            near = _fitted_pressure(system, x, parameters)
            found = correct(system, near, [])
            if np.abs(dot(found.state.x - x, system.normals(x))).max() < 0.1 * found.length:
                return analyse(found, 0).state
    own = replace(system, problem=problem.holding("volume", system.balance(guess).volume))
    start = _weightless(own, guess, problem.start is not None)
    if not loaded:
        return moved_to(system, start, problem.fixed, setting.held)
    ends, failure = [], None
    for loads_first in (True, False):
        try:
            state = moved_to(own, start, LOADING, 1.0) if loads_first else start
            state = moved_to(system, state, problem.fixed, setting.held)
            state = state if loads_first else moved_to(system, state, LOADING, 1.0)
            ends.append(replace(state, parameters=parameters))
            if _is_stable(system, ends[-1]):
                return ends[-1]
        except SolverError as error:
            failure = failure or error
    if failure and not ends:
        raise failure
    return ends[0]
