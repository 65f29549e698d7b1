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
from cmcfd.case.meshes.polygon_files import read_off, read_ply
from cmcfd.case.meshes.triangles import check_mesh, triangulate, weld
from cmcfd.case.meshes.vtk_files import Mesh, is_legacy_surface, read_legacy, read_xml
from cmcfd.case.outlines.limits import check_xml
from cmcfd.case.text import about_file, as_text, excerpt, read_bytes, unfenced
from cmcfd.errors import InputError

# Processor time for meshio, which reads over a megabyte a second.
SECONDS, SECONDS_PER_MB = 2.0, 3.0

_CORNERS = {"triangle": 3, "quad": 4}
_REMEDY = "Save it again as STL, OBJ, PLY, VTU or another format of meshio's."


def read_triangles(path: Path) -> tuple[Array, Array]:
    """The vertices and triangles of a surface with an edge."""
    points, triangles = read_welded(path)
    with about_file(path):
        return check_mesh(points, triangles)


def read_welded(path: Path) -> tuple[Array, Array]:
    """The vertices (n, 3) and triangles (m, 3) of any mesh."""
    data = read_bytes(path)
    with about_file(path):
        points, cells = _read_here(path.suffix, data) or _read_by_meshio(path, data)
        if not cells or points.ndim != 2 or points.shape[1] < 2:
            raise InputError("there are no triangles or polygons. Save the surface as a mesh.")
        points = np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0))))
        return weld(points, triangulate(points, cells))


def _read_here(suffix: str, data: bytes) -> Mesh | None:
    """The mesh, if its format is one of those that meshio reads only in part."""
    is_binary = re.search(rb"(?i)\sBINARY\s+DATASET|format binary|<AppendedData", data[:100_000])
    text = None if is_binary or b"<AppendedData" in data else as_text(data)
    if text is not None:
        data = re.sub(r"^<\?xml[^>]*>", "", unfenced(text).lstrip()).encode()
    try:
        match suffix.lower():
            case ".vtu" | ".vtp":
                return read_xml(data)
            case ".vtk" if is_legacy_surface(data):
                return read_legacy(data)
            case ".off":
                return read_off(data.decode())
            case ".ply":
                return read_ply(data)
        return None
    except InputError:
        raise
    except EOFError:
        cause = "the mesh seems to be cut short"
    except TypeError:
        cause = f"the content is not that of a {suffix} mesh"
    except Exception as error:
        cause = f"the mesh is damaged ({excerpt(str(error), 100)})"
    raise InputError(f"{cause}. {_REMEDY}")


def _read_by_meshio(path: Path, data: bytes) -> Mesh:
    suffix, typed = path.suffix.lower(), path.suffix
    if suffix in (".xdmf", ".xmf", ".xml"):
        check_xml(data, whole=False)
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
                # A curved cell lists its corners first.
                cells = [
                    block[:, : _CORNERS.get(re.split(r"[\d ]", kind)[0])]
                    for kind, block in arrays.items()
                    if kind != "points" and block.ndim == 2 and block.size
                ]
                return arrays["points"], cells
    said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if "deduce file format" in said:
        cause = f"the extension {typed!r} is not that of a mesh"
    elif done.returncode == worker.OUT_OF_TIME:
        cause = "the mesh seems to be cut short"
    elif said.startswith("Error") or not said:
        cause = f"the content is not that of a {typed} mesh"
    else:
        cause = f"the mesh is damaged ({excerpt(said.replace('meshio._exceptions.', ''), 100)})"
    raise InputError(f"{cause}. {_REMEDY}")


def _tidied(data: bytes, suffix: str) -> str | None:
    """The text of a mesh in the one encoding and layout that meshio expects of it."""
    if suffix not in (".stl", ".obj"):
        return None
    is_binary = suffix == ".stl" and len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if is_binary or (text := as_text(data)) is None:
        return None
    if suffix == ".obj":  # whose lines may end in a comment, or go on after a backslash
        text = re.sub(r"\\[ \t]*\n", " ", re.sub(r"#.*", "", text))
        text = re.sub(r"(?m)^([ \t]*v(?:[ \t]+\S+){3}).*", r"\1", text)  # without colours
    lines = (" ".join(line.split()) for line in unfenced(text).split("\n"))
    # meshio refuses normals and texture coordinates unless there is one for each vertex.
    text = "".join(f"{line}\n" for line in lines if line and not line.startswith(("vn ", "vt ")))
    if suffix == ".stl" and "endsolid" not in text.lower():
        raise InputError("the mesh is cut short, or is no STL file. Save it again.")
    if suffix == ".obj":
        return "".join(_counted_forwards(text.splitlines(keepends=True)))
    return text.lower()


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
