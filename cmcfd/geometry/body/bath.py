"""The tube that stands in for the far parts of a pool without bound.

The liquid meets it at 90°. A meniscus decays as exp(-r / capillary length), so a tube that is N
such lengths beyond the solids changes forces, volumes and energies by about exp(-2N).
"""

from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.supports import Contact, Supports, Wire, sample_parameters
from cmcfd.geometry.walls import Cylinder, Plane, Wall, frame
from cmcfd.immutable import immutable

FAR = "(pool)"  # the tube's name among the supports
MARGIN = 13  # capillary lengths from the solids to the tube, which leaves what rounding does
BAND = 2.5  # capillary lengths; no meniscus that is open to the pool stands 2 from its level
STANDOFF = 4  # times their reach, at which the solids are viewed
PASSES = 14  # in each, the view of a solid without bound recedes by STANDOFF
SWEEPS = 200  # of projections in turn on to a wall and the band; enough for a fibre that slopes 5°

_TURNS = np.arange(32) * (2 * np.pi / 32)


class Unbounded(Exception):
    """The support that is named extends without end along the level of the pool."""


@immutable
class Bath:
    """A pool's ``level``, whose direction is up, and its capillary ``length``."""

    level: Plane
    length: float

    def footprint(self, supports: Supports) -> tuple[Array, float]:
        """The centre (3,) and the radius of a circle on the level, round all that liquid may touch.

        The centre is Steiner's point of the supports as seen from above. It moves smoothly with
        them, and lies on any vertical axis of symmetry, so that the tube breaks no symmetry.
        """
        east, north, _ = frame(self.level.direction)
        ways = np.outer(np.cos(_TURNS), east) + np.outer(np.sin(_TURNS), north)
        shadows = {name: self._shadow(support) for name, support in supports.items()}
        anchors = [
            own.wall.point if isinstance(own, Contact) else _samples(own).mean(axis=0)
            for own in supports.values()
        ]
        centre, reach = self.level.project(np.mean(anchors, axis=0)), 0.0
        for _ in range(PASSES):
            view = STANDOFF * (reach + self.length)
            ring = centre + view * ways
            reaches = {name: _reaches(centre, ring, near(ring)) for name, near in shadows.items()}
            farthest = np.max(list(reaches.values()), axis=0)
            shift = 2 * farthest @ ways / len(ways)
            # A high norm exceeds the greatest reach by a tenth at most, and has no kinks.
            scaled = np.maximum(farthest - ways @ shift, 0) / view
            before, reach = reach, view * float(np.linalg.norm(scaled, len(ways)))
            centre = centre + shift
            if norm(shift) + abs(reach - before) < 1e-10 * view:
                break
        if reach > 1.5 * before + self.length:
            raise Unbounded(max(reaches, key=lambda name: reaches[name].max()))
        return centre, reach

    def tube(self, centre: Array, reach: float) -> Contact:
        wall = Cylinder(centre, self.level.direction, reach + MARGIN * self.length, -1)
        return Contact(wall, np.pi / 2)

    def _shadow(self, support: Wire | Contact) -> Callable[[Array], Array]:
        """A map from points (k, 3) of the level to near ones of a support's shadow on it."""
        if isinstance(support, Contact):
            return lambda x: self.level.project(self._within_band(support.wall, x))
        shadow = self.level.project(_samples(support))
        return lambda x: shadow[norm(x[:, None] - shadow).argmin(axis=1)]

    def _within_band(self, wall: Wall, x: Array) -> Array:
        """Points of a solid near x that a meniscus can reach, by alternating projections."""
        limit = BAND * self.length
        for _ in range(SWEEPS):
            height, normal = wall.level(x)
            there = x - np.clip(height, 0, None)[:, None] * normal
            rise = self.level.height(there)
            there -= np.outer(rise - np.clip(rise, -limit, limit), self.level.direction)
            x, moved = there, norm(there - x).max()
            if not moved > 1e-11 * self.length:
                break
        return x


def _reaches(centre: Array, ring: Array, feet: Array) -> Array:
    """How far a support reaches towards each point of a ring, from its feet that are nearest."""
    view, own = norm(ring - centre), norm(feet - centre)
    return np.where(own > view, own, view - norm(ring - feet))


def _samples(wire: Wire) -> Array:
    return wire.at(sample_parameters(wire, 256), 0)


def stated(supports: Supports) -> Supports:
    """The supports that the case names: all but the tube of a pool."""
    return {name: support for name, support in supports.items() if name != FAR}
