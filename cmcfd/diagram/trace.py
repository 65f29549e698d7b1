"""A whole diagram, one step at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.continuation.adaptation.guide import Guide
from cmcfd.continuation.adaptation.meridians import Scope
from cmcfd.continuation.effort import counting
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.step_control import Marks
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.continuation.touching import look_round
from cmcfd.diagram import branches, tracking
from cmcfd.diagram.endings import pause_at_range
from cmcfd.diagram.invariants import signature
from cmcfd.diagram.ledger import Front, Ledger
from cmcfd.diagram.records import Advance, BranchNote, Snapshot
from cmcfd.diagram.tracer import Tracer, marks_of
from cmcfd.discretisation.choose import (
    check_memory,
    layout_of,
    sized,
    with_backend,
)
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.history import History
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import State, System
from cmcfd.errors import ComputationError, InputError, SolverError, is_out_of_memory, place_text
from cmcfd.geometry.contact import self_crossing
from cmcfd.log import log
from cmcfd.start.first_grid import Start, one_patch_system, start_of
from cmcfd.start.first_guess import is_awkward, steep_corners
from cmcfd.start.first_point import first_point
from cmcfd.start.refusals import check_coinciding, size_remarks
from cmcfd.start.release import widths
from cmcfd.start.seeds import (
    beside,
    case_values,
    check_seed,
    grid_of,
    history_of,
    inherited,
    suited,
)

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.layout import Layout


def trace(
    problem: Problem,
    plan: Plan,
    grid: GridOptions,
    *,
    resume: Snapshot | None = None,
    seed: Snapshot | None = None,
    corners_on: tuple[int, ...] | None = None,
    errors: bool = True,
    neighbour: Snapshot | None = None,
) -> Iterator[Advance]:
    """The steps of a run. Bad input raises InputError here, before any of them.

    ``resume`` is a checkpoint, and ``seed`` a solution to start from. The corners of wires go on
    the nodes of a grid of size ``corners_on``, by default the coarsest in use. Without
    ``errors``, none are estimated and no row is refined. A ``neighbour`` is the first surface of
    the same case with other numbers, which may spare the search.
    """
    tracer, start = prepared(problem, plan, grid, resume, seed, corners_on, errors, neighbour)
    return _quietly(_resumed(tracer) if resume or start is None else _fresh(tracer, start))


def prepared(
    problem: Problem,
    plan: Plan,
    grid: GridOptions,
    resume: Snapshot | None = None,
    seed: Snapshot | None = None,
    corners_on: tuple[int, ...] | None = None,
    errors: bool = True,
    neighbour: Snapshot | None = None,
) -> tuple[Tracer, Start | Snapshot | None]:
    """All that comes before the first solve: the checks, the grid and the first guess."""
    options, case = with_backend(grid), case_values(problem)
    ledger = Ledger.from_snapshot(resume) if resume else Ledger()
    if seed and not resume:
        ledger.history = history_of(seed, problem)
        check_seed(ledger.history.applied(problem) if ledger.history else problem, seed)
        varied = {span.parameter for span in (plan.span, plan.track) if span}
        ledger.inherited = inherited(problem, seed, released=bool(varied & {"volume", "pressure"}))
        ledger.side = seed.values["side"]
    for warning in problem.warnings:
        ledger.warn(warning)
    if plan.path and not resume:
        _begin_path(plan, ledger)
    problem = plain = problem.evened().starting_at(ledger.inherited)
    if past := ledger.history:
        problem = replace(past.applied(problem), settle=problem.settle or bool(plan.path))
        if plan.span and not plan.path:
            span = replace(plan.span, parameter=past.parameter(plain, plan.span.parameter))
            problem, plan = replace(problem, past=None), replace(plan, span=span)
    system, leads = one_patch_system(problem, options, corners_on)
    start: Start | Snapshot | None = seed
    scope = Scope.of(problem, plan, options)
    if resume:
        first = ledger.fronts[0].kept.grid(None, options) if system is None else system.grid
    elif seed:
        with _solving():
            start = seed = suited(seed, problem, options, scope)
        first = grid_of(seed, options)
        first = first if system is None or layout_of(first) else system.grid
    else:
        with _solving():
            usual = partial(_start, problem, options, system, scope)
            start = (neighbour and beside(neighbour, problem, options, usual)) or usual()
        first, ledger.side = start.grid, start.side
    layout = layout_of(first)
    check_memory(sized(problem.topology, options, layout), layout)
    _check_plan(problem, plan, first.nodes)
    system = replace(system, grid=first) if system else _system_type(first)(problem, first, (0, 0))
    if start is not None and not resume:
        with _solving():
            _look_over(system, plan, start, ledger)
    system = replace(
        system,
        problem=problem.gauged_at(np.array(ledger.gauge) * (problem.fixed == "volume")),
        side=ledger.side,
        regrids=ledger.regrids,
        adjusted=ledger.adjusted,
        adapts=len(options.size or ()) < 2 and options.map == "polar",
    )
    plan = _in_range(plan, ledger)
    marks = marks_of(plan.span) if plan.span else Marks(problem.fixed, [])
    guide = Guide(system, leads, options, marks, scope)
    return Tracer(plan, guide, ledger, case, errors, plan, plain), start


def _begin_path(plan: Plan, ledger: Ledger) -> None:
    """Start at the path's first value, with the footprints and the pieces of any seed."""
    name, past = plan.leg(0).parameter, ledger.history or History()
    volume = plan.path[0] if past.pieces and name == "volume" else None
    ledger.history = replace(past, leg=0, dissipated=0.0, dissipated_error=0.0, volume=volume)
    ledger.inherited |= {name: plan.path[0]} if volume is None else {}


def _system_type(grid: Grid) -> type[System]:
    if not grid.junctions:
        return System
    from cmcfd.equations.foam.system import FoamSystem

    return FoamSystem


def _start(
    problem: Problem, options: GridOptions, system: System | None, scope: Scope | None = None
) -> Start:
    is_foam = problem.has_junctions or problem.fills_cell
    if not (problem.bodies or is_foam):
        return start_of(problem, options, system, scope)
    from cmcfd.start.bodies import naming, start_of_bodies

    if len(problem.bodies) > 1 or is_foam:
        return start_of_bodies(problem, options)
    with naming(problem.bodies[0].name):
        return start_of(problem, options, system, scope)


def first_layout(problem: Problem, grid: GridOptions, seed: Snapshot | None) -> "Layout | None":
    """The patches on which a run would begin, or None for a single one."""
    options, problem = with_backend(grid), problem.evened()
    with _solving():
        if seed:
            past = history_of(seed, problem)
            own = suited(seed, past.applied(problem) if past else problem, options, None)
            return layout_of(grid_of(own, options))
        system, _ = one_patch_system(problem, options, None)
        return layout_of(_start(problem, options, system).grid)


def _look_over(system: System, plan: Plan, start: Start | Snapshot, ledger: Ledger) -> None:
    """Note what holds for the whole of a new run."""
    problem = system.problem
    place = system.at(problem.parameters)[1]
    ledger.regrids = layout_of(system.grid) is not None or not is_awkward(place)
    if steep := steep_corners(place):
        ledger.warn(
            f"Where the {steep[0]} wall meets a wire, no smooth surface makes the contact "
            'angle, so results converge slowly. Use grid.backend = "fd" and cmcfd converge.'
        )
    steered = [problem.fixed, *(span.parameter for span in (plan.span, plan.track) if span)]
    if system.grid.one_sided and "pressure" in steered[1:] + ["pressure"] * ("volume" in steered):
        raise InputError("A one-sided film has no volume or pressure to vary. Vary a parameter.")
    if isinstance(start, Start):
        for body in system.balance(State(start.x, 0.0, problem.parameters)).parts:
            check_coinciding(body.place, body.state.x)
        ledger.adjusted = widths(system, start.x)
    elif problem.free or problem.fits:
        ledger.adjusted = widths(replace(system, grid=grid_of(start)), start.arrays["nodes"][:, :3])
    if "pressure" not in steered:
        if isinstance(start, Start):
            first = system.balance(State(start.x, 0.0, problem.parameters)).parts[0]
            ledger.gauge = np.average(first.state.x, 0, first.shape.area).tolist()
        else:
            ledger.gauge = start.arrays["nodes"][:, :3].mean(axis=0).tolist()


def _in_range(plan: Plan, ledger: Ledger) -> Plan:
    """The plan without the values to save that lie outside their range."""

    def trimmed(span: Span | None, table: str) -> Span | None:
        ledger.warn("", topic=table)
        if span is None:
            return None
        low, high = span.range
        if beyond := ", ".join(f"{it:g}" for it in span.save_at if not low <= it <= high):
            key = "path" if plan.path else "range"
            unsaved = f"Not saved, being outside {table}.{key}: {span.parameter} = {beyond}."
            ledger.warn(unsaved, topic=table)
        return replace(span, save_at=tuple(it for it in span.save_at if low <= it <= high))

    span, track = trimmed(plan.span, "continuation"), trimmed(plan.track, "track")
    return replace(plan, span=span, track=track)


def _check_plan(problem: Problem, plan: Plan, nodes: int) -> None:
    if plan.eigenvalues > nodes // 3:
        raise InputError(
            f"continuation.eigenvalues = {plan.eigenvalues} is more than {nodes} nodes can "
            "resolve. Ask for fewer, or use a larger grid.size."
        )
    if plan.track:
        name, (low, high) = plan.track.parameter, plan.track.range
        value = case_values(problem).get(name, low)
        if not low <= value <= high:
            raise InputError(
                f"track.range does not hold {name} = {value:g}, at which the events are found. "
                "Widen the range, or change that value."
            )


# What arithmetic on a degenerate surface can raise, besides the solver's own failures.
_FAULTS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


@contextmanager
def _solving() -> Iterator[None]:
    """Trial steps may overflow or leave a formula's domain; the solver checks for that itself.

    No failure leaves the block but as a ComputationError, or as a lack of memory.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except SolverError as error:
        message = str(error)
        is_name = message.startswith(("cmcfd", "liquid.", "boundary.", "body."))
        first = message[0] if is_name else message[0].upper()
        raise ComputationError(f"{first}{message[1:]}.") from error
    except _FAULTS as error:
        if isinstance(error, InputError | ComputationError) or is_out_of_memory(error):
            raise
        log.info("a fault in the solver", exc_info=True)
        raise ComputationError(
            f"The solver failed with {type(error).__name__}: {error}. That is a fault in cmcfd, "
            "not in the case; -v shows where it arose."
        ) from error


def _quietly(steps: Iterator[Advance]) -> Iterator[Advance]:
    while True:
        with _solving():
            advance = [next(steps, None)]
        if advance[0] is None:
            return
        yield advance.pop()  # type: ignore[misc]  # keeps no large surface alive during the next step


def _fresh(tracer: Tracer, start: Start | Snapshot) -> Iterator[Advance]:
    if tracer.plan.path:
        from cmcfd.diagram.paths.legs import on_leg

        tracer = on_leg(tracer)
    ledger = tracer.ledger
    problem = tracer.guide.template.problem
    try:
        with counting(tracer.guide.template.grid.nodes):
            found = first_point(tracer.guide, tracer.plan, start)
    except SolverError as error:  # a remark or a warning about the case may well name the cause
        is_lone = len(problem.bodies) < 2 and not tracer.guide.template.grid.junctions
        if is_lone and (remarks := size_remarks(problem)):
            raise SolverError(". ".join(["no first surface was found", *remarks])) from error
        told = [str(error), *(it.rstrip(".") for it in ledger.warnings)]
        raise SolverError(". ".join(told)) from error
    solution = found.solution
    ledger.side = solution.system.side
    if (place := self_crossing(solution.system.grid, solution.state.x)) is not None:
        where = place_text(place, solution.balance.length)
        ledger.warn(
            f"The first surface passes through itself near {where}, so no real film or liquid "
            "takes this shape, whatever its index. A knotted or linked wire needs a surface with "
            "handles: give one as a mesh in surface.start."
        )
    for warning in look_round(solution):
        ledger.warn(warning)
    ledger.notes["points"].append(BranchNote(0))
    single = Front(StoredPoint.of(found), "points", 0, 1, -1)
    single.end("single", "a single surface was asked for")
    records = [tracer.record(single, found)]
    if tracer.plan.path:
        from cmcfd.diagram.paths.experiment import begin

        ledger.fronts = [single]
        yield from begin(tracer, single, records.pop())
        return
    span, distance = tracer.plan.span, min(tracer.plan.max_step / 4, 0.1)
    for sense in (1, -1) if span else ():
        direction, home = found.direction * sense, signature(solution).tolist()
        kept = StoredPoint.of(replace(found, direction=direction))
        ledger.fronts.append(Front(kept, "points", 0, sense, distance=distance, home=home))
        if span and not tracer.plan.stop_when:  # this spares solving the start again
            pause_at_range(ledger.fronts[-1], span, solution, direction)
    ledger.fronts = ledger.fronts or [single]
    yield tracer.advance([records.pop()])
    yield from _work(tracer)


def _resumed(tracer: Tracer) -> Iterator[Advance]:
    for front in tracer.ledger.fronts:
        if front.paused:
            front.reason, front.early = "", False
    yield from _work(tracer)
    yield tracer.advance()


def _work(tracer: Tracer) -> Iterator[Advance]:
    """Branches first, then the branches that leave them, then the curves of their events."""
    ledger, plan = tracer.ledger, tracer.plan
    while plan.span:
        front = next((it for it in ledger.fronts if not it.reason), None)
        untried = (
            event for event in ledger.events if event.depth < plan.switch and not event.switched
        )
        unswitched = [event for event in untried if event.is_bifurcation]
        untracked = [event for event in ledger.events if not event.tracked]
        untracked.sort(key=lambda event: event.table != "points")
        if front and plan.path:
            from cmcfd.diagram.paths.experiment import follow

            yield from follow(tracer, front)
        elif front:
            yield from (branches if front.table == "points" else tracking).follow(tracer, front)
        elif unswitched:
            yield branches.switch(tracer, unswitched[0])
        elif plan.track and untracked:
            yield tracking.begin(tracer, untracked[0])
        else:
            if plan.track and not ledger.events:
                ledger.warn(
                    "There is nothing to track: no fold or bifurcation lies in continuation.range."
                )
                yield tracer.advance()
            return
