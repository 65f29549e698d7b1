"""How the nodes lie in the rows and columns of a table.

A table may hold a node more than once. A solution then repeats its value, and a right-hand side
spreads its total, so the product of the two is the same as among the nodes.
"""

from dataclasses import field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.unknowns import NO_NODES, Unknowns

# The neighbours that a stencil's five arrays couple to; symmetry gives the other four.
OFFSETS = ((0, 0), (0, 1), (1, 0), (1, 1), (1, -1))
GATHERED_NODES = 6000  # from which the kernel is faster than NumPy


class Coarsening(NamedTuple):
    """The interpolation from a coarser lattice, along each ``axis`` of the kernels."""

    down: "kernels.Axis"
    along: "kernels.Axis"
    coarse: "Lattice"


def _axis(kept: Array, places: Array, copies: int = 1) -> "kernels.Axis":
    """For the ``kept`` lines among those at ``places``. Both end with a line past the last."""
    low, high, count = kept[:-1], kept[1:], kept[-1]
    shares = (places[high] - places[low + 1]) / (places[high] - places[low])
    every = np.append(count * np.arange(copies)[:, None] + low, count * copies).astype(np.intp)
    return kernels.axis(np.tile(shares, copies), every)


@immutable
class Lattice:
    """One patch, whose table is its nodes. At a ``pole`` the first row is a single unknown."""

    rows: int
    columns: int
    periodic: bool
    pole: bool
    pinned: tuple[bool, bool, bool, bool]  # first row, last row, first column, last column
    # Where a patch's rows and columns lie, if they are what is left of a finer lattice's.
    places: tuple[Array, Array] | None = field(default=None, kw_only=True)

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def nodes(self) -> int:
        return self.unknowns.nodes

    @property
    def height(self) -> int:
        """The rows of one patch."""
        return self.rows

    @property
    def box(self) -> tuple[int, int, int, int]:
        """In a patch, the range of rows, then of columns, that is neither pinned nor a seam."""
        first, last, left, right = map(int, self.pinned)
        return first or int(self.pole), self.height - last, left, self.columns - right

    @cached_property
    def unknowns(self) -> Unknowns:
        across, down = np.arange(self.columns), np.arange(0, self.size, self.columns)
        sides = across, down[-1] + across, down, down + across[-1]
        pinned = np.concatenate([NO_NODES, *compress(sides, self.pinned)])
        copies = across[1 : self.pole * self.columns]
        return Unknowns.of(self.size, pinned, copies, 0 * copies)

    def repeated(self, x: Array) -> Array:
        """The table of a solution (..., nodes)."""
        return x

    def shared(self, f: Array) -> Array:
        """The table of a right-hand side."""
        return f

    def picked(self, table: Array) -> Array:
        """The solution that a table holds."""
        return table

    def summed(self, table: Array) -> Array:
        """The right-hand side that a table holds."""
        return table

    def locate(self, nodes: Array) -> Array:
        """All the places in the table of some nodes on the edges."""
        return nodes

    @cached_property
    def seams(self) -> tuple[Array, Array]:
        """The places of the unknowns that lie outside the box, ascending, and a number for each."""
        count = self.pole * self.columns
        return np.arange(count, dtype=np.intp), np.zeros(count, np.intp)

    @cached_property
    def seam_unknowns(self) -> Unknowns:
        """Among the numbers of the ``seams``."""
        return Unknowns.of(self.seams[1].max(initial=-1) + 1)

    def links(self, places: Array, numbers: Array) -> tuple[Array, Array, Array]:
        """A stencil's couplings among ascending places: their coefficients, rows and columns.

        Each is listed once, and those of the places to themselves come first.
        """
        i, j = np.divmod(places, self.columns)
        found = []
        for k, (down, along) in enumerate(OFFSETS):
            other = (i + down) * self.columns + (j + along) % self.columns
            at = np.searchsorted(places, other).clip(max=len(places) - 1)
            inside = self.periodic | ((j + along >= 0) & (j + along < self.columns))
            used = (places[at] == other) & inside & (i % self.height + down < self.height)
            found.append((k * self.size + places[used], numbers[used], numbers[at[used]]))
        sources, rows, columns = map(np.concatenate, zip(*found, strict=True))
        return sources, rows, columns

    @property
    def _places(self) -> tuple[Array, Array]:
        return self.places or (np.arange(self.height + 1), np.arange(self.columns + 1))

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """To every other row and column, if any can be left out. It needs the compiled kernels."""
        # A short direction stays as it is: the coarsest level must resolve the unstable modes.
        shortest = max(min(24, max(self.rows, self.columns)), 8)

        def kept(count: int, periodic: bool) -> Array:
            lines = np.arange(0, count, 2 if count >= shortest else 1)
            return np.unique(np.r_[lines, count - (not periodic), count])

        down, along = kept(self.rows, False), kept(self.columns, self.periodic)
        rows, columns = self._places
        places = rows[down], columns[along]
        coarse = replace(self, rows=len(down) - 1, columns=len(along) - 1, places=places)
        if coarse.size == self.size:
            return None
        return Coarsening(_axis(down, rows), _axis(along, columns), coarse)


@immutable
class MultiblockLattice(Lattice):
    """Square patches, one below another in the table. ``index`` (size,) holds their nodes.

    The rim of every patch is a seam, or pinned. A periodic copy is listed as its master.
    """

    index: Array
    unknowns: Unknowns = field()

    @staticmethod
    def of(index: Array, unknowns: Unknowns) -> "MultiblockLattice":
        """From the nodes (P, n + 1, n + 1) of each patch."""
        count, side = index.shape[:2]
        flat = unknowns.owners(np.ascontiguousarray(index, np.int32).ravel())
        return MultiblockLattice(count * side, side, False, False, (True,) * 4, flat, unknowns)

    @property
    def height(self) -> int:
        return self.columns

    @cached_property
    def rim(self) -> Array:
        """The places outside the boxes."""
        outside = np.ones((self.columns, self.columns), bool)
        outside[1:-1, 1:-1] = False
        firsts = np.arange(0, self.size, outside.size, dtype=np.intp)
        return (firsts[:, None] + np.flatnonzero(outside)).ravel()

    def locate(self, nodes: Array) -> Array:
        return self.rim[np.isin(self.index[self.rim], nodes)]

    @cached_property
    def seams(self) -> tuple[Array, Array]:
        places = self.rim[~np.isin(self.index[self.rim], self.unknowns.pinned)]
        return places, np.unique(self.index[places], return_inverse=True)[1]

    @cached_property
    def seam_unknowns(self) -> Unknowns:
        return self.unknowns.among(np.unique(self.index[self.seams[0]]))

    @cached_property
    def homes(self) -> Array:
        """For each node, one of its places."""
        homes = np.zeros(self.nodes, np.int32)
        homes[self.index] = np.arange(self.size, dtype=np.int32)
        return homes

    @cached_property
    def _repeats(self) -> Array:
        return self.rim[self.homes[self.index[self.rim]] != self.rim]

    def repeated(self, x: Array) -> Array:
        return _taken(x, self.index)

    def shared(self, f: Array) -> Array:
        table = self.repeated(f if self.unknowns.mixes else self.unknowns.reduce(f))
        table[..., self._repeats] = 0
        return table

    def picked(self, table: Array) -> Array:
        return self.unknowns.expand(_taken(table, self.homes))

    def summed(self, table: Array) -> Array:
        return np.bincount(self.index, table, self.nodes)

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """Pairs of cells merge from both ends of a side, so that neighbouring patches agree."""
        n = self.columns - 1
        half = np.arange(0, (n if n % 4 != 2 else n + 2) // 2 + 1, 2)
        middle = np.arange(half[-1], n - half[-1])
        lines = np.unique(np.r_[half, middle, n - half])
        if len(lines) > n:
            return None
        index = self.index.reshape(-1, n + 1, n + 1)[:, lines[:, None], lines]
        kept, numbers = np.unique(index, return_inverse=True)
        coarse = MultiblockLattice.of(numbers.reshape(index.shape), self.unknowns.among(kept))
        lines, places = np.append(lines, n + 1), self._places[0]
        axes = _axis(lines, places, len(index)), _axis(lines, places)
        return Coarsening(*axes, replace(coarse, places=(places[lines],) * 2))


def gathered(values: Array, index: Array) -> Array:
    """``values[index]``, in C order."""
    if index.size < GATHERED_NODES or values.dtype != float or not compiled.available():
        return values.take(index, axis=0)
    table = np.empty(index.shape + values.shape[1:])
    arguments = np.ascontiguousarray(index, np.int32), values[0].size, compiled.doubles(values)
    compiled.run(kernels.spread(*arguments, table), index.size)
    return table


def _taken(vectors: Array, index: Array) -> Array:
    return gathered(vectors, index) if vectors.ndim == 1 else vectors.take(index, axis=-1)
