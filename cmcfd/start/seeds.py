"""Starting a run from a stored solution, on any grid or backend."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from cmcfd.arrays import Snapshot
from cmcfd.continuation.adaptation.meridians import Scope, stays_round
from cmcfd.continuation.adaptation.policy import fresh_patches
from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.pinning.limits import allowing
from cmcfd.continuation.relaxation import relax
from cmcfd.continuation.solution import Solution, analyse
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.discretisation.choose import layout_of
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.history import History, named
from cmcfd.equations.linear import Linear
from cmcfd.equations.problem import Problem, Setting
from cmcfd.equations.roundness import Axis
from cmcfd.equations.system import State, System
from cmcfd.errors import InputError
from cmcfd.geometry.supports import owner, wires_of
from cmcfd.linalg.matrix import Spectrum
from cmcfd.log import attempt
from cmcfd.start.first_grid import Start, later
from cmcfd.start.homotopy import moved_to


def _held(problem: Problem, setting: Setting) -> dict[str, float]:
    """The fixed volume or pressure of each named body, by its column."""
    pairs = zip(problem.bodies, setting.bodies, strict=False)
    return {named.held: float(body.held) for named, body in pairs}


def case_values(problem: Problem) -> dict[str, float]:
    """The numbers that a case starts from."""
    setting = problem.first_setting
    held = {problem.fixed: float(setting.bodies[0].held), **_held(problem, setting)}
    return held | dict(problem.parameters)


def seed_of(found: BranchPoint, case: dict[str, float]) -> Snapshot:
    kept, system = StoredPoint.of(found), found.solution.system
    if not system.released:  # without its rounding error, which no relative test forgives at 0
        kept.facts["values"][system.problem.fixed] = float(found.solution.balance.body.held)
    values = kept.facts["values"]
    values["pressure"] += found.solution.balance.body.offset
    held = _held(system.problem, found.solution.balance.setting)
    held |= {body.held: values[body.fixed] for body in system.problem.bodies[:1]}
    kept.facts["values"] = held | values
    values = {
        "kept": kept.facts,
        "topology": system.problem.topology,
        "grid": asdict(system.grid.options),
        "side": system.side,
        "case": case,
        "varied": dict(system.varied),
        "released": system.released,
    }
    if (past := system.problem.past) is None:
        return Snapshot(values, {"nodes": kept.nodes})
    own = past.packed()
    return Snapshot(values | {"history": own.values}, {"nodes": kept.nodes} | own.arrays)


def history_of(seed: Snapshot, problem: Problem) -> History | None:
    """What the path had done by the stored solution, if that was on one."""
    if "history" not in seed.values:
        return None
    past = History.unpacked(seed.values["history"], seed.arrays)
    if any(len(piece.shares) != len(named(problem).bodies) for piece in past.pieces):
        raise InputError("surface.from comes of other bodies than this case has. Give the same.")
    if past.volume is None:
        return past
    return replace(past, volume=seed.values["kept"]["values"][past.parameter(problem, "volume")])


def inherited(problem: Problem, seed: Snapshot, *, released: bool) -> dict[str, float]:
    """The stored solution's own values, for each number that the new case has left as it was.

    A volume or pressure is left out if the case's formula gives it anyway. The new run is
    ``released`` if it continues the column volume or pressure.
    """
    stored, before = seed.values["kept"]["values"], seed.values["case"]
    values = {k: stored.get(k) for k, own in case_values(problem).items() if before.get(k) == own}
    if seed.values.get("history", {}).get("pieces"):  # which have only the parameters in common
        steered = {
            *problem.parameters,
            *seed.values["varied"],
            *["pressure"] * seed.values["released"],
        }
        return {name: value for name, value in values.items() if name in steered}
    first = problem.bodies[0].held if problem.bodies else None
    if first in values and first not in problem.parameters:  # it has two names, and needs one
        values.pop(first if released or seed.values["released"] else problem.fixed, None)
    if values.keys() - problem.parameters.keys():
        setting = problem.setting({k: values.get(k, own) for k, own in problem.parameters.items()})
        given = {problem.fixed: setting.bodies[0].held, **_held(problem, setting)}
        for name in (values.keys() & given.keys()) - problem.parameters.keys():
            if np.isclose(given[name], values[name], 1e-9, 0):
                del values[name]
    return values


def check_seed(problem: Problem, seed: Snapshot) -> None:
    stored, own = seed.values["topology"], problem.topology
    names = problem.first_setting.supports
    edges = {owner(it, names) for it in grid_of(seed).edges}
    layout = layout_of(grid_of(seed))
    if (count := layout.bodies if layout else 1) != (len(problem.bodies) or 1):
        raise InputError(
            f"surface.from holds {count} bod{'y' if count == 1 else 'ies'} of liquid, but this "
            f"case has {len(problem.bodies) or 1}. Give the same bodies, in the same order."
        )
    if stored and own and stored != own:
        raise InputError(
            f"surface.from holds a {stored}, but surface.topology is {own}. Start from a run of "
            "the same topology."
        )
    if stored != own or not set(wires_of(names)) <= edges <= set(names):
        raise InputError(
            f"surface.from holds a {stored or 'surface without a topology'} on the boundaries "
            f"{', '.join(sorted(edges))}. Give this case the same topology and names."
        )


def grid_of(seed: Snapshot, wanted: GridOptions | None = None) -> Grid:
    """The stored solution's grid. Layouts that follow it are to meet the ``wanted`` tolerance."""
    options = GridOptions(**seed.values["grid"])
    options = replace(options, tolerance=wanted.tolerance) if wanted else options
    kept = StoredPoint(seed.values["kept"], seed.arrays["nodes"])
    return kept.grid(seed.values["topology"], options)


def suited(seed: Snapshot, problem: Problem, options: GridOptions, scope: Scope | None) -> Snapshot:
    """The stored solution on patches, if it is on a meridian that the new case has no use for."""
    if not isinstance(grid := grid_of(seed, options), RoundGrid):
        return seed
    kept = StoredPoint(seed.values["kept"], seed.arrays["nodes"])
    x, profile = kept.state.x, grid.profile(kept.state.x)
    is_wide = scope and scope.columns <= grid.layout.columns
    if (
        scope
        and is_wide
        and stays_round(problem, Axis(profile.origin, profile.axis), x, scope.varied)
    ):
        return seed
    parameters = {name: kept.values.get(name, value) for name, value in problem.parameters.items()}
    system = System(problem, grid, (0, 0), seed.values["side"])
    linear = Linear.about(system.balance(replace(kept.state, parameters=parameters)))
    none = np.zeros((0, grid.nodes))
    way = fresh_patches(Solution(linear, none, 0.0, Spectrum(np.zeros(0), none)))
    values = {"kept": kept.facts | way.grid.description, "grid": asdict(way.grid.options)}
    nodes = np.c_[way.positions(x), way.values(kept.nodes[:, 3])]
    return Snapshot(seed.values | values, seed.arrays | {"nodes": nodes})


def beside(
    neighbour: Snapshot, problem: Problem, options: GridOptions, usual: Callable[[], Start]
) -> Start | None:
    """The stable surface of a case with other numbers as a guess, before the ``usual`` ones.

    That is safe if it is of one body, which has a line on every support and so no other to reach.
    """
    grid, supports = grid_of(neighbour, options), problem.first_setting.supports
    is_plain = not (
        problem.guided or problem.free or problem.fits or problem.past or grid.junctions
    )
    if not (is_plain and layout_of(grid) and len(problem.bodies) < 2):
        return None
    if {owner(edge, supports) for edge in grid.edges} == set(supports):
        with attempt("a neighbour's surface on this case's supports"):
            system = System(problem, grid, (0, 0), side := neighbour.values["side"])
            state = State(neighbour.arrays["nodes"][:, :3].copy(), 0.0, problem.parameters)
            return Start(grid, system.snapped(state, sliding=False).x, side, later(usual), "direct")
    return None


def _on_a_branch(system: System, kept: StoredPoint) -> System:
    """The system with one of a tracked curve's two free numbers held: that which moves least."""
    if len(system.varied) + system.released < 2:
        return system
    fixed, rates = system.problem.fixed, kept.facts["rates"]
    widths = dict(reversed(list(system.varied.items())))
    widths |= {fixed: abs(kept.values[fixed]) or 1.0} if system.released else {}
    name = min(widths, key=lambda it: round(abs(rates[it]) / widths[it], 12))
    if name == fixed:
        problem = system.problem.holding(fixed, kept.values[fixed])
        return replace(system, problem=problem, released=False)
    return replace(system, varied={k: it for k, it in system.varied.items() if k != name})


def from_seed(system: System, seed: Snapshot, count: int, *, polish: bool) -> BranchPoint:
    """The stored solution on the system's grid, carried to the values of the system's problem.

    To ``polish`` an event is to locate it again; otherwise the run starts just beside it.
    """
    kept, problem = StoredPoint(seed.values["kept"], seed.arrays["nodes"]), system.problem
    source, stored = system.grid if "layout" in kept.facts else grid_of(seed), kept.values
    transfer = Transfer(source, kept.state.x, system.grid)
    parameters = {name: stored.get(name, value) for name, value in problem.parameters.items()}
    stored["pressure"] -= system.at(parameters)[0].bodies[0].offset
    kept = replace(kept, facts=kept.facts | {"values": stored})
    state = replace(kept.state, parameters=parameters)
    targets = {**problem.parameters, problem.fixed: system.at(problem.parameters)[0].bodies[0].held}
    unchanged = all(np.isclose(stored.get(k, it), it, 1e-9, 0) for k, it in targets.items())
    if kept.facts["slope"]:
        varied = {k: width for k, width in seed.values["varied"].items() if k in parameters}
        free = replace(system, grid=source, varied=varied, released=seed.values["released"])
        event = kept.restore(_on_a_branch(free, kept))
        free = event.solution.system
        if polish and unchanged:
            return refine(event, transfer, count)
        guess, values = allowing(event.solution, None).ahead(event.direction, -0.05)
        beside = correct(free, guess, [event.solution.condition(event.direction, values)])
        state, stored = beside.state, beside.values
        targets |= {name: stored[name] for name in targets} if unchanged else {}
    system = replace(system, adjusted={})
    own = replace(system, problem=problem.holding(problem.fixed, stored[problem.fixed]))
    balance = relax(own, transfer.state(state, system, smooth=system.regrids), [])
    for name in problem.parameters:
        balance = moved_to(own, balance, name, targets[name])
    solution = analyse(moved_to(system, balance, problem.fixed, targets[problem.fixed]), count)
    return BranchPoint(solution, solution.standstill(), "saved")
