"""A Jacobian on nodes of which some are copies of others, as across a periodic cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg.matrix import Border, EigenHint, Matrix, Solve, Spectrum


@dataclass(frozen=True, eq=False)
class Ties:
    """``masters`` (n,) gives each node itself, or the lower node of which it is a copy."""

    masters: Array

    @cached_property
    def copies(self) -> Array:
        return np.flatnonzero(self.masters != np.arange(len(self.masters)))

    def gathered(self, shares: Array) -> Array:
        """Shares (k, ...) of the first k nodes, with those of the copies moved to their masters."""
        total, copies = shares.copy(), self.copies[self.copies < len(shares)]
        np.add.at(total, self.masters[copies], shares[copies])
        total[copies] = 0
        return total

    def joined(self, shares: Array) -> Array:
        """The same sums, at the copies too."""
        return self.gathered(shares)[self.masters[: len(shares)]]


@dataclass(frozen=True, eq=False)
class Copies(Ties):
    """Each node lies ``shifts`` (n, periods) from its master."""

    shifts: Array

    def period(self, x: Array) -> Array:
        """The periods (k, 3) that the nodes x have."""
        own = self.copies
        return np.linalg.lstsq(self.shifts[own].astype(float), x[own] - x[self.masters[own]])[0]


@dataclass(frozen=True, eq=False)
class TiedMatrix:
    """``inner`` has the copies' rows and columns added to their masters', and pins the copies."""

    inner: Matrix
    ties: Ties

    def _forms(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.ties.gathered(rows.T).T)

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        own = Border(self._forms(border.columns), self._forms(border.rows), border.corner)
        solve = self.inner.bordered(own, tolerance=tolerance, negligible=negligible)

        def tied(f: Array, g: Array) -> tuple[Array, Array]:
            x, y = solve(self._forms(f), g)
            return x[..., self.ties.masters], y

        return tied

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        found = self.inner.lowest(count, self._forms(constraints), hint)
        return replace(found, vectors=found.vectors[:, self.ties.masters])
