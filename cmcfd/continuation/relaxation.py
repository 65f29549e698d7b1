"""Damped Newton steps, for a guess that is too rough for the corrector."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, nearly_largest, norm
from cmcfd.continuation.corrector import Equations, correct
from cmcfd.continuation.numerics import NEWTON, STEP
from cmcfd.continuation.pinning.active_set import within_rims
from cmcfd.continuation.predictor import drifting
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, State, System
from cmcfd.errors import SolverError


class NotRelaxed(SolverError):
    """A rough guess has led to no solution, which tells nothing about the problem."""


def relax(
    system: System,
    state: State,
    conditions: list[Condition],
    *,
    regridding: bool = True,
    patience: int = 30,
    hold: Array | None = None,
) -> Balance:
    """Newton's method with short steps, each over the last surface.

    It finds the nearest solution, stable or not, and gives up once its steps stop shrinking.
    """
    last, setbacks, spent = np.inf, 0, 0.0
    while spent < patience:
        equations = Equations(system, state, conditions, hold)
        state, zoned = equations.balance.state, bool(equations.balance.place.rimmed)
        equations.linearise(0.0, NEWTON.path)
        step = equations.newton_step()
        if step is None:
            return correct(system, state, conditions, hold=hold) if zoned else equations.checked()
        move = equations.balance.lifted(step[: system.grid.nodes], equations.d)
        move = equations.motion(step) if equations.tips else move
        slide = slide_with(equations.balance, equations.normal, equations.d, move)
        size = step_norm(equations.balance, equations.normal, move + slide)
        steady = size < 0.9 * last
        last, setbacks = size, setbacks + (size > last)
        spent += 0.25 if steady else 1
        if setbacks > 4 or not equations.balance.roughness < 10 * system.grid.hopeless:
            break
        share = min(1, STEP.relaxing / max(size, 1e-9))
        state = equations.moved(step * share)
        if slide.any():
            state = system.snapped(replace(state, x=state.x + share * slide))
        if size < 2e-2:
            return correct(system, state, conditions, hold=hold)
        state = within_rims(system, state, releasing=size < STEP.relaxing / 3)
        if regridding and system.regrids:
            place = system.placed(state)[2]
            state = replace(state, x=place.regridded(state.x, state.x[:, :0])[0])
    raise NotRelaxed("Newton's method did not converge from the guess")


def slide_with(balance: Balance, normal: Array, d: Array, move: Array) -> Array:
    """What lets patches follow a move (n, 3). Along converging normals they would be crushed."""
    if (plain := drifting(balance, normal, move)) is None:
        return 0 * move
    return plain - move + balance.lifted(balance.unpinned(dot(move - plain, normal)), d)


def step_norm(before: Balance, normal: Array, move: Array) -> float:
    """How far a move (n, 3) shifts, tilts or stretches the surface, whichever is most."""
    system = before.system
    nudged = before.state.x + 1e-5 * move
    tilt = norm(system.normals(nudged) - normal) / 1e-5
    area = np.maximum(before.shape.area, 1e-300)
    stretch = np.abs(system.grid.measure(nudged).area - before.shape.area) / (1e-5 * area)
    shift = norm(move).max() / before.length
    return float(max(nearly_largest(np.maximum(tilt, stretch)), shift))
