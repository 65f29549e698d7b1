"""Whether a surface passes through itself or through a wall."""

from itertools import product

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.geometry.faces.inward_corners import seated
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Supports, walls_of
from cmcfd.geometry.walls import Wall

CORNER = 0.15  # of the size of the surface
PATCHES = 3  # the same at the edge of a solid, in sides of the patches there
ON = 1e-6  # of the size of the surface: a point so near a wall lies on it


def _heights(place: Placement, x: Array, wall: Wall, length: float) -> Array:
    """Heights (n,) over a wall, raised round the corners of its line, which no grid resolves."""
    corners = [(point, CORNER * length) for _, _, point in seated(place, x)]
    for corner in (it for it in place.meetings if it.solid is wall):
        line = x[place.grid.edges[corner.edges[0]].nodes]
        beside = line[:: 1 + 2 * place.end_at(corner.edges[0], corner.node)][place.grid.size[0]]
        corners.append((x[corner.node], PATCHES * float(norm(beside - x[corner.node]))))
    lifts = (np.maximum(reach - norm(x - point), 0) for point, reach in corners)
    return sum(lifts, wall.height(x))


def through_wall(place: Placement, x: Array, length: float, others: Supports | None = None) -> bool:
    """Whether the surface enters one of its own walls, or one among the ``others``."""
    walls = walls_of({**(others or {}), **place.supports}).values()
    return any(_heights(place, x, it, length).min() < -ON * length for it in walls)


def clearance(place: Placement, x: Array, wall: Wall, length: float) -> float:
    """The least height of the surface over a wall, but for any edges that lie on that wall."""
    grid, heights = place.grid, np.minimum(_heights(place, x, wall, length), 10 * length)
    # A line with rims may lie past one, and so off the wall.
    own = [name for name, contact in place.rimmed.items() if contact.wall is wall]
    own += [k for k, edge in grid.edges.items() if np.abs(heights[edge.nodes]).max() < ON * length]
    edges = np.concatenate([np.zeros(0, int), *(grid.edges[name].nodes for name in own)])
    heights = (
        np.r_[np.delete(heights, edges), wall.height(grid.poles(x))]
        if grid.is_round
        else np.delete(heights, edges)
    )
    least = float(heights.min()) + ON * length * bool(own)
    if least > 0.3 * length:
        return least
    # Between the nodes too, on the patches that have none of those edges or their corners.
    return min(least, grid.least(x, wall.height, edges))


def _pierces(edges: Array, faces: Array) -> Array:
    """Whether each segment (k, 2, 3) crosses the inside of its triangle (k, 3, 3)."""
    ray, offset = edges[:, 1] - edges[:, 0], edges[:, 0] - faces[:, 0]
    first, second = faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]
    p, q = cross(ray, second), cross(offset, first)
    across = np.abs(dot(first, p)) > 1e-3 * norm(ray) * norm(cross(first, second))
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b, t = np.array([dot(offset, p), dot(ray, q), dot(second, q)]) / dot(first, p)
        return across & (np.min([a, b, 1 - a - b, t, 1 - t], axis=0) > 1e-6)


def self_crossing(grid: Grid, x: Array, *, steepest: float = 0.95) -> Array | None:
    """A point at which a triangulated sample of the surface passes through itself, if any.

    Only cells whose normals have a cosine below ``steepest`` are tried against each other.
    """
    if isinstance(grid, RoundGrid):
        return grid.crossing(x)
    table = grid.sample(x)
    corners = table[:, :-1, :-1], table[:, 1:, :-1], table[:, 1:, 1:], table[:, :-1, 1:]
    return crossing_among(np.stack(corners).reshape(4, -1, 3), steepest)


def _within(points: Array, reach: Array) -> tuple[Array, ...]:
    """The pairs (i, j) with j in the reach of i."""
    if len(points) > 1500:  # for fewer, importing the tree takes longer than trying all pairs
        from scipy.spatial import KDTree

        found = KDTree(points).query_ball_point(points, reach)
        return np.repeat(np.arange(len(found)), list(map(len, found))), np.concatenate(found)
    points = points - points.mean(axis=0)
    halves = dot(points, points) / 2
    products = np.c_[points, np.ones(len(points))] @ np.c_[points, -halves].T
    return np.divmod(np.flatnonzero(products >= (halves - reach**2 / 2)[:, None]), len(points))


def crossing_among(cells: Array, steepest: float = 0.95) -> Array | None:
    """A point at which cells (4, m, 3) cross, if any. A triangle repeats its last corner."""
    a, b, c, d = cells
    centres, facing = (a + b + c + d) / 4, unit(cross(c - a, d - b))
    if steepest < 1 and dot(facing, facing[0]).min() > np.sqrt((1 + steepest) / 2):
        return None  # all lie within half that angle of the first
    radii = np.maximum(norm(c - a), norm(d - b)) / 2
    i, j = _within(centres, 2 * radii)
    close = dot(facing[i], facing[j]) < steepest
    close &= norm(centres[i] - centres[j]) < radii[i] + radii[j]
    i, j = np.r_[i[close], j[close]], np.r_[j[close], i[close]]
    # Cells that share a corner are neighbours, however sharply the surface bends there.
    own = np.stack([a, b, c, d], axis=1)
    apart = norm(own[i][:, :, None] - own[j][:, None]).min(axis=(1, 2)) > 1e-6 * radii[i]
    i, j = i[apart], j[apart]
    for end, side in product((b, c, d), (b, d)):
        hits = _pierces(np.stack([a[i], end[i]], axis=1), np.stack([a[j], side[j], c[j]], axis=1))
        if hits.any():
            return centres[i[hits.argmax()]]
    return None


def touches_itself(grid: Grid, x: Array, normal: Array) -> bool:
    """Whether a surface that was clear of itself a step ago now meets itself, face to face."""
    if grid.junctions:  # its sheets face any way
        return self_crossing(grid, x, steepest=1.1) is not None
    if dot(normal, normal.mean(axis=0)).min() > 1e-3:
        return False
    if np.ptp(np.sign(dot(x - x.mean(axis=0), normal))) == 0:
        return False
    return self_crossing(grid, x, steepest=1.1 if grid.one_sided else 0) is not None
