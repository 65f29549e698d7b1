"""Libraries that come with an extra of their own name."""

from importlib import import_module
from typing import Any

from cmcfd.errors import InputError


class MissingLibraryError(InputError, ImportError):
    """An optional library could not be imported."""


def optional(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        cause = "is not installed" if error.name == name else f"cannot be imported ({error})"
        raise MissingLibraryError(
            f"to_{name} needs {name}, which {cause}. It comes with cmcfd's extra [{name}], or "
            f"run: pip install {name}"
        ) from error
