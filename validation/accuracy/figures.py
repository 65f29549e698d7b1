"""Our own drawings of the paper's figures, as small PNG files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmcfd import Result
from validation.accuracy.measures import surface_of
from validation.accuracy.model import Row

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]


def draw(path: Path, result: Result, errors: Mapping[str, Curves], shapes: Sequence[Row]) -> None:
    """The diagram of `result` beside one panel for each set of errors, above sample surfaces."""
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[3, 2])
    panels = top.subplots(1, 1 + len(errors), squeeze=False)[0]
    _diagram(panels[0], result)
    for axes, (title, curves) in zip(panels[1:], errors.items(), strict=True):
        for label, (volume, error) in curves.items():
            axes.semilogy(volume, np.maximum(abs(error), 1e-16), ".-", label=label, lw=1, ms=3)
        axes.set(xlabel="volume", title=title)
    if errors:
        panels[-1].legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for place, row in enumerate(shapes, start=1):
        _shape(bottom.add_subplot(1, len(shapes), place, projection="3d"), result, row)
    figure.savefig(path, dpi=85)


def _diagram(axes: Axes, result: Result) -> None:
    for branch in result.branches:
        rows = branch.points
        if branch.parent is not None:
            parent = result.branches[branch.parent].points
            rows = np.concatenate([parent[parent["step"] == branch.parent_step], rows])
        stable = np.maximum(rows["index"][1:], rows["index"][:-1]) == 0
        starts = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(stable)]
        for first, last in zip(starts, starts[1:], strict=False):
            part, style = rows[first : last + 1], "-" if stable[first] else "--"
            axes.plot(part["volume"], part["lambda"], style, color=f"C{branch.number}")
    axes.plot(result.events["volume"], result.events["lambda"], "ko", ms=4)
    axes.set(xlabel="volume", ylabel="λ = 2H", title="solid: stable; dashed: unstable")


def _shape(axes: Axes, result: Result, select: Row) -> None:
    row = select(result)
    surface = surface_of(result, row)
    points = surface.points
    if surface.periodic:
        points = np.concatenate([points, points[:, :1]], axis=1)
    x, y, z = np.moveaxis(points, -1, 0)
    axes.plot_surface(x, y, z, rcount=40, ccount=64, color=f"C{select.branch}", antialiased=False)
    axes.set_box_aspect(np.ptp(points, axis=(0, 1)), zoom=1.1)
    axes.view_init(22, -80 if surface.periodic else -25)
    axes.set_axis_off()
    stability = "unstable" if row["index"] else "stable"
    axes.set_title(f"V = {row['volume']:.3g}, {stability}", fontsize=10)
