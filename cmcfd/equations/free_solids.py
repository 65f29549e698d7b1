"""The balance of the solids that move, by virtual work.

A free parameter q rests where ∂L/∂q equals its applied force, with L = energy - pressure × volume.
The surface is stationary in L, so the nodes may follow the supports in any smooth way. That makes
the derivatives differences of L, whatever the solid and however q moves it.
"""

from itertools import combinations

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.equations.measures import potential
from cmcfd.equations.system import Balance
from cmcfd.immutable import immutable

# Of a parameter's scale. Rounding then leaves 1e-13 in a force and 1e-9 in a stiffness, and a
# difference of order 4 errs by less.
STRIDE = 1e-3

_STEPS = (-2, -1, 1, 2)
_SLOPE, _BEND = np.array([[1, -8, 8, -1], [-1, 16, 16, -1]]) / 12


@immutable
class FreeSolids:
    """Forces and stiffnesses, per unit surface tension, for the m parameters ``system.free``."""

    balance: Balance

    @cached_property
    def _strides(self) -> Array:
        system = self.balance.system
        return STRIDE * np.array([system.adjusted[name] for name in system.free])

    def _parameters(self, steps: Array) -> dict[str, float]:
        here = self.balance.state.parameters
        moves = zip(self.balance.system.free, steps * self._strides, strict=True)
        return {**here, **{name: here[name] + float(move) for name, move in moves}}

    def _lagrangian(self, steps: Array) -> float:
        """L, up to a constant, at that many strides (m,) in each parameter."""
        here = there = self.balance
        if steps.any():
            there = here.following(self._parameters(steps))
        work = there.pressures @ (there.volumes - here.volumes)
        return float(potential(there) - work) / here.tension

    def _applied(self, steps: Array) -> Array:
        system = self.balance.system
        setting = system.at(self._parameters(steps))[0]
        return np.array([setting.forces[it] for it in system.free]) / setting.tension

    @cached_property
    def _samples(self) -> Array:
        """L (4, m) at -2, -1, 1 and 2 strides along each parameter."""
        ways = np.eye(len(self._strides))
        return np.array([[self._lagrangian(k * way) for way in ways] for k in _STEPS])

    @cached_property
    def excess(self) -> Array:
        """∂L/∂q less the applied force (m,): the solids move against it."""
        slopes = _SLOPE @ self._samples / self._strides
        return slopes - self._applied(np.zeros(len(slopes)))

    @cached_property
    def stiffness(self) -> Array:
        """The derivative (m, m) of ``excess``, while the nodes only follow the supports."""
        ways = np.eye(len(self._strides))
        here = self._lagrangian(0 * ways[0])
        bends = np.diag(_BEND @ (self._samples - here))
        for i, j in combinations(range(len(ways)), 2):
            both = _BEND @ [self._lagrangian(k * (ways[i] + ways[j])) - here for k in _STEPS]
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        springs = np.transpose([self._applied(way) - self._applied(-way) for way in ways]) / 2
        return (bends / self._strides[:, None] - springs) / self._strides
