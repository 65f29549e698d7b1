"""The closure as rings of points, in the form that ``Surface.skirts`` describes."""

from contextlib import suppress

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.hulls import Hull, Skin
from cmcfd.geometry.body.lines import Loop, NoBody
from cmcfd.geometry.body.shrinking import Collar
from cmcfd.geometry.body.sweeps import are_separate
from cmcfd.geometry.body.wetted import Sweep
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.quadmesh.faces import quads, triangles
from cmcfd.geometry.rigid.placed import Placed, PlacedSweep
from cmcfd.geometry.smooth.closed import flat_triangles
from cmcfd.geometry.smooth.facets import facets
from cmcfd.geometry.smooth.filling import Cover, filled
from cmcfd.geometry.walls import Plane, Sphere, Wall

LAYERS = 48  # across a curved wall
FOLDED = 1e-6  # the share of a skirt's area that may face the wrong way, by rounding


def skirts(place: Placement, x: Array, side: int) -> tuple[Array, ...]:
    return skirts_of(Closure.of(place, x, side))


def skirts_of(closure: Closure) -> tuple[Array, ...]:
    swept = [sweep for own in closure.swept.values() for sweep in own]
    ends = [sweep.strips[-1][-1] for sweep in swept if sweep.strips]
    lids = [lid for lid in closure.lids if not any(np.array_equal(lid.points, end) for end in ends)]
    found = [_fan(lid.points[lid.once][None], lid) for lid in lids]
    for name, own in closure.swept.items():
        found += _on_wall(closure.walls[name], own)
    found += map(_inner_shell, closure.hulls)
    return tuple(skirt for skirt in found if skirt.size)


def _inner_shell(hull: Hull) -> Array:
    """The corners (3 m, 3) of triangles all over a sunken solid."""
    return hull.motion.points(np.concatenate([_on_skin(skin) for skin in hull.skins]))


def _on_skin(skin: Skin) -> Array:
    if skin.mesh:
        return flat_triangles(skin.sheet, skin.mesh).reshape(-1, 3)
    found = _on_wall(skin.sheet, list(skin.swept)) if skin.swept else [_parallels(skin.sheet)]
    return np.concatenate([skirt if skirt.ndim == 2 else _halved(skirt) for skirt in found])


def _parallels(ball: Wall) -> Array:
    """Rings from pole to pole of a sphere."""
    assert isinstance(ball, Sphere)
    polar = np.linspace(0, np.pi, LAYERS + 1)[:, None]
    radii = np.sin(polar) * (polar > 0) * (polar < np.pi)
    rings = radii * np.exp(-1j * np.pi * np.arange(2 * LAYERS) / LAYERS)
    ways = np.stack(np.broadcast_arrays(rings.real, rings.imag, np.cos(polar)), axis=-1)
    return ball.point + ball.radius * ways


def _halved(rings: Array) -> Array:
    """The corners (3 m, 3) of the triangles between rings, but for those with two the same."""
    points = rings.reshape(-1, 3)
    cells = quads(np.arange(len(points)).reshape(rings.shape[:2]), periodic=True)
    corners = points[triangles(points, cells)]
    return corners[(corners != np.roll(corners, 1, axis=1)).any(axis=2).all(axis=1)].reshape(-1, 3)


def _on_wall(wall: Wall, own: list[Sweep]) -> list[Array]:
    """The skirts on one smooth wall. Those on a plane may fold, since an export mends that."""
    if not own[0].strips:
        return [_triangles(wall, own[0])]
    if isinstance(wall, Plane):
        return [_hanging(wall, sweep) for sweep in own]
    loops = [sweep.loop for sweep in own]
    if len(own) == 2 and not are_separate(wall, loops, [sweep.goal for sweep in own]):
        found, has_end = [_band(wall, *own)], True
    else:
        found = [_hanging(wall, sweep) for sweep in own]
        has_end = not any(sweep.sections for sweep in own)
    if has_end and any(_folds(wall, rings) for rings in found):
        with suppress(NoBody):
            if not (cover := filled(wall, loops)).sections:
                return [_triangles(wall, cover)]
    return found


def _triangles(wall: Wall, sweep: Sweep) -> Array:
    if isinstance(sweep, PlacedSweep) and isinstance(wall, Placed):
        corners = _triangles(wall.original, sweep.original).reshape(-1, 3, 3)
        return sweep.motion.points(corners[:, :: sweep.side]).reshape(-1, 3)
    assert isinstance(sweep, Cover)
    return facets(wall, sweep).reshape(-1, 3)


def _folds(wall: Wall, rings: Array) -> bool:
    """Whether some cells between the rings face the wrong way."""
    ahead = np.roll(rings, -1, axis=1)
    flux = cross(rings[1:] - ahead[:-1], ahead[1:] - rings[:-1])
    areas = -dot(flux, wall.normal(rings[:-1]))
    return bool(-areas[areas < 0].sum() > FOLDED * np.abs(areas).sum())


def _fan(rings: Array, last: Loop) -> Array:
    return np.concatenate([rings, np.broadcast_to(last.centre, rings[:1].shape)])


def _layers(wall: Wall, sweep: Sweep) -> Array:
    """Rings from the sweep's loop to its end."""
    once, count = sweep.loop.once, 1 if isinstance(wall, Plane) else LAYERS // len(sweep.strips) + 1
    s = np.linspace(0, 1, count + 1)[1:]
    layers = [wall.between(strip[0, once], strip[-1, once], s) for strip in sweep.strips]
    return np.concatenate([sweep.loop.points[None, once], *layers])


def _hanging(wall: Wall, sweep: Sweep) -> Array:
    rings = _layers(wall, sweep)
    if isinstance(sweep.goal, Plane):
        return _fan(rings, sweep.loop.moved(sweep.strips[-1][-1]))
    rings[-1] = sweep.goal
    return rings


def _shares(ring: Array) -> Array:
    steps = norm(np.roll(ring, -1, axis=0) - ring)
    return (np.cumsum(steps) - steps) / steps.sum()


def _band(wall: Wall, first: Sweep, second: Sweep) -> Array:
    """Rings on a wall from one loop to the other. If their points differ, both repeat some."""
    is_wrapped = isinstance(first.goal, Collar)  # so that no straight way leads across
    near, far = (
        _layers(wall, own)[:-1] if is_wrapped else own.loop.points[None, own.loop.once]
        for own in (first, second)
    )
    far, offset = far[::-1, ::-1], second.loop.centre - first.loop.centre
    far = np.roll(far, -norm(far[0] - offset - near[-1, 0]).argmin(), axis=1)
    a, b = _shares(near[-1]), _shares(far[0])
    if len(a) != len(b) or np.abs(a - b).max() > 0.1:
        both = np.union1d(a, b)
        near = near[:, np.searchsorted(a, both, "right") - 1]
        far = far[:, np.searchsorted(b, both, "right") - 1]
    steps = np.linspace(0, 1, LAYERS + 1)[1:-1]
    middle = near[:0] if is_wrapped else wall.between(near[0], far[0], steps)
    return np.concatenate([near, middle, far])
