"""Progress on standard error: a live line on a terminal, and sparse lines in a log."""

import os
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self, TextIO

_SECONDS_LIVE, _SECONDS_LOGGED = 0.1, 10.0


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


class Display:
    """Call it with each new row, or with a line of text. ``names`` are the columns to show."""

    def __init__(self, case: Mapping[str, Any], names: Sequence[str], *, quiet: bool) -> None:
        self._case = case
        self._names = tuple(dict.fromkeys((*names, "volume", "pressure")))
        self._quiet = quiet
        self._live = sys.stderr.isatty()
        self._start = self._due = time.monotonic()
        self._width = 0  # of the live line on the screen

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()

    def __call__(self, news: Mapping[str, Any] | str) -> None:
        if self._quiet:
            return
        if isinstance(news, str):
            self._line(news)
        elif news["kind"] in ("fold", "bifurcation", "pinning", "release") and "curve" not in news:
            from cmcfd.results.figures.notation import Notation
            from cmcfd.results.summary import describe

            self._line(f"{_place(news)}: {describe(news, self._names[0], Notation(self._case))}")
        elif (now := time.monotonic()) >= self._due:
            self._due = now + (_SECONDS_LIVE if self._live else _SECONDS_LOGGED)
            values = ", ".join(self._value(name, news[name]) for name in self._names)
            self._status(
                f"[{now - self._start:.0f} s] {_place(news)}: {values}, index {news['index']}"
            )

    def _value(self, name: str, value: float) -> str:
        from cmcfd.case.units.display import unit_for

        factor, symbol = unit_for(self._case, name, value)
        return f"{name} {value * factor:.5g} {symbol * bool(value)}".rstrip()

    def _status(self, text: str) -> None:
        if self._live:
            text = text[: shutil.get_terminal_size().columns - 1]
            say("\r" + text.ljust(self._width), sys.stderr, end="")
            self._width = len(text)
        else:
            self._line(text)

    def _line(self, text: str) -> None:
        self._erase()
        say(text, sys.stderr)

    def _erase(self) -> None:
        if self._width:
            say("\r" + " " * self._width + "\r", sys.stderr, end="")
            self._width = 0


def _place(row: Mapping[str, Any]) -> str:
    family = "curve" if "curve" in row else "branch"
    return f"{family} {row[family]}, step {row['step']}"
