import io
import subprocess
import sys

import numpy as np
import pytest

import cmcfd
from cmcfd.diagram.records import BranchNote
from cmcfd.errors import InputError
from cmcfd.results.figures.chart import branch_stretches
from cmcfd.results.figures.smoothing import smooth
from cmcfd.results.meshes.thinning import thinned
from tests.results import runs, shapes
from tests.results.runs import curve, row

H = np.linspace(0.5, 3, 26)


def diagram(result):
    return result.plot()


def stability_map(result):
    return result.plot(limits=True)


def labels(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def spans(result, number=0):
    parts = branch_stretches(result.points, result.branches[number])
    return [(part.rows["volume"].tolist(), part.stable) for part in parts]


def test_the_diagram_shows_stability_events_and_shapes(tmp_path):
    result = runs.forked(tmp_path)
    figure = diagram(result)
    axes, *panels = figure.axes
    styles = [line.get_linestyle() for line in axes.lines[:4]]
    assert styles == ["--", "-", "--", "-"]
    fold, double, _ = result.events[["volume", "pressure"]].tolist()
    np.testing.assert_array_equal(axes.lines[1].get_xydata()[[0, -1]], [fold, double])
    np.testing.assert_array_equal(axes.lines[3].get_xydata()[0], double)
    assert {"fold", "bifurcation", "double bifurcation", "branch 1"} < set(labels(figure))
    assert [p.get_title() for p in panels] == [t.get_text() for t in axes.texts] == list("abcdef")
    assert axes.texts[-1].xy[0] in result.branches[1].points["volume"]
    assert len(diagram(runs.forked()).axes) == 1


@pytest.mark.parametrize("outside, between", [(0, False), (1, True)])
def test_stability_between_neighbouring_events(outside, between):
    event = {"kind": "bifurcation", "multiplicity": 1}
    rows = [row(0, 0, 0, index=outside), row(1, 1, 0, **event), row(2, 2, 0, **event)]
    result = runs.result([*rows, row(3, 3, 0, index=outside)])
    assert spans(result) == [([0, 1], not between), ([1, 2], between), ([2, 3], not between)]


def test_a_transcritical_branch_passes_through_its_event():
    rows = [row(0, 5, 0, kind="bifurcation", multiplicity=1)]
    rows += [row(-1, 4, 1, branch=1, index=1), row(0, 6, -1, branch=1)]
    result = runs.result(rows, notes=[BranchNote(0), BranchNote(1, 0, 0)])
    assert spans(result, 1) == [([4, 5], False), ([5, 6], True)]


@pytest.mark.parametrize(
    "parameter, held, volumes, expected",
    [
        ("pressure", "pressure", (1, 2), ("volume", "pressure")),
        ("h", "volume", (1, 1), ("h", "pressure")),
        ("h", "pressure", (1, 2), ("h", "volume")),
        ("h", "pressure", (0, 1e-16), ("h", "area")),
    ],
)
def test_the_axes_show_what_varies(parameter, held, volumes, expected):
    rows = [row(k, volume, 0) for k, volume in enumerate(volumes)]
    result = runs.result(rows, liquid={held: 0}, continuation={"parameter": parameter})
    axes = diagram(result).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == expected


@pytest.mark.parametrize("format, start", [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_a_single_flat_film_with_an_odd_name(format, start, tmp_path):
    name = r"$\nosuch{ _a$"
    rows = [row(0, 0, 0, kind="saved")]
    result = runs.result(
        rows, folder=tmp_path, surfaces=[shapes.pillow(0)], name=name, continuation=None
    )
    figure, file = diagram(result), io.BytesIO()
    figure.savefig(file, format=format)
    assert file.getvalue().startswith(start)
    (panel,), (title, caption) = figure.axes, figure.texts
    assert title.get_text() == name and "stable" in caption.get_text()
    assert panel.collections and not panel.axison


def test_empty_tables_draw_empty_axes():
    assert not diagram(runs.result([])).axes[0].lines
    assert "No fold" in runs.forked(track=runs.TRACK).plot(limits=True).axes[0].texts[0].get_text()
    with pytest.raises(InputError, match=r"\[track\]"):
        stability_map(runs.forked())


def test_pyplot_stays_unloaded():
    code = "import sys, cmcfd.results.figures.diagram; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("size", [(128, 512), (8, 4096), (2000, 24), (4, 8)])
def test_thinning_keeps_the_boundary_and_the_budget(size):
    surface = shapes.cap(size=size)
    thin = thinned(surface, 2000)
    assert min(2000, surface.normal.size / 3) * 0.9 <= thin.mean_curvature.size <= 2000
    np.testing.assert_array_equal(thin.points[[0, -1], 0], surface.points[[0, -1], 0])


def shaded(rows, limits, *places):
    """Whether the map's stable region covers each (h, volume)."""
    result = runs.result(rows, limits=limits, track=runs.TRACK)
    (region,) = stability_map(result).axes[0].patches
    return [bool(region.get_path().contains_point(place)) for place in places]


def branch(*marks):
    """Rows from volumes with an index, or with "fold"."""
    fold = {"kind": "fold", "multiplicity": 1}
    return [
        row(k, volume, 0, **(fold if mark == "fold" else {"index": mark}))
        for k, (volume, mark) in enumerate(marks)
    ]


BETWEEN = branch((1.5, 1), (1, "fold"), (3, 0), (6, "fold"), (5, 1))


@pytest.mark.parametrize("gap", [0, 0.06])
def test_the_region_follows_a_limit_that_changes_kind(gap):
    lower = curve(0, H, H, index=1 * (2 - gap + 1e-9 < H))
    later = curve(1, H, 2 * H - 2, kind="bifurcation", index=1 * (2 + gap - 1e-9 > H))
    limits = lower + later + curve(2, H[::-1], 5 + H[::-1])
    inside = [(0.55, 0.6), (2.01, 2.2), (2.95, 4), (2.95, 7.9)]
    outside = [(0.55, 0.5), (2.01, 1.8), (2.95, 3.5), (2.01, 7.1)]
    assert shaded(BETWEEN, limits, *inside, *outside) == [True] * 4 + [False] * 4
    figure = stability_map(runs.result(BETWEEN, limits=limits, track=runs.TRACK))
    assert {"stable", "fold", "bifurcation", "limit changes kind"} < set(labels(figure))


@pytest.mark.parametrize("side", [-1, 1])
def test_the_branch_decides_the_side_of_a_lone_border(side):
    rows = branch((4 + 3 * side, 0), (4, "fold"), (4 + side, 1))
    places = (2.05, 5.05 + 0.2 * side), (2.05, 5.05 - 0.2 * side)
    assert shaded(rows, curve(0, H, 3 + H), *places) == [True, False]


def test_the_region_follows_a_border_that_doubles_back():
    """As a short bridge's does, where the fold gives way to a bifurcation."""
    fold = curve(0, H, H, index=1 * (H < 0.69))
    h, volume = [0.6, 0.7, 0.8, 0.85, 0.8, 0.65, 0.5], [0.4, 0.7, 1, 1.5, 2, 2.4, 2.6]
    hook = curve(1, h, volume, kind="bifurcation", multiplicity=2, index=[1, 0, 0, 0, 0, 0, 0])
    places = (0.81, 0.9), (0.81, 3), (0.55, 3), (0.81, 1.5), (0.55, 1.5)
    limits = fold + hook + curve(2, H, 5 + H)
    assert shaded(BETWEEN, limits, *places) == [True, True, True, False, False]


def test_a_point_just_past_its_fold_does_not_shade_the_far_side():
    rows = branch((1, 0), (3.999, 0), (4.001, 0), (4, "fold"))
    assert shaded(rows, curve(0, H, 3 + H), (2.05, 4.5), (2.05, 5.5)) == [True, False]


def test_an_unstable_tongue_stays_blank():
    rows = branch((1, 0), (3, "fold"), (4, 1), (5, "fold"), (7, 0))
    volume = np.linspace(2.6, 5.4, 15)
    tongue = 2 - (volume - 4) ** 2
    limits = curve(0, tongue, volume) + curve(1, tongue, volume) + curve(2, H, H, index=1)
    assert shaded(rows, limits, (1.5, 4), (1.5, 2), (1.5, 6), (2.5, 4)) == [False, True, True, True]


def test_the_region_stops_where_a_border_was_lost():
    limits = curve(0, H, H) + curve(1, H[:16], 5 + H[:16])
    assert shaded(BETWEEN, limits, (1.95, 4), (2.05, 4)) == [True, False]


def test_nothing_is_shaded_if_a_limit_has_no_border():
    limits = curve(0, [1], [1]) + curve(1, H, 5 + H)
    figure = stability_map(runs.result(BETWEEN, limits=limits, track=runs.TRACK))
    assert not figure.axes[0].patches and "stable" not in labels(figure)


def test_lines_are_smooth_but_stop_at_a_fold_and_keep_a_cusp():
    angles = np.array([0, 0.5, 0.5 + 1e-9, 0.8, 1.4, 1.9, 2.5])
    rows = [row(k, np.cos(a), np.sin(a)) for k, a in enumerate(angles)]
    rows[0] |= {"kind": "fold", "multiplicity": 1}
    line = diagram(runs.result(rows)).axes[0].lines[0].get_xydata()
    assert np.abs(np.hypot(*line.T) - 1).max() < 0.02  # straight segments miss by 0.045
    assert line[:, 0].max() == 1

    t = np.linspace(-1, 1, 9)
    cusp = smooth(np.column_stack([t**2, t**3]))
    assert cusp[:, 0].min() == 0


def test_a_line_through_points_that_bend_one_way_does_not_wobble():
    volume = np.array([0, 0.1, 0.32, 0.65, 1.09, 1.53, 2.01, 2.67, 3.84, 10, 35])
    pressure = np.array([0, 18.7, 54.8, 96.1, 124.7, 135.4, 137.7, 134.6, 125.4, 89.4, 34])
    line = smooth(np.column_stack([volume, pressure]))
    dx, dy = np.diff(line[line[:, 0] <= 2.67], axis=0).T
    assert (np.diff(np.arctan2(dy, dx)) < 0).all()


def test_a_power_of_ten_stands_beside_its_axis():
    case = {"boundary": {"rim": {"wire": ["0.01*cos(t)", "0.01*sin(t)"]}}, "liquid": {"volume": 0}}
    case |= {"surface": {"topology": "disk"}, "grid": {"size": [8, 16]}}
    figure = cmcfd.run(case | {"continuation": {"parameter": "volume", "range": [0, 3e-7]}}).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].xaxis.get_offset_text().get_text() == "×10⁻⁷"
