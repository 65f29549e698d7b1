"""Which loops of a drawing are the outline and its holes."""

import numpy as np

from cmcfd.arrays import Array, cross, norm
from cmcfd.case.drawing.strokes import Stroke, place
from cmcfd.errors import InputError
from cmcfd.geometry.wires import extent

_FLAT = 1e-4  # how far from one plane, relative to their size, loops may lie
_LISTED = 8


def one_shape(loops: list[Stroke], number: int | None) -> list[Stroke]:
    """The outline, then its holes from the largest down. ``number`` picks the outline by size.

    Loops in different planes are neither separate shapes nor holes, but the frame of a film.
    """
    loops = sorted(loops, key=rank)
    everything = np.concatenate([loop.points for loop in loops])
    centred = everything - everything.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    is_flat = np.ptp(centred @ axes[:, 0]) <= _FLAT * extent(everything)
    if not is_flat and number is None:
        return loops
    rings = [loop.points @ axes[:, 1:] for loop in loops]
    parents = _parents(rings, [loop.page for loop in loops]) if is_flat else [-1] * len(loops)
    if number is None and any(parent != 0 for parent in parents[1:]):
        cause = "there are several separate shapes"
    elif number is not None and number > len(loops):
        cause = f"there is no shape {number}"
    else:
        outer = (number or 1) - 1
        return [loops[outer], *(loops[k] for k, parent in enumerate(parents) if parent == outer)]
    choices = [_described(k, loops[k], parents[k]) for k in range(len(loops))[:_LISTED]]
    more = f"; and {len(loops) - _LISTED} smaller" if len(loops) > _LISTED else ""
    raise InputError(
        f"{cause}. Beside the wire, set shape to a number or a name, as in shape = 1; the loops "
        f"inside it are its holes. The choices are {'; '.join(choices)}{more}."
    )


def rank(loop: Stroke) -> tuple[float, ...]:
    """A key that sorts loops from the largest area down, and equal ones from left to right."""
    points = loop.points - loop.points[0]
    area = norm(cross(points, np.roll(points, -1, axis=0)).sum(axis=0))
    middle = (loop.points.min(axis=0) + loop.points.max(axis=0)) / 2
    return -float(f"{area:.6g}"), *(float(f"{x:.6g}") for x in middle)


def _parents(rings: list[Array], pages: list[str]) -> list[int]:
    """For rings (n, 2) from the largest down, the smallest one round each on its page, or -1."""
    probes = np.array([ring[len(ring) // 3] for ring in rings])
    parents = [-1] * len(rings)
    for k, ring in enumerate(rings):
        boxed = ((ring.min(axis=0) <= probes) & (probes <= ring.max(axis=0))).all(axis=1)
        for inner in np.flatnonzero(boxed):
            is_together = len({pages[k], pages[inner]} - {""}) < 2
            if inner > k and is_together and _winds(ring - probes[inner]):
                parents[inner] = k
    return parents


def _winds(ring: Array) -> bool:
    """Whether a ring goes round the origin."""
    z = ring @ [1, 1j]
    return bool(abs(np.angle(np.roll(z, -1) * z.conj()).sum()) > np.pi)


def _described(k: int, loop: Stroke, parent: int) -> str:
    low, high = loop.points.min(axis=0), loop.points.max(axis=0)
    sides = " by ".join(f"{side:.3g}" for side in (high - low)[: 3 if high[2] > low[2] else 2])
    name = f' "{loop.names[0]}"' if loop.names else ""
    within = f", inside {parent + 1}" * (parent >= 0) + f", on {loop.page}" * bool(loop.page)
    return f"{k + 1}{name}: {sides} at {place((low + high) / 2, extent(loop.points))}{within}"
