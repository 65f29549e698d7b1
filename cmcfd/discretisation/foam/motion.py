"""How the nodes of a foam move along its sheets and curves, which the equations leave open."""

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.foam.junctions import Junctions, summed
from cmcfd.discretisation.patches.motion import least_distorting_slide
from cmcfd.discretisation.patches.patch_grid import PatchGrid


def junctions_of(grid: PatchGrid) -> Junctions:
    assert grid.junctions is not None
    return grid.junctions


def curve_tangents(grid: PatchGrid, x: Array) -> Array:
    """The ways (M, 3) in which points may slide along their curves: none at corners or on wires."""
    joins = junctions_of(grid)
    steps = unit(grid.first @ x[joins.segments])
    tangents = summed(joins.point_of(joins.segments), steps, len(joins.points))
    return unit(tangents) * ~(joins.is_corner | joins.is_pinned)[:, None]


def curve_lengths(grid: PatchGrid, x: Array) -> Array:
    """The length (C,) of each curve."""
    joins = junctions_of(grid)
    lengths = norm(grid.first @ x[joins.segments]) @ grid.weights
    return np.bincount(joins.skeleton.curve, lengths, len(joins.skeleton.supports))


def least_sines(grid: PatchGrid, x: Array) -> Array:
    """For each patch, that of the angle between its lines: negative where it folds over."""
    facing = grid.layout.facing(x[: len(grid.layout.vertices)])[:, None, None]
    sines = dot(cross(*map(unit, grid.slopes(grid.table(x)))), facing)
    return np.nan_to_num(sines.min(axis=(1, 2)), nan=-1)


def least_distorting(grid: PatchGrid, x: Array, normal: Array, velocity: Array) -> Array:
    """A velocity (n, 3) that differs from the given one by a slide, and distorts the patches least.

    The copies of a vertex slide together, along their curve.
    """
    joins, count = junctions_of(grid), len(grid.layout.vertices)
    along, outer = curve_tangents(grid, x)[joins.point], joins.nodes < count
    first = unit(cross(np.eye(3)[np.abs(normal[:count]).argmin(axis=1)], normal[:count]))
    frames = np.stack([first, cross(normal[:count], first)], axis=2)
    frames[joins.nodes[outer]] = along[outer, :, None] * np.array([1, 0])
    blocks = frames, joins.skeleton.masters, np.arange(count + 1)
    slides = sparse.bsr_array(blocks, (3 * count, 2 * count))
    vertices = velocity[:count] + least_distorting_slide(grid, x, slides, velocity)
    own = velocity[joins.nodes]
    return joins.coons(
        vertices, own + dot(grid.coons(vertices, {})[joins.nodes] - own, along)[:, None] * along
    )


def evened(grid: PatchGrid, x: Array, share: float) -> Array:
    """Nodes moved along the sheets and curves, towards where they lie over even patches."""
    joins, normal = junctions_of(grid), grid.normals(x)
    points = x[joins.segments]
    along, chords = unit(grid.first @ points), points[:, -1:] - points[:, :1]
    short = dot(points[:, :1] + grid.line[:, None] * chords - points, chords) / dot(along, chords)
    moves = np.zeros((len(joins.points), 3))
    moves[joins.point_of(joins.segments)] = short[..., None] * along
    moves = (moves * ~joins.is_pinned[:, None])[joins.point]
    move = joins.coons(x[: len(grid.layout.vertices)], x[joins.nodes] + moves) - x
    move -= dot(move, normal)[:, None] * grid.smoothed(normal)
    move[joins.nodes] = moves
    return x + share * move
