"""Krylov solves preconditioned by grid-based levels in PyAMG's cycle.

The coarsest level is large enough to resolve the unstable modes, and its solve carries the
border. The cycle therefore works on an indefinite or singular Jacobian as on a Laplacian.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyamg.multilevel import MultilevelSolver

from cmcfd.arrays import Array
from cmcfd.linalg.assembled import Assembled, Interpolation
from cmcfd.linalg.coarsening import Coarsening
from cmcfd.linalg.direct import DirectMatrix, Operator
from cmcfd.linalg.krylov import gmres
from cmcfd.linalg.lobpcg import lobpcg
from cmcfd.linalg.matrix import Border, EigenHint, Solve, Spectrum
from cmcfd.linalg.smoothing import LineSmoother

COARSEST_NODES = 2000

# Running totals of "solves", their "iterations", and "cycles", which the benchmarks read.
work: Counter[str] = Counter()


@dataclass(frozen=True)
class _Operator:
    function: Callable[[Array], Array]

    def __matmul__(self, x: Array) -> Array:
        return self.function(x)


def _coarsened(operator: Operator) -> tuple[Any, Coarsening | Interpolation, Operator] | None:
    """A smoother, the interpolation from the next level, and that level's operator."""
    if isinstance(operator, Assembled):
        return operator.coarsened()
    coarsening = Coarsening.of(operator.lattice)
    return LineSmoother(operator), coarsening, coarsening.galerkin(operator)


def _level(operator: Operator, smoother: Any, coarsening: Any) -> MultilevelSolver.Level:
    level = MultilevelSolver.Level()
    level.A, level.presmoother = operator, lambda _, x, b: smoother.before(x, b)
    level.postsmoother = lambda _, x, b: smoother.after(x, b)
    level.P, level.R = _Operator(coarsening.prolong), _Operator(coarsening.restrict)
    return level


class MultigridMatrix:
    def __init__(self, stencil: Operator, mass: Array) -> None:
        self.stencil, self.mass = stencil, mass
        self.levels: list[MultilevelSolver.Level] = []
        self.coarsenings: list[Coarsening | Interpolation] = []
        while not self.levels or stencil.lattice.nodes > COARSEST_NODES:
            if not (below := _coarsened(stencil)):
                break
            self.levels.append(_level(stencil, *below[:2]))
            self.coarsenings.append(below[1])
            stencil = below[2]
        self.levels.append(MultilevelSolver.Level())
        self.levels[-1].A = stencil
        self.coarsest = DirectMatrix(stencil, self._restrict(mass[None])[0])
        # PyAMG ties its coarse solver into a reference cycle, so that must not own the factors.
        self.bottom = bottom = list[Callable[[Array], Array]]()
        self.solver = MultilevelSolver(self.levels, lambda _, b: bottom[0](b))

    def _restrict(self, vectors: Array) -> Array:
        coarse = list(vectors)
        for coarsening in self.coarsenings:
            coarse = [coarsening.restrict(vector) for vector in coarse]
        return np.reshape(coarse, (len(vectors), self.coarsenings[-1].coarse.nodes))

    def _prolong(self, vector: Array) -> Array:
        for coarsening in reversed(self.coarsenings):
            vector = coarsening.prolong(vector)
        return vector

    def _cycle(self, coarse_solve: Solve, f: Array, g: Array) -> tuple[Array, Array]:
        """One V-cycle. Leaving the border off the fine levels errs by their mesh width squared."""
        scalars = np.zeros(len(g))

        def coarsest(b: Array) -> Array:
            x, scalars[:] = coarse_solve(b, g)
            return x

        work["cycles"] += 1
        self.bottom.append(coarsest)
        try:
            return self.solver.psolve(f), scalars
        finally:
            self.bottom.clear()

    def bordered(self, border: Border, *, tolerance: float) -> Solve:
        coarse_border = replace(
            border, columns=self._restrict(border.columns), rows=self._restrict(border.rows)
        )
        coarse = self.coarsest.bordered(coarse_border, tolerance=0)
        nodes = self.stencil.lattice.nodes
        weight = np.sqrt(nodes)  # a scalar counts as much as the whole field

        def precondition(f: Array, g: Array) -> Array:
            x, y = self._cycle(coarse, f, g)
            return np.concatenate([x, weight * y])

        def operator(z: Array) -> Array:
            x, y = z[:nodes], z[nodes:] / weight
            f = self.stencil @ x
            f += y @ border.columns
            return precondition(f, border.rows @ x + border.corner @ y)

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            z, iterations = gmres(operator, precondition(f, g), tolerance)
            work.update(solves=1, iterations=iterations)
            return z[:nodes], z[nodes:] / weight

        return solve

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        """LOBPCG from the hint's vectors, joined by the coarsest level's unless they suffice."""
        coarse_constraints = self._restrict(constraints)
        start = hint.vectors
        if start is None or not hint.complete or len(start) <= count:
            cold = replace(hint, vectors=None)
            coarse = self.coarsest.lowest(count + 1, coarse_constraints, cold)
            lifted = np.array([self._prolong(vector) for vector in coarse.vectors])
            start = lifted if start is None else np.array([*start, *lifted])
        solve, _ = self.coarsest.below_spectrum(
            coarse_constraints, hint.floor, hint.scale + abs(hint.floor)
        )

        def precondition(residual: Array) -> Array:
            return self._cycle(solve, residual, np.zeros(len(constraints)))[0]

        return lobpcg(self.stencil, self.mass, constraints, precondition, start, count, hint.scale)
