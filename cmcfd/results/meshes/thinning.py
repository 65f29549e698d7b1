"""Fewer rows and columns, for pictures."""

from dataclasses import replace

import numpy as np

from cmcfd.diagram.surface import Surface

_FEWEST_LINES = 17  # keeps the short direction of a long, narrow grid smooth


def thinned(surface: Surface, nodes: int) -> Surface:
    """About ``nodes`` of the points, with the same boundaries and no skirts."""
    rows, columns, _ = surface.points.shape
    short = min(rows, columns)
    kept = min(short, max(_FEWEST_LINES, round(short * np.sqrt(nodes / (rows * columns)))))
    other = min(max(rows, columns), max(_FEWEST_LINES, nodes // kept))
    kept_rows, kept_columns = (kept, other) if rows <= columns else (other, kept)
    down = np.linspace(0, rows - 1, kept_rows)
    if surface.periodic:
        across = np.linspace(0, columns, kept_columns, endpoint=False)
    else:
        across = np.linspace(0, columns - 1, kept_columns)
    i, j = np.rint(down).astype(int)[:, None], np.rint(across).astype(int)
    return replace(
        surface,
        points=surface.points[i, j],
        normal=surface.normal[i, j],
        mean_curvature=surface.mean_curvature[i, j],
        gauss_curvature=surface.gauss_curvature[i, j],
        modes=surface.modes[:, i, j],
        skirts=(),
    )
