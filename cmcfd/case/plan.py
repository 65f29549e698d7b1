"""The tables that say how to compute: [continuation], [track] and [grid]."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cmcfd.case.columns import Columns
from cmcfd.case.formula import MAX_LENGTH, MAX_NESTING
from cmcfd.case.keys import KEYS, nearest, spelt
from cmcfd.case.table import Table, is_whole
from cmcfd.case.text import bracket_depths, excerpt, narrow, split_outside_brackets
from cmcfd.case.units.dimensions import NUMBER
from cmcfd.continuation.plan import Criterion, Extreme, Plan, Span
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.geometry.supports import Contact

MAX_EIGENVALUES = 10_000
MAX_STOPS = 1000  # of a path
MAX_INTERVALS = 1_000_000
MAX_ASPECT = 10_000  # of the intervals one way to those the other way

_LIQUID = ("volume", "pressure")
_THERE_AND_BACK = " (more values make a path)"


def read_plan(case: Table) -> Plan:
    span, track, path = None, None, tuple[float, ...]()
    table = Table({}, "continuation", case.parameters, case.used)
    if "continuation" in case:
        table = case.table("continuation").allow(KEYS["continuation"])
    if any(name in table for name in ("parameter", "range", "path", "save_at")):
        span, path = _span(table)
    if path:
        _check_alone(case, table)
    if "track" in case:
        if span is None:
            raise case.error(
                "track",
                "it follows the folds and bifurcations that a continuation finds, but there is "
                "none. Add [continuation] with a parameter and a range, or use --set track=none.",
            )
        track = _span(case.table("track").allow(KEYS["track"]))[0]
        if track.parameter == span.parameter or {track.parameter, span.parameter} == {*_LIQUID}:
            raise case.error(
                "track.parameter",
                f"{track.parameter!r} cannot vary apart from continuation.parameter, "
                f"{span.parameter!r}. Choose another name from [parameters].",
            )
    max_step = table.number("max_step", table.get("max_step", Plan.max_step))
    if max_step <= 0:
        raise table.mismatch("max_step", "a number above zero")
    eigenvalues = table.integer("eigenvalues", Plan.eigenvalues, least=1)
    if eigenvalues > MAX_EIGENVALUES:
        raise table.error(
            "eigenvalues",
            f"{eigenvalues:.3g} is over the limit of {MAX_EIGENVALUES:,}. Ask for fewer: the "
            "lowest few decide stability.",
        )
    return Plan(
        span=span,
        switch=table.integer("switch", Plan.switch, least=0),
        eigenvalues=eigenvalues,
        stop=table.choice("stop", ("range", "unstable", "fold", "event"), Plan.stop),
        max_step=max_step,
        max_points=table.integer("max_points", Plan.max_points, least=2),
        track=track,
        path=path,
    )


def with_marks(plan: Plan, case: Table, columns: Columns) -> Plan:
    """The plan with the extremes that ``continuation.mark`` asks for."""
    if "mark" not in case.data.get("continuation", ()):
        return plan
    table, marks = case.table("continuation"), {}
    entries = table.get("mark")
    entries = table.data["mark"] = entries if isinstance(entries, list) else [entries]
    if entries and plan.span is None:
        raise table.error(
            "mark", "it marks a branch, but there is none. Add a parameter and a range."
        )
    for entry in entries:
        found = isinstance(entry, str) and re.fullmatch(
            r"(max|min)\b\s*\(?\s*(\w+)\s*\)?", narrow(entry).strip(), re.I
        )
        if not found:
            raise table.error(
                "mark",
                f"{excerpt(entry)} names no extreme. Write max or min and a column, as in "
                '"max pressure".',
            )
        if (name := spelt(found[2], columns.names)) not in columns.names:
            raise table.error(
                "mark", f"there is no column {found[2]!r}. {nearest(name, columns.names)}"
            )
        sign = 1 if found[1].lower() == "max" else -1
        marks[name, sign] = Extreme(name, sign)
    return replace(plan, mark=tuple(marks.values()))


def with_stop_when(plan: Plan, case: Table, columns: Columns) -> Plan:
    if "stop_when" not in case.data.get("continuation", ()):
        return plan
    table = case.table("continuation")
    given = table.get("stop_when")
    if plan.span is None:
        raise table.error(
            "stop_when", "it ends a branch, but there is none. Add a parameter and a range."
        )
    if callable(given):
        excess = columns.formula(table.key("stop_when"), given)
        return replace(plan, stop_when=Criterion("the function in stop_when", excess, (excess,)))
    if not isinstance(given, str) or len(given) > MAX_LENGTH or given.count("(") > MAX_NESTING:
        raise table.mismatch("stop_when", 'a short comparison in quotes, such as "z_max > 3"')
    text = " ".join(narrow(given).replace("≥", ">=").replace("≤", "<=").split())
    return replace(plan, stop_when=_criterion(text, table, columns))


def _joined(text: str, parts: list[Criterion], join: Callable[[list[float]], Any]) -> Criterion:
    comparisons = tuple(gap for part in parts for gap in part.comparisons)
    return Criterion(text, lambda row: float(join([it.excess(row) for it in parts])), comparisons)


def _criterion(whole: str, table: Table, columns: Columns) -> Criterion:
    """Compile ``stop_when``: comparisons of columns, joined by "and", "or" and brackets."""
    text = whole
    while text.startswith("(") and text.endswith(")") and all(bracket_depths(text)[:-1]):
        text = text[1:-1].strip()
    for word, join in ((r"\bor\b", np.fmax.reduce), (r"\band\b", np.min)):
        if len(parts := split_outside_brackets(text, word)) > 1:
            return _joined(whole, [_criterion(part, table, columns) for part in parts[::2]], join)
    parts = split_outside_brackets(text, "[<>]=?")
    if len(parts) < 3 or not all(parts) or "=" in "".join(parts[::2]):
        raise table.error(
            "stop_when",
            f'{excerpt(text)} is no comparison. Write one with < or >, such as "z_max > 3"; the '
            "branch ends where its two sides are equal.",
        )
    if "index" in parts and "index" not in columns.names:
        raise table.error("stop_when", 'the index only jumps. Use stop = "unstable" or "event".')
    key, gaps = table.key("stop_when"), []
    for side in parts[::2]:  # so that a message quotes the user's own words
        columns.formula(key, side)
    for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        more, less = (left, right) if ">" in sign else (right, left)
        gaps.append(columns.formula(key, f"({more}) - ({less})"))
    if not all(gap.names for gap in gaps):
        raise table.error("stop_when", f"{excerpt(text)} reads no column, so it never changes.")
    return _joined(whole, [Criterion(text, gap, (gap,)) for gap in gaps], np.min)


def _check_alone(case: Table, table: Table) -> None:
    """Refuse what has no meaning on a path."""
    others = {"range": "range" in table, "switch": table.get("switch")}
    others = {f"continuation.{key}": own for key, own in others.items()}
    for key, is_given in (others | {f"[{k}]": case.data.get(k) for k in ("track", "fit")}).items():
        if is_given:
            raise table.error(
                "path",
                f"it follows one experiment through stable states, so it does not go with {key}. "
                "Remove one of them.",
            )


def _path(table: Table) -> tuple[float, ...]:
    stops = table.get("path")
    if not isinstance(stops, list) or not 2 <= len(stops) <= MAX_STOPS:
        raise table.mismatch("path", f"2 to {MAX_STOPS:,} values in order, such as [1, 0.2, 1]")
    path = tuple(table.number("path", stop) for stop in stops)
    if repeated := [value for value, following in pairwise(path) if value == following]:
        raise table.error("path", f"{repeated[0]:g} follows itself. Give it once.")
    return path


def _span(table: Table) -> tuple[Span, tuple[float, ...]]:
    """The span, and the path within it if there is one."""
    name = table.choice("parameter", (*_LIQUID, *table.parameters))
    dimension = table.expected[name] if name in _LIQUID else table.units.names.get(name, NUMBER)
    table = replace(table, expected=dict.fromkeys(("range", "path", "save_at"), dimension))
    path = _path(table) if "path" in table else ()
    ends = table.get("range") if not path else list(path[:2])
    if not isinstance(ends, list) or len(ends) != 2:
        raise table.mismatch(
            "range",
            "[lowest, highest]"
            + _THERE_AND_BACK * ("range" in table and isinstance(ends, list) and len(ends) > 2),
        )
    low, high = (min(path), max(path)) if path else (table.number("range", end) for end in ends)
    if low >= high:
        cause = "empty" if low == high else "reversed"
        raise table.error(
            "range",
            f"[{low:g}, {high:g}] is {cause}. Give [lowest, highest]; the branch is traced both "
            "ways from its start.",
        )
    stops = table.get("save_at", [])
    stops = table.data["save_at"] = stops if isinstance(stops, list) else [stops]
    save_at = sorted({table.number("save_at", stop) for stop in stops})
    return Span(name, (low, high), tuple(save_at)), path


def read_grid(case: Table, problem: Problem) -> GridOptions:
    table = case.table("grid").allow(KEYS["grid"])
    size, tolerance = _size(table, problem), _tolerance(table)
    backend = "auto" if size is None else "fd"
    grid = GridOptions(
        backend=table.choice("backend", ("fd", "chebyshev", "auto"), backend),
        size=size,
        tolerance=tolerance,
        map=table.choice("map", ("polar", "conformal"), GridOptions.map),
        solver=table.choice("solver", ("auto", "lu", "amg", "pyamg"), GridOptions.solver),
        symmetry=table.choice("symmetry", ("auto", "none"), GridOptions.symmetry),
    )
    supports = problem.first_setting.supports
    wires = {name: wire for name, wire in supports.items() if not isinstance(wire, Contact)}
    cornered = [name for name, wire in wires.items() if wire.has_corners]
    if grid.map == "conformal":
        if problem.topology != "disk":
            raise table.error("map", '"conformal" is a map of the disk only. Remove the key.')
        if size and len(size) == 1:
            raise table.mismatch("size", 'two numbers for the one patch of map = "conformal"')
        if not wires or cornered:
            cause = "has corners" if cornered else "is a wall"
            raise table.error(
                "map", f'"conformal" needs a smooth wire, but boundary.rim {cause}. Use "polar".'
            )
    if grid.backend == "chebyshev":
        if cornered and size and len(size) == 2:
            raise table.error(
                "backend",
                f'"chebyshev" on one patch needs smooth wires, but boundary.{cornered[0]}.wire has '
                'corners. Use "fd", or give grid.size as one number, or leave it out.',
            )
        if grid.solver in ("amg", "pyamg"):
            raise table.error(
                "solver",
                f'"{grid.solver}" needs the sparse matrices of backend "fd". Use that, or "auto".',
            )
        periodic = problem.topology != "rectangle" and grid.map == "polar"
        if periodic and size and len(size) == 2 and size[1] % 2:
            raise table.error(
                "size",
                '"chebyshev" needs an even number of intervals around the surface. '
                f"Use [{size[0]}, {size[1] + 1}].",
            )
    return grid


def _tolerance(table: Table) -> float | None:
    if "tolerance" not in table:
        return None
    if not 0 < (tolerance := table.number("tolerance", table.get("tolerance"))) < 1:
        raise table.mismatch("tolerance", "a relative error between 0 and 1, such as 1e-6")
    return tolerance


def _size(table: Table, problem: Problem) -> tuple[int, ...] | None:
    """Intervals along each side of every patch, or in u and v on the one patch of a topology."""
    given = table.get("size")
    if given is None:
        return None
    is_pair = isinstance(given, list) and len(given) == 2
    counts = given if is_pair else [given]
    if not all(map(is_whole, counts)):
        raise table.mismatch(
            "size", "a whole number of intervals, such as 16, or two, such as [32, 128]"
        )
    if is_pair and problem.topology is None:
        raise table.error(
            "size",
            "two numbers need surface.topology. Give one, such as 16, for the intervals along "
            "each patch's side.",
        )
    shown, least = excerpt(given), 4 if is_pair else 2
    if min(counts) < least:
        raise table.error(
            "size", f"{shown} is too coarse. Use at least {least} intervals each way."
        )
    if max(counts) > MAX_INTERVALS:
        raise table.error(
            "size",
            f"{shown} is over the limit of {MAX_INTERVALS:,} intervals each way, and would fit in "
            "no memory. Use a smaller size.",
        )
    if max(counts) > MAX_ASPECT * min(counts):
        raise table.error(
            "size",
            f"{shown} is over {MAX_ASPECT:,} times finer one way than the other, which is the "
            "limit. The coarser way sets the error, so use two numbers that are closer.",
        )
    size = tuple(int(count) for count in counts)
    table.data["size"] = list(size) if is_pair else size[0]
    return size
