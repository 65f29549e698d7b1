"""The text formats that carry the names of faces: Abaqus, Gmsh and Wavefront's.

meshio's Abaqus writer makes rigid elements, and its text formats are corrupt under NumPy 2.
"""

from collections.abc import Callable
from typing import TextIO

import numpy as np

from cmcfd.arrays import Array
from cmcfd.results.meshes.fea.body import Named


def _rows(file: TextIO, layout: str, *columns: Array) -> None:
    table = np.column_stack(columns)
    for start in range(0, len(table), 10_000):
        block = table[start : start + 10_000]
        file.write(f"{layout}\n" * len(block) % tuple(block.ravel().tolist()))


def _numbers(rows: Array) -> Array:
    return np.arange(1, len(rows) + 1)


def _abaqus(file: TextIO, mesh: Named) -> None:
    file.write("*HEADING\nLiquid surface from cmcfd\n*NODE\n")
    # CalculiX reads no more than 20 characters of a number.
    _rows(file, "%d, %.13e, %.13e, %.13e", _numbers(mesh.points), mesh.points)
    file.write("*ELEMENT, TYPE=S3\n")
    _rows(file, "%d, %d, %d, %d", _numbers(mesh.triangles), mesh.triangles + 1)
    for name, members in mesh.sets.items():
        file.write(f"*ELSET, ELSET={name}\n")
        numbers = [str(number) for number in (members + 1).tolist()]
        file.writelines(", ".join(numbers[k : k + 12]) + "\n" for k in range(0, len(numbers), 12))


def _gmsh(file: TextIO, mesh: Named) -> None:
    """Version 2.2, which more programs read than any other. Each smooth face is an entity."""
    sets, groups = mesh.sets, np.zeros(len(mesh.triangles), int)
    file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(sets)}\n")
    for number, (name, members) in enumerate(sets.items(), 1):
        file.write(f'2 {number} "{name}"\n')
        groups[members] = number
    file.write(f"$EndPhysicalNames\n$Nodes\n{len(mesh.points)}\n")
    _rows(file, "%d %r %r %r", _numbers(mesh.points), mesh.points)
    file.write(f"$EndNodes\n$Elements\n{len(groups)}\n")
    tags = _numbers(groups), groups, mesh.labels + 1
    _rows(file, "%d 2 2 %d %d %d %d %d", *tags, mesh.triangles + 1)
    file.write("$EndElements\n")


def _wavefront(file: TextIO, mesh: Named) -> None:
    _rows(file, "v %r %r %r", mesh.points)
    for name, members in mesh.sets.items():
        file.write(f"g {name}\n")
        _rows(file, "f %d %d %d", mesh.triangles[members] + 1)


WRITERS: dict[str, Callable[[TextIO, Named], None]] = {
    "inp": _abaqus,
    "msh": _gmsh,
    "obj": _wavefront,
}
