"""The stability map: tracked folds and bifurcations around the stable region.

Each border is turned to have the stable side on its left. Going up a vertical line, the number of
stable solutions then rises by one at a border that runs to the right, and falls at one that runs
to the left. This also holds where two stable sheets overlap, as inside a cusp.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from cmcfd.arrays import Array, norm
from cmcfd.diagram.records import BranchNote
from cmcfd.results.figures.chart import (
    Chart,
    branch_stretches,
    colour,
    curve_stretches,
    event_name,
    is_event,
    rows_of,
)
from cmcfd.results.figures.smoothing import smooth
from cmcfd.results.figures.style import DASHED, HOLLOW, INK, SOLID, add_legend, draw_line, frame

_SHADE = "#dcebf5"
# These are fractions of the plot's width and height.
_SAME = 1e-3
_NEAR = 0.03
_GAP = 0.15  # where the limit changes kind, its two curves may stop a step short of each other


def stability_map(
    chart: Chart, limits: Array, notes: Sequence[BranchNote], span: Sequence[float]
) -> Figure:
    """The curves of ``limits`` in the plane of the two parameters, with x over all of ``span``."""
    curves = [rows_of(limits, "curve", note.number) for note in notes]
    figure = Figure(figsize=(7.5, 5), dpi=160, layout="constrained")
    axes = figure.add_subplot()
    frame(axes, chart)
    if not len(limits):
        message = "No fold or bifurcation was tracked."
        axes.text(0.5, 0.5, message, ha="center", transform=axes.transAxes)
        return figure

    stable = chart.points[(chart.points["index"] == 0) & (chart.points["branch"] == 0)]
    heights = np.append(chart.place(limits)[:, 1], chart.place(stable)[:, 1])
    if 0 < 100 * heights.min() < heights.max():
        axes.set_yscale("log")

    parts = [part for curve in curves for part in curve_stretches(curve)]
    kinds = sorted({_kind(part.rows) for part in parts}, key=lambda k: (k[0] != "fold", k))
    inks = {kind: colour(number) for number, kind in enumerate(kinds)}
    for part in parts:
        line = _smooth_line(axes, chart.place(part.rows))
        draw_line(axes, line, inks[_kind(part.rows)], stable=part.stable)
    keys: list[Any] = [
        Line2D([], [], color=ink, label=event_name(*kind), **SOLID) for kind, ink in inks.items()
    ]
    if not all(part.stable for part in parts):
        keys.append(Line2D([], [], color=INK, label="on unstable surfaces", **DASHED))
    changes = np.concatenate([_changes_of_kind(curve) for curve in curves])
    if len(changes):
        keys += axes.plot(*chart.place(changes).T, "o", label="limit changes kind", **HOLLOW)
    for curve in curves:
        if len(curve) == 1:
            axes.plot(*chart.place(curve).T, ".", color=INK)

    # The stable points and the whole range belong in view, even where no curve reaches.
    axes.update_datalim(chart.place(stable))
    axes.update_datalim([(end * chart.notation.unit(chart.x)[0], heights[0]) for end in span])
    axes.margins(x=0)
    axes.autoscale_view()
    if _shade(axes, chart, [c for c, note in zip(curves, notes, strict=True) if not note.parent]):
        keys.insert(0, Patch(color=_SHADE, label="stable"))
    add_legend(axes, keys)
    return figure


def _smooth_line(axes: Axes, places: Array) -> Array:
    """A line (n, 2) through ``places`` that is smooth on the axes' own scales."""
    scaled = axes.transScale.transform(places)
    return axes.transScale.inverted().transform(smooth(scaled))


def _kind(rows: Array) -> tuple[str, int]:
    """The kind and multiplicity that most rows have; ends and saved points say neither."""
    events = rows[is_event(rows)]
    rows = events if len(events) else rows
    kinds, counts = np.unique(rows[["kind", "multiplicity"]], return_counts=True)
    return kinds[np.argmax(counts)].tolist()


def _changes_of_kind(rows: Array) -> Array:
    """The rows at which a curve joins or leaves the border of the stable region."""
    off = np.pad(rows["index"] > 0, 1)
    return rows[~off[1:-1] & (off[:-2] | off[2:])]


def _side(rises: Array) -> float:
    """1 if a branch leaves its limit upward, else -1. A small rise may come from regridding."""
    clear = np.abs(rises) >= min(0.01, np.abs(rises).max())
    return float(np.sign(rises[clear.argmax()]))


def _shade(axes: Axes, chart: Chart, curves: list[Array]) -> bool:
    to_square = axes.transScale + axes.transLimits

    def placed(rows: Array) -> Array:
        return to_square.transform(chart.place(rows))

    rows = rows_of(chart.points, "branch", 0)
    approaches = [
        placed(part.rows[::way])
        for part in branch_stretches(chart.points, chart.branches[0])
        for way, end in ((1, 0), (-1, -1))
        if part.stable and is_event(part.rows)[end]
    ]
    limits = np.array([line[0] for line in approaches])
    sides = np.array([_side(line[:, 1] - line[0, 1]) for line in approaches])
    borders = [
        to_square.transform(_smooth_line(axes, chart.place(part.rows)))
        for curve in curves
        for part in curve_stretches(curve)
        if part.stable
    ]
    inside = placed(rows[(rows["index"] == 0) & ~is_event(rows)])
    tiles = _stable_region(borders, limits, sides, inside)
    if len(tiles):
        # One path, because separate tiles would show hairlines between them.
        corners = to_square.inverted().transform(tiles.reshape(-1, 2)).reshape(tiles.shape)
        outline = Path.make_compound_path_from_polys(corners)
        axes.add_artist(PathPatch(outline, facecolor=_SHADE, linewidth=0, zorder=0, snap=False))
    return bool(len(tiles))


def _stable_region(borders: Sequence[Array], limits: Array, sides: Array, inside: Array) -> Array:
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
        if norm(chain[0] - chain[-1]) < _SAME:
            continue
        for end, neighbour in (chain[:2], chain[:-3:-1]):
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
