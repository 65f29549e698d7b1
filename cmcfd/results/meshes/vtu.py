"""A surface as one binary VTU file, for ParaView and for reading back.

The file is not compressed: meshio offers only zlib's default level, which takes several times as
long as the rest of the writing. The grid's layout and the skirts travel as field data.
"""

import base64
import binascii
import mmap
import os
import re
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.surface import Surface
from cmcfd.discretisation.options import Topology
from cmcfd.errors import InputError
from cmcfd.results.meshes.cells import at_nodes, cells, node_numbers

_TOPOLOGIES: tuple[Topology, ...] = ("disk", "annulus", "rectangle")
_TYPES = {b"Float64": "f8", b"Float32": "f4", b"Int64": "i8"}
_GRID_END = b"</UnstructuredGrid>"


def point_data(surface: Surface) -> dict[str, Array]:
    """The fields at the nodes. Those that only serve to draw are in single precision."""
    fields = {
        "H": (surface.mean_curvature, np.float64),
        "K": (surface.gauss_curvature, np.float64),
        "normal": (surface.normal, np.float32),
    } | {f"mode_{k}": (mode, np.float32) for k, mode in enumerate(surface.modes, start=1)}
    return {
        name: at_nodes(surface, np.asarray(values, dtype))
        for name, (values, dtype) in fields.items()
    }


def write_surface(path: str | Path, surface: Surface) -> None:
    """Write ``surface``, with seam and pole welded."""
    import meshio

    points = at_nodes(surface, np.asarray(surface.points, np.float64))
    mesh = meshio.Mesh(points, cells(surface), point_data=point_data(surface))
    meshio.vtu.write(path, mesh, compression=None)
    _append_field_data(Path(path), _field_data(surface))


def read_surface(path: str | Path) -> Surface:
    """The surface that ``write_surface`` stored."""
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            return _surface(_arrays(text))
    except OSError as error:
        raise InputError(f"Cannot read the surface {path}: {error.strerror}.") from error
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"The surface {path} is damaged, or another program wrote it. "
            "Restore the file, or run the case again."
        ) from error


def _field_data(surface: Surface) -> dict[str, Array]:
    layout = [
        _TOPOLOGIES.index(surface.topology),
        surface.periodic,
        surface.pole,
        len(surface.modes),
        *surface.points.shape[:2],
        *(len(skirt) for skirt in surface.skirts),
    ]
    return {"cmcfd_layout": np.array(layout, np.int64)} | {
        f"cmcfd_skirt_{k}": np.asarray(skirt, np.float64).ravel()
        for k, skirt in enumerate(surface.skirts)
    }


def _surface(arrays: dict[str, Array]) -> Surface:
    topology, periodic, pole, count, rows, columns, *layers = arrays["cmcfd_layout"].tolist()
    nodes = rows * columns - (columns - 1 if pole else 0)
    if arrays["Points"].size != 3 * nodes:
        raise ValueError("the layout does not match the points")
    numbers = node_numbers((rows, columns), bool(pole))

    def on_grid(name: str, *components: int) -> Array:
        return arrays[name].reshape(nodes, *components).take(numbers, axis=0)

    modes = [on_grid(f"mode_{k + 1}") for k in range(count)]
    return Surface(
        topology=_TOPOLOGIES[topology],
        periodic=bool(periodic),
        pole=bool(pole),
        points=on_grid("Points", 3),
        normal=on_grid("normal", 3).astype(float),
        mean_curvature=on_grid("H"),
        gauss_curvature=on_grid("K"),
        modes=np.array(modes, float).reshape(count, rows, columns),
        skirts=tuple(
            arrays[f"cmcfd_skirt_{k}"].reshape(n, -1, 3).copy() for k, n in enumerate(layers)
        ),
    )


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


def _arrays(text: mmap.mmap) -> dict[str, Array]:
    """Decode every array but the cells, which follow from the layout.

    meshio's reader would hold the whole text in an XML tree, and rebuild the cells.
    """
    if text.rfind(b"</VTKFile>") < 0:
        raise ValueError("the file is cut short")
    order = ">" if b"BigEndian" in text[:300] else "<"
    arrays = {}
    end = 0
    while (tag := text.find(b"<DataArray", end)) >= 0:
        start = text.find(b">", tag) + 1
        end = text.find(b"<", start)
        if not 0 < start <= end:
            raise ValueError("an array is not closed")
        attributes = dict(re.findall(rb'(\w+)="([^"]*)"', text[tag:start]))
        name = attributes[b"Name"].decode()
        if name not in ("connectivity", "offsets", "types"):
            data = binascii.a2b_base64(text[start:end])
            if np.frombuffer(data, order + "u4", count=1)[0] != len(data) - 4:
                raise ValueError("an array has the wrong length")
            arrays[name] = np.frombuffer(data, order + _TYPES[attributes[b"type"]], offset=4)
    return arrays
