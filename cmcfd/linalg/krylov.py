"""Krylov methods on operators that are given as functions."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.errors import SolverError
from cmcfd.linalg.matrix import SPARE_MODES

DEPTH = 4  # blocks between two restarts
POWERED_SIZE = 200  # up to which products cost next to nothing beside the calls to NumPy
CHECKED_SIZE = 1500  # from which a block costs more than a look at the residuals


class Stalled(SolverError):
    def __init__(self, reason: str = "the multigrid iteration did not converge") -> None:
        super().__init__(reason)


def add_multiples(vector: Array, factors: Iterable[float], others: Iterable[Array]) -> Array:
    """vector += Σ factor · other, in place and with no temporary vector."""
    from scipy.linalg.blas import daxpy

    for factor, other in zip(factors, others, strict=False):
        daxpy(other, vector, a=factor)
    return vector


def gmres(operator: Callable[[Array], Array], rhs: Array, tolerance: float) -> tuple[Array, int]:
    """Solve ``operator(x) = rhs``, both already preconditioned; return x and the iterations.

    The last residual is itself a correction, and adding it gains an iteration at no cost. SciPy's
    and PyAMG's versions apply the preconditioner three times more for each solve, which doubles
    the cost at the two or three iterations needed here.
    """
    x, residual, iterations = np.zeros(0), rhs, 0
    goal = tolerance * np.linalg.norm(rhs)
    restart = 16
    for _ in range(6):
        if (left := np.linalg.norm(residual)) <= goal:
            return (x + residual if iterations else residual), iterations
        basis, slowest = [residual / left], 0.0
        hessenberg, target = np.zeros((restart + 1, restart)), left * np.eye(restart + 1)[0]
        for k in range(restart):
            new = operator(basis[k])
            iterations += 1
            for j, old in enumerate(basis):
                hessenberg[j, k] = old @ new
                add_multiples(new, [-hessenberg[j, k]], [old])
            hessenberg[k + 1, k] = np.linalg.norm(new)
            if not np.isfinite(hessenberg[k + 1, k]):
                raise SolverError("the multigrid iteration diverged")
            basis.append(np.multiply(new, 1 / (hessenberg[k + 1, k] or 1), out=new))
            weights = np.linalg.lstsq(hessenberg[:, : k + 1], target)[0]
            rest = target - hessenberg[:, : k + 1] @ weights
            before, left = left, np.linalg.norm(rest)
            slowest = max(slowest, float(left / before))
            if done := left * min(2 * slowest, 1) <= goal:
                break
        if done and slowest < 0.5:
            weights = np.append(weights, 0) + rest[: k + 2]
        basis[0] *= weights[0]
        step = add_multiples(basis[0], weights[1:], basis[1:])
        x = x + step if len(x) else step
        if done:
            return x, iterations
        residual = rhs - operator(x)
    raise Stalled


def whitening(gram: Array, cutoff: float = 1e-12) -> Array:
    """Combinations (r, k) of k vectors that are orthonormal; dependent ones are dropped."""
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    keep = values > cutoff
    return (vectors[:, keep] / np.sqrt(values[keep])).T / lengths


def _orthonormal(block: Array, basis: Array, overlaps: Array) -> Array:
    """The block's part outside the basis, made orthonormal. ``overlaps`` is block @ basis.T."""
    block = block - overlaps @ basis
    gram = block @ block.T
    white = whitening(gram)
    block = white @ block
    # Rounding errors grow by these factors, and call for a second pass if they are large.
    gains = np.abs(white) @ np.sqrt([np.diag(gram), dot(overlaps, overlaps)]).T
    if (gains.max(axis=0, initial=0) > [100, 1e4]).any():
        block -= (block @ basis.T) @ basis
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


@lru_cache(maxsize=8)
def _noise(count: int, size: int) -> Array:
    return np.sin(np.outer(np.sqrt(np.arange(count) + 2.5), np.arange(1.0, size + 1) ** 2))


def _powered(operator: Callable[[Array], Array], free: Array, block: Array) -> Array:
    """An orthonormal block, after some rounds of subspace iteration."""
    matrix, basis = operator(np.eye(block.shape[1])[free])[:, free].T, block[:, free].T
    matrix /= np.abs(matrix).max()
    for powers in (4, 8, 12):  # the nearer the vectors are to modes, the longer they stay apart
        for _ in range(powers):
            basis = matrix @ basis
        basis = np.linalg.qr(basis)[0]
    block[:, free] = basis.T
    return block


def dominant(
    operator: Callable[[Array], Array], free: Array, count: int, guess: Array, *, symmetric: bool
) -> Iterator[tuple[Array, Array, int]]:
    """The ``count`` eigenvalues of largest modulus, by restarted block Lanczos or Arnoldi.

    Unlike ARPACK's single vector, a block cannot miss one of a double eigenvalue, and it can
    start from the last surface's modes, ``guess`` (k, n). Only the ``free`` entries of a vector are
    used. Each restart yields the values and the vectors, with spare ones, and how many of the first
    have converged.
    """
    width, size = count + SPARE_MODES, len(free)
    noise = np.zeros((max(width - len(guess), 1) if size > 6 * width else size, guess.shape[1]))
    if size <= 6 * width:
        noise[range(size), free], block = 1, noise
    else:
        # Noise brings in any mode whose symmetry the guess lacks. It is fixed, so runs repeat.
        noise[:, free] = _noise(len(noise), size)
        block = np.vstack([guess[: width - 1], operator(noise)])
        if size <= POWERED_SIZE:
            block = _powered(operator, free, block)
        else:
            block = _orthonormal(block, block[:0], block[:, :0])
    basis, images = np.empty((2, (DEPTH + 1) * max(len(block), width), block.shape[1]))
    used, projected = len(block), np.zeros((len(basis), len(basis)))
    basis[:used], images[:used] = block, operator(block)
    projected[:used, :used] = images[:used] @ block.T
    checks = [0] * (size <= POWERED_SIZE) + [2, 3] * (symmetric and size > CHECKED_SIZE) + [DEPTH]
    while True:
        first = 0
        for depth in range(DEPTH + 1):
            if depth and used < size:
                # Only the last block has images that lead out of the basis.
                block = _orthonormal(images[first:used], basis[:used], projected[first:used, :used])
                first, used = used, used + len(block)
                basis[first:used], images[first:used] = block, operator(block)
                rows = projected[first:used, :used] = images[first:used] @ basis[:used].T
                columns = rows[:, :first].T if symmetric else images[:first] @ block.T
                projected[:first, first:used] = columns
            if depth not in checks:
                continue
            values, mix = _ritz(projected[:used, :used], width, symmetric)
            turned = mix @ projected[:used, :used] @ mix.T
            residual = mix[:count] @ images[:used] - (turned[:count] @ mix) @ basis[:used]
            # The eigenvalue's error is the square of this, plus its product with the asymmetry.
            small = np.sqrt(dot(residual, residual)) < 1e-6 * np.abs(values[:count])
            if small.all():
                break
        kept = mix @ basis[:used]
        basis[: len(mix)], images[: len(mix)], used = kept, mix @ images[:used], len(mix)
        projected[:used, :used] = turned
        yield values, kept, int(np.cumprod(small).sum())
