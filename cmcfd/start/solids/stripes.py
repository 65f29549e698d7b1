"""A first surface on open wires that end on walls."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.patches.triangulation import halved
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import quads
from cmcfd.geometry.supports import Wire, sample_parameters, walls_of, wires_of
from cmcfd.geometry.walls import Plane
from cmcfd.geometry.wires import extent
from cmcfd.start.solids.cutting import cut

ALONG = 96  # cells along a wire


def strip(table: Array, *, closed: bool = False) -> tuple[Array, Array]:
    """Vertices and triangles of a table of points, whose last column may join its first."""
    numbers = np.arange(table[..., 0].size).reshape(table.shape[:2])
    return table.reshape(-1, 3), halved(quads(numbers, periodic=closed))[:, ::-1]


def ruled(wires: Sequence[Wire]) -> tuple[Array, Array]:
    """The strip between two open wires."""
    first, last = (it.at(np.linspace(-1, 1, ALONG + 1), 0) for it in wires)
    last = min(last, last[::-1], key=lambda it: norm(it - first).sum())
    return strip(first[:, None] + np.linspace(0, 1, 13)[:, None] * (last - first)[:, None])


def on_open_wires(problem: Problem) -> tuple[Array, Array]:
    """In the wires' plane, the region that they and the walls bound: at ``near``, or the widest."""
    import shapely

    supports, near = problem.first_setting.supports, problem.near
    wires = list(wires_of(supports).values())
    lines = [wire.at(sample_parameters(wire, ALONG), 0) for wire in wires]
    points = np.vstack(lines)
    centre, size = points.mean(axis=0), extent(points)
    _, spreads, axes = np.linalg.svd(points - centre, full_matrices=False)
    if spreads[1] < 1e-6 * spreads[0] and near is not None:  # one straight wire
        _, spreads, axes = np.linalg.svd(np.vstack([points, near]) - centre, full_matrices=False)
    is_plane = spreads[2] < 1e-5 * spreads[0] < spreads[1]
    if not is_plane and len(wires) == 2 and not any(it.closed for it in wires):
        return ruled(wires)
    walls = {k: it for k, it in walls_of(supports).items() if it.height(points).max() > 1e-5 * size}
    reach, regions = 8 * size, []
    flat = [(it - centre) @ axes[:2].T for it in lines]
    for own in (it for it, wire in zip(flat, wires, strict=True) if not wire.closed):
        ends = own[[0, -1]] - own[[1, -2]]  # a little into the walls, whose outline is rough
        own[[0, -1]] += 0.02 * size * ends / norm(ends)[:, None]
    cuts = [shapely.LineString(it) for it in flat]
    for piece in cut(Plane(centre, axes[2]), walls, reach) if is_plane else []:
        corners = (piece.points - centre)[piece.faces] @ axes[:2].T
        room = shapely.union_all(shapely.polygons(corners))
        parts = shapely.get_parts(shapely.polygonize([shapely.union_all([room.boundary, *cuts])]))
        for part in parts:
            is_bounded = np.abs(part.bounds).max() < 0.6 * reach
            if is_bounded and room.contains(part.representative_point()):
                border = part.boundary.buffer(1e-9 * size)
                if all(border.intersection(line).length > line.length / 2 for line in cuts):
                    regions.append(part)
    if not regions:
        raise InputError(
            "The open wires and the walls bound no plane region. Give a rough mesh, as in "
            'surface.start = "rough.stl", or set surface.topology = "rectangle".'
        )
    spot = None if near is None else shapely.Point((near - centre) @ axes[:2].T)
    region = min(regions, key=lambda it: (it.distance(spot) if spot else 0, -it.area))
    region = region.simplify(1e-7 * size).segmentize(region.length / ALONG)
    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(region))
    vertices = np.unique(corners, axis=0)
    return centre + vertices @ axes[:2], KDTree(vertices).query(corners)[1].reshape(-1, 4)[:, :3]
