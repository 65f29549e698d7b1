"""Write a file whole or not at all, and see it onto the disk."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of ``path`` if the block succeeds.

    This is for cmcfd's own state. A file that a user may touch goes through ``Outputs``.
    """
    draft = draft_of(path)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def flush(*paths: Path) -> None:
    """Wait until these files, and these folders' lists of names, are on the disk."""
    windows = sys.platform == "win32"
    for count, path in enumerate(paths, start=1):
        if windows and path.is_dir():
            continue
        descriptor = os.open(path, os.O_RDWR if windows else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:  # some network file systems cannot flush a folder
                raise
        else:
            if count == len(paths) and not windows:
                _empty_drive_cache(descriptor)
        finally:
            os.close(descriptor)


def _empty_drive_cache(descriptor: int) -> None:
    """On macOS, fsync leaves data in the drive's cache. One slow request empties all of it."""
    import fcntl

    if request := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # a network file system may not offer it
            fcntl.fcntl(descriptor, request)
