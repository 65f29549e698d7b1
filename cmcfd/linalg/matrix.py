"""What the solver asks of a Jacobian, however it is stored.

Vectors have one entry for each of n nodes; sets of k vectors have shape (k, n).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable

# Eigenvectors beyond those asked for. They keep a cluster whole and speed up the last of them.
SPARE_MODES = 3


class Singular(SolverError):
    def __init__(self, reason: str = "the Jacobian is singular") -> None:
        super().__init__(reason)


@immutable
class Border:
    """Turns A x = f into  A x + columnsᵀ y = f,  rows x + corner y = g.

    The caller scales the columns so that y and x have the same units.
    """

    columns: Array  # (m, n)
    rows: Array  # (m, n)
    corner: Array  # (m, m)
    # With blocks that have c constraints of their own: the entries (2, c, m) of y in those, and of
    # their multipliers in the rows.
    coupling: Array | None = None

    @staticmethod
    def constraining(rows: Array) -> "Border":
        return Border(rows, rows, np.zeros((len(rows), len(rows))))


@immutable
class Spectrum:
    """The lowest eigenvalues, ascending, and eigenvectors that are orthonormal in the mass.

    A few rougher vectors follow the ``len(values)`` converged ones.
    """

    values: Array
    vectors: Array


@immutable
class EigenHint:
    """Where to look for the lowest eigenpairs."""

    scale: float  # a typical gap between them
    floor: float  # probably below the lowest
    vectors: Array | None = None
    complete: bool = False  # whether ``vectors`` are known to leave out no low mode


Solve = Callable[[Array, Array], tuple[Array, Array]]


class Matrix(Protocol):
    """A Jacobian A and a diagonal mass M. Entries of x at pinned and held nodes are zero."""

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        """A function from (f, g) to (x, y), good to the relative ``tolerance`` or better.

        An error below ``negligible`` in any entry will do as well.
        """

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        """The lowest solutions of A x = μ M x among those x with ``constraints @ x = 0``."""


@immutable
class ScaledMatrix:
    """A matrix for x, from the ``inner`` one for ``scale`` × x."""

    inner: Matrix
    scale: Array  # (n,)

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        scaled = replace(border, columns=border.columns / self.scale, rows=border.rows / self.scale)
        inner = self.inner.bordered(scaled, tolerance=tolerance, negligible=negligible)

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            x, y = inner(f / self.scale, g)
            return x / self.scale, y

        return solve

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        if (known := hint.vectors) is not None:
            hint = replace(
                hint, vectors=np.array([known[k] * self.scale for k in range(len(known))])
            )
        found = self.inner.lowest(count, constraints / self.scale, hint)
        return Spectrum(found.values, found.vectors / self.scale)
