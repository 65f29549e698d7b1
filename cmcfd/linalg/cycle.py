"""V-cycles that precondition a stencil. They take and give tables.

The coarsest level is large enough to resolve the unstable modes, and its solve is the caller's,
with a border. A cycle therefore works on an indefinite or singular Jacobian as on a Laplacian.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.assembled import Assembled, assemble
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.factors import Supernodal
from cmcfd.linalg.lattice import Coarsening
from cmcfd.linalg.stencil import Stencil
from cmcfd.linalg.unknowns import Unknowns

COARSEST_NODES = 2000
STAGGER = 80  # entries between a level's arrays, which keeps them from sharing lines of the cache

Bottom = Callable[[Array], Array]
Step = Callable[[], None]


def _colours(count: int, start: int, stop: int) -> Array:
    lines = np.arange(count, dtype=np.int32)
    return (1 + lines % 2) * ((lines >= start) & (lines < stop))


class Level:
    """Zebra line relaxation within the patches, which smooths however stretched the cells are,
    and an exact solve along the seams between them."""

    def __init__(self, stencil: Stencil, coarsening: Coarsening) -> None:
        self.lattice = lattice = stencil.lattice
        rows, columns, height = lattice.rows, lattice.columns, lattice.height
        i0, i1, j0, j1 = lattice.box
        roles = np.tile(_colours(height, i0, i1), rows // height), _colours(columns, j0, j1)
        if lattice.periodic and columns % 2:  # the last column is a neighbour of the first
            roles[1][-1] = 3
        fields = np.zeros((9, (rows + 2) * columns + STAGGER), np.float32)
        self.b, self.x = fields[-2:, columns : columns + lattice.size]
        self.record = level = kernels.level(*roles, height, j0, j1, fields)
        self.descend = partial(kernels.descend, level, coarsening.down, coarsening.along)
        self.ascend = partial(kernels.ascend, level, coarsening.down, coarsening.along)
        self.step = step = partial(compiled.prepared, nodes=lattice.size)
        step(kernels.factor_rows(level, stencil.coefficients))()
        step(kernels.factor_columns(level, stencil.coefficients))()
        first, second = (step(kernels.sweep_rows(level, colour, False)) for colour in (1, 2))
        across = [step(kernels.sweep_columns(level, k + 1)) for k in range(roles[1].max())]
        seams = self._along_seams(stencil) if lattice.seams[0].size else []
        self.before = [*seams[:1], step(kernels.sweep_rows(level, 1, True)), second]
        # Rows come last: next to a pole, any roughness round a ring is a steep slope.
        self.after = [*seams, *across, *seams, first, second]

    def _along_seams(self, stencil: Stencil) -> list[Step]:
        """The steps that solve for the seams. The first of them sets the seams to zero."""
        (places, numbers), matrix = self.lattice.seams, assemble(stencil, seams=True)
        residual, (f, x) = np.empty(len(places)), np.zeros((2, matrix.unknowns.nodes))
        step, factors = partial(compiled.prepared, nodes=8 * len(places)), matrix.factorised()
        assert isinstance(factors, Supernodal)

        def tied() -> None:
            x[:] = factors.solve(f)

        return [
            step(kernels.set_at(self.record, places, numbers, None)),
            step(kernels.residual_at(self.record, places, residual)),
            partial(f.fill, 0),
            step(kernels.add_entries(numbers, residual, f)),
            tied if matrix.unknowns.mixes else factors.solving(f, x),
            step(kernels.set_at(self.record, places, numbers, x)),
        ]


class GeometricCycle:
    """Each level keeps every other line of the one above. It works in single precision."""

    def __init__(self, stencil: Stencil) -> None:
        self.levels = levels = list[Level]()
        while not levels or stencil.lattice.nodes > COARSEST_NODES:
            if not (coarsening := stencil.lattice.coarsening):
                break
            levels.append(Level(stencil, coarsening))
            stencil = stencil.galerkin(coarsening)
        self.lattice, self.coarsest, self.top = stencil.lattice, assemble(stencil), levels[0]
        self.b, self.x = np.empty((2, self.lattice.size), np.float32)
        # The steps of each way, without relaxation and with it.
        self.descents: tuple[list[Step], ...] = [], []
        self.ascents: tuple[list[Step], ...] = [], []
        below = [*((level.b, level.x) for level in levels[1:]), (self.b, self.x)]
        for level, (b, x) in zip(levels, below, strict=True):
            self.descents[0].append(level.step(level.descend(False, b)))
            self.descents[1].extend([*level.before, level.step(level.descend(True, b))])
            ascend = level.step(level.ascend(x))
            self.ascents[0][:0] = partial(level.x.fill, 0), ascend
            self.ascents[1][:0] = ascend, *level.after

    def _down(self, f: Array, scale: float, *, relaxing: bool) -> Array:
        top = self.top
        compiled.run(kernels.load(top.record, compiled.doubles(f), 1 / scale), len(f))
        # The shares of a node may nearly cancel, so they are summed before they are rounded.
        (places, numbers), unknowns = top.lattice.seams, top.lattice.seam_unknowns
        sums = np.bincount(numbers, f[places])
        if relaxing and unknowns.mixes:  # and so may the sheets' pulls on a junction
            sums = unknowns.reduce(sums)
            sums[unknowns.dependents] = 0
        top.b[places] = (sums / np.bincount(numbers))[numbers] / scale
        for step in self.descents[relaxing]:
            step()
        return self.lattice.summed(self.b * np.float64(scale))

    def _up(self, x: Array, scale: float, out: Array, *, relaxing: bool) -> Array:
        self.x[:] = self.lattice.repeated(x / scale)
        for step in self.ascents[relaxing]:
            step()
        compiled.run(kernels.unload(self.top.record, out, scale), len(out))
        (places, numbers), unknowns = self.top.lattice.seams, self.top.lattice.seam_unknowns
        if unknowns.mixes:  # rounding has loosened the ties
            on_seams = np.empty(unknowns.nodes)
            on_seams[numbers] = out[places]
            out[places] = unknowns.expand(on_seams)[numbers]
        return out

    def restrict(self, f: Array) -> Array:
        """A right-hand side on the coarsest level's nodes."""
        return self._down(f, _scale(f), relaxing=False)

    def prolong(self, x: Array) -> Array:
        """The table of a solution on the coarsest level."""
        return self._up(x, _scale(x), np.empty(self.top.lattice.size), relaxing=False)

    def __call__(self, f: Array, out: Array, bottom: Bottom, size: float = 0.0) -> None:
        """Writes roughly A⁻¹f. ``bottom`` solves the coarsest level, and adds up to ``size``."""
        scale = _scale(f, size)
        self._up(bottom(self._down(f, scale, relaxing=True)), scale, out, relaxing=True)


def _scale(vector: Array, size: float = 0.0) -> float:
    """Brings a vector into the range of single precision, whatever the units."""
    return float(np.sqrt(vector @ vector)) + size or 1.0


class AlgebraicCycle:
    """PyAMG's classical coarsening and Gauss-Seidel sweeps. It needs no compiled kernels."""

    def __init__(self, stencil: Stencil) -> None:
        from pyamg import ruge_stuben_solver
        from scipy.sparse import csr_matrix

        self.lattice, self.unknowns = stencil.lattice, stencil.lattice.unknowns
        matrix = csr_matrix(assemble(stencil).sparse())
        matrix.indptr, matrix.indices = matrix.indptr.astype("i4"), matrix.indices.astype("i4")
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        splitting = ("RS", {"second_pass": True})
        solver = ruge_stuben_solver(matrix, strength, splitting, max_coarse=COARSEST_NODES)
        self.levels, lowest = solver.levels[:-1], solver.levels[-1].A.tocoo()
        every = Unknowns.of(lowest.shape[0])
        self.coarsest = Assembled.of(every, lowest.row, lowest.col, lowest.data)

    def _packed(self, f: Array) -> Array:
        return self.unknowns.reduce(self.lattice.summed(f))[self.unknowns.free]

    def _unpacked(self, packed: Array) -> Array:
        x = np.empty(self.unknowns.nodes)
        x[self.unknowns.free] = packed
        return self.lattice.repeated(self.unknowns.expand(x))

    def restrict(self, f: Array) -> Array:
        f = self._packed(f)
        for level in self.levels:
            f = level.R @ f
        return f

    def prolong(self, x: Array) -> Array:
        for level in reversed(self.levels):
            x = level.P @ x
        return self._unpacked(x)

    def __call__(self, f: Array, out: Array, bottom: Bottom, size: float = 0.0) -> None:
        b, passed = self._packed(f), []
        for level in self.levels:
            x = np.zeros(len(b))
            level.presmoother(level.A, x, b)
            passed.append((level, x, b))
            b = level.R @ (b - level.A @ x)
        correction = bottom(b)
        for level, x, b in reversed(passed):
            correction = x + level.P @ correction
            level.postsmoother(level.A, correction, b)
        out[:] = self._unpacked(correction)
