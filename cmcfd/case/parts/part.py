"""A part once it is analysed, and the copy of it that a case keeps."""

from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.meshes.triangles import mesh_arrays
from cmcfd.errors import InputError
from cmcfd.geometry.shells.mesh import Mesh
from cmcfd.geometry.shells.pieces import Pieces
from cmcfd.geometry.shells.shell import wall_within
from cmcfd.geometry.shells.soundness import check_closed
from cmcfd.geometry.shells.splitting import check_count
from cmcfd.geometry.shells.surfaces import Surface
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

KEYS = ("kind", "vertices", "triangles", "pieces", "surfaces", "unit")


@immutable
class Part:
    """``pieces`` (m,) give the surface that each triangle lies on. ``unit`` is the file's own."""

    mesh: Mesh
    pieces: Array
    surfaces: list[Surface]
    unit: str | None = None

    def wall(self, scale: float) -> Wall:
        mesh = Mesh(scale * self.mesh.points, self.mesh.triangles)
        return wall_within(Pieces(mesh, self.pieces, [own.wall(scale) for own in self.surfaces]))

    def as_table(self) -> dict[str, Any]:
        return {
            "kind": "part",
            "vertices": self.mesh.points.tolist(),
            "triangles": self.mesh.triangles.tolist(),
            "pieces": self.pieces.tolist(),
            "surfaces": [[own.kind, *own.numbers.tolist()] for own in self.surfaces],
        } | ({"unit": self.unit} if self.unit else {})

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Part":
        damaged = InputError(
            "this is not the copy of a part that a stored run keeps. Name the file, as in wall = "
            '"part.stl".'
        )
        try:
            mesh = Mesh(*mesh_arrays(table["vertices"], table["triangles"]))
            pieces = np.array(table["pieces"], int)
            surfaces = [Surface(str(row[0]), np.array(row[1:], float)) for row in table["surfaces"]]
        except (KeyError, IndexError, TypeError, ValueError, OverflowError):
            raise damaged from None
        is_labelled = np.array_equal(np.unique(pieces), np.arange(len(surfaces)))
        is_labelled &= pieces.shape == mesh.triangles.shape[:1]
        if not (is_labelled and all(surface.is_valid() for surface in surfaces)):
            raise damaged
        check_count(len(surfaces))
        check_closed(mesh)
        if (mesh.ends[:, 0] == mesh.ends[mesh.twins, 0]).any():
            raise damaged
        return cls(mesh, pieces, surfaces, str(table["unit"]) if "unit" in table else None)
