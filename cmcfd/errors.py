"""The errors that users meet."""

from typing import Any


class InputError(ValueError):
    """Bad input, found before any work. The message names the cause and the remedy."""


class ComputationError(RuntimeError):
    """The computation stopped early. The message gives the reason; results so far are kept.

    Raised by ``cmcfd.run``, it carries them as ``result``, a ``cmcfd.Result``.
    """

    result: Any = None
