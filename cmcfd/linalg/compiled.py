"""The C ``kernels``, if the install found a compiler, and the threads that share their calls."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

from cmcfd.arrays import Array

try:
    from cmcfd.linalg import _kernels as kernels
except ImportError:
    kernels = None  # type: ignore[assignment]

# Below this many nodes, waking a thread costs more than it saves.
THREADED_NODES = 30_000


def available() -> bool:
    return kernels is not None


def thread_count() -> int:
    wanted = os.environ.get("CMCFD_THREADS", "")
    if wanted.isdecimal():
        return max(1, int(wanted))
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 4)


def doubles(array: Array) -> Array:
    return np.ascontiguousarray(array, float)


def prepared(call: "kernels.Call", nodes: int = 0) -> Callable[[], None]:
    """A kernel's call, to be run any number of times; in parts if it works on many ``nodes``."""
    return partial(call, thread_count() if nodes > THREADED_NODES else 1)


def run(call: "kernels.Call", nodes: int = 0) -> None:
    prepared(call, nodes)()
