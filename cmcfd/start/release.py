"""From a surface at the parameters' first values to one at which the free and fitted ones rest.

Their equations g = 0 are brought in as g = (1 - λ) g₀, where g₀ is what the first surface leaves.
A walk in λ passes any fold on the way.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.numerics import SEARCH
from cmcfd.continuation.solution import Solution, analyse
from cmcfd.equations.linear import Condition, misses
from cmcfd.equations.problem import Fit, Problem, Setting
from cmcfd.equations.system import Balance, NoEquilibrium, State, System
from cmcfd.errors import Explained, SolverError
from cmcfd.log import attempt
from cmcfd.start.homotopy import OutOfReach, walk

RELEASE = "(release)"


def _carried(system: System, state: State) -> Array:
    """The nodes on their supports, and the middles of any pads, which may not hold them yet."""
    contacts = system.at(state.parameters)[1].rimmed.values()
    middles = (it.pad.polygon.mean(axis=0) for it in contacts if it.pad)
    return np.vstack([system.snapped(state, sliding=False).x, *middles])


def widths(system: System, x: Array) -> dict[str, float]:
    """For each adjusted parameter, the change that moves a support by the surface's size.

    One that moves none has its own size.
    """
    problem = system.problem
    if not (problem.free or problem.fits):
        return {}
    here = system.snapped(State(x, 0.0, problem.parameters), sliding=False)
    length, found = system.balance(here).length, {}
    for name in (*problem.free, *problem.fits):
        value = problem.parameters[name]
        found[name] = abs(value) or 1.0
        for step in np.sort([1e-6 * abs(value), 1e-6 * length, 1e-6]):
            with suppress(NoEquilibrium):
                there = replace(here, parameters={**problem.parameters, name: value + step})
                moved = float(norm(_carried(system, there) - _carried(system, here)).max())
                if moved > 1e-9 * length:
                    found[name] = float(step * length / moved)
                    break
    return found


def _eased(problem: Problem, left: Mapping[str, float], held: float | None) -> Problem:
    """The problem with the parameter RELEASE. ``left`` is g₀, at any other ``held`` value."""

    def setting(parameters: Mapping[str, float]) -> Setting:
        own = dict(parameters)
        share, full = 1 - own.pop(RELEASE), problem.setting(own)
        if held is not None:
            full = full.with_body(held=(1 - share) * full.bodies[0].held + share * held)
        share *= full.tension
        return replace(full, forces={k: it + share * left[k] for k, it in full.forces.items()})

    def target(name: str) -> Callable[[Mapping[str, float]], float]:
        return lambda it: problem.fits[name].target(it) + (1 - it[RELEASE]) * left[name]

    fits = {name: replace(fit, target=target(name)) for name, fit in problem.fits.items()}
    parameters = {**problem.parameters, RELEASE: 0.0}
    return replace(problem, setting=setting, fits=fits, parameters=parameters)


def _check_response(start: Solution) -> None:
    """Refuse a free solid that rests anywhere: it slides in itself, or carries the liquid."""
    balance, solids, names = start.balance, start.linear.solids, start.system.free
    scales = np.array([start.system.adjusted[name] for name in names])
    steered = replace(start.system, adjusted={}, varied=dict(zip(names, scales, strict=True)))
    held = analyse(steered.balance(start.state), 0)
    changes, tension = held.linear.sensitivities, balance.tension
    stiffness = solids.stiffness.copy()
    for j, way in enumerate(held.directions([Condition.fixing(name, 0.0) for name in names])):
        phi = dot(way.velocity - changes[names[j]].motion, held.linear.normal)
        small = 1e-4 * scales[j] / way.rates[names[j]]
        ahead, behind = (steered.balance(held.ahead(way, step)[0]) for step in (small, -small))
        rises = np.r_[way.rates["pressure"], (ahead.pressures - behind.pressures)[1:] / (2 * small)]
        for i, change in enumerate(changes.values()):
            work = change.volumes @ rises / tension
            stiffness[i, j] += change.residual @ phi - work
    # Relative to the stiffness that is left if the surface only follows.
    scales /= np.sqrt(np.abs(solids.stiffness.diagonal()) * scales**2 + SEARCH.idle * balance.area)
    _, sizes, ways = np.linalg.svd(scales[:, None] * stiffness * scales)
    pull = solids.excess + np.array([balance.setting.forces[it] for it in names]) / tension
    if sizes[-1] < SEARCH.idle and abs(ways[-1] @ (scales * pull)) < SEARCH.idle * balance.length:
        name = names[np.abs(ways[-1]).argmax()]
        raise NoEquilibrium(
            f"the liquid does not resist a move in {name}, which so has no one place of rest. "
            "Remove it from [free]"
        )


def _shortfall(fit: Fit, name: str, state: Mapping[str, float], left: float) -> str:
    target = fit.target(state)
    return (
        f"no value of {name} was found that gives {fit.column} = {target:.6g}: it came nearest, "
        f"to about {fit.column} = {target + (1 - state[RELEASE]) * left:.6g}, at "
        f"{name} = {state[name]:.6g}"
    )


def _failure(system: System, left: Mapping[str, float], trail: list[dict[str, float]]) -> str:
    problem, best = system.problem, max(trail, key=lambda it: it[RELEASE])
    said = [_shortfall(fit, name, best, left[name]) for name, fit in problem.fits.items()]
    if problem.free:
        setting = problem.setting({name: best[name] for name in problem.parameters})
        share = (1 - best[RELEASE]) * setting.tension
        name = max(problem.free, key=lambda it: abs(left[it]) * system.adjusted[it])
        force = setting.forces[name]
        said.append(
            f"no place of rest was found for {name} under its force of {force:.6g}: the nearest "
            f"that the liquid bears is about {force + share * left[name]:.6g}, at "
            f"{name} = {best[name]:.6g}"
        )
    return "; ".join(said) + ". Ask for a value within reach, or start from other [parameters]"


def released(clamped: Balance, adjusted: Mapping[str, float], held: float | None = None) -> Balance:
    """The solution with those parameters unknown. A free solid sets out the way it is pushed.

    If the clamped surface has another volume or pressure than the case, that is ``held``.
    """
    system = replace(clamped.system, adjusted=adjusted, varied={}, released=False)
    start = analyse(system.balance(clamped.state), 0)
    if system.free:
        _check_response(start)
    left = dict(zip(adjusted, misses(start.balance).tolist(), strict=True))
    if not np.isfinite([*left.values()]).all():
        raise SolverError("a fitted column has no value on the first surface; start from another")
    with attempt("Newton's method with the parameters let go"):
        end = correct(system, start.state, [])
        scales = start.balance.scales
        move = max(abs(end.values[name] - start.values[name]) / scales[name] for name in adjusted)
        if move < SEARCH.near:
            return end
        is_free_alone = move < SEARCH.one_well and not system.fitted
        if is_free_alone and not any(
            analyse(own, 1, above=0).index for own in (start.balance, end)
        ):
            return end
    eased = replace(system, problem=_eased(system.problem, left, held), varied={RELEASE: 1.0})
    state = replace(start.state, parameters={**start.state.parameters, RELEASE: 0.0})
    first, trail = analyse(eased.balance(state), 0), [dict(state.parameters)]
    rates = first.directions([Condition.fixing(RELEASE, 0.0)])[0].rates
    uphill = sum(left[name] * rates[name] for name in system.free) > 0 and not system.fitted
    senses = (-1, 1) if uphill else (1,)
    try:
        end = walk(first, RELEASE, 1.0, senses=senses, detour=SEARCH.detour, trail=trail).balance
    except SolverError as error:
        if isinstance(error, OutOfReach):
            raise Explained(_failure(system, left, trail)) from error
        reached = ", ".join(f"{name} = {trail[-1][name]:.6g}" for name in adjusted)
        cause = error.__cause__ or error
        raise Explained(
            f"the search for {' and '.join(adjusted)} stopped at {reached}, as "
            f"{'' if isinstance(cause, NoEquilibrium) else 'the solver failed: '}{cause}"
        ) from error
    own = {name: it for name, it in end.state.parameters.items() if name != RELEASE}
    return system.taking(replace(end, state=replace(end.state, parameters=own)))
