"""The plane, cylinder, cone, sphere or torus that some triangles were cut from.

A mesh's vertices lie on the surface, to rounding. So a fit either passes through them all, or is
not the surface.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.shells.mesh import Mesh
from cmcfd.geometry.shells.surfaces import Surface
from cmcfd.geometry.shells.swept import meridian
from cmcfd.geometry.walls import frame

# Facets that turn by more than this meet at an edge. So twelve sides make a circle, and eleven not.
CREASE = np.radians(31)
CURVED = ("cylinder", "cone", "sphere", "torus")
_MOST_POINTS = 400
_ROUGH = 0.1  # of the points' spread: the misfit of a first guess that is not worth improving
_LEAST_POINTS = {"cylinder": 8, "cone": 8, "sphere": 9, "torus": 14}


def plane_through(mesh: Mesh, triangles: Array, rounding: float) -> Surface:
    points = mesh.points[np.unique(mesh.triangles[triangles])]
    span, middle = mesh.spans[triangles].sum(axis=0), (points.min(axis=0) + points.max(axis=0)) / 2
    normal = _aligned(unit(span), points - middle, rounding) if span.any() else np.eye(3)[2]
    heights = (points - middle) @ normal
    return Surface("plane", np.r_[middle + normal * (heights.min() + heights.max()) / 2, normal])


def _aligned(direction: Array, offsets: Array, rounding: float) -> Array:
    """The coordinate axis nearest to a direction, if points so far out cannot tell them apart."""
    axis = np.round(direction) * (np.abs(direction) > 0.9) + 0.0
    is_near = (
        norm(axis - direction) < 1e-2 and np.abs(offsets @ (axis - direction)).max() < rounding
    )
    return axis if is_near else direction


def lie_on(surface: Surface, mesh: Mesh, triangles: Array, rounding: float) -> Array:
    """Which of the triangles are facets of the surface."""
    wall, corners = surface.wall(), mesh.corners[triangles]
    heights, normals = wall.level(corners)
    fits = np.abs(heights).max(axis=1) <= rounding
    if surface.kind == "plane":
        return fits
    if surface.kind in ("cone", "torus"):  # round whose axis the normal may turn but little
        place, out = meridian(corners - surface.numbers[:3], surface.numbers[3:6])
        is_off = place.real > 100 * rounding
        cosines = np.where(is_off & np.roll(is_off, 1, 1), dot(out, np.roll(out, 1, 1)), 1)
        fits &= cosines.min(axis=1) > np.cos(CREASE)
        normals = np.where(is_off[..., None], normals, wall.normal(corners.mean(axis=1))[:, None])
    widest = CREASE if surface.kind == "cylinder" else 1.5 * CREASE  # a cell's diagonal
    fits &= dot(normals, np.roll(normals, 1, axis=1)).min(axis=1) > np.cos(widest)
    # A flat lid has its corners on a rim of the surface, but does not bend with it.
    sides = np.roll(corners, 1, axis=1) - corners
    sags = np.abs(dot(sides, np.roll(normals, 1, axis=1) - normals)).max(axis=1)
    sags += np.abs(dot(sides, normals)).max(axis=1)
    return fits & (np.abs(wall.height(corners.mean(axis=1))) <= sags + 2 * rounding)


def curved_through(
    mesh: Mesh,
    triangles: Array,
    rounding: float,
    kinds: Sequence[str] = CURVED,
    *,
    exact: Array | None = None,
    slack: float = 0.0,
) -> Surface | None:
    """The first of the kinds of which all the triangles are facets, if they are enough to tell.

    If only some vertices are ``exact``, the others may be a further ``slack`` away.
    """
    points = mesh.points[np.unique(mesh.triangles[triangles] if exact is None else exact)]
    if len(points) < min(_LEAST_POINTS.values()):
        return None
    middle, spread = points.mean(axis=0), float(norm(points.std(axis=0)))
    few = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
    places, spans = mesh.corners[triangles].mean(axis=1), mesh.spans[triangles]
    near = (points[few] - middle) / spread
    facets = (places - middle) / spread, mesh.normals[triangles], mesh.areas[triangles]
    for kind in kinds:
        if len(points) < _LEAST_POINTS[kind]:
            continue
        for numbers in _fits(kind, near, facets, rounding / spread):
            numbers[:3] = middle + spread * numbers[:3]
            numbers[6::2] *= 1 if kind == "cone" else spread
            if not (surface := Surface(kind, numbers)).is_valid():
                continue
            surface = surface.facing(places, spans)
            fits = lie_on(surface, mesh, triangles, rounding + slack).all()
            if fits and _is_curve(surface, points):
                return surface
    return None


def _fits(
    kind: str, points: Array, facets: tuple[Array, Array, Array], rounding: float
) -> Iterator[Array]:
    """The numbers of surfaces that pass through points about the origin, of spread 1."""
    if kind == "sphere":
        terms = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], dot(points, points))[0]
        radii = norm(points - terms[:3])
        if np.ptp(radii) < 2 * rounding:
            yield np.r_[terms[:3], 0, 0, 1, radii.mean(), 1]
        return
    for origin, axis in _rough_axes(kind, *facets):
        if np.abs(_profile(kind, points, origin, axis)[0]).max() > _ROUGH:
            continue
        origin, axis = _improved(kind, points, origin, axis, 4)
        lines = [(origin, axis)]
        if (aligned := _aligned(axis, points, rounding)) is not axis:
            lines.insert(0, _improved(kind, points, origin, aligned, 2))
        for origin, axis in lines:
            misses, along, sizes = _profile(kind, points, origin, axis)
            if np.abs(misses).max() < rounding:
                yield np.r_[origin + along * axis, axis, sizes]


def _rough_axes(
    kind: str, places: Array, normals: Array, areas: Array
) -> Iterator[tuple[Array, Array]]:
    """Points and directions of lines that nearly meet all the facets' normals."""
    weights = np.sqrt(areas / areas.sum())[:, None]
    moments = weights * cross(places, normals)
    if kind == "torus":  # Pottmann and Randrup's linear complex
        rest = moments - weights * normals @ np.linalg.lstsq(weights * normals, moments)[0]
        axes = np.linalg.eigh(rest.T @ rest)[1].T[:2]
    else:
        rest = weights * (normals - (kind == "cone") * (weights**2 * normals).sum(axis=0))
        axes = np.linalg.eigh(rest.T @ rest)[1].T[:1]
    for axis in axes:
        plane = frame(axis)[:2]
        across = weights * cross(normals, axis) @ plane.T
        yield np.linalg.lstsq(across, moments @ axis)[0] @ plane, axis


def _improved(
    kind: str, points: Array, origin: Array, axis: Array, freedom: int
) -> tuple[Array, Array]:
    """The axis that fits best. With a ``freedom`` of 2 it only shifts, and with 4 it also tilts."""
    from scipy.optimize import leastsq

    plane = frame(axis)[:2]

    def moved(change: Array) -> tuple[Array, Array]:
        change = np.r_[change - 1, 0, 0]  # MINPACK scales its steps by the unknowns
        return origin + change[:2] @ plane, unit(axis + change[2:4] @ plane)

    def misses(change: Array) -> Array:
        return _profile(kind, points, *moved(change))[0]

    found = leastsq(misses, np.ones(freedom), full_output=True, ftol=1e-4, xtol=1e-13, maxfev=150)
    return moved(found[0])


def _profile(kind: str, points: Array, origin: Array, axis: Array) -> tuple[Array, float, list]:
    """The best meridian about an axis: the points' distances from it, the place of the surface's
    own point along the axis, and its sizes."""
    z = (points - origin) @ axis
    r = norm(points - origin - z[:, None] * axis)
    if kind == "cylinder":
        return r - r.mean(), z.max() if axis[2] > 0 else z.min(), [r.mean(), 1]
    middle = complex(r.mean(), z.mean())
    offsets = r + 1j * z - middle
    if kind == "cone":
        way = np.sqrt((offsets**2).sum() + 1e-300)
        way /= abs(way)
        tip = middle.imag - middle.real * way.imag / max(way.real, 1e-9)
        return (offsets / way).imag, tip, [np.arctan2(way.real, way.imag)]
    matrix = np.c_[2 * offsets.real, 2 * offsets.imag]
    centre = complex(*np.linalg.lstsq(matrix, np.abs(offsets) ** 2)[0])
    radii = np.abs(offsets - centre)
    return radii - radii.mean(), (middle + centre).imag, [radii.mean(), 1, (middle + centre).real]


def _is_curve(surface: Surface, points: Array) -> bool:
    """Whether the points take enough steps round each of the surface's circles.

    Any three places lie on a circle, and so do the four corners of a flat between two chamfers.
    """
    offsets, axis = points - surface.numbers[:3], surface.numbers[3:6]
    if surface.kind == "sphere":
        axes = np.linalg.eigh(np.cov(points.T))[1].T
        return all(_has_steps(np.angle(meridian(offsets, way)[0])) for way in axes)
    place, out = meridian(offsets, axis)
    east, north, _ = frame(axis)
    out = out[place.real > 1e-3 * place.real.max()]
    if surface.kind == "torus" and not _has_steps(np.angle(place - surface.numbers[8])):
        return False
    return _has_steps(np.arctan2(out @ north, out @ east))


def _has_steps(angles: Array) -> bool:
    """Whether angles round a circle make four steps or more, or three equal ones."""
    steps = np.sort(np.diff(np.sort(angles), append=angles.min() + 2 * np.pi))[:-1]
    steps = steps[steps > 0.02 * steps.max()]
    return len(steps) > 3 or (len(steps) == 3 and steps[0] > 0.95 * steps[2])
