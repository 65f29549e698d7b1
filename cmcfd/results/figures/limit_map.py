"""The stability map: tracked folds and bifurcations around the stable region."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.results.figures.region import stable_region
from cmcfd.results.figures.smoothing import smooth
from cmcfd.results.figures.style import DASHED, HOLLOW, INK, SOLID, add_legend, draw_line, frame
from cmcfd.results.figures.traces import (
    branch_stretches,
    colour,
    curve_stretches,
    event_name,
    is_event,
)

if TYPE_CHECKING:
    from cmcfd.results.result import Result

_SHADE = "#dcebf5"


def stability_map(result: "Result") -> Figure:
    """The tracked folds and bifurcations in the plane of the two parameters."""
    if not result.case.get("track") or result.parameter is None:
        raise InputError("A stability map needs a [track] table in the case.")
    x, y = result.case["track"]["parameter"], result.parameter
    figure = Figure(figsize=(7.5, 5), dpi=160, layout="constrained")
    axes = figure.add_subplot()
    frame(axes, result.name, x, y)
    if not len(result.limits):
        message = "No fold or bifurcation was tracked."
        axes.text(0.5, 0.5, message, ha="center", transform=axes.transAxes)
        return figure

    stable = result.points[(result.points["index"] == 0) & (result.points["branch"] == 0)]
    heights = np.append(result.limits[y], stable[y])
    if 0 < 100 * heights.min() < heights.max():
        axes.set_yscale("log")

    parts = [part for curve in result.curves for part in curve_stretches(curve)]
    kinds = sorted({_kind(part.rows) for part in parts}, key=lambda k: (k[0] != "fold", k))
    inks = {kind: colour(number) for number, kind in enumerate(kinds)}
    for part in parts:
        draw_line(axes, _course(axes, part.rows, x, y), inks[_kind(part.rows)], stable=part.stable)
    keys: list[Any] = [
        Line2D([], [], color=ink, label=event_name(*kind), **SOLID) for kind, ink in inks.items()
    ]
    if not all(part.stable for part in parts):
        keys.append(Line2D([], [], color=INK, label="on unstable surfaces", **DASHED))
    changes = np.concatenate([_changes_of_kind(curve.points) for curve in result.curves])
    if len(changes):
        keys += axes.plot(changes[x], changes[y], "o", label="limit changes kind", **HOLLOW)
    for curve in result.curves:
        if len(curve.points) == 1:
            axes.plot(curve.points[x], curve.points[y], ".", color=INK)

    # The stable points and the whole range belong in view, even where no curve reaches.
    axes.update_datalim(np.column_stack([stable[x], stable[y]]))
    axes.update_datalim([(end, heights[0]) for end in result.case["track"]["range"]])
    axes.margins(x=0)
    axes.autoscale_view()
    if _shade(axes, result, x, y):
        keys.insert(0, Patch(color=_SHADE, label="stable"))
    add_legend(axes, keys)
    return figure


def _course(axes: Axes, rows: Array, x: str, y: str) -> Array:
    """A line (n, 2) through the rows that is smooth on the axes' own scales."""
    scaled = axes.transScale.transform(np.column_stack([rows[x], rows[y]]))
    return axes.transScale.inverted().transform(smooth(scaled))


def _kind(rows: Array) -> tuple[str, int]:
    """The kind and multiplicity that most rows have; ends and saved points say neither."""
    events = rows[is_event(rows)]
    kinds, counts = np.unique(
        (events if len(events) else rows)[["kind", "multiplicity"]], return_counts=True
    )
    return kinds[np.argmax(counts)].tolist()


def _changes_of_kind(rows: Array) -> Array:
    """The rows at which a curve joins or leaves the border of the stable region."""
    off = np.pad(rows["index"] > 0, 1)
    return rows[~off[1:-1] & (off[:-2] | off[2:])]


def _side(rises: Array) -> float:
    """1 if a branch leaves its limit upward, else -1. A small rise may come from regridding."""
    clear = np.abs(rises) >= min(0.01, np.abs(rises).max())
    return float(np.sign(rises[clear.argmax()]))


def _shade(axes: Axes, result: "Result", x: str, y: str) -> bool:
    to_square = axes.transScale + axes.transLimits

    def placed(rows: Array) -> Array:
        return to_square.transform(np.column_stack([rows[x], rows[y]]))

    rows = result.branches[0].points
    approaches = [
        placed(part.rows[::way])
        for part in branch_stretches(result, result.branches[0])
        for way, end in ((1, 0), (-1, -1))
        if part.stable and is_event(part.rows)[end]
    ]
    limits = np.array([line[0] for line in approaches])
    sides = np.array([_side(line[:, 1] - line[0, 1]) for line in approaches])
    borders = [
        to_square.transform(_course(axes, part.rows, x, y))
        for curve in result.curves
        if not curve.parent
        for part in curve_stretches(curve)
        if part.stable
    ]
    inside = placed(rows[(rows["index"] == 0) & ~is_event(rows)])
    tiles = stable_region(borders, limits, sides, inside)
    if len(tiles):
        # One path, because separate tiles would show hairlines between them.
        outline = Path.make_compound_path_from_polys(
            to_square.inverted().transform(tiles.reshape(-1, 2)).reshape(tiles.shape)
        )
        axes.add_artist(PathPatch(outline, facecolor=_SHADE, linewidth=0, zorder=0, snap=False))
    return bool(len(tiles))
