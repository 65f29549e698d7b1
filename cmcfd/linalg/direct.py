"""Symmetric sparse LU, with borders kept out of the factorisation."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array
from cmcfd.linalg.assembled import Assembled
from cmcfd.linalg.dense import shift_invert
from cmcfd.linalg.matrix import Border, EigenHint, Solve, SolverError, Spectrum
from cmcfd.linalg.stencil import Stencil

Operator = Stencil | Assembled


class Singular(SolverError):
    pass


class Elimination:
    """Solves a bordered system through the Schur complement of A, which must not be singular."""

    def __init__(self, stencil: Operator, border: Border) -> None:
        self.lattice, self.border = stencil.lattice, border
        self.unknowns = self.lattice.unknowns()
        # Only these settings make the pivots those of a symmetric factorisation.
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        try:
            self.factors = splu(stencil.sparse(), "MMD_AT_PLUS_A", panel_size=4, **options)
            self.responses = self._inverse(border.columns)
            self.schur = border.corner - border.rows @ self.responses.T
            self.schur_inverse = np.linalg.inv(self.schur)
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise Singular("the Jacobian is singular") from error

    def _inverse(self, f: Array) -> Array:
        x = np.zeros(f.shape)
        if f.size:
            packed = f[..., self.unknowns]
            if self.lattice.pole:
                packed[..., 0] = f[..., : self.lattice.columns].sum(axis=-1)
            x[..., self.unknowns] = self.factors.solve(packed.T).T
            if self.lattice.pole:
                x[..., : self.lattice.columns] = x[..., :1]
        return x

    def __call__(self, f: Array, g: Array) -> tuple[Array, Array]:
        x = self._inverse(f)
        y = (g - x @ self.border.rows.T) @ self.schur_inverse.T
        return x - y @ self.responses, y

    def negatives(self) -> int:
        """With constraints for a border: how many constrained eigenvalues are negative."""
        if not np.array_equal(self.factors.perm_r, self.factors.perm_c):
            raise SolverError("the factorisation is not symmetric, so the index is unknown")
        scale = np.sqrt(np.abs(np.diag(self.schur)))
        extra = np.linalg.eigvalsh(self.schur / np.outer(scale, scale))
        return int((self.factors.U.diagonal() < 0).sum() - (extra > 0).sum())


def nudged(stencil: Operator, mass: Array) -> Operator:
    """A shifted by a hair, since it is singular at pressure extrema and with neutral modes."""
    return stencil.shifted(mass * (1e-7 / mass.sum()))


@dataclass(frozen=True, eq=False)
class DirectMatrix:
    stencil: Operator
    mass: Array

    def bordered(self, border: Border, *, tolerance: float) -> Solve:
        rough = Elimination(nudged(self.stencil, self.mass), border)

        def refined(f: Array, g: Array) -> tuple[Array, Array]:
            x, y = rough(f, g)
            dx, dy = rough(
                f - self.stencil @ x - y @ border.columns, g - border.rows @ x - border.corner @ y
            )
            return x + dx, y + dy

        return rough if tolerance > 1e-4 else refined

    def below_spectrum(
        self, constraints: Array, shift: float, step: float
    ) -> tuple[Elimination, float]:
        """A factorisation at a shift that its inertia proves to be below every eigenvalue."""
        for _ in range(24):
            shifted = self.stencil.shifted(-shift * self.mass)
            with suppress(Singular):  # the shift is an eigenvalue
                solve = Elimination(shifted, Border.constraining(constraints))
                if solve.negatives() == 0:
                    return solve, shift
            shift, step = shift - step, 2 * step
        raise SolverError("the eigenvalues have no lower bound on this grid")

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        lattice, mass = self.stencil.lattice, self.mass.copy()
        if lattice.pole:
            mass[0] = mass[: lattice.columns].sum()
        found = shift_invert(
            self.below_spectrum, mass, lattice.unknowns(), count, constraints, hint, symmetric=True
        )
        if lattice.pole:
            found.vectors[:, : lattice.columns] = found.vectors[:, :1]
        return found
