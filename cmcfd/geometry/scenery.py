"""The solids and wires round a surface, as triangles and lines to draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.discretisation.patches.triangulation import cells, clipped, halved
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.supports import Contact, Supports, Wire, sample_parameters, solids_of, walls_of
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall, frame
from cmcfd.geometry.wires import extent

MARGIN = 0.2  # of the surface's width, by which the solids reach beyond it
ROUND, ALONG, CUBES = 36, 18, 20  # cells round and along a solid, and across a formula's box


@dataclass(frozen=True, eq=False)
class Scenery:
    """``triangles`` (m, 3) and ``segments`` (k, 2), each with the number of its boundary."""

    points: Array
    triangles: Array
    segments: Array
    triangle_owners: Array
    segment_owners: Array


def _revolved(point: Array, axis: Array, radii: Array, levels: Array) -> tuple[Array, Array]:
    turns, (east, north, up) = np.arange(ROUND)[:, None] * (2 * np.pi / ROUND), frame(axis)
    ring = np.cos(turns) * east + np.sin(turns) * north
    points = point + radii[:, None, None] * ring + levels[:, None, None] * up
    numbers = np.arange(len(radii) * ROUND).reshape(-1, ROUND)
    return points.reshape(-1, 3), halved(cells(np.c_[numbers, numbers[:, :1]]))


def _surface_net(wall: Wall, box: Array) -> tuple[Array, Array]:
    """A quadrilateral across each side of a lattice that the wall cuts: Gibson's surface net."""
    step = np.ptp(box, axis=0) / (CUBES - 2)
    places = np.moveaxis(np.indices((CUBES + 1,) * 3), 0, -1)
    inside = wall.height(box[0] + (places - 1) * step) < 0
    quads = []
    for axis in range(3):
        a, b = np.eye(3, dtype=int)[[axis - 1, axis - 2]]
        cut = np.argwhere(np.diff(inside, axis=axis))
        cut = cut[((cut % CUBES) @ a > 0) & ((cut % CUBES) @ b > 0)]
        quads.append(cut[:, None] - [0 * a, a, a + b, b])
    cubes, numbers = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    centres = box[0] + (cubes - 0.5) * step
    points = wall.project(centres)
    points = np.where((norm(points - centres) < norm(step))[:, None], points, centres)
    return points, halved(numbers.reshape(-1, 4))


def _sides(wall: Box, box: Array) -> tuple[Array, Array]:
    """Points and triangles on the faces of a solid box, as far as they may show."""
    width = np.ptp(box, axis=0)
    low, high = np.clip([wall.low, wall.high], box[0] - width / 10, box[1] + width / 10)
    u, v = np.indices((ALONG + 1,) * 2).reshape(2, -1) / ALONG
    shares = [np.roll(np.c_[u, v, 0 * u + end], k, axis=1) for k in range(3) for end in (0, 1)]
    numbers = np.arange(6 * len(u)).reshape(6, ALONG + 1, -1)
    return low + np.vstack(shares) * (high - low), halved(cells(numbers))


def _wall_mesh(wall: Wall, box: Array) -> tuple[Array, Array]:
    middle, reach = box.mean(axis=0), extent(box) / 2
    shares = np.linspace(0, 1, ALONG + 1)
    if isinstance(wall, Plane):
        radii = 1.01 * reach * shares[::3]
        return _revolved(wall.project(middle), wall.direction, radii, 0 * radii)
    if isinstance(wall, Sphere):
        turns = shares * min(np.pi, 2 * reach / wall.radius)
        axis = middle - wall.point if turns[-1] < np.pi else np.eye(3)[2]
        return _revolved(wall.point, axis, wall.radius * np.sin(turns), wall.radius * np.cos(turns))
    if isinstance(wall, Cylinder | Cone):
        levels = (middle - wall.point) @ wall.axis + reach * (2 * shares - 1)
        if isinstance(wall, Cylinder):
            return _revolved(wall.point, wall.axis, wall.radius + 0 * shares, levels)
        far = float(norm(middle - wall.point))
        slants, angle = np.linspace(max(far - reach, 0), far + reach, ALONG + 1), wall.half_angle
        return _revolved(wall.point, wall.axis, slants * np.sin(angle), slants * np.cos(angle))
    if isinstance(wall, Pillar):
        depth = max(reach - float((middle - wall.point) @ wall.axis), 0.1 * reach)
        radii, levels = np.r_[shares[:-1:3], 1 + 0 * shares], np.r_[0 * shares[:-1:3], shares]
        return _revolved(wall.point, wall.axis, wall.radius * radii, -depth * levels)
    return _sides(wall, box) if isinstance(wall, Box) else _surface_net(wall, box)


def _exposed(name: str, walls: Mapping[str, Wall], box: Array) -> tuple[Array, Array]:
    """One wall within the box and outside the other solids. A small sphere is left whole."""
    wall, width = walls[name], float(np.ptp(box, axis=0).max())
    points, faces = _wall_mesh(wall, box)
    limits = [it for key, it in walls.items() if key != name]
    if not (isinstance(wall, Sphere) and wall.radius < 0.6 * width):
        limits += [Plane(box[k], (1 - 2 * k) * way) for k in (0, 1) for way in np.eye(3)]
    for limit in limits:
        points, faces, _ = clipped(points, faces, limit.height(points) + 1e-9 * width)
    a, b, c = points[faces].swapaxes(0, 1)
    backward = dot(np.cross(b - a, c - a), wall.normal((a + b + c) / 3)) < 0
    used, faces = np.unique(np.where(backward[:, None], faces[:, ::-1], faces), return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def _line(support: Wire | Contact) -> Array | None:
    """Points along a wire, or round a pad; None for a bare wall."""
    if isinstance(support, Contact):
        return support.pad.polygon if support.pad else None
    return support.at(sample_parameters(support, 128 if support.closed else 64), 0)


@np.errstate(all="ignore")
def scenery(supports: Supports, x: Array) -> Scenery | None:
    """The supports near the points x (n, 3), or None if the surface's edges show them all."""
    if not (walls := walls_of(supports)):
        return None
    width = float(np.ptp(x, axis=0).max())
    pads = [own.pad.polygon for own in supports.values() if isinstance(own, Contact) and own.pad]
    x = np.vstack([x, *pads])
    box = np.array([x.min(axis=0) - MARGIN * width, x.max(axis=0) + MARGIN * width])
    walls = {name: walls[name] for name in solids_of(walls, x, width).values()}
    points, parts = np.zeros((0, 3)), {2: [np.zeros((0, 3), int)], 3: [np.zeros((0, 4), int)]}
    for number, (name, support) in enumerate(supports.items()):
        shown = [_exposed(name, walls, box)] if name in walls else []
        if (line := _line(support)) is not None:
            shown.append((line, np.arange(len(line) - 1)[:, None] + [0, 1]))
        for own, elements in shown:
            parts[elements.shape[1]].append(np.c_[len(points) + elements, [number] * len(elements)])
            points = np.r_[points, own]
    faces, lines = (np.vstack(parts[it]).astype(np.int32) for it in (3, 2))
    return Scenery(points, faces[:, :3], lines[:, :2], faces[:, 3], lines[:, 2])
