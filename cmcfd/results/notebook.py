"""A result as Jupyter shows it."""

import base64
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING

from cmcfd.errors import InputError
from cmcfd.results.figures.pictures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def result_html(summary: str, draw: "Callable[[], Figure] | None") -> str:
    """The summary above the diagram, or above the reason why that cannot be drawn."""
    try:
        picture = base64.b64encode(png(draw)).decode() if draw else ""
    except InputError as error:
        picture, summary = "", f"{summary}\n\nNo diagram: {error}"
    image = f'<img alt="The diagram" width="720" src="data:image/png;base64,{picture}">'
    return f'<pre style="white-space: pre-wrap">{escape(summary)}</pre>{image * bool(picture)}'
