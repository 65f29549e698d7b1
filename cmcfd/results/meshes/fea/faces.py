"""Divides a closed body's triangles into smooth faces, and finds what each lies on."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.body.bath import FAR
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.quadmesh.faces import neighbours, traced_triangles
from cmcfd.geometry.shells.nearest import Nearest
from cmcfd.geometry.supports import Supports, walls_of
from cmcfd.geometry.walls import Wall, onto
from cmcfd.log import log

SLIVER = 0.01  # of the triangles' size: the mean width of a face that is not worth meshing
ON_WALL = 2e-3  # of the body's size: how far a resampled contact line may lie from its wall
CREASE = np.cos(
    np.radians(15)
)  # a lid that bends by more from one triangle to the next has an edge


class Carrier(Protocol):
    """The smooth surface that a face lies on."""

    def project(self, x: Array) -> tuple[Array, Array]:
        """Points (k, 3) on it near those given, and its normals there, out of the liquid."""


@dataclass(frozen=True, eq=False)
class OnWall:
    wall: Wall

    def project(self, x: Array) -> tuple[Array, Array]:
        x = onto([self.wall], x)
        return x, -self.wall.normal(x)


@dataclass(frozen=True, eq=False)
class Interpolated:
    """The surface through triangles' ``corners`` (m, 3, 3) that has their ``normals`` (m, 3, 3).

    This is Phong tessellation with the factor 1/2, which is exact on a quadratic height.
    """

    corners: Array
    normals: Array

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(self.corners)

    def project(self, x: Array) -> tuple[Array, Array]:
        numbers, feet = self._nearest(x)
        corners, normals = self.corners[numbers], self.normals[numbers]
        rays = corners - feet[:, None]
        shares = norm(cross(np.roll(rays, 1, axis=1), np.roll(rays, -1, axis=1))) + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)
        normal = unit(np.einsum("ki,kij->kj", shares, normals))
        lifted = feet + np.einsum("ki,kij->kj", shares * dot(rays, normals) / 2, normals)
        # Beyond the stored edge, which cuts the corners of the true one, the surface goes on.
        return x - dot(x - lifted, normal)[:, None] * normal, normal


@dataclass(frozen=True, eq=False)
class Face:
    """``part`` is as in ``closed_body``. A lid has no ``name`` until its wires are known."""

    name: str
    part: int
    carrier: Carrier

    @property
    def wall(self) -> Wall | None:
        return self.carrier.wall if isinstance(self.carrier, OnWall) else None


def divided(
    surface: Surface, body: int, supports: Supports, points: Array, triangles: Array, parts: Array
) -> tuple[list[Face], Array]:
    """The faces of a closed body, and the number (m,) of each triangle's."""
    corners = points[triangles]
    normals = unit(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    walls = walls_of(supports)
    owners, sheets = _wetted(list(walls.values()), corners, normals, parts > 0)
    kinds = np.column_stack([np.minimum(parts, 1), owners, sheets])
    first, second = (side // 3 for side in neighbours(triangles))
    is_lid = (parts > 0) & (owners < 0)
    joined = (kinds[first] == kinds[second]).all(axis=1)
    joined &= ~is_lid[first] | (dot(normals[first], normals[second]) > CREASE)
    links = coo_array((np.ones(joined.sum()), (first[joined], second[joined])), (len(parts),) * 2)
    count, labels = connected_components(links, directed=False)
    faces = []
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        part, owner = int(parts[own[0]]), owners[own[0]]
        if part <= 0:
            faces.append(_free_face(surface, body, -part))
        elif owner < 0:
            flat = np.repeat(normals[own, None], 3, axis=1)
            faces.append(Face("", part, Interpolated(corners[own], flat)))
        else:
            name, wall = list(walls.items())[owner]
            sheet = wall.sheets[sheets[own[0]]] if isinstance(wall, Solid) else wall
            faces.append(
                Face("pool_edge" if name == FAR else f"wetted_{name}", part, OnWall(sheet))
            )
    return faces, labels


def without_slivers(
    points: Array, triangles: Array, labels: Array, faces: list[Face], size: float
) -> Array:
    """The labels, with each sliver of wetted face given to the free surface beside it.

    A contact line that runs along the edge of a solid leaves such slivers where it wavers.
    """
    corners = points[triangles]
    doubled = norm(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    first, second = neighbours(triangles)
    first, second = np.r_[first, second], np.r_[second, first]
    is_rim = labels[first // 3] != labels[second // 3]
    own, beyond = labels[first[is_rim] // 3], labels[second[is_rim] // 3]
    lengths = norm(corners - corners[:, [1, 2, 0]]).ravel()[first[is_rim]]
    is_thin = np.bincount(labels, doubled) < SLIVER * size * np.bincount(own, lengths, len(faces))
    targets = np.arange(len(faces))
    for number in np.flatnonzero(is_thin):
        beside = np.unique(beyond[own == number]).tolist()
        free = [other for other in beside if faces[other].part <= 0]
        alike = [k for k in beside if faces[k].name == faces[number].name and not is_thin[k]]
        if faces[number].wall and len(free) == 1 and alike:
            log.info("a sliver of %s joins the free surface", faces[number].name)
            targets[number] = free[0]
    return targets[labels]


def _free_name(surface: Surface, body: int, sheet: int) -> str:
    """The word free against the surroundings, or else film_ and the name of the body beyond."""
    inside, outside = surface.sheet_bodies[sheet]
    beyond = outside if inside == body else inside
    return "free" if beyond < 0 else f"film_{surface.bodies[beyond]}"


def _free_face(surface: Surface, body: int, sheet: int) -> Face:
    """A sheet of a periodic foam may bound the same body twice, a period apart."""
    triangles = traced_triangles(surface.vertices, surface.faces[surface.face_sheet == sheet])[0]
    corners, normals = surface.vertices[triangles], surface.vertex_normal[triangles].astype(float)
    sides = np.flatnonzero(surface.sheet_bodies[sheet] == body)
    carrier = Interpolated(
        np.concatenate([corners + surface.sheet_shifts[sheet, side] for side in sides]),
        np.concatenate([(1 - 2 * side) * unit(normals) for side in sides]),
    )
    return Face(_free_name(surface, body, sheet), -sheet, carrier)


@np.errstate(all="ignore")
def _wetted(
    walls: list[Wall], corners: Array, normals: Array, is_skirt: Array
) -> tuple[Array, Array]:
    """For each triangle, the wall that it lies on or -1, and its face on a solid with edges."""
    owners, sheets = np.full(len(corners), -1), np.zeros(len(corners), int)
    size = np.ptp(corners.reshape(-1, 3), axis=0).max()
    gaps, skirt = np.full(len(corners), ON_WALL * size), np.flatnonzero(is_skirt)
    for number, wall in enumerate(walls if len(skirt) else ()):
        own = skirt[np.abs(wall.height(corners[skirt, 0])) < gaps[skirt]]
        if not len(own):
            continue
        gap = np.abs(wall.height(corners[own].reshape(-1, 3))).reshape(-1, 3).max(axis=1)
        middles = corners[own].mean(axis=1)
        is_on = (gap < gaps[own] - 1e-9 * size) & (dot(wall.normal(middles), normals[own]) < -0.5)
        owners[own[is_on]], gaps[own[is_on]] = number, gap[is_on]
        if is_on.any():
            sheets[own[is_on]] = wall.locate(middles[is_on]) if isinstance(wall, Solid) else 0
    return owners, sheets
