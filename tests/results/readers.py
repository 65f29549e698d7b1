"""Read meshes with VTK, which shares no code with the writers."""

import numpy as np
import trimesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkTriangleFilter
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOGeometry import vtkOBJReader, vtkSTLReader
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

READERS = {
    ".vtu": vtkXMLUnstructuredGridReader,
    ".vtk": vtkUnstructuredGridReader,
    ".stl": vtkSTLReader,
    ".ply": vtkPLYReader,
    ".obj": vtkOBJReader,
}


def dataset(path):
    reader = READERS[path.suffix]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def arrays(data):
    """VTK's point data or cell data as a dictionary."""
    return {
        data.GetArrayName(k): vtk_to_numpy(data.GetArray(k))
        for k in range(data.GetNumberOfArrays())
    }


def mesh(path):
    """The triangles as they are in the file: nothing is merged, except by STL's reader."""
    polygons, triangles = vtkGeometryFilter(), vtkTriangleFilter()
    polygons.MergingOff()
    polygons.SetInputData(dataset(path))
    triangles.SetInputConnection(polygons.GetOutputPort())
    triangles.Update()
    data = triangles.GetOutput()
    points = vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    faces = vtk_to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return trimesh.Trimesh(points, faces, process=False)


def thinnest(mesh):
    """The least ratio of a triangle's height to its longest edge."""
    edges = mesh.triangles - np.roll(mesh.triangles, 1, axis=1)
    doubled = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    return (doubled / (edges**2).sum(axis=2).max(axis=1)).min()


def volume(mesh):
    """Signed, and taken about the mesh's own centre to keep its digits."""
    return np.linalg.det(mesh.triangles - mesh.vertices.mean(axis=0)).sum() / 6
