"""Drawings, workbooks and images that are damaged or too large are refused."""

import zipfile

import numpy as np
import pytest
from PIL import Image

from cmcfd import InputError
from tests.case import pads
from tests.case.pads import case


@pytest.mark.parametrize("name", [name for name in pads.FILES if name != "pad.csv"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    pads.FILES[name][0](tmp_path / name)
    data = (tmp_path / name).read_bytes()
    for length in (0, 30, len(data) * 3 // 4):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError, match=f"boundary.rim.wire: in {name}, "):
            case(name)


def _zip(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def _blocks_within_blocks(space, copies, last):
    for k in range(30):
        block = space.doc.blocks.new(f"b{k}")
        for _ in range(copies):
            block.add_blockref(f"b{k + 1}" if k < 29 else last, (0, 0))
    space.doc.blocks.new("empty")
    space.add_blockref("b0", (0, 0))


LAUGHS = '<!DOCTYPE svg [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]><svg>&b;</svg>'
COPIES = "".join(f'<g id="g{k + 1}">' + f'<use href="#g{k}"/>' * 9 + "</g>" for k in range(12))
TOO_MUCH = {
    "laughs.svg": (lambda path: path.write_text(LAUGHS), "entity 'b'"),
    "outer.svg": (
        lambda path: path.write_text('<!DOCTYPE svg [<!ENTITY a SYSTEM "a.txt">]><svg/>'),
        "external",
    ),
    "deep.svg": (lambda path: path.write_text("<svg>" + "<g>" * 9999), "nesting"),
    "copies.svg": (lambda path: path.write_text(f"<svg>{COPIES}</svg>"), "their copies"),
    "circle.svg": (
        lambda path: path.write_text('<svg><g id="a"><use href="#a"/></g></svg>'),
        "nesting",
    ),
    "deep.geojson": (lambda path: path.write_text('{"features":' + "[" * 99_999), "nesting"),
    "long.geojson": (lambda path: path.write_text("{" + "[0,0]," * 200_000), "points"),
    "large.xlsx": (lambda path: _zip(path, {"a.xml": bytes(60_000_000)}), "once unpacked"),
    "laughs.xlsx": (lambda path: _zip(path, {"a.xml": LAUGHS.encode("utf-16")}), "entity 'b'"),
    "many.zip": (lambda path: _zip(path, {f"{k}.roi": "" for k in range(1001)}), "files in the"),
    "large.png": (lambda path: Image.new("1", (6000, 6000)).save(path), "pixels"),
    "noise.png": (
        lambda path: Image.fromarray(
            np.pad(np.random.default_rng(0).random((500, 500)) > 0.5, 1)
        ).save(path),
        "along the edges",
    ),
    "circle.dxf": (
        lambda path: pads.dxf(path, lambda it: _blocks_within_blocks(it, 1, "b0")),
        "levels of blocks",
    ),
    "copies.dxf": (
        lambda path: pads.dxf(path, lambda it: _blocks_within_blocks(it, 3, "empty")),
        "entities",
    ),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_the_limits_hold_in_every_format(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write, message = TOO_MUCH[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        case(name)
