"""Whether the supports and the loads are the same all round an axis."""

from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.equations.problem import Setting
from cmcfd.geometry.supports import Contact, Wire, scattered
from cmcfd.geometry.walls import frame
from cmcfd.immutable import immutable

EXACT = 1e-9  # of the surface's size: an asymmetry that no tolerance would notice
SLACK = 100  # times that, which a solved surface's own axis may add
AHEAD = 0.25  # of the size
_TURNS = 2.39996 * np.arange(1, 13)[:, None, None]  # which no polygon's symmetry has
_ALONG = np.array([0.0, 0.83, 2.11, 3.57, 4.93])


@immutable
class Axis:
    point: Array
    direction: Array

    def polar(self, x: Array) -> Array:
        """r + i z of points (..., 3)."""
        return norm(cross(x - self.point, self.direction)) + 1j * (
            (x - self.point) @ self.direction
        )

    def turned(self, x: Array) -> Array:
        """Points (k, 3), followed by several copies (copies + 1, k, 3) round the axis."""
        side = cross(self.direction, x - self.point)
        moves = np.sin(_TURNS) * side + (1 - np.cos(_TURNS)) * cross(self.direction, side)
        return np.concatenate([x[None], x + moves])


def is_round_about(axis: Axis, setting: Setting, x: Array, size: float, slack: float = 1) -> bool:
    """Judged at points (k, 3), and on the walls near them."""
    body, points = setting.body, axis.turned(x)
    size += 1e-5 * float(np.abs(axis.point).max())  # for rounding, far from the origin

    def varies(values: Array, scale: float) -> bool:
        """Whether any of the values (copies, k) that are defined change round the axis."""
        return bool((np.abs(values[1:] - values[0]) > slack * EXACT * scale).any())

    if norm(cross(body.weight, axis.direction)) > slack * EXACT * norm(body.weight):
        return False
    if body.load and varies(
        loads := body.load(points), np.abs(loads).max() + setting.tension / size
    ):
        return False
    for support in setting.supports.values():
        if not isinstance(support, Contact):
            if not support.closed or varies(axis.polar(support.at(_ALONG, 0)), size):
                return False
            continue
        if varies(support.wall.height(points), size):
            return False
        sticky = support.hysteresis
        angles = [
            support.angle,
            support.outside,
            *([sticky.receding, sticky.outside] if sticky else []),
        ]
        for angle in angles:
            if callable(angle) and varies(angle(axis.turned(support.wall.project(x))), 1.0):
                return False
        rims = [rim.at(_ALONG / 6) for rim in (support.pad.rims if support.pad else ())]
        if own := support.footprint:
            rims += [
                own.frame.points(line.points[:: len(line.points) // 7 + 1]) for line in own.lines
            ]
        if any(varies(axis.polar(rim), size) for rim in rims):
            return False
    return True


def has_round_surroundings(grid: RoundGrid, x: Array, setting: Setting) -> bool:
    """Whether the case is round at a surface's nodes, and as far out as a step could take them."""
    own = grid.profile(x)
    rows, size = np.linspace(0, len(own.r) - 1, 8).astype(int), float(own.r.max() + np.ptp(own.z))
    points = grid.table(x)[rows, 0]
    ahead = points[[0, 3, -1]] + AHEAD * size * own.outward[0, 1]
    return is_round_about(Axis(own.origin, own.axis), setting, np.r_[points, ahead], size, SLACK)


def _forms(points: Array, ways: Array) -> Array:
    """The speeds (k, 6) along the ``ways``, at points from the centre, of a motion (a, ω)."""
    return np.nan_to_num(np.hstack([ways, cross(points, ways)]))


def _wire_forms(wire: Wire, centre: Array, size: float) -> Array:
    """Forms that vanish if the circle through three of its points turns in itself."""
    a, b, c = (wire.at(_ALONG[::2], 0) - centre) / size
    up = cross(b - a, c - a)
    middle = a + cross(dot(b - a, b - a) * (c - a) - dot(c - a, c - a) * (b - a), up) / (
        2 * up @ up + 1e-300
    )
    return np.vstack(
        [_forms(np.tile(middle, (3, 1)), np.eye(3)), np.c_[np.zeros((2, 3)), frame(up)[:2]]]
    )


def axis_of(setting: Setting, x: Array, normals: Array, slack: float) -> Axis | None:
    """The axis of a surface's points (k, 3), among those that the supports and the loads allow.

    A turn about it may move the surface off itself by the ``slack``, relative to its size.
    """
    centre, size = (x.min(axis=0) + x.max(axis=0)) / 2, float(np.ptp(x, axis=0).max())
    probes = x[:: len(x) // 12 + 1]
    probes = probes + 0.05 * size * scattered(len(probes))
    rows = [np.c_[np.zeros((3, 3)), cross(unit(setting.body.weight), np.eye(3))], np.zeros((6, 6))]
    for support in setting.supports.values():
        if not isinstance(support, Contact):
            rows.append(_wire_forms(support, centre, size))
            continue
        feet = support.wall.project(probes)
        rows.append(_forms((feet - centre) / size, support.wall.normal(feet)))
        rows += [
            _wire_forms(rim.wire, centre, size) for rim in (support.pad.rims if support.pad else ())
        ]
    for field, points in _fields(setting, probes):
        steps = 1e-4 * size * np.eye(3)
        slopes: Any = sum(
            k * (field(points[:, None] + j * steps) - field(points[:, None] - j * steps))
            for j, k in ((1, 8), (2, -1))
        )
        rows.append(1e-2 * _forms((points - centre) / size, unit(slopes)))
    _, sizes, basis = np.linalg.svd(np.vstack(rows), full_matrices=False)
    if not len(motions := basis[sizes < 1e-7]):
        return None
    # Among those motions, the turn about the likeliest direction that moves the surface least.
    off = _forms((x - centre) / size, normals) @ motions.T / np.sqrt(len(x))
    mix, spins, _ = np.linalg.svd(motions[:, 3:])
    turning, sliding = np.split(mix.T, [int((spins > 1e-3).sum())])
    if not len(turning):
        return None
    turning = turning - np.linalg.lstsq(off @ sliding.T, off @ turning.T, rcond=1e-6)[0].T @ sliding
    upright = np.linalg.lstsq((turning @ motions)[:, 3:].T, np.eye(3)[2])[0]
    best = np.linalg.svd(off @ turning.T, full_matrices=False)[2][-1]
    best = (
        unit(upright)
        if norm(upright) > 0.5
        and norm(off @ (unit(upright) @ turning)) < 1e-3 * slack + norm(off @ (best @ turning)) * 3
        else best
    )
    shift, spin = np.split(best @ turning @ motions, 2)
    if norm(off @ (best @ turning)) > slack * norm(spin):
        return None
    return Axis(centre + size * cross(spin, shift) / (spin @ spin), unit(spin))


def _fields(setting: Setting, probes: Array) -> list[tuple]:
    """The load and the contact angles that vary, each with points at which it counts."""
    found: list[tuple] = [(setting.body.load, probes)] * bool(setting.body.load)
    for own in setting.supports.values():
        if isinstance(own, Contact) and callable(own.angle):
            found.append((own.angle, own.wall.project(probes)))
    return found
