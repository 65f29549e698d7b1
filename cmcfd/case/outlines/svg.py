"""SVG drawings, through svgelements: the centre lines of visible paths and shapes, y upward."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import svgelements as svg

from cmcfd.case.drawing.pieces import Arc, Piece, Polyline, bezier, in_space
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_NESTING, MAX_PIECES, MAX_POINTS, check_count, check_xml
from cmcfd.case.text import as_text, unfenced
from cmcfd.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Each physical unit in CSS pixels.
_PIXELS = {"mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96.0, "pt": 96 / 72, "pc": 16.0}
_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_LINK = "{http://www.w3.org/1999/xlink}href"


def read(data: bytes) -> Drawing:
    # The text is decoded already, and a declaration may name another encoding than it has.
    text = re.sub(r"^<\?xml[^>]*>", "", unfenced(as_text(data) or "").strip())
    check_xml(text, elements=MAX_PIECES)
    root = ElementTree.fromstring(text)
    if _tag(root) != "svg":
        raise InputError("the content is XML, but not SVG. Export the drawing as SVG.")
    _check_size(root)
    _hide_templates(root)
    scale, unit, page = _page(root)
    document = svg.SVG.parse(io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise")
    matrix = np.diag([scale[0], -scale[1], 1.0])
    strokes = [
        replace(stroke, pieces=[piece.moved(matrix) for piece in stroke.pieces])
        for stroke, is_white in _strokes(document, ())
        if not (is_white and _fills_page(stroke, page))
    ]
    return Drawing(strokes, unit)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _check_size(root: Element) -> None:
    """Count what there is once each <use> has been replaced by a copy of its target."""
    targets = {f"#{it.get('id')}": it for it in root.iter() if it.get("id")}
    known: dict[Element, tuple[int, int]] = {}

    def size(element: Element, depth: int) -> tuple[int, int]:
        check_count(depth, MAX_NESTING, "levels of nesting")
        if element not in known:
            link = targets.get(element.get("href") or element.get(_LINK) or "")
            parts = [*element, link] if _tag(element) == "use" and link is not None else element
            sizes = [size(part, depth + 1) for part in parts]
            path = element.get("d") or element.get("points") or ""
            if stray := re.search(r"[^\s\d,.+\-eEMmZzLlHhVvCcSsQqTtAa]", path):
                raise InputError(f"a path has {stray[0]!r} among its numbers. Correct it.")
            numbers = re.subn(_NUMBER, "", path)[1] + sum(it[1] for it in sizes)
            known[element] = 1 + sum(it[0] for it in sizes), numbers
            check_count(known[element][0], MAX_PIECES, "elements, with their copies")
            check_count(numbers / 2, MAX_POINTS, "points")
        return known[element]

    size(root, 0)


def _hide_templates(root: Element) -> None:
    """Move arrowheads, masks and symbols into <defs>, or svgelements would draw them in place."""
    for parent in list(root.iter()):
        for k, child in enumerate(parent):
            if _tag(child) in ("marker", "mask", "symbol"):
                parent[k] = Element("defs")
                parent[k].append(child)


def _page(root: Element) -> tuple[tuple[float, float], str | None, list[float]]:
    """The size of a user unit along x and y, the unit of that size, and the page's box.

    The root is left without a transformation, since svgelements rounds the length of an inch.
    """
    box = [float(it) for it in re.findall(_NUMBER, root.attrib.pop("viewBox", ""))]
    sides = [
        re.fullmatch(rf"({_NUMBER}) *([a-z]*)", root.attrib.pop(name, "").strip().lower())
        for name in ("width", "height")
    ]
    unit = next((it[2] for it in sides if it and it[2] in _PIXELS), None)
    pixels = [float(it[1]) * _PIXELS.get(it[2], 1) if it else None for it in sides]
    if len(box) != 4 or min(box[2:]) <= 0:
        box = [0, 0, pixels[0] or 0, pixels[1] or 0]
        scales = [1.0]
    else:
        scales = [side / span for side, span in zip(pixels, box[2:], strict=True) if side] or [1.0]
    if min(box[2:]) > 0:
        root.attrib |= {"width": repr(box[2]), "height": repr(box[3])}
    fit = root.attrib.pop("preserveAspectRatio", "")
    if "none" not in fit:
        scales = [max(scales) if "slice" in fit else min(scales)]
    # Without a physical size, the file's own coordinates are what the key unit describes.
    size = _PIXELS[unit] if unit else scales[0]
    return (scales[0] / size, scales[-1] / size), "pica" if unit == "pc" else unit, box


def _strokes(element: Any, names: tuple[str, ...]) -> Iterator[tuple[Stroke, bool]]:
    """Each subpath, and whether it is a bare white area."""
    own = element.values.get("attributes", {})
    names = (*filter(None, (own.get(_LABEL), own.get("id"))), *names)
    is_hidden = element.values.get("visibility") in ("hidden", "collapse")
    if isinstance(element, svg.Group | svg.Use):
        for child in element:
            yield from _strokes(child, names)
    elif isinstance(element, svg.Shape) and not is_hidden:
        affine = element.transform
        matrix = np.array([[affine.a, affine.b, 0], [affine.c, affine.d, 0], [0, 0, 1]])
        shift = np.array([affine.e, affine.f, 0])
        has_fill = element.fill is not None and element.fill.value is not None
        has_line = element.stroke is not None and element.stroke.value is not None
        is_white = not has_line and (not has_fill or element.fill == "white")
        for pieces in _subpaths(element.segments(transformed=False)):
            moved = [piece.moved(matrix, shift) for piece in pieces]
            yield Stroke(moved, names, filled=has_fill), is_white


def _fills_page(stroke: Stroke, page: list[float]) -> bool:
    """Whether this is the rectangle that programs lay, in white, under the whole page."""
    if not min(page[2:]) > 0:
        return False
    places = (stroke.points[:, :2] - page[:2]) / page[2:]
    at_corners = (np.abs(places - 0.5) > 0.499).all()
    return bool(at_corners and (np.ptp(places, axis=0) > 0.99).all())


def _subpaths(segments: Any) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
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
    centre, first, start = in_space([tuple(it) for it in (arc.center, arc.prx, arc.start)])
    along = (first - centre) / arc.rx
    across = np.array([-along[1], along[0], 0])
    angle = math.atan2((start - centre) @ across / arc.ry, (start - centre) @ along / arc.rx)
    return Arc(centre, np.array([arc.rx * along, arc.ry * across]), angle, arc.sweep)
