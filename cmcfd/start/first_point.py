"""The first point of a run, on the grid that serves it, and the direction of its branch."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from cmcfd.arrays import Array, Snapshot
from cmcfd.continuation.adaptation.guide import Guide, varying
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.effort import is_out_of_patience
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.solution import Direction, Solution, Unresolved, analyse
from cmcfd.continuation.step_control import is_at
from cmcfd.continuation.touching import check_clear
from cmcfd.discretisation.choose import least_spectral, size_advice
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import NoEquilibrium, System
from cmcfd.errors import Explained, InputError, SolverError
from cmcfd.geometry.supports import wires_of
from cmcfd.immutable import immutable
from cmcfd.log import log
from cmcfd.start.first_grid import Start, guess_for, start_on_patches
from cmcfd.start.first_solution import Effort, first_balance
from cmcfd.start.homotopy import OutOfReach, moved_to
from cmcfd.start.release import released
from cmcfd.start.seeds import from_seed
from cmcfd.start.settling import RunsAway, settled


def _onward(solution: Solution, name: str) -> Direction:
    """The tangent along which the parameter grows, even if the start is a bifurcation."""
    singular = np.abs(solution.mu) < 1e-7 * solution.mu_scale
    hold = solution.spectrum.vectors[: len(singular)][singular] if singular.any() else None
    return solution.unit(solution.directions([Condition.fixing(name, 0.0)], hold)[0])


def _within(span: Span, solution: Solution, count: int) -> BranchPoint:
    """The solution, walked into the range if it lies outside."""
    name, (low, high), system = span.parameter, span.range, solution.system
    value = float(np.clip(solution.values[name], low, high))
    if name == system.problem.fixed and is_at(solution, name, solution.balance.body.held):
        value = float(np.clip(solution.balance.body.held, low, high))
    balance = solution.balance
    if abs(value - solution.values[name]) > 0 and not low < solution.values[name] < high:
        balance = moved_to(system, balance, name, value)
    hint = solution.hint() if balance.system.grid is system.grid else None
    solution = analyse(varying(system, [span]).taking(balance), count, hint)
    value = next((it for it in span.save_at if is_at(solution, name, it)), value)
    kind = "saved" if value in span.save_at else "regular"
    return BranchPoint(solution, _onward(solution, name), kind, exact=(name, value))


def _adjusted(template: System, found: BranchPoint, count: int) -> BranchPoint:
    """The first point with its free and fitted parameters let go."""
    if found.solution.system.adjusted == template.adjusted:
        return found
    rest = analyse(released(found.solution.balance, template.adjusted), count)
    if template.problem.settle and template.free and rest.index:
        rest = settled(rest)
    return BranchPoint(rest, rest.standstill(), "saved")


@immutable
class _Try:
    """A grid on which to seek the first surface, from the guess ``x`` or else the usual one.

    If a finer grid comes next, a surface beyond the ``roughest`` or a failure of an ``excused``
    type only means that this one is too coarse.
    """

    name: str
    grid: Grid
    side: int
    x: Array | None = None
    roughest: float = np.inf
    excused: tuple[type[Exception], ...] = ()
    effort: Effort = "thorough"
    unrest: RunsAway | None = None


def _tries(guide: Guide, start: Start | Snapshot, failures: list[SolverError]) -> Iterator[_Try]:
    """One patch in growing sizes until one of them fails, and then many patches."""
    while isinstance(start, Start) and (start.grid.is_round or start.effort == "direct"):
        name = "a neighbour's surface" if start.effort == "direct" else "the meridian"
        yield _Try(name, start.grid, start.side, start.x, effort=start.effort)
        start = replace(next(start.others), others=start.others)
        guide.template = replace(guide.template, grid=start.grid)
    template = guide.template
    if isinstance(template.grid, OnePatch):
        if guide.is_p_adaptive and template.problem.topology:  # this often does, and costs little
            grid = guide.grid(least_spectral(template.problem.topology, guide.options))
            roughest, excused = grid.tolerable / 10, (SolverError, InputError)
            yield _Try("one small patch", grid, template.side, None, roughest, excused)
        for lead in takewhile(lambda _: not failures, guide.leads):
            grid = guide.grid(lead)
            x = start.x if isinstance(start, Start) and grid is start.grid else None
            plain = _Try(f"one patch of size {lead.size}", grid, template.side, x)
            roughest = grid.tolerable if template.regrids else np.inf
            is_last = lead is guide.leads[-1]
            yield plain if is_last else replace(plain, roughest=roughest, excused=(Unresolved,))
        if isinstance(start, Start) and template.adapts:
            start = start_on_patches(template.problem, guide.options)
            yield _Try("many patches", start.grid, start.side, start.x)
    elif isinstance(start, Start):
        for guess in chain([start], start.others):
            name = "the end of the descent" if guess.effort == "descended" else "a guess on patches"
            yield _Try(
                name, guess.grid, guess.side, guess.x, effort=guess.effort, unrest=guess.unrest
            )
    else:
        yield _Try("the stored patches", template.grid, template.side)


def _from_guess(template: System, system: System, x: Array, count: int, way: _Try) -> BranchPoint:
    """The solution from a guess, with adjusted parameters clamped if that can be done."""
    system, fixed = replace(system, adjusted={}), system.problem.fixed
    try:
        balance = first_balance(system, x, way.effort, way.unrest)
    except OutOfReach as error:
        if not template.adjusted or error.name != fixed:
            raise
        log.info("letting the adjusted parameters go at %s = %g", fixed, error.inside)
        nearer = replace(system, problem=system.problem.holding(fixed, error.inside))
        balance = released(system.taking(first_balance(nearer, x)), template.adjusted, error.inside)
    solution = analyse(balance, count)
    if not (template.adjusted or isinstance(system.grid, OnePatch)):  # else the walls may move
        check_clear(solution)
    return BranchPoint(solution, solution.standstill(), "saved")


def _first_surface(guide: Guide, plan: Plan, start: Start | Snapshot) -> BranchPoint:
    """On the first grid that resolves it. Raises the first failure if there is none."""
    failures: list[SolverError] = []
    tries, count = _tries(guide, start, failures), plan.eigenvalues
    while not failures or not (isinstance(failures[-1], NoEquilibrium) or is_out_of_patience()):
        way = None
        try:
            if not (way := next(tries, None)):
                break
            log.info("seeking the first surface on %s", way.name)
            system = replace(guide.on(way.grid, []), side=way.side)
            if isinstance(start, Snapshot):
                found = from_seed(system, start, count, polish=plan.span is None)
            else:
                x = guess_for(system) if way.x is None else way.x
                found = _from_guess(guide.template, system, x, count, way)
            if found.solution.roughness <= way.roughest:
                return found
        except (SolverError, InputError) as error:
            log.info("the guess has failed: %s", str(error))
            is_brief = way and way.effort == "brief" and not isinstance(error, NoEquilibrium)
            is_brief = is_brief or (way and way.effort == "direct")
            if is_brief or (way and isinstance(error, way.excused)):
                continue
            if isinstance(error, SolverError):
                failures.append(error)
            elif not failures:  # else a later guess cannot be laid out
                raise
    if told := [error for error in failures if isinstance(error, Explained)]:
        raise told[0]
    usual = ". See its first guess with cmcfd check, and give a better one as surface.start"
    problem = guide.template.problem
    if len(wires_of(problem.first_setting.supports)) > 2 and not (
        problem.bodies or problem.topology or problem.has_junctions
    ):
        usual += ". If the wires hold separate bodies of liquid, give each a [body.NAME]"
    advice = size_advice(guide.options) or usual
    raise Explained(
        f"the solver found no first surface, though one may exist: {failures[0]}{advice}"
    )


def first_point(guide: Guide, plan: Plan, start: Start | Snapshot) -> BranchPoint:
    """The start of branch 0: solved from a guess or a stored solution, settled, and in range."""
    found, count = _first_surface(guide, plan, start), plan.eigenvalues
    guide.template = replace(guide.template, side=found.solution.system.side)
    found = guide.fitting(
        found, count, guessed=isinstance(start, Start) and start.effort != "direct"
    )
    if guide.template.problem.settle and found.index:
        rest = settled(found.solution)
        found = guide.fitting(BranchPoint(rest, rest.standstill(), "saved"), count, guessed=True)
    found = _adjusted(guide.template, found, count)
    return _within(plan.span, found.solution, count) if plan.span else found
