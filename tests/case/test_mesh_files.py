"""Meshes as VTK and other programs write them, measured by their area and its direction."""

import struct
from itertools import product

import numpy as np
import pytest
import trimesh
from vtkmodules.vtkCommonCore import vtkDoubleArray, vtkStringArray
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkStripper, vtkTriangleFilter
from vtkmodules.vtkFiltersSources import vtkPlaneSource
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

from cmcfd import InputError
from cmcfd.case.meshes import coarsening
from cmcfd.case.meshes.file import read_triangles

# An L of area 3, whose fan from the first corner would fold, and a triangle of area 1 beside it.
POINTS = [(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0), (4, 0, 0)]
FACES = [(0, 1, 2, 3, 4, 5), (5, 6, 0)]


def areas(path):
    points, triangles = read_triangles(path)
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)[:, 2] / 2


def after(source, *filters):
    for step in filters:
        step.SetInputConnection(source.GetOutputPort())
        source = step
    return source


def plane(strips=False):
    source = vtkPlaneSource()
    source.SetResolution(4, 4)
    return after(source, vtkTriangleFilter(), vtkStripper()) if strips else source


def check_square(path):
    assert areas(path) == pytest.approx([1 / 32] * 32)
    data = path.read_bytes()
    path.write_bytes(
        data[
            : data.upper().index(b"CONNECTIVITY" if b"XML" in data.upper()[:9] else b"POINTS") + 60
        ]
    )
    with pytest.raises(InputError, match=path.name):
        areas(path)


@pytest.mark.parametrize("suffix", ["vtu", "vtp"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
def test_vtk_xml_files_in_every_encoding(tmp_path, suffix, mode):
    for packing, header, strips in product(("None", "ZLib", "LZMA"), (32, 64), (False, True)):
        grid = [vtkAppendFilter(), vtkXMLUnstructuredGridWriter()]
        writer = after(plane(strips), *(grid if suffix == "vtu" else [vtkXMLPolyDataWriter()]))
        getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
        getattr(writer, f"SetCompressorTypeTo{packing}")()
        writer.SetEncodeAppendedData(mode != "Raw")
        writer.SetHeaderType(header)
        writer.SetByteOrder(strips)
        writer.SetBlockSize(64)
        writer.SetFileName(str(tmp_path / f"a.{suffix}"))
        writer.Write()
        check_square(tmp_path / f"a.{suffix}")


def test_every_piece_of_a_grid_is_read(tmp_path):
    def piece(face):
        points = " ".join(str(x) for k in face for x in POINTS[k])
        arrays = {"connectivity": range(len(face)), "offsets": [len(face)], "types": [7]}
        cells = "".join(
            f'<DataArray type="Int32" Name="{name}">{" ".join(map(str, values))}</DataArray>'
            for name, values in arrays.items()
        )
        return (
            f'<Piece NumberOfPoints="{len(face)}" NumberOfCells="1"><Points><DataArray '
            f'type="Float32">{points}</DataArray></Points><Cells>{cells}</Cells></Piece>'
        )

    grid = f"<UnstructuredGrid>{''.join(map(piece, FACES))}</UnstructuredGrid>"
    (tmp_path / "a.vtu").write_text(f'<VTKFile type="UnstructuredGrid">{grid}</VTKFile>')
    assert areas(tmp_path / "a.vtu").sum() == pytest.approx(4)


@pytest.mark.parametrize("is_grid", [False, True])
def test_legacy_vtk_files(tmp_path, is_grid):
    for version, binary, strips in product((42, 51), (False, True), (False, True)):
        source = after(plane(strips), *[vtkAppendFilter()] * is_grid)
        source.Update()
        data, time, name = source.GetOutput(), vtkDoubleArray(), vtkStringArray()
        for array, value in ((time, 1.5), (name, "a plane")):
            array.SetName(type(array).__name__)
            array.InsertNextValue(value)
            data.GetFieldData().AddArray(array)
        data.GetPoints().GetData().GetRange(-1)  # which leaves metadata in the file
        writer = vtkUnstructuredGridWriter() if is_grid else vtkPolyDataWriter()
        writer.SetInputData(data)
        writer.SetFileVersion(version)
        writer.SetFileType(1 + binary)
        writer.SetFileName(str(tmp_path / "a.vtk"))
        writer.Write()
        check_square(tmp_path / "a.vtk")


def rows(table, before="", behind=""):
    return "".join(f"{before.format(len(row))}{' '.join(map(str, row))}{behind}\n" for row in table)


def ply(form):
    head = (
        f"ply\nformat {form} 1.0\nelement vertex 7\nproperty float x\nproperty float y\n"
        "property float z\nelement face 2\nproperty uchar red\n"
        "property list uchar int vertex_index\nproperty float quality\nend_header\n"
    )
    if form == "ascii":
        return (head + rows(POINTS) + rows(FACES, "255 {} ", " 0.5")).encode()
    order = "<" if "little" in form else ">"
    faces = (struct.pack(f"{order}BB{len(face)}if", 255, len(face), *face, 0.5) for face in FACES)
    return head.encode() + np.array(POINTS, f"{order}f4").tobytes() + b"".join(faces)


FILES = {
    "plain.off": f"OFF\n7 2 0\n{rows(POINTS)}{rows(FACES, '{} ')}".encode(),
    "painted.OFF": (
        "# L\nCOFF 7 2 8\n" + rows(POINTS, "", " 9 9 9 1") + rows(FACES, "{} ", " 1 0 0")
    ).encode(),
    "back.obj": (
        rows(POINTS[:3], "v ", " 1 0 0")
        + rows(POINTS[3:], "v ")
        + rows([[f"{k - 7}//1" for k in face] for face in FACES], "f \\\n", " # a face")
    ).encode(),
    **{f"{form}.ply": ply(form) for form in ("ascii", "binary_little_endian", "binary_big_endian")},
}


@pytest.mark.parametrize("name", FILES)
def test_polygons_with_colours(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    found = areas(tmp_path / name)
    assert found.min() > 0 and found.sum() == pytest.approx(4)
    if not name.endswith(".obj"):
        (tmp_path / name).write_bytes(FILES[name][:-11])
        with pytest.raises(InputError, match="cut short"):
            areas(tmp_path / name)


def test_a_message_keeps_the_letters_of_the_extension(tmp_path):
    for name in ("a.VTU", "a.DocX"):
        (tmp_path / name).write_text("<a/>")
        with pytest.raises(InputError, match=rf", the .*\{name[1:]}"):
            areas(tmp_path / name)


def test_a_fine_start_mesh_is_thinned_with_its_shape_and_topology(monkeypatch):
    monkeypatch.setattr(coarsening, "ENOUGH", 3000)
    torus = trimesh.creation.torus(2, 0.7, major_sections=120, minor_sections=50)
    holed = trimesh.Trimesh(torus.vertices, torus.faces[torus.triangles_center[:, 0] < 2.4])
    holed.remove_unreferenced_vertices()
    thin = trimesh.Trimesh(*coarsening.coarsened(holed.vertices, holed.faces), process=False)
    assert len(thin.faces) <= 3000 < len(holed.faces) / 3
    assert thin.euler_number == -1 and thin.is_winding_consistent
    assert thin.area == pytest.approx(holed.area, rel=0.01)
    assert 2 * len(thin.edges_unique) - len(thin.edges) == 2 * len(holed.edges_unique) - len(
        holed.edges
    )
