"""The look that the diagram and the stability map share."""

import re
import shutil
import textwrap
from contextlib import AbstractContextManager
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from cmcfd.arrays import Array
from cmcfd.results.figures.chart import Chart

INK = "#222222"
SOLID: dict[str, Any] = {"linewidth": 1.9, "solid_capstyle": "round"}
DASHED: dict[str, Any] = {"linewidth": 1.2, "linestyle": (0, (4, 2.5))}
DOTTED: dict[str, Any] = {"linewidth": 1.5, "linestyle": ":"}
HOLLOW: dict[str, Any] = {"linestyle": "", "color": INK, "markerfacecolor": "white", "zorder": 4}
_RAISED = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Ticks(ScalarFormatter):
    """Writes a power of ten in raised digits. Mathtext would take a third of a second to start."""

    def get_offset(self) -> str:
        def raised(power: re.Match[str]) -> str:
            return "×10" + power[1].translate(_RAISED)

        return re.sub(r"(?:^1)?e([-−]?\d+)", raised, super().get_offset())


def usable_settings() -> AbstractContextManager[None]:
    """The user's own settings, less LaTeX if there is none."""
    return rc_context(None if shutil.which("latex") else {"text.usetex": False})


def frame(axes: Axes, chart: Chart) -> None:
    width = 72 if len(axes.figure.axes) != 2 else 36  # a lone sketch takes half of the figure
    title = textwrap.fill(chart.title, width, max_lines=3, placeholder=" …")
    axes.set_title(title, loc="left", parse_math=False)
    axes.set_xlabel(chart.notation.label(chart.x), parse_math=False)
    axes.set_ylabel(chart.notation.label(chart.y), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_Ticks())
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.margins(0.04, 0.07)


def add_legend(axes: Axes, keys: list[Any]) -> None:
    if keys:
        axes.legend(handles=keys, fontsize=8.5, framealpha=0.85, edgecolor="none", handleheight=0.6)


def draw_line(axes: Axes, line: Array, ink: str, *, stable: bool, is_jump: bool = False) -> None:
    style = DOTTED if is_jump else SOLID if stable else DASHED
    axes.plot(line[:, 0], line[:, 1], color=ink, zorder=2 + stable, **style)
