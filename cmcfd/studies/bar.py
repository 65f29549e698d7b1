"""A progress bar in Jupyter. It is plain HTML, and so needs no widgets."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from cmcfd.continuation.plan import Plan
from cmcfd.diagram.records import Row
from cmcfd.studies.callbacks import marked

PAUSE = 0.2  # seconds between updates, so that a quick run does not flood the notebook

# From a study's news: the share of the work that is done, if that is known, and a line of text.
Gauge = Callable[[Any], tuple[float | None, str]]

_IS_WATCHED = ContextVar("is_watched", default=False)  # so that a sweep's runs show no bars


@contextmanager
def reporting(
    progress: Callable[[Any], None] | None, title: str, gauge: Gauge
) -> Iterator[Callable[[Any], None]]:
    """The user's callback or, in a notebook and without one, that of a bar."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    is_wanted = progress is None and hasattr(shell, "kernel") and not _IS_WATCHED.get()
    bar, token = _Bar(title, gauge) if is_wanted else None, _IS_WATCHED.set(True)
    try:
        yield bar.advance if bar else marked(progress)
    except BaseException:
        if bar:
            bar.show(bar.share or 0, f"stopped: {bar.text}")
        raise
    else:
        if bar:
            bar.show(1, "done")
    finally:
        _IS_WATCHED.reset(token)


class _Bar:
    def __init__(self, title: str, gauge: Gauge) -> None:
        self.title, self.gauge = title, gauge
        self.share: float | None = None
        self.text, self.shown = "starting", 0.0
        self.handle = sys.modules["IPython"].display.DisplayHandle()
        self.handle.display(self._bundle(None, self.text), raw=True)

    def advance(self, news: Any) -> None:
        self.share, self.text = self.gauge(news)
        if time.monotonic() > self.shown + PAUSE:
            self.show(self.share, self.text)

    def show(self, share: float | None, text: str) -> None:
        self.handle.update(self._bundle(share, text), raw=True)
        self.shown = time.monotonic()

    def _bundle(self, share: float | None, text: str) -> dict[str, str]:
        value, line = "" if share is None else f' value="{share:.3f}"', f"{self.title}: {text}"
        from html import escape

        return {"text/html": f"<progress{value}></progress> {escape(line)}", "text/plain": line}


def run_gauge(plan: Plan) -> Gauge:
    """How much of the parameter's range the present branch has covered."""
    seen: dict[str, list[float]] = {}

    def gauge(row: Row) -> tuple[float | None, str]:
        family = "curve" if "curve" in row else "branch"
        name, span = f"{family} {row[family]}", plan.track if family == "curve" else plan.span
        if span is None or span.parameter not in row:
            return None, f"{name}, step {row['step']}"
        values = seen.setdefault(f"{name} {row.get('leg')}", [])
        values.append(float(row[span.parameter]))
        low, high = plan.leg(int(row["leg"])).range if plan.path and "leg" in row else span.range
        share = min((max(values) - min(values)) / (abs(high - low) or 1), 1)
        return share, f"{name}, step {row['step']}, {span.parameter} = {values[-1]:.4g}"

    return gauge


def sweep_gauge(line: str) -> tuple[float | None, str]:
    """From the count of finished cases, with which a sweep begins its lines."""
    count = re.match(r"\[(\d+)/(\d+)\]", line)
    return (int(count[1]) / int(count[2]) if count else None), line
