"""V-cycles that precondition a stencil. They take and give tables.

The coarsest level is large enough to resolve the unstable modes, and its solve is the caller's,
with a border. A cycle therefore works on an indefinite or singular Jacobian as on a Laplacian.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.assembled import Assembled
from cmcfd.linalg.lattice import Coarsening, Lattice, Nodes
from cmcfd.linalg.stencil import Stencil

COARSEST_NODES = 2000
STAGGER = 80  # entries between a level's arrays, which keeps them from sharing lines of the cache

Bottom = Callable[[Array], Array]


class Cycle(Protocol):
    coarsest: Assembled

    def restrict(self, f: Array) -> Array:
        """A right-hand side on the coarsest level's nodes."""

    def prolong(self, x: Array) -> Array:
        """The table of a solution there."""

    def __call__(self, f: Array, out: Array, bottom: Bottom, size: float = 0.0) -> None:
        """Writes roughly A⁻¹f. ``bottom`` solves the coarsest level, and adds up to ``size``."""


def _colours(count: int, start: int, stop: int) -> Array:
    lines = np.arange(count, dtype=np.int32)
    return (1 + lines % 2) * ((lines >= start) & (lines < stop))


class Level:
    """Zebra line relaxation within the patches, which smooths however stretched the cells are,
    and an exact solve along the seams between them."""

    def __init__(self, stencil: Stencil, coarsening: Coarsening) -> None:
        self.lattice = lattice = stencil.lattice
        self.coarsening = coarsening
        rows, columns, height = lattice.rows, lattice.columns, lattice.height
        i0, i1, j0, j1 = lattice.box
        roles = np.tile(_colours(height, i0, i1), rows // height), _colours(columns, j0, j1)
        if lattice.periodic and columns % 2:  # the last column is a neighbour of the first
            roles[1][-1] = 3
        self.colours = range(1, roles[1].max() + 1)
        padded = np.zeros((9, (rows + 2) * columns + STAGGER), np.float32)
        arrays = list(padded[:, columns : columns + lattice.size])
        self.b, self.x = arrays[-2:]
        self.struct = compiled.Struct(rows, columns, height, j0, j1, *roles, *arrays)
        self.lines = range(rows // height if height < rows else columns)
        self._call("factor_rows", stencil.coefficients, span=range(rows))
        self._call("factor_columns", stencil.coefficients, span=self.lines)
        self.seams = stencil.assembled(seams=True).factorised() if lattice.seams[0].size else None

    def _call(self, name: str, *arguments: compiled.Argument, span: range) -> None:
        compiled.call(
            name, self.struct, *arguments, span=span, nodes=self.lattice.size, singles=True
        )

    def _transfer(self, name: str, *arguments: compiled.Argument) -> None:
        down, along, coarse = self.coarsening.down, self.coarsening.along, self.coarsening.coarse
        self._call(name, down, along, *arguments, span=range(coarse.rows))

    def _relax_rows(self, *, from_zero: bool = False) -> None:
        for colour in (1, 2):
            self._call(
                "sweep_rows", colour, from_zero and colour == 1, span=range(self.lattice.rows)
            )

    def _relax_seams(self) -> None:
        if self.seams:
            places, numbers = self.lattice.seams
            self.x[places], residual = 0, np.empty(len(places))
            compiled.call("residual_at", self.struct, places, residual, span=range(len(places)))
            self.x[places] = self.seams.solve(np.bincount(numbers, residual))[numbers]

    def descend(self, out: Array, *, relaxing: bool) -> None:
        """Restrict b or, after ``relaxing`` from zero, its residual."""
        if relaxing:
            self.x[self.lattice.seams[0]] = 0
            self._relax_rows(from_zero=True)
        self._transfer("descend", relaxing, out)

    def ascend(self, coarse: Array, *, relaxing: bool) -> None:
        if not relaxing:
            self.x[:] = 0
        self._transfer("ascend", coarse)
        if relaxing:
            self._relax_seams()
            for colour in self.colours:
                self._call("sweep_columns", colour, span=self.lines)
            self._relax_seams()
            # Rows come last: next to a pole, any roughness round a ring is a steep slope.
            self._relax_rows()


class GeometricCycle:
    """On every other line of the lattice, and so on, in single precision."""

    def __init__(self, stencil: Stencil) -> None:
        self.levels: list[Level] = []
        while not self.levels or stencil.lattice.nodes > COARSEST_NODES:
            if not (coarsening := stencil.lattice.coarsening):
                break
            self.levels.append(Level(stencil, coarsening))
            stencil = stencil.galerkin(coarsening)
        self.lattice, self.coarsest = stencil.lattice, stencil.assembled()

    def _down(self, f: Array, scale: float, *, relaxing: bool) -> Array:
        below = [*(level.b for level in self.levels), np.empty(self.lattice.size, np.float32)]
        np.multiply(f, 1 / scale, out=below[0], casting="same_kind")
        # The shares of a node may nearly cancel, so they are summed before they are rounded.
        places, numbers = self.levels[0].lattice.seams
        below[0][places] = (np.bincount(numbers, f[places]) / np.bincount(numbers))[numbers] / scale
        for level, out in zip(self.levels, below[1:], strict=True):
            level.descend(out, relaxing=relaxing)
        return self.lattice.tidy(self.lattice.summed(below[-1] * np.float64(scale)))

    def _up(self, x: Array, scale: float, out: Array | None = None) -> Array:
        """It relaxes on the way if it writes ``out`` a solution."""
        x = self.lattice.repeated(x / scale).astype(np.float32)
        for level in reversed(self.levels):
            level.ascend(x, relaxing=out is not None)
            x = level.x
        return np.multiply(x, np.float64(scale), out=out)

    def restrict(self, f: Array) -> Array:
        return self._down(f, _scale(f), relaxing=False)

    def prolong(self, x: Array) -> Array:
        return self._up(x, _scale(x))

    def __call__(self, f: Array, out: Array, bottom: Bottom, size: float = 0.0) -> None:
        scale = _scale(f, size)
        self._up(bottom(self._down(f, scale, relaxing=True)), scale, out)


def _scale(vector: Array, size: float = 0.0) -> float:
    """Brings a vector into the range of single precision, whatever the units."""
    return float(np.sqrt(vector @ vector)) + size or 1.0


class AlgebraicCycle:
    """PyAMG's classical coarsening and Gauss-Seidel sweeps. It needs no compiled kernels."""

    def __init__(self, stencil: Stencil) -> None:
        from pyamg import ruge_stuben_solver
        from scipy.sparse import csr_matrix

        self.lattice: Lattice = stencil.lattice
        self.unknowns, matrix = self.lattice.unknowns(), csr_matrix(stencil.assembled().sparse())
        matrix.indptr, matrix.indices = matrix.indptr.astype("i4"), matrix.indices.astype("i4")
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        splitting = ("RS", {"second_pass": True})
        *self.levels, last = ruge_stuben_solver(
            matrix, strength, splitting, max_coarse=COARSEST_NODES
        ).levels
        lowest = last.A.tocoo()
        every = Nodes(np.ones(lowest.shape[0], bool))
        self.coarsest = Assembled.of(every, lowest.row, lowest.col, lowest.data)

    def _packed(self, f: Array) -> Array:
        f, lattice = self.lattice.summed(f), self.lattice
        packed = f[self.unknowns]
        packed[: lattice.pole] = f[: lattice.columns].sum()
        return packed

    def _unpacked(self, packed: Array) -> Array:
        x, lattice = np.zeros(self.lattice.nodes), self.lattice
        x[self.unknowns], x[: lattice.pole * lattice.columns] = packed, packed[0]
        return lattice.repeated(x)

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
