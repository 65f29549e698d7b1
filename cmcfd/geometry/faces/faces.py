"""What the solver asks of a wall that rims divide into smooth faces."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable


class Faces(ABC):
    """Points are (k, 3). Each of the ``sheets`` is one face, continued smoothly past its rims."""

    @property
    @abstractmethod
    def sheets(self) -> Sequence[Wall]: ...

    @property
    @abstractmethod
    def centre(self) -> Array:
        """Where liquid is put if the case does not say."""

    @property
    @abstractmethod
    def has_corners(self) -> bool: ...

    def middle(self, point: Array) -> Array:
        """Where liquid is put on the side of the solid that is towards the point."""
        return self.centre

    @abstractmethod
    def locate(self, x: Array) -> Array:
        """The face (k,) that each point is nearest to."""

    @abstractmethod
    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        """The distance (k,) past the face's nearest rim, negative within, and the face beyond."""

    def past_outer(self, face: int, x: Array) -> tuple[Array, Array]:
        """As ``past``, but -inf where the nearest rim is an inner edge, which holds no line."""
        return self.past(face, x)

    @abstractmethod
    def leaving(self, face: int, other: int, x: Array) -> Array:
        """Unit vectors (k, 3) in a face that point across its rim with the other."""

    @abstractmethod
    def onto_rim(self, face: int, other: int, x: Array) -> Array: ...


@immutable
class OneFace(Faces):
    """A smooth wall, whose rim is infinitely far away."""

    wall: Wall

    @property
    def sheets(self) -> Sequence[Wall]:
        return (self.wall,)

    @property
    def centre(self) -> Array:
        return self.wall.point

    @property
    def has_corners(self) -> bool:
        return False

    def locate(self, x: Array) -> Array:
        return np.zeros(len(x), int)

    def past(self, face: int, x: Array) -> tuple[Array, Array]:
        return np.full(len(x), -np.inf), self.locate(x)

    def leaving(self, face: int, other: int, x: Array) -> Array:
        return np.zeros(x.shape)

    def onto_rim(self, face: int, other: int, x: Array) -> Array:
        return x
