"""The solver's own surfaces, walls and lids close up around the volume that it reports."""

import tomllib

import numpy as np
import pytest

import cmcfd
from cmcfd.case import gallery
from tests.results import readers

ROUND, SQUARE = {"size": [16, 64]}, {"size": [16, 16]}
SPECTRAL = {"backend": "chebyshev", "size": [16, 12]}
ON_A_PLANE = {
    "surface": {"topology": "disk", "start": ["u*cos(v)", "u*sin(v)", "0.6*(1 - u^2)"]},
    "boundary": {
        "rim": {"wall": {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}, "angle": 70}
    },
}
KIDNEY = ["(1 + 0.3*cos(t))*cos(t) + 0.6*cos(2*t)", "1.2*sin(t)", 0]

# The gallery case, the volume, the grid, other tables to replace, and the volume's tolerance.
CASES = {
    "cap": ("cap", 4, ROUND, {}, 1e-6),
    "cap on the conformal square": ("cap", 2, SQUARE | {"map": "conformal"}, {}, 1e-3),
    "spectral cap": ("cap", 4, SPECTRAL, {}, 1e-3),
    "kidney": ("cap", 0.5, ROUND, {"boundary": {"rim": {"wire": KIDNEY}}}, 1e-4),
    "drop on a plane": ("cap", 1, ROUND, ON_A_PLANE, 1e-6),
    "pendant drop in metres": ("pendant-drop", 4e-9, ROUND, {}, 1e-6),
    "bridge": ("bridge", 5, ROUND, {}, 1e-6),
    "spectral bridge": ("bridge", 2, SPECTRAL, {}, 1e-3),
    "overhanging rivulet": ("rivulet", 0.25, SQUARE, {}, 1e-6),
    "plates": ("plates", 1, ROUND, {}, 1e-6),
    "spheres": ("spheres", 0.2, ROUND, {}, 1e-3),
    "fibre": ("fibre", 50, ROUND, {}, 1e-3),
    "round tube": ("round-tube", 3, ROUND, {}, 1e-3),
    "square tube": ("square-tube", 4, SQUARE, {"parameters": {"theta": 65}}, 1e-4),
}


@pytest.mark.parametrize("name, volume, grid, tables, tolerance", CASES.values(), ids=CASES)
def test_the_body_has_the_reported_volume(name, volume, grid, tables, tolerance, tmp_path):
    case = tomllib.loads(gallery.text(name)) | tables | {"grid": grid, "output": {"plots": False}}
    case["liquid"]["volume"] = volume
    del case["continuation"]
    (path,) = cmcfd.run(case).export(tmp_path, format="stl", closed=True)
    mesh = readers.mesh(path)
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert mesh.euler_number == (0 if name == "fibre" else 2)
    assert readers.thinnest(mesh) > 1e-4
    assert mesh.face_adjacency_angles.max() < 0.99 * np.pi, "two faces overlap"
    assert readers.volume(mesh) == pytest.approx(volume, rel=tolerance, abs=0)
