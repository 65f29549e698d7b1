"""Where two tracked curves cross, and the limit of stability changes kind."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cmcfd.continuation.arc import find_root
from cmcfd.continuation.event_curve import ASIDE, Limit, settle, solve_near, step
from cmcfd.continuation.events import Found, cluster, identify, kernel
from cmcfd.continuation.step_control import Shorter, arc_length
from cmcfd.linalg.matrix import SolverError

BLUR = 0.03  # how far from a crossing its row may lie


def crossing(old: Limit, new: Limit, final: Callable[[Limit], Found]) -> Limit | None:
    """Where the curve joins or leaves the border of the stable region, between two points.

    ``final`` gives a point on the grid of the results, which decides.
    """
    if (old.found.index == 0) == (new.found.index == 0):
        return None
    before, after = (it.found.others[0] for it in (old, new))
    length, found = arc_length(old.solution, new.solution), new
    # Stop just on the stable side, so that the row belongs to the border.
    margin, slope = 1e-6 * old.solution.mu_scale, (after - before) / length
    root, stable = -before / slope, False

    def eigenvalue(distance: float) -> float:
        nonlocal found, root, stable
        found = step(old, distance, 0, None)
        value = float(final(found).others[0]) - margin
        root, stable = distance - value / slope, value > -margin
        return value

    with suppress(SolverError):
        find_root(eigenvalue, root, slope, margin / 2, (-0.1 * length, 1.1 * length))
        if stable:
            return found
    # Where the two modes mix, a flaw of the grid can blur the point. Come as close as it allows.
    for distance in root + np.sign(slope) * np.geomspace(1e-5, BLUR, 7):
        with suppress(SolverError):
            eigenvalue(distance)
            if stable:
                return found
    raise Shorter("the point where another curve crosses could not be located")


def other_curve(old: Limit, new: Limit, at: Limit, plane: tuple[str, str]) -> Limit:
    """A point of the curve that crosses this one, a little way off, where no modes mix."""
    own, solution = at.found, at.solution
    sample = new if new.found.index else old  # there, the other modes are the unstable ones
    k = next(k for k in range(len(sample.solution.mu)) if k not in sample.found.critical)
    others = [j for j in cluster(sample.solution, k) if j not in sample.found.critical]
    modes = kernel(sample.solution, others)

    # The gradient of their eigenvalue on the sheet, which the other curve crosses squarely.
    rise = new.found.others[0] - old.found.others[0]
    along = float(rise) / arc_length(old.solution, new.solution)
    beside = solve_near(own, at.tangent, solution.ahead(own.direction, 3 * ASIDE), False).solution
    critical = identify(beside, modes)
    aside = float(beside.mu[list(critical)].mean() - own.others[0]) / (3 * ASIDE)
    slope = float(np.hypot(along, aside))
    across = at.tangent * (along / slope) + own.direction * (aside / slope)
    onward = at.tangent * (-aside / slope) + own.direction * (along / slope)

    def start(distance: float) -> Limit:
        near = Found(beside, across, "bifurcation", critical, slope)
        guess = solution.ahead(onward, distance)
        try:
            return settle(solve_near(near, onward, guess, True), onward, plane)
        except SolverError:  # the mode of a fold cannot be held
            return settle(solve_near(near, onward, guess, False), onward, plane)

    clear = min(3 * ASIDE * slope / abs(along), 0.1)
    for distance in (clear, -clear, 2 * clear):
        with suppress(SolverError):
            return start(distance)
    return start(-2 * clear)
