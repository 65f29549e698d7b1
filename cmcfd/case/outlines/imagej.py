"""ImageJ's selections, through roifile: one .roi file, or a RoiSet.zip. Units are pixels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.loops import distinct, drawn_corners
from cmcfd.case.drawing.pieces import (
    Piece,
    Polyline,
    bezier,
    cubic_spline,
    ellipse,
    in_space,
    rectangle,
)
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_POINTS, check_count, unzipped
from cmcfd.case.text import excerpt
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
    strokes, notes = [], []
    for name, content in files.items():
        roi = ImagejRoi.frombytes(content)
        names = tuple(filter(None, (roi.name, name.removesuffix(".roi"))))
        is_area = roi.roitype not in _LINES
        if not (outlines := list(_outlines(roi))):
            notes.append(
                f"the selection {excerpt(roi.name or name)} is no outline, and is left out."
            )
        for pieces in outlines:
            moved = [piece.moved(_UPWARD) for piece in pieces]
            style = _style(roi, pieces, is_area)
            strokes.append(Stroke(moved, names, style, filled=is_area, page=_page(roi)))
    return Drawing(strokes, notes=notes[:3])


def _style(roi: Any, pieces: list[Piece], is_area: bool) -> Any:
    if roi.subtype == ROI_SUBTYPE.ELLIPSE:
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
            radii = np.full(2, roi.rounded_rect_arc_size / 2)
            yield rectangle(np.array([x, y]), np.array([width, height]), radii)
    elif roi.roitype in (*_AREAS, *_LINES):
        points = in_space(roi.coordinates())
        is_area = roi.roitype in _AREAS
        if roi.options & ROI_OPTIONS.SPLINE_FIT and len(points) > 2:
            yield _spline(points, closed=is_area)
        else:
            yield [Polyline(np.vstack([points, points[:1]]) if is_area else points)]


def _spline(nodes: Array, *, closed: bool) -> list[Piece]:
    """ImageJ's fit: a cubic spline whose knots are apart by the square roots of the chords."""
    nodes = distinct(nodes, closed=closed)
    nodes = np.vstack([nodes, nodes[:1]]) if closed else nodes
    steps = np.sqrt(norm(np.diff(nodes, axis=0)))
    return cubic_spline(nodes, steps, "periodic" if closed else "natural")


def _page(roi: Any) -> str:
    """The image of a stack that a selection belongs to, or nothing if it belongs to all."""
    places = {"channel": roi.c_position, "slice": roi.z_position, "frame": roi.t_position}
    if not any(places.values()):
        places = {"slice": roi.position}
    return ", ".join(f"{name} {number}" for name, number in places.items() if number > 0)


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
