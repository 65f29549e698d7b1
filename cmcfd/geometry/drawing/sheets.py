"""Triangles on a smooth wall."""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.patches.triangulation import cells, halved
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall, frame
from cmcfd.geometry.wires import extent

ROUND, ALONG, CUBES = 36, 18, 20  # cells round and along a solid, and across a formula's box


def _revolved(point: Array, axis: Array, radii: Array, levels: Array) -> tuple[Array, Array]:
    turns, (east, north, up) = np.arange(ROUND)[:, None] * (2 * np.pi / ROUND), frame(axis)
    ring = np.cos(turns) * east + np.sin(turns) * north
    points = point + radii[:, None, None] * ring + levels[:, None, None] * up
    numbers = np.arange(len(radii) * ROUND).reshape(-1, ROUND)
    return points.reshape(-1, 3), halved(cells(np.c_[numbers, numbers[:, :1]]))


def _surface_net(wall: Wall, box: Array) -> tuple[Array, Array]:
    """A quadrilateral across each side of a lattice that the wall cuts: Gibson's surface net."""
    step = np.ptp(box, axis=0) / (CUBES - 2)
    places = np.moveaxis(np.indices((CUBES + 1,) * 3), 0, -1)
    inside = wall.height(box[0] + (places - 1) * step) < 0
    quads = []
    for axis in range(3):
        a, b = np.eye(3, dtype=int)[[axis - 1, axis - 2]]
        cut = np.argwhere(np.diff(inside, axis=axis))
        cut = cut[((cut % CUBES) @ a > 0) & ((cut % CUBES) @ b > 0)]
        quads.append(cut[:, None] - [0 * a, a, a + b, b])
    cubes, numbers = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    centres = box[0] + (cubes - 0.5) * step
    points = wall.project(centres)
    points = np.where((norm(points - centres) < norm(step))[:, None], points, centres)
    return points, halved(numbers.reshape(-1, 4))


def sheet_mesh(wall: Wall, box: Array) -> tuple[Array, Array]:
    """Points (n, 3) and triangles (m, 3) on all of the wall that is within a box (2, 3)."""
    middle, reach = box.mean(axis=0), extent(box) / 2
    shares = np.linspace(0, 1, ALONG + 1)
    if isinstance(wall, Plane):
        radii = 1.01 * reach * shares[::3]
        return _revolved(wall.project(middle), wall.direction, radii, 0 * radii)
    if isinstance(wall, Sphere):
        turns = shares * min(np.pi, 2 * reach / wall.radius)
        axis = middle - wall.point if turns[-1] < np.pi else np.eye(3)[2]
        return _revolved(wall.point, axis, wall.radius * np.sin(turns), wall.radius * np.cos(turns))
    if isinstance(wall, Cylinder | Cone):
        levels = (middle - wall.point) @ wall.axis + reach * (2 * shares - 1)
        if isinstance(wall, Cylinder):
            return _revolved(wall.point, wall.axis, wall.radius + 0 * shares, levels)
        far = float(norm(middle - wall.point))
        slants, angle = np.linspace(max(far - reach, 0), far + reach, ALONG + 1), wall.half_angle
        return _revolved(wall.point, wall.axis, slants * np.sin(angle), slants * np.cos(angle))
    return _surface_net(wall, box)
