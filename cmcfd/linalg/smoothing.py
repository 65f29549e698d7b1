"""Zebra line relaxation, which smooths however stretched the cells are."""

import numpy as np
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.stencil import Stencil


class LineSmoother:
    """Solves exactly along every other row or column, then along those between."""

    def __init__(self, stencil: Stencil) -> None:
        self.stencil, lattice = stencil, stencil.lattice
        i0, i1, j0, j1 = lattice.box
        # Round an odd number of columns, the last is a neighbour of the first and goes alone.
        last = j1 - (lattice.periodic and j1 % 2)
        self.row_sets = [range(i0 + k, i1, 2) for k in (0, 1)]
        self.column_sets = [range(j0 + k, last, 2) for k in (0, 1)] + [range(last, j1)][: j1 - last]
        self.sizes = (lattice.rows, lattice.columns)
        if compiled.available():
            self.row_pivots, self.seams, self.column_pivots = np.zeros((3, lattice.nodes))
            arrays = (stencil.coefficients, self.row_pivots, self.seams)
            self._call("factor_rows", j0, j1, *arrays, span=range(i0, i1))
            pivots = (stencil.coefficients, self.column_pivots)
            self._call("factor_columns", i0, i1, *pivots, span=range(j0, j1))
            return
        matrix, unknowns = stencil.sparse(), lattice.unknowns()
        number = np.arange(lattice.nodes).reshape(self.sizes)
        self.blocks = []
        lines = [number[rows, j0:j1] for rows in self.row_sets]
        for nodes in lines + [number[i0:i1, columns].T for columns in self.column_sets]:
            places = np.searchsorted(unknowns, nodes.ravel())
            self.blocks.append((nodes.ravel(), splu(matrix[places][:, places].tocsc(), "NATURAL")))

    def _call(self, name: str, *arguments: int | Array, span: range) -> None:
        compiled.call(name, *self.sizes, *arguments, span=span, nodes=self.stencil.lattice.nodes)

    def _relax_pole(self, x: Array, b: Array) -> None:
        if self.stencil.lattice.pole:
            own, beside, up, right, left = self.stencil.coefficients[:, 0]
            columns = len(own)
            ring = (up + np.roll(right, 1) + np.roll(left, -1)) @ x[columns : 2 * columns]
            x[:columns] = (b[:columns].sum() - ring) / (own.sum() + 2 * beside.sum())

    def _relax_blocks(self, x: Array, b: Array, which: slice) -> None:
        for nodes, factors in self.blocks[which]:
            x[nodes] += factors.solve((b - self.stencil @ x)[nodes])

    def along_rows(self, x: Array, b: Array) -> None:
        self._relax_pole(x, b)
        if not compiled.available():
            return self._relax_blocks(x, b, slice(2))
        _, _, j0, j1 = self.stencil.lattice.box
        arrays = (self.stencil.coefficients, self.row_pivots, self.seams, b, x)
        for rows in self.row_sets:
            self._call("sweep_rows", rows.start, j0, j1, *arrays, span=range(len(rows)))

    def along_columns(self, x: Array, b: Array) -> None:
        if not compiled.available():
            return self._relax_blocks(x, b, slice(2, None))
        i0, i1, _, _ = self.stencil.lattice.box
        arrays = (self.stencil.coefficients, self.column_pivots, b, x)
        for columns in self.column_sets:
            self._call("sweep_columns", columns.start, i0, i1, *arrays, span=range(len(columns)))

    before = along_rows

    def after(self, x: Array, b: Array) -> None:
        # Rows come last: next to a pole, any roughness round a ring is a steep slope.
        self.along_columns(x, b)
        self.along_rows(x, b)
