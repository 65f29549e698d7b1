"""The object that a run returns and that ``load`` reads back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.stored import stored_number
from cmcfd.diagram.notebook.extras import optional
from cmcfd.diagram.records import BranchNote
from cmcfd.diagram.surface import Surface
from cmcfd.errors import InputError
from cmcfd.results import summary
from cmcfd.results.figures.chart import Chart, is_event, plotted_columns, rows_of
from cmcfd.results.figures.notation import Notation
from cmcfd.results.store.manifest import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cmcfd.case.case import Case


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch(BranchNote):
    """A branch, or a tracked curve: its origin, its ends, and its rows in order of ``step``."""

    points: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The solutions of one case. Tables are structured arrays; surfaces stay on disk."""

    name: str
    case: dict[str, Any]  # with every default filled in
    points: Array  # the rows of points.csv
    limits: Array  # the rows of limits.csv
    branches: tuple[Branch, ...]
    curves: tuple[Branch, ...]
    warnings: tuple[str, ...]
    status: Status
    reason: str  # why the run stopped early
    size: tuple[int, ...] | None  # None before the first solution
    folder: Path | None  # None if the run was given no folder
    files: Mapping[tuple[str, int, int], Path]  # ("branch" or "curve", number, step) to a surface
    started_from: str = ""  # names the stored solution that this run refines
    _live_case: "Case | None" = None  # with the Python functions that no folder holds

    @property
    def complete(self) -> bool:
        return self.status == "complete"

    @property
    def parameter(self) -> str | None:
        """The name of the continuation parameter; None for a single surface."""
        return (self.case.get("continuation") or {}).get("parameter")

    @property
    def events(self) -> Array:
        """The folds and bifurcation points, in order along each branch."""
        events = self.points[is_event(self.points)]
        return events[np.lexsort((events["step"], events["branch"]))]

    def has_surface(self, branch: int, step: int) -> bool:
        return ("branch", branch, step) in self.files

    def surface(self, branch: int, step: int) -> Surface:
        """Read the surface of one row of ``points``."""
        return self._read("branch", branch, step, self.points)

    def limit_surface(self, curve: int, step: int) -> Surface:
        """Read the surface of one row of ``limits``."""
        return self._read("curve", curve, step, self.limits)

    def plot(self, path: str | Path | None = None, *, limits: bool = False) -> "Figure":
        """Draw the bifurcation diagram, or with ``limits`` the stability map; save it to a path."""
        from cmcfd.results.figures.diagram import diagram
        from cmcfd.results.figures.stability_map import stability_map
        from cmcfd.results.figures.style import usable_settings

        chart, track = self._chart(), self.case.get("track")
        with usable_settings():
            if not limits:
                figure = diagram(chart)
            elif track and self.parameter is not None:
                chart = replace(chart, x=track["parameter"], y=self.parameter)
                span = [stored_number(self.case, end) for end in track["range"]]
                figure = stability_map(chart, self.limits, self.curves, span)
            else:
                raise InputError("A stability map needs a [track] table in the case.")
            if path is not None:
                figure.savefig(path)
        return figure

    def export(
        self,
        folder: str | Path,
        *,
        format: str,
        closed: bool = False,
        size: float | str | None = None,
        force: bool = False,
    ) -> list[Path]:
        """Write the stored surfaces in another mesh format; ``closed`` adds walls and lids.

        With a ``size``, each closed body gets well-shaped triangles with sides about that long.
        """
        from cmcfd.results.export import export

        if not len(self.points):
            raise InputError(f"This run has no solutions to export. {self.reason}".strip())
        tables = {"branch": self.points, "curve": self.limits}
        rows = {(f, row[f], row["step"]): row for f, table in tables.items() for row in table}
        sources = {self.files[key]: rows[key] for key in sorted(self.files)}
        return export(
            sources,
            Path(folder),
            format=format,
            closed=closed,
            force=force,
            size=size,
            case=self.case,
            live_case=self._live_case,
        )

    def to_pandas(self, *, limits: bool = False) -> Any:
        """A copy of ``points``, or with ``limits`` of that table, as a ``pandas.DataFrame``."""
        return optional("pandas").DataFrame(self.limits if limits else self.points, copy=True)

    def to_pyvista(self, branch: int = 0, step: int = 0) -> Any:
        """The surface of one row of ``points``, as a ``pyvista.PolyData``."""
        return self.surface(branch, step).to_pyvista()

    def _repr_html_(self) -> str:
        from cmcfd.results.notebook import result_html

        return result_html(repr(self), self.plot if len(self.points) else None)

    def __getstate__(self) -> dict[str, Any]:
        """Without the live case, whose Python functions may not be picklable."""
        return vars(self) | {"_live_case": None}

    def __repr__(self) -> str:
        head = f"{self.name}: {summary.counted(len(self.points), 'solution', 'solutions')}"
        notation = Notation(self.case, (self.points, self.limits))
        lines = [f"Started from {self.started_from}"] if self.started_from else []
        if self.parameter is None:
            for row in self.points:
                parameters, own = (self.case.get(it, ()) for it in ("parameters", "columns"))
                lines += summary.solution_lines(row, parameters, own, notation)
        else:
            head += f" on {summary.counted(len(self.branches), 'branch', 'branches')}"
            for branch in self.branches:
                lines.append("")
                lines += summary.branch_lines(branch, branch.points, self.parameter, notation)
            for curve in self.curves:
                names = [self.case["track"]["parameter"], self.parameter]
                lines += ["", *summary.curve_lines(curve, curve.points, names, notation)]
        if self.size is not None:
            words = ("fd", "chebyshev", "x")
            head += f" ({summary.grid_name(self.case, self.points, self.size, words)})"
        notes = [f"Warning: {warning}" for warning in self.warnings]
        if self.status == "stopped":
            notes.append(f"Stopped early: {notation.retold(self.reason)}")
        elif self.status == "unfinished":
            notes.append("Unfinished: the run is under way, or was killed and can be resumed.")
        return "\n".join([head, *lines, "", *notes] if notes else [head, *lines])

    def _chart(self) -> Chart:
        keys = (("branch", row["branch"], row["step"]) for row in self.points)
        surfaces = {k: self.files[key] for k, key in enumerate(keys) if key in self.files}
        x, y = plotted_columns(self.case, self.parameter, self.points)
        title = self.case.get("title", "").strip() or self.name
        notation = Notation(self.case, (self.points, self.limits))
        return Chart(title, x, y, self.parameter, self.points, self.branches, surfaces, notation)

    def _read(self, family: str, number: int, step: int, table: Array) -> Surface:
        from cmcfd.results.meshes.vtu import read_surface

        if (family, number, step) in self.files:
            return read_surface(self.files[family, number, step])
        if np.any((table[family] == number) & (table["step"] == step)):
            raise InputError(
                f"The surface of {family} {number}, step {step} was not stored. "
                'Run with output.surfaces = "all" to keep every surface.'
            )
        raise InputError(f"This run has no step {step} on {family} {number}.")


def split(table: Array, column: str, notes: Sequence[BranchNote]) -> tuple[Branch, ...]:
    """One Branch for each note that has rows, or that ended before its first."""
    branches = (Branch(points=rows_of(table, column, n.number), **vars(n)) for n in notes)
    return tuple(branch for branch in branches if len(branch.points) or branch.endings)
