"""OFF and PLY files with any polygons, and with any colours or other values beside them.

meshio takes only triangles from OFF, and misreads PLY faces that have more than their corners.
"""

import re
import struct

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.meshes.vtk_files import Mesh, polygons

_PLY_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_PLY_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_PLY_TYPES |= {"int64": "q", "uint64": "Q", "float": "f", "double": "d"}
_PLY_TYPES |= {"float32": "f", "float64": "d"}


def _blocks(faces: list) -> list[Array]:
    corners = np.array([corner for face in faces for corner in face], dtype=float).astype(int)
    return polygons(corners, np.cumsum([len(face) for face in faces], dtype=int))


def read_off(text: str) -> Mesh:
    head = re.match(r"(?i)\s*(?:ST)?C?N?OFF(?! *BINARY)", text := re.sub(r"#.*", "", text))
    if head is None:
        raise TypeError
    lines = [line.split() for line in text[head.end() :].splitlines() if line.strip()]
    vertices, count = map(int, lines[0][:2]) if lines else (1, 1)
    faces = [line[1 : 1 + int(line[0])] for line in lines[1 + vertices : 1 + vertices + count]]
    if len(faces) < count or any(
        len(f) < int(n[0]) for f, n in zip(faces, lines[1 + vertices :], strict=False)
    ):
        raise EOFError
    return np.array([line[:3] for line in lines[1 : 1 + vertices]], dtype=float), _blocks(faces)


def read_ply(data: bytes) -> Mesh:
    head = re.match(rb"(?is)\s*ply\s.*?\nend_header *(?:\r\n|\n|\r)", data)
    if head is None:
        raise EOFError if data.startswith(b"ply") else TypeError
    lines = [line.split() for line in head[0].decode("latin-1").lower().splitlines()]
    form = next(line[1] for line in lines if line[:1] == ["format"])
    elements: list[tuple[str, int, list[list[str]]]] = []
    for line in filter(None, lines):
        if line[0] == "element":
            elements.append((line[1], int(line[2]), []))
        elif line[0] == "property":
            elements[-1][2].append(line[1:])
    body, found = _PlyBody(data[head.end() :], form), {}
    for name, count, properties in elements:
        found[name] = body.element(count, properties)
    points = np.array([found["vertex"][axis] for axis in "xyz" if axis in found["vertex"]]).T
    kinds = {words[-1]: words[0] for _, _, properties in elements for words in properties}
    faces = found.get("face", {})
    points = points.astype(_PLY_TYPES[kinds["x"]]).astype(float)
    return points, _blocks(faces.get("vertex_indices", faces.get("vertex_index", [])))


class _PlyBody:
    def __init__(self, data: bytes, form: str) -> None:
        self.order = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}[form]
        self.data, self.words, self.at = data, [] if self.order else data.split(), 0

    def take(self, kind: str, count: int) -> list[float]:
        layout = f"{self.order}{count}{_PLY_TYPES[kind]}"
        start, self.at = self.at, self.at + (struct.calcsize(layout) if self.order else count)
        if self.at > len(self.data if self.order else self.words):
            raise EOFError
        if self.order:
            return list(struct.unpack_from(layout, self.data, start))
        return [float(word) for word in self.words[start : self.at]]

    def element(self, count: int, properties: list[list[str]]) -> dict[str, list]:
        """The values of each property, by its name."""
        found: dict[str, list] = {words[-1]: [] for words in properties}
        for _ in range(count if properties else 0):
            for words in properties:
                if words[0] == "list":
                    found[words[-1]].append(self.take(words[2], int(self.take(words[1], 1)[0])))
                else:
                    found[words[-1]] += self.take(words[0], 1)
        return found
