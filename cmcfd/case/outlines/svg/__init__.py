"""SVG drawings: the centre lines of the paths and shapes that show, with y upward."""

import re
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from cmcfd.case.drawing.strokes import Drawing
from cmcfd.case.outlines.limits import MAX_NESTING, MAX_PIECES, MAX_POINTS, check_count, check_xml
from cmcfd.case.outlines.svg import frames, styles
from cmcfd.case.outlines.svg.frames import NUMBER, PIXELS, Box
from cmcfd.case.outlines.svg.painting import Painting
from cmcfd.case.outlines.svg.shapes import placed
from cmcfd.case.outlines.svg.styles import Style, tag
from cmcfd.case.outlines.svg.tree import Context, Document, link_of
from cmcfd.case.text import as_text, unfenced
from cmcfd.errors import InputError


def read(data: bytes) -> Drawing:
    # The text is decoded already, and a declaration may name another encoding than it has.
    text = re.sub(r"^<\?xml\s[^>]*>", "", unfenced(as_text(data) or "").strip())
    check_xml(text, elements=MAX_PIECES)
    root = ElementTree.fromstring(text)
    if tag(root) != "svg":
        raise InputError("the content is XML, but not SVG. Export the drawing as SVG.")
    _check_size(root)
    document = Document(root)
    if "<?xml-stylesheet" in text:
        document.notes.append("the style sheet in another file is not read.")
    style = styles.computed(document.styles[root], styles.INITIAL)
    view, port, unit = _page(style)
    to_pixels = frames.fitted(view, port, style) if view.width and view.height else np.eye(3)
    # The root's own transform moves the page as a whole, about its middle.
    whole = frames.transform(style, port, "center" if port.width and port.height else "0 0")
    names = tuple(filter(None, [root.get("id")]))
    context = document.with_effects(root, Context(style, np.eye(3), view, names))
    page = shapely.box(view.x, view.y, view.x + view.width, view.y + view.height)
    painting = Painting(list(document.children(root, context)), page if page.area else None)
    # Without a physical size, the file's own coordinates are what the key unit describes.
    scales = np.diag(to_pixels)[:2] / (PIXELS[unit] if unit else to_pixels[0, 0])
    matrix = frames.stretch(scales[0], -scales[1]) @ np.linalg.solve(to_pixels, whole @ to_pixels)
    strokes = [replace(own, pieces=placed(own.pieces, matrix)) for own in painting.strokes()]
    if strokes and not any(mark.fill or mark.line for mark in painting.marks):
        document.notes.append("no shape has a fill or a line that shows, so all of them are read.")
    notes = list(dict.fromkeys(document.notes))
    return Drawing(strokes, "pica" if unit == "pc" else unit, notes=notes)


def _check_size(root: Element) -> None:
    """Count what there is once each <use> has been replaced by a copy of its target."""
    targets = {f"#{own.get('id')}": own for own in reversed(list(root.iter())) if own.get("id")}
    known: dict[Element, tuple[int, int]] = {}

    def size(element: Element, depth: int) -> tuple[int, int]:
        check_count(depth, MAX_NESTING, "levels of nesting")
        if element not in known:
            link = targets.get(link_of(element))
            parts = [*element, link] if tag(element) == "use" and link is not None else element
            sizes = [size(part, depth + 1) for part in parts]
            path = element.get("d") or element.get("points") or ""
            numbers = re.subn(NUMBER, "", path)[1] + sum(own[1] for own in sizes)
            known[element] = 1 + sum(own[0] for own in sizes), numbers
            check_count(known[element][0], MAX_PIECES, "elements, with their copies")
            check_count(numbers / 2, MAX_POINTS, "points")
        return known[element]

    size(root, 0)


def _page(style: Style) -> tuple[Box, Box, str | None]:
    """The page in user units and in pixels, and the physical unit of its size, if it has one."""
    sides = [
        re.fullmatch(rf"({NUMBER}) *(px|{'|'.join(PIXELS)}|)", styles.keyword(style, name))
        for name in ("width", "height")
    ]
    unit = next((side[2] for side in sides if side and side[2] in PIXELS), None)
    width, height = (float(side[1]) * PIXELS.get(side[2], 1) if side else 0.0 for side in sides)
    view = frames.view_box(style)
    if not (view and view.width and view.height):
        return Box(0, 0, width, height), Box(0, 0, width, height), unit
    scale = width / view.width or height / view.height or 1.0
    return view, Box(0, 0, width or scale * view.width, height or scale * view.height), unit
