"""The guess at a cluster: a ball for each body, placed so that they meet at Neumann's angles.

A ball claims σ (|x - centre|² - radius²) / 2 radius. The films between such claims are spheres
of just the curvature that the balls' pressures ask for, so a guess at up to four bubbles is exact.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable
from cmcfd.start.foam.territories import Claim, images

ROUNDS = 12  # of placing the balls and fitting their radii
CELLS = 3.5  # of the lattice, along a radius
JIGGLE = 0.02  # of a radius: parts four bubbles that would meet along one line
_SAMPLES = np.arange(1, 4001)[:, None] * [0.8191725134, 0.6710436067, 0.5497004779] % 1


@immutable
class Ground:
    """What balls rest on or float in: a wall, a pool, or a body whose shape is known."""

    level: Callable[[Array], tuple[Array, Array]]  # the height over it, and its normal
    cosines: Array  # of the angle that each ball makes with it; nan for one that does not meet it


def _ball(centre: Array, radius: float, tension: float, x: Array) -> Array:
    return tension * (dot(x - centre, x - centre) - radius**2) / (2 * radius)


@dataclass(eq=False)
class Balls:
    """Those that ``touch`` are drawn together, and so are any others once they overlap."""

    bodies: Sequence[int]
    centres: Array  # (k, 3)
    radii: Array
    tensions: Array
    volumes: Array  # nan for a body whose pressure is held
    cosines: Array  # (k, k) of the angle between two balls' normals where they meet
    grounds: Sequence[Ground]
    period: Array

    def __post_init__(self) -> None:
        steps = product((-1, 0, 1), repeat=len(self.period))
        self.shifts = np.reshape([*steps], (3 ** len(self.period), -1)) @ self.period
        self.touch = np.zeros((len(self.radii), len(self.radii), len(self.shifts)), bool)
        self.rests = np.zeros((len(self.grounds), len(self.radii)), bool)
        self.boxes = self.centres[:, None] + np.outer(self.radii, [-1, 1])[..., None]

    def _gaps(self) -> Array:
        return self.centres[None, :, None] + self.shifts - self.centres[:, None, None]

    def note_overlaps(self) -> None:
        distances = norm(self._gaps())
        self.touch |= (distances < (self.radii + self.radii[:, None])[..., None]) & (distances > 0)
        for rests, ground in zip(self.rests, self.grounds, strict=True):
            rests |= (ground.level(self.centres)[0] < self.radii) & np.isfinite(ground.cosines)

    def _pulls(self) -> Array:
        """Each ball's mean way to where it would meet its neighbours at the right angles."""
        gaps, r = self._gaps(), self.radii
        wanted = np.sqrt(np.maximum(r**2 + r[:, None] ** 2 - 2 * np.outer(r, r) * self.cosines, 0))
        misses = (norm(gaps) - wanted[..., None]) * self.touch
        total, count = (
            (misses[..., None] * unit(gaps)).sum(axis=(1, 2)),
            2.0 * self.touch.sum(axis=(1, 2)),
        )
        for rests, ground in zip(self.rests, self.grounds, strict=True):
            height, normal = ground.level(self.centres)
            total -= np.where(rests, height + r * ground.cosines, 0)[:, None] * normal
            count += rests
        return total / np.maximum(count, 1)[:, None]

    def claims(self) -> list[Claim]:
        found = []
        for k, body in enumerate(self.bodies):
            function = partial(_ball, self.centres[k].copy(), self.radii[k], self.tensions[k])
            spacing = min(self.radii[k], 0.4 * np.ptp(self.boxes[k], axis=0).max()) / CELLS
            found.append(Claim(body, function, self.boxes[k].copy(), spacing))
        return found

    def _fit_radii(self, others: Sequence[Claim], walls: Mapping[str, Wall]) -> None:
        """Measure each body's territory by samples, and note its box."""
        claims = self.claims()
        rivals = images([*claims, *others], self.period)
        for k, claim in enumerate(claims):
            box = self.centres[k] + np.outer([-1, 1], np.full(3, self.radii[k]))
            for _ in range(2):  # the second time in the box that the first has found
                x = box[0] + _SAMPLES * (box[1] - box[0])
                x = x[claim(x) < 0]
                for wall in walls.values():
                    x = x[wall.height(x) > 0]
                for rival in (own for own in rivals if own is not claim and own.meets(box)):
                    x = x[claim(x) < rival(x)]
                volume = max(len(x), 1) / len(_SAMPLES) * np.prod(box[1] - box[0])
                if len(x) > 3:
                    box = np.array([x.min(axis=0), x.max(axis=0)]) + np.outer(
                        [-0.25, 0.25], np.ptp(x, axis=0)
                    )
            self.boxes[k] = box - self.centres[k]
            if np.isfinite(self.volumes[k]):
                factor = np.clip(np.cbrt(self.volumes[k] / volume), 0.7, 1.5)
                self.radii[k] *= factor
                self.boxes[k] *= factor
        self.boxes += self.centres[:, None]

    def arrange(self, others: Sequence[Claim], walls: Mapping[str, Wall]) -> None:
        """Move the balls, and fit them to their volumes."""
        if len(self.radii) > 3 or len(self.period):
            jiggle = JIGGLE * self.radii[:, None] * scattered(len(self.radii))
            self.centres = self.centres + jiggle - jiggle.mean(axis=0)
        for _ in range(ROUNDS):
            for _ in range(25):
                self.centres = self.centres + self._pulls()
            self.note_overlaps()
            self._fit_radii(others, walls)
        for _ in range(25):
            move = self._pulls()
            self.centres, self.boxes = self.centres + move, self.boxes + move[:, None]
