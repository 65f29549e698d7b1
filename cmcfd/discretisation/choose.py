"""From a user's options to grids."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cmcfd.discretisation.differences.one_patch import DifferenceGrid
from cmcfd.discretisation.one_patch import OnePatch, is_periodic
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.discretisation.spectral.collocation import CollocationGrid
from cmcfd.errors import InputError

LEAD_NODES = 6000  # a larger sparse grid lets a coarse copy find the way
LARGEST_LEAD = 70_000


def with_default_size(topology: Topology, options: GridOptions) -> GridOptions:
    if options.size is not None:
        return options
    if not is_periodic(topology, options):
        size = (64, 64) if options.backend == "fd" else (32, 32)
    elif options.backend == "fd":
        size = (32, 128) if topology == "disk" else (48, 96)
    else:
        size = (20, 36) if topology == "disk" else (36, 32)
    return replace(options, size=size)


def _memory() -> float:
    """Bytes of memory in the machine, or in the container if that has less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def check_memory(options: GridOptions) -> None:
    assert options.size is not None
    nodes = (options.size[0] + 1) * (options.size[1] + 1)
    if options.backend == "chebyshev":
        needed, remedy = 48 * nodes**2, 'grid.backend = "fd"'
    elif options.solver == "lu":
        needed, remedy = 3500 * nodes, 'grid.solver = "amg"'
    else:
        needed, remedy = 800 * nodes, "a larger machine"
    if needed > min(_memory(), 1e13):
        raise InputError(
            f"grid.size = {list(options.size)} needs about {needed / 1e9:.3g} GB of memory, and "
            f"this machine has {_memory() / 1e9:.3g} GB. Use a smaller size, or {remedy}."
        )


def make_grid(topology: Topology, options: GridOptions) -> OnePatch:
    backend = DifferenceGrid if options.backend == "fd" else CollocationGrid
    return backend(topology, with_default_size(topology, options))


def _coarser(count: int, factor: float, nested: bool) -> int:
    if count < 40 or (nested and count % 2):
        return count
    # A multiple of four keeps the mirror symmetries that a case is likely to have.
    return count // 2 if nested else 4 * round(count * factor / 4)


def lead_options(options: GridOptions, *, nested: bool) -> list[GridOptions]:
    """The grids on which to trace for this one, coarsest first.

    If ``nested``, their lines are all lines of the given grid. They do not depend on the solver,
    so that LU and multigrid solve the very same equations.
    """
    assert options.size is not None
    sizes = [options.size]
    while options.backend == "fd" and (sizes[0][0] + 1) * (sizes[0][1] + 1) > LEAD_NODES:
        factor = (
            0.5 if nested else max(0.5, (0.7 * LEAD_NODES / (sizes[0][0] * sizes[0][1])) ** 0.5)
        )
        nu, nv = (_coarser(count, factor, nested) for count in sizes[0])
        if (nu, nv) == sizes[0]:
            break
        sizes.insert(0, (nu, nv))
    usable = [size for size in sizes if size[0] * size[1] <= LARGEST_LEAD] or sizes[:1]
    return [
        options if size == options.size else replace(options, size=size, solver="auto")
        for size in usable
    ]
