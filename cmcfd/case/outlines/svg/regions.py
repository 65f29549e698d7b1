"""The areas that subpaths fill, as fine polygons. They only decide which exact curves to keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from cmcfd.arrays import Array
from cmcfd.case.drawing.pieces import Polyline
from cmcfd.case.outlines.svg.shapes import Subpath

# Of a curve's size: nearer than this, it lies on an edge. The polygons are ten times closer.
ON_EDGE = 2e-4
_SAMPLES = 513  # on a whole ellipse


def flattened(subpath: Subpath) -> Array:
    """Points (n, 2) along a subpath."""
    count = max(_SAMPLES // len(subpath), 33)
    parts = (own.points if isinstance(own, Polyline) else own.sample(count) for own in subpath)
    return np.concatenate(list(parts))[:, :2]


def filled(subpaths: Sequence[Subpath], rule: str) -> Any:
    """The area that the fill rule "nonzero" or "evenodd" paints."""
    rings = [np.vstack([line, line[:1]]) for line in map(flattened, subpaths) if len(line) > 2]
    if len(rings) == 1 and (polygon := shapely.Polygon(rings[0])).is_valid:
        return polygon
    lines = shapely.union_all([shapely.LineString(ring) for ring in rings])
    cells = shapely.get_parts(shapely.polygonize([lines]))
    inner = shapely.get_coordinates(shapely.point_on_surface(cells)) @ [1, 1j]
    windings = np.zeros(len(cells), int)
    for ring in rings:
        low, high = ring.min(axis=0), ring.max(axis=0)
        boxed = (low[0] < inner.real) & (inner.real < high[0])
        for cell in np.flatnonzero(boxed & (low[1] < inner.imag) & (inner.imag < high[1])):
            rays = ring @ [1, 1j] - inner[cell]
            windings[cell] += round(np.angle(rays[1:] * rays[:-1].conj()).sum() / (2 * np.pi))
    return shapely.union_all(cells[(windings % 2 if rule == "evenodd" else windings) != 0])


def sides_taken(subpath: Subpath, region: Any) -> tuple[bool, bool]:
    """Whether some of a subpath is clearly within a region, and whether some is clearly outside."""
    points = flattened(subpath)
    line, margin = shapely.LineString(points), ON_EDGE * float(np.ptp(points, axis=0).max())
    # Only the part nearby counts, and widening a region with many holes is slow.
    low, high = points.min(axis=0) - 4 * margin, points.max(axis=0) + 4 * margin
    region = shapely.clip_by_rect(region, *low, *high) if margin else region
    if region.is_empty or not shapely.dwithin(region.boundary, line, margin):
        is_inside = bool(shapely.contains_xy(region, *points[0]))
        return is_inside, not is_inside
    return line.intersects(region.buffer(-margin)), not region.buffer(margin).covers(line)


def edge_share(subpath: Subpath, region: Any) -> float:
    """The share of a subpath's length that has the region on just one side."""
    points = flattened(subpath)
    if not (size := float(np.ptp(points, axis=0).max())):
        return 0.0
    points = shapely.get_coordinates(shapely.segmentize(shapely.LineString(points), size / 100))
    steps, middles = np.diff(points, axis=0), (points[1:] + points[:-1]) / 2
    lengths = np.hypot(*steps.T)
    across = 1e-7 * size * steps[:, ::-1] * [1, -1] / (lengths[:, None] + 1e-300)
    shapely.prepare(region)
    left, right = (shapely.contains_xy(region, middles + side * across) for side in (1, -1))
    return float(lengths[left != right].sum() / lengths.sum())
