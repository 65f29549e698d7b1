"""What to tell the user when the machine lacks memory, or the install its compiled kernels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from cmcfd.errors import ComputationError, is_out_of_memory

LARGE_GRID = 30_000  # nodes; from here on the solver's time goes into the loops that C speeds up

SMALLER = "Free some, or use a smaller grid.size."
NO_KERNELS = (
    "cmcfd was installed without its compiled kernels, so large grids are several times "
    "slower. Install a C compiler, then reinstall cmcfd."
)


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
