"""Surfaces of many patches: both forms, files, bodies and pictures."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd import InputError
from cmcfd.results import report
from cmcfd.results.export import FORMATS
from cmcfd.results.meshes.thinning import thinned
from cmcfd.results.meshes.vtu import read_surface, write_surface
from tests.results import patched, readers, runs, shapes

TWO_HOLES = "##### #.#.# #####"
FLAT = {
    "dumbbell": (patched.lattice("###.### ####### ###.###", 4, "disk", 0), 19),
    "meander": (patched.lattice("##### ....# ##### #.... #####", 4, "disk", 0), 17),
    "frame": (patched.lattice("##### #.### ##### #####", 4, "annulus", 0), 19),
    "rectangle": (patched.rectangle(), 5),
}
MESHES = {
    "holes": patched.lattice(TWO_HOLES),
    "hemisphere": patched.ball(),
    "sphere": patched.ball(octants=8),
    "rectangle": patched.rectangle(),
    "moebius": patched.moebius(),
    "handle": patched.handle(4),
}
AT_VERTICES = ["vertex_normal", "vertex_mean_curvature", "vertex_gauss_curvature", "vertex_modes"]


def stored(folder, *surfaces, volume=1.0):
    rows = [runs.row(k, volume + k, 1.0) for k in range(len(surfaces))]
    return runs.result(rows, folder=folder, surfaces=surfaces)


def cell_areas(surface):
    p = surface.points
    p = np.concatenate([p, p[:, :1]], axis=1) if surface.periodic else p
    return np.cross(p[1:, 1:] - p[:-1, :-1], p[:-1, 1:] - p[1:, :-1]) / 2


def as_set(points):
    return set(map(tuple, points.tolist()))


@pytest.mark.parametrize("surface", [shapes.cap(), shapes.bridge(0.3), shapes.pillow()])
def test_one_patch_has_vertices_and_faces_too(surface):
    x, faces = surface.vertices, surface.faces
    assert len(as_set(x)) == len(x) and as_set(x) == as_set(surface.points.reshape(-1, 3))
    a, b, c, d = x[faces.T]
    assert (np.cross(c - a, d - b) * surface.vertex_normal[faces[:, 1]]).sum(axis=1).min() > 0
    nx, _, nz = surface.vertex_normal.T
    np.testing.assert_array_equal(surface.vertex_modes[:2], [nz, nx])
    np.testing.assert_array_equal(surface.vertex_mean_curvature, -1 + nz / 3)
    np.testing.assert_array_equal(surface.vertex_gauss_curvature, 1 + nx / 3)


def test_a_surface_of_format_1_has_vertices_and_faces():
    result = cmcfd.load(Path(__file__).parents[1] / "data" / "run-format-1")
    surface = result.surface(0, 3)
    mesh = readers.mesh(result.files["branch", 0, 3])
    np.testing.assert_array_equal(surface.vertices, mesh.vertices)
    assert surface.faces.shape == (len(mesh.faces) // 2, 4)


@pytest.mark.parametrize("surface, area", FLAT.values(), ids=FLAT)
def test_rows_and_columns_cover_a_flat_shape_once(surface, area):
    points, areas = surface.points, cell_areas(surface)[..., 2]
    assert areas.sum() == pytest.approx(area, rel=1e-12)
    # On a meander, straight sides cut across the bends that the map goes round.
    assert -areas[areas < 0].sum() < (1e-3 * area if area == 17 else 1e-14)
    np.testing.assert_allclose(surface.mean_curvature, points[..., 0], atol=1e-14)
    np.testing.assert_allclose(surface.gauss_curvature, points[..., 1], atol=1e-14)
    np.testing.assert_allclose(surface.modes[1], points[..., 0], atol=1e-14)
    lines = {"rim": -1, "top": -1, "east": -1, "bottom": 0, "west": 0}
    lines |= {"south": np.s_[:, 0], "north": np.s_[:, -1]}
    for name, edge in surface.edges.items():
        assert as_set(points[lines[name]]) == as_set(surface.vertices[edge])


def test_a_resampled_hemisphere_keeps_the_promises():
    surface = patched.ball(16)
    points = surface.points
    assert surface.periodic and surface.pole and (points[0] == points[0, 0]).all()
    assert surface.modes.shape == (2, *points.shape[:2])
    np.testing.assert_allclose(np.linalg.norm(points, axis=-1), 1, atol=2e-3)
    np.testing.assert_allclose(np.linalg.norm(surface.normal, axis=-1), 1)
    np.testing.assert_allclose(surface.normal, points, atol=0.06)
    outward = (cell_areas(surface) * points[1:]).sum(axis=-1)
    assert outward.min() > 0 and outward.sum() == pytest.approx(2 * np.pi, rel=3e-3)
    np.testing.assert_array_equal(surface.skirts[0][0], points[-1])


@pytest.mark.parametrize("name", ["frame", "rectangle"])
def test_resampled_skirts_close_the_rows_and_columns(name, tmp_path):
    flat = FLAT[name][0]
    surface = cmcfd.Surface(*(getattr(flat, it) for it in flat.__dataclass_fields__))
    rings = [surface.points[-1], surface.points[0, ::-1]]
    if surface.periodic:
        for ring, skirt in zip(rings, surface.skirts, strict=True):
            np.testing.assert_array_equal(skirt[0], ring)
    lids = sum(np.cross(s[1] - s[0], np.roll(s[0], -1, axis=0) - s[0]).sum(0) for s in flat.skirts)
    assert lids[2] / 2 == pytest.approx(-FLAT[name][1])


def test_a_skirt_from_loop_to_loop_is_resampled_with_both():
    bridge = shapes.bridge(0.5)
    x, faces = patched.glue([np.concatenate([bridge.points, bridge.points[:, :1]], axis=1)])
    surface = patched.surface(x, faces, "annulus")
    ring = x[surface.edges["top"]]
    vars(surface)["closure"] = (np.array([ring, [1, 1, -1] * ring + [0, 0, 1]]),)
    (skirt,) = surface.skirts
    np.testing.assert_array_equal(skirt[0], surface.points[-1])
    np.testing.assert_array_equal(skirt[1], surface.points[0])


def test_without_a_topology_rows_point_to_vertices():
    surface = pickle.loads(pickle.dumps(MESHES["holes"]))
    for name in ("points", "normal", "modes", "mean_curvature", "gauss_curvature"):
        with pytest.raises(InputError, match=f"no {name}.*Use vertices"):
            getattr(surface, name)
        assert not hasattr(surface, name)
    assert len(surface.skirts) == 3 and f"{len(surface.vertices)} vertices" in repr(surface)


@pytest.mark.parametrize("surface", MESHES.values(), ids=MESHES)
def test_a_mesh_comes_back_whole_and_vtk_reads_it(surface, tmp_path):
    write_surface(tmp_path / "a.vtu", surface)
    read = read_surface(tmp_path / "a.vtu")
    for name in ("topology", "vertices", "faces", "closure", "edges"):
        np.testing.assert_equal(getattr(read, name), getattr(surface, name))
    for name in AT_VERTICES:
        np.testing.assert_allclose(getattr(read, name), getattr(surface, name), atol=1e-6)
    data = readers.dataset(tmp_path / "a.vtu")
    assert data.GetNumberOfCells() == len(surface.faces)
    np.testing.assert_array_equal(readers.arrays(data.GetPointData())["H"], surface.vertices[:, 0])


@pytest.mark.parametrize("array", ["connectivity", "cmcfd_edge_1", "cmcfd_names", "cmcfd_mesh"])
def test_a_damaged_mesh_is_named(array, tmp_path):
    path = tmp_path / "a.vtu"
    write_surface(path, MESHES["holes"])
    path.write_text(
        re.sub(f'(Name="{array}".*\n.{{8}}).{{16}}', r"\1" + "z" * 16, path.read_text())
    )
    with pytest.raises(InputError, match="is damaged"):
        read_surface(path)


def body(folder, surface, format="vtu"):
    (path,) = stored(folder, surface).export(folder / "out", format=format, closed=True)
    mesh = readers.mesh(path)
    assert mesh.is_watertight and mesh.is_winding_consistent and readers.thinnest(mesh) > 1e-3
    return mesh


@pytest.mark.parametrize("format", FORMATS)
def test_a_pad_with_holes_gets_one_flat_lid(format, tmp_path):
    mesh = body(tmp_path, MESHES["holes"], format)
    assert mesh.euler_number == -2
    assert mesh.area_faces[mesh.face_normals[:, 2] < 0].sum() == pytest.approx(13)
    # The trapezoidal rule on 8 intervals, in each direction.
    assert readers.volume(mesh) == pytest.approx(13 * 2 / 9 * (1 - 1 / 64) ** 2, rel=1e-6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sets(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=3), st.floats(0, 3))
def test_any_tilted_pad_has_a_lid_of_its_own_area(tmp_path_factory, holes, angle):
    picture = " ".join(
        "".join(".#"[not (i % 2 and j % 2 and (i // 2, j // 2) in holes)] for j in range(7))
        for i in range(7)
    )
    flat = patched.lattice(picture + " ##..... ##.....", 2)
    flat.vertices[:, 2] = 1
    flat.vertices[np.concatenate(flat.outlines), 2] = 0
    turn = trimesh.transformations.rotation_matrix(angle, [1, 2, 3])[:3, :3]
    moved = patched.surface(1e-3 * flat.vertices @ turn.T + 0.1, flat.faces)
    mesh = body(tmp_path_factory.mktemp("pad"), moved)
    lid = mesh.face_normals @ turn[:, 2] < -0.999
    assert mesh.area_faces[lid].sum() == pytest.approx(1e-6 * (53 - len(holes)))


@pytest.mark.parametrize(
    "surface, volume, euler",
    [
        (patched.ball(16), 2 * np.pi / 3, 2),
        (patched.ball(16, 8), 4 * np.pi / 3, 2),
        (patched.handle(), 4 * np.pi**2, 0),
    ],
)
def test_curved_bodies_have_their_volumes(surface, volume, euler, tmp_path):
    mesh = body(tmp_path, surface, "stl")
    assert mesh.euler_number == euler
    assert readers.volume(mesh) == pytest.approx(volume, rel=2e-3 if euler else 1e-2)


def test_a_skirt_joins_loops_of_different_lengths(tmp_path):
    frame = patched.lattice("### #.# ###", 2, height=1)
    frame.vertices[:, 2] = 1
    frame.vertices[np.concatenate(frame.outlines), 2] = 0
    outer, inner = (frame.vertices[loop] for loop in frame.outlines)
    nearest = np.linalg.norm(outer[:, None] / 3 + [1, 1, 0] - inner, axis=2).argmin(axis=1)
    lids = readers.volume(body(tmp_path, frame))
    vars(frame)["closure"] = (np.array([outer, inner[nearest]]),)
    (tmp_path / "joined").mkdir()
    mesh = body(tmp_path / "joined", frame)
    assert mesh.euler_number == 0 and readers.volume(mesh) == pytest.approx(lids)


@pytest.mark.parametrize("volume", [0, np.nan, 1])
def test_a_one_sided_film_is_exported_open_but_not_closed(volume, tmp_path):
    result = stored(tmp_path, MESHES["moebius"], volume=volume)
    with pytest.raises(InputError, match="one-sided.*Export the open surface"):
        result.export(tmp_path / "out", format="stl", closed=True)
    assert not (tmp_path / "out").exists()
    mesh = readers.mesh(result.export(tmp_path / "out", format="ply")[0])
    assert (mesh.euler_number, len(mesh.faces)) == (0, 2 * len(MESHES["moebius"].faces))


def thin_mesh(surface, nodes):
    thin = thinned(surface, nodes)
    assert nodes / 3 < len(thin.vertices) <= nodes
    np.testing.assert_array_equal(thin.vertex_mean_curvature, thin.vertices[:, 0])
    return thin, trimesh.Trimesh(thin.vertices, thin.faces[:, :3], process=False)


def test_thinning_keeps_holes_and_corners():
    thin, mesh = thin_mesh(patched.lattice(TWO_HOLES, 45, height=0), 1500)
    rings = [shapely.Polygon(thin.vertices[loop, :2]) for loop in thin.outlines]
    assert [ring.area for ring in rings] == pytest.approx([15, 1, 1])
    assert mesh.area == pytest.approx(13, rel=1e-3)


@pytest.mark.parametrize("name, n", [("ball", 40), ("handle", 20), ("moebius", 50)])
def test_thinning_keeps_the_shape(name, n):
    surface = getattr(patched, name)(n)
    a, b, c, d = surface.vertices[surface.faces.T]
    area = np.linalg.norm(np.cross(c - a, d - b), axis=1).sum() / 2
    assert thin_mesh(surface, 2000)[1].area == pytest.approx(area, rel=0.01)


def test_thinning_keeps_close_sheets_apart():
    ball = patched.ball(30, 8)
    _, mesh = thin_mesh(patched.surface(ball.vertices * [1, 1, 0.01], ball.faces), 1500)
    assert readers.volume(mesh) == pytest.approx(0.04 * np.pi / 3, rel=0.03)


def test_the_diagram_sketches_every_kind(tmp_path):
    _, *panels = stored(tmp_path, *MESHES.values()).plot(tmp_path / "a.png").axes
    assert [len(panel.collections) for panel in panels] == [1] * 6


def test_a_report_of_meshes_stays_within_its_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_PAGE_NODES", 6000)
    result = stored(tmp_path, *(patched.lattice(TWO_HOLES, 16, height=h) for h in (0.1, 0.2, 0.3)))
    page = report.write_report(result, tmp_path / "report.html").read_text()
    packed = json.loads(re.search(r'type="application/json">(.*)</script>', page)[1])
    assert len(packed["surfaces"]) == 3
    assert len(json.dumps([packed["surfaces"], packed["grids"]])) < 10 * 6000
    assert all(len(grid["outlines"]) == 3 for grid in packed["grids"].values())


@pytest.mark.parametrize("up", [1, -1])
def test_the_gauss_curvature_on_patches_is_a_sphere_s_on_either_side(up):
    case = {"boundary": {"rim": {"wire": ["cos(t)", "sin(t)"]}}, "liquid": {"pressure": 1}}
    result = cmcfd.run(case | {"surface": {"outward": [0, 0, up]}, "grid": {"tolerance": 1e-5}})
    assert np.median(result.surface(0, 0).vertex_gauss_curvature) == pytest.approx(0.25, rel=1e-2)
