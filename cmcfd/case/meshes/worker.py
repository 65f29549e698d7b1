"""A script that reads one mesh file with meshio, and saves its points and cells as arrays.

Arguments: the mesh, the .npz file to write, and the seconds of processor time allowed.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any

OUT_OF_TIME = 3
MAX_MEMORY = 4 * 2**30


def main(source: str, target: str, seconds: float) -> None:
    import meshio
    import numpy as np

    # A damaged header can announce billions of points.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))
    threading.Thread(target=_watch, args=(time.process_time() + seconds,), daemon=True).start()
    mesh = _painted_ply(source) or meshio.read(source)
    cells = {
        f"{block.type} {k}": np.asarray(block.data, dtype=np.int64)
        for k, block in enumerate(mesh.cells)
        if block.dim == 2
    }
    np.savez(target, points=np.asarray(mesh.points, dtype=float), **cells)  # type: ignore[arg-type]


def _painted_ply(source: str) -> Any:
    """The mesh of a PLY file whose faces have colours or textures, which meshio misreads."""
    import meshio

    with open(source, "rb") as file:
        header = file.read(10_000).partition(b"end_header")[0]
        faces = header.partition(b"element face")[2].partition(b"element")[0]
        if not header.startswith(b"ply") or faces.count(b"property") < 2:
            return None
        from trimesh.exchange.ply import load_ply

        file.seek(0)
        found = load_ply(file, fix_texture=False, skip_materials=True)
    if len(found["faces"]) < int(faces.split()[0]):
        raise EOFError("it is cut short")
    kind = {3: "triangle", 4: "quad"}.get(found["faces"].shape[1], "polygon")
    return meshio.Mesh(found["vertices"], [(kind, found["faces"])])


def _watch(deadline: float) -> None:
    while time.process_time() < deadline:
        time.sleep(0.05)
    os._exit(OUT_OF_TIME)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
