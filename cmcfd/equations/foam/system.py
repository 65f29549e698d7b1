"""A problem on the grid of a foam."""

from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.foam.linear import FoamLinear
from cmcfd.equations.problem import Setting
from cmcfd.equations.system import Placed, State, System
from cmcfd.geometry.foam.placement import FoamPlacement
from cmcfd.immutable import immutable


@immutable
class FoamSystem(System):
    linear_type = FoamLinear

    def placing(self, setting: Setting) -> Placed:
        return setting, FoamPlacement(self.grid, setting.supports, self.base, setting.period), []

    def balance(self, state: State) -> FoamBalance:
        setting, place = self.at(state.parameters)
        assert isinstance(place, FoamPlacement)
        balance = FoamBalance(self, state, setting, place)
        balance.check_triangles()
        return balance
