"""Extrusions and solids of revolution, worked out exactly in the plane of their outlines."""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.shells import swept
from cmcfd.geometry.shells.naming import face_names
from cmcfd.geometry.shells.section import Section
from cmcfd.geometry.shells.swept import UP, from_meridian, in_plan, in_space, meridian
from cmcfd.geometry.walls import Plane, Wall
from cmcfd.geometry.wires import GAP
from cmcfd.immutable import immutable

TOP, BOTTOM, CAPS = 0, 1, 2
# Of the size. Two sheets that meet further than this from their corner do so for a second time.
_AT_CORNER = 1e-4


@immutable
class Extrusion(Solid):
    """A section in x and y, from z = ``low`` to ``high``. After its caps, each run is a face.

    ``like`` is the same solid at other parameter values, whose names it keeps.
    """

    section: Section
    low: float
    high: float
    like: Solid | None = None

    @cached_property
    def point(self) -> Array:  # type: ignore[override]
        shape = self.section.shape
        middle = shape.centroid if shape.contains(shape.centroid) else shape.point_on_surface()
        return np.array([middle.x, middle.y, self.high])

    @cached_property
    def sheets(self) -> list[Wall]:
        caps = Plane(self.point, UP), Plane(np.r_[self.point[:2], self.low], -UP)
        return [*caps, *(swept.extruded(run, self.low, self.high) for run in self.section.runs)]

    @cached_property
    def names(self) -> Sequence[str]:
        if self.like:
            return self.like.names
        polygons = [run.polygon for run in self.section.runs]
        middles = np.array([0, 0, *((ring[1:] + ring[:-1]).mean() / 2 for ring in polygons)])
        lengths = np.array([0, 0, *(np.abs(np.diff(ring)).sum() for ring in polygons)])
        return face_names(self.sheets, in_space(middles), lengths)

    def _slab(self, x: Array) -> tuple[Array, Array]:
        """The height over the nearer cap, and that cap."""
        over, under = x[..., 2] - self.high, self.low - x[..., 2]
        return np.maximum(over, under), np.where(over >= under, TOP, BOTTOM)

    def level(self, x: Array) -> tuple[Array, Array]:
        (beside, normal, _), (over, cap) = self.section.level(in_plan(x)), self._slab(x)
        round_edge = (beside > 0) & (over > 0)
        height = np.where(round_edge, np.hypot(beside, over), np.maximum(beside, over))
        scale = np.where(round_edge, height, 1)
        across = np.where(round_edge, beside / scale, beside > over)
        along = np.where(round_edge, over / scale, beside <= over)
        return height, in_space(across * normal, np.where(cap == TOP, along, -along))

    def locate(self, x: Array) -> Array:
        (beside, _, run), (over, cap) = self.section.level(in_plan(x)), self._slab(x)
        return np.where(beside > over, CAPS + run, cap)

    def middle(self, point: Array) -> Array:
        sheet = self.sheets[int(self.locate(point))]
        return sheet.point if isinstance(sheet, Plane) else self.project(point)

    def neighbours(self, face: int) -> Sequence[int]:
        if face < CAPS:
            return range(CAPS, len(self.sheets))
        return sorted({TOP, BOTTOM, *(CAPS + self.section.links[face - CAPS]).tolist()} - {face})

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        if face < CAPS:
            beside, _, run = self.section.level(in_plan(x))
            return beside, CAPS + run
        (excess, run), (over, cap) = self.section.past(face - CAPS, in_plan(x)), self._slab(x)
        return np.maximum(excess, over), np.where(excess > over, CAPS + run, cap)

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        if other not in self.neighbours(face):
            return np.full(len(x), self.section.size), np.full(len(x), self.neighbours(face)[0])
        if min(face, other) < CAPS:
            excess, run = self.section.past(max(face, other) - CAPS, in_plan(x))
            return excess, CAPS + run
        gap = np.abs(in_plan(x) - self.section.corner(face - CAPS, other - CAPS, in_plan(x))[0])
        over, cap = self._slab(x)
        return np.where(gap > _AT_CORNER * self.section.size, np.maximum(gap, over), over), cap

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        if min(face, other) < CAPS:
            return np.ones(len(x), bool)
        return self.section.corner(face - CAPS, other - CAPS, in_plan(x))[2]

    def leaving(self, face: int, other: int, x: Array) -> Array:
        if min(face, other) < CAPS:
            return self.sheets[other].normal(x)
        return in_space(self.section.corner(face - CAPS, other - CAPS, in_plan(x))[1])

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        if min(face, other) < CAPS:
            place = self.section.runs[max(face, other) - CAPS].clamped(in_plan(x))[0]
            return in_space(place, self.high if TOP in (face, other) else self.low)
        corner = self.section.corner(face - CAPS, other - CAPS, in_plan(x))[0]
        return in_space(corner, np.clip(x[:, 2], self.low, self.high))


@immutable
class Revolution(Solid):
    """A section in r and z, turned about z. Each run that is not along the axis is a face.

    Its edges are circles. ``like`` is the same solid at other parameter values, whose names it
    keeps.
    """

    section: Section
    like: Solid | None = None
    has_corners = False

    def __post_init__(self) -> None:
        ring = self.section.rings[0]
        if ring[:, 0].min() < -GAP * self.section.size:
            raise InputError(
                f"it crosses the axis, and reaches {place_text(ring[ring[:, 0].argmin()])}. Give "
                "only the half of the section in which the first coordinate, r, is not negative."
            )

    @cached_property
    def _runs(self) -> list[int]:
        """The run of each face."""
        reaches = [run.polygon.real.max() for run in self.section.runs]
        return [run for run, reach in enumerate(reaches) if reach > GAP * self.section.size]

    @cached_property
    def _faces(self) -> Array:
        """The face of each run, or -1."""
        faces = np.full(len(self.section.runs), -1)
        faces[self._runs] = range(len(self._runs))
        return faces

    @cached_property
    def point(self) -> Array:  # type: ignore[override]
        return self.section.rings[0][:, 1].max() * UP

    @cached_property
    def sheets(self) -> list[Wall]:
        return [swept.revolved(self.section.runs[run], self.point[2]) for run in self._runs]

    @cached_property
    def names(self) -> Sequence[str]:
        if self.like:
            return self.like.names
        middles = np.array([self.section.runs[run].polygon.mean() for run in self._runs])
        return face_names(self.sheets, middles.imag[:, None] * UP, middles.real)

    def level(self, x: Array) -> tuple[Array, Array]:
        place, out = meridian(x)
        height, normal, _ = self.section.level(place, self._runs)
        return height, from_meridian(normal, out)

    def locate(self, x: Array) -> Array:
        return self._faces[self.section.level(meridian(x)[0], self._runs)[2]]

    def middle(self, point: Array) -> Array:
        sheet = self.sheets[int(self.locate(point))]
        return sheet.point if isinstance(sheet, Plane) else self.project(point)

    def neighbours(self, face: int) -> Sequence[int]:
        return sorted({*self._faces[self.section.links[self._runs[face]]].tolist()} - {face, -1})

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        run, place = self.section.runs[self._runs[face]], meridian(x)[0]
        beyond = self._faces[self.section.links[self._runs[face]]]
        ends = np.array([run.start, run.stop])
        is_rim = (beyond >= 0) & (beyond != face) & (ends.real > GAP * self.section.size)
        if not is_rim.any():
            return np.full(x.shape[:-1], -np.inf), np.full(x.shape[:-1], face)
        share, point, _, _ = run.foot(place)
        end = np.where(is_rim.all(), share > 0.5, is_rim[1]).astype(int)
        is_past = np.where(end, share > 1, share < 0)
        return np.where(is_past, 1, -1) * np.abs(point - ends[end]), beyond[end]

    def _corner(self, face: int, other: int, x: Array) -> tuple[Array, Array, Array]:
        return self.section.corner(self._runs[face], self._runs[other], meridian(x)[0])

    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        gap = np.abs(meridian(x)[0] - self._corner(face, other, x)[0])
        if other not in self.neighbours(face):
            gap = gap + self.section.size
        return np.where(gap > _AT_CORNER * self.section.size, gap, -np.inf), np.full(len(x), other)

    def is_outer(self, face: int, other: int, x: Array) -> Array:
        return self._corner(face, other, x)[2]

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return from_meridian(self._corner(face, other, x)[1], meridian(x)[1])

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return from_meridian(self._corner(face, other, x)[0], meridian(x)[1])
