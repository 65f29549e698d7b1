"""What a first guess shows to be wrong with a case, and what may explain a failure to solve it."""

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.equations.problem import Problem, Setting
from cmcfd.equations.system import Balance, NoEquilibrium, Unsupported
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, owner, scattered, solids_of, walls_of
from cmcfd.geometry.wires import extent

MISMATCH = 1000  # the ratio of two sizes in one case that suggests a slip of units


def check_load(setting: Setting, x: Array) -> None:
    if (lacking := ~np.isfinite(setting.body.pressure_at(x))).any():
        raise NoEquilibrium(
            f"liquid.load has no value at {place_text(x[lacking][0])}, on the first guess. Give a "
            "formula that holds there"
        )


def check_wetting(guess: Balance) -> None:
    """Refuse weightless liquid that wets nothing, if it has room to leave its contact lines."""
    setting, place, fixed = guess.setting, guess.place, guess.system.problem.fixed
    repelled = [it for it in place.grazing.values() if it.cosine(np.zeros(3)) < 0]
    if len(repelled) < len(place.grid.edges) or setting.body.is_loaded:
        return
    if not repelled or place.grid.seams or not setting.body.held > 0:
        return
    held, tension = setting.body.held, setting.sheet.tension
    radius = np.cbrt(0.75 * held / np.pi) if fixed == "volume" else 2 * tension / held
    name, edge = next(iter(place.grid.edges.items()))
    wall, line = place.contacts[name].wall, guess.state.x[edge.nodes]
    if norm(wall.normal(line).mean(axis=0)) < 0.3:  # it runs round a tube or a fibre
        return
    foot = wall.project(line.mean(axis=0))
    ball = foot + radius * (wall.normal(foot) + unit(scattered(1999)))
    if all(it.height(ball).min() > -1e-6 * radius for it in walls_of(setting.supports).values()):
        raise Unsupported(
            f"at 180° and without gravity, the liquid is a ball of radius {radius:.6g} that rests "
            f"on boundary.{owner(name, setting.supports)}.wall at one point, and cmcfd needs a "
            "contact line. Use an angle such as 175, or add gravity"
        )


def check_coinciding(place: Placement, x: Array) -> None:
    """Refuse a second name for a solid, if it holds no edge and its pad or angle would be lost."""
    supports, size = place.supports, extent(x)
    used = {owner(name, supports) for name in place.grid.edges}
    for name, first in solids_of(walls_of(supports), x, size).items():
        own, other = supports[name], supports[first]
        assert isinstance(own, Contact) and isinstance(other, Contact)
        if name in used or first not in used:
            continue
        if own.pad or other.pad or not np.allclose(own.angles(x), other.angles(x), equal_nan=True):
            raise InputError(
                f"boundary.{first}.wall and boundary.{name}.wall coincide, so the "
                f"{'pad' if own.pad else 'angle'} of {name} would be ignored. Keep one of them: "
                "it may have several pads, and its angle may be a formula in x, y and z."
            )


def size_remarks(problem: Problem) -> list[str]:
    """Sentences on the pads and closed wires that are out of all proportion to the liquid."""
    setting, remarks = problem.first_setting, []
    drop = 2 * np.cbrt(0.75 * abs(setting.body.held) / np.pi) if problem.fixed == "volume" else 0.0
    for name, support in setting.supports.items():
        if isinstance(support, Contact):
            key, points = "pad", support.pad.polygon if support.pad else None
        else:
            key = "wire"
            points = support.at(np.linspace(0, 2 * np.pi, 65), 0) if support.closed else None
        if points is not None and drop > MISMATCH * (width := np.ptp(points, axis=0).max()):
            remarks.append(
                f"The size of boundary.{name}.{key}, {width:.3g}, is tiny beside that of the "
                f"liquid, which as a ball is {drop:.3g} wide. Check their units"
            )
    return remarks
