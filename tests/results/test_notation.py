"""Titles, units and digits in the summary, the figures and the report; and the user's settings."""

import json
import os
import re
import subprocess
import sys
from decimal import Decimal

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd.results.figures.notation import Notation
from cmcfd.results.report import write_report
from tests.results import runs, shapes


def number(value, error):
    return Notation().number({"area": value, "error_area": error}, "area", 10)


def page_of(result, folder):
    page = write_report(result, folder / "report.html").read_text(encoding="utf-8")
    return page, json.loads(re.search(r'type="application/json">(.*)</script>', page)[1])


@pytest.mark.parametrize(
    "value, error, text",
    [
        (1.9526451, 0.00123, "1.953 ± 0.002"),
        (1.9999999, 3e-4, "2.0000 ± 0.0003"),
        (1.9526451, 0.096, "2.0 ± 0.1"),
        (-1234.5, 17, "-1230 ± 20"),
        (-1e-5, 0.003, "0.000 ± 0.003"),
        (1e-17, 2e-9, "0 ± 2e-09"),
        (4.12345e-9, 2e-12, "4.123e-09 ± 2e-12"),
        (np.pi, 1e-9, "3.141592654 ± 1e-09"),
        (np.pi, 0, "3.141592654"),
        (np.pi, np.nan, "3.141592654"),
        (np.pi, np.inf, "3 ± inf"),
        (np.nan, 0.1, "nan"),
    ],
)
def test_a_value_has_the_digits_that_hold(value, error, text):
    assert number(value, error) == text


@settings(max_examples=200, derandomize=True)
@given(st.floats(-1e30, 1e30), st.floats(1e-30, 1e30))
def test_the_printed_error_covers_the_estimate_and_the_rounding(value, error):
    shown, bound = map(Decimal, number(value, error).split(" ± "))
    assert 0.999 * error <= bound <= 2.001 * max(error, 1e-15 * abs(value))
    assert abs(shown - Decimal(value)) <= bound


def with_errors(**case):
    errors = {"error_volume": np.nan, "error_pressure": np.nan, "error_mu_1": np.nan}
    rows = [runs.row(k, v, 1.5312345, **errors) for k, v in enumerate([3, 0.7992248, 2])]
    rows[1] |= {"kind": "fold", "multiplicity": 1, "error_volume": 3e-4, "error_pressure": 0.02}
    return runs.result(rows, **case)


def test_errors_show_in_the_summary_and_the_report(tmp_path):
    result = with_errors()
    assert "fold at volume = 0.7992 ± 0.0003, pressure = 1.53 ± 0.02" in repr(result)
    assert "volume 0.7992 to 3;" in repr(result)
    page, data = page_of(result, tmp_path)
    assert "<td>0.7992 ± 0.0003</td><td>1.53 ± 0.02</td>" in page
    assert [row["texts"][1] for row in data["rows"]] == ["1.5312345", "1.53 ± 0.02", "1.5312345"]


def test_a_parameter_is_not_taken_for_an_error():
    text = repr(with_errors(parameters={"error_volume": 3e-4}))
    assert "fold at volume = 0.7992248, pressure = 1.53 ± 0.02" in text


def test_a_single_solution_shows_its_errors():
    errors = {"error_volume": 0.0, "error_pressure": 0.004, "error_mu_1": 0.03, "mu_2": 2.3456}
    result = runs.result([runs.row(0, 1.25, 1.87654, **errors)], continuation=None)
    assert "volume      1.25\n  pressure    1.877 ± 0.004\n" in repr(result)
    assert "eigenvalues 1.00 ± 0.03, 2.35, 3.00" in repr(result)
    axes = result.plot().axes[0]
    ticks = [it.get_text() for it in (*axes.get_xticklabels(), *axes.get_yticklabels())]
    assert ticks == ["1.25", "1.877 ± 0.004"]


def test_a_case_with_units_is_shown_in_them(tmp_path):
    fold = {"kind": "fold", "multiplicity": 1}
    more = {"area": 6e-6, "h": 1e-3, "error_volume": 2e-12}
    rows = [runs.row(k, v * 1e-9, 100.0 + k, **more) for k, v in enumerate([5, 3, 2, 4])]
    rows[2] |= fold
    rows[3] |= {"index": 1}
    h = np.linspace(1e-3, 3e-3, 5)
    limits = [row | {"area": 6e-6, "error_volume": 0.0} for row in runs.curve(0, h, 2e-6 * h)]
    case = {
        "liquid": {"volume": "5 uL", "surface_tension": "72 mN/m"},
        "parameters": {"h": "1 mm"},
        "track": {"parameter": "h", "range": ["0.5 mm", "3 mm"]},
    }
    surfaces = [shapes.cap(scale=1e-3)]
    result = runs.result(rows, limits=limits, folder=tmp_path, surfaces=surfaces, **case)
    assert "fold at volume = 2.000 ± 0.002 µL, pressure = 102 Pa" in repr(result)
    assert "h 1 to 3 mm" in repr(result)
    axes = result.plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("volume (µL)", "pressure (Pa)")
    assert axes.dataLim.intervalx == pytest.approx([2, 5])
    axes = result.plot(limits=True).axes[0]
    assert axes.get_xlabel() == "h (mm)" and axes.get_xlim() == pytest.approx((0.5, 3))
    assert axes.patches[0].get_path().contains_point((2, 5))
    page, data = page_of(result, tmp_path)
    assert "<th>volume (µL)</th>" in page and data["rows"][0]["place"] == pytest.approx([5, 100])
    assert data["axes"][0] == "x (mm)" and data["surfaces"]["0"]["low"][0] == pytest.approx(-1)


def test_the_title_heads_the_figures_and_the_report(tmp_path):
    result = runs.forked(title="Pad <B> at $5", track=runs.TRACK)
    for limits in (False, True):
        assert result.plot(limits=limits).axes[0].get_title(loc="left") == "Pad <B> at $5"
    page, _ = page_of(result, tmp_path)
    assert "<h1>Pad &lt;B&gt; at $5</h1>" in page and "<title>Pad &lt;B&gt; at $5</title>" in page
    figure = runs.forked(title="A long title. " * 40).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].get_tightbbox().x1 <= figure.bbox.x1


SMALL = {"grid.size": [6, 12], "continuation": None, "liquid.volume": 1, "title": "A small cap"}
AWKWARD = {"text.usetex": True, "savefig.dpi": 1e6, "font.size": 900, "savefig.bbox": "tight"}


def test_settings_of_matplotlib_do_not_reach_the_files_of_a_run(tmp_path):
    case = cmcfd.Case.read("cap").with_values(SMALL)
    result = cmcfd.run(case, out=tmp_path / "plain")
    assert result.plot().texts[0].get_text() == "A small cap"
    with matplotlib.rc_context(AWKWARD):
        cmcfd.run(case, out=tmp_path / "odd")
        cmcfd.converge(case, out=tmp_path / "study")
        page_of(runs.forked(limits=runs.curve(0, [1, 2], [1, 2]), track=runs.TRACK), tmp_path)
        assert matplotlib.rcParams["font.size"] == 900
    plain, odd = ((tmp_path / name / "diagram.png").read_bytes() for name in ("plain", "odd"))
    assert plain == odd and (tmp_path / "study" / "convergence.png").exists()


def test_a_plot_follows_the_settings_but_needs_no_latex(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with matplotlib.rc_context({"text.usetex": True, "axes.labelsize": 17}):
        figure = runs.forked().plot()
        figure.savefig(tmp_path / "a.png")
    assert figure.axes[0].xaxis.label.get_size() == 17


def test_a_run_survives_settings_that_stop_matplotlib(tmp_path):
    (tmp_path / "matplotlibrc").write_bytes("# Größe\n".encode("latin-1"))
    code = f"import cmcfd; cmcfd.run(cmcfd.Case.read('cap').with_values({SMALL}), out='run')"
    env = os.environ | {"PYTHONPATH": os.path.dirname(cmcfd.__path__[0])}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True)
    assert done.returncode == 0 and b"Correct your matplotlibrc" in done.stderr
    assert cmcfd.load(tmp_path / "run").complete
