"""An output folder: one writer at a time, and what to say when it cannot be used."""

import errno
from contextlib import ExitStack
from pathlib import Path

from cmcfd.caches import cached_property
from cmcfd.errors import ComputationError, InputError
from cmcfd.results.store.outputs import Outputs
from cmcfd.results.store.unrecorded import locked_outputs

LOCK = "state/lock"  # never removed: a second writer could otherwise lock a new file of this name

# Some cluster file systems are mounted without locks. Refusing them would rule out every run.
# 524 is Linux's internal ENOTSUPP, which NFS and Cray's DVS let through.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


class Folder(ExitStack):
    """The right to write to a folder, for the length of a ``with`` block."""

    def __init__(self, path: Path, *, resume: bool = False, force: bool = False) -> None:
        super().__init__()
        if resume and force:
            raise InputError(
                "--resume keeps earlier results and --force replaces them. Choose one."
            )
        self.path, self.resume, self.force = path, resume, force
        self.locked = False

    @cached_property
    def outputs(self) -> Outputs:
        return locked_outputs(self.path)

    def lock_if_used(self) -> None:
        """Lock a folder that cmcfd has used before. Looking into any other must leave no trace."""
        if (self.path / LOCK).exists():
            self.lock()

    def lock(self) -> None:
        """Create the folder if need be. The system frees the lock when its process dies."""
        from filelock import lock_descriptor

        if self.locked:
            return
        vars(self).pop("outputs", None)  # another writer may have come and gone since we looked
        (self.path / LOCK).parent.mkdir(parents=True, exist_ok=True)
        file = self.enter_context((self.path / LOCK).open("ab"))
        try:
            self.locked = lock_descriptor(file.fileno(), blocking=False)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            self.locked = True
        if not self.locked:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or choose a folder "
                "with --out."
            )

    def occupied(self) -> InputError:
        return InputError(
            f"{self.path} already holds results. Continue them with --resume, replace them with "
            "--force, or choose another folder with --out."
        )


def write_failure(folder: Path, error: OSError, *, started: bool) -> Exception:
    """What to tell the user. A folder that is unusable from the outset is bad input."""
    cause = f"Cannot write to {folder}: {error.strerror or error}."
    if error.errno == errno.ENOMEM:
        return MemoryError()
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ComputationError(f"{cause} Make room, then continue with --resume.")
    if started:
        return ComputationError(f"{cause} Put that right, then continue with --resume.")
    return InputError(f"{cause} Choose another folder with --out.")
