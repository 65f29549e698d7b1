"""Which faces of a combined solid show at all, and whether they all meet at an angle.

Among planes the answer is exact. Curved sheets are searched from a cloud of points of all scales.
"""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.geometry.faces.arrangement import COINCIDENT
from cmcfd.geometry.faces.combined import Combined
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import onto

SEEDS = 96
TANGENT = 1e-6  # radians; the root of a height that counts as zero is no smaller


def _seeds(solid: Combined, face: int) -> Array:
    """Points (k, 3) all over a sheet."""
    reach, sheet = solid.cells.reach, solid.sheets[face]
    sizes = reach * np.geomspace(1e-2, 3, SEEDS) if reach else np.geomspace(1e-7, 1e3, SEEDS)
    centres = np.resize([own.point for own in solid.cells.surfaces], (SEEDS, 3))
    x = sheet.project(centres + sizes[:, None] * scattered(SEEDS))
    return x[np.abs(sheet.height(x)) <= COINCIDENT * solid.cells.scale(x)]


def _on_line(solid: Combined, face: int, other: int, seeds: Array) -> Array:
    feet, met = solid.meeting(face, other, seeds, solid.cells.scale(seeds))
    return feet[met]


@np.errstate(all="ignore")
def is_exposed(solid: Combined, face: int) -> bool:
    own, seeds = solid.faces[face], _seeds(solid, face)
    if own in solid.faces[:face]:
        return False
    if solid.cells.is_face(own.surface, own.side, seeds).any():
        return True
    if solid.cells.is_flat:
        return bool(solid.neighbours(face))
    return any(_has_edge(solid, face, other, seeds) for other in solid.neighbours(face))


def _has_edge(solid: Combined, face: int, other: int, seeds: Array) -> bool:
    """Whether an edge is reached by going to where the tangents to the line predict one."""
    pair, x = (solid.sheets[face], solid.sheets[other]), seeds
    for _ in range(4):
        x = _on_line(solid, face, other, x)
        found = solid.cells.stretches(pair[0].normal(x), pair[1].normal(x), x)
        if ((found.low < 0) & (found.high > 0)).any():
            return True
        end = np.where(found.low > 0, found.low, found.high)
        steps = end + np.sign(end) * np.minimum((found.high - found.low) / 2, np.abs(end))
        x = (found.points + steps[:, None] * found.tangents)[:SEEDS]
    return False


@np.errstate(all="ignore")
def smooth_joint(solid: Combined) -> tuple[Array, float] | None:
    """A place where one face passes into another along a tangent, and the size of its numbers.

    There is then a third surface through the joint, which cuts off the one and lets in the other.
    """
    cells = solid.cells
    for face, own in enumerate(() if cells.is_flat else solid.faces):
        sheet, seeds = solid.sheets[face], _seeds(solid, face)
        for cut in set(range(len(cells.surfaces))) - {own.surface}:
            x = onto([sheet, cells.surfaces[cut]], seeds[::4])
            heights, normals = cells.levels(x)
            holds = np.abs(heights) <= COINCIDENT * cells.scale(x)
            is_tangent = norm(cross(normals, normals[own.surface])) < TANGENT
            is_cut = holds[cut] & holds[own.surface] & ~is_tangent[cut]
            is_joint = is_cut & ((holds & is_tangent).sum(axis=0) > 1)
            if not 2 * is_joint.sum() > is_cut.sum():  # sheets that cross may touch at a point
                continue
            x, normal, across = x[is_joint], sheet.normal(x[is_joint]), normals[cut, is_joint]
            across = across - dot(across, normal)[:, None] * normal
            step = 1e-3 * cells.scale(x)[:, None] * across
            here, there = (sheet.project(x + way) for way in (step, -step))
            shows = [cells.is_face(own.surface, own.side, place) for place in (here, there)]
            goes_on = dot(solid.normal(np.where(shows[0][:, None], there, here)), normal) > 0.999
            if (found := (shows[0] != shows[1]) & goes_on).any():
                return x[found][0], float(cells.scale(x[found][0]))
    return None
