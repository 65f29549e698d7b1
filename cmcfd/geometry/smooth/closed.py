"""A mesh of the whole of a smooth wall that closes on itself."""

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.geometry.smooth.filling import FINER, MOST_FACES, MOST_ROUNDS, SEARCHED
from cmcfd.geometry.smooth.wall_mesh import Lattice, Unresolved, WallMesh
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Wall
from cmcfd.geometry.wires import extent

STEPS = 8  # of the lattice, at least, along the diagonal of the solid's box
VIEWS = 12  # from each, the solid may show itself about twice as large as from the last
SAG = 3e-4  # of that diagonal: how far the middle of a flat triangle may lie from the wall


def feet(wall: Wall, x: Array) -> Array:
    """Points (k, 3) on the wall near the points x, but for those that find no way to it."""
    with np.errstate(all="ignore"):
        found = wall.project(x)
        height, normal = wall.level(found)
        return found[(np.abs(height) < 1e-7 * extent(x)) & (norm(normal) > 0.5)]


def spread_over(wall: Wall, near: Array) -> Array:
    """Points (k, 3) all round a solid, from some that are on or near it. It must have an end."""
    points, ways = near, unit(scattered(200))
    for _ in range(VIEWS):
        size, middle = extent(points), (points.min(axis=0) + points.max(axis=0)) / 2
        views = middle + size * np.r_[ways, 0.3 * ways[::2]]
        points = np.concatenate([feet(wall, views), feet(wall, points[:: len(points) // 50 + 1])])
        if not len(points):
            break
        if 0.5 * size < extent(points) < 1.1 * size:
            return points
    raise Unresolved(near[0])


def _step(wall: Wall, points: Array) -> float:
    """A step that the solid under most of the points, and the gap over them, are thicker than."""
    normals, reach = wall.normal(points), np.array([[-1.8], [-0.9], [0.9], [1.8]])
    for step in min(extent(points) / STEPS, getattr(wall, "grain", np.inf)) / 1.5 ** np.arange(9):
        heights = wall.height((points + step * reach[..., None] * normals).reshape(-1, 3))
        if (heights.reshape(len(reach), -1) * reach > 0).all(axis=0).mean() > 0.75:
            break
    return float(step)


def closed_mesh(wall: Wall, near: Array) -> WallMesh:
    """The pieces of a wall round the points ``near`` (k, 3), with every triangle lifted."""
    points = spread_over(wall, near)
    for step in _step(wall, points) / 2.0 ** np.arange(FINER):
        lattice = Lattice.round(step, points, 1)
        while lattice.size < 10 * SEARCHED:
            mesh = WallMesh.of(wall, lattice, points[:, None])
            if not len(mesh.rim):
                break
            lattice = lattice.widened(mesh.points[mesh.faces[mesh.rim]].reshape(-1, 3))
        else:
            break
        for _ in range(MOST_ROUNDS):
            if not (rough := mesh.unresolved(wall, np.ones(len(mesh.faces), bool))).any():
                return mesh
            if len(mesh.faces) > MOST_FACES / 4:
                break
            mesh = mesh.refined(wall, rough)[0]
    raise Unresolved(near[0])


def flat_triangles(wall: Wall, mesh: WallMesh) -> Array:
    """The corners (m, 3, 3) of triangles that lie close to the wall, and face into it."""
    for _ in range(MOST_ROUNDS):
        sags = np.abs(wall.height(mesh.points[mesh.faces].mean(axis=1)))
        if not (rough := sags > SAG * extent(mesh.points)).any() or len(sags) > MOST_FACES / 10:
            break
        mesh = mesh.refined(wall, rough)[0]
    return mesh.points[mesh.faces[:, ::-1]]
