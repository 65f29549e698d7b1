"""Which subpaths show as edges once all the shapes are painted, one over another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from cmcfd.case.drawing.strokes import Stroke
from cmcfd.case.outlines.svg.regions import ON_EDGE, edge_share, filled, flattened, sides_taken
from cmcfd.case.outlines.svg.shapes import Subpath
from cmcfd.case.outlines.svg.styles import Paint, keyword
from cmcfd.case.outlines.svg.tree import Clip, Mark

FAINT = 0.03  # an opacity, or a difference in colour, that the eye does not see
WIDE = 0.15  # of a shape's size: a line so wide may be meant as an area
_PAPER = Paint((1.0, 1.0, 1.0), 1.0)


class Painting:
    """The ``marks`` in their order, on a ``page``, which is a polygon or None."""

    def __init__(self, marks: Sequence[Mark], page: Any) -> None:
        self.marks, self.page = [_without_clear_paint(mark) for mark in marks], page
        self.fills = [
            filled(mark.subpaths, keyword(mark.context.style, "fill-rule"))
            if mark.fill
            else shapely.Polygon()
            for mark in self.marks
        ]
        self.areas = [
            shapely.intersection_all([fill, *(clip.region for clip in mark.context.clips)])
            for mark, fill in zip(self.marks, self.fills, strict=True)
        ]
        self.finder = shapely.STRtree(self.areas)

    def strokes(self) -> Iterator[Stroke]:
        for number, (mark, stated) in enumerate(zip(self.marks, self.fills, strict=True)):
            clips = mark.context.clips
            edges = [(path, self._own_edge(number, path)) for path in mark.subpaths]
            for clip in clips if mark.fill and not self.areas[number].is_empty else ():
                others = [Clip(stated, [], clip.source), *(own for own in clips if own is not clip)]
                edges += [(path, _clip_edge(path, clip, others)) for path in clip.outlines]
            for path, stroke in edges:
                if stroke is not None:
                    stroke = self._among_others(number, path, stroke) if stroke.is_seen else stroke
                    notes = stroke.notes + mark.context.notes * stroke.is_seen
                    fault = mark.context.fault or stroke.fault
                    yield replace(stroke, names=mark.context.names, notes=notes, fault=fault)

    def _own_edge(self, number: int, path: Subpath) -> Stroke | None:
        """A subpath as its own shape's paints and clips leave it; None if it is clipped away."""
        mark, fill = self.marks[number], self.fills[number]
        has_fill = keyword(mark.context.style, "fill") != "none"
        stroke = _clipped(Stroke(path, filled=has_fill), mark.context.clips)
        if stroke is None:
            return None
        if mark.line:
            size, notes = np.ptp(flattened(path), axis=0).max(), []
            if mark.width > WIDE * size:
                notes.append(f"has a line {mark.width / size:.0%} as wide, whose middle is taken")
            if keyword(mark.context.style, "stroke-dasharray") != "none" and not mark.fill:
                notes.append("has a dashed line, which is taken as unbroken")
            return replace(stroke, notes=tuple(notes))
        if fill.is_empty:
            return replace(stroke, is_seen=False)
        return stroke if len(mark.subpaths) == 1 else _as_edge_of(stroke, fill)

    def _among_others(self, number: int, path: Subpath, stroke: Stroke) -> Stroke:
        """The stroke, given the page and what lies under it and over it."""
        mark, line = self.marks[number], shapely.LineString(flattened(path))
        near = np.sort(self.finder.query(line, predicate="intersects")).tolist()
        if self.page is not None:
            is_on, is_off = sides_taken(path, self.page)
            if not is_on and self._is_backdrop(number):
                return _unseen(stroke, self._backdrop_note(number))
            if is_off and not is_on and not self.areas[number].intersects(self.page):
                return _unseen(stroke, "lies outside the page")
            if is_off:
                stroke = _noted(stroke, "reaches beyond the page, and is read whole")
        if over := [self.areas[k] for k in near if k > number and _is_opaque(self.marks[k].fill)]:
            is_under, is_bare = sides_taken(path, shapely.union_all(over))
            if is_under and not is_bare:
                return _unseen(stroke, "is covered by a later one")
            if is_under:
                stroke = _noted(stroke, "is partly covered by a later one, and is read whole")
        under = [k for k in near if k < number and sides_taken(path, self.areas[k])[0]]
        grounds = [self.marks[k].fill for k in under] or [_PAPER]
        if all(_look_alike(own, grounds[-1]) for own in (mark.fill, mark.line) if own):
            if all(_look_alike(ground, _PAPER) for ground in grounds):
                return _unseen(stroke, "is white on white")
            if len(under) == 1 and self._is_backdrop(under[0]):
                return _unseen(stroke, "has the colour of the page")
            if _is_opaque(grounds[-1]) and not sides_taken(path, self.areas[under[-1]])[1]:
                words = "does not show against the same colour under it, but is read as a loop"
                return _noted(stroke, words)
        return stroke

    def _is_backdrop(self, number: int) -> bool:
        """Whether a shape is one plain area that fills the page."""
        mark = self.marks[number]
        if self.page is None or (mark.line and not _look_alike(mark.line, mark.fill)):
            return False
        return self.page.difference(self.areas[number]).area <= 10 * ON_EDGE * self.page.area

    def _backdrop_note(self, number: int) -> str:
        """Nothing for a pale backdrop. A dark one may be a pad to which the page was cropped."""
        fill = self.marks[number].fill
        is_pale = fill and fill.colour and (1 - min(fill.colour)) * fill.opacity < 0.3
        words = "fills the page without a line round it, as a backdrop does"
        return "" if is_pale or len(self.marks) == 1 else words


def _without_clear_paint(mark: Mark) -> Mark:
    fill, line = (own if own and own.opacity > FAINT else None for own in (mark.fill, mark.line))
    return replace(mark, fill=fill, line=line)


def _is_opaque(paint: Paint | None) -> bool:
    return paint is not None and paint.opacity > 1 - FAINT


def _look_alike(first: Paint | None, second: Paint | None) -> bool:
    if not (first and second and first.colour and second.colour):
        return False
    return bool(np.abs(np.subtract(first.colour, second.colour)).max() < FAINT)


def _noted(stroke: Stroke, note: str) -> Stroke:
    return replace(stroke, notes=(*stroke.notes, note))


def _unseen(stroke: Stroke, why: str) -> Stroke:
    return replace(stroke, is_seen=False, notes=(why,) * bool(why))


def _clipped(stroke: Stroke, clips: Sequence[Clip]) -> Stroke | None:
    for clip in clips:
        is_in, is_out = sides_taken(stroke.pieces, clip.region)
        if is_out and not is_in:
            return None
        if is_out:
            fault = (
                f"is cut through by {clip.source}, and such a cut is not read. Replace the two "
                "by their intersection"
            )
            stroke = replace(stroke, fault=fault)
    return stroke


def _clip_edge(path: Subpath, clip: Clip, others: Sequence[Clip]) -> Stroke | None:
    """A clip's outline, if it runs through the fill, which is the first of the ``others``."""
    if not sides_taken(path, others[0].region)[0]:
        return None
    stroke = _clipped(Stroke(path, filled=True), others)
    return stroke and _as_edge_of(stroke, clip.region)


def _as_edge_of(stroke: Stroke, region: Any) -> Stroke:
    """One of several subpaths, given the region that their fill rule paints."""
    if (share := edge_share(stroke.pieces, region)) > 1 - 10 * ON_EDGE:
        return stroke
    if share < 10 * ON_EDGE:
        return _unseen(stroke, "is no edge of its path, under that path's fill rule")
    return replace(stroke, fault="overlaps another part of its path. Replace them by their union")
