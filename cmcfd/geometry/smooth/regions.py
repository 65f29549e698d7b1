"""The free surface of a region of liquid that a function describes, as a rough mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.patches.triangulation import Sides, clipped, graph
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.smooth.contouring import contour, crossing, sampled
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Wall

CELLS = 24  # of the lattice, along each side
WIDTHS = 2.0 ** np.arange(-3, 8)  # of the boxes that are searched, in the liquid's likely size
CLEAR = 0.3  # cells: how far the lattice's points keep from the surface, against slivers
BISECTIONS = 14
_OFFSET = np.array([0.3183, 0.5772, 0.1415])  # cells; it keeps round numbers off the lattice


class SidedMesh(NamedTuple):
    """A start mesh whose triangles are anticlockwise as seen from outside the liquid."""

    vertices: Array
    triangles: Array


def free_surface(
    liquid: Wall, walls: Sequence[Wall], period: Array, centre: Array, size: float
) -> SidedMesh:
    """Where the liquid's height is zero outside the walls, in one cell of the periods (p, 3).

    It is looked for round a centre, in boxes of about that size and larger.
    """
    _check_repeats(liquid, period, centre, size)
    count = len(period)
    free = np.eye(3) if not count else np.linalg.svd(period)[2][count:]
    for width in size * WIDTHS[: 1 if count == 3 else None]:
        sides = np.r_[period, width * free]
        corner = centre + (_OFFSET / CELLS - 0.5) @ sides
        points, faces = _within(liquid, walls, corner, sides)
        places = np.linalg.solve(sides.T, (points - corner).T).T[:, count:]
        if len(faces) and (np.abs(places - 0.5) < 0.5 - 1 / CELLS).all():
            break
    else:
        cause = "has no end" if len(faces) else "was not found"
        where = "in the cell" if count == 3 else f"within {width / 2:.3g} of {place_text(centre)}"
        raise InputError(
            f"the liquid's surface outside the solids {cause} {where}. The inequality must hold in "
            "the liquid and fail beside it. If the liquid is small or far away, give surface.near."
        )
    if count < 3:  # fit the box to the surface
        low, high = places.min(axis=0) - 1.3 / CELLS, places.max(axis=0) + 1.3 / CELLS
        corner = corner + low @ sides[count:]
        sides = np.r_[period, (high - low)[:, None] * sides[count:]]
    if count < 2 or not walls:  # otherwise the cell must hold the solids, which are given once
        corner = _squarest_cut(liquid, corner, sides, count)
    points, faces = _within(liquid, walls, corner, sides)
    if not len(faces) or ((walls or count) and Sides.of(faces).inner.all()):
        raise InputError(
            "the liquid reaches no wall and no other cell, so its surface has no edge. Make it "
            "reach into a solid."
        )
    if not _is_one_body(liquid, walls, corner, sides):
        _check_sheet(points, faces, period)
    return SidedMesh(points, faces)


def _check_repeats(liquid: Wall, period: Array, centre: Array, size: float) -> None:
    x = centre + size * scattered(500)
    heights = liquid.height(x)
    for step in period:
        differs = ((liquid.height(x + step) < 0) != (heights < 0)) & (np.abs(heights) > 1e-3 * size)
        if differs.any():
            here = x[differs.argmax()]
            raise InputError(
                f"the inequality does not repeat with surface.period: it holds at only one of "
                f"{place_text(here)} and {place_text(here + step)}. Correct one or the other."
            )


def _within(
    liquid: Wall, walls: Sequence[Wall], corner: Array, sides: Array
) -> tuple[Array, Array]:
    """The points and triangles of the free surface in the box with those sides (3, 3)."""
    heights = sampled(liquid.height, corner, sides / CELLS, np.full(3, CELLS + 1))
    inner, outer, faces = contour(heights < 0)
    least = CLEAR * norm(sides).min() / CELLS
    start, stop = (_cleared(liquid, corner + end @ sides / CELLS, least) for end in (inner, outer))
    points = crossing(liquid.height, start, stop, BISECTIONS)
    for wall in walls:
        if len(faces):
            points, faces, _ = clipped(points, faces, wall.height(points))
    used, faces = np.unique(faces, return_inverse=True)
    return points[used], faces.reshape(-1, 3)[:, :: 1 if np.linalg.det(sides) > 0 else -1]


def _cleared(liquid: Wall, x: Array, least: float) -> Array:
    """Points (k, 3) that are moved away from the surface, if they are nearer than ``least``."""
    height, normal = liquid.level(x)
    moves = np.where(height < 0, -1, 1) * np.maximum(least - np.abs(height), 0)
    return x + np.nan_to_num(moves[:, None] * normal)


def _cell(sides: Array) -> float:
    return float(norm(sides).max()) / CELLS


def _squarest_cut(liquid: Wall, corner: Array, sides: Array, count: int) -> Array:
    """The corner of the cell whose sides cut the surface most squarely, so that seams are simple.

    The first ``count`` of the sides are periods. The surface should graze no side of the cell and
    none of its edges, and keep clear of its corners.
    """
    x = corner + np.moveaxis(np.indices((CELLS,) * 3), 0, -1) @ sides / CELLS
    heights, normals = liquid.level(x)
    gaps = np.abs(heights) / (4 * _cell(sides))
    score = gaps if count == 3 else np.full(gaps.shape, np.inf)
    for axis, across in enumerate(unit(np.linalg.inv(sides).T)[:count]):
        others = tuple(k for k in range(3) if k != axis)
        sines = np.sqrt(np.maximum(1 - dot(normals, across) ** 2, 0))
        score = np.minimum(score, np.hypot(sines, gaps).min(axis=others, keepdims=True))
    for axis in (k for k in range(3) if count - (k < count) == 2):
        cosines = dot(normals, unit(sides[axis]))
        score = np.minimum(score, np.hypot(cosines, gaps).min(axis=axis, keepdims=True))
    best = np.array(np.unravel_index(np.nan_to_num(score).argmax(), score.shape))
    return corner + ((best[:count] + CELLS // 2) % CELLS - CELLS // 2) @ sides[:count] / CELLS


def _is_one_body(liquid: Wall, walls: Sequence[Wall], corner: Array, sides: Array) -> bool:
    """Whether the liquid outside the solids hangs together, within the box with those sides."""
    from scipy.ndimage import label

    lattice = corner, sides / CELLS, np.full(3, CELLS + 1)
    is_liquid = sampled(liquid.height, *lattice) < 0
    for wall in walls:
        is_liquid &= sampled(wall.height, *lattice) > 0
    return bool(label(is_liquid)[1] == 1)


def _check_sheet(points: Array, faces: Array, period: Array) -> None:
    """The triangles must be one sheet, if the cell's seams are joined."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    links, finder = [Sides.of(faces).ends], KDTree(points)
    for step in period:
        gaps, twins = finder.query(points + step)
        links.append(np.c_[np.arange(len(points)), twins][gaps < 0.01 * norm(step) / CELLS])
    sheets, labels = connected_components(graph(np.concatenate(links), len(points)))
    if sheets > 1:
        first, second = (place_text(points[labels == k][0]) for k in (0, 1))
        raise InputError(
            f"the liquid has {sheets} separate surfaces, such as those through {first} and "
            f"{second}. Change the inequality, or give each body a [body.NAME] with a point."
        )
