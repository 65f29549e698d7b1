"""What a bifurcation diagram shows, whichever library draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.stored import leading_body, stored_springs
from cmcfd.diagram.records import BranchNote
from cmcfd.results.figures.notation import Notation
from cmcfd.results.figures.smoothing import smooth

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666")


@dataclass(frozen=True, eq=False)
class Chart:
    """Branches in the plane of the columns ``x`` and ``y``."""

    title: str
    x: str
    y: str
    parameter: str | None  # the column that turns back at a fold
    points: Array
    branches: Sequence[BranchNote]
    surfaces: Mapping[int, Path]  # by row of ``points``
    notation: Notation

    @property
    def is_path(self) -> bool:
        return "path" in (self.notation.case.get("continuation") or {})

    def place(self, rows: Array) -> Array:
        """The coordinates (rows, 2) on the axes."""
        return self.notation.place(rows, self.x, self.y)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive rows of a table that are joined by a solid line, or by a dashed one."""

    rows: Array
    stable: bool
    is_jump: bool = False


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def is_event(rows: Array) -> Array:
    return np.isin(rows["kind"], ("fold", "bifurcation"))


def is_mark(rows: Array) -> Array:
    """Which rows are events, or other points that are located within a branch."""
    return ~np.isin(rows["kind"], ("regular", "saved", "end"))


def event_name(kind: str, multiplicity: int) -> str:
    if multiplicity <= 1:
        return str(kind)
    return {2: "double", 3: "triple"}.get(multiplicity, f"{multiplicity}-fold") + f" {kind}"


def rows_of(table: Array, column: str, number: int) -> Array:
    """The rows of one branch or curve, in order of step."""
    rows = table[table[column] == number]
    return rows[np.argsort(rows["step"], kind="stable")]


def lasting(name: str, rows: Any) -> str:
    """A body's volume or pressure; or the liquid's, if in any row that body has merged or parted.

    ``rows`` is a table or one row, which may be a mapping.
    """
    columns = rows if isinstance(rows, Mapping) else rows.dtype.names
    is_gone = "leg" in columns and (name not in columns or np.isnan(rows[name]).any())
    return name.partition("_")[0] if is_gone else name


def plotted_columns(
    case: Mapping[str, Any], parameter: str | None, points: Array
) -> tuple[str, str]:
    """The columns along the horizontal and the vertical axis."""
    volume, pressure, fixed = leading_body(case)
    volume, pressure, fixed = (lasting(name, points) for name in (volume, pressure, fixed))
    along = parameter or volume
    if (chosen := case.get("output", {}).get("diagram", along)) != along:
        return along, chosen
    if along in (volume, pressure):
        return volume, pressure
    if along in stored_springs(case) and f"force_{along}" in (points.dtype.names or ()):
        return along, f"force_{along}"
    if fixed == volume:
        return along, pressure
    # A symmetric soap film encloses the same volume throughout, and only rounding would show.
    if len(points) > 1 and not np.ptp(points[volume]) > 1e-9 * points["area"].max() ** 1.5:
        return along, "area"
    return along, volume


def branch_stretches(points: Array, branch: BranchNote) -> list[Stretch]:
    """The stable and unstable parts of a branch, joined to the event that it leaves."""
    rows = rows_of(points, "branch", branch.number)
    if (jumps := rows["kind"][1:] == "landing").any():
        return [Stretch(own.rows, True, not own.stable) for own in stretches(rows, ~jumps)]
    if branch.parent is not None and len(rows):
        root = points[(points["branch"] == branch.parent) & (points["step"] == branch.parent_step)]
        # The two directions of a branch part between steps -1 and 0.
        start = int(np.searchsorted(rows["step"], 0))
        if not is_event(rows[start : start + 1]).any():
            rows = np.concatenate([rows[:start], root, rows[start:]])
    return stretches(rows, segment_indices(rows) == 0)


def legs(chart: Chart, rows: Array) -> Array:
    """The leg of each row; all 0 but on a path."""
    return rows["leg"] if chart.is_path else np.zeros(len(rows), int)


def arrows(chart: Chart, part: Stretch) -> list[Array]:
    """On a path, the tail and the head (2, 2) of an arrow halfway along each leg of a stretch."""
    if not chart.is_path:
        return []
    own, found = legs(chart, part.rows), []
    sizes = np.maximum(np.ptp(chart.place(chart.points), axis=0), 1e-300)
    for leg in np.unique(own):
        line = course(chart, Stretch(part.rows[(own == leg) | (np.r_[own[1:], -1] == leg)], True))
        along = np.r_[0, np.cumsum(np.hypot(*(np.diff(line, axis=0) / sizes).T))]
        if along[-1] > 0.03:
            places = 0.55 * along[-1] + np.array([-0.004, 0.004])
            found.append(np.transpose([np.interp(places, along, values) for values in line.T]))
    return found


def course(chart: Chart, part: Stretch) -> Array:
    """The line (n, 2) to draw for part of a branch. It never passes beyond a fold."""
    names = chart.x, chart.y
    turning = np.outer(part.rows["kind"] == "fold", [name == chart.parameter for name in names])
    turning &= "fit" not in chart.notation.case  # there, the fitted parameter may turn instead
    place, kinks = chart.place(part.rows), np.isin(part.rows["kind"], ("pinning", "release"))
    kinks[:-1] |= np.diff(legs(chart, part.rows)) != 0
    ends = np.union1d([0, len(place) - 1], np.flatnonzero(kinks))
    pieces = [np.s_[a : b + 1] for a, b in pairwise(ends)] or [np.s_[:]]
    sizes = np.ptp(chart.place(chart.points), axis=0)
    for piece in pieces:  # the noise in a column that stands still is no shape to follow
        place[piece] = np.where(
            np.ptp(place[piece], axis=0) < 1e-4 * sizes, place[piece][0], place[piece]
        )
    return np.vstack([smooth(place[piece], turning=turning[piece]) for piece in pieces])


def segment_indices(rows: Array) -> Array:
    """The index between each row of a branch and the next, shape (rows - 1,)."""
    event, index = is_mark(rows), rows["index"]
    known = np.where(event, -1, index)
    between = np.maximum(known[:-1], known[1:])
    for k in np.flatnonzero(between < 0):
        # Two events in a row. The eigenvalues that vanish at the first one change their signs.
        crossed = 2 * index[k] + rows["multiplicity"][k] - between[k - 1] if k else 0
        between[k] = max(crossed, index[k], index[k + 1])
    return between


def curve_stretches(rows: Array) -> list[Stretch]:
    """The parts of a tracked curve that border the stable region, and the rest."""
    border = rows["index"] == 0
    return stretches(rows, border[:-1] & border[1:])


def stretches(rows: Array, stable: Array) -> list[Stretch]:
    """Cut ``rows`` where ``stable``, one flag a segment, changes. Neighbours share a row."""
    if len(rows) < 2:
        return []
    cuts = [0, *(np.flatnonzero(stable[1:] != stable[:-1]) + 1), len(stable)]
    return [Stretch(rows[first : last + 1], bool(stable[first])) for first, last in pairwise(cuts)]
