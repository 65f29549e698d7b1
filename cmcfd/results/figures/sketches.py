"""Small shaded pictures of surfaces, painted from back to front on plain axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.quadmesh.faces import traced_triangles, triangles
from cmcfd.geometry.scenery import Scenery

_LIGHT = unit(np.array([-0.45, 0.55, 0.7]))  # right, up, towards the viewer


def draw_sketches(
    panels: Sequence[Axes],
    surfaces: Sequence[Surface],
    colours: Sequence[str],
    solids: Sequence[Scenery | None],
) -> None:
    """One surface on each panel, all at the same scale."""
    views = [view(surface) for surface in surfaces]
    seen = [s.vertices @ axes.T for s, axes in zip(surfaces, views, strict=True)]
    half = 0.53 * np.max([np.ptp(points[:, :2], axis=0) for points in seen], axis=0)
    # Scattered sheets need a margin too, or those of neighbouring panels would seem to belong.
    half += (
        0.3
        * half.max()
        * (
            any(solids)
            or (min(len(surfaces[0].sheets), len(panels)) > 1 and not surfaces[0].is_foam)
        )
    )
    for panel, surface, axes, points, colour, scenery in zip(
        panels, surfaces, views, seen, colours, solids, strict=True
    ):
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        if scenery:
            shown = (scenery.points @ axes.T - middle) / half.max()
            _backdrop(panel, shown[scenery.triangles])
            pads = scenery.segments[np.isin(scenery.segment_owners, scenery.triangle_owners)]
            rims = LineCollection(list(shown[pads, :2]), color="0.5", linewidths=0.6, zorder=0.5)
            panel.add_collection(rims)
        centred = points - middle
        (_paint_foam if surface.is_foam else _paint)(
            panel, surface, centred / half.max(), axes, colour
        )
        width, height = half / half.max() + 0.02
        panel.set(xlim=(-width, width), ylim=(-height, height), aspect="equal")
        panel.set(xticks=[], yticks=[])  # or they would be laid out, though never drawn
        panel.set_axis_off()


def view(surface: Surface) -> Array:
    """Unit vectors to the right, up and towards the viewer, as rows. A bulge shows in profile."""
    points = surface.vertices
    rim = points[np.concatenate(surface.outlines)] if surface.outlines else points
    lean = points[:, :2].mean(axis=0) - rim[:, :2].mean(axis=0)
    leans = surface.periodic and norm(lean) > 0.01 * np.ptp(points, axis=0).max()
    # An oblong rim comes first, since it gives the same view all along a branch.
    ways = _long_axis(rim), lean if leans else None, _long_axis(points)
    along = next((way for way in ways if way is not None), None)
    if along is None:
        azimuth = 0.5
    else:
        azimuth = np.arctan2(along[1], along[0]) + (0.0 if surface.periodic else 0.5)
    elevation = np.radians(16 if surface.periodic else 24 if surface.topology else 32)
    right = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    level = np.array([np.sin(azimuth), -np.cos(azimuth), 0])
    towards = np.cos(elevation) * level + [0, 0, np.sin(elevation)]
    return np.array([right, np.cross(towards, right), towards])


def _long_axis(points: Array) -> Array | None:
    """The level direction (2,) in which the points spread most, if there is a clear one."""
    spreads, directions = np.linalg.eigh(np.cov(points[:, :2].T))
    if spreads[1] <= 1.1 * spreads[0]:
        return None
    return directions[:, 1] * np.sign(directions[:, 1] @ [1.0, 0.9])


def _backdrop(panel: Axes, corners: Array) -> None:
    """Draw the solids' triangles (m, 3, 3), all behind the liquid, which they would hide."""
    corners = corners[np.argsort(corners[..., 2].mean(axis=1))]
    facing = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    greys = np.outer(0.8 + 0.14 * np.sign(facing[:, 2]) * (facing @ _LIGHT), np.ones(3))
    look: dict[str, Any] = {"linewidths": 0.3, "zorder": 0, "rasterized": True}
    panel.add_collection(PolyCollection(list(corners[..., :2]), color=greys, **look))


def _paint(panel: Axes, surface: Surface, points: Array, axes: Array, colour: str) -> None:
    faces = triangles(surface.vertices, surface.faces)
    corners, normals = points[faces], (surface.vertex_normal @ axes.T)[faces]
    if surface.one_sided:  # both of its faces are the front
        facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None]
        normals *= np.where(dot(normals, facing) * facing[..., 2] < 0, -1, 1)[..., None]
    lit, front = normals @ _LIGHT, normals[..., 2].sum(axis=1, keepdims=True) > 0
    front |= surface.one_sided
    shades = np.where(front, 0.55 + 0.45 * lit * np.abs(lit) ** 0.5, 0.45 - 0.25 * lit)
    sizes = np.ones(len(points))
    for sheet in range(len(surface.sheets)) if len(surface.sheets) > 1 else ():
        if len(own := surface.faces[surface.face_sheet == sheet].ravel()):
            sizes[own] = np.ptp(points[own], axis=0).max() / 2
    ribbons = (_ribbon(points[loop], sizes[loop[0]]) for loop in surface.outlines)
    corners = np.concatenate([corners, *ribbons])
    shades = np.concatenate([shades, np.zeros((len(corners) - len(shades), 3))])
    order = np.argsort(corners[..., 2].max(axis=1))
    x, y, _ = corners[order].reshape(-1, 3).T
    base = np.array(to_rgb(colour))
    tones = [0.2 * base, 0.65 * base, 0.1 + 0.9 * base, 0.4 + 0.6 * base, 0.8 + 0.2 * base]
    panel.tripcolor(
        x,
        y,
        shades[order].ravel(),
        triangles=np.arange(len(x)).reshape(-1, 3),
        shading="gouraud",
        cmap=LinearSegmentedColormap.from_list("shades", tones),
        vmin=0,
        vmax=1,
        rasterized=True,
    )


def _paint_foam(panel: Axes, surface: Surface, points: Array, axes: Array, colour: str) -> None:
    """Clear sheets, so that the inner ones show, and their edges, which fade with depth."""
    faces, sources = traced_triangles(surface.vertices, surface.faces)
    order = np.argsort(points[faces, 2].mean(axis=1))
    faces = faces[order]
    is_inner = (surface.sheet_bodies[surface.face_sheet[sources[order]]] >= 0).all(axis=1)
    slant = 1 - np.abs(unit(surface.vertex_normal[faces].sum(axis=1)) @ axes[2])
    layers = len(surface.sheets) ** (1 / 3)  # about so many lie behind each other
    tones = np.outer(1 - 0.35 * slant - 0.2 * is_inner, to_rgb(colour))
    colours = np.c_[tones, (0.22 + 0.25 * slant**2 + 0.2 * is_inner) / layers]
    look: dict[str, Any] = {"linewidths": 0, "antialiased": True, "rasterized": True}
    panel.add_collection(PolyCollection(list(points[faces, :2]), facecolors=colours, **look))
    if surface.outlines:
        ends = np.concatenate([np.c_[loop, np.roll(loop, -1)] for loop in surface.outlines])
        lines = points[ends[np.argsort(points[ends, 2].mean(axis=1))]]
        nearness = (lines[:, 0, 2] - points[:, 2].min()) / (np.ptp(points[:, 2]) or 1)
        inks = 0.3 * np.array(to_rgb(colour)) + 0.5 * (1 - nearness[:, None])
        panel.add_collection(
            LineCollection(list(lines[..., :2]), colors=inks, linewidths=1 / layers**0.5)
        )


def _ribbon(line: Array, size: float) -> Array:
    """A loop (n, 3) as thin triangles, so that it takes its turn in depth among the faces.

    ``size`` is the share of the panel that the loop's sheet spans.
    """
    line = line + [0, 0, 0.12 * size]  # in front of the faces that it borders
    a, b = line, np.roll(line, -1, axis=0)
    side = 0.006 * np.sqrt(size) * unit(np.cross(b - a, [0, 0, 1]))
    halves = [a - side, b - side, b + side], [a - side, b + side, a + side]
    return np.concatenate([np.stack(half, axis=1) for half in halves])
