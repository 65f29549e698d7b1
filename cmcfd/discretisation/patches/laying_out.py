"""From a triangulated surface to a layout, and to the nodes of its guide grid."""

from collections.abc import Callable, Sequence

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.layout import MOST_PATCHES, Layout
from cmcfd.discretisation.patches.motion import evened
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.quadrangulation import quadrangulate
from cmcfd.discretisation.patches.remeshing import Projection, Remesher
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.seams import matched, spaced
from cmcfd.discretisation.patches.sizing import Sizes
from cmcfd.discretisation.patches.triangulation import LayoutError, Triangulation

NEIGHBOURS = 6
SOUND = 0.2  # the least area element of a fresh patch, over its mean


def neighbours(
    tree: Finder, normals: Array, points: Array, facing: Array | None
) -> tuple[Array, Array]:
    """The nearest samples (k, NEIGHBOURS), and their weights. None turns its back on ``facing``."""
    distances, near = tree.query(points, min(NEIGHBOURS, tree.n))
    weights = 1 / (distances + 1e-6 * distances[:, -1:] + 1e-100) ** 2
    if facing is not None:
        weights *= np.where(dot(normals[near], facing[:, None]) > 0, 1, 1e-12)
    return near, weights / weights.sum(axis=1, keepdims=True)


def projection(sheet: Triangulation) -> Projection:
    """On to a smooth surface through the sheet's vertices, which is exact for a sphere."""
    tree = Finder(sheet.points)

    def project(points: Array, facing: Array | None) -> tuple[Array, Array]:
        near, weights = neighbours(tree, sheet.normals, points, None if sheet.one_sided else facing)
        normals = sheet.normals[near]
        if sheet.one_sided:
            normals = normals * np.sign(dot(normals, normals[:, :1]))[..., None]
        normal = unit((weights[:, None] @ normals)[:, 0])
        # The chord between two points of a sphere is normal to the sum of their normals.
        sums = normals + normal[:, None]
        heights = dot(points[:, None] - sheet.points[near], sums)
        heights /= np.maximum(dot(sums, normal[:, None]), 1)
        return points - dot(weights, heights)[:, None] * normal, normal

    return project


def _nodes(grid: PatchGrid, rims: Sequence[Rim], project: Projection, normals: Array) -> Array:
    layout, exact = grid.layout, np.zeros((grid.nodes, 3))
    for loop, rim in enumerate(rims):
        nodes, s = layout.boundary(loop, grid.line)
        ends = s[:: grid.n, None] % 1
        exact[nodes] = rim.at(s)
        even = rim.at(rim.between(ends, np.roll(ends, -1, axis=0), grid.line[:-1]).ravel())
        for name in rim.sliding:  # s means nothing on a wall
            own = np.isin(nodes, grid.edges[name].nodes)
            exact[nodes[own]] = even[own]
    edges = {**grid.edges, **grid.seams}
    lines = {name: exact[edge.nodes] for name, edge in edges.items()}
    x = project(grid.coons(layout.vertices, lines), grid.coons(normals, {}))[0]
    x[: len(normals)] = layout.vertices
    for name, edge in edges.items():
        x[edge.nodes] = lines[name]
    return x


def lay_out(
    mesh: Triangulation,
    sheet: Triangulation,
    rims: Sequence[Rim],
    sizes: Sizes,
    make: Callable[[Layout], PatchGrid],
    most: int = MOST_PATCHES,
    tries: int = 8,
) -> tuple[PatchGrid, Array]:
    """A grid by ``make`` and its nodes (n, 3) on ``sheet``, a finer copy of ``mesh`` if need be.

    Where a patch comes out distorted, the triangles are made smaller, for so many ``tries``.
    """
    project = projection(sheet)
    for attempt in range(tries):
        remesher = Remesher(spaced(rims, sizes), sizes, project, most // 3)
        mesh, remesher = matched(remesher(mesh, 2 if attempt else 3), remesher)
        layout, normals = quadrangulate(mesh, remesher)
        grid = make(layout)
        x = _nodes(grid, rims, project, normals)
        soundness = np.nan_to_num(grid.soundness(x), nan=-1)
        corners = layout.vertices[layout.quads[soundness < (SOUND if attempt < 4 else SOUND / 10)]]
        if not len(corners):
            return grid, evened(grid, frozenset(), x, 1)
        worst = layout.vertices[layout.quads[soundness.argmin()]].mean(axis=0)
        if len(mesh.faces) >= remesher.most:
            raise LayoutError(f"over {most} patches, the limit, would be needed", worst)
        wanted = 0.6 * norm(np.ptp(corners, axis=1))
        sizes = sizes.adding(corners.mean(axis=1), wanted / sizes.factor)
    raise LayoutError("no patches without folds were found", worst)
