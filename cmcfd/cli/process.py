"""Settings of the whole process, for when the command is all that runs in it."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import NoReturn

_BLAS_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _Deferred(ModuleType):
    """Stands for a package until it is used, when the import puts the real one in its place."""

    def __getattr__(self, name: str) -> object:
        return getattr(import_module(self.__name__), name)


def _keep_freed_memory() -> None:
    """glibc hands large temporaries back to the system, which must then clear every page again."""
    import ctypes

    if sys.platform == "linux" and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
        option(_M_MMAP_THRESHOLD, 32 << 20)
        option(_M_TRIM_THRESHOLD, 128 << 20)


def _defer_numpys_tools() -> None:
    """SciPy imports every name of NumPy's, and so loads these packages, which no run needs."""
    import numpy

    for name in ("f2py", "ma", "testing"):
        if f"numpy.{name}" not in sys.modules:
            setattr(numpy, name, _Deferred(f"numpy.{name}"))


def prepare(modules: Sequence[str] = ()) -> None:
    """Tune the process and load the modules, unless NumPy is loaded, as in another program."""
    if "numpy" in sys.modules:
        return
    # The solver runs its own threads, and those of OpenBLAS would spin against them.
    if not any(name in os.environ for name in _BLAS_SETTINGS):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()  # imports make many objects and no garbage
    _keep_freed_memory()
    for name in modules:
        import_module(name)
    if modules:
        _defer_numpys_tools()
    gc.freeze()
    gc.enable()


def exit_after(job: Callable[[], int]) -> NoReturn:
    """With the job's status, once threads and exit handlers are done, but freeing no objects."""
    status = None

    @atexit.register  # before the job's own handlers, so that it runs after them
    def leave() -> None:
        if status is not None:
            with suppress(OSError, ValueError, AttributeError):  # Python deals with a lost stream
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)

    status = job()
    sys.exit(status)
