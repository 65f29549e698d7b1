"""Settings of the whole process, for when the command is all that runs in it."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

_BLAS_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _Deferred(ModuleType):
    """Stands for a module until that is used."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def _put_off_what_scipy_loads() -> None:
    """It would load all these for nothing, in a third of the start-up."""
    import numpy

    for name in ("f2py", "testing"):  # as it copies NumPy's names
        vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
    for name in ("transform", "distance", "_geometric_slerp"):  # along with its trees
        module = sys.modules[f"scipy.spatial.{name}"] = _Deferred(f"scipy.spatial.{name}")
    vars(module).update(
        __path__=[], geometric_slerp=lambda *a, **k: module.__getattr__("geometric_slerp")(*a, **k)
    )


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
    gc.disable()  # imports make many objects and no garbage
    _keep_freed_memory()
    _put_off_what_scipy_loads()
    for name in modules:
        import_module(name)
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
