"""What a trace hands to those who store and draw it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cmcfd.arrays import Snapshot
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.scenery import Scenery

Row = dict[str, float | int | str]


@dataclass(frozen=True, eq=False)
class Record:
    """One solution: a row of ``points.csv`` or, with a leading ``curve``, of ``limits.csv``.

    All rows of a table have the same keys in the same order. ``step`` orders a branch or curve:
    it counts 0, 1, 2 ... one way from the start and -1, -2 ... the other way. ``index`` counts
    negative eigenvalues, leaving out those that vanish at an event.
    """

    table: Literal["points", "limits"]
    row: Row
    surface: Callable[[], Surface]  # costly on a large grid
    seed: Snapshot  # small; starts another run from this solution
    solids: Callable[[], Scenery | None] = lambda: None


@dataclass(frozen=True)
class Ending:
    """Why one direction of a branch or curve ended. ``early`` means that the solver gave up."""

    reason: str
    early: bool = False


@dataclass(frozen=True)
class BranchNote:
    """Where a branch, or a tracked curve, comes from and why it ended."""

    number: int
    parent: int | None = None  # the branch that it leaves,
    parent_step: int | None = None  # and the step of the event on that branch
    origin: str = "start"  # such as "supercritical pitchfork" or "transcritical"
    copies: str = ""  # says which mirror or rotated copies were not traced
    endings: tuple[Ending, ...] = ()


@dataclass(frozen=True, eq=False)
class Advance:
    """The outcome of one step. Store it whole or not at all, then ``checkpoint`` resumes it."""

    records: tuple[Record, ...]
    branches: tuple[BranchNote, ...]  # all so far
    curves: tuple[BranchNote, ...]  # all so far
    warnings: tuple[str, ...]  # all so far
    size: tuple[int, ...]  # the grid in use, with the default resolved
    checkpoint: Snapshot
