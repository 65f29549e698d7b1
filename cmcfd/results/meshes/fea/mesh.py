"""A closed mesh whose vertices know the face, the curve or the corner that they lie on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.quadmesh.faces import neighbours, sides
from cmcfd.geometry.walls import onto
from cmcfd.results.meshes.fea.curves import Curve
from cmcfd.results.meshes.fea.faces import Face

INNER, CORNER = -1, -2  # in place of the number of a vertex's curve
ACUTE = 21.5  # degrees: in a narrower corner no triangle can be sure of 20
TILT = 55  # degrees; a triangle that leans by so much from its face scores nothing


@dataclass(frozen=True, eq=False)
class Vertices:
    """Arrays over n vertices. One on a curve has two ``faces`` and ``normals``, lower face first.

    ``s`` is the length along the ``curve``, or else the number of a corner. A corner has no
    normals, since the surface may be singular there. ``size`` is the length wanted of the sides.
    """

    points: Array  # (n, 3)
    size: Array
    curve: Array
    s: Array
    faces: Array  # (n, 2)
    normals: Array  # (n, 2, 3)

    def __len__(self) -> int:
        return len(self.points)

    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def __getitem__(self, which: Array) -> "Vertices":
        return Vertices(*(array[which] for array in self._arrays()))

    def __add__(self, more: "Vertices") -> "Vertices":
        return Vertices(*map(np.concatenate, zip(self._arrays(), more._arrays(), strict=True)))


@dataclass(frozen=True, eq=False)
class Wedge:
    """A face's corner whose triangles, there and within ``reach``, have only about that angle."""

    corner: int
    point: Array
    face: int
    angle: float
    reach: float


@dataclass(frozen=True, eq=False)
class Geometry:
    """The true body."""

    faces: Sequence[Face]
    curves: Sequence[Curve]
    wedges: Sequence[Wedge]
    between: dict[tuple[int, int, int], int]  # the curve from a corner to a corner, beside a face

    @cached_property
    def is_free(self) -> Array:
        return np.array([face.part <= 0 for face in self.faces])

    def on_curves(self, numbers: Array, s: Array) -> Array:
        points = np.zeros((len(s), 3))
        for number in np.unique(numbers):
            points[numbers == number] = self.curves[number].at(s[numbers == number])
        return points

    def placed(self, vertices: Vertices) -> Vertices:
        """The vertices, none of them a corner, on their faces and curves and with their normals."""
        points, normals = vertices.points.copy(), np.zeros((len(vertices), 2, 3))
        is_inner = vertices.curve == INNER
        points[~is_inner] = self.on_curves(vertices.curve[~is_inner], vertices.s[~is_inner])
        for number in np.unique(vertices.faces):
            own, slot = np.nonzero(
                (vertices.faces == number) & np.c_[np.ones_like(is_inner), ~is_inner]
            )
            found, normals[own, slot] = self.faces[number].carrier.project(points[own])
            points[own[is_inner[own]]] = found[is_inner[own]]
        normals[is_inner, 1] = normals[is_inner, 0]
        return replace(vertices, points=points, normals=normals)


@dataclass(frozen=True, eq=False)
class Edges:
    """Edge k runs from ``a`` to ``b`` along side ``left`` of a triangle, and back along ``right``.

    Side j belongs to triangle j // 3. The left one's face has the lower number, if they differ.
    """

    a: Array
    b: Array
    left: Array
    right: Array
    is_curve: Array


@dataclass(frozen=True, eq=False)
class Mesh:
    geometry: Geometry
    vertices: Vertices
    triangles: Array  # (m, 3), anticlockwise from outside
    labels: Array  # (m,), the number of each triangle's face

    @cached_property
    def edges(self) -> Edges:
        left, right = neighbours(self.triangles)
        is_swapped = self.labels[left // 3] > self.labels[right // 3]
        left, right = np.where(is_swapped, right, left), np.where(is_swapped, left, right)
        a, b = self.triangles.ravel()[left], self.triangles.ravel()[right]
        return Edges(a, b, left, right, self.labels[left // 3] != self.labels[right // 3])

    @cached_property
    def lengths(self) -> Array:
        return norm(self.vertices.points[self.edges.a] - self.vertices.points[self.edges.b])

    @cached_property
    def scores(self) -> Array:
        return self.score(self.triangles, self.labels)

    @cached_property
    def corners(self) -> Array:
        """The vertex at each corner."""
        return np.flatnonzero(self.vertices.curve == CORNER)

    def scored(self, known: Array, is_changed: Array) -> "Mesh":
        """The mesh with the ``known`` scores, but for triangles with a changed vertex (m, 3)."""
        scores, own = known.copy(), np.flatnonzero(is_changed.any(axis=1))
        scores[own] = self.score(self.triangles[own], self.labels[own])
        vars(self)["scores"] = scores
        return self

    def spans(self, which: Array) -> tuple[Array, Array, Array]:
        """For edges on curves: the number of the curve, and s at either end."""
        vertices, curves = self.vertices, self.geometry.curves
        a, b = self.edges.a[which], self.edges.b[which]
        numbers = np.maximum(vertices.curve[a], vertices.curve[b])
        for k in np.flatnonzero(numbers < 0):
            face = self.labels[self.edges.left[which[k]] // 3]
            numbers[k] = self.geometry.between[int(vertices.s[a[k]]), int(vertices.s[b[k]]), face]
        ends = np.array([curve.lengths[-1] for curve in curves])[numbers]
        start = np.where(vertices.curve[a] == CORNER, 0, vertices.s[a])
        return numbers, start, np.where(vertices.curve[b] == CORNER, ends, vertices.s[b])

    def measure(self, triangles: Array, labels: Array) -> tuple[Array, Array]:
        """Each triangle's least angle and its greatest tilt from its face, in degrees.

        In and near an acute corner of the body, any angle that is not far below the corner's own
        counts as just over ACUTE, and a larger one as a little more.
        """
        corners = self.vertices.points[triangles]
        angles, normal = angles_and_normals(corners)
        least = _least(angles)
        for wedge in self.geometry.wedges:
            own = np.flatnonzero((labels == wedge.face) & (least < ACUTE * 5 / 4))
            is_near = (triangles[own] == self.corners[wedge.corner]).any(axis=1)
            is_near |= norm(corners[own].mean(axis=1) - wedge.point) < wedge.reach
            found = _least(angles[own[is_near]])
            excused = np.minimum(ACUTE + found / 5, found * 60 / wedge.angle)
            least[own[is_near]] = np.maximum(least[own[is_near]], excused)
        slots = (self.vertices.faces[triangles, 1] == labels[:, None]).astype(np.intp)
        cosines = dot(self.vertices.normals[triangles, slots], normal[:, None])
        cosines = _least(np.where(self.vertices.curve[triangles] == CORNER, 2, cosines))
        tilts = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
        # Round a corner the normal may swing at every scale, so no refinement would follow it.
        tilts[_least(self.vertices.curve[triangles]) == CORNER] *= 0.6
        return least, np.where((cosines > 1.5) | self._lie_flat(triangles, labels), TILT, tilts)

    def _lie_flat(self, triangles: Array, labels: Array) -> Array:
        """A mask of the free triangles that cut off a corner of their rim, and so touch its lid."""
        curves, flat = self.vertices.curve[triangles], np.zeros(len(triangles), bool)
        own = np.flatnonzero((curves != INNER) @ np.ones(3, int) > 1)
        own = own[self.geometry.is_free[labels[own]]]
        curves, beyond = curves[own], self.vertices.faces[triangles[own]].sum(axis=2)
        onward = curves[:, [1, 2, 0]]
        is_alike = (curves >= 0) & (onward >= 0) & (beyond == beyond[:, [1, 2, 0]])
        flat[own] = (is_alike & (curves != onward)).any(axis=1) | is_alike.all(axis=1)
        return flat

    def score(self, triangles: Array, labels: Array) -> Array:
        """The least angle, or less for a triangle that strays from its face; negative if folded."""
        angles, tilts = self.measure(triangles, labels)
        return np.minimum(angles, 1.2 * (TILT - tilts))

    def compacted(self) -> "Mesh":
        is_used = np.zeros(len(self.vertices), bool)
        is_used[self.triangles] = True
        triangles = (np.cumsum(is_used) - 1)[self.triangles]
        return replace(self, vertices=self.vertices[is_used], triangles=triangles)


def _least(rows: Array) -> Array:
    return np.minimum(np.minimum(rows[:, 0], rows[:, 1]), rows[:, 2])


def angles_and_normals(corners: Array) -> tuple[Array, Array]:
    """The angles (m, 3), in degrees, and the unit normals of triangles (m, 3, 3)."""
    onward = corners[:, [1, 2, 0]] - corners
    areas = cross(onward[:, 0], onward[:, 1])
    angles = np.arctan2(norm(areas)[:, None], -dot(onward, onward[:, [2, 0, 1]]))
    return np.degrees(angles), unit(areas)


def is_closed(triangles: Array) -> bool:
    """Whether every edge has just two triangles, which run along it in opposite directions."""
    ends = sides(triangles).astype(np.int64)
    forth, back = (np.sort(own[:, 0] << 32 | own[:, 1]) for own in (ends, ends[:, ::-1]))
    return bool((forth == back).all() and np.diff(forth).all())


def first_mesh(
    points: Array,
    triangles: Array,
    labels: Array,
    faces: Sequence[Face],
    curves: Sequence[Curve],
    size: float,
) -> Mesh:
    """The stored triangles as a Mesh, to be meshed at that size. Every point must be in use."""
    count, triangles = len(points), triangles.astype(np.intp)
    curve, s, owners = np.full(count, INNER), np.zeros(count), np.zeros((count, 2), int)
    owners[triangles] = labels[:, None, None]
    for number, own in enumerate(curves):
        curve[own.vertices], s[own.vertices], owners[own.vertices] = number, own.lengths, own.faces
    angles = angles_and_normals(points[triangles])[0]
    # The apex of a lid or of a cone is a corner too.
    is_apex = np.abs(np.bincount(triangles.ravel(), angles.ravel()) - 360) > 15
    is_free = np.array([face.part <= 0 for face in faces])
    is_apex &= (curve == INNER) & ~is_free[owners[:, 0]]
    ends = [end for own in curves for end in own.vertices[[0, -1]]]
    corners = np.unique(np.array([*ends, *np.flatnonzero(is_apex)], int))
    curve[corners], s[corners] = CORNER, np.arange(len(corners))
    rows, columns = np.nonzero(curve[triangles] == CORNER)
    wedges = np.zeros((len(corners), len(faces)))
    np.add.at(
        wedges, (s[triangles[rows, columns]].astype(int), labels[rows]), angles[rows, columns]
    )
    points = points.copy()
    for corner, row in zip(corners, wedges, strict=True):
        walls = [wall for number in np.flatnonzero(row).tolist() if (wall := faces[number].wall)][
            :3
        ]
        nearby = onto(walls, points[corner][None])[0] if walls else points[corner]
        reach = norm(points[triangles[(triangles == corner).any(axis=1)]] - points[corner])
        if norm(nearby - points[corner]) < 0.2 * reach[reach > 0].min():
            points[corner] = nearby
    # Where just two faces meet at a corner, a free one must spend two triangles on it.
    shares = wedges / (1 + np.outer(np.count_nonzero(wedges, axis=1) == 2, is_free))
    acute = [
        Wedge(
            k,
            points[corners[k]],
            face,
            max(shares[k, face] - 3, 0.1),
            size * (wedges[k, face] < ACUTE),
        )
        for k, face in np.argwhere((wedges > 0) & (shares < ACUTE)).tolist()
    ]
    between = {
        (int(s[own.vertices[0]]), int(s[own.vertices[-1]]), own.faces[0]): number
        for number, own in enumerate(curves)
    }
    geometry = Geometry(faces, curves, acute, between)
    vertices = Vertices(points, np.zeros(count), curve, s, owners, np.zeros((count, 2, 3)))
    free = np.flatnonzero(curve != CORNER)
    placed = geometry.placed(vertices[free])
    vertices.points[free], vertices.normals[free] = placed.points, placed.normals
    return Mesh(geometry, vertices, triangles, labels)
