"""What an SVG file is read as, against the pixels that Chromium paints for it."""

import io

import numpy as np
import pytest
import shapely
from PIL import Image

from cmcfd import InputError
from tests.case.pads import case
from tests.results.test_report_page import browser  # noqa: F401

HEAD = (
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
    'width="400" height="400" viewBox="0 0 20 20"'
)
DISK = '<circle cx="10" cy="10" r="5"/>'
SQUARE = '<rect x="2" y="2" width="16" height="16" {}/>'
HOLE = '<circle id="h" class="h" cx="9" cy="9" r="3" fill="white" {}/>'
PAD = SQUARE.format("") + HOLE
WEDGE = '<path id="w" d="M6 8h8l-2 4h-5z" {}/>'
RINGS = "M2 2H18V18H2z M6 6H12V14H6z"
UNIT = '<path d="M0 0H2L1.5 1H0z"/>'

PAINTED = {
    **{
        f"backdrop {paint}": f'<rect width="100%" height="100%" {paint}/>{DISK}'
        for paint in (
            'fill-opacity="0"',
            'fill="transparent"',
            'fill="#fff" opacity="0.01"',
            'fill="#f5f5f5"',
            'style="fill:rgba(0,0,0,0)"',
            'fill="#0000"',
            'fill="white" stroke="white"',
            'fill="url(#nowhere)"',
        )
    },
    "wide backdrop": f'<path d="M-5-5H30V30H-5z" fill="ivory"/>{DISK}',
    **{
        f"frame {paint}": SQUARE.format(paint) + DISK
        for paint in (
            'fill="none"',
            'fill="none" stroke="black" stroke-width="0"',
            'fill="none" stroke="black" stroke-opacity="0%"',
            'fill="currentColor" color="transparent"',
            'fill="white"',
        )
    },
    "clear group": f'<g opacity="0">{SQUARE.format("")}</g>{DISK}',
    "clear gradient": '<linearGradient id="a"><stop stop-opacity="0"/></linearGradient>'
    f'<linearGradient id="b" href="#a"/><g fill="url(#b)">{SQUARE.format("")}</g>{DISK}',
    "hole": PAD.format(""),
    "covered hole": HOLE.format("") + SQUARE.format(""),
    "off the page": f'{DISK}<circle cx="40" r="3"/>',
    **{
        f"style {sheet}": f'<g class="g">{PAD.format("")}</g><style>{sheet}</style>'
        for sheet in (
            ".h{display:none}",
            "g > circle{visibility:hidden}",
            "#h{display:inline} .h{display:none}",
            ".h{display:none!important} #h{display:inline}",
            ".g :last-child{opacity:0}",
            "[r='3']{r:2px;cx:60%}",
            "@media print{.h{display:none}}",
            "@media screen{/* a */.h{DISPLAY:NONE}}",
            "svg{--a:none} .h{fill:var(--a)}",
            ".h{transform:translate(10%,1px) rotate(0.1turn);transform-origin:center}",
            "rect{rotate:3deg;scale:90%;translate:-1px;transform-origin:bottom right}",
        )
    },
    "shown again": f'<g visibility="hidden">{SQUARE.format("")}'
    + WEDGE.format('visibility="visible"')
    + "</g>",
    **{
        f"transform {words}": WEDGE.format(words)
        for words in (
            'transform="rotate(90)" transform-origin="10 10"',
            'transform="rotate(30 10 10)skewY(10),scale(.8 1)"',
            'transform="matrix(1 .2 -.3 1 2 -1)"',
            'style="transform:rotate(1rad);transform-box:fill-box;transform-origin:50% 50%"',
            'transform="scale(9)" style="transform:none"',
        )
    },
    "nested offset": f'{SQUARE.format("")}<svg x="2" y="3">{HOLE.format("")}</svg>',
    **{
        f"viewport {fit}": f'<svg x="5" y="4" width="10" height="12" viewBox="0 0 2 1" {fit}>'
        f"{UNIT}</svg>"
        for fit in (
            "",
            'preserveAspectRatio="none"',
            'preserveAspectRatio="xMinYMax"',
            'preserveAspectRatio="xMaxYMid slice" overflow="visible" '
            'transform="scale(.5) translate(15)"',
        )
    },
    "viewport clips": '<svg x="5" y="5" width="6" height="8"><circle r="50"/></svg>',
    "symbol": f'<symbol id="s" viewBox="0 0 2 2">{UNIT}</symbol>'
    '<use xlink:href="#s" x="5" y="5" width="10" height="10"/>',
    "symbol without size": f'<symbol id="s" viewBox="-1 -1 4 4">{UNIT}</symbol><use href="#s"/>',
    "use": f'<defs>{WEDGE.format("")}</defs><g fill="none">'
    '<use href="#w" x="2" fill="black" transform="rotate(10)"/><use href="#w" y="-7"/></g>',
    "clip within": f'<clipPath id="c">{DISK}</clipPath>' + SQUARE.format('clip-path="url(#c)"'),
    "clip around": '<clipPath id="c"><rect width="20" height="20"/></clipPath>'
    f'<g clip-path="url(#c)">{DISK}</g>',
    "clip inscribed": '<clipPath id="c"><circle cx="10" cy="10" r="8"/></clipPath>'
    f"<g style=\"clip-path:url('#c')\">{PAD.format('')}</g>",
    "clip away": '<clipPath id="c"><circle r="1"/></clipPath>' + PAD.format('clip-path="url(#c)"'),
    "clip in a box": '<clipPath id="c" clipPathUnits="objectBoundingBox" transform="translate(1)">'
    '<circle cx=".5" cy=".5" r=".3"/></clipPath><rect x="2" y="4" width="16" height="9" '
    'clip-path="url(#c)" transform="rotate(9)"/>',
    "clip with a hole": f'<clipPath id="c"><path clip-rule="evenodd" d="{RINGS}"/></clipPath>'
    '<rect width="20" height="20" clip-path="url(#c)"/>',
    "nonzero": f'<path d="{RINGS}"/>',
    "nonzero reversed": '<path d="M2 2H18V18H2z M6 6V14H12V6z"/>',
    "evenodd": f'<g fill-rule="evenodd"><path d="{RINGS}"/></g>',
    "switch": f'<switch><g systemLanguage="xx">{SQUARE.format("")}</g>'
    f"{DISK}{WEDGE.format('')}</switch>",
    "unknown element": f"<a>{DISK}</a><thing>{SQUARE.format('')}</thing>",
    "units": '<rect x="1mm" y="10%" width="0.3cm" height="9pt" ry="20%"/>',
    "round ends": '<rect x="2" y="5" width="16" height="6" rx="99" ry="2"/>',
    "shorthand": '<path d="m3 9q2-6 5-4t5 0c2-2 4 0 4 2s1 5-2 6a3 2 20 01-6 1.5.5.5 0 00-1 0z"/>',
    "no size": f'{DISK}<rect x="9" y="9" width="2" fill="white"/><circle r="0"/>',
}


def write(folder, body, head=""):
    (folder / "a.svg").write_text(f"{HEAD} {head}>{body}</svg>")
    return folder / "a.svg"


@pytest.fixture(scope="module")
def page(browser):  # noqa: F811
    return browser.new_page(viewport={"width": 400, "height": 400}, offline=True)


def compare(page, path):
    page.goto(path.as_uri())
    painted = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("L")) < 128
    y, x = (np.mgrid[:400, :400] + 0.5) / 20
    wires = case(path).problem.first_setting.supports.values()
    rings = [shapely.Polygon(wire.sample(np.arange(2000) / 2000)[:, :2]) for wire in wires]
    inside = np.logical_xor.reduce([shapely.contains_xy(ring, x, -y) for ring in rings])
    assert painted.sum() > 3000 and np.count_nonzero(inside != painted) < 0.01 * painted.sum()


@pytest.mark.parametrize("name", PAINTED)
def test_the_shape_is_what_a_browser_paints(page, tmp_path, name):
    compare(page, write(tmp_path, PAINTED[name]))


def test_the_root_may_be_turned(page, tmp_path):
    compare(page, write(tmp_path, WEDGE.format(""), 'transform="scale(1,-1) rotate(20)"'))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (f'<mask id="m">{HOLE.format("")}</mask>' + SQUARE.format('mask="url(#m)"'), "has a mask"),
        (SQUARE.format('style="clip-path:circle(4px)"'), "clip-path 'circle"),
        (
            '<clipPath id="c"><circle r="9"/></clipPath>' + SQUARE.format('clip-path="url(#c)"'),
            "cut through by a clip-path",
        ),
        (f'<svg width="10" height="10">{DISK}</svg>', "cut through by the viewport"),
        ('<path d="M2 2H12V12H2z M6 6H16V16H6z"/>', "overlaps another part of its path"),
        (WEDGE.format('transform="Perspective(3)"'), r"'Perspective\(3\)' is not read"),
        ('<circle r="2EM"/>', "r '2EM' is not read"),
        ('<image href="a.png" width="9" height="9"/>', "<image> is not read"),
        (SQUARE.format("") + '<circle cx="17" cy="9" r="3" fill="white"/>', "touch|separate"),
        (SQUARE.format("") + '<circle cx="3" cy="9" r="3" fill="white"/>', "touch|separate"),
        (SQUARE.format("") + '<path d="M9 2H18V18H9z" fill="white"/>', "touch|separate"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        case(write(tmp_path, body))


@pytest.mark.parametrize(
    ("body", "loops", "message"),
    [
        (SQUARE.format('filter="blur(1px)"'), 1, "has a filter"),
        (SQUARE.format('fill="none" stroke="red" stroke-width="4"'), 1, "25% as wide"),
        (SQUARE.format('fill="none" stroke="red" stroke-dasharray="1"'), 1, "dashed"),
        (SQUARE.format("") + DISK, 2, "same colour under it"),
        ('<rect width="20" height="20"/>' + HOLE.format(""), 1, "fills the page"),
        ('<circle r="5"/>', 1, "beyond the page"),
        (SQUARE.format('fill="none"'), 1, "no shape has a fill"),
        (WEDGE.format('marker-end="url(#m)"'), 1, "has markers"),
        (DISK + "<text>A</text>", 1, "<text>"),
        (DISK + '<use href="Other.svg#a"/>', 1, "Other.svg#a"),
        (DISK + '<style>@import "a.css";</style>', 1, "@import"),
        ('<circle cx="9" cy="9" r="3"><set attributeName="r" to="4"/></circle>', 1, "<set>"),
    ],
)
def test_what_differs_from_the_picture_gets_a_warning(tmp_path, body, loops, message):
    problem = case(write(tmp_path, body)).problem
    (warning,) = problem.warnings
    assert message in warning and len(problem.first_setting.supports) == loops


def test_a_shape_that_does_not_show_is_read_by_its_name(tmp_path):
    path = write(tmp_path, HOLE.format("") + SQUARE.format(""))
    (wire,) = case(path, shape="h").problem.first_setting.supports.values()
    assert np.linalg.norm(wire.sample(np.arange(9) / 9) - [9, -9, 0], axis=1) == pytest.approx(3)
