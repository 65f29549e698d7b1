"""Figures as PNG files that look the same whatever the user's settings of Matplotlib."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def png(draw: Callable[[], "Figure"]) -> bytes:
    """The figure as PNG; empty, with a warning, if the settings do not let Matplotlib start."""
    try:
        import matplotlib
    except (ValueError, OSError) as error:
        warnings.warn(
            f"No picture was drawn, because Matplotlib cannot start: {str(error)[:200]}. Correct "
            "your matplotlibrc file, which must be UTF-8, or the variable MPLBACKEND.",
            stacklevel=2,
        )
        return b""
    # Asking for the backend would load pyplot, and a figure needs none.
    defaults: Any = matplotlib.rcParamsDefault
    changed: Any = {
        key: defaults[key]
        for key in defaults
        if key != "backend" and matplotlib.rcParams[key] != defaults[key]
    }
    file = io.BytesIO()
    with matplotlib.rc_context(changed):
        draw().savefig(file, format="png")
    return file.getvalue()
