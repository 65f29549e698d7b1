"""A wall of the kind "voxels": a TIFF stack or a NumPy array, which is nonzero in the solid."""

import base64
import io
import math
import re
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import Values
from cmcfd.case.source import locate
from cmcfd.case.table import SMALLEST, Table, about, is_whole
from cmcfd.case.text import about_file, excerpt, read_bytes
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.smooth.voxels import GRAIN, Voxels, smoothed_distance
from cmcfd.geometry.walls import Wall

MAX_VOXELS = 256**3  # the distance transform takes about 60 bytes for each
MAX_LABELS = 32  # different values; an image with more has not been segmented
LOST = 0.75  # voxels by which smoothing may put a voxel's centre on the wrong side, unremarked


def read_voxels(table: Table, folder: Path) -> Callable[[Values], Wall]:
    """The wall. A packed copy of the image takes the file's place in the case."""
    spacing, entry = _spacing(table), table.get("file")
    if not isinstance(entry, str | dict):
        raise table.mismatch("file", 'the name of a .tif or .npy file, such as "pore.tif"')
    with about(table.key("file")):
        if isinstance(entry, str):
            entry = table.data["file"] = _packed(read_image(locate(entry, folder)))
        solid = _unpacked(entry)

    @lru_cache(2)
    def coefficients(*aspect: float) -> Array:
        return smoothed_distance(solid, np.array(aspect))

    @lru_cache(4)
    def made(*sides: float) -> Voxels:
        size = np.array(sides)
        return Voxels(coefficients(*np.round(size / size.min(), 9)), size, size * solid.shape / 2)

    _check_smoothing(table, solid, made(*spacing(table.parameters)))
    return lambda values: made(*spacing(values))


def _spacing(table: Table) -> Callable[[Values], Array]:
    if not isinstance(entry := table.get("voxel"), list):
        if entry is None:
            raise table.mismatch("voxel", 'the side of a voxel, such as "2 um", or its three sides')
        side = table.positive("voxel")
        return lambda values: np.full(3, side(values))
    sides = table.vector("voxel")

    def checked(values: Values) -> Array:
        if (found := sides(values)).min() < SMALLEST:
            raise table.error(
                "voxel", f"{found.min():g} is no length of a side. Give three above 0."
            )
        return found

    return checked


def _check_smoothing(table: Table, solid: Array, wall: Voxels) -> None:
    field = wall.coefficients
    if (field < 0).all() or (field > 0).all():
        raise table.error(
            "file",
            f"no wall is left after smoothing, which removes all that is under about {GRAIN} "
            "voxels thick. Give an image with finer voxels.",
        )
    wrong = np.where(solid, field, -field)
    if count := np.count_nonzero(wrong > LOST * wall.spacing.max() / wall.spacing.min()):
        worst = (np.array(np.unravel_index(wrong.argmax(), wrong.shape)) + 0.5) * wall.spacing
        table.warn(
            "file",
            f"smoothing moves the wall past {count:,} voxels, most of all at {place_text(worst)}. "
            f"Parts and gaps under about {GRAIN} voxels thick are lost.",
        )


def read_image(path: Path) -> Array:
    """Which voxels (pages, rows, columns) are solid."""
    data = read_bytes(path)
    with about_file(path):
        values = _array(data) if data.startswith(b"\x93NUMPY") else _stack(data)
        if not np.isfinite(values).all():
            raise InputError("some values are not finite. Set them to 0, or to 1 for solid.")
        if len(np.unique(values)) > MAX_LABELS and np.count_nonzero(values) > 0.99 * values.size:
            raise InputError(
                "there are many shades, and hardly any voxel is 0. Threshold the image, so that "
                "it is 0 wherever there is no solid."
            )
        if values.all() or not values.any():
            raise InputError(
                f"{'no' if values.all() else 'every'} voxel is 0, so there is no wall. Save the "
                "image with 0 wherever there is no solid."
            )
        return values != 0


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or min(shape) < 2:
        raise InputError(
            f"the image has the shape {excerpt(shape)}. Give one of three dimensions, with at "
            "least two pages, rows and columns, and one value for each voxel."
        )
    if math.prod(shape) > MAX_VOXELS:
        raise InputError(
            f"there are {math.prod(shape):,} voxels, and the limit is {MAX_VOXELS:,}. Crop the "
            "image to the surroundings of the liquid."
        )


def _array(data: bytes) -> Array:
    file, layout = io.BytesIO(data), np.lib.format
    try:
        is_old = layout.read_magic(file) == (1, 0)
        header = layout.read_array_header_1_0 if is_old else layout.read_array_header_2_0
        shape, _, kind = header(file)
        _check_shape(shape)
        if kind.kind not in "biuf":
            raise InputError("the array does not hold real numbers. Save it with 0 and 1.")
        return np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # NumPy parses the header as Python, which can fail in many ways
        raise InputError(f"the array is damaged ({excerpt(str(error))}). Save it again.") from None


def _stack(data: bytes) -> Array:
    from PIL import Image, ImageSequence, UnidentifiedImageError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Pillow only warns of a stack that is cut short
            image: Any = Image.open(io.BytesIO(data), formats=["TIFF"])
            _check_channels(image)
            _check_shape((image.n_frames, image.height, image.width))
            layout, pages = (image.size, image.mode), []
            for number, page in enumerate(ImageSequence.Iterator(image), 1):
                if (page.size, page.mode) != layout:
                    raise InputError(
                        f"page {number} differs in size or type from page 1. Remove it."
                    )
                pages.append(_stored_values(page))
            return np.array(pages)
    except InputError:
        raise
    except UnidentifiedImageError:
        raise InputError(
            "the content is neither a NumPy array nor a TIFF stack that Pillow reads. Save it as "
            ".npy, or as a .tif with 8 bits."
        ) from None
    except Exception as error:  # Pillow raises many kinds
        raise InputError(f"the stack is damaged ({excerpt(str(error))}). Save it again.") from None


def _check_channels(image: Any) -> None:
    """ImageJ and OME keep channels and times as further pages, and say so in the description."""
    text = str(image.tag_v2.get(270, ""))
    counts = dict(re.findall(r'\b(channels|slices|frames|Size[CTZ])="?(\d{1,9})', text))
    if len(image.getbands()) > 1 or sum(int(count) > 1 for count in counts.values()) > 1:
        raise InputError(
            "the stack has colours, or several channels or times. Save one of them, with 8 bits; "
            'with tifffile, pass photometric="minisblack".'
        )


def _stored_values(page: Any) -> Array:
    """The numbers in a page, whatever shades it shows them in."""
    values = np.asarray(page)
    # Pillow inverts a page whose 0 is white, as ImageJ saves masks and tifffile saves booleans.
    is_inverted = page.tag_v2.get(262, 0) == 0 and page.mode in ("1", "L")
    return ~values if is_inverted else values


def _packed(solid: Array) -> dict[str, Any]:
    bits = base64.b64encode(zlib.compress(np.packbits(solid).tobytes()))
    return {"shape": list(solid.shape), "bits": bits.decode()}


def _unpacked(entry: dict[str, Any]) -> Array:
    """The solid voxels (x, y, z) of a packed copy."""
    shape, bits = entry.get("shape"), entry.get("bits")
    damaged = InputError("this is no copy of an image, as a run keeps it. Give the file's name.")
    if not (isinstance(bits, str) and isinstance(shape, list) and all(map(is_whole, shape))):
        raise damaged
    _check_shape(tuple(shape))
    count = math.prod(shape)
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(bits), count // 8 + 2)
    except (ValueError, zlib.error):
        raise damaged from None
    solid = np.unpackbits(np.frombuffer(data, np.uint8))[:count].astype(bool)
    if len(data) != (count + 7) // 8 or solid.all() or not solid.any():
        raise damaged
    return np.ascontiguousarray(solid.reshape(shape).T)
