"""Solids from two sides, with the names of their faces."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import SubFigure

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.geometry.drawing.cutting import areas
from cmcfd.results.figures.chart import colour
from cmcfd.results.figures.scene import Faceted
from cmcfd.results.figures.style import INK

MOST_LABELS = 30  # in one view; the largest faces get them
_RIGHT, _TOWARDS = unit(np.array([0.87, 0.5, 0])), unit(np.array([0.5, -0.87, 0.55]))
OBLIQUE = np.array([_RIGHT, cross(_TOWARDS, _RIGHT), _TOWARDS])  # right, up, at the viewer
_VIEWS = {"from above": OBLIQUE, "from below and behind": OBLIQUE * [[-1], [1], [-1]]}
_LABEL = np.array([0.45, 0.22])  # its width and height, in halves of the view
_LIGHT = unit(np.array([-0.4, 0.6, 0.7]))


def portraits(figure: SubFigure, solids: Mapping[str, Faceted]) -> None:
    """Two panels for each solid, and two solids to a row."""
    margins = {"left": 0.04, "right": 0.98, "bottom": 0.03, "top": 0.9, "wspace": 0.1}
    shape = (len(solids) + 1) // 2, 2 * min(len(solids), 2)
    panels = figure.subplots(*shape, squeeze=False, gridspec_kw=margins)
    for axes in panels.flat:
        axes.set_axis_off()
    for (name, solid), pair in zip(solids.items(), panels.reshape(-1, 2), strict=False):
        for axes, (view, frame) in zip(pair, _VIEWS.items(), strict=True):
            axes.set_title(f"{name}, {view}", fontsize=10, parse_math=False)
            _portrait(axes, solid, frame)
            _compass(axes, frame)


def shade(axes: Axes, corners: Array, tones: Array) -> None:
    """Paint triangles (m, 3, 3), which are in the frame of the view, from the back to the front."""
    order = np.argsort(corners[..., 2].mean(axis=1))
    tones = tones * (0.82 + 0.18 * unit(areas(corners)) @ _LIGHT)[:, None]
    polygons = list(corners[order, :, :2])
    axes.add_collection(PolyCollection(polygons, color=tones[order], linewidths=0.4))


def _portrait(axes: Axes, solid: Faceted, frame: Array) -> None:
    """Only what faces the viewer is drawn, which opens a solid that is used from inside."""
    corners = solid.portrait.corners @ frame.T
    if not len(corners):
        return
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    middle, half = (low + high) / 2, 0.56 * (high - low)[:2].max()
    axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half], aspect="equal")
    shown = areas(corners)[:, 2]
    corners, faces, shown = corners[shown > 0], solid.portrait.faces[shown > 0], shown[shown > 0]
    tints = 0.6 + 0.4 * np.array([to_rgb(colour(face)) for face in range(len(solid.labels))])
    shade(axes, corners, tints[faces])
    sizes, taken = np.bincount(faces, shown), np.full((1, 2), np.inf)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
    # A small face has the least choice, so it chooses first.
    for face in np.argsort(-sizes)[: min(MOST_LABELS, np.count_nonzero(sizes))][::-1].tolist():
        if len(places := _in_view(corners, faces == face, shown)):
            gaps = (np.abs(places[:, None] - taken) / (half * _LABEL)).max(axis=2).min(axis=1)
            x, y = places[np.minimum(gaps, 1).argmax()]
            axes.text(x, y, solid.labels[face], ha="center", va="center", fontsize=9, bbox=box)
            taken = np.r_[taken, [[x, y]]]


def _in_view(corners: Array, own: Array, shown: Array) -> Array:
    """Places (k, 2) on some of the triangles that the others do not cover, the middle one first."""
    centres = corners[own].mean(axis=1)
    order = norm(centres - np.average(centres, axis=0, weights=shown[own])).argsort()
    others, found = corners[~own], []
    low, high = others[..., :2].min(axis=1), others[..., :2].max(axis=1)
    for centre in centres[order[:: len(order) // 30 + 1]]:
        spokes = others[((low <= centre[:2]) & (centre[:2] <= high)).all(axis=1)] - centre
        # These are in the ratio of the barycentric coordinates.
        weights = cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))[..., 2]
        if not ((weights >= 0).all(axis=1) & ((weights * spokes[..., 2]).sum(axis=1) > 0)).any():
            found.append(centre[:2])
    return np.array(found)


def _compass(axes: Axes, frame: Array) -> None:
    start = np.array([0.02, 0.1])
    arrow = {"arrowstyle": "<-", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7}
    for name, way in zip("xyz", frame[:2].T, strict=True):
        end = tuple(start + 0.13 * way)
        axes.annotate(
            name, tuple(start), end, "axes fraction", arrowprops=arrow, ha="center", va="center"
        )
