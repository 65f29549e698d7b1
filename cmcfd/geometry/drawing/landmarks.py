"""Where a solid is, and a place on each of its faces."""

from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.geometry.drawing.cutting import areas
from cmcfd.geometry.drawing.faces import face_triangles, own_triangles
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.wires import extent

FAR = 100  # sizes of the solid: from so far off, the nearest place on a bounded part stays put


@dataclass(frozen=True, eq=False)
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
            marks = _landmarks(solid, length)
            margin = max(extent(marks) / 3, length * (extent(marks) < 1e-6 * length))
        else:
            marks = whole[0].reshape(-1, 3)
            margin = 1e-6 * extent(marks)
        box = np.array([marks.min(axis=0) - margin, marks.max(axis=0) + margin])
        drawn = face_triangles(solid, box)
        corners, faces = whole or drawn
        shown = np.unique(faces).tolist()
        return Portrait(*drawn, {k: _middle(solid, k, corners[faces == k]) for k in shown})


def _landmarks(solid: Solid, length: float) -> Array:
    """Points (k, 3) on every sheet and edge, and on the outermost parts that are bounded."""
    start = solid.point[None]
    marks = [solid.project(start)]
    for face, sheet in enumerate(solid.sheets):
        marks.append(sheet.project(start))
        marks += [solid.onto_rim(face, own, start) for own in solid.neighbours(face) if own > face]
    near = _on(solid, np.vstack(marks), length)
    reach = extent(np.r_[near, start]) + max(getattr(own, "radius", 0) for own in solid.sheets)
    far, farther = (solid.project(start + k * FAR * reach * unit(scattered(200))) for k in (1, 3))
    far = _on(solid, far[norm(far - farther) < reach / 10], length)
    return np.r_[near, far] if len(near) else start


def _on(solid: Solid, x: Array, length: float) -> Array:
    return x[np.abs(solid.height(x)) < 1e-8 * (length + norm(x))]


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
