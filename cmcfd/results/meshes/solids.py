"""The solids and wires round a stored surface, as a VTU file of their own."""

from pathlib import Path

import numpy as np

from cmcfd.geometry.scenery import Scenery

FOLDER = "solids"


def write_solids(path: Path, scenery: Scenery) -> None:
    """Write a VTU file whose cell field ``boundary`` numbers the supports in the case's order."""
    import meshio

    blocks = [
        ("triangle", scenery.triangles, scenery.triangle_owners),
        ("line", scenery.segments, scenery.segment_owners),
    ]
    blocks = [it for it in blocks if len(it[1])]
    owners = {"boundary": [it[2] for it in blocks]}
    mesh = meshio.Mesh(scenery.points, [it[:2] for it in blocks], cell_data=owners)
    meshio.vtu.write(path, mesh, compression=None)


def solids_beside(surface: Path) -> Scenery | None:
    """The solids stored with a surface's file; None if they are missing or damaged."""
    import meshio

    try:
        mesh = meshio.vtu.read(surface.parent.with_name(FOLDER) / surface.name)
        cells, owners = mesh.cells_dict, mesh.cell_data_dict["boundary"]
    except (OSError, ValueError, KeyError, SyntaxError, meshio.ReadError):
        return None
    none = np.zeros(0, int)
    faces = np.reshape(cells.get("triangle", none), (-1, 3))
    lines = np.reshape(cells.get("line", none), (-1, 2))
    face_owners, line_owners = owners.get("triangle", none), owners.get("line", none)
    return Scenery(mesh.points, faces, lines, face_owners, line_owners)
