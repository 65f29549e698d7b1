"""The errors that users meet."""

import errno
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input, found before any work. The message names the cause and the remedy."""


class ComputationError(RuntimeError):
    """The computation stopped early. The message gives the reason; results so far are kept.

    Raised by ``cmcfd.run``, it carries them as ``result``, a ``cmcfd.Result``.
    """

    result: Any = None


class SolverError(ArithmeticError):
    """A solver did not reach its tolerance, or its answer cannot be trusted.

    It never reaches users, who get a ComputationError with its text.
    """


class Explained(SolverError):
    """A failure whose message says what was verified about the case, and what to do about it."""


def place_text(point: Iterable[float], size: float = 0.0) -> str:
    """Coordinates for a message. What is tiny beside them, or beside ``size``, is rounding."""
    parts = list(point)
    least = 1e-6 * max(size, *map(abs, parts))
    return "(" + ", ".join(f"{it if abs(it) > least else 0:.4g}" for it in parts) + ")"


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
