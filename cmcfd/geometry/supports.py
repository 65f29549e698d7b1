"""What holds an edge of the surface: a wire that pins it, or a wall on which it slides."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.faces.faces import Faces, OneFace
from cmcfd.geometry.faces.footprint import Footprint
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

GRAZING = 1e-4  # radians; so near to tangent, a contact line's own modes are beyond any other


class Wire(Protocol):
    """A curve in space: t runs from 0 to 2π if it is closed, else from -1 to 1."""

    @property
    def closed(self) -> bool: ...

    @property
    def has_corners(self) -> bool:
        """Whether the tangent jumps anywhere between the ends."""

    def at(self, t: Array, intervals: int) -> Array:
        """Points (n, 3) at t (n,).

        Corners fall on the ends of ``intervals`` equal parts of the range of t, and so on the
        nodes of any grid that divides those parts. A smooth wire ignores ``intervals``. With 0
        of them, the corners are at the ``stops``.
        """

    def stops(self) -> tuple[Array, Array]:
        """The values of t at which the tangent jumps, and those at which the curvature does."""


Angle = float | Callable[[Array], Array]  # in radians through the liquid, or a function of points


@immutable
class FaceAngles:
    """A contact angle for each face of a solid. Called at points, it takes the nearest face's."""

    faces: Faces
    angles: Sequence[Angle]

    def __call__(self, x: Array) -> Array:
        points = x.reshape(-1, 3)
        return self.on_faces(self.faces.locate(points), points).reshape(x.shape[:-1])

    def on_faces(self, faces: Array, x: Array) -> Array:
        """The angles (k,) at points (k, 3), each on the face that is given for it."""
        found = np.empty(len(x))
        for face in np.unique(faces).tolist():
            angle, own = self.angles[face], faces == face
            found[own] = angle(x[own]) if callable(angle) else angle
        return found


def receding(face: Any) -> Any:
    """The zone of the nodes that recede over a face. That of the others is the face's number.

    These zones are -2, -3 and so on, and the same function gives a zone's face back.
    """
    return -2 - face


def face_of(zone: int) -> int:
    return max(zone, receding(zone))


@immutable
class Hysteresis:
    """A wall's ``receding`` angle, that ``outside`` its pads, and what the liquid has wetted.

    ``frame`` is the motion that has put the solid in its place.
    """

    receding: Angle
    outside: Angle | None
    frame: Motion
    footprint: Footprint | None = None


@immutable
class Contact:
    """A wall and its contact ``angle``.

    Beyond a ``pad`` the angle is ``outside``. Without that, the contact line cannot leave the pad.
    With ``hysteresis`` these are the advancing angles.
    """

    wall: Wall
    angle: Angle
    pad: Pad | None = None
    outside: Angle | None = None
    hysteresis: Hysteresis | None = None

    @cached_property
    def faces(self) -> Faces | None:
        """The wall's parts, if it has rims or a footprint on which the contact line can pin."""
        plain = OneFace(self.wall) if self.footprint else None
        return self.pad or (self.wall if isinstance(self.wall, Faces) else plain)

    @property
    def footprint(self) -> Footprint | None:
        return self.hysteresis.footprint if self.hysteresis else None

    def remembering(self, footprint: Footprint) -> "Contact":
        if not (own := self.hysteresis):
            return self
        return replace(self, hysteresis=replace(own, footprint=footprint.at(own.frame)))

    def past_footprint(self, face: int, x: Array) -> tuple[Array, Array, Array]:
        """As ``Footprint.nearest``, for points (k, 3) on that face."""
        assert self.footprint and self.faces
        return self.footprint.nearest(x, self.faces.sheets[face], 0 if self.pad else face)

    def on(self, zone: int) -> "Contact":
        """The contact in one zone alone, continued smoothly past its rims."""
        assert self.faces is not None
        if zone < 0:
            assert self.hysteresis is not None
            low, beyond = self.hysteresis.receding, self.hysteresis.outside
            own = replace(self, angle=low, outside=self.outside if beyond is None else beyond)
            return own.on(face_of(zone))
        if not self.pad:
            return self.wetting(zone) if self.faces is self.wall else Contact(self.wall, self.angle)
        beyond = self.outside if zone else None
        return Contact(self.pad.sheets[zone], self.angle if beyond is None else beyond)

    def wetting(self, face: int) -> "Contact":
        """The contact with one face of the solid itself, as if any pad on it had no end."""
        if not isinstance(self.wall, Faces):
            return self
        angle = self.angle.angles[face] if isinstance(self.angle, FaceAngles) else self.angle
        return Contact(self.wall.sheets[face], angle)

    def is_open(self, face: int) -> bool:
        return not (face and self.pad and self.outside is None)

    @property
    def grazes(self) -> bool:
        """Whether the surface is tangent to the wall, or as good as."""
        return not callable(self.angle) and min(self.angle, np.pi - self.angle) < GRAZING

    def angles(self, x: Array) -> Array:
        return self.angle(x) if callable(self.angle) else np.full(x.shape[:-1], self.angle)

    def cosine(self, x: Array) -> Array:
        return np.cos(self.angles(x))

    def cosine_slope(self, x: Array, move: Array, length: float) -> Array:
        """The derivative of cos θ along ``move``, for a surface of about that length."""
        if not callable(self.angle):
            return np.zeros(x.shape[:-1])
        step = 1e-5 * length * unit(move)
        return (self.cosine(x + step) - self.cosine(x - step)) * norm(move) / (2e-5 * length)


Supports = Mapping[str, Wire | Contact]


def owner(edge: str, supports: Collection[str]) -> str:
    """The support of an edge. The second edge on the wall "floor" is "floor#2", and so on."""
    return edge if edge in supports else edge.rpartition("#")[0] or edge


def plain_names(edges: Iterable[str], supports: Collection[str]) -> dict[str, str]:
    """The names that users see for several bodies' edges: "floor", "floor#2" … on each support."""
    counts, names = Counter[str](), {}
    for edge in edges:
        counts[support := owner(edge, supports)] += 1
        names[edge] = support + f"#{counts[support]}" * (counts[support] > 1)
    return names


def walls_of(supports: Supports) -> dict[str, Wall]:
    return {name: it.wall for name, it in supports.items() if isinstance(it, Contact)}


def wires_of(supports: Supports) -> dict[str, Wire]:
    return {name: wire for name, wire in supports.items() if not isinstance(wire, Contact)}


def sample_parameters(wire: Wire, intervals: int) -> Array:
    """Evenly spaced values of t over a whole wire, and those of its corners."""
    low, high = (0, 2 * np.pi) if wire.closed else (-1, 1)
    return np.union1d(np.linspace(low, high, intervals + 1), wire.stops()[0])


def scattered(count: int) -> Array:
    """Points (count, 3) in the cube [-1, 1]³ that have no symmetry, and are the same every time."""
    return np.sin(np.outer(np.arange(1, count + 1), [1.3, 2.9, 4.7]))


def solids_of(walls: Mapping[str, Wall], points: Array, size: float) -> dict[str, str]:
    """For each wall, the first name of its solid, judged near the points. A fibre may have two."""
    probes = points[:: len(points) // 5 + 1]
    probes = probes + 0.1 * size * scattered(len(probes))
    heights = {name: wall.height(probes) for name, wall in walls.items() if len(walls) > 1}

    def alike(a: str, b: str) -> bool:
        return a == b or bool(np.abs(heights[a] - heights[b]).max() < 1e-9 * size)

    return {name: next(it for it in walls if alike(it, name)) for name in walls}
