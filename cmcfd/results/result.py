"""The object that a run returns and that ``load`` reads back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.records import BranchNote, Ending, Surface
from cmcfd.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# "unfinished" is a run under way or killed; "stopped" is one that ended early and said why.
Status = Literal["complete", "stopped", "unfinished"]


@dataclass(frozen=True, eq=False)
class Branch:
    """A branch, or a tracked curve: its rows in order of ``step``, its origin and its ends."""

    number: int
    points: Array
    parent: int | None = None
    parent_step: int | None = None
    origin: str = "start"
    copies: str = ""
    endings: tuple[Ending, ...] = ()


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
    size: tuple[int, int] | None  # None before the first solution
    folder: Path | None  # None if the run was given no folder
    files: Mapping[tuple[str, int, int], Path]  # ("branch" or "curve", number, step) to a surface
    started_from: str = ""  # names the stored solution that this run refines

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
        events = self.points[np.isin(self.points["kind"], ("fold", "bifurcation"))]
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
        from cmcfd.results.figures.plots import diagram, stability_map

        figure = stability_map(self) if limits else diagram(self)
        if path is not None:
            figure.savefig(path)
        return figure

    def export(
        self, folder: str | Path, *, format: str, closed: bool = False, force: bool = False
    ) -> list[Path]:
        """Write the stored surfaces in another mesh format; ``closed`` adds walls and lids."""
        from cmcfd.results.export import export

        return export(self, Path(folder), format=format, closed=closed, force=force)

    def __repr__(self) -> str:
        from cmcfd.results.summary import summarise

        return summarise(self)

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
    ordered = table[np.argsort(table["step"], kind="stable")]
    branches = (
        Branch(points=ordered[ordered[column] == note.number], **vars(note)) for note in notes
    )
    return tuple(branch for branch in branches if len(branch.points) or branch.endings)
