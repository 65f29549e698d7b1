"""The look that the diagram and the stability map share."""

from typing import Any

from matplotlib.axes import Axes

from cmcfd.arrays import Array

INK = "#222222"
SOLID: dict[str, Any] = {"linewidth": 1.9, "solid_capstyle": "round"}
DASHED: dict[str, Any] = {"linewidth": 1.2, "linestyle": (0, (4, 2.5))}
HOLLOW: dict[str, Any] = {"linestyle": "", "color": INK, "markerfacecolor": "white", "zorder": 4}


def frame(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    axes.margins(0.04, 0.07)


def add_legend(axes: Axes, keys: list[Any]) -> None:
    if keys:
        axes.legend(handles=keys, fontsize=8.5, framealpha=0.85, edgecolor="none", handleheight=0.6)


def draw_line(axes: Axes, line: Array, ink: str, *, stable: bool) -> None:
    style = SOLID if stable else DASHED
    axes.plot(line[:, 0], line[:, 1], color=ink, zorder=2 + stable, **style)
