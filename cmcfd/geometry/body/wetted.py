"""The form in which the wetted part of a wall is handed to the closure."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from cmcfd.arrays import Array, cross
from cmcfd.geometry.body.lines import RULE, Loop
from cmcfd.geometry.body.shrinking import Goal
from cmcfd.geometry.walls import Plane, Wall
from cmcfd.immutable import immutable


@immutable
class Sweep:
    """``strips`` (len(RULE.nodes), k, 3) lead one after the other from the loop to its goal."""

    loop: Loop
    goal: Goal
    strips: list[Array]

    def quadrature(self) -> list[tuple[Array, Array]]:
        """Blocks of points (q, 3) on the wall, each with its n dA (q, 3) out of the liquid."""
        return [strip_quadrature(strip, self.loop.steps(strip)) for strip in self.strips]

    @property
    def sections(self) -> list[Loop]:
        """The loops at which a wetted part without end is cut off. Each needs a lid."""
        return [self.loop.moved(self.strips[-1][-1])] if isinstance(self.goal, Plane) else []


def strip_quadrature(strip: Array, steps: Array) -> tuple[Array, Array]:
    """Points and n dA on a strip (len(RULE.nodes), k, 3) whose rings have those shares of dx."""
    inward = (RULE.first @ (strip - strip[0]).reshape(len(strip), -1)).reshape(strip.shape)
    flux = cross(inward, steps) * RULE.weights[:, None, None]
    return strip.reshape(-1, 3), flux.reshape(-1, 3)


class Charted(Wall):
    """A smooth wall that has its own way to cover the part of it within some loops."""

    @abstractmethod
    def sweeps(
        self, loops: Sequence[Loop], walls: Mapping[str, Wall], bulge: Array | None
    ) -> list[Sweep]:
        """As the function ``sweeps.sweeps``."""
