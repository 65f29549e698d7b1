"""A surface as one binary VTU file, for ParaView and for reading back.

The file is not compressed: meshio offers only zlib's default level, which takes several times as
long as the rest of the writing. The skirts and the bodies' names travel as field data, with the
grid's layout for a surface of one patch, and otherwise with the boundaries' vertices.
"""

import base64
import binascii
import json
import mmap
import os
import re
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.surface import ONE_SHEET, Sides, Surface
from cmcfd.discretisation.options import Topology
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import node_numbers

_TOPOLOGIES: tuple[Topology | None, ...] = ("disk", "annulus", "rectangle", None)
_TYPES = {b"Float64": "f8", b"Float32": "f4", b"Int64": "i8", b"Int32": "i4", b"Int16": "i2"}
_GRID_END = b"</UnstructuredGrid>"


def point_data(surface: Surface) -> dict[str, Array]:
    """The fields at the nodes. Those that only serve to draw are in single precision."""
    fields: dict[str, Array] = {
        "H": np.asarray(surface.vertex_mean_curvature, np.float64),
        "K": np.asarray(surface.vertex_gauss_curvature, np.float64),
        "normal": np.asarray(surface.vertex_normal, np.float32),
    }
    modes = np.asarray(surface.vertex_modes, np.float32)
    if surface.junctions:
        fields["junction"] = np.full(len(surface.vertices), -1, np.int32)
        for number, vertices in enumerate(surface.junctions):
            fields["junction"][vertices] = number
    return fields | {f"mode_{k}": mode for k, mode in enumerate(modes, start=1)}


def cell_data(surface: Surface) -> dict[str, Array]:
    """The numbers of each face's sheet and body. There are fewer of those than of patches."""
    fields = {"sheet": surface.face_sheet, "body": surface.face_body}
    if surface.is_foam:
        fields["outside"] = surface.sheet_bodies[surface.face_sheet, 1]
    return {name: numbers.astype(np.int16) for name, numbers in fields.items()}


def write_surface(path: str | Path, surface: Surface) -> None:
    """Write ``surface``, with seam and pole welded."""
    import meshio

    fan = surface.points.shape[1] if surface.edges is None and surface.pole else 0
    blocks = [("triangle", surface.faces[:fan, :3]), ("quad", surface.faces[fan:])]
    cells = [block for block in blocks if len(block[1])]
    labels: dict[str, Any] = {
        name: [block for block in np.split(numbers, [fan]) if len(block)]
        for name, numbers in cell_data(copy(surface)).items()
    }
    # The copy takes what the surface would cache: normals in double precision, on a large grid.
    fields = point_data(copy(surface))
    mesh = meshio.Mesh(np.asarray(surface.vertices, float), cells, fields, labels)
    meshio.vtu.write(path, mesh, compression=None)
    _append_field_data(Path(path), _field_data(surface))


def read_surface(path: str | Path) -> Surface:
    """The surface that ``write_surface`` stored."""
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            arrays = _Arrays(text)
            return _patch(arrays) if "cmcfd_layout" in arrays.places else _mesh(arrays)
    except OSError as error:
        raise InputError(f"Cannot read the surface {path}: {error.strerror}.") from error
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(
            f"The surface {path} is damaged, or another program wrote it. "
            "Restore the file, or run the case again."
        ) from error


class _Arrays:
    """The arrays of a file, decoded when asked for.

    meshio's reader would hold the whole text in an XML tree, and rebuild cells that often follow
    from the layout.
    """

    def __init__(self, text: mmap.mmap) -> None:
        if text.rfind(b"</VTKFile>") < 0:
            raise ValueError("the file is cut short")
        self.text, self.order = text, ">" if b"BigEndian" in text[:300] else "<"
        self.places = {}
        end = 0
        while (tag := text.find(b"<DataArray", end)) >= 0:
            start = text.find(b">", tag) + 1
            end = text.find(b"<", start)
            if not 0 < start <= end:
                raise ValueError("an array is not closed")
            attributes = dict(re.findall(rb'(\w+)="([^"]*)"', text[tag:start]))
            self.places[attributes[b"Name"].decode()] = attributes[b"type"], start, end

    def __getitem__(self, name: str) -> Array:
        kind, start, end = self.places[name]
        data = binascii.a2b_base64(self.text[start:end])
        if np.frombuffer(data, self.order + "u4", count=1)[0] != len(data) - 4:
            raise ValueError("an array has the wrong length")
        return np.frombuffer(data, self.order + _TYPES[kind], offset=4)

    def decoded(self, name: str) -> Any:
        return json.loads(bytes(self[name].tolist()))

    def sheets(self) -> tuple[Sides, ...]:
        """Formats 1 and 2 name none, and hold one."""
        if "cmcfd_sheets" not in self.places:
            return ONE_SHEET
        return tuple((inside, outside) for inside, outside in self.decoded("cmcfd_sheets"))

    def numbers(self, name: str, length: int, limit: int) -> Array:
        """So many numbers from 0 up to the limit, or zeros if the file lacks them."""
        numbers = self[name] if name in self.places else np.zeros(length, int)
        if len(numbers) != length or not ((numbers >= 0) & (numbers < limit)).all():
            raise ValueError("a sheet or a body does not exist")
        return numbers

    def skirts(self, layers: list[int]) -> tuple[Array, ...]:
        return tuple(self._skirt(f"cmcfd_skirt_{k}", count) for k, count in enumerate(layers))

    def _skirt(self, name: str, layers: int) -> Array:
        """One without layers is stored as its distinct points, and the numbers of its corners."""
        if layers:
            return self[name].reshape(layers, -1, 3).copy()
        points, corners = self[name].reshape(-1, 3), self[f"{name}_corners"]
        if len(corners) % 3 or not ((corners >= 0) & (corners < len(points))).all():
            raise ValueError("a vertex does not exist")
        return points[corners]


def _encoded(value: Any) -> list[int]:
    return list(json.dumps(value).encode())


def _field_data(surface: Surface) -> dict[str, Array]:
    topology = _TOPOLOGIES.index(surface.topology)
    layers = [len(skirt) if skirt.ndim == 3 else 0 for skirt in surface.closure]
    fields: dict[str, Any]
    if surface.edges is None:
        count, shape = len(surface.modes), surface.points.shape[:2]
        fields = {"layout": [topology, surface.periodic, surface.pole, count, *shape, *layers]}
    else:
        fields = {"mesh": [topology, len(surface.vertex_modes), *layers]}
        fields["names"] = _encoded(list(surface.edges))
        fields |= {f"edge_{k}": edge for k, edge in enumerate(surface.edges.values())}
    fields["sheets"] = _encoded(surface.sheets)
    if surface.is_foam:
        fields["foam"] = _encoded(
            {"bodies": surface.bodies, "shifts": surface.sheet_shifts.tolist()}
        )
        fields["junction_sizes"] = [0, *(own.size for own in surface.junctions)]
        fields["junctions"] = np.concatenate([[0], *(own.ravel() for own in surface.junctions)])
    if any(surface.skirt_body):
        fields["skirt_body"] = surface.skirt_body
    integers = {name: np.array(values, np.int64) for name, values in fields.items()}
    skirts = {f"skirt_{k}": np.asarray(skirt, float) for k, skirt in enumerate(surface.closure)}
    for name in [name for name, skirt in skirts.items() if skirt.ndim == 2]:
        skirts[name], corners = np.unique(skirts[name], axis=0, return_inverse=True)
        skirts[f"{name}_corners"] = corners.astype(np.int32)
    return {f"cmcfd_{name}": values.ravel() for name, values in (integers | skirts).items()}


def _patch(arrays: _Arrays) -> Surface:
    topology, periodic, pole, count, rows, columns, *layers = arrays["cmcfd_layout"].tolist()
    nodes = rows * columns - (columns - 1 if pole else 0)
    vertices = arrays["Points"].reshape(nodes, 3)
    numbers = node_numbers((rows, columns), bool(pole))

    def on_grid(name: str, *components: int) -> Array:
        return arrays[name].reshape(nodes, *components).take(numbers, axis=0)

    modes = [on_grid(f"mode_{k + 1}") for k in range(count)]
    return Surface(
        topology=_TOPOLOGIES[topology],
        periodic=bool(periodic),
        pole=bool(pole),
        points=vertices.take(numbers, axis=0),
        normal=on_grid("normal", 3).astype(float),
        mean_curvature=on_grid("H"),
        gauss_curvature=on_grid("K"),
        modes=np.array(modes, float).reshape(count, rows, columns),
        skirts=arrays.skirts(layers),
        sheets=arrays.sheets(),
    )


def _mesh(arrays: _Arrays) -> Surface:
    topology, count, *layers = arrays["cmcfd_mesh"].tolist()
    vertices, faces = arrays["Points"].reshape(-1, 3), arrays["connectivity"].reshape(-1, 4)
    names = arrays.decoded("cmcfd_names")
    sheets = arrays.sheets()
    foam = _foam(arrays, len(vertices), len(sheets)) if "cmcfd_foam" in arrays.places else {}
    bodies = len(foam.get("bodies") or {inside for inside, _ in sheets})
    edges = {name: arrays[f"cmcfd_edge_{k}"].copy() for k, name in enumerate(names)}
    if any(it.min() < 0 or it.max() >= len(vertices) for it in (faces, *edges.values())):
        raise ValueError("a vertex does not exist")

    def field(name: str, *components: int) -> Array:
        return arrays[name].reshape(len(vertices), *components).astype(float)

    return Surface.from_mesh(
        topology=_TOPOLOGIES[topology],
        vertices=vertices.copy(),
        faces=faces.copy(),
        normal=field("normal", 3),
        mean_curvature=field("H"),
        gauss_curvature=field("K"),
        modes=np.array([field(f"mode_{k + 1}") for k in range(count)]),
        edges=edges,
        skirts=arrays.skirts(layers),
        sheets=sheets,
        face_sheet=arrays.numbers("sheet", len(faces), len(sheets)),
        skirt_body=arrays.numbers("cmcfd_skirt_body", len(layers), bodies).tolist(),
        **foam,
    )


def _foam(arrays: _Arrays, vertices: int, sheets: int) -> dict[str, Any]:
    """The junctions, the bodies and the sheets' shifts. Each array begins with a spare zero."""
    facts, ends = arrays.decoded("cmcfd_foam"), np.cumsum(arrays["cmcfd_junction_sizes"]) + 1
    junctions = np.split(arrays.numbers("cmcfd_junctions", ends[-1], vertices).copy(), ends)[1:-1]
    shifts = np.reshape(facts["shifts"], (sheets, 2, 3))
    return {"junctions": junctions, "bodies": facts["bodies"], "sheet_shifts": shifts}


def _append_field_data(path: Path, fields: dict[str, Array]) -> None:
    """Add flat arrays to the end of an uncompressed VTU file; meshio's writer drops them."""
    with open(path, "r+b") as file:
        start = file.seek(-100, os.SEEK_END)
        tail = file.read()
        cut = tail.rindex(_GRID_END)
        file.seek(start + cut)
        file.write(b"<FieldData>\n")
        for name, values in fields.items():
            kind = values.dtype.name.capitalize()
            file.write(
                f'<DataArray type="{kind}" Name="{name}" NumberOfTuples="{values.size}" '
                'format="binary">\n'.encode()
            )
            file.write(base64.b64encode(np.uint32(values.nbytes).tobytes() + values.tobytes()))
            file.write(b"\n</DataArray>\n")
        file.write(b"</FieldData>\n" + tail[cut:])
