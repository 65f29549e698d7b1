"""The surface cells of VTK's unstructured grids and polygonal data, in XML and in legacy files.

meshio reads no polygonal data, keeps only the last piece of a grid, and drops triangle strips.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.outlines.limits import check_count, check_xml
from cmcfd.errors import InputError

MAX_ARRAY = 200_000_000  # bytes, once unpacked

_STRIP, _POLYGON, _PIXEL = 6, 7, 8
# For VTK's cell types of fixed shape: their corners, which a curved cell lists first.
_CORNERS = dict.fromkeys((5, 22, 34, 69, 76), [0, 1, 2]) | {_PIXEL: [0, 1, 3, 2]}
_CORNERS |= dict.fromkeys((9, 23, 28, 30, 70, 77), [0, 1, 2, 3])
_CURVED_POLYGON = 36
_LEGACY_TYPES = {"float": "f4", "double": "f8", "int": "i4", "long": "i8", "short": "i2"}
_LEGACY_TYPES |= {"vtktypeint64": "i8", "vtktypeint32": "i4", "vtkidtype": "i4", "char": "i1"}
_UNPACKERS = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}

Mesh = tuple[Array, list[Array]]  # points (n, 3), and blocks of polygons (k, sides)


def polygons(corners: Array, ends: Array, types: Array | int = _POLYGON) -> list[Array]:
    """Blocks of polygons from cells of VTK's ``types``, which end at those places in the list."""
    counts = np.diff(ends, prepend=0)
    if (counts < 0).any() or (len(ends) and ends[-1] > len(corners)):
        raise EOFError
    kinds, blocks = np.column_stack([np.broadcast_to(types, counts.shape), counts]), []
    for kind, count in np.unique(kinds[counts > 2], axis=0).tolist():
        block = corners[ends[(kinds == (kind, count)).all(axis=1), None] - count + np.arange(count)]
        if kind == _STRIP:
            first = np.arange(count - 2)
            order = np.column_stack([first + first % 2, first + 1 - first % 2, first + 2])
            blocks.append(block[:, order].reshape(-1, 3))
        elif kind in (_POLYGON, _CURVED_POLYGON):
            blocks.append(block if kind == _POLYGON else block[:, : count // 2])
        elif kind in _CORNERS:
            blocks.append(block[:, _CORNERS[kind]])
    return blocks


def read_xml(data: bytes) -> Mesh:
    """All the pieces of a .vtu or .vtp file."""
    head, mark, tail = data.partition(b"<AppendedData")
    check_xml(head, whole=False)
    root = ElementTree.fromstring(head + b"</VTKFile>" * bool(mark))
    if root.tag != "VTKFile" or root.get("type") not in ("UnstructuredGrid", "PolyData"):
        raise TypeError
    arrays, points, blocks = _XmlArrays(root, tail), [np.zeros((0, 3))], []
    for piece in root.iterfind("*/Piece"):
        first = sum(map(len, points))
        points += [arrays.read(own).reshape(-1, 3) for own in piece.iterfind("Points/DataArray")]
        if sum(map(len, points)) - first != int(piece.attrib["NumberOfPoints"]):
            raise EOFError
        for part, kind in (("Cells", 0), ("Polys", _POLYGON), ("Strips", _STRIP)):
            if not (count := int(piece.get(f"NumberOf{part}", 0))):
                continue
            named = {own.get("Name"): own for own in piece.iterfind(f"{part}/DataArray")}
            corners, ends = (arrays.read(named[n]).astype(int) for n in ("connectivity", "offsets"))
            if len(ends) != count:
                raise EOFError
            blocks += polygons(
                corners + first, ends, kind or arrays.read(named["types"]).astype(int)
            )
    return np.concatenate(points), blocks


class _XmlArrays:
    """``tail`` is what follows the word AppendedData in the file."""

    def __init__(self, root: Element, tail: bytes) -> None:
        self.order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.header = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(self.order)  # type: ignore[arg-type]
        self.compressor = root.get("compressor")
        attributes, _, rest = tail.partition(b">")
        self.is_raw, self.appended = b"raw" in attributes, rest.partition(b"_")[2]

    def read(self, array: Element) -> Array:
        kind = np.dtype(array.attrib["type"].lower())
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if array.get("format", "ascii") == "ascii":
            return np.array(text.split(), dtype=float).astype(kind)
        if array.get("format") == "binary":
            content = self._unpacked("".join(text.split()).encode(), is_raw=False)
        else:
            content = self._unpacked(self.appended[int(array.attrib["offset"]) :], self.is_raw)
        return np.frombuffer(content, kind.newbyteorder(self.order))  # type: ignore[arg-type]

    def _unpacked(self, stream: bytes, is_raw: bool) -> bytes:
        """An array's bytes, from after its header: a length, or the lengths of packed blocks."""

        def first(count: int) -> bytes:
            if is_raw:
                found = stream[:count]
            else:  # the header may be encoded apart from the rest, with padding of its own
                runs = re.findall(rb"[A-Za-z0-9+/]+=*", stream[: 4 * (count // 3 + 3)])[:2]
                found = b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)
            if len(found) < count:
                raise EOFError
            return found[:count]

        size = self.header.itemsize
        lead = int(np.frombuffer(first(size), self.header)[0])
        if not self.compressor:
            return first(size + lead)[size:]
        if self.compressor not in _UNPACKERS:
            raise InputError(f"{self.compressor} is not read. Save the mesh with ZLib or none.")
        _, whole, _, *lengths = np.frombuffer(first(size * (3 + lead)), self.header).tolist()
        check_count(lead * whole, MAX_ARRAY, "bytes once unpacked")
        cuts = np.cumsum([size * (3 + lead), *lengths]).tolist()
        packed, unpacker = first(cuts[-1]), _UNPACKERS[self.compressor]
        blocks = zip(cuts, cuts[1:], strict=False)
        return b"".join(unpacker().decompress(packed[a:b], whole or 1) for a, b in blocks)  # type: ignore[operator]


def is_legacy_surface(data: bytes) -> bool:
    return bool(re.search(rb"(?i)\sDATASET\s+(POLYDATA|UNSTRUCTURED_GRID)\s", data[:1000]))


def read_legacy(data: bytes) -> Mesh:
    """A .vtk file, of version 5 or older, in text or in binary."""
    file = _Legacy(data)
    points, blocks, cells = np.zeros((0, 3)), [], None
    for name, *words in file.sections():
        if name == "points":
            points = file.numbers(3 * int(words[0]), words[1]).reshape(-1, 3)
        elif name == "field":
            file.skip_field(int(words[1]))
        elif name == "cell_types" and cells:
            blocks, cells = polygons(*cells, file.numbers(int(words[0]), "int").astype(int)), None
        elif name in ("cells", "vertices", "lines", "polygons", "triangle_strips"):
            found = file.cells(int(words[0]), int(words[1]))
            if name == "cells":
                cells = found
            elif name in ("polygons", "triangle_strips"):
                blocks += polygons(*found, _POLYGON if name == "polygons" else _STRIP)
    if cells:
        raise EOFError
    return points.astype(float), blocks


class _Legacy:
    """Reads a legacy file from its line DATASET on."""

    _LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n|\n|\r|$)")

    def __init__(self, data: bytes) -> None:
        start = re.search(rb"(?i)(ASCII|BINARY)\s+DATASET", data[:1000])
        if start is None:
            raise TypeError
        self.data, self.at, self.is_binary = data, start.end(1), start[1].upper() == b"BINARY"

    def line(self) -> list[str]:
        found = self._LINE.match(self.data, self.at)
        assert found
        self.at = found.end()
        words = found[1].decode("latin-1").lower().split()
        if words == ["metadata"]:  # which ends at a blank line
            end = re.compile(rb"\n[ \r]*\n|$").search(self.data, self.at - 1)
            self.at = end.end() if end else self.at
            return self.line()
        return words

    def sections(self) -> Iterator[list[str]]:
        """The line that heads each section, up to the data on points and cells."""
        while (words := self.line()) and words[0] not in ("point_data", "cell_data"):
            if not words[0].replace("_", "").isalpha():
                raise ValueError(f"{words[0][:20]} stands where a section should begin")
            yield words

    def numbers(self, count: int, name: str) -> Array:
        if self.is_binary:
            kind = np.dtype(">" + _LEGACY_TYPES[name.removeprefix("unsigned_")])
            start, self.at = self.at, self.at + count * kind.itemsize
            if self.at > len(self.data) or count < 0:
                raise EOFError
            return np.frombuffer(self.data, kind, count, start)
        *words, rest = [*self.data[self.at :].split(maxsplit=count), b""][: count + 1]
        if len(words) < count:
            raise EOFError
        self.at = len(self.data) - len(rest)
        return np.array(words, dtype=float).astype("f4" if name == "float" else "f8")

    def skip_field(self, arrays: int) -> None:
        for _ in range(arrays):
            _, components, tuples, kind = self.line()
            if kind != "string":
                self.numbers(int(components) * int(tuples), kind)
                continue
            for _ in range(int(components) * int(tuples)):
                if not self.is_binary:
                    self.line()
                    continue
                width = (8, 4, 2, 1)[self.data[self.at] >> 6]  # of the length before the letters
                length = int.from_bytes(self.data[self.at : self.at + width]) % 2 ** (8 * width - 2)
                self.at += width + length

    def cells(self, count: int, size: int) -> tuple[Array, Array]:
        """The corners of all the cells, and where each cell's end."""
        if re.compile(rb"(?i)\s*OFFSETS").match(self.data, self.at):
            ends = self.numbers(count, self.line()[1])[1:]
            return self.numbers(size, self.line()[1]).astype(int), ends.astype(int)
        return counted_lists(self.numbers(size, "int").astype(int), count)


def counted_lists(numbers: Array, count: int) -> tuple[Array, Array]:
    """The members and the ends of so many lists, each of which begins with its length."""
    values, starts = numbers.tolist(), [0]
    for _ in range(count):
        if starts[-1] >= len(values) or values[starts[-1]] < 0:
            raise EOFError
        starts.append(starts[-1] + values[starts[-1]] + 1)
    return np.delete(numbers, starts[:-1]), np.array(starts[1:], int) - np.arange(1, count + 1)
