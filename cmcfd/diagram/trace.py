"""A whole diagram, one step at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.coarse_guide import Guide
from cmcfd.continuation.events import Found
from cmcfd.continuation.plan import Plan, Span
from cmcfd.continuation.solution import Unresolved
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram import branches, tracking
from cmcfd.diagram.ledger import Front, Ledger
from cmcfd.diagram.passages import crosses_itself, signature
from cmcfd.diagram.records import Advance, BranchNote, Snapshot
from cmcfd.diagram.tracer import Tracer
from cmcfd.discretisation.choose import check_memory, lead_options, make_grid, with_default_size
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import System
from cmcfd.errors import ComputationError, InputError
from cmcfd.linalg.matrix import SolverError
from cmcfd.start.first_guess import has_corners, is_awkward, liquid_side, steep_corners
from cmcfd.start.first_point import first_point, guess_for
from cmcfd.start.seeds import case_values, inherited


def trace(
    problem: Problem,
    plan: Plan,
    grid: GridOptions,
    *,
    resume: Snapshot | None = None,
    seed: Snapshot | None = None,
    corners_on: tuple[int, int] | None = None,
) -> Iterator[Advance]:
    """The steps of a run. Bad input raises InputError here, before any of them.

    ``resume`` is a checkpoint, and ``seed`` a solution to start from. The corners of wires go on
    the nodes of a grid of size ``corners_on``, by default the coarsest in use.
    """
    assert problem.topology is not None
    options = with_default_size(problem.topology, grid)
    check_memory(options)
    case = case_values(problem)
    if seed is not None and seed.values["topology"] != problem.topology:
        raise InputError(
            f"surface.from holds a {seed.values['topology']}, but surface.topology is "
            f"{problem.topology}. Start from a run of the same topology."
        )
    ledger = Ledger.from_snapshot(resume) if resume else Ledger()
    if seed and not resume:
        ledger.side, ledger.inherited = seed.values["side"], inherited(problem, seed)
    for warning in problem.warnings:
        ledger.warn(warning)
    problem = problem.evened().starting_at(ledger.inherited)
    leads = lead_options(options, nested=has_corners(problem.setting(problem.parameters).supports))
    first = make_grid(problem.topology, leads[0])
    _check_plan(problem, plan, first.nodes)
    system = System(problem, first, corners_on or first.size)
    guess = None if resume else _look_over(system, plan, seed, ledger)
    problem = problem.gauged_at(np.array(ledger.gauge))
    system = replace(system, problem=problem, side=ledger.side, regrids=ledger.regrids)
    tracer = Tracer(
        _in_range(plan, ledger), Guide(system, leads, options, {first.size: first}), ledger, case
    )
    return _quietly(_resumed(tracer) if resume else _fresh(tracer, seed, guess))


def _look_over(system: System, plan: Plan, seed: Snapshot | None, ledger: Ledger) -> Array | None:
    """Note what holds for the whole of a new run, and return its guess unless it has a seed."""
    problem = system.problem
    place = system.at(problem.parameters)[1]
    ledger.regrids = not is_awkward(place)
    if steep := steep_corners(place):
        ledger.warn(
            f"Where the {steep[0]} wall meets a wire, no smooth surface makes the contact "
            'angle, so results converge slowly. Use grid.backend = "fd" and cmcfd converge.'
        )
    x = seed.arrays["nodes"][:, :3] if seed else guess_for(system)
    steered = [problem.fixed, *(span.parameter for span in (plan.span, plan.track) if span)]
    if "pressure" not in steered:
        ledger.gauge = np.average(x, 0, None if seed else system.grid.measure(x).area).tolist()
    if seed:
        return None
    ledger.side = liquid_side(place, x, problem.outward)
    return x


def _in_range(plan: Plan, ledger: Ledger) -> Plan:
    """The plan without the values to save that lie outside their range."""

    def trimmed(span: Span | None, table: str) -> Span | None:
        if span is None:
            return None
        low, high = span.range
        if beyond := [f"{it:g}" for it in span.save_at if not low <= it <= high]:
            ledger.warn(
                f"Not saved, being outside {table}.range: {span.parameter} = {', '.join(beyond)}."
            )
        return replace(span, save_at=tuple(it for it in span.save_at if low <= it <= high))

    ledger.warnings = [it for it in ledger.warnings if not it.startswith("Not saved")]
    return replace(
        plan, span=trimmed(plan.span, "continuation"), track=trimmed(plan.track, "track")
    )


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


def _quietly(steps: Iterator[Advance]) -> Iterator[Advance]:
    """Trial steps may overflow or leave a formula's domain; the solver checks for that itself."""
    while True:
        try:
            with np.errstate(all="ignore"):
                advance = [next(steps, None)]
        except (SolverError, np.linalg.LinAlgError) as error:
            message = str(error)
            raise ComputationError(f"{message[0].upper()}{message[1:]}.") from error
        if advance[0] is None:
            return
        yield advance.pop()  # type: ignore[misc]  # keeps no large surface alive during the next step


def _opening(tracer: Tracer, seed: Snapshot | None, guess: Array | None) -> Found:
    """The first point, on the coarsest grid that resolves it."""
    for lead in tracer.guide.leads:
        assert lead.size is not None
        system, is_last = tracer.guide.system(lead.size, []), lead is tracer.guide.leads[-1]
        try:
            found = first_point(system, tracer.plan, seed, guess)
            if is_last or not system.regrids or found.solution.roughness <= system.grid.tolerable:
                break
        except Unresolved:
            if is_last:
                raise
        guess = None
    return found


def _fresh(tracer: Tracer, seed: Snapshot | None, guess: Array | None) -> Iterator[Advance]:
    ledger = tracer.ledger
    try:
        found = _opening(tracer, seed, guess)
    except SolverError as error:  # a warning about the case may well name the cause
        raise SolverError(
            ". ".join([str(error), *(it.rstrip(".") for it in ledger.warnings)])
        ) from error
    solution = found.solution
    if crosses_itself(solution):
        ledger.warn("The first surface passes through itself.")
    ledger.notes["points"].append(BranchNote(0))
    single = Front(
        StoredPoint.of(found), "points", 0, 1, -1, reason="a single surface was asked for"
    )
    records = [tracer.record(single, found)]
    for sense in (1, -1) if tracer.plan.span else ():
        kept = StoredPoint.of(replace(found, direction=found.direction * sense))
        ledger.fronts.append(
            Front(
                kept,
                "points",
                0,
                sense,
                distance=min(tracer.plan.max_step / 4, 0.1),
                home=signature(solution).tolist(),
            )
        )
    ledger.fronts = ledger.fronts or [single]
    yield tracer.advance([records.pop()])
    yield from _work(tracer)


def _resumed(tracer: Tracer) -> Iterator[Advance]:
    for front in tracer.ledger.fronts:
        if front.paused:
            front.reason, front.early, front.paused = "", False, False
    yield from _work(tracer)
    yield tracer.advance()


def _work(tracer: Tracer) -> Iterator[Advance]:
    """Branches first, then the branches that leave them, then the curves of their events."""
    ledger, plan = tracer.ledger, tracer.plan
    while plan.span:
        front = next((it for it in ledger.fronts if not it.reason), None)
        unswitched = [
            event
            for event in ledger.events
            if (event.table, event.kept.facts["kind"]) == ("points", "bifurcation")
            and not event.switched
            and event.depth < plan.switch
        ]
        untracked = sorted(
            (it for it in ledger.events if not it.tracked), key=lambda it: it.table != "points"
        )
        if front:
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
