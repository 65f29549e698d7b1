"""What a trace hands to those who store and draw it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from cmcfd.arrays import Snapshot
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.scenery import Scenery
from cmcfd.immutable import immutable

if TYPE_CHECKING:  # reading a stored run does not need the solver
    from cmcfd.continuation.adaptation.errors import Errors
    from cmcfd.continuation.bifurcations.critical import BranchPoint

Row = dict[str, float | int | str]


@immutable
class Source:
    """A row's point on the guide and on its own grid, and that one's own errors."""

    found: "BranchPoint"
    final: "BranchPoint"
    errors: "Errors | None"


@immutable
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
    source: Source | None = None  # on a path


Code = Literal[
    "range", "max_points", "single",  # a limit that the case sets
    "stop_when", "fold", "bifurcation", "unstable",  # what continuation.stop asks for, or the like
    "rejoins", "symmetric", "closed",  # the branch goes on as one that is known
    "touch", "self_contact", "pinch_off", "jump", "unbounded", "vanishes",  # the surface's own end
    "junction_vanishes", "sheet_vanishes",  # a foam's topology must change
    "slides",  # it moves along its walls at one pressure, or on a path it slides away
    "falls",  # on a path
    "reverses",  # within a path, which goes on at once
    "unclassified",  # the index changes, or branches meet, where the grid cannot tell how
    "no_equilibrium", "failed",
]  # fmt: skip
EARLY = ("max_points", "no_equilibrium", "failed")


@dataclass(frozen=True)
class Ending:
    """Why one direction of a branch or curve ended. If ``early``, part of it is missing."""

    reason: str
    early: bool = False
    code: Code = "failed"


# Formats 1 and 2 stored no codes, and began each sentence with one of these.
_OLD_SENTENCES: dict[str, Code] = {
    "reached the end": "range",
    "reached continuation.max_points": "max_points",
    "a single": "single",
    "reached stop_when|stop_when": "stop_when",
    "reached a fold|turns back": "fold",
    "reached a bifurcation": "bifurcation",
    "lost stability|loses stability|unstable": "unstable",
    "rejoins": "rejoins",
    "meets a more": "symmetric",
    "closes": "closed",
    "touches": "touch",
    "self-contact": "self_contact",
    "pinch-off": "pinch_off",
    "the contact line jumps": "jump",
    "grows": "unbounded",
    "shrinks": "vanishes",
    "its index|meets other": "unclassified",
}


def with_code(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored ending or front of any format, with the ``code`` of its ``reason``."""
    if "code" in stored:
        return stored
    codes = (it for words, it in _OLD_SENTENCES.items() if re.match(words, stored["reason"]))
    return stored | {"code": next(codes, "failed")}


@dataclass(frozen=True)
class BranchNote:
    """Where a branch, or a tracked curve, comes from and why it ended."""

    number: int
    parent: int | None = None  # the branch that it leaves,
    parent_step: int | None = None  # and the step of the event on that branch
    origin: str = "start"  # such as "supercritical pitchfork" or "transcritical"
    copies: str = ""  # says which mirror or rotated copies were not traced
    endings: tuple[Ending, ...] = ()


@immutable
class Advance:
    """The outcome of one step. Store it whole or not at all, then ``checkpoint`` resumes it."""

    records: tuple[Record, ...]
    branches: tuple[BranchNote, ...]  # all so far
    curves: tuple[BranchNote, ...]  # all so far
    warnings: tuple[str, ...]  # all so far
    size: tuple[int, ...]  # the grid in use, with the default resolved
    checkpoint: Snapshot
