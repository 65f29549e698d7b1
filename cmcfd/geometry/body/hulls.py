"""The whole boundary of a bounded solid, or of several that cut each other."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import field, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.caches import cached_property
from cmcfd.geometry.body.creases import Creases
from cmcfd.geometry.body.exposure import LIFT, PROBE, Exposure, Face
from cmcfd.geometry.body.lines import Line, Loop, NoBody, chained
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.body.wetted import Sweep
from cmcfd.geometry.faces.sharp import Box
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.walls import Plane, Sphere, Turned, Wall, frame
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable

if TYPE_CHECKING:  # most runs have no sunken solid, and do not pay for meshing one
    from cmcfd.geometry.smooth.wall_mesh import WallMesh

PARALLELS = 24  # Gauss points from pole to pole of a sphere, which is exact to degree 47
LEAK = 1e-4  # of a hull's area: what ∮ n dA may be, by the error of its quadrature
SAMPLES = 15  # points that stand for a hull; an odd number, as they vote

Block = tuple[Face, Array, Array]  # points (q, 3) on a face, each with its n dA into the solid


@immutable
class Skin:
    """One face's share of a hull: what its edges sweep out, a closed mesh, or a whole sphere."""

    face: Face
    sheet: Wall
    swept: Sequence[Sweep] = ()
    mesh: "WallMesh | None" = None

    @cached_property
    def quadrature(self) -> list[tuple[Array, Array]]:
        if self.swept:
            return [block for sweep in self.swept for block in sweep.quadrature()]
        if self.mesh:
            table, rows = self.mesh.quadrature, self.mesh.rows
            return [(table.points[rows].reshape(-1, 3), table.flux[rows].reshape(-1, 3))]
        assert isinstance(self.sheet, Sphere)
        (ways, weights), radius = _unit_sphere(), self.sheet.radius
        return [(self.sheet.point + radius * ways, -(radius**2) * weights[:, None] * ways)]

    @cached_property
    def marks(self) -> Array:
        """Points (k, 3) of the face itself. Those of a sweep may lie beyond its edges."""
        if self.swept:
            return np.concatenate([sweep.loop.points for sweep in self.swept])
        return self.mesh.points if self.mesh else self.quadrature[0][0]


@immutable
class Hull:
    """The ``skins`` of a closed surface, after a ``motion``."""

    skins: Sequence[Skin]
    motion: Motion = field(default_factory=Motion)

    @cached_property
    def blocks(self) -> list[Block]:
        move = self.motion
        return [
            (skin.face, move.points(points), move.vectors(flux))
            for skin in self.skins
            for points, flux in skin.quadrature
        ]

    @cached_property
    def marks(self) -> Array:
        return self.motion.points(np.concatenate([skin.marks for skin in self.skins]))

    @cached_property
    def samples(self) -> Array:
        """Some of the ``marks`` (SAMPLES, 3), from all over the hull."""
        return self.marks[(np.arange(SAMPLES) * 0.618034 % 1 * len(self.marks)).astype(int)]

    @property
    def names(self) -> set[str]:
        return {skin.face.wall for skin in self.skins}

    @property
    def holds_solid(self) -> bool:
        """Whether it is closed, and has the solid within it, unlike a vessel."""
        flux = np.concatenate([flux for _, _, flux in self.blocks])
        return bool(norm(flux.sum(axis=0)) < LEAK * norm(flux).sum() and self.volume > 0)

    @property
    def volume(self) -> float:
        return -sum(float(dot(x - self.marks[0], flux).sum()) for _, x, flux in self.blocks) / 3

    def moved(self, motion: Motion) -> "Hull":
        return replace(self, motion=self.motion.then(motion))


@cache
def _unit_sphere() -> tuple[Array, Array]:
    """Points (q, 3) and weights (q,): Gauss's rule in z, and the trapezoidal one round it."""
    z, weights = np.polynomial.legendre.leggauss(PARALLELS)
    rings = np.outer(np.sqrt(1 - z**2), np.exp(1j * np.pi * np.arange(2 * PARALLELS) / PARALLELS))
    ways = np.c_[rings.real.ravel(), rings.imag.ravel(), np.repeat(z, 2 * PARALLELS)]
    return ways, np.repeat(weights, 2 * PARALLELS) * np.pi / PARALLELS


@np.errstate(all="ignore")
def hull_of(walls: Mapping[str, Wall], near: Array) -> Hull | None:
    """The boundary of the union of some solids, which passes the points ``near`` (k, 3).

    There is none if the solids have no end, or are too intricate to follow.
    """
    (name, first), *others = walls.items()
    if isinstance(first, Sphere) and not others:
        return Hull([Skin(Face(name), first)])
    if isinstance(first, Box) and not others:
        return Hull([_rectangle(Face(name, number), first) for number in range(6)])
    from cmcfd.geometry.smooth.closed import closed_mesh, spread_over
    from cmcfd.geometry.smooth.wall_mesh import Unresolved

    with suppress(NoBody, Unresolved):
        if others or isinstance(first, Solid):
            spread = [spread_over(wall, near) for wall in walls.values()]
            skins = _skins(walls, np.concatenate(spread))
        else:
            skins = [Skin(Face(name), first, mesh=closed_mesh(first, near))]
        if skins and (hull := Hull(skins)).holds_solid:
            return hull
    return None


def _rectangle(face: Face, box: Box) -> Skin:
    """A face of a box, whose edges need no search. Parameters make a new box at every step."""
    sheet = box.sheets[face.number]
    east, north, up = frame(sheet.direction)
    ways = np.array([east + north, north - east, -east - north, east - north]) + up
    corners = np.where(ways > 0, box.high, box.low)
    sides = (Line.path(face.wall, corners[k - 1], corners[k]) for k in range(4))
    loop = Loop(tuple(replace(side, face=face.number) for side in sides))
    return Skin(face, sheet, sweeps(sheet, [loop], {}))


def _seeds(solids: Exposure, face: Face, points: Array) -> Array:
    """Points (k, 3) from which to seek the edges of a face: the nearest, and any of its own."""
    sheet = solids.sheet(face)
    seeds = points[np.abs(sheet.height(points)).argsort()[:: len(points) // 40 + 1]]
    from cmcfd.geometry.drawing.faces import own_triangles

    if found := own_triangles(solids.walls[face.wall]):
        own = found[0][found[1] == face.number].mean(axis=1)
        seeds = np.r_[own[:: len(own) // 60 + 1], seeds]
    return sheet.project(seeds)


def _exposed(solids: Exposure, face: Face, x: Array) -> Array:
    """Those points (k, 3) of a sheet that lie on its face, and outside all solids."""
    lifted = x + LIFT * PROBE * solids.size * solids.sheet(face).normal(x)
    is_open = np.all([wall.height(lifted) > 0 for wall in solids.walls.values()], axis=0)
    if face.wall in solids.solids:
        is_open &= solids.solids[face.wall].past(face.number, x)[0] < -PROBE * solids.size
    return x[is_open]


def _is_bounded(swept: Sequence[Sweep], loops: Sequence[Loop]) -> bool:
    """Whether edges close round a face, as they do not where it is flush with another solid's.

    The sections that cut a band off from either end then cancel, and need no lids.
    """
    spans = np.reshape([cut.span for sweep in swept for cut in sweep.sections], (-1, 3))
    is_closed = all((loop.points[0] == loop.points[-1]).all() for loop in loops)
    return is_closed and bool(norm(spans.sum(axis=0)) <= LEAK * norm(spans).sum())


def _skins(walls: Mapping[str, Wall], points: Array) -> list[Skin]:
    """Each face within its edges. There are none if a face or an edge has no end."""
    solids, on = Exposure(walls, extent(points)), dict[Face, list[Line]]()
    faces = [face for name in walls for face in solids.faces_of(name)]
    creases, seeds = Creases(solids), {face: _seeds(solids, face, points) for face in faces}
    for face in faces:
        for other in (other for other in solids.beside(face) if face < other):
            creases.follow_all(face, other, np.r_[seeds[face], seeds[other]])
            if not creases.is_bounded:
                return []
    for line in creases.lines:
        on.setdefault(line.on, []).append(line)
    sheets, found = {solids.label(face): solids.sheet(face) for face in faces}, []
    from cmcfd.geometry.smooth.closed import closed_mesh

    for face in faces:
        sheet = solids.sheet(face)
        if face in on:
            loops = [Loop(tuple(run)) for run in chained(on[face])]
            found.append(Skin(face, sheet, sweeps(sheet, loops, sheets)))
            if not _is_bounded(found[-1].swept, loops):
                return []
        elif len(shown := _exposed(solids, face, seeds[face])):
            if isinstance(sheet, Plane | Turned):
                return []
            mesh = None if isinstance(sheet, Sphere) else closed_mesh(sheet, shown)
            found.append(Skin(face, sheet, mesh=mesh))
    return found
