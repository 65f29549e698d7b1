"""Calls into ``kernels.c``, shared among threads."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.util import find_spec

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
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count())


def call(name: str, *arguments: int | Array, span: range, nodes: int, seam: bool = False) -> None:
    """Run a kernel over ``span``, in parts on a grid of many ``nodes``.

    With ``seam``, neighbouring indices write to the same nodes, so those between parts run last.
    """
    kernel = getattr(library(), name)
    converted: list[ctypes.c_void_p | ctypes.c_ssize_t] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.flags.c_contiguous or argument.dtype not in (np.float64, np.intp):
                raise TypeError(f"{name} needs contiguous arrays of doubles or indices")
            converted.append(ctypes.c_void_p(argument.ctypes.data))
        else:
            converted.append(ctypes.c_ssize_t(argument))

    def run(start: int, stop: int) -> None:
        kernel(*converted, ctypes.c_ssize_t(start), ctypes.c_ssize_t(stop))

    parts = thread_count() if nodes >= THREADED_NODES else 1
    parts = max(1, min(parts, len(span) // 2))
    cuts = [span.start + len(span) * k // parts for k in range(parts + 1)]
    others = [_pool(os.getpid()).submit(run, cuts[k] + seam, cuts[k + 1]) for k in range(1, parts)]
    try:
        run(cuts[0], cuts[1])
    finally:
        for other in others:
            other.result()
    for cut in cuts[1:-1] if seam else ():
        run(cut, cut + 1)
