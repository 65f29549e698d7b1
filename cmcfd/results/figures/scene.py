"""The supports and the first guess of a case, as arrays to draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.caches import cached_property
from cmcfd.geometry.drawing.landmarks import Portrait
from cmcfd.geometry.quadmesh.faces import sides


@dataclass(frozen=True, eq=False)
class Guess:
    """Triangles in that many ``sheets``, their boundary ``loops`` and Euler characteristic."""

    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    outward: Array | None  # (n, 3) unit normals out of the liquid; None without two sides
    contacts: Mapping[str, Array]  # the lines (k, 3) on the walls
    loops: int
    euler: int
    sheets: int = 1
    junctions: Sequence[Array] | None = None  # the lines (k, 3) of a foam

    @cached_property
    def middle(self) -> int:
        """The number of the point that is farthest from the rim."""
        from scipy.spatial import KDTree

        edges, counts = np.unique(np.sort(sides(self.triangles)), axis=0, return_counts=True)
        if not len(rim := self.points[np.unique(edges[counts == 1])]):
            return int(norm(self.points - self.points.mean(axis=0)).argmax())
        return int(KDTree(rim).query(self.points)[0].argmax())


@dataclass(frozen=True, eq=False)
class Faceted:
    """A solid with the name of each face, and its angle in degrees unless that varies."""

    portrait: Portrait
    names: Sequence[str]
    angles: Sequence[float | None]

    @property
    def labels(self) -> list[str]:
        if len(set(self.angles)) == 1:
            return list(self.names)
        pairs = zip(self.names, self.angles, strict=True)
        return [name if angle is None else f"{name}\n{angle:.4g}°" for name, angle in pairs]


@dataclass(frozen=True, eq=False)
class Scene:
    """Without a guess, the views show the ``site``: points (k, 3) round the liquid's likely place.

    They then show the walls there too, as the triangles ``backdrop`` (m, 3, 3).
    """

    wires: Mapping[str, Array]  # (k, 3)
    corners: Mapping[str, Array]  # (c, 3) of each wire
    walls: Mapping[str, Callable[[Array], Array]]  # negative at points (..., 3) inside the solid
    weight: Array  # (3,)
    guess: Guess | None = None
    solids: Mapping[str, Faceted] = field(default_factory=dict)
    site: Array | None = None
    backdrop: Array | None = None
    near: Array | None = None  # (k, 3), of each body that has one

    @cached_property
    def box(self) -> Array:
        """The least and the greatest coordinates (2, 3) of the wires and the guess."""
        parts = [*self.wires.values(), *([self.guess.points] if self.guess else [])]
        points = np.vstack(parts or [np.zeros((1, 3))])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def width(self) -> float:
        return float(np.ptp(self.box, axis=0).max())

    @cached_property
    def window(self) -> Array:
        """The box (2, 3) that the views show."""
        if self.site is None:
            return self.box
        return np.array([self.site.min(axis=0), self.site.max(axis=0)])
