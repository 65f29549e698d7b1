"""One pad, saved in every format: a 4 by 4 mm square with a half disk on its right, and a hole.

The square spans x from 0 to 4 and y from 0 to 4. The hole lies off the axis, so a mirror shows.
"""

import json

import ezdxf
import numpy as np
import openpyxl
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi

from cmcfd import Case

CENTRE, RADIUS = (1.5, 2.5), 0.75
AREAS = [16 + 2 * np.pi, np.pi * RADIUS**2]
_HALF, _WHOLE = np.linspace(-np.pi / 2, np.pi / 2, 65), np.linspace(0, 2 * np.pi, 97)
OUTER = np.vstack(
    [[0, 0], np.column_stack([4 + 2 * np.cos(_HALF), 2 + 2 * np.sin(_HALF)]), [0, 4], [0, 0]]
)
HOLE = CENTRE + RADIUS * np.column_stack([np.cos(_WHOLE), np.sin(_WHOLE)])
HOLE[-1] = HOLE[0]
SVG = """<?xml version="1.0" encoding="UTF-8"?>
<!-- Größe in mm -->
<svg xmlns="http://www.w3.org/2000/svg" width="1cm" height="1cm" viewBox="-20 -80 100 100">
  <rect x="-20" y="-80" width="100%" height="100%" fill="white"/>
  <path d="M0,0 h40 a20,20 0 0 0 0,-40 H0 z"/>
  <g transform="translate(15 -25) rotate(30)"><circle r="7.5" fill="white"/></g>
</svg>
"""


def dxf(path, draw=None, units=4, **options):
    document = ezdxf.new(units=units)
    if draw is None:
        outline = [(0, 0, 0), (4, 0, 1), (4, 4, 0), (0, 4, 0)]
        document.modelspace().add_lwpolyline(outline, format="xyb", close=True)
        document.modelspace().add_circle(CENTRE, RADIUS)
    else:
        draw(document.modelspace())
    document.saveas(path, **options)


def svg(path):
    path.write_text(SVG, encoding="utf-8")


def geojson(path):
    polygon = {"type": "Polygon", "coordinates": [OUTER.tolist(), HOLE[::-1].tolist()]}
    path.write_text(
        json.dumps({"type": "Feature", "properties": None, "geometry": polygon}, indent=1)
    )


def csv(path):
    np.savetxt(path, np.vstack([OUTER, HOLE]), delimiter=",", header="x (mm),y (mm)", comments="")


def xlsx(path):
    book = openpyxl.Workbook()
    for row in [["Pad 7"], [], [None, "Y", None, "X"], [None, "mm", None, "mm"]]:
        book.active.append(row)
    for x, y in np.vstack([OUTER, HOLE]).tolist():
        book.active.append([None, y, None, x])
    book.create_sheet("Notes").append(["measured on", 3])
    book.save(path)


def roi(path):
    """In pixels of 10 µm."""
    for ring in (OUTER, HOLE):
        selection = ImagejRoi.frompoints(ring[:-1] * [100.0, -100.0])
        selection.roitype = ROI_TYPE.POLYGON
        selection.tofile(path)


def mask(pixel=0.01):
    """The top left corner is at x = -0.5, y = 4.5."""
    x, y = np.meshgrid(
        np.arange(-0.5 + pixel / 2, 6.5, pixel), np.arange(4.5 - pixel / 2, -0.5, -pixel)
    )
    pad = ((x > 0) & (x < 4) & (abs(y - 2) < 2)) | (np.hypot(x - 4, y - 2) < 2)
    return pad & (np.hypot(x - CENTRE[0], y - CENTRE[1]) > RADIUS)


def png(path):
    Image.fromarray(~mask()).save(path)


# Each file with its writer, and the unit to state if it has none of its own.
FILES = {
    "pad.dxf": (dxf, None),
    "pad.svg": (svg, None),
    "pad.geojson": (geojson, "mm"),
    "pad.csv": (csv, None),
    "pad.xlsx": (xlsx, None),
    "pad.zip": (roi, "10 um"),
    "pad.png": (png, "10 um"),
}


def case(wire, liquid=None, **keys):
    return Case({"boundary": {"rim": {"wire": wire, **keys}}, "liquid": liquid or {"volume": 1}})
