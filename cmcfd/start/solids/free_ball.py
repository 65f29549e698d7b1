"""The first guess of a drop that has no edges."""

import numpy as np

from cmcfd.arrays import norm
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.body.sunken import hulls_near
from cmcfd.geometry.supports import walls_of, wires_of
from cmcfd.geometry.walls import Sphere
from cmcfd.start.solids.ball import BESIDE
from cmcfd.start.solids.cutting import Piece, whole_ball
from cmcfd.start.solids.place import distance


def free_ball(problem: Problem) -> Piece | None:
    """The ball of a drop that has no supports, or of a named body that is far from all
    but those that it swallows."""
    setting = problem.first_setting
    if wires_of(setting.supports) or (setting.supports and not problem.bodies):
        return None
    held, centre = setting.body.held, np.zeros(3) if problem.near is None else problem.near
    if problem.fixed == "pressure":
        held = float(setting.body.pressure_at(centre, held))
    if not held > 0:
        if setting.supports:
            return None
        raise InputError(
            f"liquid.{problem.fixed} is {setting.body.held:g}, but that of a drop which touches "
            "nothing must be above zero. Raise it, or add a [boundary]."
        )
    radius = (
        np.cbrt(0.75 * held / np.pi) if problem.fixed == "volume" else 2 * setting.tension / held
    )
    if (walls := walls_of(setting.supports)) and problem.near is None:
        return None
    walls = {name: wall for name, wall in walls.items() if distance(wall, centre) < BESIDE * radius}
    if (hulls := hulls_near(walls, Sphere(centre, radius))) is None:
        return None
    if problem.fixed == "volume":
        radius = np.cbrt(0.75 * (held + sum(hull.volume for hull in hulls)) / np.pi)
    if any(norm(hull.marks - centre).max() > radius for hull in hulls):
        return None
    return whole_ball(Sphere(centre, float(radius)))
