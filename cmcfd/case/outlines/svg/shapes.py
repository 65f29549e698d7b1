"""The exact subpaths of SVG's shapes. svgelements reads the path data."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import svgelements as svg

from cmcfd.arrays import Array
from cmcfd.case.drawing.pieces import Arc, Piece, Polyline, bezier, ellipse, in_space, rectangle
from cmcfd.case.outlines.svg.frames import ACROSS, DIAGONAL, DOWN, NUMBER, Box
from cmcfd.case.outlines.svg.styles import Style, keyword
from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
Subpath = list[Piece]


def subpaths(kind: str, style: Style, box: Box) -> list[Subpath]:
    """Those of an element of that kind, in its own user units. One without a size has none."""

    def pair(first: str, second: str, default: float = 0.0) -> Array:
        return np.array(
            [box.get(style, name, k, default) for k, name in enumerate((first, second))]
        )

    if kind == "path":
        data = re.sub(r"""^path\(\s*["']|["']\s*\)$""", "", style.get("d", ""))
        return [] if keyword(style, "d") == "none" else _path(_checked(data))
    if kind in ("polyline", "polygon"):
        numbers = [float(n) for n in re.findall(NUMBER, _checked(style.get("points", "")))]
        if len(numbers) % 2:
            raise InputError(f"a {kind} has an odd count of coordinates. Correct it.")
        points = np.reshape(numbers + numbers[:2] * (kind == "polygon"), (-1, 2))
        return [[Polyline(in_space(points))]] if len(numbers) > 2 else []
    if kind == "line":
        return [[Polyline(in_space([pair("x1", "y1"), pair("x2", "y2")]))]]
    radii = pair("rx", "ry", -1.0)
    radii = np.where(radii < 0, radii[::-1], radii).clip(0)
    if kind == "rect":
        sides = np.array([box.get(style, "width", ACROSS), box.get(style, "height", DOWN)])
        if sides.min() <= 0:
            return []
        if radii.all():
            return [rectangle(pair("x", "y"), sides, radii)]
        return [rectangle(pair("x", "y") + sides, -sides, radii)]  # from the corner at x and y
    if kind == "circle":
        radii = np.full(2, box.get(style, "r", DIAGONAL))
    return [[ellipse(pair("cx", "cy"), *radii)]] if radii.min() > 0 else []


def placed(subpath: Subpath, matrix: Array) -> Subpath:
    linear = np.eye(3)
    linear[:2, :2] = matrix[:2, :2].T
    return [piece.moved(linear, np.r_[matrix[:2, 2], 0]) for piece in subpath]


def _checked(path: str) -> str:
    if stray := re.search(r"[^\s\d,.+\-eEMmZzLlHhVvCcSsQqTtAa]", path):
        raise InputError(f"a path has {stray[0]!r} among its numbers. Correct it.")
    return path


def _path(data: str) -> list[Subpath]:
    try:
        return list(_split(svg.Path(data)))
    except (ValueError, TypeError):
        raise InputError(f"the path {excerpt(data)} is not valid. Correct it.") from None


def _split(segments: Any) -> Iterator[Subpath]:
    pieces: Subpath = []
    line: list[Any] = []
    for segment in [*segments, svg.Move()]:
        is_flat = isinstance(segment, svg.Arc) and not segment.sweep
        if isinstance(segment, svg.Linear) or is_flat:
            line += [tuple(segment.start)] * (not line) + [tuple(segment.end)]
            if not isinstance(segment, svg.Close):
                continue
        if line:
            pieces.append(Polyline(in_space(line)))
            line = []
        if isinstance(segment, svg.Move | svg.Close):
            if pieces:
                yield pieces
            pieces = []
        elif isinstance(segment, svg.Arc):
            pieces.append(_arc(segment))
        else:
            pieces.append(bezier([tuple(point) for point in segment]))


def _arc(arc: Any) -> Arc:
    centre, first, start = in_space([tuple(point) for point in (arc.center, arc.prx, arc.start)])
    along = (first - centre) / arc.rx
    across = np.array([-along[1], along[0], 0])
    angle = math.atan2((start - centre) @ across / arc.ry, (start - centre) @ along / arc.rx)
    return Arc(centre, np.array([arc.rx * along, arc.ry * across]), angle, arc.sweep)
