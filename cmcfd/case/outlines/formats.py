"""Chooses the reader for a wire's file, and loads its library only then."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from cmcfd.case.drawing.strokes import Drawing
from cmcfd.case.outlines import pointlist
from cmcfd.case.text import about_file, as_text, excerpt, read_bytes
from cmcfd.errors import InputError

# Each reader's module with the extensions of its files. An extra has the name of its module.
READERS = {
    "dxf": (".dxf",),
    "svg": (".svg",),
    "geojson": (".geojson", ".json"),
    "xlsx": (".xlsx", ".xlsm"),
    "imagej": (".roi", ".zip"),
    "image": (".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg", ".pbm", ".pgm", ".webp"),
}
# How each kind of file begins, for those whose names do not tell.
_SIGNS = {
    "dxf": rb"AutoCAD Binary DXF|\s*(999\s.*\s+)*0\s+SECTION\s",
    "svg": rb"\s*<(\?xml|svg|!)",
    "geojson": rb'\s*\{\s*"',
    "imagej": rb"Iout",
    "image": rb"\x89PNG|II\*\0|MM\0\*|\xff\xd8\xff",
}


def read_drawing(
    path: Path, *, closed: bool, shape: int | str | None = None, columns: list[int] | None = None
) -> Drawing:
    data = read_bytes(path)
    by_name = (name for name, suffixes in READERS.items() if path.suffix.lower() in suffixes)
    by_content = (name for name, sign in _SIGNS.items() if re.match(sign, data[:200]))
    kind = next(by_name, None) or next(by_content, None)
    # A list of points has always been read whatever its name.
    text = as_text(data) if kind in (None, "xlsx") or re.match(rb"\s*\[", data[:200]) else None
    with about_file(path):
        if not data.strip():
            raise InputError("there is nothing: the file is empty. Save the outline again.")
        if text is not None:
            drawing = pointlist.read(text, closed=closed, chosen=columns)
        elif kind is None:
            raise InputError(
                "the content is not text, nor any other format that is read. Save it as CSV, DXF, "
                "SVG, GeoJSON, xlsx, an ImageJ ROI or a black-and-white PNG."
            )
        elif kind == "xlsx":
            with with_library(kind):
                reader = import_module("cmcfd.case.outlines.xlsx")
                return reader.read(data, closed=closed, sheet=shape, columns=columns)
        elif columns is not None:
            raise InputError("there are no columns to choose from. Remove the key columns.")
        else:
            with with_library(kind):
                drawing = import_module(f"cmcfd.case.outlines.{kind}").read(data)
    drawing.shape = shape
    return drawing


@contextmanager
def with_library(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into InputError, and mute its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"the format needs the library {error.name}, which is not installed. In a clone of "
            f'cmcfd, run: pip install ".[{kind}]"'
        ) from None
    except Exception as error:
        cause = excerpt(str(error) or type(error).__name__, 100)
        raise InputError(
            f"the content is damaged, or not what its name says ({cause}). Save it again."
        ) from None
