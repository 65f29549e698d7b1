"""Knyazev's LOBPCG, for start vectors that are already close.

SciPy's version stops on a residual norm, which on a stretched grid says little about the
eigenvalue, and keeps more copies of the block than millions of nodes leave room for.
"""

from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg.direct import Operator
from cmcfd.linalg.krylov import whitening
from cmcfd.linalg.matrix import SPARE_MODES, SolverError, Spectrum

TOLERANCE = 5e-8  # on the estimated error of an eigenvalue, relative to its size
CHUNK = 4096  # nodes at a time, so that products of blocks work in the cache and in place


def _gram(block: Array, mass: Array) -> Array:
    gram = np.zeros((len(block), len(block)))
    for start in range(0, len(mass), CHUNK):
        part = block[:, start : start + CHUNK]
        gram += (part * mass[start : start + CHUNK]) @ part.T
    return gram


def _recombine(block: Array, mix: Array) -> None:
    """In place: the first rows become ``mix`` times the rows."""
    for start in range(0, block.shape[1], CHUNK):
        part = block[:, start : start + CHUNK]
        part[: len(mix)] = mix @ part[: mix.shape[1]]


def lobpcg(
    stencil: Operator,
    mass: Array,
    constraints: Array,
    precondition: Callable[[Array], Array],
    start: Array,
    count: int,
    scale: float,
) -> Spectrum:
    """The lowest ``count`` eigenpairs of A x = μ M x with ``constraints @ x = 0``.

    With T the preconditioner and r the residual, rᵀT r estimates each eigenvalue's error.
    """
    width = count + SPARE_MODES
    normals = stencil.lattice.tidy(constraints / np.maximum(mass, 1e-300))
    normals = np.linalg.solve(normals @ constraints.T, normals)
    # Rows that are never written to take no memory.
    block = np.empty((max(len(start), 3 * width), len(mass)))
    stiffness, image = np.zeros((len(block), len(block))), np.empty(len(mass))

    def admit(k: int, vector: Array) -> None:
        block[k] = vector
        stencil.lattice.tidy(block[k])
        block[k] -= (constraints @ block[k]) @ normals
        stiffness[k, : k + 1] = block[: k + 1] @ stencil.apply(block[k], image)
        stiffness[:k, k] = stiffness[k, :k]

    used = len(start)
    for k in range(used):
        admit(k, start[k])
    active = list(range(count))
    for sweep in range(80):
        white = whitening(_gram(block[:used], mass), 1e-10)
        values, vectors = np.linalg.eigh(white @ stiffness[:used, :used] @ white.T)
        mix = vectors[:, :width].T @ white
        if not active:
            _recombine(block, mix)
            block.resize((len(mix), len(mass)), refcheck=False)  # no view of it is left
            return Spectrum(values[:count], block)
        if sweep > 1:  # keep the last moves, which turn steepest descent into conjugate gradients
            mix = np.vstack([mix, mix[active] * (np.arange(used) >= width)])
        _recombine(block, mix)
        stiffness[: len(mix), : len(mix)] = mix @ stiffness[:used, :used] @ mix.T
        used, checked, active = len(mix), active, []
        for k in checked:
            residual = stencil @ block[k]
            residual -= values[k] * mass * block[k]
            residual -= (normals @ residual) @ constraints
            correction = precondition(residual)
            if abs(residual @ correction) > TOLERANCE * (abs(values[k]) + scale / 50):
                active.append(k)
            admit(used, correction)
            used += 1
        # Slow progress means that the last vector lies in a cluster; work on its neighbours too.
        if sweep == 4 and active:
            active = list(range(width - 1))
        elif sweep > 4 and min(active, default=count) >= count:
            active = []
    raise SolverError("the eigenvalues did not converge")
