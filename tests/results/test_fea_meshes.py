"""Bodies meshed for FEA, read by meshio and measured by trimesh against closed forms."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
import trimesh

import cmcfd
from cmcfd import InputError
from cmcfd.results.meshes.fea import remeshing
from cmcfd.results.meshes.fea.body import plain_names

STORED = Path(__file__).parents[1] / "data"
RING = {"wire": ["cos(t)", "sin(t)", 0]}
FLOOR = {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}
HALF = 2 * np.pi / 3


def solved(boundary, volume, **tables):
    return cmcfd.run({"boundary": boundary, "liquid": {"volume": volume}, **tables})


@cache
def hemisphere(backend="chebyshev"):
    size = {"chebyshev": [12, 12], "fd": [24, 48]}[backend]
    tables = {"surface": {"topology": "disk"}, "grid": {"backend": backend, "size": size}}
    return solved({"rim": RING}, HALF, **tables)


def read(path):
    """The triangles, and a mask of them for each name."""
    mesh = meshio.read(path, {".msh": "gmsh"}.get(path.suffix))
    triangles = np.concatenate([block.data for block in mesh.cells])
    if path.suffix == ".msh":
        tags = mesh.cell_data["gmsh:physical"][0]
        sets = {name: tags == tag for name, (tag, _) in mesh.field_data.items()}
    elif path.suffix == ".inp":
        numbers = np.arange(len(triangles))
        sets = {name: np.isin(numbers, own[0]) for name, own in mesh.cell_sets.items()}
    else:
        sets = {name: own[0] == 1 for name, own in mesh.cell_data.items() if own[0].itemsize == 1}
    return trimesh.Trimesh(mesh.points, triangles, process=False), sets


def meshed(result, folder, size, format="msh", least=20):
    bodies = [read(path) for path in result.export(folder, format=format, closed=True, size=size)]
    for body, sets in bodies:
        assert body.is_watertight and body.is_winding_consistent and body.volume > 0
        assert np.degrees(body.face_angles).min() >= least
        assert not sets or (sum(sets.values()) == 1).all()
    return bodies


def check_size(body, size):
    lengths = body.edges_unique_length
    assert np.median(lengths) == pytest.approx(size, rel=0.12) and lengths.max() < 1.6 * size


def last(result):
    return replace(result, files={max(result.files): result.files[max(result.files)]})


@pytest.mark.parametrize(("backend", "error"), [("chebyshev", 1e-5), ("fd", 3e-3)])
def test_a_hemisphere_lies_on_its_sphere_and_its_wire(tmp_path, monkeypatch, backend, error):
    monkeypatch.setattr(remeshing, "DIRECT", 2000)  # so that the triangles are also quartered
    ((body, sets),) = meshed(hemisphere(backend), tmp_path, 0.08)
    check_size(body, 0.08)
    assert list(sets) == ["free", "lid_rim"]
    free, lid = (np.unique(body.faces[own]) for own in sets.values())
    radii = np.linalg.norm(body.vertices, axis=1)
    assert radii[free] == pytest.approx(1, abs=error)
    assert radii[np.intersect1d(free, lid)] == pytest.approx(1, abs=1e-12)
    assert np.abs(body.vertices[lid, 2]).max() < 1e-12
    assert body.volume == pytest.approx(HALF, rel=4e-3)


@pytest.mark.long
def test_every_format_holds_the_same_body(tmp_path):
    result = last(cmcfd.load(STORED / "run-format-3"))
    ((body, sets),) = meshed(result, tmp_path, 0.4)
    for format in ("inp", "vtu", "vtk"):
        ((other, names),) = meshed(result, tmp_path, 0.4, format)
        assert other.triangles == pytest.approx(body.triangles, abs=1e-12)
        assert list(names) == list(sets) and all(map(np.array_equal, names.values(), sets.values()))
    for format in ("stl", "ply", "obj"):
        (path,) = result.export(tmp_path, format=format, closed=True, size=0.4)
        assert trimesh.load_mesh(path).volume == pytest.approx(body.volume, rel=1e-6)
    assert [line[2:] for line in path.read_text().splitlines() if line[0] == "g"] == list(sets)


@pytest.mark.parametrize("folder", sorted(path.name for path in STORED.glob("*-format-*")))
def test_stored_runs_of_every_format(tmp_path, folder):
    result = last(cmcfd.load(STORED / folder))
    bodies = meshed(result, tmp_path, 0.15)
    assert len(bodies) == len(result.case.get("body", [0]))
    for body, sets in bodies:
        check_size(body, 0.15)
        assert "free" in sets and "lid" not in sets


def test_each_bubble_of_a_pair_names_the_film(tmp_path):
    (left, names), (right, others) = meshed(
        last(cmcfd.load(STORED / "foam-format-3")), tmp_path, 0.15
    )
    assert (list(names), list(others)) == (["free", "film_right"], ["free", "film_left"])
    areas = left.area_faces[names["film_right"]].sum(), right.area_faces[others["film_left"]].sum()
    assert areas[0] == pytest.approx(areas[1], rel=0.01)


def test_walls_are_named_and_followed_where_the_row_puts_them(tmp_path):
    ball = {"kind": "sphere", "centre": [0, 0, "1 + gap"], "radius": 1}
    boundary = {"bottom": {"wall": FLOOR, "angle": 60}, "top": {"wall": ball, "angle": 40}}
    start = ["0.6*cos(v)", "0.6*sin(v)", "0.3*u"]
    result = solved(
        boundary,
        0.2,
        parameters={"gap": 0.1},
        surface={"topology": "annulus", "start": start},
        continuation={"parameter": "gap", "range": [0.1, 0.15], "eigenvalues": 1},
        grid={"backend": "fd", "size": [8, 24]},
    )
    ((body, sets),) = meshed(last(result), tmp_path, 0.07, "inp")
    assert list(sets) == ["free", "wetted_bottom", "wetted_top"]
    radii = np.linalg.norm(body.triangles[sets["wetted_top"]] - [0, 0, 1.15], axis=2)
    assert radii == pytest.approx(1, abs=1e-12)
    assert np.abs(body.triangles[sets["wetted_bottom"], :, 2]).max() < 1e-12


def test_the_corners_of_a_tube_stay_sharp(tmp_path):
    case = cmcfd.Case.read("square-tube", ["continuation=none", "grid.size=[8,8]"])
    ((body, sets),) = meshed(cmcfd.run(case), tmp_path, 0.3)
    assert (body.volume, body.area) == pytest.approx((4, 16)) and len(sets) == 6


@pytest.mark.parametrize(
    "degrees", [30, *(pytest.param(n, marks=pytest.mark.long) for n in (12, 50, 90))]
)
def test_only_an_acute_corner_has_sharp_triangles(tmp_path, degrees):
    turn = np.radians(degrees)
    corners = np.array([[0, 0], [2, 0], [2 * np.cos(turn), 2 * np.sin(turn)]])
    result = solved({"rim": {"wire": corners, "corners": "all"}}, 0.1 * turn**2, grid={"size": 3})
    ((body, sets),) = meshed(result, tmp_path, 0.12, least=min(degrees / 3, 20))
    assert body.area_faces[sets["lid_rim"]].sum() == pytest.approx(2 * np.sin(turn))
    assert body.triangles[sets["free"], :, 2].max(axis=1).min() > 0
    is_sharp = np.degrees(body.face_angles).min(axis=1) < 20
    assert (np.linalg.norm(body.triangles_center[is_sharp], axis=1) < 0.12).all()
    assert is_sharp.sum() <= {12: 6, 30: 2}.get(degrees, 0)


def test_python_functions_in_the_case(tmp_path):
    rim = {"wire": lambda t: (np.cos(t), np.sin(t), 0 * t)}
    table = {"surface": {"topology": "disk"}, "grid": {"size": [8, 16]}, "liquid": {"volume": 1}}
    result = cmcfd.run(table | {"boundary": {"rim": rim}}, out=tmp_path / "a")
    assert list(meshed(result, tmp_path / "1", 0.3)[0][1]) == ["free", "lid_rim"]
    with pytest.warns(UserWarning, match="boundary.rim.wire was a Python function"):
        assert list(meshed(cmcfd.load(tmp_path / "a"), tmp_path / "2", 0.3)[0][1]) == [
            "free",
            "lid",
        ]
    table |= {"boundary": {"rim": RING}, "columns": {"ratio": lambda area, volume: area / volume}}
    cmcfd.run(table, out=tmp_path / "b")
    assert "lid_rim" in meshed(cmcfd.load(tmp_path / "b"), tmp_path / "3", 0.3)[0][1]


def test_a_size_with_a_unit(tmp_path):
    tables = {"surface": {"topology": "disk"}, "grid": {"size": [8, 16]}}
    result = solved({"rim": RING | {"unit": "mm"}}, "2 uL", **tables)
    check_size(meshed(result, tmp_path, "200 µm")[0][0], 2e-4)
    with pytest.raises(InputError, match=r"0.2 m is more than the liquid's width, 0.002 m"):
        result.export(tmp_path, format="inp", closed=True, size=0.2)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        *((size, "not a length above zero") for size in (0, -1, np.nan, np.inf, True, [1], "")),
        ("Fine", "'Fine' is not a length"),
        ("2 uL", "not a length"),
        ("2 mm", "the case has none"),
        (1e-4, "over 2,000,000 triangles.*at least 0.003"),
        (1e-300, "over 2,000,000 triangles"),
        (50, "more than the liquid's width, 2"),
    ],
)
def test_absurd_sizes_are_refused_before_anything_is_written(tmp_path, size, message):
    with pytest.raises(InputError, match=message):
        hemisphere("fd").export(tmp_path / "out", format="msh", closed=True, size=size)
    assert not (tmp_path / "out").exists()


def test_the_new_formats_without_a_size(tmp_path):
    result = hemisphere("fd")
    body, sets = read(*result.export(tmp_path, format="inp", closed=True))
    assert body.volume == pytest.approx(HALF) and list(sets) == ["free", "lid_rim"]
    film, sets = read(*result.export(tmp_path, format="msh"))
    assert film.area == pytest.approx(2 * np.pi, rel=3e-3) and list(sets) == ["free"]
    with pytest.raises(InputError, match="only to closed bodies"):
        result.export(tmp_path, format="stl", size=0.1)


def test_names_stay_apart_where_letter_case_does_not_count():
    names = ["wetted_a", "wetted_A", "wetted_a", "lid_焊", "lid_盘"]
    assert plain_names(names) == ["wetted_a", "wetted_A_2", "wetted_a", "lid__", "lid___2"]


@pytest.mark.long
def test_a_fillet_keeps_the_edges_of_its_chip(tmp_path):
    result = cmcfd.run(cmcfd.Case.read("chip-fillet", ["continuation=none"]))
    ((body, sets),) = meshed(result, tmp_path, 0.02)
    check_size(body, 0.02)
    assert list(sets) == ["free", "wetted_cap", "wetted_pad"]
    assert np.abs(body.face_normals[sets["wetted_cap"]]).max(axis=1) == pytest.approx(1, abs=1e-12)
    assert body.area_faces[sets["free"]].sum() == pytest.approx(result.points["area"][0], rel=2e-3)
    assert body.volume == pytest.approx(0.02, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", ["double-bubble", "kelvin-foam", "three-grains", "solder-ball"])
def test_gallery_bodies_keep_their_volume(tmp_path, name):
    result = cmcfd.run(cmcfd.Case.read(name, ["continuation=none"]))
    volume = sum(body.volume for body, _ in meshed(result, tmp_path, 0.06))
    assert volume == pytest.approx(result.points["volume"][0], rel=5e-3)
