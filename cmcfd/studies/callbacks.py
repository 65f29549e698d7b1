"""Keeps what a user's callback raises apart from the failures of a study's own files."""

from collections.abc import Callable
from typing import Any

_MARK = "Raised by the progress callback."


def marked(progress: Callable[[Any], None] | None) -> Callable[[Any], None]:
    """The callback, or one that does nothing, with a note on any exception that it raises."""

    def call(news: Any) -> None:
        try:
            if progress is not None:
                progress(news)
        except Exception as error:
            error.add_note(_MARK)
            raise

    return call


def is_from_callback(error: BaseException) -> bool:
    """Whether the user's callback raised the error, which then goes back to the caller as it is."""
    return _MARK in getattr(error, "__notes__", ())
