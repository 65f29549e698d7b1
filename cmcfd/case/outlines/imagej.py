"""ImageJ's selections, through roifile: one .roi file, or a RoiSet.zip. Units are pixels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from cmcfd.arrays import Array
from cmcfd.case.drawing.loops import distinct, drawn_corners
from cmcfd.case.drawing.pieces import Piece, Polyline, bezier, ellipse, in_space
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_POINTS, check_count, unzipped
from cmcfd.errors import InputError
from cmcfd.geometry.corners import MAX_FOUND

_UPWARD = np.diag([1.0, -1, 1])
_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)


def read(data: bytes) -> Drawing:
    files = unzipped(data) if data.startswith(b"PK") else {"": data}
    files = {name: content for name, content in files.items() if content.startswith(b"Iout")}
    if not files:
        raise InputError("there is no ImageJ selection. Save one with File > Save As > Selection.")
    check_count(sum(map(len, files.values())) / 12, 2 * MAX_POINTS, "points")
    strokes = []
    for name, content in files.items():
        roi = ImagejRoi.frombytes(content)
        names = tuple(filter(None, (roi.name, name.removesuffix(".roi"))))
        is_area = roi.roitype not in _LINES
        for pieces in _outlines(roi):
            moved = [piece.moved(_UPWARD) for piece in pieces]
            strokes.append(Stroke(moved, names, _style(roi, pieces, is_area), filled=is_area))
    return Drawing(strokes)


def _style(roi: Any, pieces: list[Piece], is_area: bool) -> Any:
    if roi.options & ROI_OPTIONS.SPLINE_FIT or roi.subtype == ROI_SUBTYPE.ELLIPSE:
        return "samples"
    points = distinct(np.concatenate([piece.sample() for piece in pieces]), closed=is_area)
    is_rough = roi.roitype in (ROI_TYPE.FREEHAND, ROI_TYPE.FREELINE) or not (2 * points % 1).any()
    is_jagged = np.count_nonzero(drawn_corners(points, closed=is_area)) > MAX_FOUND
    return "pixels" if is_rough and is_jagged else "drawn"


def _outlines(roi: Any) -> Iterator[list[Piece]]:
    if roi.multi_coordinates is not None:
        yield from _composite(roi.multi_coordinates.tolist())
    elif roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL) and roi.subtype == ROI_SUBTYPE.UNDEFINED:
        box = (roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top)
        x, y, width, height = (roi.xd, roi.yd, roi.widthd, roi.heightd) if roi.subpixelrect else box
        if roi.roitype == ROI_TYPE.OVAL:
            yield [ellipse((x + width / 2, y + height / 2), width / 2, height / 2)]
        else:
            yield _rectangle(np.array([x, y]), np.array([width, height]), roi.rounded_rect_arc_size)
    elif roi.roitype in (*_AREAS, *_LINES):
        points = in_space(roi.coordinates())
        yield [Polyline(np.vstack([points, points[:1]]) if roi.roitype in _AREAS else points)]


def _rectangle(low: Array, sides: Array, rounding: float) -> list[Piece]:
    """The outline of a rectangle whose corners are arcs of the diameter ``rounding``."""
    places = np.array([[1, 1], [0, 1], [0, 0], [1, 0], [1, 1]])
    if not rounding:
        return [Polyline(in_space(low + places * sides))]
    a, b = radii = np.minimum(rounding, sides) / 2
    centres = low + radii + places * (sides - 2 * radii)
    arcs = [ellipse(centre, a, b, k * math.pi / 2, math.pi / 2) for k, centre in enumerate(centres)]
    edges = [Polyline(np.array([arcs[k].sample()[-1], arcs[k + 1].sample()[0]])) for k in range(4)]
    return [piece for k in range(4) for piece in (arcs[k], edges[k])]


def _composite(path: list[float]) -> Iterator[list[Piece]]:
    """The loops of a Java path: code 0 moves, 1 to 3 draw a curve of that degree, 4 closes."""
    pieces: list[Piece] = []
    line: list[Any] = []
    at = 0
    while at <= len(path):
        code = int(path[at]) if at < len(path) else 4
        count = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}[code]
        points = [path[k : k + 2] for k in range(at + 1, at + 1 + 2 * count, 2)]
        at += 1 + 2 * count
        if code == 1:
            line += points
            continue
        if len(line) > 1:
            pieces.append(Polyline(in_space(line)))
        if code in (2, 3):
            pieces.append(bezier([line[-1], *points]))
        elif pieces:
            yield [*pieces, Polyline(np.array([pieces[-1].sample()[-1], pieces[0].sample()[0]]))]
            pieces = []
        line = points[-1:]
