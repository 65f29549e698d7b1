"""Wires from drawings, workbooks and images, measured against closed forms."""

import json
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi

import cmcfd
from cmcfd import Case, InputError
from tests.case import pads
from tests.case.pads import case

LIQUID = {"volume": "5 uL", "surface_tension": "72 mN/m"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def wires(case):
    return list(case.problem.setting({}).supports.values())


def measure(wire):
    """The area within a wire and its centroid, by extrapolation from two polygons."""
    stops = np.unique([0, *wire.corners, *wire.joints, 1])

    def moments(count):
        s = np.linspace(stops[:-1], stops[1:], count, endpoint=False).T.ravel()
        a = wire.sample(s)[:, :2]
        b = np.roll(a, -1, axis=0)
        twice = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        return np.r_[twice.sum() / 2, twice @ (a + b) / 6]

    total = (4 * moments(1024) - moments(512)) / 3
    return total[0], total[1:] / total[0]


def areas(case):
    return [measure(wire)[0] for wire in wires(case)]


def svg(here, body, head=""):
    (here / "a.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" {head}>{body}</svg>')
    return "a.svg"


def dxf(draw, **options):
    pads.dxf("a.dxf", draw, **{"units": 0} | options)
    return "a.dxf"


@pytest.mark.parametrize("name", pads.FILES)
def test_the_pad_is_the_same_in_every_format(here, name):
    write, unit = pads.FILES[name]
    write(here / name)
    made = case(name, LIQUID, unit=unit)
    (here / name).unlink()
    stored = json.loads(json.dumps(made.resolved))
    assert Case.from_resolved(stored).resolved == stored and made.problem.warnings == ()
    assert list(made.problem.setting({}).supports) == ["rim", "rim_2"]
    assert list(Case.from_resolved(stored).problem.setting({}).supports) == ["rim", "rim_2"]

    error = {"pad.png": 2e-3, "pad.zip": 1e-6, "pad.dxf": 1e-9, "pad.svg": 1e-9}.get(name, 1e-8)
    outer, hole = wires(Case.from_resolved(stored))
    assert np.array(areas(made)) * 1e6 == pytest.approx(pads.AREAS, rel=error)
    shift = [0.5, -4.5] if name == "pad.png" else 0
    assert measure(hole)[1] * 1e3 - shift == pytest.approx(pads.CENTRE, abs=2 * error)
    corners = outer.sample(np.array(outer.corners))[:, :2] * 1e3 - shift
    assert corners == pytest.approx(np.array([[0, 4], [0, 0]]), abs=2 * error)
    assert not hole.corners and not hole.joints
    if name != "pad.png":
        joints = outer.sample(np.array(outer.joints))[:, :2] * 1e3
        assert joints == pytest.approx(np.array([[4, 0], [4, 4]]), abs=2 * error)


@pytest.mark.parametrize("name", ["pad.dxf", "pad.svg", "pad.geojson", "pad.csv"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")]
)
def test_encodings_line_endings_and_names_make_no_difference(here, name, encoding, newline):
    pads.FILES[name][0](here / name)
    clean = case(name).resolved
    text = (here / name).read_text(encoding="utf-8").replace("\n", newline)
    (here / name.upper()).write_bytes(text.encode(encoding))
    assert case(name.upper()).resolved == clean


def test_padding_an_empty_file_and_a_unit_in_capitals(here):
    pads.dxf("pad.dxf", units=0)
    (here / "padded.dxf").write_text((here / "pad.dxf").read_text().replace("\n", "  \n"))
    for unit in ("MM", "mm.", "1000 UM"):
        assert areas(case("padded.dxf", LIQUID, unit=unit))[0] == pytest.approx(pads.AREAS[0] / 1e6)
    (here / "empty.svg").touch()
    with pytest.raises(InputError, match="the file is empty"):
        case("empty.svg")


def test_a_drawing_a_list_and_an_image_give_the_same_pressure(here):
    def pressure(name):
        write, unit = pads.FILES[name]
        write(here / name)
        return cmcfd.run(case(name, LIQUID, unit=unit)).points["pressure"][0]

    exact = pressure("pad.dxf")
    assert pressure("pad.xlsx") == pytest.approx(exact, rel=1e-3)
    assert pressure("pad.png") == pytest.approx(exact, rel=1e-2)


def test_a_file_keeps_its_unit(here):
    pads.dxf("pad.dxf", units=1, fmt="bin")
    inches = case("pad.dxf", LIQUID, unit="mm")
    assert areas(inches) == pytest.approx(np.array(pads.AREAS) * 0.0254**2)
    assert "drawn in in, and that holds" in inches.problem.warnings[0]
    bare = case("pad.dxf")
    assert areas(bare) == pytest.approx(pads.AREAS) and "has no units" in bare.problem.warnings[0]
    pads.svg(here / "pad.svg")
    with pytest.raises(InputError, match="drawn in in, but boundary.top.wire in cm"):
        bare.with_values({"boundary.top.wire": "pad.svg"})
    (here / "bare.dxf").write_text(
        "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n10\n0\n20\n0\n40\n1\n0\nENDSEC\n0\nEOF"
    )
    with pytest.raises(InputError, match="Set boundary.rim.unit"):
        case("bare.dxf", LIQUID)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.permutations(range(6)), st.lists(st.booleans(), min_size=6, max_size=6))
def test_loose_segments_join_in_any_order_and_direction(tmp_path_factory, order, flips):
    lines = [
        [(0, 0), (4, 0)],
        [(4, 4), (1, 4)],
        [(1, 4.00001), (0, 4)],
        [(0, 4), (0, 0)],
        [(0, 0), (4, 0)],
    ]

    def draw(space):
        for k in order:
            if k < 5:
                space.add_line(*lines[k][:: -1 if flips[k] else 1])
            elif flips[k]:  # mirrored, as CAD programs store it
                space.add_arc((-4, 2), 2, 90, 270, dxfattribs={"extrusion": (0, 0, -1)})
            else:
                space.add_arc((4, 2), 2, -90, 90)
        space.add_text("R2")

    path = tmp_path_factory.mktemp("loose") / "a.dxf"
    pads.dxf(path, draw)
    (wire,) = wires(case(path))
    assert measure(wire)[0] == pytest.approx(pads.AREAS[0], rel=1e-5)
    assert (len(wire.corners), len(wire.joints)) == (2, 2)
    assert wire.sample(np.zeros(1))[0] == pytest.approx([0, 4, 0])


def _block(space):
    space.doc.blocks.new("disk").add_circle((1, 0), 1)
    space.add_blockref("disk", (5, 5), dxfattribs={"xscale": -3, "yscale": 2, "rotation": 90})
    space.doc.layers.add("hidden").off()
    space.add_circle((0, 0), 50, dxfattribs={"layer": "hidden"})


def _nurbs_circle(space):
    points = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]
    weights = [1, 0.5**0.5] * 4 + [1]
    space.add_rational_spline(points, weights, 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4])


def _parabola(space):
    space.add_open_spline([(-1, 0), (-0.5, 1), (0.5, 1), (1, 0)], 2)
    space.add_line((-1, 0), (1, 0))


def _fitted(space):
    space.add_spline(pads.HOLE[:-1]).closed = True


POLYGON = np.column_stack([np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)])


@pytest.mark.parametrize(
    ("draw", "area", "centre", "corners"),
    [
        (_block, 6 * np.pi, (5, 2), 0),
        (_nurbs_circle, np.pi, (0, 0), 0),
        (_parabola, 4 / 3, (0, 0.4), 2),
        (_fitted, pads.AREAS[1], pads.CENTRE, 0),
        (lambda it: it.add_ellipse((1, 2), (3, 4), 0.2), 5 * np.pi, (1, 2), 0),
        (lambda it: it.add_lwpolyline(POLYGON, close=True), 3, (0, 0), 12),
        (
            lambda it: it.add_polyline2d([(0, 0, -1), (2, 0, 0)], "xyb", close=True),
            np.pi / 2,
            (1, 4 / 3 / np.pi),
            2,
        ),
        (
            lambda it: it.add_lwpolyline(
                [(1, 0, np.tan(3 * np.pi / 8)), (0, -1, np.tan(np.pi / 8))], "xyb", close=True
            ),
            np.pi,
            (0, 0),
            0,
        ),
    ],
)
def test_dxf_entities(draw, area, centre, corners):
    (wire,) = wires(case(dxf(draw)))
    found = measure(wire)
    assert (found[0], *found[1]) == pytest.approx((area, *centre), abs=1e-6)
    assert (len(wire.corners), wire.joints) == (corners, ())
    steps = np.linalg.norm(np.diff(wire.sample(np.arange(4097) / 4096), axis=0), axis=1)
    assert np.sort(steps)[corners] == pytest.approx(steps.max(), rel=1e-3)


@pytest.mark.parametrize(
    ("body", "area", "centre", "stops"),
    [
        ('<rect width="4" height="2" rx="0.5"/>', 7 + np.pi / 4, (2, -1), (0, 8)),
        (
            '<ellipse rx="2" ry="1" transform="translate(1 1) skewX(40) scale(-1 3)"/>',
            6 * np.pi,
            (1, -1),
            (0, 0),
        ),
        ('<path d="M-1 0Q0-2 1 0"/>', 4 / 3, (0, 0.4), (2, 0)),
        ('<path d="M0 0C0 0 3 0 3 0L0 3z"/>', 4.5, (1, -1), (3, 0)),
        ('<path d="M0 0A2 1 90 0 1 0 4 2 1 90 0 1 0 0"/>', 2 * np.pi, (0, -2), (0, 0)),
        ('<path d="M0 0A1 1 0 0 1 4 0z"/>', 2 * np.pi, (2, 8 / 3 / np.pi), (2, 0)),
        ('<line x2="3"/><polyline points="0,0 0,3 3,0"/>', 4.5, (1, -1), (3, 0)),
        (
            '<symbol id="s"><polygon points="0,0 3,0 0,3"/></symbol><use href="#s" x="2"/>'
            '<marker><circle r="9"/></marker><circle r="8" style="display:none"/><text>a</text>',
            4.5,
            (3, -1),
            (3, 0),
        ),
    ],
)
def test_svg_elements(here, body, area, centre, stops):
    (wire,) = wires(case(svg(here, body)))
    found = measure(wire)
    assert (found[0], *found[1]) == pytest.approx((area, *centre), abs=1e-7)
    assert (len(wire.corners), len(wire.joints)) == stops


@pytest.mark.parametrize(
    ("head", "metres"),
    [
        ('width="20mm" height="10mm" viewBox="0 0 200 100"', 1e-4),
        ('width="20mm" height="50mm" viewBox="0,0,200,100"', 1e-4),
        ('width="72pt" viewBox="0 0 2 2"', 0.0127),
        ('width="2in" height="2in"', 0.0254 / 96),
        ('width="500" height="500" viewBox="0 0 2 2"', 1),
        ('width="100%" viewBox="0 0 2 2"', 1),
    ],
)
def test_the_size_of_an_svg_page_gives_its_unit(here, head, metres):
    made = case(svg(here, '<circle r="1"/>', head), LIQUID, unit="m")
    assert areas(made) == pytest.approx([np.pi * metres**2], rel=1e-9, abs=0)


def test_imagej_shapes():
    box = {"left": 10, "top": 20, "right": 50, "bottom": 40}
    hollow = np.array([0, 0, 0, 1, 9, 0, 1, 0, 9, 4, 0, 1, 2, 2, 2, 0, 3, 2, 4], dtype="f4")
    for roi, expected in [
        (ImagejRoi(roitype=ROI_TYPE.OVAL, **box), [200 * np.pi]),
        (ImagejRoi(roitype=ROI_TYPE.RECT, **box), [800]),
        (ImagejRoi(roitype=ROI_TYPE.RECT, rounded_rect_arc_size=10, **box), [700 + 25 * np.pi]),
        (
            ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=hollow, shape_roi_size=19),
            [40.5, 4 / 3],
        ),
    ]:
        roi.tofile("a.roi")
        assert areas(case("a.roi")) == pytest.approx(expected)
    ImagejRoi.frompoints(np.round(pads.OUTER[:-1] * 100).astype(int)).tofile("a.roi")
    assert areas(case("a.roi")) == pytest.approx([1e4 * pads.AREAS[0]], rel=2e-3)
    a = np.arange(3000) * 2 * np.pi / 3000
    ImagejRoi.frompoints(
        np.round(100 * np.column_stack([np.cos(a), np.sin(a)])).astype(int)
    ).tofile("a.roi")
    (traced,) = wires(case("a.roi"))
    assert not traced.corners and measure(traced)[0] == pytest.approx(1e4 * np.pi, rel=2e-3)


def test_images_of_any_polarity_depth_or_tilt():
    mask = pads.mask(0.02)
    light = Image.fromarray(mask.astype("u1") * 255)
    clear = Image.merge("LA", [Image.new("L", light.size, 255), light])
    tilted = light.rotate(17, Image.Resampling.BILINEAR, expand=True)
    images = {
        "a.jpg": light,
        "b.png": clear,
        "c.tif": Image.fromarray(mask.astype("u2") * 4000),
        "d.png": tilted,
    }
    for name, image in (images | {"e.bmp": tilted.point(lambda it: 255 * (it > 127))}).items():
        image.save(name)
        made = case(name, LIQUID, unit="20 um")
        assert np.array(areas(made)) * 1e6 == pytest.approx(pads.AREAS, rel=6e-3)
        assert [len(wire.corners) for wire in wires(made)] == [2, 0]
    light.save("scan.png", dpi=(1270, 1270))
    light.save("fiji.tif", description="ImageJ=1.54\nunit=micron\n", resolution=0.05)
    for name in ("scan.png", "fiji.tif"):
        assert areas(case(name, LIQUID))[0] * 1e6 == pytest.approx(pads.AREAS[0], rel=6e-3)
    mask[3, 3] = True
    Image.fromarray(mask).save("speck.png")
    assert "1 speck" in case("speck.png").problem.warnings[0]
    for pixels, message in [
        (mask[30:-30, 30:], "margin"),
        (mask & False, "blank"),
        (np.tri(99).cumsum(0).astype("u1"), "grey"),
    ]:
        Image.fromarray(pixels).save("bad.png")
        with pytest.raises(InputError, match=message):
            case("bad.png")


def test_separate_shapes_are_listed_and_one_is_picked():
    def draw(space):
        space.add_lwpolyline([(-9, -9), (9, -9), (9, 9), (-9, 9)], close=True)
        for centre, radius, layer in [((0, 0), 3, "PAD"), ((1, 0), 1, "PAD"), ((6, 0), 2, "0")]:
            space.add_circle(centre, radius, dxfattribs={"layer": layer})

    with pytest.raises(InputError, match='shape = 1.* 2 "PAD": 6 by 6 at \\(0, 0\\), inside 1; 3'):
        case(dxf(draw))
    for shape, expected in [(2, [9, 1]), ("pad", [9, 1]), (3, [4])]:
        assert areas(case("a.dxf", shape=shape)) == pytest.approx(np.pi * np.array(expected))
    for shape, message in [(5, "no shape 5"), ("top", "one of: 0, PAD"), (0, "a number from 1")]:
        with pytest.raises(InputError, match=message):
            case("a.dxf", shape=shape)
    with pytest.raises(InputError, match="rim.shape: this applies only to a wire's file"):
        case("a.dxf", shape=2).with_values({"boundary.rim.shape": 3})
    for values, message in [
        ({"surface.topology": "disk"}, "2 loops.*Remove surface.topology"),
        ({"boundary.rim_2.wire": ["cos(t)", "sin(t)", 5]}, "takes this name"),
    ]:
        with pytest.raises(InputError, match=message):
            case("a.dxf", shape=2).with_values(values)


def test_rings_in_different_planes_each_give_a_boundary():
    rings = wires(case(dxf(lambda it: [it.add_circle((0, 0, z), 1) for z in (0, 1)])))
    assert [ring.sample(np.zeros(1))[0, 2] for ring in rings] == [0, 1]


def test_an_outline_with_a_gap_is_not_passed_over_for_its_hole(here):
    hole = '<circle cx="1" cy="1" r="0.5"/>'
    with pytest.raises(
        InputError, match="open or branches: it ends at \\(0, 0\\) and \\(0, -0.1\\)"
    ):
        case(svg(here, hole + '<path fill="none" d="M0 0H4V4H0V0.1"/>'))
    made = case(svg(here, hole + '<line x1="-1" x2="5"/>'))
    assert len(wires(made)) == 1 and "left out" in made.problem.warnings[0]


def test_an_open_drawing_serves_as_a_side(here):
    sides = {"west": [-1, "t"], "east": [1, "t"], "south": ["t", -1]}
    sides["north"] = svg(here, '<path d="M1 -1A1 1 0 0 0 -1 -1"/>')
    boundary = {name: {"wire": wire} for name, wire in sides.items()}
    made = Case(
        {"surface": {"topology": "rectangle"}, "boundary": boundary, "liquid": {"volume": 0}}
    )
    north = wires(made)[3].at(np.array([-1.0, 0, 1]), 8)
    assert north == pytest.approx(np.array([[-1, 1, 0], [0, 2, 0], [1, 1, 0]]))


def test_workbooks_that_are_ambiguous_name_the_choices():
    book = openpyxl.Workbook()
    for sheet, size in ((book.active, 987), (book.create_sheet("Small"), 1.012)):
        for row in [(1, 0, 0), (2, size, 0), (3, size, 100), (4, 0, 100)]:
            sheet.append(row)
    book.save("a.xlsx")
    with pytest.raises(InputError, match='set shape .* 1 "Sheet", 2 "Small"'):
        case("a.xlsx")
    with pytest.raises(InputError, match="counts the rows.*columns = \\[2, 3\\] or \\[1, 2, 3\\]"):
        case("a.xlsx", shape=1)
    assert areas(case("a.xlsx", shape="small", columns=[2, 3])) == pytest.approx([101.2])
    book.active["B2"] = "=B3"
    book.save("a.xlsx")
    with pytest.raises(InputError, match="cell B2 has no value"):
        case("a.xlsx", shape=1, columns=[2, 3])


def test_a_missing_library_gets_the_command_that_installs_it(monkeypatch):
    pads.dxf("pad.dxf")
    monkeypatch.delitem(sys.modules, "cmcfd.case.outlines.dxf", raising=False)
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(InputError, match='needs the library ezdxf.*pip install ".\\[dxf\\]"'):
        case("pad.dxf")
