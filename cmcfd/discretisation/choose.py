"""From a user's options to grids."""

import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cmcfd.arrays import Array
from cmcfd.discretisation.differences.one_patch import DifferenceGrid
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.meridian.layout import USUAL_CELLS, Meridian, guide_degree
from cmcfd.discretisation.one_patch import is_periodic
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.discretisation.spectral.collocation import CollocationGrid
from cmcfd.errors import InputError
from cmcfd.linalg import compiled

if TYPE_CHECKING:  # a run on one patch does not pay for these imports
    from cmcfd.discretisation.patches.layout import Layout
    from cmcfd.discretisation.patches.patch_grid import PatchGrid

DEFAULT_TOLERANCE = 1e-3
USUAL_NODES = 10_000  # of ordinary rows on a layout
GUIDE_NODES = {4: 4000, 3: 16_000}  # up to which a guide on a layout has that degree
LEAD_NODES = 6000  # a larger sparse grid lets a coarse copy find the way
LARGEST_LEAD = 70_000
HUGE_NODES = 3_000_000  # beyond which room matters more than the time to compute a term again


def tolerance_of(options: GridOptions) -> float:
    return options.tolerance or DEFAULT_TOLERANCE


def with_backend(options: GridOptions) -> GridOptions:
    """With "auto" resolved. A solver that is given with no backend is meant for differences."""
    if options.backend != "auto":
        return options
    sparse = options.solver != "auto"
    if sparse or tolerance_of(options) >= DEFAULT_TOLERANCE:
        return replace(options, backend="fd", automatic=not sparse)
    return replace(options, backend="chebyshev")


def size_advice(options: GridOptions) -> str:
    """The end of a message about a failure. Only a size for one patch restricts the guide."""
    is_restricted = len(options.size or ()) == 2
    return ". Use a larger grid.size, or remove it and let the grid adapt" * is_restricted


def sized(
    topology: Topology | None, options: GridOptions, layout: "Layout | None" = None
) -> GridOptions:
    """With the size that ordinary rows get, on one patch or on the layout."""
    size, fd = options.size or (), options.backend == "fd"
    if isinstance(layout, Meridian):
        return replace(
            options, size=size or (USUAL_CELLS if fd else guide_degree(options.tolerance),)
        )
    if layout is not None:
        if len(size) == 2 and fd:  # a size for one patch: about as many nodes
            cells = round((math.prod(size) / len(layout.quads)) ** 0.5)
            return replace(options, size=(max(cells, 2),))
        if len(size) == 1:
            return options
        usual = round((USUAL_NODES * layout.bodies / len(layout.quads)) ** 0.5)
        if not fd and options.tolerance:
            usual = min(usual, round(-math.log10(options.tolerance)))
        least, most = (2, 16) if fd else (_guide_degree(layout), 8)
        return replace(options, size=(min(max(usual, least), most),))
    assert topology is not None
    if len(size) == 2:
        return options
    if not is_periodic(topology, options):
        return replace(options, size=(64, 64) if fd else (32, 32))
    if fd:
        return replace(options, size=(32, 128) if topology == "disk" else (48, 96))
    return replace(options, size=(20, 36) if topology == "disk" else (36, 32))


def finer(options: GridOptions) -> GridOptions:
    """The next size, whose error is at least four times smaller."""
    assert options.size is not None
    if options.backend == "fd":
        return replace(options, size=tuple(2 * count for count in options.size))
    if len(options.size) == 1:
        return replace(options, size=(options.size[0] + 2,))
    return replace(options, size=tuple(2 * round(0.65 * count) for count in options.size))


def finer_for(grid: Grid, x: Array, modes: Array) -> GridOptions:
    """The same for a solution. A direction that is resolved, as round an axis, stays."""
    options = finer(grid.options)
    if not isinstance(grid, CollocationGrid) or not options.size:
        return options
    enough = zip(grid.size_for(x, modes, 1e-12), grid.size, options.size, strict=True)
    size = tuple(more if wanted > own else own for wanted, own, more in enough)
    return replace(options, size=size if size != grid.size else (size[0] + 2, size[1]))


def _memory() -> float:
    """Bytes of memory in the machine, or what a container or a limit leaves of it."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError, ValueError, OSError):
        import resource

        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:  # as by ulimit -v
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(max(allowed - pages * resource.getpagesize(), 0))
    return min(limits)


def least_spectral(topology: Topology, options: GridOptions) -> GridOptions:
    """The first of the spectral grids on one patch against which differences are checked."""
    periodic = (9, 20) if topology == "disk" else (16, 16)
    size = periodic if is_periodic(topology, options) else (14, 14)
    return replace(options, backend="chebyshev", size=size, solver="auto")


def node_count(options: GridOptions, layout: "Layout | None" = None) -> int:
    """The nodes of a body, on average. Limits apply to that, as each body is solved alone."""
    assert options.size is not None
    if layout:
        return layout.count(options.size[0]) // layout.bodies
    return math.prod(n + 1 for n in options.size)


def memory_needed(options: GridOptions, layout: "Layout | None" = None) -> float:
    """In bytes."""
    assert options.size is not None
    nodes = float(node_count(options, layout)) * (layout.bodies if layout else 1)
    if isinstance(layout, Meridian):
        return nodes * 600
    if options.backend == "chebyshev":
        return nodes * (4000 + 120 * (options.size[0] + 1) ** 2 if layout else 48 * nodes)
    if not compiled.available() or options.solver == "pyamg":  # SuperLU, or algebraic levels
        return nodes * (3500 if options.solver == "lu" else 2000)
    if options.solver == "lu":
        return nodes * 2000
    return nodes * (800 if layout else 600 if nodes < HUGE_NODES else 330)


def fits(options: GridOptions, layout: "Layout | None" = None) -> bool:
    needed = memory_needed(options, layout)
    return needed < 1e7 or needed < _memory() / 2


def check_memory(options: GridOptions, layout: "Layout | None" = None) -> None:
    assert options.size is not None
    remedy = 'grid.solver = "amg"' if options.solver == "lu" else "a larger machine"
    remedy = 'grid.backend = "fd"' if options.backend == "chebyshev" else remedy
    if (needed := memory_needed(options, layout)) > min(_memory(), 1e13):
        size = f"{options.size[0]} on {len(layout.quads)} patches" if layout else list(options.size)
        raise InputError(
            f"grid.size = {size} needs about {needed / 1e9:.3g} GB of memory, and "
            f"this machine has {_memory() / 1e9:.3g} GB. Use a smaller size, or {remedy}."
        )


def make_grid(
    topology: Topology | None, options: GridOptions, layout: "Layout | None" = None
) -> Grid:
    options = sized(topology, options, layout)
    if layout is None:
        assert topology is not None
        return (DifferenceGrid if options.backend == "fd" else CollocationGrid)(topology, options)
    if isinstance(layout, Meridian):
        return RoundGrid(layout, options)
    from cmcfd.discretisation.differences.patches import DifferencePatches
    from cmcfd.discretisation.spectral.patches import SpectralPatches

    return (DifferencePatches if options.backend == "fd" else SpectralPatches)(layout, options)


def layout_of(grid: Grid) -> "Layout | None":
    return getattr(grid, "layout", None)


def _guide_degree(layout: "Layout") -> int:
    return next(
        (p for p, most in GUIDE_NODES.items() if layout.count(p) <= most * layout.bodies), 2
    )


def guide_on(layout: "Layout", options: GridOptions, least_degree: int = 2) -> "PatchGrid":
    """The grid that finds the way on a layout, whatever the backend and size of the results.

    For their nodes, polynomials of low degree are far more accurate than differences.
    """
    from cmcfd.discretisation.spectral.patches import SpectralPatches

    size = (max(_guide_degree(layout), least_degree),)
    return SpectralPatches(layout, replace(options, backend="chebyshev", size=size, solver="auto"))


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
        fitting = (0.7 * LEAD_NODES / math.prod(sizes[0])) ** 0.5
        factor = 0.5 if nested else max(0.5, fitting)
        nu, nv = (_coarser(count, factor, nested) for count in sizes[0])
        if (nu, nv) == sizes[0]:
            break
        sizes.insert(0, (nu, nv))
    usable = [size for size in sizes if size[0] * size[1] <= LARGEST_LEAD] or sizes[:1]
    return [
        options if size == options.size else replace(options, size=size, solver="auto")
        for size in usable
    ]
