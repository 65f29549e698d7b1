"""Even spacing on a circular wire, however the user has parametrised it.

An uneven grid would lack the circle's symmetry, and turn its bifurcations into near misses.
"""

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.geometry.supports import Supports, Wire, wires_of
from cmcfd.immutable import immutable

SAMPLES = 256


@immutable
class Retimed:
    """The wire at t plus a periodic delay, given by its Fourier coefficients."""

    wire: Wire
    delay: Array
    has_corners: bool = False
    closed: bool = True

    def stops(self) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros(0)

    def at(self, t: Array, intervals: int) -> Array:
        late = np.polynomial.polynomial.polyval(np.exp(1j * t), self.delay).real
        return self.wire.at((t + late) % (2 * np.pi), intervals)


def _delay(wire: Wire) -> Array | None:
    t = np.arange(SAMPLES) * (2 * np.pi / SAMPLES)
    points = wire.at(t, SAMPLES)
    points = points - points[0]
    fit = np.linalg.lstsq(2 * points, norm(points) ** 2, rcond=1e-3)[0]
    rays, radius = points - fit, norm(fit)
    axis = unit(cross(rays, np.roll(rays, -1, axis=0)).sum(axis=0))
    if max(np.ptp(norm(rays)), np.ptp(rays @ axis)) > 1e-4 * radius:
        return None
    east, north = unit(rays[0]), unit(cross(axis, rays[0]))

    def angles(at: Array) -> Array:
        here = wire.at(at % (2 * np.pi), SAMPLES) - wire.at(t[:1], SAMPLES) - fit
        return np.unwrap(np.arctan2(here @ north, here @ east))

    seen = angles(t)
    if np.abs(seen - t).max() < 1e-6:
        return None
    speed = np.gradient(seen, t)
    at = np.interp(t, np.r_[seen, 2 * np.pi], np.r_[t, 2 * np.pi])
    for _ in range(8):
        at = at - (angles(at) - t) / np.interp(at, t, speed)
    series = np.fft.rfft(at - t)[:-1] * (2 / SAMPLES)
    series[0] /= 2
    return series


def delays(supports: Supports) -> dict[str, Array]:
    """For each closed wire that is an unevenly run circle, the delay that evens it out."""
    wires = wires_of(supports)
    smooth = {name: wire for name, wire in wires.items() if wire.closed and not wire.has_corners}
    return {name: delay for name, wire in smooth.items() if (delay := _delay(wire)) is not None}
