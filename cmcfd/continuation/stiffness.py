"""The derivatives of the energy by some parameters, while the liquid stays in equilibrium.

The surface is stationary in the energy less the pressures' work, so a force is a difference with
the nodes carried by the supports. A stiffness is a difference of forces along the family of
equilibria, which its tangent gives to enough order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, derivative, norm
from cmcfd.continuation.solution import Solution, analyse
from cmcfd.equations.linear import Condition
from cmcfd.equations.measures import potential
from cmcfd.equations.system import Balance
from cmcfd.log import attempt

STRIDE = 2e-4  # of the change that moves a support by the surface's size


def _forces(here: Balance, strides: Mapping[str, float]) -> Array:
    """-∂energy/∂q (m,) on a surface that is in equilibrium, or off it only to second order."""
    is_sealed = np.array([part.system.problem.fixed == "volume" for part in here.parts])

    def energy(name: str, change: float) -> float:
        parameters = here.state.parameters
        there = here.following({**parameters, name: parameters[name] + change})
        held = np.array([body.held for body in there.setting.bodies])
        works = np.where(is_sealed, here.pressures * (there.volumes - held), held * there.volumes)
        return potential(there) - float(works.sum())

    return np.array(
        [
            here.setting.forces.get(name, 0.0) - derivative(partial(energy, name), stride)
            for name, stride in strides.items()
        ]
    )


def _stride(balance: Balance, name: str) -> float:
    """A small change of a parameter, beside its effect on the supports or else its own size."""
    value = balance.state.parameters[name]
    nudge = 1e-7 * (abs(value) or balance.length)
    there = balance.following({**balance.state.parameters, name: value + nudge})
    moved = float(norm(there.state.x - balance.state.x).max()) / balance.length
    return STRIDE * (nudge / moved if moved > 1e-12 else abs(value) or 1.0)


def forces_and_stiffnesses(solution: Solution, names: Sequence[str]) -> tuple[Array, Array]:
    """-∂energy/∂q (m,) and ∂²energy/∂q∂q (m, m), with all other parameters clamped.

    They are nan where the case makes no sense on one side of a parameter's value.
    """
    forces, stiffness = np.full(len(names), np.nan), np.full((len(names),) * 2, np.nan)
    with attempt("the stiffnesses"):
        balance, system = solution.frozen().balance, solution.system
        strides = {name: _stride(balance, name) for name in names}
        problem, fixed = system.problem, system.problem.fixed
        if system.released:
            problem = problem.holding(fixed, balance.values[fixed])
        varied = {name: stride / STRIDE for name, stride in strides.items()}
        system = replace(system, problem=problem, varied=varied, adjusted={}, released=False)
        here = analyse(system.balance(balance.state), 0)
        forces = _forces(here.balance, strides)
        ways = here.directions([Condition.fixing(name, 0.0) for name in names])
        for row, way, stride in zip(stiffness, ways, strides.values(), strict=True):
            ahead, behind = (system.balance(here.ahead(way, k * stride)[0]) for k in (1, -1))
            row[:] = (_forces(behind, strides) - _forces(ahead, strides)) / (2 * stride)
    return forces, (stiffness + stiffness.T) / 2
