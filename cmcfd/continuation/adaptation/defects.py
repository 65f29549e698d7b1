"""What a fine grid has added to the guide's last solutions, as a head start for the next.

That defect changes smoothly along a branch, even at a corner that the guide cannot resolve. It
only saves iterations: the equations and their tolerances are the same without it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.linalg import norm

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.solution import Solution
from cmcfd.equations.system import State
from cmcfd.immutable import immutable

FARTHEST = 2.5  # times the last step, up to which the defects are extrapolated
STRAYING = 0.3  # of the new step: how far it may leave the line of the last


@immutable
class Defect:
    """What a fine grid's solution adds to the interpolated guide's, in single precision."""

    coarse: Array  # the guide's nodes
    x: Array  # (n, 3) from their interpolant to the solution
    pressure: float
    modes: Array  # (k, n) of the fine grid
    likenesses: Array  # the combinations of the guide's modes that stand for those

    @staticmethod
    def between(coarse: Solution, guess: State, fine: Solution) -> "Defect":
        modes, own = fine.spectrum.vectors[: len(fine.mu)], coarse.spectrum.vectors
        sampled = [coarse.system.grid.transfer(mode, fine.system.grid) for mode in modes]
        return Defect(
            coarse.state.x,
            np.subtract(fine.state.x, guess.x, np.empty(guess.x.shape, np.float32)),
            fine.state.pressure - guess.pressure,
            modes.astype(np.float32),
            np.reshape(sampled, (-1, own.shape[1])) * coarse.linear.mass @ own.T @ own,
        )


@dataclass(eq=False)
class Forecast:
    """The defect of one of the guide's solutions, as a weighted sum of known ones."""

    coarse: Solution
    terms: list[tuple[float, Defect]]
    guess: State | None = None  # its interpolant, once ``state`` has been given that

    def state(self, guess: State) -> State | None:
        self.guess = guess
        if not self.terms:
            return None
        x = sum(np.float32(weight) * it.x for weight, it in self.terms)
        pressure = sum(weight * it.pressure for weight, it in self.terms)
        return replace(guess, x=guess.x + x, pressure=guess.pressure + pressure)

    def modes(self, modes: Array) -> tuple[Array, Array | None]:
        """The guide's modes in two parts: one to interpolate, and one on the fine grid."""
        rest, fine, mass = modes, None, self.coarse.linear.mass
        for weight, it in self.terms:
            shares = (weight * modes * mass @ it.likenesses.T).astype(np.float32)
            rest, part = rest - shares @ it.likenesses, shares @ it.modes
            fine = part if fine is None else np.add(fine, part, out=fine)
        return rest, fine


@dataclass(eq=False)
class Defects:
    """The last two defects between one pair of grids, from which the next is extrapolated."""

    grids: tuple[object, ...] = ()
    known: list[Defect] = field(default_factory=list)

    def forecast(self, coarse: Solution, transfer: Transfer) -> Forecast:
        if self.grids != (transfer.source, transfer.grid):
            self.grids, self.known = (transfer.source, transfer.grid), []
        if len(self.known) == 2:
            before, last = self.known
            old, new = last.coarse - before.coarse, transfer.x - last.coarse
            share = float(np.vdot(old, new) / (np.vdot(old, old) or 1))
            if abs(share) < FARTHEST and norm(new - share * old) < STRAYING * norm(new):
                return Forecast(coarse, [(-share, before), (1 + share, last)])
        return Forecast(coarse, [(1.0, it) for it in self.known[-1:]])

    def learn(self, forecast: Forecast, fine: Solution) -> None:
        if forecast.guess:
            self.known = [*self.known[-1:], Defect.between(forecast.coarse, forecast.guess, fine)]
