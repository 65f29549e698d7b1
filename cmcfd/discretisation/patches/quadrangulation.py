"""From triangles to patches: pairs are joined, and each polygon is cut about its centre."""

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.remeshing import Remesher, first_come
from cmcfd.discretisation.patches.triangulation import Triangulation, oriented

SKEW = 0.62  # the largest cosine of a corner of a joined pair


def _pairs(mesh: Triangulation, sharp: Array) -> tuple[Array, Array, Array]:
    """The faces (k, 2) that are joined, and the corners and the sides (k, 4) of each pair."""
    (first, second), (i, j) = np.divmod(mesh.sides.uses[mesh.sides.inner].T, 3)
    a, b, c = (mesh.faces[first, (i + k) % 3] for k in range(3))
    corners = np.c_[a, mesh.faces[second, (j + 2) % 3], b, c]
    own, along = mesh.sides.of_face, mesh.faces[second, j] == a  # only on a one-sided surface
    turns = np.c_[j + 1 + along, j + 2 - along, i + 1, i + 2] % 3
    sides = own[np.c_[second, second, first, first], turns]
    steps = unit(mesh.points[np.roll(corners, -1, axis=1)] - mesh.points[corners])
    skew = np.abs(dot(steps, np.roll(steps, 1, axis=1))).max(axis=1)
    diagonals = [norm(mesh.points[corners[:, k]] - mesh.points[corners[:, k + 2]]) for k in (0, 1)]
    outer = ~mesh.sides.inner[sides]
    ears = (outer & np.roll(outer, 1, axis=1) & ~sharp[corners]).any(axis=1)
    convex = dot(steps[:, 0], steps[:, 2]) + dot(steps[:, 1], steps[:, 3]) < -1
    good = np.flatnonzero((skew < SKEW) & convex & ~ears & (diagonals[1] < 2 * diagonals[0]))
    good = good[np.argsort(skew[good].astype(np.float32), kind="stable")]
    faces = np.c_[first, second]
    good = good[first_come(faces[good].tolist(), faces[good].tolist())]
    return faces[good], corners[good], sides[good]


def quadrangulate(mesh: Triangulation, remesher: Remesher) -> tuple[Layout, Array]:
    """The layout, and the normals (V, 3) at its vertices."""
    sharp = remesher.among(mesh, "corners")
    joined, *pairs = _pairs(mesh, sharp)
    single = np.setdiff1d(np.arange(len(mesh.faces)), joined)
    ends = mesh.sides.ends
    parts = [(mesh.points, mesh.normals, mesh.loop, mesh.s)]
    parts.append(remesher.midpoints(mesh, ends, np.full(len(ends), 0.5)))  # type: ignore[arg-type]
    middles, quads, count = parts[1][0], [], len(mesh.points) + len(ends)
    for corners, sides in (pairs, (mesh.faces[single], mesh.sides.of_face[single])):
        # The centre of a Coons patch, which follows a curved side.
        centres = 1.5 * middles[sides].mean(axis=1) - 0.5 * mesh.points[corners].mean(axis=1)
        found = remesher.project(centres, parts[1][1][sides[:, 0]])
        parts.append((*found, np.full(len(sides), -1), np.zeros(len(sides))))
        centre = np.broadcast_to(count + np.arange(len(sides))[:, None], sides.shape)
        middle, count = len(mesh.points) + sides, count + len(sides)
        quads.append(np.stack([corners, middle, centre, np.roll(middle, 1, axis=1)], axis=-1))
    points, normals, loop, s = (np.concatenate(part) for part in zip(*parts, strict=True))
    used, numbers = np.unique(np.concatenate(quads, axis=None), return_inverse=True)
    faces, one_sided = oriented(numbers.reshape(-1, 4))
    names = tuple(rim.names for rim in remesher.rims)
    singular = np.flatnonzero(sharp)
    layout = Layout(points[used], faces, loop[used], s[used], singular, names, one_sided)
    return layout, normals[used]
