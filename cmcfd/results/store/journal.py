"""The record of a run: a block for each step, and a checkpoint of the solver that commits it.

A block holds the step's rows, their seeds and any change of notes. Each checkpoint is a new file,
so a failed write cannot harm the one before it. The oldest in a folder is known to be on the disk;
a newer one may have been caught by a power cut.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from cmcfd.diagram.records import BranchNote, Ending, Record, Row, Snapshot, with_code
from cmcfd.errors import InputError
from cmcfd.results.store.blocks import Block, read_blocks, write_block
from cmcfd.results.store.names import JOURNAL, Key, checkpoint_lengths, checkpoint_path
from cmcfd.results.store.tables import FAMILY, Table, plain


@dataclass(frozen=True)
class Notes:
    """All that a run has to say besides its rows."""

    branches: tuple[BranchNote, ...] = ()
    curves: tuple[BranchNote, ...] = ()
    warnings: tuple[str, ...] = ()
    size: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Journal:
    tables: dict[str, Table] = field(default_factory=lambda: {name: Table() for name in FAMILY})
    keys: set[Key] = field(default_factory=set)
    notes: Notes = Notes()
    length: int = 0  # in bytes, without any half-written tail


def key_of(table: str, row: Row) -> Key:
    return FAMILY[table], int(row[FAMILY[table]]), int(row["step"])


def append_step(file: BinaryIO, records: tuple[Record, ...], notes: Notes | None) -> None:
    entries = [
        {"table": r.table, "row": plain(r.row), "seed": r.seed.values, "arrays": [*r.seed.arrays]}
        for r in records
    ]
    arrays = [array for record in records for array in record.seed.arrays.values()]
    write_block(file, {"records": entries, "notes": asdict(notes) if notes else None}, arrays)


def read_journal(folder: Path, *, up_to: int | None = None) -> Journal:
    tables = {name: Table() for name in FAMILY}
    keys, notes, length = set(), Notes(), 0
    for block in _blocks(folder):
        if up_to is not None and block.end > up_to:
            break
        for entry in block.content["records"]:
            tables[entry["table"]].add(entry["row"])
            keys.add(key_of(entry["table"], entry["row"]))
        if block.content["notes"]:
            notes = _notes(**block.content["notes"])
        length = block.end
    return Journal(tables, keys, notes, length)


def read_seed(folder: Path, key: Key) -> Snapshot:
    for block in _blocks(folder):
        first = 0
        for entry in block.content["records"]:
            if key_of(entry["table"], entry["row"]) == key:
                try:
                    with open(folder / JOURNAL, "rb") as file:
                        arrays = block.arrays(file)[first:]
                except ValueError:
                    raise damaged(folder, JOURNAL) from None
                return Snapshot(entry["seed"], dict(zip(entry["arrays"], arrays, strict=False)))
            first += len(entry["arrays"])
    raise InputError(f"The run in {folder} has no step {key[2]} on {key[0]} {key[1]}.")


def write_checkpoint(
    folder: Path, length: int, state: Snapshot, unflushed: Mapping[str, int]
) -> None:
    """Commit a step. ``unflushed`` has the size of each file that may not be on the disk yet."""
    content = {"values": state.values, "arrays": [*state.arrays], "unflushed": unflushed}
    with open(checkpoint_path(folder, length), "wb") as file:
        write_block(file, content, [*state.arrays.values()])


def last_checkpoint(folder: Path, journal_length: int) -> tuple[int, Snapshot | None]:
    """The newest checkpoint whose step is stored whole, and the journal's length at that step."""
    lengths = [length for length in checkpoint_lengths(folder) if length <= journal_length]
    for length in reversed(lengths):
        try:
            with open(checkpoint_path(folder, length), "rb") as file:
                (block,) = read_blocks(file)
                arrays = dict(zip(block.content["arrays"], block.arrays(file), strict=True))
        except ValueError:
            continue
        if length == lengths[0] or _are_whole(folder, block.content["unflushed"]):
            return length, Snapshot(block.content["values"], arrays)
    return 0, None


def _are_whole(folder: Path, sizes: Mapping[str, int]) -> bool:
    return all(
        (folder / name).is_file() and (folder / name).stat().st_size == size
        for name, size in sizes.items()
    )


def damaged(folder: Path, name: str) -> InputError:
    return InputError(
        f"The run in {folder} is damaged: {name} is missing, cut short or changed. "
        "Restore it from a copy, or run the case again with --force."
    )


def _blocks(folder: Path) -> Iterator[Block]:
    try:
        with open(folder / JOURNAL, "rb") as file:
            yield from read_blocks(file)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"Cannot read {folder / JOURNAL}: {error.strerror}.") from error


def _notes(branches: list[Any], curves: list[Any], warnings: list[str], size: Any) -> Notes:
    def note(data: dict[str, Any]) -> BranchNote:
        endings = tuple(Ending(**with_code(ending)) for ending in data.pop("endings"))
        return BranchNote(**data, endings=endings)

    return Notes(tuple(map(note, branches)), tuple(map(note, curves)), tuple(warnings), tuple(size))
