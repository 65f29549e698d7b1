"""Triangles on the faces of a solid, which end at its edges."""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.drawing.cutting import (
    areas,
    bisected,
    facing_out,
    longest,
    sides_of,
    split,
    within,
)
from cmcfd.geometry.drawing.sheets import ALONG, sheet_mesh
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.placed import PlacedSolid
from cmcfd.geometry.walls import Plane, Wall
from cmcfd.geometry.wires import extent

MOST_TRIANGLES = 15_000  # of a solid, which a report holds once for each row
HALVINGS = 12
SAG = 1e-3  # of the box's diagonal: how far a chord may stray from a curved edge


def own_triangles(solid: Wall) -> tuple[Array, Array] | None:
    """The corners (m, 3, 3) and the faces (m,) of the triangles that a solid was made from."""
    if isinstance(solid, PlacedSolid) and (found := own_triangles(solid.original)):
        return solid.motion.points(found[0][:, :: solid.side]), found[1]
    if not hasattr(solid, "triangles"):
        return None
    points, triangles, faces = solid.triangles()
    return points[triangles], faces


def face_triangles(solid: Solid, box: Array) -> tuple[Array, Array]:
    """The corners (m, 3, 3) of triangles within a box (2, 3), and the face (m,) of each."""
    limits, size = [side.height for side in sides_of(box)], extent(box)
    if (found := own_triangles(solid)) is None:
        parts = [_face(solid, face, box) for face in range(len(solid.sheets))]
        faces = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return np.concatenate(parts), faces
    corners, faces = within(*found, limits, 0)
    if len(corners) > MOST_TRIANGLES:
        return _thinned(corners, faces, size)
    # Other solids cut only small triangles well, and only those can be sorted by depth.
    for _ in range(HALVINGS):
        is_long = longest(corners) > 2 * size / ALONG
        if not 0 < is_long.sum() < MOST_TRIANGLES / 3 - len(corners):
            break
        corners, origins = bisected(corners, is_long)
        faces = faces[origins]
    return corners, faces


def _thinned(corners: Array, faces: Array, size: float) -> tuple[Array, Array]:
    """Fewer triangles, by merging the corners in each cell of a lattice (Rossignac and Borrel)."""
    step = size / 256
    while len(corners) > MOST_TRIANGLES:
        points, step = corners.reshape(-1, 3), 1.4 * step
        places = ((points - points.min(axis=0)) / step).astype(int)
        cells = np.unique(places @ 256 ** np.arange(3), return_inverse=True)[1]
        means = np.transpose([np.bincount(cells, part) for part in points.T])
        means = means / np.bincount(cells)[:, None]
        cells = cells.reshape(-1, 3)
        is_kept = (cells != np.roll(cells, 1, axis=1)).all(axis=1)
        corners, faces = means[cells[is_kept]], faces[is_kept]
    return corners, faces


def _face(solid: Solid, face: int, box: Array) -> Array:
    """The sheet is cut wherever a neighbour's crosses it, so each piece is all in or all out."""
    sheet, size = solid.sheets[face], extent(box)
    points, triangles = sheet_mesh(sheet, box)
    limits = [side.height for side in sides_of(box)]
    corners = within(facing_out(points[triangles], sheet), triangles[:, 0], limits, 0)[0]
    for other in solid.neighbours(face):
        knife = solid.sheets[other]
        for _ in range(0 if isinstance(knife, Plane) or not len(corners) else HALVINGS):
            heights, middle = knife.height(corners), knife.height(corners.mean(axis=1))
            is_near = np.abs(middle) < longest(corners)
            is_bent = np.abs(middle - heights.mean(axis=1)) > SAG * size
            if not (is_near & is_bent).any():
                break
            corners = bisected(corners, is_near & is_bent)[0]
        if len(corners):
            corners = split(corners, knife.height(corners))[0]
    corners = corners[norm(areas(corners)) > 1e-12 * size**2]
    if not len(corners):
        return corners
    return corners[solid.past(face, sheet.project(corners.mean(axis=1)))[0] < 0]
