"""The stable region of the first branch, from the tracked curves that border it.

Each border is turned to have the stable side on its left. Going up a vertical line, the number of
stable solutions then rises by one at a border that runs to the right, and falls at one that runs
to the left. This also holds where two stable sheets overlap, as inside a cusp.
"""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, norm

# All coordinates are fractions of the plot's width and height.
_SAME = 1e-3
_NEAR = 0.03
_GAP = 0.15  # where the limit changes kind, its two curves may stop a step short of each other


def stable_region(borders: Sequence[Array], limits: Array, sides: Array, inside: Array) -> Array:
    """Trapezoids (count, 4, 2) that tile the stable part of the unit square.

    ``borders`` are lines (n, 2). ``limits`` (m, 2) are the branch's own limits of stability, with
    the stable side above (+1) or below (-1) in ``sides``. ``inside`` (k, 2) are its stable points.
    Nothing is known beyond the end of a border, so the region stops there. It is empty if a limit
    has no border at all.
    """
    chains = _chains(list(borders), limits, sides)
    if not chains or not len(inside):
        return np.empty((0, 4, 2))
    if norm(np.vstack(chains)[:, None] - limits).min(axis=0).max() > _NEAR:
        return np.empty((0, 4, 2))
    left, right = _known_span(chains, inside[0, 0])
    segments = np.concatenate([np.stack([chain[:-1], chain[1:]], axis=1) for chain in chains])
    edges = np.unique(np.clip([left, right, *segments[..., 0].ravel()], left, right))
    if len(edges) < 2:
        return np.empty((0, 4, 2))
    slabs = np.stack([edges[:-1], edges[1:]], axis=1)
    crossed = [_crossings(segments, slab) for slab in slabs]

    # The branch itself fixes the count below all borders: each of its stable points has one.
    home = np.clip(np.searchsorted(edges, inside[0, 0]) - 1, 0, len(slabs) - 1)
    heights, counts = crossed[home]
    levels = np.sort([np.interp(inside[0, 0], slabs[home], pair) for pair in heights])
    # A change of grid can move a point that is close to a border across it.
    room = np.abs(inside[:, 1:] - levels).min(axis=1, initial=1)
    clear = inside[room >= min(_NEAR, room.max()), 1]
    base = 1 - counts[np.searchsorted(levels, clear)].min()

    tiles = []
    for (a, b), (heights, counts) in zip(slabs, crossed, strict=True):
        bounds = np.vstack([[0, 0], heights, [1, 1]])
        for k in np.flatnonzero(base + counts > 0):
            low, high = bounds[k], bounds[k + 1]
            tiles.append([(a, low[0]), (b, low[1]), (b, high[1]), (a, high[0])])
    return np.array(tiles).reshape(-1, 4, 2)


def _chains(loose: list[Array], limits: Array, sides: Array) -> list[Array]:
    """Turn the borders through the branch's limits, then add the others to their ends."""
    chains = []
    for limit, side in zip(limits, sides, strict=True):
        gaps = [norm(line - limit).min() for line in loose]
        if gaps and min(gaps) < _SAME:
            line = loose.pop(int(np.argmin(gaps)))
            k = int(np.argmin(norm(line - limit)))
            heading = line[min(k + 1, len(line) - 1), 0] - line[max(k - 1, 0), 0]
            chains.append(line if heading * side > 0 else line[::-1])
    while chains and loose:
        gap, c, tip, k, end = min(
            (float(norm(chain[tip] - line[end])), c, tip, k, end)
            for c, chain in enumerate(chains)
            for k, line in enumerate(loose)
            for tip in (0, -1)
            for end in (0, -1)
        )
        if gap > _GAP:
            break
        line = loose.pop(k)[:: -1 if tip == end else 1]
        chains[c] = np.vstack([chains[c], line] if tip else [line, chains[c]])
    return chains


def _known_span(chains: list[Array], start: float) -> tuple[float, float]:
    """From the nearest open end on the left of ``start`` to the nearest on its right."""
    left, right = 0.0, 1.0
    for chain in chains:
        for end, neighbour in (chain[:2], chain[:-3:-1]):
            if norm(chain[0] - chain[-1]) < _SAME:
                continue
            at_start = abs(end[0] - start) < 1e-9
            if end[0] > (neighbour[0] if at_start else start):
                right = min(right, end[0])
            else:
                left = max(left, end[0])
    return left, right


def _crossings(segments: Array, slab: Array) -> tuple[Array, Array]:
    """The heights (n, 2) of the borders at a slab's two sides, and the counts (n + 1,) between."""
    middle = slab.mean()
    over = segments[(segments[:, 0, 0] < middle) != (segments[:, 1, 0] < middle)]
    run, rise = (over[:, 1] - over[:, 0]).T
    heights = over[:, 0, 1:] + (slab - over[:, 0, :1]) * (rise / run)[:, None]
    order = np.argsort(heights.sum(axis=1))
    return heights[order], np.append(0, np.cumsum(np.sign(run[order])))
