"""Which nodes the rims hold, by the primal-dual active set method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmcfd.continuation.pinning.clearance import cleared
from cmcfd.equations.gibbs import Gibbs
from cmcfd.equations.system import Balance, NoEquilibrium, State, System
from cmcfd.geometry.supports import owner
from cmcfd.linalg.matrix import SolverError

ROUNDS = 60
REACH = 0.1  # of the surface's size: how far from a rim a node is put on it, to save a solve
DITHER = 0.05  # radians, by which a node that is neither held nor free may miss its angle


def rezoned(balance: Balance, *, releasing: bool = True) -> State:
    """The state with its nodes in the zones that Gibbs's condition asks for, but not yet moved."""
    if (zones := balance.state.zones) is None or zones.frozen:
        return balance.state
    allowed = zones.allowed or {}
    edges = {
        name: Gibbs(balance, name).obeyed(allowed.get(name), releasing=releasing)
        for name in zones.edges
    }
    new = replace(zones, edges=edges)
    return balance.state if new.key == zones.key else replace(balance.state, zones=new)


def within_rims(system: System, state: State, *, releasing: bool = True) -> State:
    """One change of zones, for an iterate on its way to a solution."""
    if state.zones is None:
        return state
    balance = cleared(system.balance(state), 0.0)
    return system.snapped(rezoned(balance, releasing=releasing), sliding=False)


class _Overrun(SolverError):
    """A solve has failed, after it took nodes past a rim. ``guess`` holds them."""

    def __init__(self, reason: str, guess: State) -> None:
        super().__init__(reason)
        self.guess = guess


def raise_overrun(iterate: Balance, guess: State, error: SolverError) -> None:
    if isinstance(error, NoEquilibrium) or guess.zones is None or not np.isfinite(iterate.area):
        return
    if (state := rezoned(iterate, releasing=False)) is not iterate.state:
        held = iterate.system.snapped(replace(guess, zones=state.zones), sliding=False)
        if np.abs(held.x - guess.x).max() < REACH * iterate.length:
            raise _Overrun(str(error), held) from error


def _check_grazing(balance: Balance) -> None:
    for name, zoning in balance.place.zonings.items():
        if zoning.is_mixed and any(
            balance.place.rimmed[name].on(it).grazes
            for it in set(zoning.face[~zoning.held].tolist())
        ):
            raise NoEquilibrium(
                f"the contact line on boundary.{owner(name, balance.place.supports)} is pinned in "
                "part, which is not solved for at an angle of 0 or 180. Use an angle a few "
                "degrees from that, or a wire to pin the line all round"
            )


def obeying(solve: Callable[[State], Balance], guess: State) -> Balance:
    """Solve with the nodes in their zones, move them to others, and so on until none moves.

    High degrees can make that go round in a circle, and then no more nodes are let go.
    """
    seen, releasing, overruns = set[bytes](), True, 0
    for _ in range(ROUNDS):
        try:
            balance = solve(guess)
        except _Overrun as error:
            if (overruns := overruns + 1) > 3:
                raise
            guess = error.guess
            continue
        if (state := rezoned(balance, releasing=releasing)) is balance.state:
            break
        assert balance.state.zones is not None and state.zones is not None
        if (slid := cleared(balance, 0.0)) is not balance:
            balance, state = slid, rezoned(slid, releasing=releasing)
        assert balance.state.zones is not None and state.zones is not None
        seen.add(balance.state.zones.key)
        if releasing and state.zones.key in seen and state is not balance.state:
            releasing, state = False, rezoned(balance, releasing=False)
        if state is balance.state:
            break
        guess = balance.system.snapped(state, sliding=False)
        _check_grazing(balance.system.balance(guess))
    else:
        raise SolverError("the pinned part of the contact line does not settle")
    if not releasing:
        allowed = balance.state.zones and balance.state.zones.allowed
        for name in balance.place.rimmed:
            for face, urge in Gibbs(balance, name).urges.items():
                if urge.max() > DITHER and (not allowed or face in allowed[name]):
                    raise SolverError("the pinned part of the contact line does not settle")
    return balance
