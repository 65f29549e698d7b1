"""A run as one HTML page that needs no network."""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.stored import (
    flattened,
    found_parameters,
    leading_body,
    spring_columns,
    stored_bodies,
)
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import triangles
from cmcfd.results.figures.chart import (
    Chart,
    arrows,
    branch_stretches,
    colour,
    course,
    event_name,
    is_event,
    is_mark,
    lasting,
)
from cmcfd.results.figures.notation import Notation, is_eigenvalue
from cmcfd.results.figures.pictures import png
from cmcfd.results.meshes.solids import solids_beside
from cmcfd.results.meshes.thinning import thinned
from cmcfd.results.meshes.vtu import read_surface
from cmcfd.results.result import Branch, Result
from cmcfd.results.store.unrecorded import shared_outputs
from cmcfd.results.summary import abridged, bodies_in, counted, grid_name

_SIGNATURE = b'<meta name="generator" content="cmcfd report">'
_RANGE_KEY = "Solid lines are stable, dashed lines unstable."
_PATH_KEY = "Arrows show the way, and dotted lines are jumps."
# A node takes 9.3 characters, or nearly three times that with faces of its own. So a page's
# surfaces stay under 10 MB.
_PAGE_NODES = 1_000_000
_MOST_NODES = 10_000
_MOST_SURFACES = 1500
_MOST_SOLIDS = 150  # rows that show them, at up to 60 kB each
_SOLID_POINTS = 600_000  # in all, which binds where each of many bodies has a solid of its own


def write_report(result: Result, path: str | Path, *, force: bool = False) -> Path:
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
        with shared_outputs(path.parent).writing(path.name) as draft:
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


def _page(result: Result, plotly: str) -> str:
    chart, home = result._chart(), files("cmcfd.results")
    html, css, js = ((home / f"report.{end}").read_text("utf-8") for end in ("html", "css", "js"))
    data = _diagram(chart) | _surfaces(chart)
    return Template(html).substitute(
        name=escape(chart.title),
        outline=escape(_outline(result)),
        warnings="".join(f'<p class="warning">{escape(text)}</p>' for text in _warnings(result)),
        key=_PATH_KEY if chart.is_path else _RANGE_KEY,
        events=_events(chart),
        branches=_families("branch", result.branches, chart.notation),
        limits=_limits(result, chart.notation),
        case=_table(("key", "value"), map(_row, _entries(result.case))),
        style=css,
        plotly=plotly,
        # Without "<", no name can close the script element or open a comment in it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=js,
    )


def _diagram(chart: Chart) -> dict[str, Any]:
    """Lines and points as plain text and numbers; the script escapes what it hands to plotly."""
    x, y, points, notation = chart.x, chart.y, chart.points, chart.notation
    lines = [
        {"branch": branch.number, "stable": part.stable, "colour": colour(branch.number)}
        | {"jump": part.is_jump, "arrows": [own.tolist() for own in arrows(chart, part)]}
        | dict(zip("xy", map(_numbers, course(chart, part).T), strict=True))
        for branch in chart.branches
        for part in branch_stretches(points, branch)
    ]
    columns = points.dtype.names or ()
    eigenvalues = [n for n in columns if is_eigenvalue(n)]
    springs = [n for n in spring_columns(notation.case, upper=True) if n in columns]
    named = [x, y, *found_parameters(notation.case), *_liquid_columns(chart)]
    named += ["area", "energy", *["dissipated", "leg"] * chart.is_path, *springs, *eigenvalues]
    shown, rough = list(dict.fromkeys(named)), {*springs, *eigenvalues}
    rows = [
        {
            "branch": int(row["branch"]),
            "step": int(row["step"]),
            "kind": _kind(row),
            "event": bool(is_mark(row)),
            "multiplicity": int(row["multiplicity"]),
            "index": int(row["index"]),
            "colour": colour(row["branch"]),
            "place": _numbers(place),
            "texts": [
                notation.number(row, name, 5 if name in rough else 9).replace("nan", "–")
                for name in shown
            ],
        }
        for row, place in zip(points, chart.place(points), strict=True)
    ]
    return {"names": [notation.label(name) for name in shown], "lines": lines, "rows": rows}


def _liquid_columns(chart: Chart) -> list[str]:
    """The volume and pressure or, for several bodies, the total volume and those of each."""
    groups = dict.fromkeys(tuple(bodies_in(row, chart.notation.case)) for row in chart.points)
    bodies = list(dict.fromkeys(name for group in groups if len(group) > 1 for name in group))
    listed = filter(None, abridged(bodies))
    own = [f"{kind}_{name}" for name in listed for kind in ("volume", "pressure")]
    return ["volume", *["pressure"] * any(len(group) < 2 for group in groups), *own]


def _surfaces(chart: Chart) -> dict[str, Any]:
    """Thinned ``surfaces`` by row, rounded to 16 bits, and the ``grids`` of faces they share."""
    chosen = _chosen(chart)
    share = _PAGE_NODES // max(len(chosen), 1)
    surfaces: dict[int, Any] = {}
    grids: dict[str, Any] = {}
    with_solids = set(chosen[:_MOST_SOLIDS].tolist())
    room = _SOLID_POINTS
    size = 0.0  # of the first surface, which sets the unit of length
    for number in chosen.tolist():
        row = chart.points[number]
        surface = read_surface(chart.surfaces[number])
        surface = thinned(surface, min(share if surface.edges is None else share // 3, _MOST_NODES))
        points, grid = surface.vertices, sha256(surface.faces.tobytes()).hexdigest()[:12]
        if grid not in grids:
            grids[grid] = {
                "faces": _encoded(triangles(points, surface.faces).T, "<u2"),
                "outlines": [[*loop.tolist(), int(loop[0])] for loop in surface.outlines],
                "oneSided": surface.one_sided,
                "clear": surface.is_foam,
            }
        low, unit = points.min(axis=0), np.ptp(points, axis=0).max() / 65535
        factor = chart.notation.unit("x", size := size or 65535 * unit)[0]
        surfaces[number] = {
            "grid": grid,
            "low": (low * factor).tolist(),
            "unit": float(unit * factor),
            "points": _encoded(((points - low) / unit).T, "<u2"),
        }
        around = solids_beside(chart.surfaces[number]) if number in with_solids else None
        if around and len(around.points) <= min(room, 2**16):  # they are numbered in 16 bits
            room -= len(around.points)
            surfaces[number]["solids"] = _packed(around.points * factor, around.triangles)
        if len(surface.vertex_modes):
            k = _critical_mode(row, len(surface.vertex_modes))
            mode = np.nan_to_num(surface.vertex_modes[k - 1])
            peak = mode[np.abs(mode).argmax()] or 1
            surfaces[number] |= {"mode": k, "values": _encoded(127 * mode / peak, "i1")}
    axes = [chart.notation.label(axis, size) for axis in "xyz"]
    return {"surfaces": surfaces, "grids": grids, "axes": axes}


def _packed(points: Array, faces: Array) -> dict[str, Any]:
    low, unit = points.min(axis=0), np.ptp(points, axis=0).max() / 65535
    return {
        "low": low.tolist(),
        "unit": float(unit),
        "points": _encoded(((points - low) / unit).T, "<u2"),
        "faces": _encoded(faces.T, "<u2"),
    }


def _critical_mode(row: Any, count: int) -> int:
    """The number, from 1, of the mode whose eigenvalue vanishes at an event; else the lowest."""
    names = [name for k in range(count) if (name := f"mu_{k + 1}") in row.dtype.names]
    if not names or not row["multiplicity"]:
        return 1
    return 1 + int(np.nan_to_num(np.abs([row[name] for name in names]), nan=np.inf).argmin())


def _chosen(chart: Chart) -> Array:
    """The rows with surfaces. Of too many, keep the marked ones and a spread of the others."""
    points = chart.points
    stored = np.isin(np.arange(len(points)), list(chart.surfaces))
    plain = points["kind"] == "regular"
    chosen = np.empty(0, int)
    for group in (is_mark(points), ~is_mark(points) & ~plain, plain):
        rows = np.flatnonzero(stored & group)
        count = min(len(rows), _MOST_SURFACES - len(chosen))
        chosen = np.append(chosen, rows[np.rint(np.linspace(0, len(rows) - 1, count)).astype(int)])
    return chosen


def _encoded(values: Array, dtype: str) -> str:
    return base64.b64encode(np.rint(values).astype(dtype).tobytes()).decode()


def _numbers(values: Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def _kind(row: Any) -> str:
    return event_name(row["kind"], row["multiplicity"]) if is_event(row) else str(row["kind"])


def _outline(result: Result) -> str:
    parts = [counted(len(result.points), "solution", "solutions")]
    if (bodies := len(stored_bodies(result.case))) > 1:
        parts.append(f"{bodies} bodies")
    if result.parameter is not None:
        parts.append(f"continued in {result.parameter}")
    if result.size is not None:
        words = ("finite differences", "Chebyshev collocation", "×")
        parts.append(grid_name(result.case, result.points, result.size, words))
    return " · ".join(parts)


def _warnings(result: Result) -> Iterator[str]:
    if result.status == "stopped":
        yield f"Stopped early: {result.reason}"
    elif result.status == "unfinished":
        yield "This run is unfinished."
    yield from result.warnings


def _events(chart: Chart) -> str:
    points, notation = chart.points, chart.notation
    volume, pressure = (lasting(name, points) for name in leading_body(notation.case)[:2])
    names = list(dict.fromkeys([chart.parameter or volume, volume, pressure, "area"]))
    order = np.lexsort((points["step"], points["branch"]))
    family = "leg" if chart.is_path else "branch"
    rows = [
        _row(
            [row[family], row["step"], row["kind"], row["multiplicity"]]
            + [notation.number(row, name, 10) for name in names]
            + [row["index"]],
            f' data-row="{number}" tabindex="0"',
        )
        for number, row in zip(order, points[order], strict=True)
        if is_mark(row)
    ]
    if not rows:
        missing = "jump, pinning or release" if chart.is_path else "fold or bifurcation"
        return f"<p>No {missing} was found.</p>"
    header = (family, "step", "kind", "multiplicity", *map(notation.label, names), "index")
    return _table(header, rows)


def _families(word: str, branches: Iterable[Branch], notation: Notation) -> str:
    rows = []
    for branch in branches:
        origin = branch.origin
        if branch.parent is not None:
            origin += f", from branch {branch.parent}, step {branch.parent_step}"
        ends = "\n".join("gave up: " * end.early + end.reason for end in branch.endings)
        ends = notation.retold(ends)
        rows.append(_row((branch.number, len(branch.points), origin, ends, branch.copies)))
    return _table((word, "points", "origin", "why it ended", "copies not traced"), rows)


def _limits(result: Result, notation: Notation) -> str:
    if not len(result.limits):
        return ""
    picture = png(lambda: result.plot(limits=True))
    source = "data:image/png;base64," + base64.b64encode(picture).decode()
    return (
        f'<section id="limits"><h2>Stability map</h2><img alt="Stability map" src="{source}">'
        f"{_families('curve', result.curves, notation)}</section>"
    )


def _entries(case: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The case as dotted keys and their values."""
    for key, value in flattened(case).items():
        if value is not None:
            text = json.dumps(value, ensure_ascii=False, default=str)
            yield key, text if len(text) <= 2000 else text[:2000] + " …"


def _row(cells: Iterable[Any], attributes: str = "") -> str:
    return f"<tr{attributes}>" + "".join(f"<td>{escape(str(c))}</td>" for c in cells) + "</tr>"


def _table(header: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
