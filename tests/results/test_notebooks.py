"""Results in Jupyter, pandas and PyVista."""

import base64
import csv
import io
import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image

import cmcfd
from cmcfd.continuation.plan import Plan, Span
from cmcfd.diagram.notebook import picture
from cmcfd.studies.bar import run_gauge

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "data"
MORE = """
small = case.with_values({"continuation": None})
cmcfd.run(small, progress=lambda row: None)
cmcfd.sweep(small, {"liquid.volume": [3, 4]})
try:
    cmcfd.run(case.with_values({"continuation.max_points": 3}))
except cmcfd.ComputationError:
    pass
"""


def blue_share(png):
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)
    return np.mean(pixels[..., 2] > pixels[..., 0] + 30)


def test_the_example_notebook(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    book = nbformat.read(ROOT / "examples" / "bridge.ipynb", as_version=4)
    book.cells.append(nbformat.v4.new_code_cell(MORE))
    NotebookClient(book, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    (bar, result), (table,), (surface,), (printed, *_), more = (
        cell.outputs for cell in book.cells if cell.cell_type == "code"
    )
    assert bar.data["text/html"] == '<progress value="1.000"></progress> bridge: done'
    assert "solutions on 1 branch" in result.data["text/html"]
    diagram = re.search('base64,(.*?)"', result.data["text/html"])[1]
    assert blue_share(base64.b64decode(diagram)) > 0.002
    assert "bifurcation" in table.data["text/html"]
    assert blue_share(base64.b64decode(surface.data["image/png"])) > 0.1
    # At the bifurcation, the bridge between unit rings bulges to a radius of 1.5.
    assert float(printed.text.split()[-1]) == pytest.approx(3 * np.pi, rel=0.02)
    sweep, stopped = (output.data["text/plain"] for output in more)
    assert sweep == "bridge: done" and stopped.startswith("bridge: stopped: branch 0, step")


def test_the_bar_measures_the_range_that_a_branch_has_covered():
    gauge = run_gauge(Plan(Span("volume", (1, 5))))
    rows = [(0, 2), (0, 4), (0, 3), (0, 1), (1, 4)]
    shares = [gauge({"branch": branch, "step": 0, "volume": value})[0] for branch, value in rows]
    assert shares == [0, 0.5, 0.5, 0.75, 0]


def test_the_data_frame_is_a_copy_of_the_csv_file():
    result = cmcfd.load(STORED / "run-format-3")
    frame = result.to_pandas()
    with open(STORED / "run-format-3" / "points.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(frame) == list(rows[0]) and list(frame["kind"]) == [row["kind"] for row in rows]
    assert list(frame["volume"]) == [float(row["volume"]) for row in rows]
    frame.loc[:, "volume"] = 0.0
    assert result.points["volume"].all() and result.to_pandas(limits=True).empty


def test_a_hemisphere_in_pyvista():
    rim = {"rim": {"wire": lambda t: (np.cos(t), np.sin(t), 0 * t)}}
    table = {"surface": {"topology": "disk"}, "boundary": rim, "liquid": {"volume": 2 * np.pi / 3}}
    result = cmcfd.run(table)
    mesh = result.to_pyvista(0, 0)
    assert mesh.area == pytest.approx(2 * np.pi, rel=2e-3)
    assert mesh["H"] == pytest.approx(-1, rel=2e-3) and "mode_1" in mesh.point_data
    assert mesh["normal"] == pytest.approx(np.asarray(mesh.points), abs=0.01)
    assert (mesh.face_normals * mesh.cell_centers().points).sum(axis=1).min() > 0.99
    assert {len(face) for face in mesh.irregular_faces} == {3, 4}
    assert pickle.loads(pickle.dumps(replace(result, files={}))).points == result.points


def test_a_foam_names_both_sides_and_is_drawn_even_if_large(monkeypatch):
    result = cmcfd.load(STORED / "foam-format-3")
    surface = result.surface(*max(result.files)[1:])
    mesh = surface.to_pyvista()
    assert {*zip(mesh["body"], mesh["outside"], strict=True)} == {(0, -1), (1, -1), (0, 1)}
    whole = blue_share(surface._repr_png_())
    monkeypatch.setattr(picture, "MOST_FACES", 10)
    assert whole > 0.1 and blue_share(surface._repr_png_()) == pytest.approx(whole, rel=0.1)


def test_a_result_shows_its_name_as_text_even_without_rows():
    result = cmcfd.load(STORED / "run-format-3")
    page = replace(result, name="<b>", points=result.points[:0], branches=())._repr_html_()
    assert "&lt;b&gt;: 0 solutions" in page and "<img" not in page


@pytest.mark.parametrize("name", ["pandas", "pyvista"])
def test_a_missing_library_is_named(monkeypatch, name):
    result = cmcfd.load(STORED / "run-format-3")
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"not installed.*pip install {name}"):
        result.to_pandas() if name == "pandas" else result.to_pyvista(*max(result.files)[1:])
