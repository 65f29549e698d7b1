"""The errors that users meet."""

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


def place_text(point: Iterable[float], size: float = 0.0) -> str:
    """Coordinates for a message. What is tiny beside them, or beside ``size``, is rounding."""
    parts = list(point)
    least = 1e-6 * max(size, *map(abs, parts))
    return "(" + ", ".join(f"{it if abs(it) > least else 0:.4g}" for it in parts) + ")"
