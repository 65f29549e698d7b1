"""A run as one HTML page that needs no network."""

import base64
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.results.figures.packing import pack_surfaces
from cmcfd.results.figures.traces import (
    branch_stretches,
    colour,
    course,
    event_name,
    is_event,
    plotted_columns,
)
from cmcfd.results.store.replacing import replacing

if TYPE_CHECKING:
    from cmcfd.results.result import Branch, Result

_SIGNATURE = b'<meta name="generator" content="cmcfd report">'


def write_report(result: "Result", path: str | Path, *, force: bool = False) -> Path:
    """Write the page. It replaces an earlier report, but another file only with ``force``."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise InputError(
            "The report needs plotly, from cmcfd's extra [report]. Run: pip install plotly"
        ) from error
    path = Path(path)
    if not len(result.points):
        raise InputError("This run has no solutions to report.")
    try:
        _check_target(path, force=force)
        page = _page(result, get_plotlyjs())
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write the report {path}: {error.strerror}.") from error
    return path


def _check_target(path: Path, *, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    if path.exists() and not force:
        with open(path, "rb") as file:
            if _SIGNATURE not in file.read(300):
                raise InputError(
                    f"{path} exists and is not a report. Choose another name, or use --force "
                    "(force=True in Python)."
                )


def _page(result: "Result", plotly: str) -> str:
    def resource(suffix: str) -> str:
        return files("cmcfd.results").joinpath(f"report.{suffix}").read_text(encoding="utf-8")

    data = _diagram(result) | pack_surfaces(result)
    return Template(resource("html")).substitute(
        name=escape(result.name),
        outline=escape(_outline(result)),
        warnings="".join(f'<p class="warning">{escape(text)}</p>' for text in _warnings(result)),
        events=_events(result),
        branches=_families("branch", result.branches),
        limits=_limits(result),
        case=_table(("key", "value"), (_row(entry) for entry in _entries(result.case))),
        style=resource("css"),
        plotly=plotly,
        # Without "<", no name can close the script element or open a comment in it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=resource("js"),
    )


def _diagram(result: "Result") -> dict[str, Any]:
    """Lines and points as plain text and numbers; the script escapes what it hands to plotly."""
    x, y = plotted_columns(result)
    points = result.points
    lines = [
        {"branch": branch.number, "stable": part.stable, "colour": colour(branch.number)}
        | dict(zip("xy", map(_numbers, course(result, part, x, y).T), strict=True))
        for branch in result.branches
        for part in branch_stretches(result, branch)
    ]
    eigenvalues = [n for n in points.dtype.names or () if n.startswith("mu_") and n[3:].isdigit()]
    shown = list(dict.fromkeys([x, y, "volume", "pressure", "area", "energy", *eigenvalues]))
    rows = [
        {
            "branch": int(row["branch"]),
            "step": int(row["step"]),
            "kind": _kind(row),
            "event": bool(is_event(row)),
            "multiplicity": int(row["multiplicity"]),
            "index": int(row["index"]),
            "colour": colour(row["branch"]),
            "values": _numbers(np.array([row[name] for name in shown])),
        }
        for row in points
    ]
    return {"names": shown, "lines": lines, "rows": rows}


def _numbers(values: Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def _kind(row: Any) -> str:
    return event_name(row["kind"], row["multiplicity"]) if is_event(row) else str(row["kind"])


def _outline(result: "Result") -> str:
    count = len(result.points)
    parts = ["1 solution" if count == 1 else f"{count} solutions"]
    if result.parameter is not None:
        parts.append(f"continued in {result.parameter}")
    if result.size is not None:
        backend = result.case.get("grid", {}).get("backend", "fd")
        method = "finite differences" if backend == "fd" else "Chebyshev collocation"
        parts.append(f"{method}, {result.size[0]} × {result.size[1]}")
    return " · ".join(parts)


def _warnings(result: "Result") -> Iterator[str]:
    if result.status == "stopped":
        yield f"Stopped early: {result.reason}"
    elif result.status == "unfinished":
        yield "This run is unfinished."
    yield from result.warnings


def _events(result: "Result") -> str:
    points = result.points
    names = list(dict.fromkeys([result.parameter or "volume", "volume", "pressure", "area"]))
    order = np.lexsort((points["step"], points["branch"]))
    rows = [
        _row(
            [row["branch"], row["step"], row["kind"], row["multiplicity"]]
            + [f"{row[name]:.10g}" for name in names]
            + [row["index"]],
            f' data-row="{number}" tabindex="0"',
        )
        for number, row in zip(order, points[order], strict=True)
        if is_event(row)
    ]
    if not rows:
        return "<p>No fold or bifurcation was found.</p>"
    return _table(("branch", "step", "kind", "multiplicity", *names, "index"), rows)


def _families(word: str, branches: Iterable["Branch"]) -> str:
    rows = []
    for branch in branches:
        origin = branch.origin
        if branch.parent is not None:
            origin += f", from branch {branch.parent}, step {branch.parent_step}"
        ends = "\n".join("gave up: " * end.early + end.reason for end in branch.endings)
        rows.append(_row((branch.number, len(branch.points), origin, ends, branch.copies)))
    return _table((word, "points", "origin", "why it ended", "copies not traced"), rows)


def _limits(result: "Result") -> str:
    if not len(result.limits):
        return ""
    from cmcfd.results.figures.limit_map import stability_map

    picture = io.BytesIO()
    stability_map(result).savefig(picture, format="png")
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return (
        f'<section id="limits"><h2>Stability map</h2><img alt="Stability map" src="{source}">'
        f"{_families('curve', result.curves)}</section>"
    )


def _entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The case as dotted keys and their values."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{key}.")
        elif value is not None:
            text = json.dumps(value, ensure_ascii=False, default=str)
            yield f"{prefix}{key}", text if len(text) <= 2000 else text[:2000] + " …"


def _row(cells: Iterable[Any], attributes: str = "") -> str:
    return f"<tr{attributes}>" + "".join(f"<td>{escape(str(c))}</td>" for c in cells) + "</tr>"


def _table(header: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
