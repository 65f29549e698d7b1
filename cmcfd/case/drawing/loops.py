"""From the strokes of a drawing to the loops of one shape, as a case stores them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.joining import join
from cmcfd.case.drawing.nesting import one_shape, rank
from cmcfd.case.drawing.pieces import Polyline
from cmcfd.case.drawing.pixels import without_steps
from cmcfd.case.drawing.strokes import Drawing, Stroke, place
from cmcfd.case.keys import folded
from cmcfd.case.outlines.limits import MAX_LOOPS, MAX_PIECES, check_count
from cmcfd.errors import InputError
from cmcfd.geometry.corners import Bends
from cmcfd.geometry.wires import GAP, extent
from cmcfd.log import log

# Programs that flatten an arc into edges use at least 32 to the circle.
GENTLE = np.radians(11.5)
_STRAIGHT = 1e-4  # a turn that rounding explains


def loops_of(drawing: Drawing, *, closed: bool, several: bool = False) -> list[dict[str, Any]]:
    """The outline and then its holes; or the one open curve, if not ``closed``.

    With ``several``, all the shapes are taken, unless the drawing's ``shape`` numbers one.
    """
    if drawing.is_list and len(drawing.strokes) == 1 and drawing.shape in (None, 1):
        return [{"points": drawing.strokes[0].points.tolist()}]
    strokes = _named(drawing.strokes, drawing.shape)
    check_count(sum(len(stroke.pieces) for stroke in strokes), MAX_PIECES, "lines and curves")
    if not all((np.abs(stroke.points) < 1e70).all() for stroke in strokes):
        raise InputError("a coordinate is not finite, or is absurdly large. Correct it.")
    if not any(extent(stroke.points) for stroke in strokes):
        cause = " ".join([*drawing.notes[:3], "Nothing else"]) if drawing.notes else "nothing"
        raise InputError(f"{cause} is drawn. Draw the outline with lines, arcs or curves.")
    loops, chains = join(strokes)
    number = drawing.shape if isinstance(drawing.shape, int) else None
    if not closed:
        chain = _one_chain(_seen(chains, drawing.notes), number)
        _heed([chain], drawing.notes)
        return [_stored(chain, closed=False)]
    loops += [_closed(chain) for chain in chains if chain.filled and not _is_straight(chain)]
    chains = [chain for chain in chains if not chain.filled or _is_straight(chain)]
    loops = _seen(loops, drawing.notes)
    check_count(len(loops), MAX_LOOPS, "loops")
    if drawing.shape is None:
        _heed([replace(own, notes=()) for own in loops + chains], drawing.notes)
    # A straight line may be a centre line, but any other chain may be the outline or a hole.
    doubtful = [chain for chain in chains if not _is_straight(chain)] or _nearly_meeting(chains)
    if not loops or (doubtful and number is None):
        largest = max(doubtful or chains, key=lambda chain: extent(chain.points))
        raise _open_error(largest, bool(loops))
    if chains:
        drawing.notes.append(f"{len(chains)} line(s) belong to no closed loop, and are left out.")
    takes_all = several and number is None and len({loop.page for loop in loops} - {""}) < 2
    chosen = sorted(loops, key=rank) if takes_all else one_shape(loops, number)
    _heed(chosen, drawing.notes)
    return [_stored(loop, closed=True) for loop in chosen]


def _seen(strokes: list[Stroke], notes: list[str]) -> list[Stroke]:
    """The strokes that a viewer shows or, if it shows none, all of them."""
    if not (seen := [stroke for stroke in strokes if stroke.is_seen]):
        if strokes:
            log.info("no edge of the drawing shows against its page, so all its shapes are read")
        return strokes
    unseen = [stroke for stroke in strokes if not stroke.is_seen]
    notes += [f"{words}, and is left out." for words in _remarks(unseen)]
    return seen


def _heed(strokes: list[Stroke], notes: list[str]) -> None:
    """Raise the fault of any stroke that is taken, and pass their notes on."""
    for stroke in strokes:
        if stroke.fault:
            raise InputError(f"{_subject(stroke)} {stroke.fault}.")
    notes += [f"{words}." for words in _remarks(strokes)]


def _remarks(strokes: list[Stroke]) -> list[str]:
    """Each note once, said of the first stroke that has it."""
    owners: dict[str, list[Stroke]] = {}
    for stroke in strokes:
        for note in stroke.notes:
            owners.setdefault(note, []).append(stroke)
    return [
        _subject(first) + f", like {len(others)} more," * bool(others) + f" {note}"
        for note, (first, *others) in owners.items()
    ]


def _subject(stroke: Stroke) -> str:
    middle = (stroke.points.min(axis=0) + stroke.points.max(axis=0)) / 2
    name = f' "{stroke.names[0]}"' if stroke.names else ""
    return f"the shape{name} at {place(middle, extent(stroke.points))}"


def _named(strokes: list[Stroke], shape: int | str | None) -> list[Stroke]:
    if not isinstance(shape, str):
        return strokes
    if chosen := [it for it in strokes if folded(shape) in map(folded, it.names)]:
        return chosen
    names = list(dict.fromkeys(name for stroke in strokes for name in stroke.names))[:20]
    choices = f", or one of: {', '.join(names)}" if names else ""
    raise InputError(f"nothing is called {shape!r}. For shape, give a number from 1{choices}.")


def _is_straight(chain: Stroke) -> bool:
    length = norm(np.diff(chain.points, axis=0)).sum()
    return bool(norm(chain.points[-1] - chain.points[0]) > (1 - GAP) * length)


def _nearly_meeting(lines: list[Stroke]) -> list[Stroke]:
    """The lines, if they nearly meet end to end, as the sides of a polygon with gaps do."""
    if len(lines) < 3:
        return []
    from scipy.spatial import KDTree

    ends = np.concatenate([line.points[[0, -1]] for line in lines])
    gaps = KDTree(ends).query(ends, k=2)[0][:, 1].reshape(-1, 2).max(axis=1)
    return [line for line, gap in zip(lines, gaps, strict=True) if gap < 0.1 * extent(line.points)]


def _closed(chain: Stroke) -> Stroke:
    return replace(chain, pieces=[*chain.pieces, Polyline(chain.points[[-1, 0]])])


def _open_error(chain: Stroke, has_loops: bool) -> InputError:
    a, b = (place(point, extent(chain.points)) for point in chain.points[[0, -1]])
    number = ", or to a number to take a closed loop" if has_loops else ""
    return InputError(
        f"a curve is open or branches: it ends at {a} and {b}. Join its ends, or delete what is "
        f"not part of the outline. Or, beside the wire, set shape to the outline's layer{number}."
    )


def _one_chain(chains: list[Stroke], number: int | None) -> Stroke:
    chains = sorted(chains, key=lambda chain: -extent(chain.points))
    if not chains:
        raise InputError("every curve is closed, but a side of a rectangle has two ends. Open it.")
    if (number is None and len(chains) > 1) or (number or 1) > len(chains):
        ends = ([place(x, extent(it.points)) for x in it.points[[0, -1]]] for it in chains[:8])
        choices = "; ".join(f"{k}: from {a} to {b}" for k, (a, b) in enumerate(ends, 1))
        raise InputError(
            f"there are {len(chains)} open curves. Beside the wire, set shape to a number or a "
            f"name, as in shape = 1. The choices are {choices}."
        )
    return chains[(number or 1) - 1]


def _stored(stroke: Stroke, *, closed: bool) -> dict[str, Any]:
    if not all(isinstance(piece, Polyline) for piece in stroke.pieces):
        return {"pieces": [piece.as_list() for piece in stroke.pieces]}
    if stroke.style == "samples":
        return {"points": stroke.points.tolist()}
    points = distinct(stroke.points[:-1] if closed else stroke.points, closed=closed)
    if stroke.style == "pixels":
        points, corners = without_steps(points, closed=closed)
    else:
        corners = np.flatnonzero(drawn_corners(points, closed=closed))
    # The first point again, so that a long last edge is not taken for a gap.
    points = np.vstack([points, points[:1]]) if closed else points
    return {"points": points.tolist(), "corners": (corners + 1).tolist()}


def distinct(points: Array, *, closed: bool) -> Array:
    apart = norm(points - np.roll(points, 1, axis=0)) > GAP * extent(points)
    apart[0] |= not closed or not apart.any()
    return points[apart]


def drawn_corners(points: Array, *, closed: bool) -> Array:
    """A mask of the vertices that turn, except runs of gentle turns, which stand for a curve."""
    bends = Bends(points, closed=closed)
    gentle = (bends.angle < GENTLE) & ~bends.corners() & ~bends.ends
    starts = np.all([np.roll(gentle, -k) for k in range(4)], axis=0)
    in_run = np.any([np.roll(starts, k) for k in range(4)], axis=0)
    return (bends.angle > _STRAIGHT) & ~in_run
