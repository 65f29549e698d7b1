"""A quick picture of a mesh, in axes that give its scale."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from cmcfd.arrays import Array, cross, unit
from cmcfd.geometry.quadmesh.faces import proper

MOST_FACES = 40_000
CELLS = 90  # across the picture, on which the vertices of a larger mesh are merged
_LIGHT = unit(np.array([0.2, -0.6, 0.8]))
_BLUE = np.array([0.35, 0.62, 0.9])


def picture(vertices: Array, quads: Array, *, clear: bool) -> bytes:
    """A PNG of quadrilaterals (m, 4). ``clear`` ones let those behind them show."""
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    width = (high - low).max()
    if len(quads) > MOST_FACES:
        vertices, quads = _merged(vertices, quads, width / CELLS)
    corners = vertices[quads]
    normals = unit(cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]))
    tones = np.outer(0.5 + 0.5 * np.abs(normals @ _LIGHT), _BLUE)
    look = (
        {"alpha": 0.45, "linewidths": 0, "antialiased": False}
        if clear
        else {"edgecolors": tones, "linewidths": 0.3}
    )
    figure = Figure(figsize=(5, 4), dpi=100)
    axes: Any = figure.add_axes((0, 0.05, 0.9, 0.95), projection="3d")
    axes.add_collection3d(Poly3DCollection(corners, facecolors=tones, **look))
    sides = np.maximum(high - low, 0.3 * width)
    for name, middle, side in zip("xyz", (low + high) / 2, sides, strict=True):
        axes.set(**{f"{name}lim": (middle - side / 2, middle + side / 2), f"{name}label": name})
    axes.set_box_aspect(sides)
    axes.locator_params(nbins=4)
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _merged(vertices: Array, quads: Array, cell: float) -> tuple[Array, Array]:
    """The triangles that remain, as quadrilaterals, once each cell's vertices are one."""
    keys = ((vertices - vertices.min(axis=0)) // cell).astype(int) @ (CELLS + 1) ** np.arange(3)
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(groups, values) / counts for values in vertices.T])
    halves = groups[quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]
    return means, halves[proper(halves)][:, [0, 1, 2, 0]]
