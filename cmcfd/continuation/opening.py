"""The first point of a run: from the case's own guess, or from a stored solution."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.events import Found, held_modes, kernel, relocate
from cmcfd.continuation.first import first_state, holding, moved_to, relax
from cmcfd.continuation.kept import Kept
from cmcfd.continuation.ladder import lifted, varying
from cmcfd.continuation.plan import Plan
from cmcfd.continuation.records import Snapshot
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.stepper import is_at
from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State, System
from cmcfd.geometry.start import first_guess


def _from_seed(system: System, seed: Snapshot, count: int, polish: bool) -> Found:
    """The stored solution on this grid, carried to any value that the new case has changed."""
    values, kept = seed.values, Kept(seed.values["kept"], seed.arrays["nodes"])
    problem, grid = system.problem, system.grid
    source = make_grid(problem.topology, GridOptions(**values["grid"] | {"size": tuple(kept.size)}))
    nodes, stored = kept.nodes, kept.values
    if source.display() is source and grid.display() is not grid:
        # Low degree irons the wrinkles out of a piecewise map, which would spoil a spectral one.
        half = tuple(max(8, n // 4 * 2) for n in grid.size)
        smooth = make_grid(problem.topology, replace(grid.options, size=half))  # type: ignore[arg-type]
        nodes, source = smooth.transfer(nodes, source), smooth
    parameters = {name: stored.get(name, value) for name, value in problem.parameters.items()}
    state = lifted(
        State(np.array(nodes[:, :3]), stored["pressure"], parameters),
        source,
        system,
        smooth=system.regrids,
    )
    varied = {name: width for name, width in values["varied"].items() if name in parameters}
    system = replace(system, varied=varied, released=values["released"])
    speed = grid.transfer(np.array(nodes[:, 3]), source)
    changed = {
        name: value
        for name, value in problem.parameters.items()
        if value != values["case"].get(name)
    }
    held = system.at(problem.parameters)[0].held
    facts = kept.facts | {"size": list(grid.size)}
    fixing = [
        Condition.fixing(name, stored[name])
        for name in ([problem.fixed] * system.released + list(varied))
    ]
    if facts["slope"]:
        rough = Kept(facts, np.column_stack([state.x, speed])).restore(system)
        conditions = [rough.solution.condition(rough.direction, stored), *fixing[1:]]
        hold = None if rough.kind == "fold" else kernel(rough.solution, rough.critical)
        balance = relax(system, state, conditions, hold=hold)
        found = replace(rough, solution=analyse(balance, max(count, len(facts["mu"]))))
        if polish and not changed:
            return relocate(found, fixing[1:])
        # Step off the event, where the branch has no unique tangent.
        guess, ahead = found.solution.ahead(found.direction, -0.02)
        state = relax(
            system, guess, [found.solution.condition(found.direction, ahead), *fixing[1:]]
        ).state
    else:
        state = relax(system, state, fixing).state
    if system.released and (changed or held == values["case"].get(problem.fixed)):
        system = holding(system, problem.fixed, system.balance(state).values[problem.fixed])
    system = replace(system, varied={}, released=False)
    for name, value in changed.items():
        state = moved_to(system, state, name, value)
    state = moved_to(system, state, problem.fixed, system.at(state.parameters)[0].held)
    return _still(analyse(system.balance(state), count))


def _still(solution: Solution) -> Found:
    return Found(solution, solution.along_mode(np.zeros(solution.system.grid.nodes)), "saved")


def _onward(solution: Solution, name: str) -> Direction:
    """The tangent along which the parameter grows."""
    still = solution.along_mode(np.zeros(solution.system.grid.nodes))
    form = [Condition.fixing(name, 0.0)]
    singular = held_modes(solution, still, ())
    if singular is not None and np.abs(solution.mu).min() > 1e-7 * solution.mu_scale:
        singular = None
    return solution.unit(solution.directions(form, singular)[0])


def first_point(system: System, plan: Plan, seed: Snapshot | None, guess: Array | None) -> Found:
    problem = system.problem
    if seed is not None:
        found = _from_seed(system, seed, plan.eigenvalues, plan.span is None)
    else:
        setting, place = system.at(problem.parameters)
        x = (
            first_guess(place, problem.start, setting.held if problem.fixed == "volume" else None)
            if guess is None
            else guess
        )
        found = _still(analyse(system.balance(first_state(system, x)), plan.eigenvalues))
    if plan.span is None:
        return replace(found, kind="saved")
    span, solution = plan.span, found.solution
    name, (low, high) = span.parameter, span.range
    value = float(np.clip(solution.values[name], low, high))
    state = solution.state
    if value != solution.values[name]:
        state = moved_to(solution.system, state, name, value)
    solution = analyse(varying(system, [span]).balance(state), plan.eigenvalues, solution.hint())
    marked = [it for it in (*span.save_at, low, high) if is_at(solution, name, it)]
    kind = "saved" if marked and marked[0] in span.save_at else "regular"
    if (
        name == problem.fixed
        and seed is None
        and is_at(solution, name, solution.balance.setting.held)
    ):
        value = solution.balance.setting.held
    return Found(
        solution, _onward(solution, name), kind, exact=(name, marked[0] if marked else value)
    )
