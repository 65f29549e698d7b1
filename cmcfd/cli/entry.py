"""Prepare the process, run one command, and turn its outcome into an exit status."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cmcfd.cli import commands
from cmcfd.cli.arguments import parser
from cmcfd.cli.display import say
from cmcfd.cli.process import exit_after, prepare
from cmcfd.errors import ComputationError, InputError
from cmcfd.studies.resources import SMALLER, explaining_memory

DONE, BAD_INPUT, STOPPED = 0, 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can show "π"
    arguments = parser().parse_args(argv)
    remedy = SMALLER if "set" in arguments else "Free some, or use a machine with more."
    try:
        with _termination_as_interrupt(), warnings.catch_warnings(), explaining_memory(remedy):
            warnings.showwarning = _show_warning
            prepare(["cmcfd.studies.run"] if arguments.command == "run" else [])
            getattr(commands, f"{arguments.command}_command")(arguments)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except ComputationError as error:
        return _fail(f"stopped early: {error}", STOPPED)
    except KeyboardInterrupt:
        hint = " Results so far are kept; add --resume to continue." * ("resume" in arguments)
        return _fail(f"interrupted.{hint}", STOPPED)
    except OSError as error:
        return _fail(f"stopped early: {error}", STOPPED)
    return DONE


def program() -> None:
    """``main``, as the whole of a process."""
    exit_after(main)


def _fail(message: str, status: int) -> int:
    say(f"cmcfd: {message}", sys.stderr)
    return status


def _show_warning(message: Warning | str, *source: object, **more: object) -> None:
    say(f"cmcfd: warning: {message}", sys.stderr)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Batch systems send SIGTERM when time is up. Stop as tidily as for Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
