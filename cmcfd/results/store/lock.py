"""One writer to a folder. The operating system frees the lock when its process dies."""

import errno
import sys
from pathlib import Path
from typing import BinaryIO

from cmcfd.errors import InputError

if sys.platform == "win32":
    import msvcrt

    def _acquire(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _acquire(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


# Some cluster file systems are mounted without locks. Refusing them would rule out every run.
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def lock(folder: Path) -> BinaryIO:
    """Create ``folder`` if need be, and lock it until the returned file is closed."""
    # The file is never removed: a second writer could otherwise lock a new file of the same name.
    path = lock_path(folder)
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("ab")
    try:
        _acquire(file)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            file.close()
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose a folder with --out."
            ) from None
    return file


def lock_path(folder: Path) -> Path:
    return folder / "state" / "lock"
