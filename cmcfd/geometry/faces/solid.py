"""What the solver asks of a solid whose smooth faces meet at edges."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, dot, unit
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.walls import Wall, onto


class Solid(Wall, Faces):
    """A wall of faces that end at edges, with one inside test for the whole.

    ``level`` belongs to the whole solid: its sign is exact everywhere, it is the signed distance
    to first order beside a face, and its normal there is that of the face's sheet. Two faces meet
    at an angle; pieces that join smoothly are one face. An edge is *outer* if the solid is convex
    across it. Each face keeps its number while parameters move or stretch the solid.

    ``point`` is where liquid is put if the case does not say, and from where its volume counts if
    the solid is an open tube.
    """

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """The name of each face, such as "x+"."""

    @abstractmethod
    def neighbours(self, face: int) -> Sequence[int]:
        """The faces with which this one may share an edge. Listing more only costs time."""

    @abstractmethod
    def ends(self, face: int, other: int, x: Array) -> tuple[Array, Array]:
        """For points (k, 3) on both sheets: how far they lie past the nearest end of the edge.

        That is negative on the edge, -inf on one without ends, and positive wherever the sheets
        meet off the solid's surface. With it comes a third face (k,) that passes through that end.
        """

    @abstractmethod
    def is_outer(self, face: int, other: int, x: Array) -> Array:
        """Whether the edge of two faces is convex (k,), near each of the points (k, 3)."""

    @property
    def centre(self) -> Array:
        return self.point

    @property
    def has_corners(self) -> bool:
        """Whether three faces may meet in a point."""
        return len(self.sheets) > 2

    def turn(self, x: Array, move: Array) -> Array:
        faces, change = self.locate(x.reshape(-1, 3)).reshape(x.shape[:-1]), np.empty(x.shape)
        for face in np.unique(faces).tolist():
            own = faces == face
            change[own] = self.sheets[face].turn(x[own], move[own])
        return change

    def past_outer(self, face: int, x: Array) -> tuple[Array, Array]:
        gaps, others = self.past(face, x)
        gaps = gaps.copy()
        for other in np.unique(others[np.isfinite(gaps)]).tolist():
            own = np.flatnonzero(others == other)
            gaps[own[~self.is_outer(face, other, x[own])]] = -np.inf
        return gaps, others

    def leaving(self, face: int, other: int, x: Array) -> Array:
        own, beyond = self.sheets[face].normal(x), self.sheets[other].normal(x)
        across = unit(beyond - dot(beyond, own)[:, None] * own)
        return np.where(self.is_outer(face, other, x)[:, None], across, -across)

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        pair = self.sheets[face], self.sheets[other]
        x = onto(pair, x)
        excess, thirds = self.ends(face, other, x)
        for third in np.unique(thirds[excess > 0]).tolist():
            own = (excess > 0) & (thirds == third)
            x[own] = onto([*pair, self.sheets[third]], x[own])
        return x
