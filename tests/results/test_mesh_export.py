from dataclasses import replace

import numpy as np
import pytest
import trimesh

from cmcfd.errors import InputError
from cmcfd.results.export import FORMATS
from cmcfd.results.result import Result
from tests.results import readers, runs, shapes

export = Result.export


def stored(folder, *surfaces, volumes=None):
    rows = [runs.row(k, v, 1.0) for k, v in enumerate(volumes or [1.0] * len(surfaces))]
    return runs.result(rows, folder=folder, surfaces=surfaces)


def body(folder, surface, format="stl"):
    (path,) = export(stored(folder, surface), folder / "out", format=format, closed=True)
    mesh = readers.mesh(path)
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert readers.thinnest(mesh) > 1e-5
    return mesh


def on_a_fibre():
    """The skirt runs from one loop to the other, so the body is a ring."""
    surface = shapes.bridge(0.5, size=(32, 64))
    share = np.linspace(0, 1, 5)[:, None, None]
    skirt = (1 - share) * surface.points[-1] + share * surface.points[0]
    return replace(surface, skirts=(skirt,))


def between_walls():
    """A ridge whose ends drop to the floor, while the skirt stays put along its pinned sides."""
    surface = shapes.pillow(size=(32, 6))
    points = surface.points.copy()
    points[..., 2] = 1 - points[..., 0] ** 2
    ring = np.concatenate([points[:-1, 0], points[-1, :-1], points[:0:-1, -1], points[0, :0:-1]])
    skirt = np.concatenate([[ring], shapes.lid(ring * [1, 1, 0])])
    return replace(surface, points=points, skirts=(skirt,))


BODIES = {
    "cap": (shapes.cap(1.5, size=(32, 64), layers=4), np.pi * 1.5 * (3 + 1.5**2) / 6, 2),
    "bridge": (shapes.bridge(0.3, size=(24, 64)), np.pi + 1.2 + np.pi * 0.045, 2),
    "pillow": (shapes.pillow(size=(32, 33)), 16 / 9, 2),
    "fibre": (on_a_fibre(), 2 + np.pi / 8, 0),
    "walls": (between_walls(), 8 / 3, 2),
}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", BODIES)
def test_the_closed_body_has_the_volume(name, format, tmp_path):
    surface, volume, euler = BODIES[name]
    mesh = body(tmp_path, surface, format)
    assert mesh.euler_number == euler
    assert readers.volume(mesh) == pytest.approx(volume, rel=4e-3)


@pytest.mark.parametrize("format", FORMATS)
def test_open_surfaces_are_welded_and_face_outward(format, tmp_path):
    result = stored(tmp_path, shapes.cap(), shapes.bridge())
    cap, bridge = map(readers.mesh, export(result, tmp_path / "out", format=format))
    assert (cap.euler_number, bridge.euler_number) == (1, 0)
    assert (len(cap.vertices), len(bridge.vertices)) == (16 * 32 + 1, 9 * 32)
    for mesh in cap, bridge:
        assert (mesh.face_normals * mesh.triangles_center).sum(axis=1).min() > 0.9


@pytest.mark.parametrize("format", ["stl", "ply", "obj"])
def test_trimesh_reads_a_drop_in_metres(format, tmp_path):
    result = stored(tmp_path, shapes.cap(size=(32, 128), scale=1e-3))
    (path,) = export(result, tmp_path / "out", format=format, closed=True)
    mesh = trimesh.load(path)
    assert mesh.is_volume
    assert mesh.volume == pytest.approx(2 * np.pi / 3 * 1e-9, rel=2e-3, abs=0)


@pytest.mark.parametrize("format", ["vtu", "vtk", "ply"])
def test_fields_stay_with_their_nodes(format, tmp_path):
    (path,) = export(stored(tmp_path, shapes.cap()), tmp_path / "out", format=format)
    fields = readers.arrays(readers.dataset(path).GetPointData())
    normal = fields["Normals" if format == "ply" else "normal"]
    np.testing.assert_allclose(normal, readers.mesh(path).vertices, atol=1e-6)


def test_the_parts_of_a_body_are_numbered(tmp_path):
    (path,) = export(stored(tmp_path, shapes.bridge()), tmp_path / "o", format="vtu", closed=True)
    part = readers.arrays(readers.dataset(path).GetCellData())["part"]
    up = readers.mesh(path).face_normals[:, 2]
    np.testing.assert_allclose(up, np.array([0, 1, -1])[part], atol=1e-12)


def test_twisted_cells_do_not_bias_the_volume(tmp_path):
    surface = shapes.bridge(size=(8, 128), twist=1.0)
    rings = surface.points[:2]
    middle = rings.mean(axis=0)
    # Simpson's rule is exact for the bilinear cells, whose sections are regular polygons.
    radii = 2 / 6 + 4 / 6 * (middle[0, :2] ** 2).sum()
    bilinear = 64 * np.sin(2 * np.pi / 128) * radii
    assert readers.volume(body(tmp_path, surface, "vtu")) == pytest.approx(bilinear, rel=1e-12)


@pytest.mark.parametrize("shift", [300, 2000, 8000])
def test_rounding_to_stl_leaves_no_flat_face(shift, tmp_path):
    mesh = body(tmp_path, shapes.cap(size=(48, 512), shift=shift))
    assert readers.volume(mesh) == pytest.approx(2 * np.pi / 3, rel=1e-3)


def test_stl_refuses_what_it_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="single precision"):
        export(stored(tmp_path, shapes.cap(shift=1e6)), tmp_path / "out", format="stl")


def test_a_lid_whose_apex_lies_on_its_edge(tmp_path):
    surface = shapes.pillow(size=(32, 32))
    skirt = surface.skirts[0].copy()
    skirt[-1] = [0.01, -1, 0]
    mesh = body(tmp_path, replace(surface, skirts=(skirt,)))
    assert readers.volume(mesh) == pytest.approx(16 / 9, rel=3e-3)


@pytest.mark.parametrize("format", ["stl", "vtu"])
def test_the_lid_of_a_crescent_does_not_overlap_itself(format, tmp_path):
    surface = shapes.pillow(size=(24, 24))
    x, y, z = np.moveaxis(surface.points, -1, 0)
    tilt = trimesh.transformations.rotation_matrix(0.7, [1, 2, 3])[:3, :3]
    points = np.stack([x, y / 4 + 2 * x * x, z], axis=-1) @ tilt.T
    ring = np.concatenate([points[:-1, 0], points[-1, :-1], points[:0:-1, -1], points[0, :0:-1]])
    mesh = body(tmp_path, replace(surface, points=points, skirts=(shapes.lid(ring),)), format)
    lid = np.abs(mesh.triangles @ tilt[:, 2]).max(axis=1) < 1e-6
    assert mesh.area_faces[lid].sum() == pytest.approx(1, rel=1e-6)
    assert readers.volume(mesh) == pytest.approx(4 / 9, rel=5e-3)


def test_a_flat_film_has_no_body(tmp_path):
    flat = stored(tmp_path, shapes.pillow(0), volumes=[1e-17])
    with pytest.raises(InputError, match="no body of liquid"):
        export(flat, tmp_path / "out", format="stl", closed=True)
    assert len(export(flat, tmp_path / "out", format="stl")) == 1

    mixed = stored(tmp_path, *map(shapes.pillow, (-1, 0, 1)), volumes=[-16 / 9, 0, 16 / 9])
    with pytest.warns(UserWarning, match="Left out 2 of 3"):
        (path,) = export(mixed, tmp_path / "bodies", format="stl", closed=True)
    assert path.name == "branch-0-step-2.stl"


def test_nothing_is_replaced_without_force(tmp_path):
    result = stored(tmp_path, shapes.cap(), shapes.cap(2))
    mine = tmp_path / "branch-0-step-1.stl"
    mine.write_text("mine")
    with pytest.raises(InputError, match="would replace .*step-1.stl"):
        export(result, tmp_path, format="stl")
    assert list(tmp_path.glob("*.stl")) == [mine] and mine.read_text() == "mine"
    with pytest.warns(UserWarning, match="has kept"):
        assert mine in export(result, tmp_path, format="STL", force=True)
    assert (tmp_path / "earlier" / mine.name).read_text() == "mine"
    assert len(readers.mesh(mine).faces) == 31 * 32
    with pytest.raises(InputError, match="the run's own surfaces"):
        export(result, tmp_path, format="vtu", force=True)


def test_mistakes_get_a_message(tmp_path):
    result = stored(tmp_path, shapes.cap())
    with pytest.raises(InputError, match="vtu, vtk, stl, ply, obj"):
        export(result, tmp_path, format="step")
    with pytest.raises(InputError, match="Cannot write to"):
        export(result, result.files["branch", 0, 0], format="stl")
    with pytest.raises(InputError, match="stored no surfaces"):
        export(runs.forked(), tmp_path, format="stl")
