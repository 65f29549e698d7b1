"""A Jacobian on rings of nodes that a turn leaves as it is, so that its Fourier modes part."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import SPARE_MODES, Border, EigenHint, Singular, Solve, Spectrum

LOPSIDED = 1e-7  # of the size: a move that counts as leaving the symmetry


@immutable
class AzimuthalMatrix:
    """``block(m)`` couples the ``free`` rings in the mode cos mθ. It and ``mass`` sum each ring.

    The blocks are dense, or sparse if they are large.
    """

    block: Callable[[int], Any]
    mass: Array
    free: Array
    columns: int
    length: float

    def _rings(self, values: Array) -> Array:
        """Values (k, n) as (k, free rings, columns)."""
        return values.reshape(len(values), len(self.mass), self.columns)[:, self.free]

    def bordered(self, border: Border, *, tolerance: float, negligible: float = 0.0) -> Solve:
        """For symmetric moves. Rows that hold other modes are met by not moving along those."""
        block, size = self.block(0), len(self.free)
        rows, columns = self._rings(border.rows), self._rings(border.columns)
        summed = rows.sum(axis=2), columns.sum(axis=2)
        lopsided = [
            (own - own.mean(axis=2, keepdims=True)).reshape(len(own), size * self.columns)
            for own in (rows, columns)
        ]
        idle = lopsided[0] @ lopsided[1].T * self.columns
        inverse = _bordered(block, *summed, border.corner - idle)
        is_holding = np.abs(idle.diagonal()) > 1e-6 * np.abs(summed[0] * summed[1]).sum(axis=1)
        holding, leeway = idle[is_holding], LOPSIDED * np.abs(rows[is_holding]).sum(axis=(1, 2))

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            found = inverse(np.concatenate([self._rings(f[None])[0].sum(axis=1), g]))
            x, y = np.zeros(len(self.mass)), found[size:]
            x[self.free] = found[:size]
            if len(holding) and any(abs(holding @ y) > leeway * max(self.length, abs(x).max())):
                raise SolverError("the surface would have to leave its symmetry")
            return x.repeat(self.columns), y

        return solve

    def _lowest_of(self, m: int, waves: Array, count: int, hint: EigenHint) -> tuple[Array, Array]:
        """Eigenvalues and radial parts (k, free rings), under the constraints' parts ``waves``."""
        root, block = np.sqrt(self.mass[self.free]), self.block(m)
        rows = np.vstack([waves.real, waves.imag])
        if len(rows := rows[np.abs(rows).max(axis=1, initial=0) > 1e-7]):
            _, sizes, basis = np.linalg.svd(rows, full_matrices=isinstance(block, np.ndarray))
            rank = int((sizes > 1e-5 * sizes[0]).sum())
            rows, rest = basis[:rank], basis[rank:]
        if not isinstance(block, np.ndarray):
            return _sparse_lowest(block / root / root[:, None], rows, count, hint, root)
        block = block / root / root[:, None]
        block = rest @ block @ rest.T if len(rows) else block
        values, vectors = np.linalg.eigh((block + block.T) / 2)
        vectors = vectors[:, :count].T
        return values[:count], (vectors @ rest if len(rows) else vectors) / root

    def lowest(self, count: int, constraints: Array, hint: EigenHint) -> Spectrum:
        """Each mode with m above 0 comes twice. Their eigenvalues grow with m."""
        rings = self._rings(constraints) / np.sqrt(self.mass[self.free])[:, None]
        waves = np.fft.rfft(rings / np.sqrt((rings**2).sum(axis=(1, 2)))[:, None, None])
        angles, found = np.arange(self.columns) * 2 * np.pi / self.columns, list[tuple]()
        for m in range(self.columns // 2 + 1):
            try:
                values, shapes = self._lowest_of(m, waves[:, :, m], count + (m == 0), hint)
            except np.linalg.LinAlgError as error:
                raise Singular from error
            if m > 1 and len(found) >= count and values[0] > found[count - 1][0]:
                break
            if 2 * m == self.columns:
                raise SolverError("the rings have too few nodes for these modes")
            turns = [np.sqrt(2) * own(m * angles) for own in (np.cos, np.sin)] if m else [angles**0]
            found += [(*mode, turn) for mode in zip(values, shapes, strict=True) for turn in turns]
            found.sort(key=lambda mode: mode[0])
        vectors = np.zeros(
            (len(found := found[: count + SPARE_MODES]), len(self.mass), self.columns)
        )
        vectors[:, self.free] = [shape[:, None] * turn for _, shape, turn in found]
        values = np.array([mode[0] for mode in found[:count]])
        return Spectrum(values, vectors.reshape(len(found), -1))


def _bordered(block: Any, rows: Array, columns: Array, corner: Array) -> Callable[[Array], Array]:
    """A solver for the block with a border, which is scaled first, as its units are the user's."""
    across = 1 / (np.abs(np.hstack([rows, corner])).max(axis=1, initial=0) + 1e-300)
    rows, corner = rows * across[:, None], corner * across[:, None]
    down = 1 / (np.abs(np.hstack([columns, corner.T])).max(axis=1, initial=0) + 1e-300)
    parts = [[block, columns.T * down], [rows, corner * down]]
    ones = np.ones(block.shape[0])
    across, down = np.concatenate([ones, across]), np.concatenate([ones, down])
    try:
        if isinstance(block, np.ndarray):
            solve = np.linalg.inv(np.vstack([*map(np.hstack, parts)])).__matmul__
        else:
            from scipy.sparse import block_array, coo_array
            from scipy.sparse.linalg import splu

            whole = block_array([[*map(coo_array, own)] for own in parts], format="csc")
            solve = splu(whole, "NATURAL", diag_pivot_thresh=1e-4).solve
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise Singular from error
    return lambda rhs: solve(rhs * across) * down


def _sparse_lowest(
    block: Any, rows: Array, count: int, hint: EigenHint, root: Array
) -> tuple[Array, Array]:
    """Of a tridiagonal block, by shift and invert from below the lowest with no constraints."""
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import LinearOperator, eigsh

    block, size = (block + block.T) / 2, len(root)
    (floor,) = eigvalsh_tridiagonal(block.diagonal(), block.diagonal(1), "i", (0, 0)) - hint.scale
    solve = _bordered(block - floor * eye_array(size), rows, rows, np.zeros((len(rows),) * 2))
    inverse = LinearOperator((size, size), lambda f: solve(np.r_[f, np.zeros(len(rows))])[:size])
    count = min(count, size - len(rows) - 2)
    inverses, vectors = eigsh(inverse, count, v0=np.cos(np.arange(size) ** 2.0))
    return floor + 1 / inverses[::-1], vectors.T[::-1] / root
