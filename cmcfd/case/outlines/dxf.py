"""DXF drawings, through ezdxf: the visible curves of the model space, and of the blocks in it."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import ezdxf
import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.encoding import decode_dxf_unicode, decode_mif_to_unicode
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.tools.codepage import toencoding
from ezdxf.xclip import XClip

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.joining import REACH
from cmcfd.case.drawing.pieces import (
    MAX_DEGREE,
    Arc,
    Piece,
    Polyline,
    cubic_spline,
    ellipse,
    in_space,
    spline_pieces,
)
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_NESTING, MAX_PIECES, MAX_POINTS, check_count
from cmcfd.case.text import as_text, unfenced
from cmcfd.errors import InputError

# By the value of $INSUNITS.
_UNITS = {
    **{1: "in", 2: "ft", 3: "mile", 4: "mm", 5: "cm", 6: "m", 7: "km", 8: "microinch", 9: "mil"},
    **{10: "yard", 11: "angstrom", 12: "nm", 13: "um", 14: "dm", 15: "dam", 16: "hm"},
}
_ANNOTATIONS = re.compile(r".*(TEXT|DIMENSION|LEADER)|ATT.*|POINT|XLINE|RAY|VIEWPORT|TOLERANCE")
_OVERSHOOT = 0.02  # radians beyond a whole turn, as in 6.3
_NO_SWEEP = 1e-5  # radians
_DONUT = 0.1  # of a circle's radius; a narrower polyline is only a bold line


def read(data: bytes) -> Drawing:
    if data.startswith(b"AutoCAD Binary DXF"):
        document = Document.load(binary_tags_loader(data))
    else:
        lines = unfenced(as_text(_recoded(data)) or "").strip().split("\n")
        text = "".join(f"{line.strip()}\n" for line in lines)
        if "SECTION" not in text:
            raise InputError("the content is not DXF. Export the drawing as DXF; DWG is not read.")
        check_count(len(re.findall(r"\n0\n[A-Z]", text)), MAX_POINTS + MAX_PIECES, "entities")
        document = ezdxf.read(io.StringIO(text))
        data = text.encode()
    walk = _Walk(document)
    strokes = list(walk.strokes(document.modelspace(), (), np.eye(4), 0))
    unread = ", ".join(sorted(walk.unread))
    if unread and not strokes:
        raise InputError(f"there is only {unread}, which is not read. Explode it into curves.")
    # ezdxf supplies metres where a file has no header.
    unit = _UNITS.get(document.header.get("$INSUNITS")) if b"$INSUNITS" in data else None
    notes = [f"{unread} is not read, and is left out."] * bool(unread) + sorted(walk.notes)
    return Drawing(strokes, unit, notes=notes, unit_is_default=unit == "m")


def _recoded(data: bytes) -> bytes:
    """A file as UTF-8, if it is in the code page that its header names, as before AutoCAD 2007."""
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data[:20_000])
    if page is None or data.decode(errors="ignore").encode() == data:
        return data
    return data.decode(toencoding(page[1].decode()), errors="replace").encode()


def _name(text: str) -> str:
    """The name of a layer or a block, with letters in place of the escapes that stand for them."""
    return decode_mif_to_unicode(decode_dxf_unicode(text))


class _Walk:
    def __init__(self, document: Any) -> None:
        layers = {_name(layer.dxf.name).lower(): layer for layer in document.layers}
        self.off = {name for name, layer in layers.items() if layer.is_off()}
        self.frozen = {name for name, layer in layers.items() if layer.is_frozen()}
        self.unread: set[str] = set()
        self.notes: set[str] = set()
        self.count: Counter[str] = Counter()

    def add(self, things: str, count: int, limit: int) -> None:
        self.count[things] += count
        check_count(self.count[things], limit, things)

    def strokes(
        self, entities: Iterable[Any], names: tuple[str, ...], matrix: Array, depth: int
    ) -> Iterator[Stroke]:
        """``matrix`` (4, 4) takes rows (x, y, z, 1) of a block to the model space."""
        check_count(depth, MAX_NESTING, "levels of blocks within blocks")
        for entity in entities:
            self.add("entities", 1, MAX_PIECES)
            kind = entity.dxftype()
            if _ANNOTATIONS.fullmatch(kind):
                continue
            if not entity.dxf.is_supported("layer"):  # an application's own kind
                self.unread.add(kind)
                continue
            # In a block, layer 0 stands for the layer on which the block is placed.
            layer = names[0] if names and entity.dxf.layer == "0" else _name(entity.dxf.layer)
            # Freezing a block's layer hides all of it, and turning it off only what is on layer 0.
            is_off = layer.lower() in self.off and kind != "INSERT"
            if is_off or layer.lower() in self.frozen or entity.dxf.get("invisible", 0):
                continue
            if kind == "INSERT":
                yield from self.inserted(entity, (layer, *names[1:]), matrix, depth)
            elif (pieces := _pieces(entity)) is None:
                self.unread.add(kind)
            elif pieces:
                self.add("lines and curves", len(pieces), MAX_PIECES)
                lines = [piece for piece in pieces if isinstance(piece, Polyline)]
                self.add("points", sum(len(line.points) for line in lines), MAX_POINTS)
                if all(isinstance(own, Arc) and abs(own.sweep) < _NO_SWEEP for own in pieces):
                    self.notes.add(f"an {kind} ends at the angle where it starts, and is left out.")
                outlines, notes = _with_width(pieces, _widths(entity))
                for outline in outlines:
                    moved = [piece.moved(matrix[:3, :3], matrix[3, :3]) for piece in outline]
                    yield Stroke(moved, (layer, *names[1:]), notes=notes)

    def inserted(
        self, insert: Any, names: tuple[str, ...], matrix: Array, depth: int
    ) -> Iterator[Stroke]:
        block, name = insert.block(), _name(insert.dxf.name)
        if block is None or block.block.is_xref or block.block.is_xref_overlay:
            what = "missing block" if block is None else "external reference"
            self.notes.add(f'the {what} "{name}" is left out. Bind it into the file to use it.')
            return
        clip = XClip(insert)
        is_clipped = clip.has_clipping_path and clip.is_clipping_enabled
        fault = f'is in the block "{name}", whose XCLIP is not read. Explode the block and trim it'
        self.add("entities", insert.mcount, MAX_PIECES)
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            inner = np.reshape(list(copy.matrix44()), (4, 4)) @ matrix
            for stroke in self.strokes(block, (names[0], name, *names[1:]), inner, depth + 1):
                yield replace(stroke, fault=fault) if is_clipped else stroke


def _widths(entity: Any) -> list[float]:
    """Those at the start and the end of each segment of a polyline."""
    dxf = entity.dxf
    if entity.dxftype() == "LWPOLYLINE":
        pairs = entity.get_points("se")[: None if entity.closed else -1]
        own = [float(width) for pair in pairs for width in pair]
        return own if any(own) else [dxf.const_width]
    if entity.dxftype() != "POLYLINE":
        return [0.0]
    vertices = entity.vertices[: None if entity.is_closed else -1]
    ends = ("start_width", "end_width")
    return [own.dxf.get(end, dxf.get(f"default_{end}", 0)) for own in vertices for end in ends]


def _with_width(
    pieces: list[Piece], widths: list[float]
) -> tuple[list[list[Piece]], tuple[str, ...]]:
    """The edges of a donut. Any other polyline stands for its centre line, with a note."""
    if not (width := max(widths, default=0)):
        return [pieces], ()
    arcs = [piece for piece in pieces if isinstance(piece, Arc)]
    if len(arcs) == len(pieces) and min(widths) == width:
        centre, axes, radius = arcs[0].centre, arcs[0].axes, float(norm(arcs[0].axes[0]))
        is_round = all(norm(arc.centre - centre) < REACH * radius for arc in arcs)
        is_whole = abs(sum(arc.sweep for arc in arcs)) > 2 * math.pi - REACH
        if is_round and is_whole and width > _DONUT * radius:
            scales = (1 + side * width / (2 * radius) for side in (1, -1))
            return [[Arc(centre, scale * axes)] for scale in scales if scale > REACH], ()
    return [pieces], (f"is a polyline {width:.4g} wide, whose centre line is taken",)


def _pieces(entity: Any) -> list[Piece] | None:
    dxf = entity.dxf
    match entity.dxftype():
        case "LINE":
            return [Polyline(in_space([dxf.start.xyz, dxf.end.xyz]))]
        case "CIRCLE":
            return _placed(entity, [ellipse(dxf.center.xyz, dxf.radius, dxf.radius)])
        case "ARC":
            angles = _span(math.radians(dxf.start_angle), math.radians(dxf.end_angle))
            return _placed(entity, [ellipse(dxf.center.xyz, dxf.radius, dxf.radius, *angles)])
        case "ELLIPSE":
            axes = in_space([dxf.major_axis.xyz, entity.minor_axis.xyz])
            return [Arc(np.array(dxf.center.xyz), axes, *_span(dxf.start_param, dxf.end_param))]
        case "LWPOLYLINE":
            rows = [(x, y, dxf.elevation, bulge) for x, y, bulge in entity.get_points("xyb")]
            return _placed(entity, _bulged(rows, entity.closed))
        case "POLYLINE" if entity.is_2d_polyline or entity.is_3d_polyline:
            # The frame of a spline-fitted polyline is listed among its vertices.
            vertices = [it.dxf for it in entity.vertices if not it.dxf.flags & 16]
            if entity.is_3d_polyline:
                return _bulged([(*it.location.xyz, 0) for it in vertices], entity.is_closed)
            z = dxf.elevation.z
            rows = [(it.location.x, it.location.y, z or it.location.z, it.bulge) for it in vertices]
            return _placed(entity, _bulged(rows, entity.is_closed))
        case "SPLINE":
            return _spans(entity)
    return None


def _span(start: float, end: float) -> tuple[float, float]:
    """The start and the sweep of an arc. A whole turn stays one, however a file has rounded it."""
    excess = abs(end - start) - 2 * math.pi
    is_whole = -REACH < (excess if end > start else -excess) < _OVERSHOOT
    return start, 2 * math.pi if is_whole else (end - start) % (2 * math.pi)


def _placed(entity: Any, pieces: list[Piece]) -> list[Piece]:
    """The pieces, moved from the entity's axes, which mirroring reverses, to the drawing's."""
    axes = entity.ocs()
    return [piece.moved(np.array([axes.ux.xyz, axes.uy.xyz, axes.uz.xyz])) for piece in pieces]


def _bulged(rows: list[Any], closed: bool) -> list[Piece]:
    """Lines and arcs from rows of x, y, z and bulge: tan(sweep / 4) on to the next vertex."""
    if len(rows) < 2:
        return []
    table = np.array(rows + rows[:1] * closed, dtype=float)
    points, bulges = table[:, :3], table[:-1, 3]
    pieces: list[Piece] = []
    done = 0
    for k in np.flatnonzero(np.abs(bulges) > 1e-7).tolist():
        chord, bulge = points[k + 1] - points[k], bulges[k]
        ray = -chord / 2 - np.array([-chord[1], chord[0], 0]) * (1 - bulge**2) / (4 * bulge)
        axes = np.array([ray, [-ray[1], ray[0], 0]])
        pieces += [Polyline(points[done : k + 1])] * (k > done)
        pieces.append(Arc(points[k] - ray, axes, 0, 4 * math.atan(bulge)))
        done = k + 1
    return pieces + [Polyline(points[done:])] * (done < len(bulges))


def _spans(entity: Any) -> list[Piece]:
    """A spline as one Bézier curve between each two knots."""
    from scipy.interpolate import BSpline

    check_count(entity.control_point_count(), MAX_PIECES, "control points on a spline")
    if not entity.control_point_count():
        check_count(entity.fit_point_count(), 1000, "fit points on a spline")
        if entity.closed:  # which ezdxf would leave open
            points = in_space(entity.fit_points)
            is_repeated = (points[0] == points[-1]).all()
            points = np.vstack([points[:-1] if is_repeated else points, points[:1]])
            return cubic_spline(points, norm(np.diff(points, axis=0)), "periodic")
    spline = entity.construction_tool()
    check_count(spline.degree, MAX_DEGREE, "degrees in a spline")
    points, knots = in_space([it.xyz for it in spline.control_points]), np.array(spline.knots())
    weights = np.array(spline.weights() or np.ones(len(points)))
    curve = BSpline(knots, np.column_stack([points * weights[:, None], weights]), spline.degree)
    return spline_pieces(curve, np.unique(knots[spline.degree : len(points) + 1]), spline.degree)
