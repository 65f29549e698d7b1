"""The solids and wires that are stored and drawn round the liquid."""

import json
import re

import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import cmcfd
from cmcfd.geometry.scenery import scenery
from cmcfd.results.meshes.solids import solids_beside
from cmcfd.results.report import write_report
from tests.cases import cylinder, plane, ring, sphere
from validation.solids import ORIGIN, Z, among, wall

WALLS = {
    "plane": plane(ORIGIN, [0.2, 0, 1]),
    "sphere": sphere([0, 0, -1], 1, 90),
    "tube": cylinder("tube", 90),
    "cone": wall(90, "cone", point=ORIGIN, axis=[0, 0, -1], half_angle=130),
    "formula": wall(90, "formula", solid="z < 0.3*sin(2*x)*cos(y)"),
}


@pytest.mark.parametrize("kind", WALLS)
def test_triangles_lie_on_their_wall_and_outside_the_others(kind):
    problem = cmcfd.Case(among(1, WALLS[kind], plane([0.5, 0, 0], [-1, 0, 0]))).problem
    supports = problem.setting({}).supports
    drawn = scenery(supports, np.array([[-1.0, -1, -0.5], [0.5, 1, 1]]))
    own, other = (it.wall for it in supports.values())
    a, b, c = drawn.points[drawn.triangles[drawn.triangle_owners == 0]].swapaxes(0, 1)
    assert len(a) > 50 and np.abs(own.height(a)).max() < 0.01
    assert other.height(a).min() > -1e-3
    assert (np.cross(b - a, c - a) * own.normal((a + b + c) / 3)).sum(axis=1).min() >= 0


def test_the_series_the_figure_and_the_report_show_them(tmp_path):
    case = among(2, ring(), plane(Z, [0, 0, -1])) | {"output": {"plots": False}}
    result = cmcfd.run(case, out=tmp_path / "run")
    (surface,) = (tmp_path / "run" / "surfaces").iterdir()
    stored = solids_beside(surface)
    assert stored.points[stored.triangles][..., 2] == pytest.approx(1)
    assert np.linalg.norm(stored.points[stored.segments], axis=-1) == pytest.approx(1)
    assert f"solids/{surface.name}" in (tmp_path / "run" / "branch-0-solids.pvd").read_text()
    painted = [it for axes in result.plot().axes for it in axes.findobj(PolyCollection)]
    assert len(stored.triangles) in [len(it.get_paths()) for it in painted]
    page = write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'type="application/json">(.*)</script>', page)[1])
    assert all("solids" in it for it in data["surfaces"].values())
