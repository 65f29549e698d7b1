"""How well a mesh's triangles are shaped, as they are and as a collapse would leave them."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.caches import cached_property
from cmcfd.discretisation.patches.triangulation import Triangulation, graph
from cmcfd.immutable import immutable
from cmcfd.linalg import compiled
from cmcfd.linalg.compiled import doubles, kernels


def _numbers(values: Array) -> Array:
    return np.ascontiguousarray(values, np.intp)


@immutable
class Shapes:
    """``is_corner`` (n,) marks the vertices at which the boundary turns sharply."""

    mesh: Triangulation
    is_corner: Array

    @cached_property
    def _record(self) -> "kernels.Mesh":
        mesh = self.mesh
        marks = _numbers(mesh.following), _numbers(self.is_corner)
        return kernels.mesh(doubles(mesh.points), doubles(mesh.normals), *marks)

    @cached_property
    def around(self) -> tuple[Array, Array]:
        """Where (n + 1,) each vertex's faces start in a list (3 m,) of them all, and that list."""
        corners = self.mesh.faces.ravel()
        counts = np.bincount(corners + 1, minlength=len(self.mesh.points) + 1)
        return np.cumsum(counts), np.argsort(corners, kind="stable") // 3

    def quality(
        self, faces: Array, like: Array | slice = np.s_[:], of: Triangulation | None = None
    ) -> Array:
        """1 for an equilateral triangle in the tangent planes, negative for one turned over.

        On a one-sided surface they are meant to face as do the faces ``like``, ``of`` this mesh.
        """
        mesh = self.mesh
        ways = doubles((of or mesh).areas[like]) if mesh.one_sided else None
        if compiled.available():
            out = np.empty(len(faces))
            compiled.run(kernels.qualities(self._record, _numbers(faces), ways, out))
            return out
        later, normals = faces[:, [1, 2, 0]], mesh.normals.take(faces.T, axis=0)
        sides = mesh.points.take(later.T, axis=0) - mesh.points.take(faces.T, axis=0)
        if ways is not None:
            normals = normals * np.sign(dot(normals, ways))[..., None]
        facing = dot(cross(sides[0], sides[1]), normals)
        quality = np.sqrt(3) * (facing.min(axis=0) + facing.mean(axis=0)) / dot(sides, sides).sum(0)
        # Two sides on a smooth stretch of the boundary would make a patch with a straight angle.
        ahead = mesh.following[faces]
        onward = (ahead == later) | (ahead == faces[:, [2, 0, 1]])
        ears = np.flatnonzero(onward @ [1, 1, 1] == 2)
        tips = np.where(onward[ears], ahead[ears], -faces[ears]).sum(axis=1)
        quality[ears] *= np.where(self.is_corner[np.abs(tips)], 1, 0.05)
        return quality

    def collapses(self, pairs: Array, size: Array) -> Array:
        """Four measures (4, k) of moving the first vertex of each pair (k, 2) on to the second.

        They are the number of common neighbours, the least quality there before and after, and the
        longest new side, relative to the ``size`` (n,) that is wanted.
        """
        mesh, (starts, around) = self.mesh, self.around
        points, faces, (a, b) = mesh.points, mesh.faces, pairs.T
        if compiled.available():
            out, ways = np.empty((len(pairs), 4)), doubles(mesh.areas) if mesh.one_sided else None
            lists = doubles(size), starts, around, _numbers(pairs)
            compiled.run(kernels.collapses(self._record, _numbers(faces), ways, *lists, out))
            return out.T
        joined, counts = graph(mesh.sides.ends, len(points)), np.diff(starts)[a]
        owner, firsts = np.repeat(np.arange(len(a)), counts), np.cumsum(counts) - counts
        old, end = around[(starts[a] - firsts)[owner] + np.arange(len(owner))], b[owner, None]
        new, stays = (
            np.where(faces[old] == a[owner, None], end, faces[old]),
            (faces[old] != end).all(axis=1),
        )
        after = np.where(stays, self.quality(new, old), np.inf)
        reach = stays * (2 * norm(points[new] - points[end]) / (size[new] + size[end])).max(axis=1)
        least = np.minimum.reduceat([self.quality(faces)[old], after, -reach], firsts, axis=1)
        return np.vstack([joined[a].multiply(joined[b]).sum(axis=1), least * [[1], [1], [-1]]])
