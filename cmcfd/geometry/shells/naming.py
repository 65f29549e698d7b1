"""Names for the faces of a solid, which depend on its shape and not on the order of a file."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array
from cmcfd.geometry.shells.runs import Arc
from cmcfd.geometry.shells.swept import Revolved
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall

_ALONG = 1e-4  # radians from an axis, within which a plane is named after it
_KINDS = {Plane: "plane", Cylinder: "cylinder", Cone: "cone", Sphere: "sphere"}


def face_names(sheets: Sequence[Wall], middles: Array, sizes: Array) -> list[str]:
    """Such as "z+", "x-2" and "cylinder1".

    Faces of a kind are numbered by their ``middles`` (faces, 3): downwards, then by falling x and
    y, then by falling ``sizes``. Planes that face along an axis start with the outermost.
    """
    kinds = [_kind(sheet) for sheet in sheets]
    places = np.round(middles / (np.abs(middles).max() + sizes.max()), 5)

    def rank(face: int) -> tuple[float, ...]:
        kind, (x, y, z) = kinds[face], places[face]
        out = places[face, "xyz".index(kind[0])] * int(f"{kind[1]}1") if len(kind) == 2 else 0
        return -out, -z, -x, -y, -sizes[face]

    names, totals, seen = list(kinds), Counter(kinds), Counter[str]()
    for face in sorted(range(len(kinds)), key=rank):
        seen[kind := kinds[face]] += 1
        if len(kind) > 2 or totals[kind] > 1:
            names[face] += str(seen[kind])
    return names


def _kind(sheet: Wall) -> str:
    if isinstance(sheet, Plane):
        axis = np.abs(sheet.direction).argmax()
        if np.abs(np.delete(sheet.direction, axis)).max() < _ALONG:
            return "xyz"[axis] + "-+"[int(sheet.direction[axis] > 0)]
    if isinstance(sheet, Revolved) and isinstance(sheet.run, Arc):
        return "torus" if abs(sheet.run.centre.real) > _ALONG * sheet.run.radius else "sphere"
    return _KINDS.get(type(sheet), "curved")
