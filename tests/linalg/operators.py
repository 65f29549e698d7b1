"""Stencils, and the dense matrices that they stand for, built entry by entry."""

import numpy as np
import pytest

from cmcfd.linalg import stencil as stencils
from cmcfd.linalg.assembled import assemble
from cmcfd.linalg.lattice import OFFSETS, Lattice, MultiblockLattice
from cmcfd.linalg.unknowns import Unknowns

# periodic, pole, and whether the first row, last row, first and last column are pinned
LAYOUTS = {
    "pinned square": (False, False, (True, True, True, True)),
    "free square": (False, False, (False, False, False, False)),
    "mixed square": (False, False, (True, False, False, True)),
    "pinned ring": (True, False, (True, True, False, False)),
    "half-free ring": (True, False, (False, True, False, False)),
    "pinned disk": (True, True, (False, True, False, False)),
    "free disk": (True, True, (False, False, False, False)),
}
every_layout = pytest.mark.parametrize("layout", [*LAYOUTS, "quilt"])


class Stencil(stencils.Stencil):
    assembled = assemble

    def __matmul__(self, x):
        """For a vector on the nodes. The entries at pinned ones mean nothing."""
        return self.lattice.summed(self.apply(self.lattice.repeated(x)))


def lattice_of(layout, rows, columns):
    if layout != "quilt":
        return Lattice(rows, columns, *LAYOUTS[layout])
    # Three patches in an L, each turned its own way, and pinned along one end.
    n = min(rows, columns) - 1
    square = np.arange((2 * n + 1) ** 2).reshape(2 * n + 1, -1)
    patches = [square[: n + 1, : n + 1], square[n:, : n + 1][::-1, ::-1], square[: n + 1, n:].T]
    used, index = np.unique(patches, return_inverse=True)
    unknowns = Unknowns.of(len(used), np.flatnonzero(np.isin(used, square[-1])))
    return MultiblockLattice.of(index.reshape(3, n + 1, n + 1), unknowns)


def nodes_of(lattice):
    return lattice.index if isinstance(lattice, MultiblockLattice) else np.arange(lattice.nodes)


def links(lattice):
    """Each coupling between two nodes: its place among the coefficients, and their places."""
    for k, i, j in np.ndindex(4, lattice.rows, lattice.columns):
        down, along = OFFSETS[k + 1]
        is_within = lattice.periodic or 0 <= j + along < lattice.columns
        if i % lattice.height + down < lattice.height and is_within:
            other = (i + down) * lattice.columns + (j + along) % lattice.columns
            yield (k + 1, i, j), i * lattice.columns + j, other


def laplacian(lattice, *, even=False):
    """A graph Laplacian: singular unless a side is pinned. ``even`` keeps every symmetry."""
    coefficients = np.zeros((5, lattice.rows, lattice.columns))
    weights = np.random.default_rng(1).uniform(0.8, 1.2, coefficients.shape)
    for place, a, b in links(lattice):
        weight = (1.0 if even else weights[place]) * (1.0 if place[0] < 3 else 0.2)
        coefficients[place] = -weight
        coefficients[0].flat[[a, b]] += weight
    return Stencil(lattice, coefficients)


def shifted(stencil, diagonal):
    coefficients = stencil.coefficients.copy()
    coefficients[0].flat += stencil.lattice.shared(diagonal)
    return Stencil(stencil.lattice, coefficients)


def nodal_matrix(stencil):
    """Among all the nodes, whether pinned, repeated or not."""
    matrix = np.diag(stencil.coefficients[0].ravel())
    for place, a, b in links(stencil.lattice):
        matrix[a, b] += stencil.coefficients[place]
        matrix[b, a] += stencil.coefficients[place]
    copies = np.eye(stencil.lattice.nodes)[nodes_of(stencil.lattice)]
    return copies.T @ matrix @ copies if isinstance(stencil.lattice, MultiblockLattice) else matrix


def basis(lattice):
    """The nodal values (nodes, unknowns) of each unknown."""
    if isinstance(lattice, MultiblockLattice):
        return np.delete(np.eye(lattice.nodes), lattice.unknowns.pinned, axis=1)
    free = np.ones((lattice.rows, lattice.columns), bool)
    sides = (free[0], free[-1], free[:, 0], free[:, -1])
    for pinned, side in zip(lattice.pinned, sides, strict=True):
        side &= not pinned
    columns = np.eye(lattice.nodes)
    if lattice.pole:
        free[0, 1:] = False
        columns[: lattice.columns, 0] = 1
    return columns[:, free.ravel()]


def fields(lattice, count, seed=2):
    """Random vectors (count, nodes) that vanish where pinned and are level at a pole."""
    spread = basis(lattice)
    return np.random.default_rng(seed).normal(size=(count, spread.shape[1])) @ spread.T
