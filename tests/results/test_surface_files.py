from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from cmcfd.errors import InputError
from cmcfd.results.meshes.series import write_series
from cmcfd.results.meshes.vtu import read_surface, write_surface
from cmcfd.results.store.replacing import replacing
from tests.results import readers, shapes

SURFACES = {
    "polar disk": shapes.cap(1.4),
    "annulus": shapes.bridge(0.3),
    "rectangle": shapes.pillow(),
    "conformal disk": replace(shapes.pillow(), topology="disk"),
    "bare": replace(shapes.cap(), modes=np.empty((0, 17, 32)), skirts=()),
}


@pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)
def test_a_surface_comes_back_whole(surface, tmp_path):
    write_surface(tmp_path / "a.vtu", surface)
    read = read_surface(tmp_path / "a.vtu")
    assert [path.name for path in tmp_path.iterdir()] == ["a.vtu"]
    for name in ("topology", "periodic", "pole", "points", "mean_curvature", "gauss_curvature"):
        np.testing.assert_array_equal(getattr(read, name), getattr(surface, name))
    np.testing.assert_allclose(read.normal, surface.normal, atol=1e-7)
    np.testing.assert_allclose(read.modes, surface.modes, atol=1e-7)
    for ours, theirs in zip(read.skirts, surface.skirts, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("name, euler", [("polar disk", 1), ("annulus", 0), ("rectangle", 1)])
def test_vtk_reads_a_welded_outward_surface(name, euler, tmp_path):
    path = tmp_path / "a.vtu"
    write_surface(path, SURFACES[name])
    fields = readers.arrays(readers.dataset(path).GetPointData())
    mesh = readers.mesh(path)
    assert list(fields) == ["H", "K", "normal", "mode_1", "mode_2", "mode_3"]
    assert mesh.euler_number == euler
    assert len(np.unique(mesh.vertices, axis=0)) == len(mesh.vertices)
    assert readers.thinnest(mesh) > 0.01
    assert (mesh.face_normals * fields["normal"][mesh.faces[:, 0]]).sum(axis=1).min() > 0.8
    np.testing.assert_array_equal(meshio.read(path).point_data["H"], fields["H"])


DAMAGE = {
    "empty": lambda data: b"",
    "text": lambda data: b"not a mesh",
    "cut short": lambda data: data[: len(data) // 2],
    "last line lost": lambda data: data[:-12],
    "zeroed block": lambda data: data[:4096] + bytes(4096) + data[8192:],
    "no layout": lambda data: data.replace(b"cmcfd_layout", b"other_layout"),
    "no mode": lambda data: data.replace(b"mode_2", b"mode_x"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_named(damage, tmp_path):
    path = tmp_path / "a.vtu"
    write_surface(path, shapes.cap())
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"a\.vtu is damaged"):
        read_surface(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.vtu: No such file"):
        read_surface(tmp_path / "gone.vtu")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, *_, **__):
        path.write_text("<VTKFile")
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.vtu"
    write_surface(path, shapes.cap())
    monkeypatch.setattr(meshio.vtu, "write", fill_the_disk)
    with pytest.raises(OSError, match="No space"), replacing(path) as draft:
        write_surface(draft, shapes.bridge())
    assert list(tmp_path.iterdir()) == [path]
    assert read_surface(path).topology == "disk"


def test_a_series_is_in_order_and_keeps_odd_names(tmp_path):
    odd = 'sürfaces/<a & "b">.vtu'
    write_series(tmp_path / "b.pvd", [(np.float64(1 / 3), odd), (-2, "c.vtu")])
    sets = ElementTree.parse(tmp_path / "b.pvd").findall("Collection/DataSet")
    assert [(float(s.get("timestep")), s.get("file")) for s in sets] == [
        (-2, "c.vtu"),
        (1 / 3, odd),
    ]
