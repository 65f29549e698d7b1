"""Solutions, branches and curves in words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.stored import leading_body, spring_columns, stored_bodies
from cmcfd.diagram.records import BranchNote
from cmcfd.discretisation.choose import with_backend
from cmcfd.discretisation.options import GridOptions
from cmcfd.results.figures.chart import is_event, is_mark, lasting
from cmcfd.results.figures.notation import Notation, is_eigenvalue

MOST_LISTED = 8  # bodies, or other things of one kind, that get a line each
MOST_FORCES = 4  # supports whose forces are listed


def abridged(names: Sequence[str]) -> list[str | None]:
    """All the names or, of too many, the first few and the last, with None for the gap."""
    return [*names] if len(names) <= MOST_LISTED else [*names[:3], None, names[-1]]


def describe(row: Any, parameter: str | None, notation: Notation) -> str:
    """One row of a table, such as "fold at volume = 0.7992 ± 0.0003, pressure = 1.53 ± 0.01"."""
    volume, pressure = (lasting(name, row) for name in leading_body(notation.case)[:2])
    names = dict.fromkeys((parameter or volume, volume, pressure))
    kind = str(row["kind"])
    if row["multiplicity"] > 1:
        kind += f" (multiplicity {row['multiplicity']})"
    quantity = notation.quantity
    return f"{kind} at " + ", ".join(f"{name} = {quantity(row, name, 10)}" for name in names)


def solution_lines(
    row: Any, parameters: Iterable[str], own: Iterable[str], notation: Notation
) -> list[str]:
    """A line for each value. Springs and the user's ``own`` lack errors, and get fewer digits."""
    bodies = body_lines(row, notation)
    pressure = () if bodies else ("pressure",)
    names = (*parameters, "volume", *pressure, "area", "energy", "z_min", "z_max")
    balanced = {f"force_{name}" for name in notation.case.get("free", ())}  # 0 but for rounding
    springs = [name for name in spring_columns(notation.case, upper=True) if name not in balanced]
    forces = [*_forces(row, notation), *(name for name in springs if name in row.dtype.names)]
    values = {name: notation.quantity(row, name, 12) for name in names}
    values |= {name: notation.quantity(row, name, 6) for name in (*forces, *own)}
    width = max([11, *map(len, values)])
    lines = [f"  {name:<{width}} {text}" for name, text in values.items()]
    state = "unstable" if row["index"] else "stable"
    if row["multiplicity"]:
        state = f"a fold or bifurcation point, of multiplicity {row['multiplicity']}"
    lines.append(f"  {'index':<{width}} {row['index']} ({state})")
    eigenvalues = filter(is_eigenvalue, row.dtype.names)
    if lowest := [notation.quantity(row, name, 8) for name in eigenvalues]:
        lines.append(f"  {'eigenvalues':<{width}} {', '.join(lowest)}")
    return lines + bodies


def _forces(row: Any, notation: Notation) -> list[str]:
    """The components of the forces on a few supports, without those that are lost in the error."""
    own = {*notation.case.get("parameters", ()), *notation.case.get("columns", ())}
    columns = [name for name in row.dtype.names if name not in own]
    names = [
        name
        for name in columns
        if re.fullmatch(r"force_.+_[xyz]", name) and f"error_{name}" in columns
    ]
    if not 3 < len(names) <= 3 * MOST_FORCES:  # a lone support bears just the weight and the load
        return []
    least = 1e-9 * max(abs(row[name]) for name in names)
    return [name for name in names if abs(row[name]) > max(3 * row[f"error_{name}"], least)]


def bodies_in(row: Any, case: Mapping[str, Any]) -> list[str]:
    """The bodies that exist at a row. After a jump on a path, they may not be the case's."""
    columns = row.dtype.names
    if "dissipated" not in columns:
        return list(stored_bodies(case))
    names = (name.removeprefix("pressure_") for name in columns if name.startswith("pressure_"))
    return [
        it for it in names if f"centroid_{it}_x" in columns and np.isfinite(row[f"pressure_{it}"])
    ]


def body_lines(row: Any, notation: Notation) -> list[str]:
    """The volume and pressure of each of several bodies. Those left out are given as ranges."""
    if len(bodies := bodies_in(row, notation.case)) < 2:
        return []
    shown, lines = abridged(bodies), []
    hidden = [name for name in bodies if name not in shown]
    stated = stored_bodies(notation.case)  # the volumes of others come from a rough descent
    for name in shown:
        values = []
        for kind in ("volume", "pressure"):
            columns = [f"{kind}_{body}" for body in ([name] if name else hidden)]
            ends = (pick(columns, key=row.__getitem__) for pick in (min, max))
            digits = 12 if name in stated else 4 if name else 6
            texts = (notation.quantity(row, end, digits, error=bool(name)) for end in ends)
            values.append(f"{kind} " + " to ".join(dict.fromkeys(texts)))
        lines.append((f"body.{name}" if name else f"{len(hidden)} more", ", ".join(values)))
    width = max(11, *(len(label) for label, _ in lines))
    return [f"  {label:<{width}} {text}" for label, text in lines]


def branch_lines(
    branch: BranchNote, points: Array, parameter: str, notation: Notation
) -> list[str]:
    lines = [_title("Branch", branch)]
    if len(points):
        extent = _extent(points, [parameter], notation)
        lines.append(f"  {extent}; {_stability(points, parameter, notation)}")
    events = points[is_mark(points)]
    is_path = "path" in notation.case.get("continuation", ())
    for row in events:
        place = f"leg {row['leg']}, step {row['step']}" if is_path else f"step {row['step']}"
        lines.append(f"  {place}: {describe(row, parameter, notation)}")
        if row["kind"] == "landing":
            lines += [f"  {line}" for line in body_lines(row, notation)]
    if is_path and len(points) and points["dissipated"][-1]:
        lines.append(f"  dissipated in all: {notation.quantity(points[-1], 'dissipated', 6)}")
    return lines + _ends(branch, notation)


def curve_lines(
    curve: BranchNote, points: Array, parameters: list[str], notation: Notation
) -> list[str]:
    lines = [_title("Curve", curve)]
    if len(points):
        lines.append(f"  {_extent(points, parameters, notation)}")
    return lines + _ends(curve, notation)


def _title(word: str, branch: BranchNote) -> str:
    if branch.parent is None:
        return f"{word} {branch.number}"
    place = f"branch {branch.parent}, step {branch.parent_step}"
    origin = branch.origin.removesuffix(f" on branch {branch.parent}")
    return f"{word} {branch.number}: {origin}, from {place}"


def _ends(branch: BranchNote, notation: Notation) -> list[str]:
    lines = [f"  {'gave up' if end.early else 'ended'}: {end.reason}" for end in branch.endings]
    lines = [*map(notation.retold, lines)]
    return [*lines, f"  copies: {branch.copies}"] if branch.copies else lines


def _extent(points: Array, names: list[str], notation: Notation) -> str:
    spans = (f"{name} {_span(points, name, notation)}" for name in names)
    return ", ".join((counted(len(points), "point", "points"), *spans))


def _stability(points: Array, parameter: str, notation: Notation) -> str:
    if "doubtful_index" in (points.dtype.names or ()):  # such a row may be on an event's wrong side
        sure = (points["doubtful_index"] == 0) | (points["kind"] != "regular")
        points = points[sure] if is_event(points).any() else points
    # An event has the lower index of its two sides, so it closes a stable stretch exactly.
    stable = np.flatnonzero(points["index"] == 0)
    if len(stable) == len(points):
        return "stable throughout"
    stretches = np.split(stable, np.flatnonzero(np.diff(stable) > 1) + 1)
    spans = [_span(points[it], parameter, notation) for it in stretches if len(it) > 1]
    return "stable for " + " and ".join(spans) if spans else "unstable"


def _span(points: Array, name: str, notation: Notation) -> str:
    low, high = points[[points[name].argmin(), points[name].argmax()]]
    start = notation.number(low, name, 6, error=False)
    return f"{start} to {notation.quantity(high, name, 6, error=False)}"


def counted(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def grid_name(
    case: Mapping[str, Any], points: Array, size: tuple[int, ...], words: Sequence[str]
) -> str:
    """The grid of ordinary rows, with ``words`` for differences, collocation and "times"."""
    options = with_backend(GridOptions(**case.get("grid", {})))
    users = {*case.get("parameters", ()), *case.get("columns", ())}
    own, (differences, collocation, times) = set(points.dtype.names or ()) - users, words
    is_own = "degree" in own
    if "meridian" in own and points["meridian"].any():
        name = (
            f"{differences} on the meridian" if options.keeps_to_differences else "on the meridian"
        )
        rest = int(np.count_nonzero(points["meridian"] == 0))
        return name + f"; {counted(rest, 'row', 'rows')} on the full surface" * bool(rest)
    if len(size) == 2:
        is_fd = options.backend == "fd"
        name = f"{differences if is_fd else collocation}, {size[0]} {times} {size[1]}"
    elif options.keeps_to_differences and (options.size or is_own):  # formats 1 and 2 lack a degree
        is_fd, name = True, f"{differences}, patches of {size[0]} {times} {size[0]}"
    else:
        return f"patches of degree {size[0]}"
    if is_own and is_fd and (spectral := np.count_nonzero(points["degree"])):
        name += f"; {counted(int(spectral), 'row', 'rows')} by polynomials"
    return name
