"""Krylov methods on operators that are given as functions."""

from collections.abc import Callable, Iterator

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg.matrix import SPARE_MODES, SolverError


class Stalled(SolverError):
    def __init__(self, reason: str = "the multigrid iteration did not converge") -> None:
        super().__init__(reason)


def gmres(operator: Callable[[Array], Array], rhs: Array, tolerance: float) -> tuple[Array, int]:
    """Solve ``operator(x) = rhs``, both already preconditioned; return x and the iterations.

    SciPy's and PyAMG's versions apply the preconditioner twice more for each solve, which is
    half as much again at the three or four iterations needed here.
    """
    x, residual, iterations = np.zeros_like(rhs), rhs, 0
    goal = tolerance * np.linalg.norm(rhs)
    restart = 16
    for _ in range(6):
        size = np.linalg.norm(residual)
        if size <= goal:
            return x, iterations
        basis = [residual / size]
        hessenberg, target = np.zeros((restart + 1, restart)), size * np.eye(restart + 1)[0]
        for k in range(restart):
            new = operator(basis[k])
            iterations += 1
            for j, old in enumerate(basis):
                hessenberg[j, k] = old @ new
                new -= hessenberg[j, k] * old
            hessenberg[k + 1, k] = np.linalg.norm(new)
            if not np.isfinite(hessenberg[k + 1, k]):
                raise SolverError("the multigrid iteration diverged")
            weights = np.linalg.lstsq(hessenberg[:, : k + 1], target)[0]
            left = np.linalg.norm(target - hessenberg[:, : k + 1] @ weights)
            if left <= goal:
                break
            basis.append(new / hessenberg[k + 1, k])
        for weight, vector in zip(weights, basis, strict=False):
            x += weight * vector
        if left <= goal:
            return x, iterations
        residual = rhs - operator(x)
    raise Stalled


def whitening(gram: Array, cutoff: float = 1e-12) -> Array:
    """Combinations (r, k) of k vectors that are orthonormal; dependent ones are dropped."""
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    keep = values > cutoff
    return (vectors[:, keep] / np.sqrt(values[keep])).T / lengths


def _orthonormal(block: Array, basis: Array) -> Array:
    for _ in range(2):
        block = block - (block @ basis.T) @ basis
        block = whitening(block @ block.T) @ block
    return block


def _ritz(projected: Array, keep: int, symmetric: bool) -> tuple[Array, Array]:
    """The ``keep`` Ritz values of largest modulus, and real Schur vectors for them."""
    if symmetric:
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    else:
        values, vectors = np.linalg.eig(projected.T)
    order = np.argsort(-np.abs(values), kind="stable")[:keep]
    real = np.where(values.imag[order] < 0, vectors[:, order].imag, vectors[:, order].real)
    return values[order], np.linalg.qr(real)[0].T


def dominant(
    operator: Callable[[Array], Array], size: int, count: int, guess: Array, *, symmetric: bool
) -> Iterator[tuple[Array, Array, int]]:
    """The ``count`` eigenvalues of largest modulus, by restarted block Lanczos or Arnoldi.

    Unlike ARPACK's single vector, a block cannot miss one of a double eigenvalue, and it can
    start from the last surface's modes, ``guess`` (k, size). Each restart yields the values and
    the vectors, with spare ones, and how many of the first have converged.
    """
    width = count + SPARE_MODES
    # Noise brings in any mode whose symmetry the guess lacks. It is fixed, so runs repeat.
    fresh = np.arange(1, max(width - len(guess), 1) + 1)
    noise = np.sin(np.outer(np.sqrt(fresh + 1.5), np.arange(1.0, size + 1) ** 2))
    basis = np.vstack([guess[:width], operator(noise)]) if size > 6 * width else np.eye(size)
    basis = _orthonormal(basis, basis[:0])
    images = operator(basis)
    while True:
        block = images
        for _ in range(4 if len(basis) < size else 0):
            block = _orthonormal(block, basis)
            basis = np.vstack([basis, block])
            block = operator(block)
            images = np.vstack([images, block])
        values, mix = _ritz(images @ basis.T, width, symmetric)
        basis, images = mix @ basis, mix @ images
        residual = images[:count] - (images[:count] @ basis.T) @ basis
        # The eigenvalue's error is the square of this, plus its product with the asymmetry.
        small = np.linalg.norm(residual, axis=1) < 1e-6 * np.abs(values[:count])
        yield values, basis, int(np.cumprod(small).sum())
