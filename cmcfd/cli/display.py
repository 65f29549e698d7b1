"""Progress on standard error: a live line on a terminal, and sparse lines in a log."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self, TextIO

from cmcfd.log import log

_SECONDS_LIVE, _SECONDS_LOGGED = 0.1, 5.0
_LONGEST_SILENCE = 8.0  # seconds, after which a line says what the solver is doing


def say(text: str, stream: TextIO | None = None, *, end: str = "\n") -> None:
    """Print. If the reader has gone, as ``head`` does, carry on in silence."""
    stream = stream or sys.stdout
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError as error:
        # Otherwise Python would fail again as it flushes the stream at exit.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise


class Display(logging.Handler):
    """Call it with each new row, or with a line of text. ``names`` are the columns to show.

    Within a ``with`` block it also breaks any long silence, and if ``verbose`` prints the log.
    """

    def __init__(
        self, case: Mapping[str, Any], names: Sequence[str], *, quiet: bool, verbose: bool = False
    ) -> None:
        from cmcfd.case.stored import leading_body

        super().__init__()
        self._case = case
        self._names = tuple(dict.fromkeys((*names, *leading_body(case)[:2])))
        self._quiet, self._verbose = quiet, verbose
        self._live = sys.stderr.isatty()
        self._start = self._due = self._shown = time.monotonic()
        self._width = 0  # of the live line on the screen
        self._doing = "looking for the first surface"
        self._screen, self._done = threading.RLock(), threading.Event()
        self._watcher = threading.Thread(target=self._break_silences, daemon=True)

    def __enter__(self) -> Self:
        self._level = log.level
        if self._verbose:
            log.addHandler(self)
            log.setLevel(logging.INFO)
        if not self._quiet:
            self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._watcher.is_alive():
            self._watcher.join()
        log.removeHandler(self)
        log.setLevel(self._level)
        self._erase()

    def emit(self, record: logging.LogRecord) -> None:
        self._line(self._timed(self.format(record)))

    def __call__(self, news: Mapping[str, Any] | str) -> None:
        if self._quiet:
            return
        if isinstance(news, str):
            self._doing = "still working"
            self._line(news)
            return
        self._doing = f"working beyond {_place(news)}"
        if news["kind"] not in ("regular", "saved", "end") and "curve" not in news:
            from cmcfd.results.figures.notation import Notation
            from cmcfd.results.summary import describe

            self._line(f"{_place(news)}: {describe(news, self._names[0], Notation(self._case))}")
        elif (now := time.monotonic()) >= self._due:
            self._due = now + (_SECONDS_LIVE if self._live else _SECONDS_LOGGED)
            names = (name for name in self._names if name in news)  # a body may have merged
            values = ", ".join(self._value(name, news[name]) for name in names)
            self._status(self._timed(f"{_place(news)}: {values}, index {news['index']}"))

    def _break_silences(self) -> None:
        while not self._done.wait(self._shown + _LONGEST_SILENCE - time.monotonic()):
            if time.monotonic() >= self._shown + _LONGEST_SILENCE:
                self._status(self._timed(self._doing))

    def _timed(self, text: str) -> str:
        return f"[{time.monotonic() - self._start:.0f} s] {text}"

    def _value(self, name: str, value: float) -> str:
        from cmcfd.case.units.display import unit_for

        factor, symbol = unit_for(self._case, name, value)
        return f"{name} {value * factor:.5g} {symbol * bool(value)}".rstrip()

    def _status(self, text: str) -> None:
        if not self._live:
            return self._line(text)
        with self._screen:
            text = text[: shutil.get_terminal_size().columns - 1]
            say("\r" + text.ljust(self._width), sys.stderr, end="")
            self._width, self._shown = len(text), time.monotonic()

    def _line(self, text: str) -> None:
        with self._screen:
            self._erase()
            say(text, sys.stderr)
            self._shown = time.monotonic()

    def _erase(self) -> None:
        if self._width:
            say("\r" + " " * self._width + "\r", sys.stderr, end="")
            self._width = 0


def _place(row: Mapping[str, Any]) -> str:
    family = "curve" if "curve" in row else "branch"
    return f"{family} {row[family]}, step {row['step']}"
