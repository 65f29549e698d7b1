"""Settings of the whole process, for when the command is all that runs in it."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

_BLAS_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def _keep_freed_memory() -> None:
    """glibc hands large temporaries back to the system, which must then clear every page again."""
    import ctypes

    if sys.platform == "linux" and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
        option(_M_MMAP_THRESHOLD, 32 << 20)
        option(_M_TRIM_THRESHOLD, 128 << 20)


def prepare(modules: Sequence[str] = ()) -> None:
    """And load the modules. If NumPy is loaded, the process is another program's, and is left."""
    if "numpy" in sys.modules:
        return
    # The solver runs its own threads, and those of OpenBLAS would spin against them.
    if not any(name in os.environ for name in _BLAS_SETTINGS):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports make many objects and no garbage, and at the exit none needs collecting.
    gc.disable()
    atexit.register(gc.freeze)
    _keep_freed_memory()
    import numpy

    # SciPy copies all of NumPy's names. That would load these, for a sixth of the start-up.
    for name in ("f2py", "testing"):
        vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
    for name in modules:
        import_module(name)
    gc.freeze()
    gc.enable()
