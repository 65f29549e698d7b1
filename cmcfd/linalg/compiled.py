"""Calls into the C code in ``kernels``, shared among threads."""

import ctypes
import os
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from cmcfd.arrays import Array

# Below this many nodes, waking a thread costs more than it saves.
THREADED_NODES = 100_000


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


@cache
def _pool(process: int) -> Any:
    """One pool for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(thread_count())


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


Argument = int | float | Array | Struct | None


def doubles(array: Array) -> Array:
    return np.ascontiguousarray(array, float)


def _converted(argument: Argument, singles: bool) -> object:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(_address(argument, singles))
    if isinstance(argument, Struct):
        return argument.words
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return None if argument is None else ctypes.c_ssize_t(argument)


def call(
    name: str,
    *arguments: Argument,
    span: range,
    nodes: int = 0,
    seam: bool = False,
    singles: bool = False,
) -> None:
    """Run a kernel over ``span``, in parts on a grid of many ``nodes``.

    With ``seam``, neighbouring indices write to the same nodes, so those between parts run last.
    Only a kernel that works in ``singles`` takes arrays of that precision.
    """
    kernel, converted = getattr(library(), name), [_converted(it, singles) for it in arguments]

    def run(start: int, stop: int) -> None:
        if kernel(*converted, ctypes.c_ssize_t(start), ctypes.c_ssize_t(stop)):
            raise MemoryError

    parts = min(thread_count(), len(span) // 2) if nodes > THREADED_NODES else 1
    if parts < 2:
        return run(span.start, span.stop)
    cuts = [span.start + len(span) * k // parts for k in range(parts + 1)]
    others = [_pool(os.getpid()).submit(run, cuts[k] + seam, cuts[k + 1]) for k in range(1, parts)]
    try:
        run(cuts[0], cuts[1])
    finally:
        for other in others:
            other.result()
    for cut in cuts[1:-1] if seam else ():
        run(cut, cut + 1)
