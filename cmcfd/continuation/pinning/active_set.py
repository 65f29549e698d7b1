"""Which nodes the rims hold, by the primal-dual active set method."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.continuation.pinning.clearance import cleared
from cmcfd.equations.gibbs import Gibbs
from cmcfd.equations.system import Balance, NoEquilibrium, State, System, Unsupported
from cmcfd.errors import SolverError
from cmcfd.geometry.faces.zones import HELD, Zones
from cmcfd.geometry.supports import owner

ROUNDS = 80
STRETCH = 4  # nodes in a row
ALL, FEW, NONE = 1.0, 0.03, 0.0  # see Gibbs.obeyed
REACH = 0.1  # of the surface's size: how far from a rim a node is put on it, to save a solve
DITHER = 0.05  # radians, by which a node that is neither held nor free may miss its angle
INDIFFERENT = 1e-3  # and by which the grid's error alone may draw a line that rests at its angle


class Peeling(SolverError):
    """Each node that a rim lets go draws the next one after it, and no surface is left nearby."""


def rezoned(balance: Balance, pace: float) -> State:
    """The state with its nodes in the zones that Gibbs's condition asks for, but not yet moved."""
    if (zones := balance.state.zones) is None or zones.frozen:
        return balance.state
    allowed = zones.allowed or {}
    edges = {name: Gibbs(balance, name).obeyed(allowed.get(name), pace) for name in zones.edges}
    new = replace(zones, edges=edges).with_slits(balance.place.rimmed, balance.state.x)
    return balance.state if new.key == zones.key else replace(balance.state, zones=new)


def within_rims(system: System, state: State, *, releasing: bool = True) -> State:
    """One change of zones, for an iterate on its way to a solution."""
    if state.zones is None:
        return state
    balance = cleared(system.balance(state), 0.0)
    return system.snapped(rezoned(balance, ALL if releasing else NONE), sliding=False)


class _Overrun(SolverError):
    """A solve has failed, after it took nodes past a rim. ``guess`` holds them."""

    def __init__(self, reason: str, guess: State) -> None:
        super().__init__(reason)
        self.guess = guess


def raise_overrun(iterate: Balance, guess: State, error: SolverError) -> None:
    if isinstance(error, NoEquilibrium) or guess.zones is None or not np.isfinite(iterate.area):
        return
    if (state := rezoned(iterate, NONE)) is not iterate.state:
        held = iterate.system.snapped(replace(guess, zones=state.zones), sliding=False)
        if np.abs(held.x - guess.x).max() < REACH * iterate.length:
            raise _Overrun(str(error), held) from error


def _check_grazing(balance: Balance) -> None:
    for name, zoning in balance.place.zonings.items():
        zones = zoning.regime - {HELD} if zoning.is_partly_pinned else ()
        if any(balance.place.rimmed[name].on(zone).grazes for zone in zones):
            raise Unsupported(
                f"the contact line on boundary.{owner(name, balance.place.supports)} is pinned in "
                "part, which is not solved for at an angle of 0 or 180. Use an angle a few "
                "degrees from that, or a wire to pin the line all round"
            )


def _violates_gibbs(balance: Balance, slack: float = DITHER) -> bool:
    assert balance.state.zones is not None
    allowed = balance.state.zones.allowed
    return any(
        violation.max() > slack and (not allowed or face in allowed.get(name, {face}))
        for name in balance.place.rimmed
        for face, violation in Gibbs(balance, name).multiplier_violations.items()
    )


def _check_peeling(cycle: Sequence[Zones]) -> None:
    """In a circle of active sets, single nodes may dither, but a whole stretch does not."""
    for name in cycle[0].edges:
        changing = np.ptp([it.edges[name].still.astype(int) for it in cycle], axis=0)
        if np.min([np.roll(changing, k) for k in range(STRETCH)], axis=0).any():
            raise Peeling("the contact line peels off its rim")


def solve_active_set(solve: Callable[[State], Balance], guess: State) -> Balance:
    """Solve with the nodes in their zones, move them to others, and so on until none moves.

    That may go round in a circle. A stretch that is let go all at once can be unstable where a
    shorter one is not, so the nodes are then let go a few at a time. If it still does, as high
    degrees can make it, no more are let go.
    """
    seen, paces, overruns = dict[bytes, Zones](), [ALL, FEW, NONE], 0
    for _ in range(ROUNDS):
        try:
            balance = solve(guess)
        except _Overrun as error:
            if (overruns := overruns + 1) > 3:
                raise
            guess = error.guess
            continue
        if (state := rezoned(balance, paces[0])) is not balance.state:
            balance = cleared(balance, 0.0)
            state = rezoned(balance, paces[0])
        assert balance.state.zones is not None and state.zones is not None
        seen[balance.state.zones.key] = balance.state.zones
        if paces[1:] and state is not balance.state and state.zones.key in seen:
            if paces[0] == FEW and _violates_gibbs(balance, INDIFFERENT):
                _check_peeling([*seen.values()][[*seen].index(state.zones.key) :])
            seen, paces = {}, paces[1:]
            state = rezoned(balance, paces[0])
        if state is balance.state:
            if paces[0] == NONE and _violates_gibbs(balance):
                break
            return balance
        guess = balance.system.snapped(state, sliding=False)
        _check_grazing(balance.system.balance(guess))
    raise SolverError("the pinned part of the contact line does not settle")
