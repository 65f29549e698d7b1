"""Reaching one solution along a branch from another."""

from dataclasses import replace

import numpy as np

from cmcfd.continuation.adaptation.policy import renewed
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.effort import DETOUR, is_out_of_patience, spent
from cmcfd.continuation.numerics import SEARCH
from cmcfd.continuation.pinning.clearance import pressed
from cmcfd.continuation.pinning.limits import (
    allowing,
    clear_of_rims,
    jump_at,
    nonsmooth_point_between,
    restricted,
)
from cmcfd.continuation.solution import Solution, Unresolved, analyse
from cmcfd.continuation.step_control import Marks, Point, adaptive, is_at, refocused
from cmcfd.continuation.symmetry import lift_in_tube, neutral_slides
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import Balance, NoEquilibrium, System
from cmcfd.errors import Explained, SolverError
from cmcfd.log import log

# Parameters that run from 0 to 1 while the first surface is sought.
LOADING = "(loading)"  # scales gravity and the load
WETTING = "(wetting)"  # turns the guess's own contact angles into the case's


def _step(point: Point, distance: float, marks: Marks) -> tuple[Point, float, list]:
    """The next point, the distance to try from it, and any passages of the mark on the way."""

    def passed(new: Point) -> tuple[Point, list]:
        if not (corner := nonsmooth_point_between(point, new, marks.name)):
            return new, Arc(point, new).passages(marks)
        if found := not corner.is_behind and Arc(point, corner.arrival).passages(marks):
            return corner.arrival, found
        if jump := jump_at(corner.beyond):
            raise Unresolved(jump)
        return corner.beyond, []

    _, distance, (new, found) = adaptive(point := restricted(point), distance, marks, 0, passed)
    return new, distance, found


class OutOfReach(Explained):
    """The family turns back short of a value. ``inside`` is one that it passes on the way."""

    def __init__(self, message: str, name: str, inside: float) -> None:
        super().__init__(message)
        self.name, self.inside = name, inside


def _leg(point: Point, marks: Marks, detour: int, trail: list[dict[str, float]]) -> Solution | None:
    """Step to the one mark, unless the branch leads away for good. Each point joins the trail."""
    name, (target,), size = marks.name, marks.values, point.solution.balance.length
    distance, astray = 0.2, 0
    nodes, effort = point.solution.system.grid.nodes, spent()
    for _ in range(SEARCH.walk_steps):
        point, stretch = refocused(renewed(point, marks))
        point, distance, found = _step(point, min(distance * stretch, 0.4), marks)
        if found:
            return allowing(clear_of_rims(Point(found[0][2], point.tangent)).solution, None)
        here = point.solution
        if abs(target - here.values[name]) < min(abs(target - it[name]) for it in trail):
            effort = spent()  # a detour lasts until it comes nearer than ever
        trail.append(here.values)
        if spent() > effort + DETOUR:
            break
        if (target - here.values[name]) * point.tangent.rates[name] >= 0:
            nodes, astray = here.system.grid.nodes, 0
            continue
        astray += 1
        # Beyond a fold, a neck that closes takes ever more patches and never comes back.
        is_lost = here.system.grid.nodes > 2 * nodes or not 0.2 < here.balance.length / size < 5
        is_undone = name in (LOADING, WETTING) and here.values[name] < 0
        if is_lost or is_undone or astray > detour:
            break
    return None


def walk(
    solution: Solution,
    name: str,
    target: float,
    *,
    senses: tuple[int, ...] = (1, -1),
    detour: int = SEARCH.walk_steps,
    trail: list[dict[str, float]] | None = None,
) -> Solution:
    """Follow the branch, toward the target first and then the other way, until it is reached.

    ``senses`` may choose other ways. One is given up after ``detour`` steps in a row that lead
    away. The values of each point go into ``trail``.
    """
    if is_at(solution, name, target):
        return solution
    trail, start = [] if trail is None else trail, solution.values[name]
    toward = solution.unit(solution.directions([Condition.fixing(name, 0)])[0])
    toward, failure = toward * np.sign(target - start), None
    trail.append(solution.values)
    for sense in senses[: 1 if name in (LOADING, WETTING) else None]:
        log.info(
            "walking %s from %.6g %s %.6g", name, start, "to" if sense > 0 else "away from", target
        )
        try:
            if end := _leg(Point(solution, toward * sense), Marks(name, [target]), detour, trail):
                return end
        except SolverError as error:
            log.info("the walk failed at %.6g: %s", trail[-1][name], str(error))
            misses = [abs(it[name] - target) for it in trail]
            if misses[-1] == min(misses) and not failure:  # else it had turned back already
                failure = error.with_traceback(None)
        if is_out_of_patience():
            break
    if isinstance(failure, NoEquilibrium):
        raise failure
    raise _shortfall(name, target, [it[name] for it in trail], failure) from failure


def _shortfall(
    name: str, target: float, seen: list[float], failure: SolverError | None
) -> SolverError:
    """The error of a failed walk. Only a family that turned back says anything of the case."""
    nearest = min(seen, key=lambda it: abs(it - target))
    share = f"{np.floor(1000 * nearest) / 10:g}%"
    sought, reached, remedy = {
        LOADING: ("that bears the gravity and load", f"{share} of them", "Reduce them"),
        WETTING: (
            "with these contact angles",
            f"{share} of the way to them",
            "Change the angles, or the volume",
        ),
    }.get(
        name,
        (f"with {name} = {target:g}", f"{name} = {nearest:.5g}", "Choose a value in that range"),
    )
    if failure:
        kind = Explained if isinstance(failure, Explained) else SolverError
        return kind(f"on the way to a surface {sought}, the solver failed at {reached}: {failure}")
    span = f"for {name} between about {min(seen):.5g} and {max(seen):.5g}"
    span = f"as far as {reached}" if name in (LOADING, WETTING) else span
    return OutOfReach(
        f"no surface {sought} was found: the family of the first surface was followed "
        f"{span}, and came no nearer. {remedy}",
        name,
        (seen[0] + nearest) / 2,
    )


def _leaning(start: Balance) -> Balance:
    """The solution with a little of its weight, if that slides the liquid against a rim."""
    state = replace(start.state, parameters={**start.state.parameters, LOADING: SEARCH.first_load})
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
    if name == "pressure" and not start.body.load and lift_in_tube(start) is not None:
        own, landing = walker.taking(start).system, Condition.fixing(name, target)
        return system.taking(correct(own, start.state, [landing]))
    return system.taking(walk(analyse(walker.taking(start), 0), name, target).balance)
