"""A closed mesh of triangles that face outwards."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.quadmesh.faces import neighbours, sides
from cmcfd.immutable import immutable


@immutable
class Mesh:
    """``points`` (n, 3) and ``triangles`` (m, 3). Side 3 t + k of triangle t leaves corner k."""

    points: Array
    triangles: Array

    @cached_property
    def corners(self) -> Array:
        return self.points[self.triangles]

    @cached_property
    def size(self) -> float:
        return float(norm(np.ptp(self.points, axis=0)))

    @cached_property
    def spans(self) -> Array:
        """The vector area of each triangle."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> Array:
        return norm(self.spans)

    @cached_property
    def normals(self) -> Array:
        return unit(self.spans)

    @cached_property
    def ends(self) -> Array:
        """The vertices (3 m, 2) of each side."""
        return sides(self.triangles)

    @cached_property
    def lengths(self) -> Array:
        return norm(self.points[self.ends[:, 1]] - self.points[self.ends[:, 0]])

    @cached_property
    def widths(self) -> Array:
        """Each triangle's height over its longest side."""
        return 2 * self.areas / self.lengths.reshape(-1, 3).max(axis=1)

    @cached_property
    def twins(self) -> Array:
        """For each side, that of the triangle across it."""
        first, second = neighbours(self.triangles)
        twins = np.empty(self.triangles.size, int)
        twins[first], twins[second] = second, first
        return twins

    @cached_property
    def pseudonormals(self) -> Array:
        """The normals round each vertex, weighted by angle (Bærentzen and Aanæs).

        A point whose nearest place is the vertex is outside if it lies on this vector's side.
        """
        ahead, behind = (np.roll(self.corners, k, axis=1) - self.corners for k in (-1, 1))
        angles = np.arctan2(norm(cross(ahead, behind)), dot(ahead, behind))
        sums = np.zeros(self.points.shape)
        np.add.at(sums, self.triangles, angles[..., None] * self.normals[:, None])
        return sums

    def groups(self, joined: Array) -> Array:
        """A label for each triangle, which is shared across the sides where ``joined`` holds."""
        chosen = np.flatnonzero(joined)
        return components(len(self.triangles), chosen // 3, self.twins[chosen] // 3)

    def borders(self, labels: Array) -> tuple[Array, Array]:
        """The sides across which the label changes, and the index of the next round each label."""
        is_border = np.repeat(labels, 3) != labels[self.twins // 3]
        borders = np.flatnonzero(is_border)
        onward = following(borders)
        while (within := ~is_border[onward]).any():
            onward[within] = following(self.twins[onward[within]])
        return borders, np.searchsorted(borders, onward)


def following(side: Array) -> Array:
    """The next side of the same triangle."""
    return side - side % 3 + (side + 1) % 3


def components(count: int, first: Array, second: Array) -> Array:
    """Labels from 0 for so many things, shared by each linked pair."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(int)


def members(labels: Array) -> list[Array]:
    """The indices that have each label from 0 up."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
