"""The solver's state after a step. Writing it commits the step.

Each checkpoint is a new file, so a failed write cannot harm the one before it. The oldest in a
folder is known to be on the disk; a newer one may have been caught by a power cut.
"""

from collections.abc import Mapping
from pathlib import Path

from cmcfd.diagram.records import Snapshot
from cmcfd.results.store.blocks import read_blocks, write_block
from cmcfd.results.store.layout import checkpoint_lengths, checkpoint_path


def write_checkpoint(
    folder: Path, length: int, state: Snapshot, unflushed: Mapping[str, int]
) -> None:
    """``unflushed`` gives the size of each file that may not have reached the disk yet."""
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
        if length == lengths[0] or _arrived(folder, block.content["unflushed"]):
            return length, Snapshot(block.content["values"], arrays)
    return 0, None


def _arrived(folder: Path, sizes: Mapping[str, int]) -> bool:
    return all(
        (folder / name).is_file() and (folder / name).stat().st_size == size
        for name, size in sizes.items()
    )
