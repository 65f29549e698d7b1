"""The errors that users meet."""


class InputError(ValueError):
    """Bad input, found before any work. The message names the cause and the remedy."""


class ComputationError(RuntimeError):
    """The computation stopped early. The message gives the reason; results so far are kept."""
