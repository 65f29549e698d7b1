"""A script that reads one STEP file with Open CASCADE, and saves its faces as arrays.

Arguments: the file, the .npz file to write, and the most faces allowed. If the file holds no
solid that can be used, the script exits with REFUSED, and its last line of errors says why.
"""

import re
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

REFUSED = 4
# Radians that a triangle may span. Exact surfaces need triangles only to tell which is near, but
# a free form is fitted through them.
COARSE, FINE = 0.4, 0.15
# Millimetres, in which Open CASCADE works, in each unit that files use.
UNITS = {"mm": 1.0, "m": 1e3, "cm": 10.0, "um": 1e-3, "nm": 1e-6, "inch": 25.4, "ft": 304.8}
_NAMES = {"metre": "m", "centimetre": "cm", "micrometre": "um", "nanometre": "nm", "foot": "ft"}


def main(source: str, target: str, most: int) -> None:
    import numpy as np
    from OCP.TopAbs import TopAbs_FACE
    from OCP.TopoDS import TopoDS

    shape, unit = _read(source)
    faces = [TopoDS.Face(face) for face in _within(shape, TopAbs_FACE)]
    if len(faces) > most:
        _refuse(
            f"the part has over {most:,} faces, the limit. Keep only what the liquid can reach."
        )
    surfaces = [_surface(face, UNITS[unit]) for face in faces]
    _tessellate(shape, [face for face, own in zip(faces, surfaces, strict=True) if not own[1]])
    arrays: dict[str, Any] = {"unit": unit, "kinds": [kind for kind, _ in surfaces]}
    for k, (face, (_, numbers)) in enumerate(zip(faces, surfaces, strict=True)):
        points, triangles, normals = _triangles(face, with_normals=not numbers)
        arrays[f"points {k}"] = np.reshape(points, (-1, 3)) / UNITS[unit]
        arrays[f"triangles {k}"] = np.array(triangles, int).reshape(-1, 3) - 1
        arrays[f"numbers {k}"] = np.array(numbers or normals, float)
    np.savez(target, **arrays)


def _refuse(message: str) -> NoReturn:
    print(f"\n{message}", file=sys.stderr)
    sys.exit(REFUSED)


def _within(shape: Any, kind: Any) -> Iterator[Any]:
    from OCP.TopExp import TopExp_Explorer

    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _read(source: str) -> tuple[Any, str]:
    """The union of the file's solids, and its unit of length."""
    from OCP.BRepAlgoAPI import BRepAlgoAPI_Fuse
    from OCP.collections import List_TopoDS_Shape, Sequence_TCollection_AsciiString
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPControl import STEPControl_Reader
    from OCP.TopAbs import TopAbs_SOLID

    reader = STEPControl_Reader()
    if reader.ReadFile(source) != IFSelect_RetDone:
        _refuse("the content is damaged, or is not STEP. Export the part again.")
    reader.TransferRoots()
    if not (solids := list(_within(reader.OneShape(), TopAbs_SOLID))):
        _refuse("there is no solid. Export the part as a solid body, not as surfaces or a mesh.")
    with open(source) as file:
        stated = len(re.findall(r"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\s*\(", file.read()))
    if len(solids) < stated:  # the reader passes over a damaged one
        _refuse(f"only {len(solids)} of its {stated} solids could be read. Export the part again.")
    names = [Sequence_TCollection_AsciiString() for _ in range(3)]
    reader.FileUnits(*names)
    name = names[0].First().ToCString().lower() if names[0].Length() else "mm"
    unit = _NAMES.get(name, name if name in UNITS else "mm")
    if len(solids) == 1:
        return solids[0], unit
    union, first, others = BRepAlgoAPI_Fuse(), List_TopoDS_Shape(), List_TopoDS_Shape()
    for number, solid in enumerate(solids):
        (others if number else first).Append(solid)
    union.SetArguments(first)
    union.SetTools(others)
    union.Build()
    if not union.IsDone():
        _refuse(f"its {len(solids)} solids could not be united. Unite them before the export.")
    return union.Shape(), unit


def _surface(face: Any, unit: float) -> tuple[str, list[float]]:
    """The kind and numbers of a face's surface, facing either way. A free form has no numbers."""
    from OCP.BRepAdaptor import BRepAdaptor_Surface

    adaptor = BRepAdaptor_Surface(face)
    kind = adaptor.GetType().name.removeprefix("GeomAbs_")
    if kind not in ("Plane", "Cylinder", "Cone", "Sphere", "Torus"):
        return "freeform", []
    own = getattr(adaptor, kind)()
    point = own.Apex() if kind == "Cone" else own.Location()
    numbers = [*(x / unit for x in point.Coord()), *own.Position().Direction().Coord()]
    if kind == "Cone":
        numbers.append(abs(own.SemiAngle()))
    elif kind == "Torus":
        numbers += [own.MinorRadius() / unit, 1, own.MajorRadius() / unit]
    elif kind != "Plane":
        numbers += [own.Radius() / unit, 1]
    return kind.lower(), numbers


def _tessellate(shape: Any, free_forms: list[Any]) -> None:
    from OCP.Bnd import Bnd_Box
    from OCP.BRepBndLib import BRepBndLib
    from OCP.BRepMesh import BRepMesh_IncrementalMesh

    BRepBndLib.Add_s(shape, box := Bnd_Box())
    angle = FINE if free_forms else COARSE
    BRepMesh_IncrementalMesh(shape, 2e-3 * angle * box.SquareExtent() ** 0.5, False, angle, False)


def _triangles(face: Any, *, with_normals: bool) -> tuple[list[Any], list[Any], list[Any]]:
    """A face's points, its triangles numbered from 1, and perhaps its normals at the points."""
    from OCP.BRep import BRep_Tool
    from OCP.BRepGProp import BRepGProp_Face
    from OCP.gp import gp_Pnt, gp_Vec
    from OCP.TopAbs import TopAbs_REVERSED
    from OCP.TopLoc import TopLoc_Location

    if (mesh := BRep_Tool.Triangulation_s(face, location := TopLoc_Location())) is None:
        return [], [], []
    nodes, way = range(1, mesh.NbNodes() + 1), -1 if face.Orientation() == TopAbs_REVERSED else 1
    points = [mesh.Node(k).Transformed(location.Transformation()).Coord() for k in nodes]
    triangles = [mesh.Triangle(k + 1).Get()[::way] for k in range(mesh.NbTriangles())]
    normals, surface = [], BRepGProp_Face(face)
    for k in nodes if with_normals else ():
        surface.Normal(*mesh.UVNode(k).Coord(), gp_Pnt(), normal := gp_Vec())
        normals.append(normal.Coord())
    return points, triangles, normals


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
