"""What a trace hands to those who store and draw it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cmcfd.arrays import Array, Snapshot
from cmcfd.discretisation.options import Topology

Row = dict[str, float | int | str]


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface sampled on rows (u) and columns (v); Chebyshev surfaces are resampled finely.

    The direction of increasing row, crossed with that of increasing column, points out of the
    liquid. If ``periodic``, the last column joins the first, which is not repeated. If ``pole``,
    row 0 repeats one point.
    """

    topology: Topology
    periodic: bool
    pole: bool
    points: Array  # (rows, columns, 3)
    normal: Array  # (rows, columns, 3)
    mean_curvature: Array  # (rows, columns); H, negative on a convex drop
    gauss_curvature: Array  # (rows, columns)
    modes: Array  # (count, rows, columns); normal displacements for mu_1, mu_2, ...
    # The wetted walls and lids that close the liquid. Each has shape (layers, n, 3) and joins n
    # points in a ring, layer by layer. Layer 0 is a boundary loop of ``points``, bit for bit; the
    # last layer repeats one point, or is the other loop. Layer x ring points out of the liquid.
    # Neighbouring points may coincide.
    skirts: tuple[Array, ...]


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
    size: tuple[int, int]  # the grid in use, with the default resolved
    checkpoint: Snapshot
