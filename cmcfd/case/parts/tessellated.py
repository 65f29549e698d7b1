"""A part from a file of triangles, such as STL, OBJ or PLY."""

from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.meshes.file import read_welded
from cmcfd.case.parts.part import Part
from cmcfd.case.text import about_file
from cmcfd.errors import InputError
from cmcfd.geometry.shells.mesh import Mesh
from cmcfd.geometry.shells.soundness import check_apart, check_closed, facing_outwards
from cmcfd.geometry.shells.splitting import split

# With fewer different coordinates than this, short numbers are the designer's and not rounded.
_MANY = 20
_FINEST = 5e-7  # of the largest coordinate: a few roundings in single precision
_COARSEST = 2e-3  # of the size


def read_tessellated(path: Path) -> Part:
    points, triangles = read_welded(path)
    with about_file(path):
        return part_of(points, triangles)


def part_of(points: Array, triangles: Array) -> Part:
    """The part within a welded mesh."""
    if not len(triangles):
        raise InputError("there are no triangles with any area. Save the part as a mesh.")
    if np.abs(points).max() < 1e38 and (points.astype(np.float32) == points).all():
        # The shortest decimal that gives each float, so that a side of 0.1 is 0.1 again.
        values, places = np.unique(points.astype(np.float32), return_inverse=True)
        points = values.astype(str).astype(float)[places].reshape(-1, 3)
    check_closed(mesh := Mesh(points, triangles))
    check_apart(mesh, rounding := _rounding(mesh))
    mesh = facing_outwards(mesh)
    return Part(mesh, *split(mesh, rounding))


def _rounding(mesh: Mesh) -> float:
    """How far a vertex may be from where it was meant to be, judged by the digits written."""
    values = np.unique(np.abs(mesh.points))
    largest = values.max()
    values = values[values > 1e-9 * largest]
    decades = 10 ** np.floor(np.log10(values))
    # A file has so many significant digits, or so many decimal places.
    for digits in range(3 if len(values) >= _MANY else 6, 8):
        steps = decades * 10.0 ** (1 - digits)
        is_round = np.abs(values / steps - np.round(values / steps)).max() < 1e-6
        fixed = np.abs(values / steps.max() - np.round(values / steps.max())).max() < 1e-6
        if (fixed or is_round) and steps.max() < _COARSEST * mesh.size:
            return max(1.5 * float(steps.max()), _FINEST * largest)
    return _FINEST * float(largest)
