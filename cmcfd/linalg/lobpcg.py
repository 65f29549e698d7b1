"""Knyazev's LOBPCG, for start vectors that are already close.

SciPy's version stops on a residual norm, which on a stretched grid says little about the
eigenvalue, and keeps more copies of the block than millions of nodes leave room for.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import kernels
from cmcfd.linalg.krylov import Stalled, add_multiples, whitening
from cmcfd.linalg.matrix import SPARE_MODES, Spectrum
from cmcfd.linalg.stencil import Stencil

TOLERANCE = 5e-8  # on the estimated error of an eigenvalue, relative to its size


def _recombine(block: Array, mix: Array) -> None:
    """In place: the first rows become ``mix`` times the rows."""
    size, (count, used) = block.shape[1], mix.shape
    if compiled.available():
        compiled.run(kernels.recombine(size, count, used, block, compiled.doubles(mix)), size)
    else:
        block[:count] = mix @ block[:used]


def _project(vector: Array, tests: Array, directions: Array) -> None:
    add_multiples(vector, -(tests @ vector), directions)


def lobpcg(
    stencil: Stencil,
    mass: Array,
    constraints: Array,
    ways: Array,
    precondition: Callable[[Array, Array], None],
    start: Sequence[Callable[[], Array]],
    count: int,
    scale: float,
) -> Spectrum:
    """The lowest ``count`` eigenpairs of A x = μ M x with ``constraints @ x = 0``.

    Vectors are brought on to the constraints along ``ways``, which must be smooth up to the edges.
    The preconditioner T writes to its second argument. All but the mass are tables. With r the
    residual, rᵀT r estimates each eigenvalue's error.
    """
    width, lattice = count + SPARE_MODES, stencil.lattice
    mass = compiled.doubles(lattice.shared(mass))
    _recombine(ways, np.linalg.inv(ways @ constraints.T))
    # Rows that are never written to take no memory.
    block = np.empty((max(len(start), 3 * width), lattice.size))
    forms = np.zeros((2, len(block), len(block)))
    for k, vector in enumerate(start):
        block[k] = vector()
        _project(block[k], constraints, ways)
    known, used, active = 0, len(start), list(range(count))
    for sweep in range(80):
        new = stencil.forms(mass, block[:used], known)
        forms[:, known:used, :used] = new[:, known:]
        both = np.tril(forms[:, :used, :used])
        stiffness, gram = both = both + np.tril(both, -1).swapaxes(1, 2)
        white = whitening(gram, 1e-10)
        values, vectors = np.linalg.eigh(white @ stiffness @ white.T)
        mix = vectors[:, :width].T @ white
        if not active:
            _recombine(block, mix)
            for k in range(len(mix)):
                block.ravel()[k * lattice.nodes :][: lattice.nodes] = lattice.picked(block[k])
            block.resize((len(mix), lattice.nodes), refcheck=False)  # no view of it is left
            return Spectrum(values[:count], block)
        if sweep > 1:  # keep the last moves, which turn steepest descent into conjugate gradients
            mix = np.vstack([mix, mix[active] * (np.arange(used) >= width)])
        _recombine(block, mix)
        known = used = len(mix)
        forms[:, :used, :used] = mix @ both @ mix.T
        checked, active = active, []
        for k in checked:
            residual = stencil.apply(block[k], -values[k], mass)
            _project(residual, ways, constraints)
            precondition(residual, block[used])
            if abs(residual @ block[used]) > TOLERANCE * (abs(values[k]) + scale / 50):
                active.append(k)
            _project(block[used], constraints, ways)
            used += 1
            del residual
        # Slow progress means that the last vector lies in a cluster; work on its neighbours too.
        if sweep == 4 and active:
            active = list(range(width - 1))
        elif sweep > 4 and min(active, default=count) >= count:
            active = []
    raise Stalled("the eigenvalues did not converge")
