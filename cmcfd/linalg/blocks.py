"""Block-arrow systems: blocks that share nothing but a few unknowns of a border.

Each block is solved alone, with the constraints that concern no other. Only the Schur complement
of the shared unknowns is dense, so the cost grows as the number of blocks.
"""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Border, Matrix, Singular, Solve

LOCAL_TOLERANCE = 1e-6  # at most, since the Schur complement may cancel some digits


@immutable
class Block:
    """``weight`` times a matrix on some ``nodes``, which may have a ``constraint`` of its own."""

    nodes: Array
    matrix: Matrix
    weight: float
    constraint: Array | None  # (len(nodes),)


class _Eliminated:
    """A block with its own constraints, whose places among all the scalar unknowns are ``own``."""

    def __init__(self, block: Block, rows: Array, own: Array, tolerance: float) -> None:
        self.nodes, self.weight, self.own = block.nodes, block.weight, own
        self.sizes = np.abs(rows).sum(axis=1)
        border = Border.constraining(rows / self.sizes[:, None])
        self.solve = block.matrix.bordered(border, tolerance=min(tolerance, LOCAL_TOLERANCE))

    def into(self, x: Array, y: Array, f: Array, g: Array) -> None:
        """Fill in its part of the solution."""
        if (force := f[self.nodes]).any() or g[self.own].any():
            x[self.nodes], multipliers = self.solve(force / self.weight, g[self.own] / self.sizes)
            y[self.own] = multipliers * self.weight / self.sizes


def _homes(blocks: Sequence[Block], border: Border) -> Array:
    """For each row of the border, the one block that it constrains, or -1 if it is shared."""
    block_of = np.empty(border.rows.shape[1], int)
    for number, block in enumerate(blocks):
        block_of[block.nodes] = number
    homes = np.full(len(border.rows), -1)
    for j, (row, column) in enumerate(zip(border.rows, border.columns, strict=True)):
        reached = block_of[row != 0]
        if len(reached) and not np.ptp(reached) and np.array_equal(row, column):
            homes[j] = reached[0]
    local = np.flatnonzero(homes >= 0)
    homes[local[border.corner[np.ix_(local, local)].any(axis=1)]] = -1
    return homes


def block_arrow(blocks: Sequence[Block], border: Border, tolerance: float) -> Solve:
    """The solver of a bordered system whose matrix has these blocks, with c constraints among them.

    ``g`` may go on with the c right sides of those, and ``y`` then goes on with their multipliers.
    """
    count, extra = len(border.rows), sum(block.constraint is not None for block in blocks)
    corner = np.zeros((count + extra, count + extra))
    corner[:count, :count] = border.corner
    if border.coupling is not None:
        corner[count:, :count], corner[:count, count:] = border.coupling[0], border.coupling[1].T
    homes, places, parts = _homes(blocks, border), iter(range(count, count + extra)), []
    for number, block in enumerate(blocks):
        own = np.flatnonzero(homes == number)
        rows = border.rows[np.ix_(own, block.nodes)]
        if block.constraint is not None:
            own, rows = np.r_[own, next(places)], np.vstack([rows, block.constraint])
        parts.append(_Eliminated(block, rows, own, tolerance))
    shared = np.flatnonzero(homes < 0)
    rows = border.rows[shared]

    def apart(f: Array, g: Array) -> tuple[Array, Array]:
        """The solution with the shared unknowns at zero."""
        x, y = np.zeros(len(f)), np.zeros(len(g))
        for part in parts:
            part.into(x, y, f, g)
        return x, y

    responses = (apart(border.columns[j], corner[:, j]) for j in shared)
    xs, ys = np.zeros((len(shared), rows.shape[1])), np.zeros((len(shared), len(corner)))
    for k, response in enumerate(responses):
        xs[k], ys[k] = response
    try:
        inverse = np.linalg.inv(
            corner[np.ix_(shared, shared)] - rows @ xs.T - corner[shared] @ ys.T
        )
    except np.linalg.LinAlgError as error:
        raise Singular from error

    def solve(f: Array, g: Array) -> tuple[Array, Array]:
        x, y = apart(f, np.pad(g, (0, len(corner) - len(g))))
        values = inverse @ (g[shared] - rows @ x - corner[shared] @ y)
        y -= values @ ys
        y[shared] = values
        return x - values @ xs, y[: len(g)]

    return solve
