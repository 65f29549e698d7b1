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
RELUCTANCE = 1e-5  # the gain in clearance for which a slide of unit length is made


def _slid(balance: Balance, slide: Array) -> Balance:
    return replace(balance, state=replace(balance.state, x=balance.state.x + slide))


def _gaps(balance: Balance, slides: Array) -> tuple[Array, Array]:
    """The gaps to the rims (m,) that the slides (k, 3) change, and their slopes (m, k)."""
    gaps, out = zip(*(Gibbs(balance, name).fine_gaps for name in balance.place.rimmed), strict=True)
    gap, slopes = np.concatenate(gaps), np.vstack(out) @ slides.T
    moving = np.isfinite(gap) & (norm(slopes) > 1e-2)
    return gap[moving], slopes[moving]


def _best_step(gaps: Array, slopes: Array, room: float, radius: float) -> tuple[Array, float]:
    """The step within the radius that makes the largest gap least, to first order; and that gap."""
    from scipy.optimize import linprog

    # The unknowns, in radii, are the change of the largest gap, and the steps forward and back.
    top, count = gaps.max(), slopes.shape[1]
    near = gaps > top - 2 * count * radius
    best = linprog(
        np.r_[1, [RELUCTANCE] * 2 * count],
        np.c_[-np.ones(near.sum()), slopes[near], -slopes[near]],
        (top - gaps[near]) / radius,
        bounds=[((-room - top) / radius, None), *[(0, 1)] * 2 * count],
        options={"presolve": False},
    ).x
    return radius * (best[1 : 1 + count] - best[1 + count :]), top + radius * best[0]


def cleared(balance: Balance, room: float = ROOM) -> Balance:
    """The same solution, slid as far from the rims as it can be, up to ``room``."""
    if balance.place.bodies:
        x = [(cleared(own, room) if own.place.rimmed else own).state.x for own in balance.parts]
        is_still = all(new is own.state.x for new, own in zip(x, balance.parts, strict=True))
        return balance if is_still else _slid(balance, balance.gathered(x) - balance.state.x)
    if any(contact.footprint for contact in balance.place.rimmed.values()):
        return balance  # hysteresis lets it slide nowhere for nothing
    is_clear = max(Gibbs(balance, name).gaps[0].max() for name in balance.place.rimmed) <= -room
    if is_clear or not len(slides := neutral_slides(balance)):
        return balance
    radius, (gaps, slopes) = ROOM / 2, _gaps(balance, slides)
    for _ in range(40):  # in a trust region, since the rims are curved
        if (top := gaps.max(initial=-np.inf)) <= -room or radius < 1e-6:
            break
        step, promised = _best_step(gaps, slopes, room, radius)
        if top - promised < 1e-11:
            break
        trial = _slid(balance, balance.length * step @ slides)
        found = _gaps(trial, slides)
        if (gain := top - found[0].max(initial=-np.inf)) > 0:
            balance, (gaps, slopes) = trial, found
        if gain < (top - promised) / 2:
            radius = np.abs(step).max() / 4
    return balance


def _downhill(balance: Balance) -> Array | None:
    weight = balance.body.weight
    if not weight.any() or balance.body.load or lift_in_tube(balance) is not None:
        return None
    slides = free_slides(balance)
    pull = slides.T @ (slides @ weight)
    return pull / norm(pull) if norm(pull) > 1e-8 * norm(weight) else None


def pressed(start: Balance) -> Balance:
    """The liquid slid downhill until rims hold it, or unmoved if none ever does."""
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
            edges[name] = Zoning.between(zoning.face, other, zoning.slip)
        if nearest < NEAR:
            zones = replace(zones, edges=edges, allowed=None)
        x = balance.state.x + max(nearest, 0) * balance.length * way
        balance = system.balance(system.snapped(replace(start.state, x=x, zones=zones)))
    return start
