"""A scene in perspective, from above and from the side."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cmcfd.arrays import Array, cross, unit
from cmcfd.geometry.drawing.cutting import areas
from cmcfd.results.figures.chart import colour
from cmcfd.results.figures.portraits import OBLIQUE, portraits, shade
from cmcfd.results.figures.scene import Guess, Scene
from cmcfd.results.figures.style import INK

LIQUID, SOLID = "#9ecae9", "#cfcfcf"
SECTION = 160  # samples across a section of the solids
MOST_PORTRAITS = 6


def views(scene: Scene, title: str, factor: float, symbol: str) -> Figure:
    """Lengths are shown multiplied by ``factor``, in the unit ``symbol``."""
    solids = dict(list(scene.solids.items())[:MOST_PORTRAITS])
    heights = [4.6, 3.6 * ((len(solids) + 1) // 2)]
    whole = Figure(figsize=(12, sum(heights)), dpi=110)
    figure: Any = whole
    if solids:
        rows = whole.add_gridspec(2, 1, height_ratios=heights)
        figure, below = whole.add_subfigure(rows[0]), whole.add_subfigure(rows[1])
        portraits(below, solids)
    figure.suptitle(textwrap.shorten(title, 110, placeholder=" …"), parse_math=False)
    sizes = np.ptp(scene.window, axis=0)
    across = int(sizes[1] > 1.01 * sizes[0])
    margins = {"left": 0.01, "right": 0.985, "bottom": 0.2, "top": 0.86, "wspace": 0.26}
    oblique, top, side = figure.subplots(1, 3, gridspec_kw=margins)
    if scene.backdrop is not None:
        corners = factor * scene.backdrop @ OBLIQUE.T
        shade(oblique, corners[areas(corners)[:, 2] > 0], np.array(to_rgb(SOLID)))
    _draw(oblique, scene, OBLIQUE, factor)
    oblique.set_axis_off()
    for axes, pair, name in ((top, (0, 1), "From above"), (side, (across, 2), "From the side")):
        frame = np.eye(3)[list(pair)]
        frame = np.r_[frame, [cross(*frame)]]
        _section(axes, scene, frame, factor)
        _draw(axes, scene, frame, factor)
        x, y = (f"{'xyz'[k]} ({symbol})" if symbol else "xyz"[k] for k in pair)
        axes.set(xlabel=x, ylabel=y)
        axes.set_title(name, fontsize=10)
    keys = _keys(scene)
    legend = figure.legend(
        handles=keys, loc="lower center", ncols=min(len(keys), 8) or 1, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return whole


def _lines(scene: Scene) -> dict[str, Array]:
    return {**scene.wires, **(scene.guess.contacts if scene.guess else {})}


def _window(scene: Scene, frame: Array) -> tuple[Array, float]:
    """The centre (3,) of the view in its own frame, and half of its side."""
    return frame @ scene.window.mean(axis=0), 0.78 * float(np.ptp(scene.window, axis=0).max())


def _draw(axes: Axes, scene: Scene, frame: Array, factor: float) -> None:
    """The rows of ``frame`` point to the right, up and at the viewer."""
    flat = factor * frame[:2].T
    if guess := scene.guess:
        _shade(axes, guess, frame, factor)
    width = (
        0.6 if guess and guess.sheets > 8 and not guess.junctions else 1.8
    )  # or the lines would hide small bodies
    for k, (name, line) in enumerate(_lines(scene).items()):
        style = "-" if name in scene.wires else "--"
        axes.plot(*(line @ flat).T, style, color=colour(k), linewidth=width)
    for corners in filter(len, scene.corners.values()):
        axes.plot(*(corners @ flat).T, "o", color=INK, markersize=3.5)
    if scene.near is not None:
        axes.plot(*(scene.near @ flat).T, "x", color=INK)
    centre, half = _window(scene, frame)
    if guess and guess.outward is not None:
        start, way = guess.points[guess.middle], guess.outward[guess.middle]
        _arrow(axes, start @ flat, 0.3 * half * way @ flat, "air", half * factor)
    if scene.weight.any():
        start = factor * (centre[:2] + half * np.array([-0.72, 0.68]))
        _arrow(axes, start, 0.2 * half * unit(scene.weight) @ flat, "weight", half * factor)
    low, high = factor * (centre - half), factor * (centre + half)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")


def _arrow(axes: Axes, start: Array, step: Array, name: str, size: float) -> None:
    if np.hypot(*step) > 0.05 * size:  # else it points at the viewer, or away
        arrow = {"arrowstyle": "<|-", "color": INK, "shrinkA": 0, "shrinkB": 0}
        place: Any = {"ha": "center", "va": "center", "fontsize": 9}
        axes.annotate(name, tuple(start), tuple(start + 1.2 * step), arrowprops=arrow, **place)


def _shade(axes: Axes, guess: Guess, frame: Array, factor: float) -> None:
    corners = factor * (guess.points @ frame.T)[guess.triangles]
    corners = corners[np.argsort(corners[..., 2].mean(axis=1))]
    facing = unit(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    tones = np.outer(0.7 + 0.3 * np.abs(facing[:, 2]), to_rgb(LIQUID))
    if guess.junctions is None:
        axes.add_collection(PolyCollection(list(corners[..., :2]), color=tones, linewidths=0.4))
        return
    clear: dict[str, Any] = {
        "alpha": 0.6 / guess.sheets ** (1 / 3),
        "linewidths": 0,
        "antialiased": False,
    }
    axes.add_collection(PolyCollection(list(corners[..., :2]), facecolors=0.9 * tones, **clear))
    lines = [factor * line @ frame[:2].T for line in guess.junctions]
    axes.add_collection(LineCollection(lines, color=INK, linewidths=0.7))


def _section(axes: Axes, scene: Scene, frame: Array, factor: float) -> None:
    """The solids, where the plane through the middle of the view cuts them."""
    if not scene.walls:
        return
    centre, half = _window(scene, frame)
    u, v = np.meshgrid(*np.linspace(centre[:2] - half, centre[:2] + half, SECTION).T)
    points = np.stack([u, v, np.full_like(u, centre[2])], axis=-1) @ frame
    with np.errstate(all="ignore"):
        depth = -np.fmin.reduce([height(points) for height in scene.walls.values()]) / half
    if (depth > 1e-9).any():
        levels = [1e-9, np.inf]
        axes.contourf(factor * u, factor * v, depth, levels, colors=[SOLID], zorder=0)


def _keys(scene: Scene) -> list[Any]:
    keys: list[Any] = [
        Line2D([], [], color=colour(k), linestyle="-" if name in scene.wires else "--", label=name)
        for k, name in enumerate(list(_lines(scene))[:7])
    ]
    if any(map(len, scene.corners.values())):
        keys.append(Line2D([], [], color=INK, marker="o", linestyle="", ms=3.5, label="corner"))
    if scene.near is not None:
        keys.append(Line2D([], [], color=INK, marker="x", linestyle="", label="near"))
    if scene.guess:
        keys.append(Patch(color=LIQUID, label="first guess"))
    return keys + [Patch(color=SOLID, label="solid, in section")] * bool(scene.walls)
