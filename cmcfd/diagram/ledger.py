"""Everything that a run has found and has still to do. Its snapshot resumes the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal

from cmcfd.continuation.numerics import STEP
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.records import EARLY, BranchNote, Code, Ending, Snapshot, with_code
from cmcfd.equations.history import History
from cmcfd.errors import SolverError
from cmcfd.log import log

Table = Literal["points", "limits"]


@dataclass
class Front:
    """One growing end of a branch or of a tracked curve."""

    kept: StoredPoint
    table: Table
    number: int
    sense: int  # added to the step at each row
    step: int = 0
    depth: int = 0  # how many switches led here
    branch: int = 0  # of a curve: the branch of its first event
    distance: float = STEP.first
    travelled: float = 0.0  # the arc length from the first point
    looked: float = 0.0  # up to which no crossing needs to be looked for,
    nearness: float = 0.0  # unless one seems much nearer than the last did
    behind: float = 0.0  # the length of the last step,
    slopes: list[float] = field(default_factory=list)  # and the eigenvalues' slopes over it
    bends: list[float] = field(default_factory=list)  # half their second derivatives
    rises: list[float] = field(default_factory=list)  # the slopes of stop_when's comparisons
    crawled: int = 0  # tiny steps in a row
    claimed: list[int] = field(default_factory=list)
    home: list[float] = field(default_factory=list)  # where it began, to recognise a loop
    unbalanced: bool = False  # whether a step so far has broken the energy's identity
    reason: str = ""  # why it ended
    code: Code = "failed"
    early: bool = False

    @property
    def paused(self) -> bool:
        """Whether it has ended at a limit that a resumed run may have moved."""
        return bool(self.reason) and self.code in ("range", "max_points")

    def end(self, code: Code, reason: str) -> None:
        self.code, self.reason, self.early = code, reason, code in EARLY

    def rescale(self, factor: float) -> None:
        """Keep what it knows of the last step, when arc lengths grow by that factor."""
        self.distance, self.behind = self.distance * factor, self.behind * factor
        self.slopes, self.rises = ([it / factor for it in own] for own in (self.slopes, self.rises))
        self.bends = [it / factor**2 for it in self.bends]


@dataclass
class Event:
    """A fold or bifurcation on a branch, or the crossing of two tracked curves."""

    kept: StoredPoint
    table: Table
    number: int
    step: int
    place: dict[str, float]  # its area and values, by which it is recognised
    depth: int = 0
    switched: bool = False
    tracked: bool = False
    arrivals: list[list[float]] = field(default_factory=list)  # of branches that ended here
    aside: bool = False  # a pitchfork met from its side, whose symmetric branch is still to trace
    # Of a bifurcation that a physical imperfection has opened: the signed arc length at which the
    # branch passes it. ``kept`` is then a point of the other sheet.
    missed_at: float | None = None
    blur: float = 0.0  # how far the grid on which it was found may have misplaced it
    refined: dict[str, float] = field(default_factory=dict)  # its place on the grid of its row

    @property
    def is_bifurcation(self) -> bool:
        return self.table == "points" and self.kept.facts["kind"] == "bifurcation"


@dataclass
class Ledger:
    side: int = 1
    regrids: bool = True
    inherited: dict[str, float] = field(default_factory=dict)  # values taken over from a seed
    adjusted: dict[str, float] = field(default_factory=dict)  # see System
    gauge: list[float] = field(default_factory=lambda: [0.0] * 3)  # where the pressure is taken
    fronts: list[Front] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: dict[str, list[BranchNote]] = field(default_factory=lambda: {"points": [], "limits": []})
    warnings: list[str] = field(default_factory=list)
    topics: dict[str, str] = field(default_factory=dict)  # warnings that a later one may replace
    missed: dict[str, str] = field(default_factory=dict)  # the rows that each such warning lists
    failures: list[tuple[int, str]] = field(default_factory=list)  # of a branch, not at its ends
    size: list[int] = field(default_factory=list)  # of the last ordinary row
    history: History | None = None  # of a path

    def warn(self, message: str, topic: str = "") -> None:
        """Add a warning once, in place of any earlier one on the ``topic``."""
        if topic:
            self.withdraw(self.topics.get(topic, ""))
            self.topics[topic] = message
        if message and message not in self.warnings:
            self.warnings.append(message)

    def withdraw(self, message: str) -> None:
        self.warnings = [other for other in self.warnings if other != message]

    @contextmanager
    def noting_failure(self, branch: int, what: str) -> Iterator[None]:
        """A SolverError in the block is listed under the branch, and the run goes on."""
        try:
            yield
        except SolverError as error:
            log.info("%s: %s", what, str(error))
            self.failures.append((branch, f"{what}: {error}"))

    def described(self, table: Table) -> tuple[BranchNote, ...]:
        """The notes, with the endings so far."""

        def endings(number: int) -> tuple[Ending, ...]:
            own = (it for it in self.fronts if (it.table, it.number) == (table, number))
            ended = [Ending(it.reason, it.early, it.code) for it in own if it.reason]
            failed = [Ending(why, True) for where, why in self.failures if where == number]
            return tuple(ended + failed if table == "points" else ended)

        return tuple(replace(note, endings=endings(note.number)) for note in self.notes[table])

    def snapshot(self) -> Snapshot:
        arrays = {}

        def packed(name: str, item: Front | Event) -> dict[str, Any]:
            finished = isinstance(item, Front) and item.reason and not item.paused
            arrays[name] = item.kept.nodes[: 0 if finished else None]
            return vars(item) | {"kept": item.kept.facts}

        values = {name: copy(value) for name, value in vars(self).items()} | {
            "fronts": [packed(f"front_{k}", it) for k, it in enumerate(self.fronts)],
            "events": [packed(f"event_{k}", it) for k, it in enumerate(self.events)],
            "notes": {table: [asdict(it) for it in notes] for table, notes in self.notes.items()},
        }
        if self.history:
            past = self.history.packed()
            values["history"], arrays = past.values, arrays | past.arrays
        return Snapshot(values, arrays)

    @staticmethod
    def from_snapshot(snapshot: Snapshot) -> "Ledger":
        values = snapshot.values

        def unpacked(name: str) -> list[dict[str, Any]]:
            return [
                item | {"kept": StoredPoint(item["kept"], snapshot.arrays[f"{name}_{k}"])}
                for k, item in enumerate(values[f"{name}s"])
            ]

        notes = {table: [BranchNote(**it) for it in own] for table, own in values["notes"].items()}
        names = {entry.name for entry in fields(Ledger)} & values.keys()
        ledger = Ledger(**{name: copy(values[name]) for name in names})
        if "topics" not in values:  # formats 1 and 2; a resumed run gives these warnings afresh
            ledger.warnings = [text for text in ledger.warnings if not text.startswith("Not saved")]
        ledger.fronts = []
        for item in map(with_code, unpacked("front")):
            item.pop("paused", None)  # stored by formats 1 and 2, and now told by the code
            item.setdefault("travelled", abs(item["step"]) * STEP.first)  # not in format 1
            ledger.fronts.append(Front(**item))
        ledger.events = [Event(**item) for item in unpacked("event")]
        past = values.get("history")
        return replace(
            ledger, notes=notes, history=past and History.unpacked(past, snapshot.arrays)
        )
