"""The greatest and least values of columns along a branch, as roots of their slopes."""

import re
from dataclasses import dataclass

import numpy as np

from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.bifurcations.unfolding import STRIDE, stride
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.diagram.columns import Reading

# A difference of order 4 over this arc length leaves about 1e-9 in a slope.
SPACING = 2e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


@dataclass(frozen=True)
class Decline:
    """How fast ``sign`` times a column falls along the branch. It turns positive at a maximum."""

    column: str
    sign: int

    def along(self, solution: Solution, tangent: Direction) -> float:
        """By the tangent's own rate, or by differences along it, which need no solve."""
        if self.column in tangent.rates and (
            self.column != "pressure" or not solution.balance.setting.offset
        ):
            return -self.sign * tangent.rates[self.column]
        spacing, total = SPACING * stride(solution, tangent) / STRIDE, 0.0
        needs_modes = self.column in solution.system.problem.columns or self.column.startswith(
            "mu_"
        )
        for k, weight in _STENCIL.items():
            balance = solution.system.balance(solution.ahead(tangent, k * spacing)[0])
            nearby = analyse(balance, len(solution.mu) * needs_modes, solution.hint(), above=0)
            total += weight * Reading(BranchPoint(nearby, tangent))[self.column]
        return -self.sign * total / spacing

    def __call__(self, found: BranchPoint) -> float:
        return self.along(found.solution, found.solution.tangent(found.direction))

    def noise(self, solution: Solution) -> float:
        """The bend that the grid's error can give to a column that is constant by symmetry."""
        balance, tension = solution.balance, solution.balance.setting.surface_tension
        scales = {
            r"[xyz]_(min|max)|centroid_.": balance.length,
            r"force_.+": tension * balance.length,
            r"torque_.+": tension * balance.length * float(np.abs(balance.extent).max()),
            r"pressure": tension / balance.length,
            r"volume": balance.length**3,
        }
        scale = next((it for name, it in scales.items() if re.fullmatch(name, self.column)), 0.0)
        value = abs(Reading(BranchPoint(solution, solution.standstill()))[self.column])
        return float((1e-6 + 3 * solution.roughness) * max(scale, value))
