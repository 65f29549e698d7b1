"""Solids with edges in the scenery and in ``cmcfd check``, against their areas in closed form."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cmcfd import Case
from cmcfd.cli import main
from cmcfd.discretisation.patches.triangulation import cells, halved
from cmcfd.geometry.drawing.faces import MOST_TRIANGLES, face_triangles
from cmcfd.geometry.scenery import scenery
from cmcfd.studies.check import check

BOX = {"kind": "box", "low": [-1, -0.5, 0], "high": [1, 0.5, 1]}
TURN = {"axis": [1, 2, 3], "angle": 40}
WINDOW = np.array([[-2.0, -2, -2], [2, 2, 2]])


def formula(solid):
    return {"kind": "formula", "solid": solid}


# The keys, the area, the volume of the solid, and their relative tolerance.
SOLIDS = {
    "box": ({"wall": BOX}, 10, 2, 1e-7),
    "turned box": ({"wall": BOX, "turn": TURN}, 10, 2, 1e-7),
    "tank": ({"wall": BOX, "inside": True}, 10, -2, 1e-7),
    "ell": (
        {"wall": formula("(0 < x < 2 and 0 < y < 1 or 0 < x < 1 and 0 < y < 2) and 0 < z < 1")},
        *(14, 3, 1e-7),
    ),
    "can": ({"wall": formula("hypot(x, y) < 1 and abs(z) < 1")}, 6 * np.pi, 2 * np.pi, 1e-2),
    "dome": ({"wall": formula("hypot(x, y, z) < 1 and z > 0")}, 3 * np.pi, 2 * np.pi / 3, 2e-2),
}


@pytest.mark.parametrize(("keys", "area", "volume", "tolerance"), SOLIDS.values(), ids=SOLIDS)
def test_the_triangles_cover_each_face_once(keys, area, volume, tolerance):
    problem = Case({"boundary": {"part": keys}, "liquid": {"volume": 1}}).problem
    drawn = scenery(problem.first_setting.supports, WINDOW)
    a, b, c = drawn.points[drawn.triangles].swapaxes(0, 1)
    vectors = np.cross(b - a, c - a) / 2
    assert np.linalg.norm(vectors, axis=1).sum() == pytest.approx(area, rel=tolerance)
    assert np.vdot(a, vectors) / 3 == pytest.approx(volume, rel=tolerance)


def test_a_part_with_many_triangles_is_thinned():
    t = np.arange(100) * np.pi / 50
    ring = np.c_[1 + 0.5 * np.cos(t), 0.5 * np.sin(t)]
    points = np.concatenate(
        [np.c_[np.outer(ring[:, 0], [np.cos(s), np.sin(s)]), ring[:, 1]] for s in t]
    )
    numbers = np.pad(np.arange(10_000).reshape(100, 100), (0, 1), "wrap")
    triangles = halved(cells(numbers))
    torus = SimpleNamespace(triangles=lambda: (points, triangles, np.zeros(len(triangles), int)))
    corners, _ = face_triangles(torus, WINDOW)
    a, b, c = corners.swapaxes(0, 1)
    assert 5000 < len(corners) <= MOST_TRIANGLES < len(triangles)
    assert np.vdot(a, np.cross(b, c)) / 6 == pytest.approx(np.pi**2 / 2, rel=1e-2)


def test_check_lists_and_labels_the_faces(tmp_path):
    part = {"wall": BOX, "angle": {"default": 100, "x+": 25, "y-": "90 + x"}, "shift": [0, 0, -1]}
    preview = check(
        Case({"boundary": {"chip": part}, "liquid": {"volume": 0.02}}), tmp_path / "a.png"
    )
    said = " ".join(str(preview).split())
    for line in ("x+ 25° at (1, 0, -0.5)", "z- 100° at (0, 0, -1)", "y- varies at (0, -0.5, -0.5)"):
        assert line in said
    above, below = preview.plot().subfigs[1].axes
    assert {"x+\n25°", "z+\n100°", "y-"} < {text.get_text() for text in above.texts}
    assert {"x-\n100°", "z-\n100°", "y+\n100°"} < {text.get_text() for text in below.texts}


def test_solids_are_shown_when_there_is_no_room_for_a_guess(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("full.toml").write_text(
        """
        boundary.tip.wall = { kind = "formula", solid = "max(abs(x), abs(y)) < 0.5*z" }
        boundary.floor.wall = { kind = "plane", point = [0, 0, 1], normal = [0, 0, 1] }
        boundary.roof.wall = { kind = "plane", point = [0, 0, 0], normal = [0, 0, -1] }
        liquid.volume = 1
        """
    )
    assert main(["check", "full.toml"]) == 2
    assert "plane2 90° at (-0.3333, 0, 0.6667)" in " ".join(capsys.readouterr().out.split())
    assert Path("full-check.png").read_bytes().startswith(b"\x89PNG")
