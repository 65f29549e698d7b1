"""The tables [free] and [fit]: parameters whose values the solver finds."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.case.bodies.liquid import fixed_in
from cmcfd.case.bodies.named import body_copies
from cmcfd.case.columns import Columns
from cmcfd.case.formula import Formula
from cmcfd.case.keys import nearest
from cmcfd.case.table import Table
from cmcfd.case.units.dimensions import ENERGY, NUMBER, Dimension
from cmcfd.continuation.plan import Plan
from cmcfd.diagram.columns import built_in
from cmcfd.equations.problem import Fit, Problem, Setting

if TYPE_CHECKING:
    from cmcfd.equations.system import Balance

MAX_ADJUSTED = 24  # four rigid bodies; the cost of a step grows as the square


def _table(case: Table, key: str, physical: set[str]) -> Table:
    """The table [free] or [fit], whose keys must be ``physical``: in [boundary] or [liquid]."""
    table = case.table(key) if key in case else replace(case, data={})
    if len(table.data) > MAX_ADJUSTED:
        raise case.error(key, f"there are over {MAX_ADJUSTED}, the limit. Keep fewer.")
    for name in table.data:
        if name not in case.parameters:
            hint = f" {nearest(name, case.parameters)}" if case.parameters else ""
            raise table.error(
                name, f"there is no such parameter. Give its first value under [parameters].{hint}"
            )
        if name not in physical:
            raise table.error(
                name, "nothing in [boundary] or [liquid] depends on it. Use it in a formula there."
            )
    return table


def _liquids(case: Table) -> list[Table]:
    """The table [liquid], and the first copy of each [body]."""
    bodies = (body.table for body in body_copies(case, Path()) if body.number < 2)
    return [case.table("liquid"), *bodies]


def _read_by(liquid: Table, key: str) -> frozenset[str]:
    return liquid.formula(key, liquid.data.get(key, 0)).names


def with_stiffness(problem: Problem, case: Table, physical: set[str]) -> Problem:
    """The problem with the parameters of ``output.stiffness``."""
    if "stiffness" not in (table := case.table("output")):
        return problem
    names = table.get("stiffness")
    names = table.data["stiffness"] = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise table.mismatch("stiffness", 'names from [parameters], as in ["h", "tilt"]')
    if len(names) > MAX_ADJUSTED:
        raise table.error("stiffness", f"there are over {MAX_ADJUSTED}, the limit. Keep fewer.")
    for name in names:
        if name not in case.parameters:
            hint = nearest(name, case.parameters) if case.parameters else "Add it to [parameters]."
            raise table.error("stiffness", f"there is no parameter {name!r}. {hint}")
        if name not in physical:
            raise table.error(
                "stiffness", f"nothing in [boundary] or [liquid] depends on {name}. Remove it."
            )
    problem = replace(problem, stiffness=tuple(dict.fromkeys(names)))
    if twice := [name for name, count in Counter(built_in(problem, 1)).items() if count > 1]:
        raise table.error(
            "stiffness", f"two columns would be named {twice[0]}. Rename a parameter."
        )
    return problem


def with_free(problem: Problem, case: Table, physical: set[str]) -> Problem:
    """The problem with the applied forces, and their potential, in each setting."""
    table = _table(case, "free", physical)
    if not table.data:
        return problem
    for liquid, key in product(_liquids(case), ("volume", "pressure", "surface_tension")):
        if clash := sorted(_read_by(liquid, key) & set(table.data)):
            raise liquid.error(
                key,
                f"it depends on {clash[0]}, which is free, so the force on that solid would have "
                "two meanings. Give a value that stays the same as the solid moves.",
            )
    units = case.units
    wanted = {
        name: Dimension((ENERGY / units.names.get(name, NUMBER)).powers) for name in table.data
    }
    table = replace(table, expected=wanted if units.witness else {})
    forces = {name: table.scalar(name) for name in table.data}
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def work(values: Mapping[str, float]) -> float:
        """Σ force × q. A force that varies with q is integrated from the first values."""

        def power(share: float, moves: Mapping[str, float]) -> float:
            there = {k: values[k] + (share - 1) * (values[k] - first[k]) for k in forces}
            return sum(forces[k]({**values, **there}) * moves[k] for k in forces)

        first = {name: case.parameters[name] for name in forces}
        moves = {name: values[name] - first[name] for name in forces}
        along = [power((1 + node) / 2, moves) for node in nodes]
        return power(0, first) + float(weights @ along) / 2

    def setting(parameters: Mapping[str, float]) -> Setting:
        values = {name: float(parameters[name]) for name in case.parameters}
        applied = {name: force(values) for name, force in forces.items()}
        return replace(problem.setting(values), forces=applied, work=lambda: work(values))

    setting(case.parameters)
    return replace(problem, setting=setting, free=tuple(forces))


def _measure(column: Formula, columns: Columns) -> Callable[["Balance"], float]:
    read, pending = set[str](), set(column.names)
    while pending:
        read.add(name := pending.pop())
        pending |= columns.own[name].names - read if name in columns.own else set()
    count = max((int(it[3:]) for it in read if it[:3] == "mu_" and it[3:].isdigit()), default=0)

    def measure(balance: "Balance") -> float:
        from cmcfd.continuation.bifurcations.critical import BranchPoint
        from cmcfd.continuation.solution import analyse
        from cmcfd.diagram.columns import Reading

        solution = analyse(balance, count)
        return float(column(Reading(BranchPoint(solution, solution.standstill()))))

    return measure


def with_fits(problem: Problem, case: Table, physical: set[str], columns: Columns) -> Problem:
    table, fits = _table(case, "fit", physical), dict[str, Fit]()
    for name, given in table.data.items():
        if name in problem.free:
            raise table.error(name, "it is free too. Keep it in one of [free] and [fit].")
        if not isinstance(given, dict) or len(given) != 1:
            raise table.mismatch(name, "one column and its value, as in { z_max = 0.65 }")
        own, (column,) = table.table(name), given
        if column not in columns.names:
            raise own.error(column, f"there is no such column. {nearest(column, columns.names)}")
        if any(it.column == column for it in fits.values()):
            raise own.error(column, "one value cannot fix two parameters. Fit another column.")
        formula = columns.formula(own.key(column), column)
        own = replace(own, expected={column: formula.dimension})
        target = own.scalar(column)
        target(case.parameters)
        fits[name] = Fit(column, _measure(formula, columns), target)
    return replace(problem, fits=fits)


def check_fits(case: Table, problem: Problem) -> None:
    """Refuse to fit the held volume or pressure, unless its formula reads an adjusted name."""
    bodies = body_copies(case, Path()) if problem.fits else []
    held = {f"{fixed_in(body.table)}_{body.name}": body.table for body in bodies}
    if len(problem.bodies) < 2:
        held[problem.fixed] = bodies[0].table if bodies else case.table("liquid")
    for name, fit in problem.fits.items():
        if (liquid := held.get(fit.column)) is None:
            continue
        if not _read_by(liquid, fixed := fixed_in(liquid)) & {*problem.fits, *problem.free}:
            raise case.error(
                f"fit.{name}",
                f"the {fixed} is held by {liquid.key(fixed)}, so it cannot be fitted: no value of "
                f"{name} changes it. Fit another column, such as area.",
            )


def check_spans(case: Table, problem: Problem, plan: Plan) -> None:
    name = plan.span.parameter if plan.span else None
    if plan.path and name in ("volume", "pressure") and name != problem.fixed:
        raise case.error(
            "continuation.parameter",
            f"a path sets what the experiment holds, and that is the {problem.fixed}. Vary that, "
            f"or hold the {name} in its place.",
        )
    for key, span in (("continuation", plan.span), ("track", plan.track)):
        if span and span.parameter not in ("volume", "pressure", *case.used):
            raise case.error(
                f"{key}.parameter",
                f"nothing in [boundary] or [liquid] depends on {span.parameter!r}. Use it in a "
                "formula there, or choose another parameter.",
            )
        if span and span.parameter in (*problem.free, *problem.fits):
            table = "free" if span.parameter in problem.free else "fit"
            raise case.error(
                f"{key}.parameter",
                f"{span.parameter!r} is found by [{table}], so it cannot be set as well. Vary "
                f"another parameter, such as one in {table}.{span.parameter}.",
            )
