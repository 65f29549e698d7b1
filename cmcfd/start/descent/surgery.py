"""Changes of a triangulated surface's topology: it is cut where it has entered a solid or has
pinched, mended where it has let go of a solid, and faired where it is crumpled."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from cmcfd.arrays import Array, cross, norm
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation, clipped, graph
from cmcfd.errors import Explained
from cmcfd.geometry.walls import Wall

# In lengths of the sides at a vertex:
SUNK = 0.15  # how deep in a solid it must lie to be cut off, and how far from a cut the rest are
ON = 1e-6  # how near to a wall it lies on it
CRUMB = 0.02  # of the whole area: a piece that a cut may sever and drop
FAIRING = 6  # rounds of smoothing
TAIL = 10  # times the width of its neck: the least length of line round a piece that pinches off


class Severed(Explained):
    """A solid has cut the free surface in pieces."""


def _spacing(points: Array, sides: Sides) -> Array:
    lengths = norm(points[sides.ends[:, 0]] - points[sides.ends[:, 1]])
    counts = np.maximum(np.bincount(sides.ends.ravel(), minlength=len(points)), 1)
    return np.bincount(sides.ends.ravel(), np.repeat(lengths, 2), len(points)) / counts


def is_sunk(points: Array, faces: Array, walls: Mapping[str, Wall]) -> bool:
    """Whether any vertex lies well inside a solid."""
    spacing = _spacing(points, Sides.of(faces))
    return any((wall.height(points) < -SUNK * spacing).any() for wall in walls.values())


def _outside(points: Array, faces: Array, wall: Wall, kept: Array) -> tuple[Array, Array]:
    """The triangles less each region that reaches well into a solid. Vertices ``kept`` stay."""
    sides = Sides.of(faces)
    heights, spacing = wall.height(points), _spacing(points, sides)
    heights[kept] = np.inf
    is_inside = heights < -ON * spacing
    links = graph(sides.ends[is_inside[sides.ends].all(axis=1)], len(points))
    regions = connected_components(links)[1]
    is_cut = np.isin(regions, regions[heights < -SUNK * spacing])
    if not is_cut.any():
        return points, faces
    # The old line goes with a region that it borders, or a sliver would be left between them.
    is_beside = graph(sides.ends, len(points)) @ is_cut > 0
    is_cut |= is_beside & (np.abs(heights) < SUNK * spacing)
    depths = np.clip(np.abs(heights), SUNK * spacing, 3 * spacing)
    new, faces, _ = clipped(points, faces, np.where(is_cut, -depths, depths))
    new[len(points) :] = wall.project(new[len(points) :])
    return new, faces


def cut_by_solids(
    points: Array, faces: Array, walls: Mapping[str, Wall], kept: Array
) -> tuple[Array, Array]:
    """The vertices and triangles of what lies outside the solids. The vertices ``kept`` stay."""
    sheets = connected_components(graph(Sides.of(faces).ends, len(points)))[0]
    for name, wall in walls.items():
        points, faces = _outside(points, faces, wall, kept)
        if not len(faces):
            raise Severed(f"boundary.{name}.wall leaves the liquid no free surface")
    pieces = connected_components(graph(Sides.of(faces).ends, len(points)))[1][faces[:, 0]]
    a, b, c = points[faces].swapaxes(0, 1)
    areas = np.bincount(pieces, norm(cross(b - a, c - a)))
    largest = np.argsort(-areas)[:sheets]
    if areas[largest].sum() < (1 - CRUMB) * areas.sum():
        raise Severed("the solids cut a free surface in pieces")
    used, faces = np.unique(faces[np.isin(pieces, largest)], return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def without_tail(mesh: Triangulation, loop: int, width: float) -> tuple[Array, Array] | None:
    """The vertices and triangles less a crumb that hangs by a neck narrower than ``width``.

    The neck is a path over the surface between two places on one loop. It closes to a point.
    """
    points, sides, chain = mesh.points.copy(), mesh.sides, mesh.chain(loop)
    links = graph(sides.ends, len(points), norm(np.subtract(*points[sides.ends.T])) + 1e-300)
    across, previous = dijkstra(links, indices=chain, limit=width, return_predecessors=True)
    along = np.cumsum(norm(points[chain] - np.roll(points[chain], 1, axis=0)))
    apart = np.abs(along - along[:, None])
    apart = np.minimum(apart, along[-1] - apart) * np.isfinite(across[:, chain])
    if apart.max() < TAIL * width:
        return None
    first, last = np.unravel_index(apart.argmax(), apart.shape)
    neck = [chain[last]]
    while neck[-1] != chain[first]:
        neck.append(previous[first, neck[-1]])
    joins = sides.inner & ~np.isin(sides.ends, neck).all(axis=1)
    pieces = connected_components(graph(sides.uses[joins] // 3, len(mesh.faces)))[1]
    areas = np.bincount(pieces, norm(mesh.areas))
    beside = np.unique(pieces[np.isin(mesh.faces, neck).any(axis=1)])
    crumbs = np.delete(beside, areas[beside].argmax())
    if not 0 < areas[crumbs].sum() < 2 * CRUMB * areas[beside].sum():
        return None
    points[neck[0]] = points[neck].mean(axis=0)
    faces = np.where(np.isin(mesh.faces, neck), neck[0], mesh.faces)[~np.isin(pieces, crumbs)]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    used, faces = np.unique(faces, return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def faired(mesh: Triangulation, shares: Array) -> Array:
    """The vertices with crumples smoothed out, each by its share (n,) from 0 to 1.

    Each moves towards the mean of its neighbours: on the boundary, of those along the boundary.
    """
    points, sides, is_edge = mesh.points.copy(), mesh.sides, mesh.loop >= 0
    inside, along = (graph(ends, len(points)) for ends in (sides.ends, sides.ends[~sides.inner]))
    links = sparse.diags_array(1.0 * ~is_edge) @ inside + along
    for _ in range(FAIRING):
        points += shares[:, None] / 2 * (links @ points / links.sum(axis=1)[:, None] - points)
    return points


def quartered(points: Array, faces: Array) -> tuple[Array, Array]:
    """Each triangle cut in four, at the middles of its sides. Those are the last of the points."""
    sides = Sides.of(faces)
    middles = len(points) + sides.of_face
    corners = np.stack([faces, middles, np.roll(middles, 1, axis=1)], axis=-1).reshape(-1, 3)
    return np.r_[points, points[sides.ends].mean(axis=1)], np.r_[corners, middles]


def mended(points: Array, faces: Array, loop: Array) -> tuple[Array, Array]:
    """The surface with a fan of triangles across one anticlockwise loop of its boundary."""
    fan = np.c_[np.roll(loop, -1), loop, np.full(len(loop), len(points))]
    return np.vstack([points, points[loop].mean(axis=0)]), np.r_[faces, fan]


def without_ball(
    points: Array, faces: Array, centre: Array, radius: float, wall: Wall
) -> tuple[Array, Array]:
    """The triangles outside a ball, with their new edges put on a wall."""
    kept, faces, _ = clipped(points, faces, norm(points - centre) - radius, margin=0.1)
    kept[len(points) :] = wall.project(kept[len(points) :])
    used, numbers = np.unique(faces, return_inverse=True)
    return kept[used], numbers.reshape(-1, 3)
