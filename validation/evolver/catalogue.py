"""The small models that both programs solve, each with its true value and Evolver's recipe.

A model's name is that of its datafile in `models`, and of its case in `validation/speed/cases`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from validation.axisymmetric.fibre import fibre_drop
from validation.axisymmetric.spheres import sphere_bridge
from validation.evolver import recipes, round_answers
from validation.evolver.recipes import Recipe, Solution
from validation.evolver.references import ELLIPSE_PRESSURES, VOLUMES

GOAL = 1e-5


@dataclass(frozen=True)
class Model:
    """`column` is what is compared, `true` computes its value, and `method` says how."""

    title: str
    round: bool
    column: str
    true: Callable[[], float]
    method: str


def _shot(title: str, true: Callable[[], float], column: str = "pressure") -> Model:
    return Model(title, True, column, true, "shooting")


def _evolved(title: str, true: float, column: str = "pressure") -> Model:
    return Model(title, False, column, partial(float, true), "converged Evolver")


MODELS = {
    "mound": _shot("Sessile drop under gravity", round_answers.mound),
    "pendant-drop": _shot("Pendant drop", round_answers.pendant_drop),
    "catenoid": Model("Catenoid", True, "area", round_answers.catenoid, "closed form"),
    "spheres": _shot(
        "Bridge between spheres", lambda: sphere_bridge(1, 2, 0.1, 20, 20, 0.1).pressure
    ),
    "round-tube": _shot("Meniscus in a round tube", round_answers.round_tube, "energy"),
    "fibre": _shot("Drop on a fibre", lambda: fibre_drop(1, 30, 50).pressure),
    "solder-ball": _shot("Solder ball under a weight", round_answers.solder_ball),
    "double-bubble": Model(
        "Double bubble", True, "pressure", round_answers.double_bubble, "closed form"
    ),
    # From reference-values.json, to 2e-6. Its pressure is known to 1e-4 only.
    "chip-fillet": _evolved("Solder fillet on a chip", -0.1100885, "energy"),
    # Recipe(16, 4, 7); Recipe(16, 3, 6) differs by 2e-8.
    "pin-fillet": _evolved("Solder fillet on a pin", 0.92621421),
    # Recipe(10, 2, 6); Recipe(10, 3, 5) differs by 1e-6.
    "ball-grid": _evolved("Ball grid array under a free chip", 5.30645),
    # Recipe(0, 2, 6, newton=3); order 4 on a finer mesh differs by 5e-8.
    "kelvin-foam": _evolved("Kelvin's foam", 3.3427445, "area"),
    # Recipe(4, 3, 7); order 6 differs by 1e-11.
    "square-tube": _evolved("Meniscus in a square tube", 3.688747851, "energy"),
    "elliptic-pad": _evolved("Drop on an elliptic pad", ELLIPSE_PRESSURES[VOLUMES.index(3)]),
    # Both by Recipe(8, 2, 7); order 6 differs by under 1e-8.
    "tilted-drop": _evolved("Drop on a tilted plate", 2.11156295),
    "saddle-film": _evolved("Film on a saddle wire", 3.826973667, "area"),
}

# Printed by python -m validation.evolver.search.
RECIPES: dict[str, Recipe] = {
    "mound": Recipe(4, 3, 3, grade=0.15, newton=2, rough=2, shift=2.6),
    "pendant-drop": Recipe(7, 1, 4, grade=0.3, newton=2, shift=2.9),
    "catenoid": Recipe(12, 1, 2, quadrature=3, newton=2, shift=4.4),
    "spheres": Recipe(12, 3, 3, newton=3, shift=27.0),
    "round-tube": Recipe(3, 3, 3, quadrature=3, newton=2, shift=12.0),
    "fibre": Recipe(6, 2, 3, newton=2, shift=-0.01),
    "solder-ball": Recipe(3, 2, 5, quadrature=7, newton=2, shift=0.31),
    "double-bubble": Recipe(3, 2, 4, grade=0.15, newton=2, shift=0.1),
    "pin-fillet": Recipe(3, 1, 6, quadrature=10, newton=3, shift=11.0),
    "ball-grid": Recipe(3, 2, 5, quadrature=7, newton=2, shift=0.11),
    "kelvin-foam": Recipe(4, 1, 3, quadrature=5, newton=1, rough=2, shift=4.1),
    "square-tube": Recipe(4, 2, 2, grade=0.15, quadrature=1, newton=2, shift=7.5),
    "elliptic-pad": Recipe(6, 2, 3, newton=2, shift=5.4),
    "tilted-drop": Recipe(4, 2, 4, quadrature=6, newton=3, shift=8.4),
    "saddle-film": Recipe(3, 1, 5, quadrature=8, newton=1, shift=12.0),
}


def solve(name: str) -> Solution:
    """Evolver's cheapest solution of a model to `GOAL`, with the index and five eigenvalues."""
    return recipes.chip_fillet() if name == "chip-fillet" else recipes.solve(name, RECIPES[name])
