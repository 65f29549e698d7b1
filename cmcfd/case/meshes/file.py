"""A mesh file's triangles.

On a damaged file meshio may print, exit or loop for ever, so it runs in a process of its own.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.meshes import worker
from cmcfd.case.meshes.triangles import check_mesh, triangulate, weld
from cmcfd.case.outlines.limits import check_xml
from cmcfd.case.text import about_file, as_text, excerpt, read_bytes, unfenced
from cmcfd.errors import InputError

# Processor time for meshio, which reads over a megabyte a second.
SECONDS, SECONDS_PER_MB = 2.0, 3.0

_CORNERS = {"triangle": 3, "quad": 4}


def read_triangles(path: Path) -> tuple[Array, Array]:
    """The vertices and triangles of a surface with an edge."""
    points, triangles = read_welded(path)
    with about_file(path):
        return check_mesh(points, triangles)


def read_welded(path: Path) -> tuple[Array, Array]:
    """The vertices (n, 3) and triangles (m, 3) of any mesh."""
    data = read_bytes(path)
    with about_file(path):
        arrays = _arrays(path, data)
        points = arrays.pop("points")
        # A curved cell lists its corners first.
        cells = [
            block[:, : _CORNERS.get(re.split(r"[\d ]", kind)[0])]
            for kind, block in arrays.items()
            if block.ndim == 2 and block.size
        ]
        if not cells or points.ndim != 2 or points.shape[1] < 2:
            raise InputError("there are no triangles or polygons. Save the surface as a mesh.")
        points = np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0))))
        return weld(points, triangulate(points, cells))


def _arrays(path: Path, data: bytes) -> dict[str, Array]:
    suffix = path.suffix.lower()
    if suffix in (".vtu", ".xdmf", ".xmf", ".xml"):
        check_xml(data.partition(b"<AppendedData")[0], whole=False)
    with tempfile.TemporaryDirectory(prefix="cmcfd-") as scratch:
        if (text := _tidied(data, suffix)) is not None:
            path = Path(scratch, f"mesh{suffix}")
            path.write_bytes(text.encode("ascii", errors="replace"))
        target, seconds = Path(scratch, "mesh.npz"), SECONDS + SECONDS_PER_MB * len(data) / 1e6
        done = subprocess.run(
            [sys.executable, "-P", worker.__file__, path, target, str(seconds)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "COLUMNS": "1000"},
        )
        if done.returncode == 0:
            with np.load(target) as arrays:
                return dict(arrays)
    said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if "deduce file format" in said:
        cause = f"the extension {suffix!r} is not that of a mesh"
    elif done.returncode == worker.OUT_OF_TIME:
        cause = "the mesh seems to be cut short"
    elif said.startswith("Error") or not said:
        cause = f"the content is not that of a {suffix} mesh"
    else:
        cause = f"the mesh is damaged ({excerpt(said.replace('meshio._exceptions.', ''), 100)})"
    raise InputError(f"{cause}. Save it again as STL, OBJ, PLY, VTU or another format of meshio's.")


def _tidied(data: bytes, suffix: str) -> str | None:
    """The text of a mesh in the one encoding and layout that meshio expects of it."""
    if suffix not in (".stl", ".obj", ".off", ".ply") or b"format binary" in data[:1000]:
        return None
    is_binary = suffix == ".stl" and len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if is_binary or (text := as_text(data)) is None:
        return None
    lines = (" ".join(line.split()) for line in unfenced(text).split("\n"))
    # meshio refuses normals and texture coordinates unless there is one for each vertex.
    text = "".join(f"{line}\n" for line in lines if line and not line.startswith(("vn ", "vt ")))
    if suffix == ".stl" and "endsolid" not in text.lower():
        raise InputError("the mesh is cut short, or is no STL file. Save it again.")
    if suffix == ".obj":
        return "".join(_counted_forwards(text.splitlines(keepends=True)))
    return text.lower() if suffix == ".stl" else text


def _counted_forwards(lines: list[str]) -> Iterator[str]:
    """An OBJ file's lines, without the vertex numbers that count back from the latest."""
    count = 0
    for line in lines:
        count += line.startswith("v ")
        if line.startswith("f ") and " -" in line:
            parts = re.split(r"(?<= )(-\d{1,9})", line)
            parts[1::2] = [str(count + 1 + int(number)) for number in parts[1::2]]
            line = "".join(parts)
        yield line
