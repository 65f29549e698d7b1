"""The binary unit of stored solver state: a JSON header, then raw numeric arrays.

Checksums reveal a block that was cut short or damaged. Nothing in one can run code.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from cmcfd.arrays import Array

_PREFIX = struct.Struct("<QI")  # the header's length and checksum
_NUMERIC = "biufc"


@dataclass(frozen=True)
class Block:
    content: Any
    layout: list[Any]  # type, shape, length in bytes and checksum of each array
    start: int  # of the arrays in the file
    end: int

    def arrays(self, file: BinaryIO) -> list[Array]:
        """Raises ValueError if they are damaged."""
        file.seek(self.start)
        arrays = []
        for kind, shape, length, checksum in self.layout:
            data = bytearray(length)
            file.readinto(data)  # type: ignore[attr-defined]
            if zlib.crc32(data) != checksum or np.dtype(kind).kind not in _NUMERIC:
                raise ValueError("an array is damaged")
            arrays.append(np.frombuffer(data, kind, math.prod(shape)).reshape(shape))
        return arrays


def write_block(file: BinaryIO, content: Any, arrays: Sequence[Array]) -> None:
    arrays = [np.asarray(array, order="C") for array in arrays]
    if any(array.dtype.kind not in _NUMERIC for array in arrays):
        raise TypeError("only numeric arrays can be stored")
    layout = [(a.dtype.str, a.shape, a.nbytes, zlib.crc32(a.data)) for a in arrays]
    header = json.dumps([content, layout], separators=(",", ":"), default=_plain).encode()
    file.write(_PREFIX.pack(len(header), zlib.crc32(header)) + header)
    for array in arrays:
        file.write(array.data)


def read_blocks(file: BinaryIO) -> Iterator[Block]:
    """The whole blocks at the start of a file, without their arrays."""
    size = file.seek(0, os.SEEK_END)
    position = 0
    while position + _PREFIX.size <= size:
        file.seek(position)
        prefix = file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:  # a resumed run has just cut the tail off
            return
        length, checksum = _PREFIX.unpack(prefix)
        start = position + _PREFIX.size + length
        if length == 0 or start > size or zlib.crc32(header := file.read(length)) != checksum:
            return
        content, layout = json.loads(header)
        position = start + sum(entry[2] for entry in layout)
        if position > size:
            return
        yield Block(content, layout, start, position)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot store a value of type {type(value).__name__}")
