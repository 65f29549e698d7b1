"""The closure as rings of points, in the form that ``Surface.skirts`` describes."""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Loop
from cmcfd.geometry.body.sweeps import Sweep, are_separate
from cmcfd.geometry.faces.sharp import Sharp
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.walls import Plane, Wall

LAYERS = 48  # across a curved wall


def skirts(place: Placement, x: Array, side: int) -> tuple[Array, ...]:
    closure = Closure.of(place, x, side)
    ends = [sweep.strips[-1][-1] for own in closure.swept.values() for sweep in own]
    lids = [lid for lid in closure.lids if not any(np.array_equal(lid.points, end) for end in ends)]
    found = [_fan(lid.points[lid.once][None], lid) for lid in lids]
    for name, own in closure.swept.items():
        wall, loops = closure.walls[name], [it.loop for it in own]
        is_band = len(own) == 2 and not isinstance(wall, Plane)
        if is_band and not are_separate(wall, loops, [it.goal for it in own]):
            found.append(_band(wall, *loops))
        else:
            found += [_hanging(wall, it) for it in own]
    return tuple(found)


def _fan(rings: Array, last: Loop) -> Array:
    return np.concatenate([rings, np.broadcast_to(last.centre, rings[:1].shape)])


def _hanging(wall: Wall, sweep: Sweep) -> Array:
    once, count = sweep.loop.once, 1 if isinstance(wall, Plane) else LAYERS // len(sweep.strips) + 1
    s = np.linspace(0, 1, count + 1)[1:]
    layers = [wall.between(strip[0, once], strip[-1, once], s) for strip in sweep.strips]
    if isinstance(wall, Sharp):  # straight up any sides that are wetted, and across the cap
        moving = (it for it in sweep.strips if norm(it[-1] - it[0]).max() > 1e-9 * sweep.loop.size)
        layers = [it[-1:, once] for it in moving]
    rings = np.concatenate([sweep.loop.points[None, once], *layers])
    if isinstance(sweep.goal, Plane):
        return _fan(rings, sweep.loop.moved(sweep.strips[-1][-1]))
    rings[-1] = sweep.goal
    return rings


def _shares(ring: Array) -> Array:
    steps = norm(np.roll(ring, -1, axis=0) - ring)
    return (np.cumsum(steps) - steps) / steps.sum()


def _band(wall: Wall, first: Loop, second: Loop) -> Array:
    """Rings on a wall from one loop to the other. If their points differ, both repeat some."""
    near, far = first.points[first.once], second.points[second.once][::-1]
    far = np.roll(far, -norm(far - second.centre - near[0] + first.centre).argmin(), axis=0)
    a, b = _shares(near), _shares(far)
    if len(a) != len(b) or np.abs(a - b).max() > 0.1:
        both = np.union1d(a, b)
        near = near[np.searchsorted(a, both, "right") - 1]
        far = far[np.searchsorted(b, both, "right") - 1]
    rings = wall.between(near, far, np.linspace(0, 1, LAYERS + 1))
    rings[0], rings[-1] = near, far
    return rings
