"""DXF drawings, through ezdxf: the visible curves of the model space, and of the blocks in it."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import ezdxf
import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import binary_tags_loader

from cmcfd.arrays import Array, norm
from cmcfd.case.drawing.pieces import (
    MAX_DEGREE,
    Arc,
    Bezier,
    Piece,
    Polyline,
    bernstein,
    ellipse,
    in_space,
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


def read(data: bytes) -> Drawing:
    if data.startswith(b"AutoCAD Binary DXF"):
        document = Document.load(binary_tags_loader(data))
    else:
        lines = unfenced(as_text(data) or "").strip().split("\n")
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
    return Drawing(strokes, unit, notes=[f"{unread} is not read, and is left out."] * bool(unread))


class _Walk:
    def __init__(self, document: Any) -> None:
        layers = document.layers
        self.hidden = {it.dxf.name.lower() for it in layers if it.is_off() or it.is_frozen()}
        self.unread: set[str] = set()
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
            # In a block, layer 0 stands for the layer on which the block is placed.
            layer = names[0] if names and entity.dxf.layer == "0" else entity.dxf.layer
            if layer.lower() in self.hidden or entity.dxf.get("invisible", 0):
                continue
            if kind == "INSERT":
                self.add("entities", entity.mcount, MAX_PIECES)
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    inner = np.reshape(list(copy.matrix44()), (4, 4)) @ matrix
                    labels = (layer, entity.dxf.name, *names[1:])
                    yield from self.strokes(entity.block(), labels, inner, depth + 1)
            elif (pieces := _pieces(entity)) is None:
                self.unread.add(kind)
            elif pieces:
                self.add("lines and curves", len(pieces), MAX_PIECES)
                lines = [piece for piece in pieces if isinstance(piece, Polyline)]
                self.add("points", sum(len(line.points) for line in lines), MAX_POINTS)
                moved = [piece.moved(matrix[:3, :3], matrix[3, :3]) for piece in pieces]
                yield Stroke(moved, (layer, *names[1:]))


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
    sweep = (end - start) % (2 * math.pi)
    return start, sweep if sweep > 1e-9 or start == end else 2 * math.pi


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
    from scipy.interpolate import BSpline, CubicSpline

    check_count(entity.control_point_count(), MAX_PIECES, "control points on a spline")
    if not entity.control_point_count():
        check_count(entity.fit_point_count(), 1000, "fit points on a spline")
        if entity.closed:  # which ezdxf would leave open
            points = in_space(entity.fit_points)
            is_repeated = (points[0] == points[-1]).all()
            points = np.vstack([points[:-1] if is_repeated else points, points[:1]])
            knots = np.r_[0, np.cumsum(norm(np.diff(points, axis=0)))]
            weighted = np.column_stack([points, np.ones(len(points))])
            return _beziers(CubicSpline(knots, weighted, bc_type="periodic"), knots, 3)
    spline = entity.construction_tool()
    check_count(spline.degree, MAX_DEGREE, "degrees in a spline")
    points, knots = in_space([it.xyz for it in spline.control_points]), np.array(spline.knots())
    weights = np.array(spline.weights() or np.ones(len(points)))
    curve = BSpline(knots, np.column_stack([points * weights[:, None], weights]), spline.degree)
    return _beziers(curve, np.unique(knots[spline.degree : len(points) + 1]), spline.degree)


def _beziers(curve: Any, knots: Array, degree: int) -> list[Piece]:
    """The pieces of a piecewise polynomial in weighted coordinates, from values on each."""
    t = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    values = curve(knots[:-1, None] + np.diff(knots)[:, None] * t)
    controls = np.linalg.inv(bernstein(degree, t)) @ values
    if degree == 1:
        return [Polyline(it[:, :3] / it[:, 3:]) for it in controls]
    return [Bezier(it[:, :3] / it[:, 3:], it[:, 3]) for it in controls]
