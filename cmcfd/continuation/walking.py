"""Reaching one solution: from a rough guess, or along a branch from another."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, nearly_largest, norm
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.corrector import Equations, correct
from cmcfd.continuation.solution import PATH_TOLERANCE, Solution, Unresolved, analyse
from cmcfd.continuation.stepper import Marks, Point, adaptive, is_at
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, NoEquilibrium, State, System
from cmcfd.geometry.regrid import regrid
from cmcfd.linalg.matrix import SolverError

WALK_STEPS = 150
LONGEST_MOVE = 0.3  # of a relaxing step, as measured by ``_violence``

# Parameters that run from 0 to 1 while the first surface is sought.
LOADING = "(loading)"  # scales gravity and the load
WETTING = "(wetting)"  # turns the guess's own contact angles into the case's


def relax(
    system: System,
    state: State,
    conditions: list[Condition],
    *,
    flow: bool = False,
    regridding: bool = True,
    patience: int = 30,
    hold: Array | None = None,
) -> Balance:
    """Newton's method with short steps, each over the last surface.

    It finds the nearest solution, stable or not, and gives up once its steps stop shrinking. With
    ``flow`` they are those of an implicit gradient flow, whose time step grows as it settles: that
    is slower and surer, and tends to a stable solution.
    """
    shift, least, setbacks = None, np.inf, 0
    for _ in range(4 * patience if flow else patience):
        equations = Equations(system, state, conditions, hold)
        if shift is None:
            shift = _first_shift(equations) if flow else 0.0
        equations.linearise(shift, PATH_TOLERANCE)
        step = equations.newton_step()
        if step is None:
            return equations.checked()
        size = _violence(equations, step[: system.grid.nodes, None] * equations.d)
        least, setbacks = min(least, size), setbacks + (size > least and not flow)
        if setbacks > 4 or not equations.balance.roughness < 10 * system.grid.hopeless:
            break
        state = equations.moved(step * min(1, LONGEST_MOVE / max(size, 1e-9)))
        if size < 2e-2 and shift * equations.length**2 < 0.05:
            return correct(system, state, conditions, hold=hold)
        shift *= float(np.clip(2 * size / LONGEST_MOVE, 0.4, 3))
        if regridding and system.regrids:
            place = system.at(state.parameters)[1]
            state = replace(state, x=regrid(place, state.x, state.x[:, :0])[0])
    raise SolverError("Newton's method did not converge from the first guess")


def _violence(equations: Equations, move: Array) -> float:
    """How far a move (n, 3) shifts, tilts or stretches the surface, whichever is most."""
    system, before = equations.system, equations.balance
    nudged = before.state.x + 1e-5 * move
    tilt = norm(system.normals(nudged) - equations.normal) / 1e-5
    area = np.maximum(before.shape.area, 1e-300)
    stretch = np.abs(system.grid.measure(nudged).area - before.shape.area) / (1e-5 * area)
    return float(
        max(nearly_largest(np.maximum(tilt, stretch)), norm(move).max() / equations.length)
    )


def _first_shift(equations: Equations) -> float:
    """An inverse time step that outweighs the curvature terms of the Jacobian."""
    x, normal, grid = equations.balance.state.x, equations.normal, equations.system.grid
    turns, steps = (norm(np.array(grid.derivatives(field))) for field in (normal, x))
    curvatures = turns / np.maximum(steps, 1e-9 * equations.length)
    return float(4 * nearly_largest(curvatures) ** 2 + 10 / equations.length**2)


def walk(solution: Solution, name: str, target: float) -> Solution:
    """Follow the branch, toward the target first and then the other way, until it is reached."""
    if is_at(solution, name, target):
        return solution
    marks, seen, causes = Marks(name, [target]), [solution.values[name]], []
    toward = solution.unit(solution.directions([Condition.fixing(name, 0)])[0])
    toward = toward * np.sign(target - solution.values[name])
    easing = name in (LOADING, WETTING)
    for tangent in [toward] if easing else [toward, toward * -1]:
        point, distance = Point(solution, tangent), 0.2
        try:
            for _ in range(WALK_STEPS):
                passed = lambda new, old=point: Arc(old, new).passages(marks)  # noqa: E731
                point, distance, found = adaptive(point, min(distance, 0.4), marks, 0, passed)
                if found:
                    return found[0][2]
                seen.append(point.solution.values[name])
                if easing and seen[-1] < 0:
                    break
                receding = (target - seen[-1]) * point.tangent.rates[name] < 0
                if (
                    receding
                    and not 0.2 < point.solution.balance.length / solution.balance.length < 5
                ):
                    break
        except SolverError as error:
            causes.append(error.with_traceback(None))
    if causes and isinstance(causes[0], NoEquilibrium):
        raise causes[0]
    if name == LOADING:
        raise SolverError(
            f"no surface was found that bears the gravity and load: from the first surface, only "
            f"about {max(seen):.0%} of them could be applied. Reduce them, change the volume or "
            "pressure, or start the liquid nearer to where it comes to rest"
        )
    if name == WETTING:
        raise SolverError(
            f"no surface with these contact angles was found: only {max(seen):.0%} of the way from "
            "the angles of the first guess could be gone. Change the volume, or surface.start"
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
