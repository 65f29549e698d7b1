"""Where a solid is, and a place on each of its faces."""

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.geometry.drawing.cutting import areas
from cmcfd.geometry.drawing.faces import face_triangles, own_triangles
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Implicit
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable

FAR = 100  # sizes of the solid: from so far off, the nearest place on a bounded part stays put


@immutable
class Portrait:
    """A whole solid or, if it has no end, the part with all its edges.

    It has triangles with ``corners`` (m, 3, 3), each on one of the ``faces`` (m,). ``places``
    holds a point on each face that shows.
    """

    corners: Array
    faces: Array
    places: dict[int, Array]

    @staticmethod
    @np.errstate(all="ignore")
    def of(solid: Solid, length: float) -> "Portrait":
        """``length`` is the size to show of a solid that has none of its own, such as a wedge."""
        if (whole := own_triangles(solid)) is None:
            marks = _landmarks(solid, length)[0]
            margin = max(extent(marks) / 3, length * (extent(marks) < 1e-6 * length))
        else:
            marks = whole[0].reshape(-1, 3)
            margin = 1e-6 * extent(marks)
        box = np.array([marks.min(axis=0) - margin, marks.max(axis=0) + margin])
        drawn = face_triangles(solid, box)
        corners, faces = whole or drawn
        shown = np.unique(faces).tolist()
        return Portrait(*drawn, {k: _middle(solid, k, corners[faces == k]) for k in shown})


@np.errstate(all="ignore")
def resting_place(solid: Solid) -> Array | None:
    """A place on top of a bounded solid, or on the floor of a cavity, and clear of the edges."""
    marks, is_bounded = _landmarks(solid, 0.0)
    if not is_bounded or not (size := extent(marks)):
        return None
    far = (marks.min(axis=0) + marks.max(axis=0))[None] / 2 + np.array([0, 0, FAR * size])
    if solid.height(far)[0] < 0:
        far[0, 2] -= 2 * FAR * size
    place = solid.project(far)
    face = int(solid.locate(place)[0])
    if solid.past(face, place)[0][0] < -1e-6 * size:
        return place[0]
    return Portrait.of(solid, size).places.get(face)


def _landmarks(solid: Solid, length: float) -> tuple[Array, bool]:
    """Points (k, 3) on every face and edge, and on the outermost parts that are bounded.

    With them comes whether the whole wall is bounded.
    """
    start = seeds = solid.point[None]
    if any(isinstance(sheet, Implicit) for sheet in solid.sheets):
        seeds = start + length * scattered(24)  # a formula may have no slope at the start
    marks = [solid.project(seeds)]
    for face, sheet in enumerate(solid.sheets):
        marks.append(sheet.project(seeds))
        marks += [solid.onto_rim(face, own, seeds) for own in solid.neighbours(face) if own > face]
    near = _on(solid, np.vstack(marks), length)
    if not len(near):
        return start, False
    reach = extent(np.r_[near, start]) + max(getattr(own, "radius", 0) for own in solid.sheets)
    ways = FAR * reach * unit(scattered(100))
    far, farther = solid.project(start + np.array([ways, 3 * ways]))
    stays = norm(far - farther) < reach / 10
    return np.r_[near, _on(solid, far[stays], length)], bool(
        norm(farther - start).max() < 10 * reach
    )


def _on(solid: Solid, x: Array, length: float) -> Array:
    return x[np.abs(solid.height(x)) <= 1e-8 * (length + norm(x).max(initial=0))]


def _middle(solid: Solid, face: int, corners: Array) -> Array:
    """The place on a face over its centroid or, failing that, a place near that and well within."""
    centres, sizes, sheet = corners.mean(axis=1), norm(areas(corners)), solid.sheets[face]
    centroid = sizes @ centres / sizes.sum()
    few = centres[np.argsort(-sizes)[:: len(sizes) // 100 + 1]]
    few = few[norm(few - centroid).argsort()]
    is_near = np.abs(sheet.height(centroid)) < np.sqrt(sizes.sum()) / 20  # unlike a tube's
    trials = sheet.project(np.vstack([centroid, few]) if is_near else few)
    depths = np.minimum(-solid.past(face, trials)[0], extent(corners.reshape(-1, 3)))
    return trials[(depths >= 0.5 * depths.max()).argmax()]
