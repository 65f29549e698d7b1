"""The bifurcation diagram, as a figure that needs no display."""

import textwrap
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cmcfd.arrays import Array, norm
from cmcfd.case.stored import found_parameters
from cmcfd.diagram.surface import Surface
from cmcfd.results.figures.chart import (
    Chart,
    arrows,
    branch_stretches,
    colour,
    course,
    event_name,
    is_mark,
)
from cmcfd.results.figures.notation import no_volume
from cmcfd.results.figures.sketches import draw_sketches
from cmcfd.results.figures.style import DASHED, HOLLOW, INK, SOLID, add_legend, draw_line, frame
from cmcfd.results.meshes.solids import solids_beside
from cmcfd.results.meshes.thinning import thinned
from cmcfd.results.meshes.vtu import read_surface

_SAMPLES = 6
_SKETCH_NODES, _SHEET_NODES = 2500, 120
_PORTRAIT_NODES = 30_000  # thinning leaves overlaps, which show in a large, clear picture
_MARKERS = {
    "fold": "o",
    "pinning": ">",
    "release": "<",
    "extremum": "*",
    "jump": "X",
    "landing": "P",
}


def diagram(chart: Chart) -> Figure:
    """The branches in the plane of two columns, with stability, events and sample shapes."""
    points = chart.points
    samples = _samples(chart)
    if len(points) == 1 and samples:
        return _portrait(chart)
    figure, axes, panels = _layout(len(samples))
    frame(axes, chart)

    keys: list[Artist] = []
    for branch in chart.branches:
        ink, rows = colour(branch.number), points[points["branch"] == branch.number]
        parts = branch_stretches(points, branch)
        for part in parts:
            draw_line(axes, course(chart, part), ink, stable=part.stable, is_jump=part.is_jump)
            for tail, head in arrows(chart, part):
                style = {"arrowstyle": "-|>", "color": ink, "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", head, tail, arrowprops=style | {"mutation_scale": 15})
        if len(rows) and not parts:
            fill = "white" if rows["index"][0] else ink
            axes.plot(*chart.place(rows).T, "o", color=ink, markerfacecolor=fill, markersize=8)
        if len(rows) and 1 < len(chart.branches) <= 7:
            keys.append(Patch(color=ink, label=f"branch {branch.number}"))
    keys = [*_stability_keys(points), *_mark_events(axes, chart), *keys]
    if len(points) == 1:
        _tick_at(axes, chart)
    if samples:
        _show_samples(axes, panels, chart, samples)
    add_legend(axes, keys)
    return figure


def _portrait(chart: Chart) -> Figure:
    """A single solution has no curve to plot, so its surface fills the figure, over its values."""
    (row,), (path,) = chart.points, chart.surfaces.values()
    figure = Figure(figsize=(6, 4.8), dpi=160)
    panel = figure.add_axes((0.02, 0.1, 0.96, 0.82))
    surface = _sketched(read_surface(path), _PORTRAIT_NODES)
    draw_sketches([panel], [surface], [colour(0)], [solids_beside(path)])
    title = textwrap.fill(chart.title, 60, max_lines=2, placeholder=" …")
    figure.text(0.03, 0.98, title, fontsize=12, va="top", parse_math=False)
    names = [name for name in (chart.x, chart.y) if name != "volume" or not no_volume(row)]
    names = [*dict.fromkeys([*found_parameters(chart.notation.case), *names])][:3]
    words = [f"{name} = {chart.notation.quantity(row, name, 6)}" for name in names]
    words.append(f"unstable, index {row['index']}" if row["index"] else "stable")
    caption = ",   ".join(words)
    size = min(10, 720 / len(caption))  # so that it fits the width
    figure.text(0.5, 0.04, caption, color=INK, ha="center", fontsize=size, parse_math=False)
    return figure


def _layout(samples: int) -> tuple[Figure, Axes, list[Axes]]:
    """A row of sketches below the axes; a lone sketch stands beside them, larger."""
    height = 6 if samples > 1 else 3.6 if samples else 4.8
    figure = Figure(figsize=(7.5, height), dpi=160, layout="constrained")
    if samples < 2:
        axes, *panels = figure.subplots(1, 1 + samples, squeeze=False)[0]
        return figure, axes, panels
    grid = figure.add_gridspec(2, 1, height_ratios=(4, 1))
    axes = figure.add_subplot(grid[0])
    cells = grid[1].subgridspec(1, samples, wspace=0)
    return figure, axes, [figure.add_subplot(cells[k]) for k in range(samples)]


def _tick_at(axes: Axes, chart: Chart) -> None:
    """Put one tick on each axis, at the values of a lone point, which has no range to show."""
    (row,), (place,) = chart.points, chart.place(chart.points)
    for axis, name, at in zip((axes.xaxis, axes.yaxis), (chart.x, chart.y), place, strict=True):
        nothing = name == "volume" and no_volume(row)
        axis.set_ticks([at], ["0" if nothing else chart.notation.number(row, name, 6)])


def _stability_keys(points: Array) -> list[Line2D]:
    keys = []
    for label, present, style, fill in (
        ("stable", points["index"] == 0, SOLID, INK),
        ("unstable", points["index"] > 0, DASHED, "white"),
    ):
        if present.any():
            dot = {"linestyle": "", "marker": "o", "markerfacecolor": fill}
            look = dot if len(points) == 1 else style
            keys.append(Line2D([], [], color=INK, label=label, **look))
    return keys


def _mark_events(axes: Axes, chart: Chart) -> list[Line2D]:
    keys, events = [], chart.points[is_mark(chart.points)]
    events["multiplicity"][events["kind"] == "jump"] = 0
    for kind, count in np.unique(events[["kind", "multiplicity"]]).tolist():
        rows = events[(events["kind"] == kind) & (events["multiplicity"] == count)]
        marker = _MARKERS.get(kind, "ssD^p"[min(count, 4)])
        label = event_name(kind, count)
        keys += axes.plot(*chart.place(rows).T, marker=marker, ms=5.5, label=label, **HOLLOW)
    return keys


def _samples(chart: Chart) -> list[int]:
    """Rows with stored surfaces, as unlike each other as possible in place and in shape."""
    if not (stored := sorted(chart.surfaces)):
        return []
    rows, x, y = chart.points[stored], chart.x, chart.y
    traits = np.column_stack([rows[x], rows[y], rows["area"], rows["z_max"] - rows["z_min"]])
    traits = np.nan_to_num(traits)
    traits /= np.maximum(np.ptp(traits, axis=0), 1e-6 * np.abs(traits).max(axis=0) + 1e-300)
    # A new branch looks like its parent at first, so each begins with its far end.
    branches = [np.flatnonzero(rows["branch"] == n) for n in np.unique(rows["branch"])[:_SAMPLES]]
    chosen = [members[np.abs(rows["step"][members]).argmax()] for members in branches]
    while len(chosen) < min(_SAMPLES, len(rows)):
        distance = norm(traits[:, None] - traits[chosen]).min(axis=1)
        distance[chosen] = -1
        chosen.append(distance.argmax())
    return [stored[k] for k in sorted(chosen, key=lambda k: (rows["branch"][k], rows["step"][k]))]


def _sketched(surface: Surface, nodes: int = _SKETCH_NODES) -> Surface:
    """Thinned, but less so for many sheets, each of which must stay round."""
    return thinned(
        surface,
        max(nodes, _SHEET_NODES * min(len(surface.sheets), 4 * len(surface.bodies) or 4)),
    )


def _show_samples(axes: Axes, panels: list[Axes], chart: Chart, samples: list[int]) -> None:
    rows, x, y = chart.points[samples], chart.x, chart.y
    surfaces = [_sketched(read_surface(chart.surfaces[k])) for k in samples]
    inks = [colour(branch) for branch in rows["branch"]]
    draw_sketches(panels, surfaces, inks, [solids_beside(chart.surfaces[k]) for k in samples])
    for letter, row, panel, ink in zip(ascii_lowercase, rows, panels, inks, strict=False):
        font: dict[str, Any] = {"color": ink, "fontsize": 10, "fontweight": "bold"}
        panel.set_title(letter, pad=2, **font)
        font |= {"ha": "center", "va": "center"}
        place = tuple(chart.place(row)[0])
        axes.plot(*place, "o", color=ink, markersize=3.5, zorder=3.5)
        offset = 10 * _clear_side(chart.points, row, x, y)
        axes.annotate(letter, place, tuple(offset), textcoords="offset points", **font)


def _clear_side(points: Array, row: Any, x: str, y: str) -> Array:
    """The direction in which a label beside ``row`` is farthest from the lines."""
    scale = np.array([np.ptp(points[x]) or 1, 1.6 * np.ptp(points[y]) or 1])
    points = np.sort(points, order=["branch", "step"])
    place = (np.column_stack([points[x], points[y]]) - [row[x], row[y]]) / scale
    joined = np.diff(points["branch"]) == 0
    share = np.linspace(0, 1, 6)[:, None, None]
    drawn = np.vstack([place, *((1 - share) * place[:-1][joined] + share * place[1:][joined])])
    angles = np.pi / 2 - np.arange(12) * np.pi / 6
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    room = norm(drawn[:, None] - 0.025 * directions).min(axis=0)
    return directions[np.argmax(room > 0.97 * room.max())]
