"""Dense Jacobians, which need not be symmetric."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from itertools import islice
from os.path import join
from types import ModuleType

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.krylov import dominant
from cmcfd.linalg.matrix import Border, EigenHint, Singular, Solve, Spectrum
from cmcfd.log import log

WRAPPERS = "scipy.linalg._flapack"  # the extension module that ``scipy.linalg.lapack`` re-exports


@cache
def _lapack() -> ModuleType:
    """SciPy's LAPACK, without the rest of ``scipy.linalg``, whose import would slow a short run."""
    import scipy

    spec = PathFinder.find_spec(WRAPPERS, [join(folder, "linalg") for folder in scipy.__path__])
    if spec is None or spec.loader is None:
        log.info("SciPy has no %s, so all of scipy.linalg is loaded", WRAPPERS)
        from scipy.linalg import lapack

        return lapack
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _factorise(matrix: Array) -> Callable[[Array], Array]:
    """A solver for right-hand sides in rows. Overwrites ``matrix``."""
    if not np.isfinite(matrix).all():
        raise SolverError("the Jacobian is not finite")
    lapack = _lapack()
    factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise Singular
    return lambda rhs: lapack.dgetrs(factors, pivots, rhs.T, trans=1)[0].T


@immutable
class DenseMatrix:
    """``entries`` couple the nodes listed in ``free``; ``mass`` has an entry for every node."""

    entries: Array
    free: Array
    mass: Array

    def _solver(self, border: Border, shift: float) -> Solve:
        size, extra = len(self.free), len(border.rows)
        whole = np.empty((size + extra, size + extra))
        whole[:size, :size] = self.entries
        whole[range(size), range(size)] -= shift * self.mass[self.free]
        whole[:size, size:] = border.columns[:, self.free].T
        whole[size:, :size] = border.rows[:, self.free]
        whole[size:, size:] = border.corner
        # Equilibrate the border, whose units are the user's.
        if not (whole[size:].any(axis=1).all() and whole[:, size:].any(axis=0).all()):
            raise Singular
        across = 1 / np.abs(whole[size:]).max(axis=1)
        whole[size:] *= across[:, None]
        down = 1 / np.abs(whole[:, size:]).max(axis=0)
        whole[:, size:] *= down
        inverse = _factorise(whole)

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            solution = inverse(np.concatenate([f[..., self.free], g * across], axis=-1))
            x = np.zeros(f.shape)
            x[..., self.free] = solution[..., :size]
            return x, solution[..., size:] * down

        return solve

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        return self._solver(border, 0.0)

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        """Shift-invert Arnoldi, with the shift lowered until nothing is found below it."""

        def factorised(rows: Array, shift: float, _: float) -> tuple[Solve, float]:
            return self._solver(Border.constraining(rows), shift), shift

        nearest = partial(shift_invert, factorised, self.mass, self.free, symmetric=False)
        for _ in range(8):
            found = nearest(count, constraints, hint)
            if found.values[0] > hint.floor:
                return found
            hint = replace(hint, floor=2 * found.values[0] - hint.floor - hint.scale)
        raise SolverError("the eigenvalues have no lower bound on this grid")


def shift_invert(
    factorised: Callable[[Array, float, float], tuple[Solve, float]],
    mass: Array,
    free: Array,
    count: int,
    constraints: Array,
    hint: EigenHint,
    *,
    symmetric: bool,
    patience: int = 12,
    step: float = 0.0,
) -> Spectrum:
    """The eigenpairs nearest the hint's floor.

    ``factorised(constraints, shift, step)`` solves the shifted matrix, and may lower the shift by
    multiples of the step. The modes of a thin strip lie in a cluster far above the floor. They
    part only once those below are constrained away, and the shift has moved up to them, which
    may take ``patience`` moves.
    """
    if count > len(free) - len(constraints):
        raise SolverError(f"the grid has too few nodes for {count} eigenvalues")
    root, inverse_root = np.zeros((2, len(mass)))
    root[free], inverse_root[free] = np.sqrt(mass[free]), 1 / np.sqrt(mass[free])

    def operator(block: Array) -> Array:
        x, _ = solve(block * root, np.zeros((len(block), len(constraints))))
        x *= root
        return x

    guess = np.reshape([] if hint.vectors is None else list(hint.vectors), (-1, len(mass))) * root
    solve, shift = factorised(constraints, hint.floor, step or hint.scale + abs(hint.floor))
    restarts = dominant(operator, free, count, guess, symmetric=symmetric)
    for restart, (inverses, basis, done) in enumerate(islice(restarts, 60)):
        values = shift + 1 / inverses.real
        if done == count:
            if np.any(np.abs(inverses.imag[:count]) > 1e-2 * np.abs(inverses[:count])):
                raise SolverError("the grid does not resolve the lowest modes")
            order = np.argsort(values[:count], kind="stable")
            basis[:count] = basis[order]
            return Spectrum(values[order], basis * inverse_root)
        width = np.ptp(values[done:]) + hint.scale
        if restart > 1 and patience and values.min() > shift and values[done] - shift > 3 * width:
            vectors = basis * inverse_root
            nearer = EigenHint(hint.scale, values[done] - width, vectors[done:])
            rows = np.vstack([constraints, vectors[:done] * mass])
            again = partial(shift_invert, symmetric=symmetric, patience=patience - 1, step=width)
            rest = again(factorised, mass, free, count - done, rows, nearer)
            values, vectors = np.r_[values[:done], rest.values], np.r_[vectors[:done], rest.vectors]
            order = np.argsort(values, kind="stable")
            vectors[:count] = vectors[order]
            return Spectrum(values[order], vectors)
    raise SolverError("the eigenvalues did not converge")
