"""Whether a surface passes through itself or through a wall."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.grid import Grid
from cmcfd.geometry.placement import Placement


def through_wall(place: Placement, x: Array, length: float) -> bool:
    return any(it.wall.height(x).min() < -1e-6 * length for it in place.contacts.values())


def _pierces(edges: Array, faces: Array) -> bool:
    """Whether any segment (k, 2, 3) crosses the inside of its triangle (k, 3, 3)."""
    ray, offset = edges[:, 1] - edges[:, 0], edges[:, 0] - faces[:, 0]
    first, second = faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]
    p, q = cross(ray, second), cross(offset, first)
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b, t = np.array([dot(offset, p), dot(ray, q), dot(second, q)]) / dot(first, p)
        return bool(((a >= 0) & (b >= 0) & (a + b <= 1) & (t > 1e-6) & (t < 1 - 1e-6)).any())


def touches_itself(grid: Grid, x: Array, normal: Array) -> bool:
    """Test a triangulated sample, unless the surface is plainly a graph or star-shaped."""
    if dot(normal, normal.mean(axis=0)).min() > 1e-3:
        return False
    if np.ptp(np.sign(dot(x - x.mean(axis=0), normal))) == 0:
        return False
    from scipy.spatial import KDTree

    table = grid.sample(x)
    corners = table[:, :-1, :-1], table[:, 1:, :-1], table[:, 1:, 1:], table[:, :-1, 1:]
    a, b, c, d = (corner.reshape(-1, 3) for corner in corners)
    centres, facing = (a + b + c + d) / 4, unit(cross(c - a, d - b))
    radii = np.maximum(norm(c - a), norm(d - b)) / 2
    i, j = KDTree(centres).query_pairs(2 * radii.max(), output_type="ndarray").T
    # Sheets first touch face to face, which also rules out neighbouring cells.
    close = (dot(facing[i], facing[j]) < 0) & (norm(centres[i] - centres[j]) < radii[i] + radii[j])
    i, j = np.r_[i[close], j[close]], np.r_[j[close], i[close]]
    return any(
        _pierces(np.stack([a[i], end[i]], axis=1), np.stack([a[j], side[j], c[j]], axis=1))
        for end in (b, c, d)
        for side in (b, d)
    )
