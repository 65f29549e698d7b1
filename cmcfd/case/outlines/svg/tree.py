"""Walks an SVG document as a renderer does, and lists the shapes in the order of painting."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from cmcfd.arrays import Array
from cmcfd.case.drawing.pieces import rectangle
from cmcfd.case.outlines.limits import MAX_NESTING, MAX_PIECES, check_count
from cmcfd.case.outlines.svg import frames, styles
from cmcfd.case.outlines.svg.frames import ACROSS, DIAGONAL, DOWN, Box
from cmcfd.case.outlines.svg.regions import filled, flattened
from cmcfd.case.outlines.svg.shapes import SHAPES, Subpath, placed, subpaths
from cmcfd.case.outlines.svg.styles import Paint, Style, keyword, tag
from cmcfd.case.text import excerpt
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_LINK = "{http://www.w3.org/1999/xlink}href"
_URL = re.compile(r"""url\(\s*["']?(.*?)["']?\s*\)\s*(.*)""", re.IGNORECASE)
_LEFT_OUT = ("text", "flowRoot", "image", "foreignObject")
_PAINT_SERVERS = ("pattern", "linearGradient", "radialGradient")
_MARKERS = ("marker", "marker-start", "marker-mid", "marker-end")
_MOVING = ("script", "set", "animate", "animateTransform", "animateMotion")
_EFFECTS = {"filter": "none", "mix-blend-mode": "normal", "offset-path": "none", "clip": "auto"}
_EFFECTS["animation"] = "none"


@immutable
class Clip:
    """The ``region`` outside which nothing is painted, its exact ``outlines``, and its source."""

    region: Any
    outlines: list[Subpath]
    source: str


@immutable
class Context:
    """What an element's ancestors impose on it. ``fault`` names a feature that is not read."""

    style: Style
    matrix: Array
    box: Box
    names: tuple[str, ...] = ()
    clips: tuple[Clip, ...] = ()
    opacity: float = 1.0
    notes: tuple[str, ...] = ()
    fault: str = ""
    depth: int = 0


@immutable
class Mark:
    """A shape in the root's user units, with its paints and the ``width`` of its line."""

    subpaths: list[Subpath]
    fill: Paint | None
    line: Paint | None
    width: float
    context: Context


def link_of(element: Element) -> str:
    return (element.get("href") or element.get(_LINK) or "").strip()


class Document:
    """``notes`` gathers what is left out of the whole."""

    def __init__(self, root: Element) -> None:
        self.notes: list[str] = []
        self.styles = styles.declared(root, self.notes)
        self.targets = {f"#{own.get('id')}": own for own in reversed(list(root.iter()))}
        self.visits = 0
        for kind in sorted({tag(own) for own in root.iter()}.intersection(_MOVING)):
            self.notes.append(f"<{kind}> is not run, so the drawing is read as it stands.")

    def children(self, parent: Element, context: Context) -> Iterator[Mark]:
        shown = [child for child in parent if _passes_tests(child)]
        if tag(parent) == "switch":
            drawn = (*SHAPES, *_LEFT_OUT, "g", "a", "svg", "switch", "use")
            shown = [child for child in shown if tag(child) in drawn][:1]
        for child in shown:
            yield from self.marks(child, context)

    def marks(self, element: Element, outer: Context, use: Style | None = None) -> Iterator[Mark]:
        """The shapes in an element. ``use`` is the style of the <use> that copies it, if any."""
        self.visits += 1
        check_count(self.visits, 3 * MAX_PIECES, "elements, with their copies")
        check_count(outer.depth, MAX_NESTING, "levels of nesting")
        kind, style = tag(element), styles.computed(self.styles[element], outer.style)
        is_group = kind in ("g", "a", "switch", "svg", "use") or (kind == "symbol" and use)
        if keyword(style, "display", "") == "none":
            return
        if kind in _LEFT_OUT:
            self.notes.append(f"<{kind}> is not read, and is left out.")
        if not (is_group or kind in SHAPES):
            return
        names = (*filter(None, (element.get(_LABEL), element.get("id"))), *outer.names)
        context = replace(outer, style=style, names=names, depth=outer.depth + 1)
        reference = Box(0, 0, outer.box.width, outer.box.height)
        if keyword(style, "transform-box", "view-box") in ("fill-box", "content-box"):
            reference = self._bounds(element, context, use)
        elif keyword(style, "transform-box", "view-box") != "view-box":
            raise styles.unread("transform-box", style["transform-box"])
        matrix = outer.matrix @ frames.transform(style, reference)
        if kind == "use":
            matrix = matrix @ frames.shift(*(outer.box.get(style, "xy"[k], k) for k in (0, 1)))
        if np.linalg.det(matrix):
            context = self.with_effects(element, replace(context, matrix=matrix), use)
            yield from self._content(element, context, use)

    def with_effects(self, element: Element, context: Context, use: Style | None = None) -> Context:
        """The context within an element's own opacity, clip path, mask and filter."""
        style, fault, clips = context.style, context.fault, context.clips
        if any(keyword(style, name) != "none" for name in ("mask", "mask-image")):
            fault = "has a mask, which is not read. Release the mask, and draw the outline itself"
        if keyword(style, "clip-path") != "none":
            if not _URL.match(style["clip-path"]):
                fault = (
                    f"has the clip-path {excerpt(style['clip-path'])}, which is not read. Draw "
                    "the outline itself"
                )
            else:
                clips += self._clips(style["clip-path"], element, context, use)
        notes = tuple(
            f"has a {name}, which is not applied"
            for name, plain in _EFFECTS.items()
            if keyword(style, name, plain) != plain
        )
        if any(keyword(style, name) != "none" for name in _MARKERS):
            notes += ("has markers, such as arrowheads, which are left out",)
        opacity = context.opacity * styles.share(style, "opacity")
        return replace(
            context, clips=clips, opacity=opacity, notes=context.notes + notes, fault=fault
        )

    def _content(self, element: Element, context: Context, use: Style | None) -> Iterator[Mark]:
        kind, style = tag(element), context.style
        if kind == "use":
            if (target := self.targets.get(link_of(element))) is None:
                link = excerpt(link_of(element))
                self.notes.append(f"<use> refers to {link}, which is not in the file.")
            elif _passes_tests(target):
                yield from self.marks(target, context, style)
        elif kind in ("svg", "symbol"):
            if inner := _in_viewport(kind, context, use or {}):
                yield from self.children(element, inner)
        elif kind not in SHAPES:
            yield from self.children(element, context)
        elif keyword(style, "visibility") not in ("hidden", "collapse"):
            own = [placed(path, context.matrix) for path in subpaths(kind, style, context.box)]
            width = context.box.get(style, "stroke-width", DIAGONAL)
            if keyword(style, "vector-effect") == "none":
                width *= np.sqrt(abs(np.linalg.det(context.matrix)))
            fill, line = (self._paint(name, context) for name in ("fill", "stroke"))
            if own:
                yield Mark(own, fill, line if width > 0 else None, width, context)

    def _paint(self, name: str, context: Context) -> Paint | None:
        style = context.style
        found = _URL.match(style[name])
        server = self.targets.get(found[1]) if found else None
        if server is None or tag(server) not in _PAINT_SERVERS:
            paint = styles.plain_paint(found[2] or "none" if found else style[name], style)
        elif tag(server) == "pattern":
            self.notes.append("a pattern is taken for a plain colour.")
            paint = Paint(None, 1.0)
        else:
            paint = self._gradient(server, style)
        opacity = context.opacity * styles.share(style, f"{name}-opacity")
        return paint and replace(paint, opacity=paint.opacity * opacity)

    def _gradient(self, server: Element, style: Style) -> Paint | None:
        for _ in range(MAX_NESTING):
            if not len(server):
                server = self.targets.get(link_of(server), server)
        stops = [styles.computed(self.styles[own], style) for own in server if tag(own) == "stop"]
        paints = {
            replace(paint, opacity=paint.opacity * styles.share(stop, "stop-opacity"))
            for stop in stops
            if (paint := styles.plain_paint(stop.get("stop-color", "black"), stop))
        }
        if len(paints) < 2:
            return next(iter(paints), None)
        opacities = [paint.opacity for paint in paints]
        has_white = any(min(paint.colour or [0]) > 0.97 for paint in paints)
        if max(opacities) and (has_white or not min(opacities)):
            self.notes.append("a gradient that fades out is taken for a plain colour.")
        return Paint(None, max(opacities))

    def _bounds(self, element: Element, context: Context, use: Style | None) -> Box:
        """The box round an element's shapes, in its own user units."""
        marks = self._content(element, replace(context, matrix=np.eye(3)), use)
        points = [flattened(path) for mark in marks for path in mark.subpaths] or [np.zeros((1, 2))]
        return Box(*np.vstack(points).min(axis=0), *np.ptp(np.vstack(points), axis=0))

    def _clips(
        self, url: str, element: Element, context: Context, use: Style | None
    ) -> tuple[Clip, ...]:
        """The clip path at a URL, and any that clips it in turn. A broken link clips nothing."""
        check_count(context.depth, MAX_NESTING, "levels of nesting")
        found = _URL.match(url)
        source = self.targets.get(found[1]) if found else None
        if source is None or tag(source) != "clipPath":
            return ()
        style = styles.computed(self.styles[source], styles.INITIAL)
        matrix = context.matrix @ frames.transform(style, context.box)
        if style.get("clipPathUnits") == "objectBoundingBox":
            box = self._bounds(element, context, use)
            matrix = matrix @ frames.shift(box.x, box.y) @ frames.stretch(box.width, box.height)
        inner = Context(style, matrix, context.box, depth=context.depth + 1)
        for child in source:
            shown = self.targets.get(link_of(child), child) if tag(child) == "use" else child
            is_plain = tag(shown) not in ("text", "g", "switch", "symbol", "svg")
            if not is_plain or "clip-path" in self.styles[child]:
                raise InputError(
                    f"the clip-path {excerpt(url)} holds text, a group or another clip-path, "
                    "which is not read. Make it a plain path."
                )
        marks = list(self.children(source, inner))
        areas = [filled(own.subpaths, keyword(own.context.style, "clip-rule")) for own in marks]
        outlines = [path for mark in marks for path in mark.subpaths]
        deeper = replace(context, depth=inner.depth)
        further = self._clips(style.get("clip-path", ""), element, deeper, use)
        return Clip(shapely.union_all(areas), outlines, "a clip-path"), *further


def _passes_tests(element: Element) -> bool:
    """Whether conditional attributes let a viewer in English, without extensions, draw it."""
    languages = element.get("systemLanguage", "en").split(",")
    is_english = any(language.strip().partition("-")[0] == "en" for language in languages)
    return is_english and "requiredExtensions" not in element.attrib


def _in_viewport(kind: str, context: Context, use: Style) -> Context | None:
    """The context within a nested <svg> or a <symbol>; None if it has no area."""
    style, outer = context.style, context.box
    width = outer.get(use, "width", ACROSS, outer.get(style, "width", ACROSS, outer.width or -1))
    height = outer.get(use, "height", DOWN, outer.get(style, "height", DOWN, outer.height or -1))
    port = Box(outer.get(style, "x", ACROSS), outer.get(style, "y", DOWN), width, height)
    view, matrix = frames.view_box(style), frames.shift(port.x, port.y)
    if min(width, height) < 0:  # it is as large as a page that has no size
        if view:
            raise InputError(f"<{kind}> has a viewBox but no size. Give it a width and a height.")
        return replace(context, matrix=context.matrix @ matrix)
    if not (width and height) or (view and not (view.width and view.height)):
        return None
    clips = context.clips
    if keyword(style, "overflow", "hidden") not in ("visible", "auto"):
        corner, sides = np.array([port.x, port.y]), np.array([width, height])
        edge = placed(rectangle(corner, sides, np.zeros(2)), context.matrix)
        clips += (Clip(filled([edge], "nonzero"), [edge], f"the viewport of its <{kind}>"),)
    matrix = context.matrix @ (frames.fitted(view, port, style) if view else matrix)
    return replace(context, matrix=matrix, box=view or port, clips=clips)
