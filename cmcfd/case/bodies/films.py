"""The table [tension], and bodies that fill a periodic cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.case.bodies.each import Copy
from cmcfd.case.formula import Values
from cmcfd.case.keys import nearest, spelt
from cmcfd.case.table import Table
from cmcfd.case.units.system import EXPECTED
from cmcfd.equations.problem import Problem, Setting

POOL = "pool"  # the name of a pool without bound, among other bodies
FULL = 1e-3  # of the cell: volumes that miss it by less are meant to fill it


def read_tensions(
    case: Table, bodies: Sequence[Copy], is_pool: bool
) -> Callable[[Values], dict[tuple[int, int], float]]:
    """The stated tensions of films, by the ascending numbers of the bodies on either side."""
    if "tension" not in case:
        return lambda values: {}
    if not bodies or not isinstance(case.get("tension"), dict):
        raise case.error(
            "tension",
            "this table gives the films between bodies, as in left.right = 0.8. For the tension "
            "of a free surface, write surface_tension under [liquid].",
        )
    groups = {body.name: [number] for number, body in enumerate(bodies)}
    for number, body in enumerate(bodies):
        if body.count:
            groups.setdefault(body.name.rpartition("_")[0], []).append(number)
    groups = dict.fromkeys([POOL, "liquid"] * is_pool, [len(bodies)]) | groups

    def meant(table: Table, name: str) -> list[int]:
        if spelt(name, groups) not in groups:
            raise table.error(name, f"there is no such body. {nearest(name, groups)}")
        return groups[spelt(name, groups)]

    whole, found = case.table("tension"), dict[tuple[int, int], tuple[int, str, Callable]]()
    for first in whole.data:
        if not isinstance(whole.get(first), dict):
            raise whole.mismatch(first, f"both bodies' names, as in {first}.other = 0.8")
        table = whole.table(first)
        table = replace(table, expected=dict.fromkeys(table.data, EXPECTED["surface_tension"]))
        for second in table.data:
            ones, others, tension = (
                meant(whole, first),
                meant(table, second),
                table.positive(second),
            )
            entry = len(ones) * len(others), table.key(second), tension
            for pair in {(min(a, b), max(a, b)) for a in ones for b in others}:
                if pair in found and found[pair][0] == entry[0]:
                    raise table.error(second, f"{found[pair][1]} gives this film too. Keep one.")
                found[pair] = min(found.get(pair, entry), entry, key=lambda own: own[0])
    return lambda values: {pair: entry[2](values) for pair, entry in found.items()}


def filling(problem: Problem, surface: Table) -> Problem:
    """The problem with the first body's pressure held at zero, if the bodies fill their cell.

    Only differences of pressure count in a foam, and the first body takes the room that is left.
    """
    first = problem.first_setting
    are_sealed = problem.bodies and all(body.fixed == "volume" for body in problem.bodies)
    if len(first.period) < 3 or not are_sealed or first.supports:
        return problem

    def sizes(setting: Setting) -> tuple[float, float]:
        return sum(body.held for body in setting.bodies), abs(float(np.linalg.det(setting.period)))

    total, cell = sizes(first)
    if total < (1 - FULL) * cell:
        return problem

    def setting(values: Mapping[str, float]) -> Setting:
        plain = problem.setting(values)
        now, room = sizes(plain)
        if abs(now / room - total / cell) > 1e-9 or total > (1 + FULL) * cell:
            where = ", ".join(
                f"{k} = {own:g}" for k, own in values.items() if own != problem.parameters.get(k)
            )
            raise surface.error(
                "period",
                f"the bodies' volumes add up to {now:.8g}{' at ' * bool(where)}{where}, but a foam "
                f"must fill its cell of {room:.8g}. Write the volumes as formulas that add up "
                "to it.",
            )
        return plain.with_body(held=0.0)

    setting(problem.parameters)
    if abs(total - cell) > 1e-9 * cell:
        surface.warn(
            "period",
            f"the volumes add up to {total:.10g} and the cell is {cell:.10g}, so "
            f"body.{problem.bodies[0].name} takes up the difference.",
        )
    bodies = (replace(problem.bodies[0], fixed="pressure"), *problem.bodies[1:])
    return replace(problem, fixed="pressure", setting=setting, bodies=bodies, fills_cell=True)
