import json
import os
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from cmcfd.diagram.records import BranchNote
from cmcfd.errors import InputError
from cmcfd.results import report
from cmcfd.results.report import write_report
from tests.results import runs, shapes

ODD = '</script><!--<b id="made">$a &amp; %{x}</b>'
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        missing("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report. It must neither log an error nor ask for anything but itself."""
    page = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
    page.set_default_timeout(90_000)
    path = tmp_path / "report.html"
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))

    def show(result):
        page.goto(write_report(result, path).as_uri())
        page.wait_for_selector("#surface[data-row]", state="attached")
        return page

    yield show
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def assert_shown(page, result, branch, step, *, mode):
    points = result.points
    (number,) = np.flatnonzero((points["branch"] == branch) & (points["step"] == step))
    page.wait_for_selector(f'#surface[data-row="{number}"] canvas')
    assert page.inner_text("#selection").startswith(f"Branch {branch}, step {step}:")
    *drawn, colours = page.eval_on_selector(
        "#surface", "({data: [mesh]}) => [mesh.x, mesh.y, mesh.z, mesh.intensity]"
    )
    surface = result.surface(branch, step)
    np.testing.assert_allclose(np.transpose(drawn), surface.points.reshape(-1, 3), atol=1e-4)
    assert abs(np.corrcoef(colours, surface.modes[mode - 1].ravel())[0, 1]) > 0.999


def test_clicks_show_surfaces_with_their_critical_modes(show, tmp_path):
    result = runs.forked(tmp_path)
    page = show(result)
    assert_shown(page, result, 0, -6, mode=1)

    dot = page.locator("#diagram .trace:has(.point)").first.locator(".point").last.bounding_box()
    page.mouse.move(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
    page.wait_for_selector("#diagram .hovertext")
    page.mouse.down()
    page.mouse.up()
    assert_shown(page, result, 1, 4, mode=1)
    assert page.is_disabled("#next")
    page.keyboard.press("ArrowLeft")
    assert_shown(page, result, 1, 3, mode=1)

    page.locator("#events tbody tr").last.click()
    assert_shown(page, result, 0, 9, mode=2)
    assert "gave up: the neck closed" in page.inner_text("#branches")
    assert "supercritical pitchfork, from branch 0, step 6" in page.inner_text("#branches")


def test_names_stay_text(show):
    rows = [runs.row(k, 1, k, **{ODD: k, "mu_3": np.nan}) for k in range(3)]
    rows[1] |= {"kind": "fold", "multiplicity": 1}
    case = {"continuation": {"parameter": ODD}, "parameters": {ODD: ODD}}
    page = show(runs.result(rows, name=ODD, warnings=(ODD,), **case))
    assert page.locator("#made").count() == 0
    assert page.title() == ODD
    for selector in ("h1", ".warning", "#diagram .xtitle", "#events th:nth-child(5)", "dt"):
        assert page.text_content(selector) == ODD
    assert f"parameters.{ODD}" in page.inner_text("#case")
    assert "no surface" in page.inner_text("#caption")


@pytest.mark.parametrize("width", [420, 1200])
def test_the_toolbar_leaves_the_legend_clear(show, width):
    rows = [runs.row(k, k, k + n, branch=n) for n in range(9) for k in range(2)]
    page = show(runs.result(rows, notes=[BranchNote(n) for n in range(9)]))
    page.set_viewport_size({"width": width, "height": 900})
    page.evaluate("Plotly.Plots.resize('diagram')")
    legend = page.locator("#diagram .legend .bg").bounding_box()
    buttons = [it.bounding_box() for it in page.locator("#diagram .modebar-btn").all()]
    assert len(buttons) == 4 and min(it["x"] for it in buttons) >= legend["x"] + legend["width"]


def data(path):
    return json.loads(re.search(r'type="application/json">(.*)</script>', path.read_text())[1])


def test_a_long_run_keeps_its_events_within_the_budget(tmp_path, monkeypatch):
    rows = [runs.row(k, k, k) for k in range(2000)]
    rows[777] |= {"kind": "fold", "multiplicity": 1}
    result = runs.result(rows, folder=tmp_path, surfaces=[shapes.cap(size=(32, 128))])
    one = result.files["branch", 0, 0]
    result = replace(result, files={("branch", 0, k): one for k in range(2000)})
    monkeypatch.setattr(report, "_MOST_SURFACES", 150)
    monkeypatch.setattr(report, "_PAGE_NODES", 100_000)
    packed = data(write_report(result, tmp_path / "report.html"))
    assert len(packed["rows"]) == 2000 and len(packed["surfaces"]) == 150
    assert "777" in packed["surfaces"]
    assert len(json.dumps([packed["surfaces"], packed["grids"]])) < 10 * 100_000


def test_tracked_curves_come_with_their_map(tmp_path):
    result = runs.forked(limits=runs.curve(0, [1, 2], [1, 2]), track=runs.TRACK)
    page = write_report(result, tmp_path / "report.html").read_text()
    assert 'alt="Stability map" src="data:image/png' in page


def test_only_a_report_is_replaced_without_force(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("<html>mine</html>")
    with pytest.raises(InputError, match="is not a report"):
        write_report(runs.forked(), path)
    assert path.read_text() == "<html>mine</html>"
    with pytest.warns(UserWarning, match="has kept"):
        write_report(runs.forked(), path, force=True)
    assert (tmp_path / "earlier" / path.name).read_text() == "<html>mine</html>"
    write_report(runs.forked(name="second"), path)
    assert "<h1>second</h1>" in path.read_text()


def test_mistakes_get_a_message(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is a folder"):
        write_report(runs.forked(), tmp_path, force=True)
    with pytest.raises(InputError, match="no solutions"):
        write_report(runs.result([]), tmp_path / "report.html")
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(InputError, match="pip install plotly"):
        write_report(runs.forked(), tmp_path / "report.html")


def test_a_path_has_arrows_and_dotted_jumps(show, tmp_path):
    places = [(1, 1), (2, 2), (2, 1), (3, 1), (1, 0)]
    kinds, legs = ["regular", "jump", "landing", "end", "end"], [0, 0, 0, 0, 1]
    rows = [runs.row(k, *places[k], kind=kinds[k], leg=legs[k], dissipated=k / 2) for k in range(5)]
    plan = {"parameter": "volume", "path": [1, 3, 1]}
    surfaces = [runs.forked(tmp_path).surface(0, 0)] * 5
    page = show(runs.result(rows, folder=tmp_path, surfaces=surfaces, continuation=plan))
    traces = page.eval_on_selector("#diagram", "plot => plot.data")
    assert sum(trace.get("line", {}).get("dash") == "dot" for trace in traces) == 1
    assert sum(trace.get("name") == "arrow" for trace in traces) == 4
    assert "vanishes" not in page.inner_text("#caption")  # this jump is at a touch
    assert "dissipated" in page.inner_text("#values")
