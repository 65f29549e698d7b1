"""A script that reads one mesh file with meshio, and saves its points and cells as arrays.

Arguments: the mesh, the .npz file to write, and the seconds of processor time allowed.
"""

import os
import sys
import threading
import time
from contextlib import suppress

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
    mesh = meshio.read(source)
    cells = {
        f"{block.type} {k}": np.asarray(block.data, dtype=np.int64)
        for k, block in enumerate(mesh.cells)
        if block.dim == 2
    }
    np.savez(target, points=np.asarray(mesh.points, dtype=float), **cells)  # type: ignore[arg-type]


def _watch(deadline: float) -> None:
    while time.process_time() < deadline:
        time.sleep(0.05)
    os._exit(OUT_OF_TIME)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
