"""Calls into the C code in ``kernels``, shared among threads."""

import ctypes
import os
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from cmcfd.arrays import Array

# Below this many nodes, waking a thread costs more than it saves.
THREADED_NODES = 30_000


@cache
def library() -> ctypes.CDLL | None:
    """The kernels, or None if no compiler was at hand during the install."""
    spec = find_spec("cmcfd.linalg._kernels")
    return ctypes.CDLL(spec.origin) if spec and spec.origin else None


def available() -> bool:
    return library() is not None


def thread_count() -> int:
    wanted = os.environ.get("CMCFD_THREADS", "")
    if wanted.isdecimal():
        return max(1, int(wanted))
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 4)


_USUAL = frozenset(map(np.dtype, (np.float64, np.intp, np.int32)))
_WITH_SINGLES = _USUAL | {np.dtype(np.float32)}


def _address(array: Array, singles: bool) -> int:
    if not array.flags.c_contiguous or array.dtype not in (_WITH_SINGLES if singles else _USUAL):
        raise TypeError("the kernels need contiguous arrays of doubles or indices")
    return array.ctypes.data


class Struct:
    """Indices and arrays, as one argument. It keeps the arrays alive."""

    def __init__(self, *members: int | Array) -> None:
        self.members = members
        words = [_address(it, True) if isinstance(it, np.ndarray) else it for it in members]
        self.words = (ctypes.c_ssize_t * len(words))(*words)


Argument = int | Array | Struct | None


def doubles(array: Array) -> Array:
    return np.ascontiguousarray(array, float)


def _word(argument: Argument, singles: bool) -> int:
    if isinstance(argument, np.ndarray):
        return _address(argument, singles)
    return ctypes.addressof(argument.words) if isinstance(argument, Struct) else argument or 0


@cache
def _kernel(name: str) -> int:
    return ctypes.c_ssize_t.from_buffer(getattr(library(), name)).value


def prepared(
    name: str,
    *arguments: Argument,
    span: range,
    nodes: int = 0,
    seam: bool = False,
    singles: bool = False,
) -> Callable[[], None]:
    """A call of a kernel over ``span``, which runs in parts on a grid of many ``nodes``.

    With ``seam``, neighbouring indices write to the same nodes, so those between parts run last.
    Only a kernel that works in ``singles`` takes arrays of that precision.
    """
    words = [_word(it, singles) for it in arguments]
    assert len(words) <= 14
    parts = max(min(thread_count(), len(span) // 2), 1) if nodes > THREADED_NODES else 1
    job = _kernel(name), span.start, span.stop, parts, seam, len(words), *words
    return partial(_run, (ctypes.c_ssize_t * len(job))(*job), arguments)


def _run(job: object, kept_alive: object) -> None:
    if library().in_parts(job):  # type: ignore[union-attr]
        raise MemoryError


def call(name: str, *arguments: Argument, **options: Any) -> None:
    prepared(name, *arguments, **options)()
