"""What to tell the user when the machine lacks memory, or the install its compiled kernels."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from cmcfd.errors import ComputationError, InputError

LARGE_GRID = 30_000  # nodes; from here on the solver's time goes into the loops that C speeds up

SMALLER = "Free some, or use a smaller grid.size."
NO_KERNELS = (
    "cmcfd was installed without its compiled kernels, so large grids are several times "
    "slower. Install a C compiler, then reinstall cmcfd."
)

# How a failed allocation reads when it comes from SuperLU, a new thread, or loading a library.
_SHORTAGE = (
    "malloc fail",
    "not enough memory",
    "can't start new thread",
    "failed to map segment",
    "cannot allocate memory",
)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also true of the errors that libraries raise in place of MemoryError."""
    if error is None or isinstance(error, InputError | ComputationError):
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    text = str(error).lower() if isinstance(error, RuntimeError | ImportError | OSError) else ""
    return any(words in text for words in _SHORTAGE) or is_out_of_memory(error.__cause__)


def out_of_memory(remedy: str) -> ComputationError:
    return ComputationError(f"Out of memory. {remedy}")


@contextmanager
def explaining_memory(remedy: str = SMALLER) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        raise out_of_memory(remedy) from error.with_traceback(None)  # its frames hold the arrays


def has_kernels() -> bool:
    """Answered without loading NumPy, for ``--version``."""
    return find_spec("cmcfd.linalg._kernels") is not None


def warn_if_slow(backend: str, nodes: int) -> bool:
    """Say so if this grid would gain from the kernels and they are missing."""
    from cmcfd.linalg import compiled

    if slow := backend != "chebyshev" and nodes >= LARGE_GRID and not compiled.available():
        warnings.warn(NO_KERNELS, stacklevel=2)
    return slow
