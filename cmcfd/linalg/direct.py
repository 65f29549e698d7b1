"""Direct solves of a symmetric sparse matrix, with borders kept out of the factorisation."""

from contextlib import suppress

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.assembled import Assembled
from cmcfd.linalg.dense import shift_invert
from cmcfd.linalg.matrix import Border, EigenHint, Singular, Solve, Spectrum


class Elimination:
    """Solves a bordered system through the Schur complement of A, which must not be singular."""

    def __init__(self, matrix: Assembled, border: Border, shift: Array | float = 0.0) -> None:
        self.factors, self.border = matrix.factorised(shift), border
        self.responses = self.factors.solve(border.columns)
        self.schur = border.corner - border.rows @ self.responses.T
        try:
            self.schur_inverse = np.linalg.inv(self.schur)
        except np.linalg.LinAlgError as error:
            raise Singular from error

    def __call__(self, f: Array, g: Array) -> tuple[Array, Array]:
        x = self.factors.solve(f)
        y = (g - x @ self.border.rows.T) @ self.schur_inverse.T
        return x - y @ self.responses, y

    def negatives(self) -> int:
        """With constraints for a border: how many constrained eigenvalues are negative."""
        scale = np.sqrt(np.abs(np.diag(self.schur)))
        extra = np.linalg.eigvalsh(self.schur / np.outer(scale, scale))
        return int((self.factors.pivots < 0).sum() - (extra > 0).sum())


@immutable
class DirectMatrix:
    matrix: Assembled
    mass: Array

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        # A is shifted by a hair, since it is singular at pressure extrema and with neutral modes.
        rough = Elimination(self.matrix, border, self.mass * (1e-7 / self.mass.sum()))

        def refined(f: Array, g: Array) -> tuple[Array, Array]:
            x, y = rough(f, g)
            residual = f - self.matrix @ x - y @ border.columns
            dx, dy = rough(residual, g - border.rows @ x - border.corner @ y)
            return x + dx, y + dy

        return rough if tolerance > 1e-4 else refined

    def below_spectrum(
        self, constraints: Array, shift: float, step: float
    ) -> tuple[Elimination, float]:
        """A factorisation at a shift that its inertia proves to be below every eigenvalue."""
        border = Border.constraining(constraints)
        for _ in range(24):
            with suppress(Singular):  # the shift is an eigenvalue
                solve = Elimination(self.matrix, border, -shift * self.mass)
                if solve.negatives() == 0:
                    return solve, shift
            shift, step = shift - step, 2 * step
        raise SolverError("the eigenvalues have no lower bound on this grid")

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        unknowns, factorised = self.matrix.unknowns, self.below_spectrum
        mass, free = unknowns.reduce(self.mass), unknowns.free
        if unknowns.mixes:  # PᵀMP is not diagonal, so the vectors stay on the nodes
            mass, free = self.mass, np.union1d(free, unknowns.dependents)
        found = shift_invert(factorised, mass, free, count, constraints, hint, symmetric=True)
        return Spectrum(found.values, unknowns.expand(found.vectors))
