"""The record of a run: one block per step, with its rows, their seeds and any change of notes.

The CSV tables are copies of these rows, so saving one from a spreadsheet does the run no harm.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from cmcfd.diagram.records import BranchNote, Ending, Record, Row, Snapshot
from cmcfd.errors import InputError
from cmcfd.results.store.blocks import Block, read_blocks, write_block
from cmcfd.results.store.layout import JOURNAL, Key
from cmcfd.results.store.tables import FAMILY, plain


@dataclass(frozen=True)
class Notes:
    """All that a run has to say besides its rows."""

    branches: tuple[BranchNote, ...] = ()
    curves: tuple[BranchNote, ...] = ()
    warnings: tuple[str, ...] = ()
    size: tuple[int, int] | None = None


@dataclass(frozen=True)
class Table:
    columns: list[str] = field(default_factory=list)
    rows: list[tuple[Any, ...]] = field(default_factory=list)


@dataclass(frozen=True)
class Journal:
    tables: dict[str, Table]
    keys: set[Key]
    notes: Notes
    length: int  # in bytes, without any half-written tail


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
            table = tables[entry["table"]]
            table.columns[:] = entry["row"]
            table.rows.append(tuple(entry["row"].values()))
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
        endings = tuple(Ending(**ending) for ending in data.pop("endings"))
        return BranchNote(**data, endings=endings)

    return Notes(
        tuple(map(note, branches)), tuple(map(note, curves)), tuple(warnings), (size[0], size[1])
    )
