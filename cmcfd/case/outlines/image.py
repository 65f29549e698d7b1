"""Black-and-white images, through Pillow and ContourPy. The border shows the background."""

import io
import re
from typing import Any

import numpy as np
from contourpy import contour_generator
from PIL import Image, ImageOps, UnidentifiedImageError

from cmcfd.arrays import Array, cross, norm
from cmcfd.case.drawing.pieces import Polyline, in_space
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_LOOPS, MAX_PIXELS, MAX_POINTS, check_count
from cmcfd.errors import InputError

SPECK = 10  # square pixels, below which a spot has no shape

_ORIENTATION = 274  # the EXIF tag
_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "JPEG", "PPM", "WEBP")
_UNITS = {unit: unit for unit in ("nm", "um", "mm", "cm")}
_UNITS |= {"micron": "um", "\\u00B5m": "um", "inch": "in"}


def read(data: bytes) -> Drawing:
    try:
        image = Image.open(io.BytesIO(data), formats=_FORMATS)
    except Image.DecompressionBombError:
        check_count(MAX_PIXELS + 1, MAX_PIXELS, "pixels")
    except UnidentifiedImageError:
        raise InputError("the content is not an image. Save it again, as PNG.") from None
    check_count(image.width * image.height, MAX_PIXELS, "pixels")
    _check_one_picture(image)
    drawing, aspect = _calibration(image)
    cover = np.pad(_cover(ImageOps.exif_transpose(image), drawing.notes), 1)
    inside = cover > 0.5
    steps = sum(np.count_nonzero(np.diff(inside, axis=axis)) for axis in (0, 1))
    check_count(int(steps), MAX_POINTS, "pixels along the edges")
    rows, columns = (np.flatnonzero(inside.any(axis=axis))[[0, -1]] + [-1, 2] for axis in (1, 0))
    cropped = cover[slice(*rows), slice(*columns)]
    lines: Any = contour_generator(z=cropped, line_type="Separate").lines(0.5)
    rings = [in_space((line + [columns[0] - 0.5, rows[0] - 0.5]) * [1, -aspect]) for line in lines]
    kept = [ring for ring in rings if _area(ring) >= SPECK]
    check_count(len(kept), MAX_LOOPS, "loops")
    if specks := len(rings) - len(kept):
        drawing.notes.append(f"{specks} speck(s) of under {SPECK} pixels are left out.")
    # A band has two edges, and each pixel of those takes about 1.3 steps.
    if len(kept) > 1 and (width := 2.6 * np.count_nonzero(inside) / steps) < 8:
        drawing.notes.append(
            f"the shape is a band about {width:.0f} pixels wide. If it is an outline, fill it."
        )
    drawing.strokes = [Stroke([Polyline(ring)], style="pixels") for ring in kept]
    return drawing


def _area(ring: Array) -> float:
    return float(norm(cross(ring[:-1], ring[1:]).sum(axis=0))) / 2


def _check_one_picture(image: Any) -> None:
    """Refuse a stack or an animation. A second picture of another size is a thumbnail."""
    if getattr(image, "is_animated", False) and image.format != "MPO":
        size = image.size
        image.seek(1)
        if image.size == size:
            raise InputError(
                "there are several pictures, as in a stack. Save the one with the outline alone."
            )
        image.seek(0)


def _calibration(image: Any) -> tuple[Drawing, float]:
    """An empty drawing with the size of a pixel along x, and a pixel's height over its width.

    Both are as the picture is shown, which may be on its side.
    """
    order = -1 if image.getexif().get(_ORIENTATION) in (5, 6, 7, 8) else 1
    tags = getattr(image, "tag_v2", {})
    stated = re.search(r"^unit=(\S+)", str(tags.get(270, "")), re.MULTILINE)
    if stated and stated[1] in _UNITS and tags.get(282):
        across, down = (float(tags[282]), float(tags.get(283, tags[282])))[::order]
        return Drawing([], unit=f"{1 / across:.12g} {_UNITS[stated[1]]}"), across / down
    ratios = (image.info.get(name) for name in ("dpi", "aspect", "jfif_density", "resolution"))
    across, down = map(float, next(filter(None, ratios), (1, 1))[::order])
    aspect = across / down if min(across, down) > 0 else 1.0
    # Programs write 72 or 96 dots to the inch when they know no better.
    if "dpi" not in image.info or not min(across, down) > 1 or round(across) in (72, 96):
        return Drawing([]), aspect
    return Drawing([], print_unit=f"{25.4 / across:.9g} mm"), aspect


def _cover(image: Any, notes: list[str]) -> Array:
    """The share of each pixel that the shape covers."""
    if image.has_transparency_data:
        bands = image.convert("RGBA").convert("LA").split()
        grey, alpha = (np.asarray(band, dtype=np.float32) / 255 for band in bands)
        # Lay it on the colour that is least like what was painted.
        paper = float((grey * alpha).sum() < 0.5 * alpha.sum())
        has_both = np.ptp(grey[alpha > 0.5]) > 0.5 if (alpha > 0.5).any() else False
        grey = grey * alpha + (1.0 if has_both else paper) * (1 - alpha)
    else:
        grey = np.array(image if image.mode[0] in "IF" else image.convert("L"), dtype=np.float32)
    if not np.ptp(grey) > 0:
        raise InputError("the image is blank. Draw the shape in black on white.")
    light = grey > (grey.min() + grey.max()) / 2
    low, high = np.median(grey[~light]), np.median(grey[light])
    cover = np.clip((grey - low) / (high - low), 0, 1)
    if np.count_nonzero(np.abs(cover - 0.5) < 0.3) > 0.3 * min(light.sum(), (~light).sum()):
        raise InputError(
            "the image has much grey, or only thin lines. Threshold it to black and white, and "
            "fill the shape."
        )
    share = np.r_[light[0], light[-1], light[:, 0], light[:, -1]].mean()
    if 0.1 < share < 0.9:
        raise InputError(
            "black and white both reach the border, so either may be the shape. Leave a margin "
            "all round it."
        )
    if 0 < share < 1:
        notes.append("the shape touches the border, which may have cut it off.")
    return 1 - cover if share > 0.5 else cover
