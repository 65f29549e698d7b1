"""Linear forms that tell which rigid motions keep a wire or a wall.

A motion is six numbers (a, ω), with velocity  a + ω × (x - centre) / length.
"""

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.equations.system import Balance
from cmcfd.geometry.supports import Contact, Wire, scattered
from cmcfd.geometry.walls import frame

STRICTER = 1e4  # the weight of walls and loads, which are known exactly, beside that of wires
# A motion that moves the surface off itself by less than this only slides it along itself.
SLIDING = 2e-3

SHARES = np.arange(1, 13) * 0.618034 % 1
SCATTER = scattered(12)


def velocity_rows(balance: Balance, centre: Array, points: Array, across: Array) -> Array:
    """The velocities at the points along the vectors ``across``, as linear forms (k, 6)."""
    return np.hstack([across, cross((points - centre) / balance.length, across)])


def kernel(rows: Array, tolerance: float) -> Array:
    """An orthonormal basis (k, c) of the vectors on which the rows nearly vanish."""
    _, sizes, basis = np.linalg.svd(np.vstack([rows, np.zeros((rows.shape[1],) * 2)]), False)
    return basis[sizes < tolerance]


def wall_rows(balance: Balance, centre: Array, contact: Contact, line: Array) -> list[Array]:
    """Forms that vanish on the motions which keep a wall and its angle, near a contact line."""
    line = line[(SHARES * len(line)).astype(int)]
    reach = min(balance.length, float(norm(np.ptp(line, axis=0)))) or 0.1 * balance.length
    points = contact.wall.project(line + 0.2 * reach * SCATTER)
    normal = contact.wall.normal(points)
    rows = [STRICTER * velocity_rows(balance, centre, points, normal)]
    if callable(contact.angle):
        ways = frame(normal)[:2]
        slopes = sum(contact.cosine_slope(points, way, reach)[:, None] * way for way in ways)
        slopes = np.nan_to_num(slopes) * balance.length
        rows.append(STRICTER / 100 * velocity_rows(balance, centre, points, slopes))
    return rows


def wire_rows(balance: Balance, centre: Array, wire: Wire, closed: bool) -> Array:
    """Forms that vanish on the motions which slide a wire along itself."""
    t = SHARES * 0.98 + 0.01
    t = 2 * np.pi * t if closed else 2 * t - 1
    ahead, behind = np.split(wire.at(np.r_[t + 1e-6, t - 1e-6], 0), 2)
    across = cross(unit(ahead - behind)[:, None], np.eye(3)).reshape(-1, 3)
    return velocity_rows(balance, centre, np.repeat((ahead + behind) / 2, 3, axis=0), across) / 3
