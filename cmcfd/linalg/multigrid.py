"""Krylov solves on a stencil's table, preconditioned by a V-cycle."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.linalg import compiled
from cmcfd.linalg.cycle import AlgebraicCycle, GeometricCycle
from cmcfd.linalg.direct import DirectMatrix
from cmcfd.linalg.krylov import Stalled, add_multiples, gmres
from cmcfd.linalg.lobpcg import lobpcg
from cmcfd.linalg.matrix import Border, EigenHint, Solve, Spectrum
from cmcfd.linalg.stencil import Stencil
from cmcfd.linalg.unknowns import NO_NODES
from cmcfd.log import log

Cycle = GeometricCycle | AlgebraicCycle

REACH = 1e-5  # the gain of one Krylov solve that a cycle in single precision can vouch for

# Running totals of "solves", their "iterations", and "cycles", which the benchmarks read.
work: Counter[str] = Counter()


def _restricted(cycle: Cycle, tables: Array) -> Array:
    coarse = [cycle.restrict(table) for table in tables]
    return np.reshape(coarse, (len(tables), cycle.coarsest.unknowns.nodes))


class MultigridMatrix:
    """PyAMG's algebraic levels serve where ``geometric`` ones stall, are lacking or unwanted.

    The ``held`` nodes are decoupled in the stencil itself, and get no right-hand side.
    """

    def __init__(
        self, stencil: Stencil, mass: Array, held: Array = NO_NODES, *, geometric: bool = True
    ) -> None:
        self.stencil, self.lattice, self.mass = stencil, stencil.lattice, mass
        self.unknowns = self.lattice.unknowns.holding(held)
        self.held_places = self.lattice.locate(self.unknowns.held)
        stencil.decouple(self.held_places)
        has_levels = geometric and compiled.available() and self.lattice.coarsening
        self.geometric = GeometricCycle(stencil) if has_levels else None

    @cached_property
    def algebraic(self) -> Cycle:
        return AlgebraicCycle(self.stencil)

    def _zero_where_held(self, tables: Array) -> Array:
        if tables[..., self.held_places].any():
            tables = tables.copy()
            tables[..., self.held_places] = 0
        return tables

    def _shared(self, f: Array) -> Array:
        return self._zero_where_held(self.lattice.shared(f))

    def _coarsest(self, cycle: Cycle) -> DirectMatrix:
        mass = self.mass
        if self.unknowns.mixes and isinstance(cycle, AlgebraicCycle):  # ties have signs
            mass = np.where(np.isin(np.arange(len(mass)), self.unknowns.dependents), 0, mass)
        return DirectMatrix(cycle.coarsest, cycle.restrict(self.lattice.shared(mass)))

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        border = Border(self._shared(border.columns), self._shared(border.rows), border.corner)
        solvers = [self._solver(self.geometric or self.algebraic, border, tolerance, negligible)]

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            try:
                x, y = solvers[-1](self._shared(f), g)
            except Stalled:
                if len(solvers) > 1 or not self.geometric:
                    raise
                log.info("the geometric levels have stalled; trying algebraic ones")
                solvers.append(self._solver(self.algebraic, border, tolerance, negligible))
                x, y = solvers[-1](self._shared(f), g)
            return self.lattice.picked(x), y

        return solve

    def _solver(self, cycle: Cycle, border: Border, tolerance: float, negligible: float) -> Solve:
        """GMRES, with the border in the cycle's coarsest level only, which errs by O(h²)."""
        columns, rows = (_restricted(cycle, part) for part in (border.columns, border.rows))
        coarse = self._coarsest(cycle).bordered(Border(columns, rows, border.corner), tolerance=0)
        reach = [np.abs(coarse(0 * columns[0], g)[0]).max() for g in np.eye(len(rows))]
        size, stencil = self.lattice.size, self.stencil
        weight = np.sqrt(size)  # a scalar counts as much as the whole field

        def precondition(f: Array, g: Array) -> Array:
            z = np.empty(size + len(g))

            def bottom(b: Array) -> Array:
                x, y = coarse(b, g)
                z[size:] = weight * y
                return x

            work["cycles"] += 1
            cycle(f, z[:size], bottom, float(np.abs(g) @ reach))
            return z

        def product(z: Array) -> tuple[Array, Array]:
            x, y = z[:size], z[size:] / weight
            f = add_multiples(stencil.apply(x), y, border.columns)
            return f, border.rows @ x + border.corner @ y

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            residual, z = precondition(f, g), None
            largest = max(residual[:size].max(), -residual[:size].min(), 1e-300)
            largest = max(largest, np.abs(residual[size:]).max(initial=0) / weight)
            goal = max(tolerance, min(negligible / largest, 0.3)) * np.linalg.norm(residual)
            work["solves"] += 1
            for _ in range(5):
                gain = float(goal / (np.linalg.norm(residual) or 1))
                step, count = gmres(lambda v: precondition(*product(v)), residual, max(gain, REACH))
                z = step if z is None else z + step
                work["iterations"] += count
                if gain >= REACH or not count:
                    return z[:size], z[size:] / weight
                image, scalars = product(z)
                residual = precondition(f - image, g - scalars)
            raise Stalled

        return solve

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        if self.geometric:
            try:
                return self._lowest(self.geometric, count, constraints, hint)
            except Stalled:
                log.info("eigenvalues stalled on the geometric levels; trying algebraic ones")
        return self._lowest(self.algebraic, count, constraints, hint)

    def _lowest(self, cycle: Cycle, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        """LOBPCG from the hint's vectors, joined by the coarsest level's unless they suffice."""
        coarsest, constraints = self._coarsest(cycle), self._shared(constraints)
        coarse_constraints = _restricted(cycle, constraints)
        known = () if hint.vectors is None else hint.vectors

        def repeated(k: int) -> Array:
            return self.lattice.repeated(self.unknowns.expand(known[k].astype(float)))

        def prolonged(vector: Array) -> Array:
            return self._zero_where_held(cycle.prolong(vector))

        # The hint's rows may be made on reading, so each is read only as the block takes it in.
        start = [partial(repeated, k) for k in range(len(known))]
        if not hint.complete or len(start) <= count:
            coarse = coarsest.lowest(count + 1, coarse_constraints, replace(hint, vectors=None))
            start += [partial(prolonged, vector) for vector in coarse.vectors]
        step = hint.scale + abs(hint.floor)
        solve, _ = coarsest.below_spectrum(coarse_constraints, hint.floor, step)

        def precondition(residual: Array, out: Array) -> None:
            work["cycles"] += 1
            cycle(residual, out, lambda b: solve(b, np.zeros(len(constraints)))[0])

        ways = np.empty(constraints.shape)
        for way, g in zip(ways, np.eye(len(ways)), strict=True):
            way[:] = prolonged(solve(0 * coarse_constraints[0], g)[0])
        pencil = self.stencil, self.mass
        return lobpcg(*pencil, constraints, ways, precondition, start, count, hint.scale)
