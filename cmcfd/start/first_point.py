"""The first point of a run, on the grid that serves it, and the direction of its branch."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from cmcfd.arrays import Array, Snapshot
from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.coarse_guide import Guide, is_distorted, varying
from cmcfd.continuation.effort import is_out_of_patience
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.solution import Direction, Solution, Unresolved, analyse
from cmcfd.continuation.step_control import is_at
from cmcfd.continuation.touching import check_clear
from cmcfd.discretisation.choose import least_spectral, make_grid, size_advice
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.linear import Condition
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import NoEquilibrium, System
from cmcfd.errors import Explained, InputError, SolverError
from cmcfd.geometry.faces.inward_corners import unseated
from cmcfd.geometry.placement import Placement
from cmcfd.log import log
from cmcfd.start.first_guess import (
    first_guess,
    has_corners,
    has_thin_support,
    is_crowded,
    liquid_side,
)
from cmcfd.start.first_solution import first_balance
from cmcfd.start.homotopy import OutOfReach, moved_to
from cmcfd.start.release import released
from cmcfd.start.seeds import from_seed
from cmcfd.start.settling import settled


def _sided_guess(system: System) -> tuple[Array, int]:
    """Nodes on one patch, and 1 if their normals point out of the liquid, else -1."""
    problem, place = system.problem, system.at(system.problem.parameters)[1]
    if problem.start is None and not place.wires:
        from cmcfd.start.solids.one_patch import on_one_patch

        assert isinstance(system.grid, OnePatch)
        x, side = on_one_patch(problem, system.grid)
        return place.snap(x), side
    x = first_guess(place, problem.start)
    return x, liquid_side(place, x, problem.outward)


def guess_for(system: System) -> Array:
    return _sided_guess(system)[0]


@dataclass(frozen=True, eq=False)
class Start:
    """The first guess, the side of it that is out of the liquid, and more to try if it fails."""

    grid: Grid
    x: Array
    side: int
    others: Iterator[tuple[Grid, Array]]


def _on_patches(problem: Problem, options: GridOptions) -> Start:
    from cmcfd.start.first_patches import FirstMesh

    supports, topology = problem.setting(problem.parameters).supports, problem.topology
    side = None
    if topology is None or problem.mesh is not None:
        rough = FirstMesh.of(problem)
    else:
        place = Placement(make_grid(topology, GridOptions("fd")), supports, (0, 0))
        if topology != "rectangle" and not place.contacts and problem.start is None:
            rough = FirstMesh.of(problem)
        else:
            x, side = _sided_guess(System(problem, place.grid, place.base))
            rough = FirstMesh.over(place, x)
    guesses = rough.guesses(problem, options)
    return Start(*next(guesses), side or rough.side(problem.outward), guesses)


def _needs_patches(system: System, options: GridOptions) -> bool:
    """A size of two numbers keeps to one patch, unless that would fold or miss a corner."""
    problem, place = system.problem, system.at(system.problem.parameters)[1]
    for_one = len(options.size or ()) == 2
    if not has_corners(place.supports):  # judged on the usual grid, whatever the size
        usual = make_grid(problem.topology, GridOptions("fd", map=options.map))
        place = Placement(usual, place.supports, (0, 0))
    elif not for_one:
        return True
    try:
        return (problem.start is None or not for_one) and is_crowded(place)
    except InputError:  # more corners than the guide has nodes
        if system.grid.size == options.size:
            raise
        return True


def start_of(problem: Problem, options: GridOptions, system: System | None) -> Start:
    """On the one patch of ``system`` unless there is none, or it would serve badly."""
    if system is None or problem.mesh is not None:
        return _on_patches(problem, options)
    place = system.at(problem.parameters)[1]
    refusal = None
    for_one = len(options.size or ()) == 2
    if _needs_patches(system, options):
        try:
            return _on_patches(problem, options)
        except InputError as error:  # one patch can still cover a film with a branch point
            refusal = error
    try:
        x, side = _sided_guess(system)
    except InputError:
        if refusal:
            raise refusal from None
        if for_one or problem.start is not None or place.contacts:
            raise
        return _on_patches(problem, options)
    if not for_one and has_thin_support(place, x):
        return _on_patches(problem, options)
    return Start(system.grid, x, side, iter(()))


def _onward(solution: Solution, name: str) -> Direction:
    """The tangent along which the parameter grows, even if the start is a bifurcation."""
    singular = np.abs(solution.mu) < 1e-7 * solution.mu_scale
    hold = solution.spectrum.vectors[: len(singular)][singular] if singular.any() else None
    return solution.unit(solution.directions([Condition.fixing(name, 0.0)], hold)[0])


def _within(span: Span, solution: Solution, count: int) -> BranchPoint:
    """The solution, walked into the range if it lies outside."""
    name, (low, high), system = span.parameter, span.range, solution.system
    value = float(np.clip(solution.values[name], low, high))
    if name == system.problem.fixed and is_at(solution, name, solution.balance.setting.held):
        value = float(np.clip(solution.balance.setting.held, low, high))
    balance = solution.balance
    if abs(value - solution.values[name]) > 0 and not low < solution.values[name] < high:
        balance = moved_to(system, balance, name, value)
    hint = solution.hint() if balance.system.grid is system.grid else None
    solution = analyse(varying(system, [span]).taking(balance), count, hint)
    value = next((it for it in span.save_at if is_at(solution, name, it)), value)
    kind = "saved" if value in span.save_at else "regular"
    return BranchPoint(solution, _onward(solution, name), kind, exact=(name, value))


def _fitting(guide: Guide, found: BranchPoint, count: int, *, guessed: bool) -> BranchPoint:
    """On fresh patches, if they are asked for or the present ones do not fit the surface."""
    solution, grid = found.solution, found.solution.system.grid
    if isinstance(grid, OnePatch):
        needed = guide.options.size is not None and len(guide.options.size) == 1
        wanted = solution.system.adapts and solution.roughness > grid.tolerable
    else:
        needed, wanted = (
            not guessed and not guide.fits(solution),
            grid.distortion(solution.state.x) > 0.7,
        )
    if not (needed or wanted) and (suited := guide.suited(solution)):
        with suppress(SolverError):
            return refine(found, suited, count)
    if needed or wanted:
        from cmcfd.continuation.adaptation.fresh_layout import relayout

        with suppress(*() if needed else (SolverError,)):
            return refine(found, relayout(solution), count)
    return found


def _seated(found: BranchPoint, count: int) -> BranchPoint:
    """With a vertex on each inward corner of a pad, which from one patch takes two layouts."""
    with suppress(SolverError):
        for _ in range(2):
            if unseated(found.solution.balance.place, found.solution.state.x) and is_distorted(
                found.solution
            ):
                from cmcfd.continuation.adaptation.fresh_layout import relayout

                found = refine(found, relayout(found.solution), count)
    return found


def _adjusted(template: System, found: BranchPoint, count: int) -> BranchPoint:
    """With the free and fitted parameters let go."""
    if found.solution.system.adjusted == template.adjusted:
        return found
    rest = analyse(released(found.solution.balance, template.adjusted), count)
    if template.problem.settle and template.free and rest.index:
        rest = settled(rest)
    return BranchPoint(rest, rest.standstill(), "saved")


def first_point(guide: Guide, plan: Plan, start: Start | Snapshot) -> BranchPoint:
    """From a guess or a stored solution, on the coarsest grid that resolves it."""
    count = plan.eigenvalues

    def solved(grid: Grid, x: Array | None = None, side: int = guide.template.side) -> BranchPoint:
        system = replace(guide.on(grid, []), side=side)
        if isinstance(start, Snapshot):
            return from_seed(system, start, count, polish=plan.span is None)
        system = replace(system, adjusted={})
        x = guess_for(system) if x is None else x
        try:
            balance = first_balance(system, x)
        except OutOfReach as error:
            if not guide.template.adjusted or error.name != system.problem.fixed:
                raise
            log.info("letting the adjusted parameters go at %s = %g", error.name, error.inside)
            nearer = replace(
                system, problem=system.problem.holding(system.problem.fixed, error.inside)
            )
            balance = system.taking(first_balance(nearer, x))
            balance = released(balance, guide.template.adjusted, error.inside)
        solution = analyse(balance, count)
        return BranchPoint(solution, solution.standstill(), "saved")

    def on_one_patch() -> BranchPoint:
        if guide.is_p_adaptive and (topology := guide.template.problem.topology):
            with suppress(SolverError, InputError):  # a small grid often does, and costs little
                found = solved(guide.grid(least_spectral(topology, guide.options)))
                if found.solution.roughness < found.solution.system.grid.tolerable / 10:
                    return found
        for lead in guide.leads:
            grid, is_last = guide.grid(lead), lead is guide.leads[-1]
            try:
                found = solved(
                    grid, start.x if isinstance(start, Start) and grid is start.grid else None
                )
                if (
                    is_last
                    or not guide.template.regrids
                    or found.solution.roughness <= grid.tolerable
                ):
                    break
            except Unresolved:
                if is_last:
                    raise
        return found

    def attempts() -> Iterator[BranchPoint | SolverError]:
        own, many = guide.template.grid, start
        if isinstance(own, OnePatch) or isinstance(start, Snapshot):
            try:
                yield on_one_patch() if isinstance(own, OnePatch) else solved(own)
            except SolverError as error:
                yield error
            if isinstance(start, Snapshot) or not guide.template.adapts:
                return
            many = _on_patches(guide.template.problem, guide.options)
            many = replace(many, others=iter(()))
        assert isinstance(many, Start)
        for grid, x in chain([(many.grid, many.x)], many.others):
            try:
                found = solved(grid, x, many.side)
                if not guide.template.adjusted:  # else the walls may still move
                    check_clear(found.solution)
                yield found
            except SolverError as error:
                yield error

    failures: list[SolverError] = []
    try:
        for outcome in attempts():
            if isinstance(outcome, BranchPoint):
                guide.template = replace(guide.template, side=outcome.solution.system.side)
                found = _fitting(guide, outcome, count, guessed=isinstance(start, Start))
                if guide.template.problem.settle and found.index:
                    rest = settled(found.solution)
                    found = BranchPoint(rest, rest.standstill(), "saved")
                found = _adjusted(guide.template, _seated(found, count), count)
                return _within(plan.span, found.solution, count) if plan.span else found
            failures.append(outcome)
            log.info("the guess has failed: %s", str(outcome))
            if isinstance(outcome, NoEquilibrium) or is_out_of_patience():
                break
    except InputError:  # a later guess that cannot be laid out
        if not failures:
            raise
    if isinstance(failure := failures[0], Explained):
        raise failure
    raise Explained(
        f"the solver found no first surface, though one may exist: {failure}"
        + (
            size_advice(guide.options)
            or ". See its first guess with cmcfd check, and give a better one as surface.start"
        )
    )
