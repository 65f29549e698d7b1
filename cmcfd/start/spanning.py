"""A rough triangulated surface on any closed wires, and the flow that smooths one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.remeshing import Remesher
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.sizing import sizes_for
from cmcfd.discretisation.patches.triangulation import Triangulation, laplacian
from cmcfd.errors import SolverError
from cmcfd.geometry.rims import rim_of, vector_area
from cmcfd.geometry.supports import Supports, scattered
from cmcfd.geometry.walls import frame

FINER = 0.45  # the triangles of a flow, beside those under the patches


def _facing(rim: Rim, axis: Array, supports: Supports) -> Rim:
    """The wire, run anticlockwise about the axis."""
    return rim if vector_area(rim) @ axis >= 0 else rim_of(((rim.names[0][0], -1),), supports)


def _thinned(rim: Rim, turn: float) -> Array:
    """The s of the stops, and of samples between which the rim turns by that angle."""
    steps = unit(np.diff(rim.points, axis=0))
    turned = np.cumsum(norm(steps - np.roll(steps, 1, axis=0))) // turn
    return np.union1d(rim.s[:-1][np.diff(turned, prepend=0) > 0], rim.stops)


def _harmonic(mesh: Triangulation, values: Array) -> Array:
    """The harmonic function on the mesh that has these values (n, 3) on its boundary."""
    inner, values = mesh.loop < 0, values * (mesh.loop >= 0)[:, None]
    if inner.any():
        rows = laplacian(mesh.points, mesh.faces)[inner]
        values[inner] = -splu(rows[:, inner].tocsc()).solve(rows @ values)
    return values


def on_rims(mesh: Triangulation, rims: Sequence[Rim], *, carrying: bool = True) -> Triangulation:
    """The mesh with its boundary on the rims, and the rest carried along or made harmonic."""
    origin, goal = mesh.points * carrying, mesh.points.copy()
    for loop, rim in enumerate(rims):
        goal[mesh.loop == loop] = rim.at(mesh.s[mesh.loop == loop])
    return mesh.moved(origin + _harmonic(mesh, goal - origin))


def _between(rims: list[Rim], supports: Supports) -> tuple[Triangulation, list[Rim]] | None:
    """The region inside the widest wire and outside the rest, if it is one when seen face on."""
    import shapely

    outer = int(np.argmax([norm(vector_area(rim)) for rim in rims]))
    axis = vector_area(rims[outer])
    if norm(axis) < 1e-9 * rims[outer].lengths[-1] ** 2:
        return None
    axes, origin = frame(axis), rims[outer].points[0]
    rims = [_facing(rim, axis if k == outer else -axis, supports) for k, rim in enumerate(rims)]
    flat = [replace(rim, points=(rim.points - origin) @ axes.T * [1, 1, 0]) for rim in rims]
    for turn in (0.15, 0.02, 1e-3):
        s = [_thinned(rim, turn) for rim in rims]
        rings = [rim.at(own) for rim, own in zip(flat, s, strict=True)]
        holes = [ring[:, :2] for k, ring in enumerate(rings) if k != outer]
        if (region := shapely.Polygon(rings[outer][:, :2], holes)).is_valid:
            break
    else:
        return None
    points = np.concatenate(rings)
    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(region))
    faces = Finder(points[:, :2]).query(corners)[1].reshape(-1, 4)[:, :3]
    loop = np.repeat(np.arange(len(rims)), [len(own) for own in s])
    mesh = Triangulation(points, faces, loop, np.concatenate(s))
    mesh = replace(mesh, faces=np.where(mesh.areas[:, 2:] < 0, faces[:, ::-1], faces))
    if not is_plane(np.concatenate([rim.points for rim in rims])):
        mesh = _remeshed(mesh, flat, np.inf)
    return on_rims(mesh, rims, carrying=False), rims


def is_plane(points: Array) -> bool:
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[2] < 1e-6 * spreads[0])


def _ring(rim: Rim) -> tuple[Array, Array]:
    """Values of s that are evenly spaced along the rim, and their angles round a circle."""
    shares = np.arange(96) / 96
    return np.interp(shares * rim.lengths[-1], rim.lengths, rim.s), 2 * np.pi * shares


def _disk(rim: Rim) -> Triangulation:
    """The harmonic map of a disk, which does not mind how the wire winds."""
    from scipy.spatial import Delaunay

    (s, angles), k = _ring(rim), np.arange(600)
    inside = 0.95 * np.sqrt((k + 0.5) / len(k)) * np.exp(2.39996j * k)
    places = np.r_[np.exp(1j * angles), inside]
    points = np.c_[places.real, places.imag, np.zeros(len(places))]
    loop, s = np.r_[0 * s, -np.ones(len(k))].astype(int), np.r_[s, 0 * k]
    mesh = Triangulation(points, Delaunay(points[:, :2]).simplices, loop, s)
    return on_rims(mesh, [rim], carrying=False)


def _stitched(first: Rim, second: Rim) -> Triangulation:
    """The strip between two rims that run opposite ways, with the least sum of squared rungs."""
    rims = (first, second)
    gap = np.median(Finder(second.points).query(first.points)[0])
    s = []
    for rim in rims:
        count = int(np.clip(rim.lengths[-1] / (gap + 1e-300), 48, 1500))
        even = np.interp(np.arange(count) / count * rim.lengths[-1], rim.lengths, rim.s)
        own = _thinned(rim, 0.3)
        clear = Finder(rim.at(np.r_[own, 0])).query(rim.at(even))[0] > 0.3 * rim.lengths[-1] / count
        s.append(np.union1d(np.r_[own, 0] if own.min(initial=1) > 1e-9 else own, even[clear]))
    a, b = first.at(s[0]), second.at(s[1])
    rungs = norm(a[:, None] - b) ** 2
    start = np.unravel_index(rungs.argmin(), rungs.shape)
    rows = (start[0] + np.arange(len(a) + 1)) % len(a)
    columns = (start[1] - np.arange(len(b) + 1)) % len(b)
    cost = rungs[np.ix_(rows, columns)].cumsum(axis=1)
    for i in range(1, len(cost)):  # the cheapest way to each rung, one vertex forward at a time
        cost[i] += np.minimum.accumulate(cost[i - 1] - np.r_[0, cost[i, :-1]])
    i, j, faces, columns = len(a), len(b), [], columns + len(a)
    while i or j:
        if i and (not j or cost[i - 1, j] < cost[i, j - 1]):
            faces.append((rows[(i := i - 1)], rows[i + 1], columns[j]))
        else:
            faces.append((columns[j], columns[(j := j - 1)], rows[i]))
    loop = np.repeat([0, 1], [len(a), len(b)])
    return Triangulation(np.r_[a, b], np.array(faces), loop, np.concatenate(s))


def _band(rims: list[Rim], supports: Supports) -> tuple[Triangulation, list[Rim]]:
    """A ruled surface between two wires, with the second run the way that gives less area."""
    ways = [[rims[0], rim_of(((rims[1].names[0][0], sense),), supports)] for sense in (1, -1)]
    return min(((_stitched(*it), it) for it in ways), key=lambda found: found[0].length)


def _sphere(rims: list[Rim], supports: Supports) -> tuple[Triangulation, list[Rim]]:
    """The harmonic map of a sphere with a hole towards each wire."""
    from scipy.spatial import ConvexHull

    centres = np.array([np.average(it.points[1:], 0, np.diff(it.lengths)) for it in rims])
    offsets = centres - centres.mean(axis=0)
    own = unit(np.array([vector_area(rim) for rim in rims]))
    size = max(rim.lengths[-1] for rim in rims)
    axes = unit(offsets + 1e-3 * size * scattered(len(rims)))
    own *= np.where(dot(own, axes) < 0, -1, 1)[:, None]
    axes = unit(axes + 0.3 * own)
    for _ in range(50):  # wires that lie behind each other need holes of their own
        gaps = axes[:, None] - axes
        is_close = norm(gaps) < 1.5 / np.sqrt(len(rims))
        axes = unit(axes + 0.1 * (unit(gaps) * is_close[..., None]).sum(1))
    radii = 0.4 * np.arccos(np.clip(axes @ axes.T - 3 * np.eye(len(rims)), -1, 1).max(axis=1))
    k = np.arange(2000)
    z, turn = 1 - 2 * (k + 0.5) / len(k), 2.39996 * k
    inside = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    parts = [inside[(inside @ axes.T < np.cos(radii + 0.04)).all(axis=1)]]
    loop, s = [np.full(len(parts[0]), -1)], [np.zeros(len(parts[0]))]
    rims = [_facing(rim, -axis, supports) for rim, axis in zip(rims, axes, strict=True)]
    for number, (rim, axis, radius) in enumerate(zip(rims, axes, radii, strict=True)):
        (along, angles), plane = _ring(rim), frame(-axis)[:2]
        seen = (rim.at(along) - centres[number]) @ (plane[0] + 1j * plane[1])
        hole = np.exp(1j * (angles + np.angle(seen @ np.exp(-1j * angles))))
        parts.append(np.cos(radius) * axis + np.sin(radius) * np.c_[hole.real, hole.imag] @ plane)
        loop.append(np.full(len(along), number))
        s.append(along)
    points, loops = np.concatenate(parts), np.concatenate(loop)
    faces = ConvexHull(points).simplices
    faces = faces[(loops[faces].min(axis=1) < 0) | (np.ptp(loops[faces], axis=1) > 0)]
    faces = np.where(np.linalg.det(points[faces])[:, None] < 0, faces[:, ::-1], faces)
    mesh = Triangulation(points, faces, loops, np.concatenate(s)).with_faces(faces)
    return on_rims(mesh, rims, carrying=False), rims


def spanning(supports: Supports) -> tuple[Triangulation, list[Rim]]:
    """One connected surface without handles that has an edge on each wire."""
    rims = [rim_of(((name, 1),), supports) for name in supports]
    if found := _between(rims, supports):
        return found
    if len(rims) == 1:
        return _disk(rims[0]), rims
    if len(rims) == 2 and not is_plane(np.concatenate([rim.points for rim in rims])):
        return _band(rims, supports)
    return _sphere(rims, supports)


def enclosing_side(mesh: Triangulation, rims: Sequence[Rim], outward: Array | None) -> int:
    """1 if the faces point out of a body that the surface encloses, -1 if into it, or else 0."""
    area, span = norm(mesh.areas).sum(), mesh.areas.sum(axis=0)
    volume = dot(mesh.points[mesh.faces[:, 0]], mesh.areas).sum()
    for rim in rims:
        centre = np.average(rim.points[1:], 0, np.diff(rim.lengths))
        volume -= centre @ np.cross(rim.points[:-1], rim.points[1:]).sum(axis=0) / 2
    pool = norm(span) > (0.999 if outward is None else 0.5) * area
    body = len(rims) != 1 or rims[0].sliding or norm(span) < 0.01 * area
    return int(np.sign(volume)) if body and not pool and abs(volume) > 3e-3 * area**1.5 else 0


def _remeshed(mesh: Triangulation, rims: Sequence[Rim], floor: float) -> Triangulation:
    sizes = replace(sizes_for(mesh, rims, 1e-2, np.inf, floor), factor=FINER)
    remesh = Remesher(rims, sizes, lambda points, normals: (points, cast(Array, normals)), 20_000)
    mesh = remesh(mesh, 1)
    return mesh.moved(mesh.points)


def _flow_step(mesh: Triangulation, time: float, keep_volume: bool) -> Triangulation:
    """An implicit step of motion by mean curvature."""
    if not (inner := mesh.loop < 0).any():
        return mesh
    springs = -sparse.triu(laplacian(mesh.points, mesh.faces), 1)
    # Bounded, positive weights open a fold, where exact ones would crush its triangles for good.
    springs.data = springs.data.clip(0.02, 10)
    stiffness = sparse.csr_array(csgraph.laplacian(springs + springs.T))
    mass = np.bincount(mesh.faces.ravel(), np.repeat(norm(mesh.areas), 3))[inner] / 3
    mass += 1e-9 * mass.mean()  # a fold may have collapsed all the triangles at a vertex
    matrix = stiffness[inner][:, inner] + sparse.diags_array(mass / time)
    solve, flux = splu(matrix.tocsc()).solve, mass[:, None] * mesh.normals[inner]
    move, points = -solve((stiffness @ mesh.points)[inner]), mesh.points.copy()
    if keep_volume:
        swell = solve(flux)
        move -= swell * (np.vdot(flux, move) / np.vdot(flux, swell))
    points[inner] += move
    return mesh.moved(points)


@np.errstate(all="ignore")
def flowed(
    mesh: Triangulation, rims: Sequence[Rim], stages: int, keep_volume: bool
) -> Triangulation:
    """The mesh after some stages of flow by mean curvature, or fewer if it has come to rest."""
    length = mesh.length
    for stage in range(stages):
        mesh = before = _remeshed(mesh, rims, 0.1 * length if stage else np.inf)
        time = min(0.003 * 2.0**stage, 0.3) * mesh.length**2
        for _ in range(3):
            mesh = _flow_step(mesh, time, keep_volume)
        is_late_fold = stage > 3 and dot(mesh.areas, before.areas).min() < 0
        is_crushed = is_late_fold and (norm(mesh.areas) / norm(before.areas)).min() < 1e-3
        if is_crushed or not np.isfinite(mesh.points).all():
            raise SolverError("the flow that smooths it has collapsed some triangles")
        if np.abs(dot(mesh.points - before.points, mesh.normals)).max() * mesh.length < 0.02 * time:
            break
    return mesh
