"""Numbers that mirror and rotated copies of a surface share, by which it is recognised."""

from collections.abc import Mapping

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.step_control import typical


def invariant_names(solution: Solution) -> list[str]:
    return ["area", "volume", "pressure", *solution.system.varied]


def place_of(solution: Solution) -> dict[str, float]:
    return {"area": solution.balance.area, **solution.values}


def invariants(solution: Solution) -> Array:
    place = place_of(solution)
    return np.array([place[name] for name in invariant_names(solution)])


def invariant_scales(solution: Solution) -> Array:
    others = (typical(solution, name) for name in invariant_names(solution)[1:])
    return np.array([solution.balance.area, *others])


def apart(solution: Solution, place: Mapping[str, float]) -> float:
    """The largest relative difference from the invariants of another solution."""
    other = [place[name] for name in invariant_names(solution)]
    return float(np.abs((invariants(solution) - other) / invariant_scales(solution)).max())


def coincidence(solution: Solution) -> float:
    """How far apart two sightings of one event may lie."""
    return min(5e-3, 1e-4 + solution.mu_error / solution.mu_scale)


def signature(solution: Solution) -> Array:
    """The invariants and the place, which together tell a surface from its copies."""
    balance = solution.balance
    return np.r_[invariants(solution), balance.shape.area @ balance.state.x / balance.area]
