"""Joins loose strokes end to end, in whatever order and direction they were drawn."""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.pieces import Piece
from cmcfd.case.drawing.strokes import Stroke
from cmcfd.geometry.wires import extent

# Ends meet within this fraction of the drawing's size, which allows for four digits in a file.
REACH = 2e-4
# Points within this fraction are the same but for rounding.
_SAME = 1e-9


def join(strokes: list[Stroke]) -> tuple[list[Stroke], list[Stroke]]:
    """The closed loops, and the chains that stay open."""
    size = extent(np.concatenate([stroke.points for stroke in strokes]))
    strokes = _distinct([it for it in strokes if extent(it.points) > _SAME * size], size)
    loose = [stroke for stroke in strokes if not _is_closed(stroke)]
    loops = [stroke for stroke in strokes if _is_closed(stroke)]
    if not loose:
        return loops, []
    # End 2k is the start of stroke k, and end 2k + 1 its finish.
    partner = _partners(np.concatenate([stroke.points[[0, -1]] for stroke in loose]), size)
    chains: list[Stroke] = []
    seen: set[int] = set()
    for first in sorted(range(len(partner)), key=lambda end: partner[end] >= 0):
        entries, end = [], first
        while end >= 0 and end // 2 not in seen:
            seen.add(end // 2)
            entries.append(end)
            end = partner[end ^ 1]
        if entries:
            chain = _chain(loose, entries)
            # Beside a large frame, a gap in a small outline must still count as one.
            gaps = [
                norm(loose[a // 2].points[a % 2 - 1] - loose[b // 2].points[-(b % 2)])
                for a, b in zip(entries, entries[1:] + entries[:1], strict=True)
            ]
            is_loop = end == first and max(gaps) <= 10 * REACH * extent(chain.points)
            (loops if is_loop else chains).append(chain)
    return _distinct(loops, size), chains


def _is_closed(stroke: Stroke) -> bool:
    return bool(norm(stroke.points[0] - stroke.points[-1]) <= REACH * extent(stroke.points))


def _distinct(strokes: list[Stroke], size: float) -> list[Stroke]:
    """The strokes without duplicates, which have the same length, centre and spread."""
    found: dict[bytes, Stroke] = {}
    for stroke in strokes:
        points = stroke.points / size
        steps, middles = norm(np.diff(points, axis=0)), (points[1:] + points[:-1]) / 2
        centre = steps @ middles / steps.sum()
        spread = (steps * (middles - centre).T) @ (middles - centre) / steps.sum()
        # The offset keeps round coordinates off the edge between two roundings.
        moments = np.r_[steps.sum(), centre, np.ptp(points, axis=0), spread.ravel()]
        mark = np.floor(moments / _SAME + 0.318).tobytes()
        twin = found.setdefault(mark, stroke)
        if twin is not stroke:
            shown = twin if twin.is_seen and not twin.fault or not stroke.is_seen else stroke
            page = twin.page if twin.page == stroke.page else ""
            found[mark] = replace(shown, names=twin.names + stroke.names, page=page)
    return list(found.values())


def _partners(ends: Array, size: float) -> list[int]:
    """For each end, the one that it meets, or -1. Nothing joins where three or more meet."""
    from scipy.spatial import KDTree

    gaps, near = KDTree(ends).query(ends, k=4, distance_upper_bound=REACH * size)
    own = np.arange(len(ends))[:, None]
    gaps[near // 2 == own // 2] = np.inf
    order = np.argsort(gaps, axis=1)
    gaps, near = np.take_along_axis(gaps, order, 1), np.take_along_axis(near, order, 1)
    best = np.where(gaps[:, 1] > 2 * gaps[:, 0] + _SAME * size, near[:, 0], -1)
    return np.where((best >= 0) & (best[best] == own[:, 0]), best, -1).tolist()


def _chain(strokes: list[Stroke], entries: list[int]) -> Stroke:
    pieces: list[Piece] = []
    for end in entries:
        own = strokes[end // 2].pieces
        pieces += [piece.reversed() for piece in reversed(own)] if end % 2 else own
    names = dict.fromkeys(name for end in entries for name in strokes[end // 2].names)
    parts = [strokes[end // 2] for end in entries]
    return replace(
        parts[0],
        pieces=pieces,
        names=tuple(names),
        filled=parts[0].filled and len(parts) == 1,
        is_seen=any(part.is_seen for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        fault=max(part.fault for part in parts),
    )
