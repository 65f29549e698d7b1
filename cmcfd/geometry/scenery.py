"""The solids and wires round a surface, as triangles and lines to draw."""

from collections.abc import Mapping

import numpy as np

from cmcfd.arrays import Array
from cmcfd.geometry.drawing.cutting import facing_out, sides_of, within
from cmcfd.geometry.drawing.faces import face_triangles
from cmcfd.geometry.drawing.sheets import sheet_mesh
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, Supports, Wire, sample_parameters, solids_of, walls_of
from cmcfd.geometry.walls import Sphere, Wall
from cmcfd.immutable import immutable

MARGIN = 0.2  # of the surface's width, by which the solids reach beyond it


@immutable
class Scenery:
    """``triangles`` (m, 3) and ``segments`` (k, 2), each with the number of its boundary."""

    points: Array
    triangles: Array
    segments: Array
    triangle_owners: Array
    segment_owners: Array


def _exposed(name: str, walls: Mapping[str, Wall], box: Array) -> tuple[Array, Array]:
    """One wall within the box and outside the other solids. A small sphere is left whole."""
    wall, width = walls[name], float(np.ptp(box, axis=0).max())
    others = [own for key, own in walls.items() if key != name]
    if isinstance(wall, Solid):
        corners, faces = face_triangles(wall, box)
        corners, faces = within(corners, faces, [own.height for own in others], 1e-9 * width)
    else:
        points, triangles = sheet_mesh(wall, box)
        corners, faces = facing_out(points[triangles], wall), np.zeros(len(triangles), int)
        is_whole = isinstance(wall, Sphere) and wall.radius < 0.6 * width
        limits = [own.height for own in others + ([] if is_whole else sides_of(box))]
        corners, faces = within(corners, faces, limits, 1e-9 * width)
    # Faces share no points, so that a viewer does not smooth the edges between them.
    rows = np.c_[corners.reshape(-1, 3) + 0.0, np.repeat(faces, 3)]
    rows, numbers = np.unique(rows, axis=0, return_inverse=True)
    return rows[:, :3], numbers.reshape(-1, 3)


def _lines(support: Wire | Contact) -> list[Array]:
    """Points along a wire, or round each rim of a wall's pads."""
    if isinstance(support, Contact):
        return support.pad.polygons if support.pad else []
    return [support.at(sample_parameters(support, 128 if support.closed else 64), 0)]


@np.errstate(all="ignore")
def scenery(supports: Supports, x: Array) -> Scenery | None:
    """The supports near the points x (n, 3), or None if the surface's edges show them all."""
    if not (walls := walls_of(supports)):
        return None
    width = float(np.ptp(x, axis=0).max())
    pads = [rim for own in supports.values() if isinstance(own, Contact) for rim in _lines(own)]
    x = np.vstack([x, *pads])
    box = np.array([x.min(axis=0) - MARGIN * width, x.max(axis=0) + MARGIN * width])
    walls = {name: walls[name] for name in solids_of(walls, x, width).values()}
    points, parts = np.zeros((0, 3)), {2: [np.zeros((0, 3), int)], 3: [np.zeros((0, 4), int)]}
    for number, (name, support) in enumerate(supports.items()):
        shown = [_exposed(name, walls, box)] if name in walls else []
        for line in _lines(support):
            shown.append((line, np.arange(len(line) - 1)[:, None] + [0, 1]))
        for own, elements in shown:
            parts[elements.shape[1]].append(np.c_[len(points) + elements, [number] * len(elements)])
            points = np.r_[points, own]
    faces, lines = (np.vstack(parts[it]).astype(np.int32) for it in (3, 2))
    return Scenery(points, faces[:, :3], lines[:, :2], faces[:, 3], lines[:, 2])
