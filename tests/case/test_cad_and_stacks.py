"""Features of DXF files, selections, images and workbooks that change the shape."""

import re
import zipfile
from pathlib import Path

import ezdxf
import numpy as np
import openpyxl
import pytest
from ezdxf import xref
from ezdxf.xclip import XClip
from PIL import Image
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite

from cmcfd import Case, InputError
from cmcfd.results.store.resumable import check_resumable
from tests.case.pads import case
from tests.case.test_formats import LIQUID, areas, dxf, here, wires  # noqa: F401

FRAME = [(-10, -10), (10, -10), (10, 10), (-10, 10)]


def framed(draw):
    return case(dxf(lambda space: (space.add_lwpolyline(FRAME, close=True), draw(space))))


@pytest.mark.parametrize("angles", [(0, 6.28318531), (0, 6.283), (0, 6.29), (1, 7.283186)])
def test_an_ellipse_is_whole_however_its_angle_is_rounded(angles):
    made = framed(lambda space: space.add_ellipse((0, 0), (3, 0), 0.5, *angles))
    assert areas(made) == pytest.approx([400, 4.5 * np.pi])


def test_an_arc_of_a_whole_turn_and_one_of_none():
    assert areas(framed(lambda space: space.add_arc((0, 0), 1, 0, 360.001)))[1] == pytest.approx(
        np.pi
    )
    assert "ARC ends at" in framed(lambda space: space.add_arc((0, 0), 1, 9, 9)).problem.warnings[0]


@pytest.mark.parametrize(("state", "expected"), [("off", [4]), ("freeze", []), ("on", [4, 1])])
def test_a_block_on_a_layer_that_is_off_keeps_its_other_layers(state, expected):
    def draw(space):
        getattr(space.doc.layers.add("Placed"), state)()
        block = space.doc.blocks.new("B")
        block.add_circle((0, 0), 2, dxfattribs={"layer": "holes"})
        block.add_circle((5, 0), 1)
        space.add_blockref("B", (0, 0), dxfattribs={"layer": "placed"})

    assert areas(framed(draw))[1:] == pytest.approx(np.pi * np.array(expected))


def test_the_width_of_a_polyline():
    def donut(width):
        rows = [(-2, 0, 1), (2, 0, 1)]
        options = {"close": True, "dxfattribs": {"const_width": width}}
        return case(dxf(lambda space: space.add_lwpolyline(rows, "xyb", **options)))

    assert areas(donut(2)) == pytest.approx([9 * np.pi, np.pi])
    assert areas(donut(4)) == pytest.approx([16 * np.pi])
    assert areas(donut(0.01)) == pytest.approx([4 * np.pi])
    assert "0.01 wide" in donut(0.01).problem.warnings[0]
    rows = [(-2, 0, 2, 2, 1), (2, 0, 2, 2, 1)]
    old = case(dxf(lambda space: space.add_polyline2d(rows, "xyseb", close=True)))
    assert areas(old) == pytest.approx([9 * np.pi, np.pi])


def test_references_and_clipped_blocks_are_named():
    made = framed(lambda space: xref.attach(space.doc, block_name="Holes", filename="b.dxf"))
    assert 'external reference "Holes"' in made.problem.warnings[0]

    def clipped(space):
        space.doc.blocks.new("B").add_circle((0, 0), 2)
        XClip(space.add_blockref("B", (0, 0))).set_block_clipping_path([(0, 0), (3, 3)])

    with pytest.raises(InputError, match="XCLIP"):
        framed(clipped)


def test_metres_in_a_dxf_file_may_be_only_a_default():
    name = dxf(lambda space: space.add_circle((0, 0), 3), units=6)
    stated = case(name, LIQUID, unit="mm")
    assert areas(stated) == pytest.approx([9e-6 * np.pi]) and not stated.problem.warnings
    assert "6 m across" in case(name, LIQUID).problem.warnings[0]
    small = case(dxf(lambda space: space.add_circle((0, 0), 0.003), units=6), LIQUID)
    assert areas(small) == pytest.approx([9e-6 * np.pi]) and not small.problem.warnings


@pytest.mark.parametrize("encoding", ["cp1252", "gbk"])
def test_layers_with_names_in_any_script(encoding):
    document = ezdxf.new("R2000", units=0)
    document.encoding = encoding
    document.modelspace().add_circle((0, 0), 2)
    document.modelspace().add_circle((9, 0), 1, dxfattribs={"layer": "焊盘"})
    document.saveas("a.dxf")
    assert areas(case("a.dxf", shape="焊盘")) == pytest.approx([np.pi])


def test_a_fitted_selection_is_the_periodic_cubic_spline():
    roi = ImagejRoi.frompoints([(200, 100), (100, 200), (0, 100), (100, 0)])
    roi.roitype, roi.options = ROI_TYPE.POLYGON, ROI_OPTIONS.SPLINE_FIT
    roi.tofile("a.roi")
    (wire,) = wires(case("a.roi"))
    # Each quarter is the Bézier curve (1, 0), (1, 1/2), (1/2, 1), (0, 1), over 61/80 of the square.
    assert areas(case("a.roi")) == pytest.approx([4e4 * 61 / 80]) and not wire.corners


def test_slices_are_separate_drawings():
    def oval(radius, **place):
        box = {"left": 50 - radius, "top": 50 - radius, "right": 50 + radius, "bottom": 50 + radius}
        return ImagejRoi(roitype=ROI_TYPE.OVAL, name=f"r{radius}", **box, **place)

    roiwrite("a.zip", [oval(40, position=2), oval(20, position=1), oval(10, position=2)])
    with pytest.raises(InputError, match="separate shapes.*on slice 2.*on slice 1"):
        case("a.zip")
    assert areas(case("a.zip", shape=1)) == pytest.approx([1600 * np.pi, 100 * np.pi])
    assert areas(case("a.zip", shape="r20")) == pytest.approx([400 * np.pi])


@pytest.mark.parametrize("name", ["a.jpg", "a.tif", "a.png"])
def test_a_turned_image_keeps_the_shape_of_its_pixels(name):
    image, exif = Image.fromarray(np.pad(np.full((100, 200), 255, "u1"), 40)), Image.Exif()
    exif[274] = 6
    image.save(name, dpi=(600, 300), exif=exif)
    (wire,) = wires(case(name, LIQUID))
    sides = np.ptp(wire.sample(np.arange(400) / 400), axis=0)[:2]
    assert sides == pytest.approx([0.0254 / 3] * 2, rel=0.01)


def test_a_stack_of_images_is_refused():
    first, second = (
        Image.fromarray(np.pad(np.full((n, n), 255, "u1"), 50 - n // 2)) for n in (40, 60)
    )
    first.save("a.tif", save_all=True, append_images=[second])
    with pytest.raises(InputError, match="several pictures"):
        case("a.tif")


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


@pytest.mark.parametrize(("value", "is_due"), [(0, True), (0, False), (2, True)])
def test_zeros_that_stand_for_formulas_never_computed(value, is_due):
    with zipfile.ZipFile(workbook([list("xyz"), *([x, y, "=A2+B3"] for x, y in FRAME)])) as old:
        members = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile("a.xlsx", "w") as new:
        for name, text in members.items():
            text = re.sub("<v ?/>|<v></v>", f"<v>{value}</v>", text)
            new.writestr(name, text if is_due else text.replace('fullCalcOnLoad="1"', ""))
    if is_due and not value:
        with pytest.raises(InputError, match="cell C2 has no value"):
            case("a.xlsx")
    else:
        assert wires(case("a.xlsx"))[0].sample(np.zeros(1))[0, 2] == pytest.approx(value)


def test_a_unit_for_one_coordinate_is_not_dropped():
    for units in (["mm", "mm"], ["(mm)", None], [None, "[MM]"]):
        made = case(workbook([["X", "Y"], units, *FRAME]), LIQUID)
        assert areas(made) == pytest.approx([4e-4])
    for units in (["mm", "See Note"], ["See Note", "mm"]):
        with pytest.raises(InputError, match="line 2 .* 'See Note' for another"):
            case(workbook([["X", "Y"], units, *FRAME]), LIQUID, unit="m")
    Path("a.csv").write_text("x,y\nmm,a;\tb\n0,0\n1,0\n0,1\n")
    with pytest.raises(InputError, match="for another"):
        case("a.csv")
    Path("a.csv").write_text("x (mm),y (Ft)\n0,0\n1,0\n0,1\n")
    with pytest.raises(InputError, match="'Ft' for another"):
        case("a.csv", LIQUID)


def test_a_unit_that_is_unknown_is_quoted_as_typed():
    with pytest.raises(InputError, match="'Blips' is not a length"):
        case(FRAME, LIQUID, unit="Blips")
    with pytest.raises(InputError, match="takes EXP of a length"):
        case(FRAME, LIQUID | {"volume": "EXP(2 mm)"}, unit="mm")


def test_a_run_resumes_if_its_drawing_is_only_cut_into_other_pieces():
    def circle(radius):
        return case(dxf(lambda space: space.add_circle((0, 0), radius))).resolved

    quarters = [["arc", 0, 0, 0, 1, 0, 0, 0, 1, 0, k * np.pi / 2, np.pi / 2] for k in range(4)]
    stored = case({"loops": [{"pieces": quarters}]}).resolved
    assert stored != circle(1)
    check_resumable(stored, circle(1), Path("run"))
    with pytest.raises(InputError, match="wire.loops was"):
        check_resumable(stored, circle(1.000001), Path("run"))


def test_a_note_among_the_units_of_a_table_of_copies():
    def pads(y):
        pad = {"each": "a.xlsx", "wire": ["x + (1 mm)*cos(t)", f"{y} + (1 mm)*sin(t)", 0]}
        return Case({"boundary": {"pad": pad}, "liquid": LIQUID})

    workbook([["x", "y"], ["mm", "See Note"], [5, 2]])
    assert wires(pads("0 mm"))[0].sample(np.zeros(1))[0] == pytest.approx([0.006, 0, 0])
    with pytest.raises(InputError, match="combines a bare number with a length"):
        pads("y")
