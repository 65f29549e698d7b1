"""Reaching one solution along a branch from another."""

from dataclasses import replace

import numpy as np

from cmcfd.continuation.arc import Arc
from cmcfd.continuation.coarse_guide import renewed
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.pinning.clearance import pressed
from cmcfd.continuation.pinning.limits import allowing, corner_between, jump_at, restricted
from cmcfd.continuation.solution import Solution, Unresolved, analyse
from cmcfd.continuation.step_control import Marks, Point, adaptive, is_at, refocused
from cmcfd.continuation.symmetry import lift_in_tube, neutral_slides
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, NoEquilibrium, System
from cmcfd.errors import SolverError
from cmcfd.geometry.faces.sharp import Sharp

WALK_STEPS = 150
FIRST_LOAD = 0.02

# Parameters that run from 0 to 1 while the first surface is sought.
LOADING = "(loading)"  # scales gravity and the load
WETTING = "(wetting)"  # turns the guess's own contact angles into the case's


def _step(point: Point, distance: float, marks: Marks) -> tuple[Point, float, list]:
    """The next point, the distance to try from it, and any passages of the mark on the way."""

    def passed(new: Point) -> tuple[Point, list]:
        if not (corner := corner_between(point, new, marks.name)):
            return new, Arc(point, new).passages(marks)
        if found := not corner.is_behind and Arc(point, corner.arrival).passages(marks):
            return corner.arrival, found
        if jump := jump_at(corner.beyond):
            raise Unresolved(jump)
        return corner.beyond, []

    try:
        _, distance, (new, found) = adaptive(point := restricted(point), distance, marks, 0, passed)
        return new, distance, found
    except SolverError as error:
        fresh = point if isinstance(error, NoEquilibrium) else renewed(point, marks, stuck=True)
        if fresh is point:
            raise
    return _step(fresh, distance, marks)


def _has_spilled(solution: Solution) -> bool:
    """Beyond a sharp edge a family goes on for ever, with the solid sticking out of the liquid."""
    balance = solution.balance
    sharp = [it for it in balance.place.rimmed.values() if isinstance(it.wall, Sharp)]
    return (
        bool(sharp)
        and min(it.wall.height(balance.state.x).min() for it in sharp) < -1e-2 * balance.length
    )


def walk(
    solution: Solution,
    name: str,
    target: float,
    *,
    senses: tuple[int, ...] = (1, -1),
    detour: int = WALK_STEPS,
    trail: list[dict[str, float]] | None = None,
) -> Solution:
    """Follow the branch, toward the target first and then the other way, until it is reached.

    ``senses`` may choose other ways. One is given up after ``detour`` steps in a row that lead
    away. The values of each point go into ``trail``.
    """
    if is_at(solution, name, target):
        return solution
    marks, seen, causes = Marks(name, [target]), [solution.values[name]], []
    toward = solution.unit(solution.directions([Condition.fixing(name, 0)])[0])
    toward = toward * np.sign(target - solution.values[name])
    easing = name in (LOADING, WETTING)
    for tangent in [toward * sense for sense in senses[: 1 if easing else None]]:
        point, distance, nodes = Point(solution, tangent), 0.2, solution.system.grid.nodes
        astray = 0
        try:
            for _ in range(WALK_STEPS):
                point, stretch = refocused(renewed(point, marks))
                point, distance, found = _step(point, min(distance * stretch, 0.4), marks)
                if found:
                    return allowing(found[0][2], None)
                if _has_spilled(point.solution):
                    break
                seen.append(point.solution.values[name])
                if trail is not None:
                    trail.append(point.solution.values)
                if easing and seen[-1] < 0:
                    break
                receding = (target - seen[-1]) * point.tangent.rates[name] < 0
                if (
                    receding
                    and not 0.2 < point.solution.balance.length / solution.balance.length < 5
                ):
                    break
                # Beyond a fold, a neck that closes takes ever more patches and never comes back.
                has_grown = point.solution.system.grid.nodes > 2 * nodes
                nodes = nodes if receding else point.solution.system.grid.nodes
                astray = astray + 1 if receding else 0
                if (receding and has_grown) or astray > detour:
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


def _leaning(start: Balance) -> Balance:
    """With a little of its weight, if that makes the liquid slide up against a rim."""
    state = replace(start.state, parameters={**start.state.parameters, LOADING: FIRST_LOAD})
    loaded = start.system.balance(state)
    if (slid := pressed(loaded)) is loaded:
        return start
    return correct(start.system, slid.state, [])


def moved_to(system: System, start: Balance, name: str, target: float) -> Balance:
    """Walk one quantity to a value. The liquid's own value stays imposed unless it is that one.

    The surface may arrive on another grid.
    """
    liquid = name in ("volume", "pressure")
    width = max(abs(target - start.state.parameters.get(name, 0)), 1e-9 * abs(target), 1e-300)
    walker = replace(system, varied={} if liquid else {name: width}, released=liquid)
    if name == LOADING and start.place.rimmed and len(neutral_slides(start)):
        start = _leaning(system.taking(start))
    if name == "pressure" and not start.setting.load and lift_in_tube(start) is not None:
        own, landing = walker.taking(start).system, Condition.fixing(name, target)
        return system.taking(correct(own, start.state, [landing]))
    return system.taking(walk(analyse(walker.taking(start), 0), name, target).balance)
