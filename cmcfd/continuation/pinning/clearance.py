"""Liquid that can slide on its walls keeps clear of the rims, unless its weight takes it there."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.symmetry import free_slides, lift_in_tube, neutral_slides
from cmcfd.equations.gibbs import Gibbs
from cmcfd.equations.system import Balance
from cmcfd.geometry.faces.zones import Zoning

ROOM = 0.4  # of the surface's size: more than a step covers
NEAR = 1e-3  # and a gap that counts as closed
RELUCTANCE = 1e-3  # the gain in clearance for which a slide of unit length is made


def best_slide(balance: Balance, room: float) -> Array:
    """The least translation (3,) that gives the most clearance, up to ``room``; to first order."""
    lines = [Gibbs(balance, name) for name in balance.place.rimmed]
    is_clear = max(it.gaps[0].max() for it in lines) <= -room
    if is_clear or not len(slides := neutral_slides(balance)):
        return np.zeros(3)
    gaps = np.concatenate([it.fine_gaps[0] for it in lines])
    slopes = np.vstack([it.fine_gaps[1] for it in lines]) @ slides.T
    moving = np.isfinite(gaps) & (norm(slopes) > 10 * RELUCTANCE)
    if gaps[moving].max(initial=-np.inf) <= -room:
        return np.zeros(3)
    from scipy.optimize import linprog

    # The unknowns are the largest gap, and the slides forward and back.
    count, slopes, scale = len(slides), slopes[moving], 1e4  # the solver's tolerance is absolute
    best = linprog(
        np.r_[1, [RELUCTANCE] * 2 * count],
        np.c_[-np.ones(len(slopes)), slopes, -slopes],
        -scale * gaps[moving],
        options={"presolve": False},
        bounds=[(-scale * room, None), *[(0, scale * ROOM)] * 2 * count],
    ).x
    return balance.length / scale * (best[1 : 1 + count] - best[1 + count :]) @ slides


def cleared(balance: Balance, room: float = ROOM) -> Balance:
    """The same solution, slid away from the rims."""
    for _ in range(4):
        if not (slide := best_slide(balance, room)).any():
            break
        state = replace(balance.state, x=balance.state.x + slide)
        balance = balance.system.balance(balance.system.snapped(state, sliding=False))
        if norm(slide) < 1e-5 * balance.length:
            break
    return balance


def _downhill(balance: Balance) -> Array | None:
    weight = balance.setting.weight
    if not weight.any() or balance.setting.load or lift_in_tube(balance) is not None:
        return None
    slides = free_slides(balance)
    pull = slides.T @ (slides @ weight)
    return pull / norm(pull) if norm(pull) > 1e-8 * norm(weight) else None


def pressed(start: Balance) -> Balance:
    """Slid downhill until rims hold it, if they ever do."""
    balance, system, zones = start, start.system, start.state.zones
    assert zones is not None
    for _ in range(60):
        if (way := _downhill(balance)) is None:
            return balance
        edges, nearest = dict(zones.edges), 1.0
        for name, zoning in edges.items():
            gap, beyond, out = Gibbs(balance, name).gaps
            gap = np.where(out @ way > 1e-2, gap, -np.inf)
            nearest, other = min(nearest, -gap.max()), np.where(gap > -NEAR, beyond, zoning.other)
            edges[name] = Zoning(*np.sort([zoning.face, other], axis=0))
        if nearest < NEAR:
            zones = replace(zones, edges=edges, allowed=None)
        x = balance.state.x + max(nearest, 0) * balance.length * way
        balance = system.balance(system.snapped(replace(start.state, x=x, zones=zones)))
    return start
