"""The logger ``cmcfd``: each attempt, fresh layout and refused step, with its reason."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from cmcfd.errors import SolverError

log = logging.getLogger("cmcfd")


@contextmanager
def attempt(
    what: str, failures: list[SolverError] | None = None, *, routine: bool = False
) -> Iterator[None]:
    """Log a piece of work that may fail. After a SolverError, the code below the block goes on.

    The error joins any list of ``failures``. ``routine`` work is logged only if it fails.
    """
    log.log(logging.DEBUG if routine else logging.INFO, "trying %s", what)
    try:
        yield
    except SolverError as error:
        log.info("%s failed: %s", what, str(error))
        if failures is not None:
            failures.append(error.with_traceback(None))
