"""The triangles of a wall's mesh that some loops bound, and the bridges that make up the rest.

Each loop is tied to a path along the mesh's sides. Between the two lie thin triangles, whose areas
have signs, so that it does not matter how the path wanders.
"""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.smooth.lifting import Lifted, bisected, chords, lifted
from cmcfd.geometry.smooth.wall_mesh import Unresolved, WallMesh
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

MOST_HALVINGS = 24


@immutable
class Ties:
    """Arcs (n, nodes, 3) of loops, and the vertices (n,) to which their starts are tied.

    ``path`` (p, 2) holds directed sides of the mesh, and ``pivots`` (p, 3) a point of a loop beside
    each.
    """

    arcs: Array
    anchors: Array
    path: Array
    pivots: Array

    @staticmethod
    def of(wall: Wall, mesh: WallMesh, loops: list[Array], *, halves: bool = True) -> "Ties":
        """The ties of loops, each of which is a closed run of arcs.

        If ``halves``, the arcs are first cut to the size of the mesh.
        """
        parts = [_tied(wall, mesh, arcs, halves) for arcs in loops]
        return Ties(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def vertices(self) -> Array:
        """One vertex of the mesh for each of the ``bridges``."""
        return np.r_[self.anchors, self.path[:, 0]]

    def bridges(self, wall: Wall, mesh: WallMesh) -> Lifted:
        """Triangles whose boundary is the loops less the path."""
        back = chords(mesh.points[self.path[:, 1]], mesh.points[self.path[:, 0]])
        return lifted(wall, np.r_[self.arcs, back], np.r_[mesh.points[self.anchors], self.pivots])


def _tied(
    wall: Wall, mesh: WallMesh, arcs: Array, halves: bool
) -> tuple[Array, Array, Array, Array]:
    for _ in range(MOST_HALVINGS):
        anchors = mesh.nearest(arcs[:, 0], wall.normal(arcs[:, 0]))
        sizes = mesh.sizes[anchors]
        is_long = norm(arcs[:, -1] - arcs[:, 0]) > np.minimum(sizes, np.roll(sizes, -1))
        if not (halves and is_long.any()):
            break
        arcs = bisected(arcs, is_long, wall.project)
    else:
        raise Unresolved(arcs[np.argmax(is_long), 0])
    gaps = norm(mesh.points[anchors] - arcs[:, 0])
    if gaps.max() > 2 * mesh.lattice.step:
        raise Unresolved(arcs[gaps.argmax(), 0])
    onward, found = np.roll(anchors, -1), []
    for arc in np.flatnonzero(anchors != onward).tolist():
        route = mesh.route(int(anchors[arc]), int(onward[arc]))
        found += [(arc, *side) for side in zip(route, route[1:], strict=False)]
    table = np.array(found, int).reshape(-1, 3)
    return arcs, anchors, table[:, 1:], arcs[table[:, 0], -1]


def windings(mesh: WallMesh, path: Array) -> Array | None:
    """A whole number (m,) for each face, which rises by one from the path's right to its left.

    Each piece of the mesh leaves a constant free. None means that the path bounds nothing, because
    it runs round a handle.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sides, count = mesh.sides, len(mesh.faces)
    rise = np.zeros(len(sides.ends), int)  # from the face of a side's second use to its first
    crossed = sides.between(path)
    np.add.at(rise, crossed, np.where(mesh.faces.flat[sides.uses[crossed, 0]] == path[:, 0], 1, -1))
    first, second = sides.uses[sides.inner].T // 3
    rise = rise[sides.inner]
    free = rise == 0
    joints = coo_array((np.ones(free.sum(), bool), (first[free], second[free])), (count, count))
    total, regions = connected_components(joints, directed=False)
    borders = np.unique(np.c_[regions[first], regions[second], rise][~free], axis=0)
    beside: list[list[tuple[int, int]]] = [[] for _ in range(total)]
    for high, low, step in borders.tolist():
        beside[low].append((high, step))
        beside[high].append((low, -step))
    levels: dict[int, int] = {}
    for seed in range(total):
        stack = [] if seed in levels else [(seed, 0)]
        while stack:
            region, level = stack.pop()
            if region not in levels:
                levels[region] = level
                stack += [(other, level + step) for other, step in beside[region]]
            elif levels[region] != level:
                return None
    return np.array([levels[region] for region in range(total)])[regions]


def plane_cuts(mesh: WallMesh, heights: Array) -> list[Array]:
    """The closed polygons (k, 3) on which heights at the vertices are zero.

    Each has the negative heights on its left.
    """
    below = heights[mesh.faces] < 0
    ahead = np.roll(below, -1, axis=1)
    leaving, entering = mesh.sides.of_face[below & ~ahead], mesh.sides.of_face[~below & ahead]
    following, found = dict(zip(leaving.tolist(), entering.tolist(), strict=True)), []
    while following:
        run = [next(iter(following))]
        while run[-1] in following:
            run.append(following.pop(run[-1]))
        if run[0] == run[-1]:
            a, b = mesh.sides.ends[run[:-1]].T
            share = (heights[a] / (heights[a] - heights[b]))[:, None]
            found.append(mesh.points[a] + share * (mesh.points[b] - mesh.points[a]))
    return found
