"""The closed body over solids of many faces: a dome that covers something on a floor."""

import numpy as np
import pytest
import trimesh

import cmcfd
from cmcfd.arrays import dot
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Line
from cmcfd.geometry.body.skirts import skirts_of
from cmcfd.results.export import triangle_mesh

# Each solid, and what it takes from the dome.
COVERED = {
    "a washer": ("0.2 < hypot(x, y) < 0.5 and z < 0.2", np.pi * 0.21 * 0.2),
    "an L": ("abs(x) < 0.4 and abs(y) < 0.4 and z < 0.3 and (x < -0.2 or y < -0.2)", 0.28 * 0.3),
    "a knob": ("x^2 + y^2 + (z - 0.2)^2 < 0.09", np.pi * 0.25 * (0.9 - 0.5) / 3),
    "half an egg": ("x^2 + 2*y^2 + 4*z^2 < 0.36", 2 / 3 * np.pi * 0.216 / 8**0.5),
    "a vault with a chimney": (
        "(x^2 + z^2 < 0.16 and abs(y) < 0.5) or (abs(x) < 0.1 and abs(y) < 0.1 and z < 0.6)",
        np.pi * 0.08 + 0.2 * (0.12 - 0.1 * 0.15**0.5 - 0.16 * np.arcsin(0.25)),
    ),
}


@pytest.mark.parametrize("name", COVERED)
def test_the_body_is_watertight_and_has_the_volume_of_the_liquid(name):
    text, taken = COVERED[name]
    table = {"w": {"wall": {"kind": "formula", "solid": f"z < 0 or ({text})"}}}
    case = cmcfd.Case({"boundary": table, "liquid": {"volume": 1}})
    solid = case.problem.first_setting.supports["w"].wall
    u, v = np.meshgrid(np.linspace(0, np.pi / 2, 97), np.arange(192) * np.pi / 96, indexing="ij")
    dome = np.stack([np.sin(u) * np.cos(v), np.sin(u) * np.sin(v), np.cos(u).round(14)], axis=-1)
    rim = Line.polygon("w", dome[-1])
    line = Line("w", rim.points, rim.steps, True, int(solid.locate(dome[-1])[0]))
    skirts = skirts_of(Closure.round([line], {"w": solid}))
    surface = Surface("disk", True, True, dome, dome, u, u, np.zeros((0, *u.shape)), skirts)
    mesh = triangle_mesh(surface, format="ply", closed=True)
    body = trimesh.Trimesh(mesh.points, mesh.cells[0].data, process=False)
    assert body.is_volume and body.volume == pytest.approx(2 * np.pi / 3 - taken, rel=1e-3)
    wetted = np.linalg.norm(body.vertices[body.faces], axis=-1).min(axis=1) < 0.999
    centres, normals = body.triangles_center[wetted], body.face_normals[wetted]
    is_backward = dot(normals, solid.normal(centres)) > 0.5
    assert np.abs(solid.height(centres)).max() < 5e-3 and not is_backward.any()
