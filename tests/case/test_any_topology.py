"""Cases without a topology, start meshes, and the keys of an adaptive grid."""

import json
import pickle

import meshio
import numpy as np
import pytest

from cmcfd import Case, InputError
from cmcfd.case.meshes import file as mesh_file
from cmcfd.case.meshes import triangles as mesh_triangles
from cmcfd.discretisation.options import GridOptions

FLOOR = {"wall": {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}}
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
# A square pyramid without its base.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 0.5]])
ROOF = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
FINS = [*ROOF, [0, 2, 4], [0, 4, 5]]


def ring(radius=1, x=0, z=0):
    return {"wire": [f"{x} + {radius}*cos(t)", f"{radius}*sin(t)", z]}


def case(boundary=None, **tables):
    return Case({"boundary": boundary or {"rim": ring()}, "liquid": {"volume": 1}, **tables})


def supports(case):
    return case.problem.setting(case.problem.parameters).supports


def area_vectors(mesh):
    a, b, c = mesh[0][mesh[1].T]
    return np.cross(b - a, c - a) / 2


def test_boundaries_take_any_names_and_are_not_turned():
    wires = {"Outer": ring(3), "left hole": ring(0.5, -1), "top": {"wire": ["1+sin(t)", "cos(t)"]}}
    made = case(wires, output={"diagram": "force_Outer_z"})
    assert made.problem.topology is None and list(supports(made)) == list(wires)
    assert supports(made)["top"].at(np.zeros(1), 8).tolist() == [[1, 1, 0]]
    assert "topology" not in made.resolved["surface"] and "settle" not in made.resolved["surface"]
    assert not made.problem.settle and case(surface={"settle": True}).problem.settle


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"boundary": ring()}, "belongs under a name"),
        ({"boundary": {"a": ring(), "b": ring(0.5, 0.5)}}, "a.wire and boundary.b.wire touch"),
        ({"boundary": {"a": {"wire": ["t", "sin(t)"]}}}, "the wire is open"),
        ({"boundary": {"a": {"wire": ["cos(t)", "sin(2*t)"]}}}, "crosses"),
        ({"surface": {"start": ["u", "v", 0]}}, "need surface.topology"),
        ({"surface": {"start": "a.stl", "topology": "disk"}}, "Remove surface.topology"),
        ({"surface": {"start": "u, v, 0"}}, "list, each in its own quotes"),
        ({"surface": {"start": "absent.stl"}}, "surface.start: Cannot read"),
        ({"surface": {"start": {"vertices": POINTS, "triangles": ROOF + 1}}}, "beyond the 5"),
        ({"surface": {"start": {"vertices": [*POINTS, [0, 0, 1]], "triangles": FINS}}}, "4 tri"),
        (
            {
                "surface": {
                    "start": {"vertices": POINTS, "triangles": [*ROOF, [0, 1, 2], [0, 2, 3]]}
                }
            },
            "closed",
        ),
        ({"surface": {"settle": "yes"}}, "true or false"),
        ({"grid": {"size": [8, 16]}}, "two numbers need surface.topology"),
        ({"grid": {"size": 1}}, "at least 2"),
        ({"grid": {"size": 2.5}}, "whole number"),
        *(({"grid": {"tolerance": bad}}, "between 0 and 1") for bad in (0, 1, -1e-3)),
    ],
)
def test_bad_input_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        Case({"boundary": {"rim": ring()}, "liquid": {"volume": 1}} | tables)


def test_a_tolerance_leaves_the_backend_open():
    assert case().grid == GridOptions()
    assert case(grid={"size": 2}).grid == GridOptions(size=(2,))
    tight = case().with_values({"grid.tolerance": 1e-6})
    assert tight.grid == GridOptions("auto", tolerance=1e-6) == Case(tight.resolved).grid
    assert tight.with_values({"grid.tolerance": None}).grid == GridOptions()
    assert tight.with_values({"grid.backend": "fd"}).grid.backend == "fd"
    assert tight.with_values({"grid.size": 8}).grid == GridOptions("fd", (8,), tolerance=1e-6)


@pytest.mark.parametrize("size", [None, 6])
def test_chebyshev_takes_corners_on_patches(size):
    grid = {"backend": "chebyshev", "size": size}
    made = case({"rim": {"wire": SQUARE}}, surface={"topology": "disk"}, grid=grid)
    assert made.grid.backend == "chebyshev"


def test_a_listed_stadium_has_joints_where_its_edges_meet_its_arcs():
    a = np.linspace(-np.pi / 2, np.pi / 2, 40)
    end = np.column_stack([2 + np.cos(a), np.sin(a)])
    wire = supports(case({"rim": {"wire": np.vstack([end, -end])}}))["rim"]
    assert not wire.corners and len(wire.joints) == 4
    assert np.abs(wire.sample(np.array(wire.joints))) == pytest.approx(np.tile([2, 1, 0], (4, 1)))


@pytest.mark.parametrize(("name", "options"), [("a.stl", {"binary": True}), ("a.vtu", {})])
def test_a_start_mesh_is_welded_and_kept_in_the_case(tmp_path, name, options):
    loose = POINTS[ROOF.ravel()] + 1e-8 * np.random.default_rng(0).normal(size=(12, 3))
    meshio.Mesh(loose, [("triangle", np.arange(12).reshape(4, 3))]).write(
        tmp_path / name, **options
    )
    made = case({"floor": FLOOR}, surface={"start": tmp_path / name})
    (tmp_path / name).unlink()
    vertices, triangles = made.problem.mesh
    assert vertices.shape == (5, 3) and made.problem.start is None
    assert vertices[triangles] == pytest.approx(POINTS[ROOF], abs=1e-7)
    stored = json.loads(json.dumps(made.resolved))
    for copy in (Case.from_resolved(stored), pickle.loads(pickle.dumps(made))):
        assert copy.resolved == stored
        assert all(map(np.array_equal, copy.problem.mesh, made.problem.mesh))


def test_polygons_are_split_without_overlap_whatever_the_encoding(tmp_path):
    corners = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0), (3, 0), (3, 1)]
    lines = [f"v {x} {y} 0" for x, y in corners] + [
        "vn 0 0 1",
        "f 1 2 3 4 5 6",
        "f 6//1 7//1 8//1 1//1",
    ]
    (tmp_path / "l.obj").write_bytes("\r\n".join(lines).encode("utf-16"))
    areas = area_vectors(mesh_file.read_triangles(tmp_path / "l.obj"))[:, 2]
    assert len(areas) == 6 and (areas > 0).all() and areas.sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.vtu", "<nothing/>", "not that of a .vtu"),  # on which meshio exits
        ("a.off", "OFF\n# and no more", "cut short"),  # on which it never returns
        ("a.stl", "solid a\nfacet normal 0 0 1\n", "cut short"),
        ("a.docx", "text", "extension"),
        ("a.vtu", '<!DOCTYPE a [<!ENTITY b "&c;&c;">]><a/>', "entity"),
    ],
)
def test_a_damaged_mesh_gets_a_message(tmp_path, monkeypatch, capfd, name, content, message):
    monkeypatch.setattr(mesh_file, "SECONDS", 0.3)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"surface.start: in {name}, .*{message}"):
        case(surface={"start": tmp_path / name})
    assert capfd.readouterr() == ("", "")


def test_a_mesh_has_a_limit(monkeypatch):
    monkeypatch.setattr(mesh_triangles, "MAX_TRIANGLES", 3)
    with pytest.raises(InputError, match="over 3 triangles"):
        case(surface={"start": {"vertices": POINTS, "triangles": ROOF}})
