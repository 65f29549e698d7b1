"""The grids of a run: coarse ones that find the way, and the one on which results are solved."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.continuation.adaptation.defects import Defects
from cmcfd.continuation.adaptation.errors import Errors
from cmcfd.continuation.adaptation.meridians import Scope
from cmcfd.continuation.adaptation.policy import (
    FIRST,
    Way,
    fresh_patches,
    layouts,
    regridded,
    renewed,
    rolled,
)
from cmcfd.continuation.adaptation.refinement import moved, refine
from cmcfd.continuation.adaptation.tolerance import Assessment
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.numerics import GRIDS
from cmcfd.continuation.plan import Span
from cmcfd.continuation.solution import Solution
from cmcfd.continuation.step_control import Marks, Point
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.discretisation.choose import (
    HUGE_NODES,
    finer,
    layout_of,
    make_grid,
    node_count,
    sized,
    tolerance_of,
)
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.spectral.collocation import CollocationGrid
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import System
from cmcfd.geometry.faces.inward_corners import unseated

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.layout import Layout

LIQUID = ("volume", "pressure")


def varying(system: System, spans: Sequence[Span]) -> System:
    """The system in which the spans' parameters are unknown."""
    # In a very narrow range, the grid's own error would count as a long way.
    varied = {
        span.parameter: max(span.range[1] - span.range[0], 0.1 * min(map(abs, span.range)))
        for span in spans
        if span.parameter not in LIQUID
    }
    return replace(system, varied=varied, released=len(varied) < len(spans))


class Guide:
    """The grids of a run. ``options`` are the user's; ``leads`` are sizes of one patch, rising."""

    def __init__(
        self,
        template: System,
        leads: Sequence[GridOptions],
        options: GridOptions,
        marks: Marks,
        scope: Scope | None = None,
    ) -> None:
        self.scope = scope  # if surfaces of revolution are to be solved on their meridians
        self.template, self.leads, self.options, self.marks = template, leads, options, marks
        self._grids = {(template.grid.options, id(layout_of(template.grid))): template.grid}
        self._defects = Defects()
        self.usual_size = self._working_options(template.grid).size
        self.size: tuple[int, ...] | None = None  # of the last ordinary row, once there is one

    @property
    def is_p_adaptive(self) -> bool:
        """Whether the size of a spectral guide on one patch follows the surface."""
        options = self.options
        return bool(options.backend == "chebyshev" and options.tolerance and not options.size)

    def suited(self, solution: Solution) -> Transfer | None:
        """The transfer to a size of one patch that meets the tolerance, if its own is far off."""
        grid, x = solution.system.grid, solution.state.x
        if not (self.is_p_adaptive and isinstance(grid, CollocationGrid)):
            return None
        modes, goal = solution.spectrum.vectors[: len(solution.mu)], tolerance_of(self.options)
        tail = min(goal, GRIDS.guide_tail)
        least, size = grid.size_for(x, modes, tail), grid.size_for(x, modes, tail * 0.01)
        nodes = math.prod(size)
        short = any(wanted > own for wanted, own in zip(least, grid.size, strict=True))
        if nodes > GRIDS.largest_guide or not (short or nodes < 0.4 * math.prod(grid.size)):
            return None
        return Transfer(grid, x, self.grid(replace(self.options, size=size)))

    def grid(self, options: GridOptions, layout: "Layout | None" = None) -> Grid:
        key = (options, id(layout))
        topology = self.template.problem.topology
        grid = self._grids.pop(key, None) or make_grid(topology, options, layout)
        self._grids[key] = grid
        while len(self._grids) > GRIDS.kept:
            del self._grids[next(iter(self._grids))]
        return grid

    def on(self, grid: Grid, spans: Sequence[Span]) -> System:
        regrids = self.template.regrids or not isinstance(grid, OnePatch)
        return varying(replace(self.template, grid=grid, regrids=regrids), spans)

    def system(self, kept: StoredPoint, spans: Sequence[Span]) -> System:
        """The system on the grid of a stored point."""
        if "layout" in kept.facts:
            size = tuple(kept.size)
            options = replace(self.options, backend="chebyshev", size=size, solver="auto")
            layouts = filter(None, map(layout_of, self._grids.values()))
            known = next((it for it in layouts if it.packed == kept.facts["layout"]), None)
            return self.on(self.grid(options, known or layout_of(kept.grid(None, options))), spans)
        if self.is_p_adaptive:
            return self.on(self.grid(replace(self.options, size=tuple(kept.size))), spans)
        own = (*self.leads, self._working_options(None))
        return self.on(self.grid(next(it for it in own if it.size == tuple(kept.size))), spans)

    def fits(self, solution: Solution) -> bool:
        """Whether a layout that was made for another run has a vertex at each of our corners."""
        from cmcfd.geometry.rims import rims_of

        mesh, names = solution.system.grid.triangulation(solution.state.x, fine=False)
        rims = rims_of(mesh, names, solution.balance.setting.supports)
        return all(
            np.abs((mesh.s[mesh.chain(k)] - stop + 0.5) % 1 - 0.5).min() < 1e-9
            for k, rim in enumerate(rims)
            for stop in rim.stops
        )

    def sharper(self, solution: Solution) -> Transfer | None:
        """The way to a guide with a smaller error, if there is one."""
        source, sizes = solution.system.grid, [lead.size for lead in self.leads]
        if source.size in sizes[:-1]:
            options = self.leads[sizes.index(source.size) + 1]
        elif layout_of(source) and source.size[0] < GRIDS.sharpest_guide * (1 + source.is_round):
            options = finer(source.options)
        elif source.options.backend == "fd" and solution.system.adapts:
            return fresh_patches(solution)
        else:
            return None
        return Transfer(source, solution.state.x, self.grid(options, layout_of(source)))

    def resolving(self, point: Point, *, sharper: bool = False) -> Point:
        """The point on a finer guide if that is wanted or its own is rough, or on fresh patches."""
        solution, grid = point.solution, point.solution.system.grid
        is_coarse = any(grid.size == lead.size for lead in self.leads[:-1])
        ways = self._resizing(solution)
        if sharper or (is_coarse and solution.roughness > grid.tolerable):
            ways.append(("a sharper guide", partial(self.sharper, solution)))
        return regridded(ways, partial(moved, point, self.marks)) or renewed(point, self.marks)

    def fitting(self, found: BranchPoint, count: int, *, guessed: bool) -> BranchPoint:
        """The first point of a run, on the grid that the options ask for and the surface needs.

        Patches that were not ``guessed`` for this case may lack its corners.
        """
        if self.scope and not (found.slope or found.solution.system.grid.is_round):
            own = rolled(found.solution, self.scope)
            found = replace(found, solution=own, direction=own.standstill())
        solution = found.solution
        if layout_of(solution.system.grid):
            is_wrong = not (guessed or solution.system.grid.is_round or self.fits(solution))
        else:
            is_wrong = len(self.options.size or ()) == 1
        if is_wrong:
            found = refine(found, fresh_patches(solution), count)
        else:
            ways = layouts(solution, FIRST) or self._resizing(solution)
            found = regridded(ways, partial(refine, found, count=count)) or found
        if unseated(found.solution.balance.place, found.solution.state.x):  # that takes two layouts
            return regridded(layouts(found.solution), partial(refine, found, count=count)) or found
        return found

    def _resizing(self, solution: Solution) -> list[Way]:
        suited = self.suited(solution)
        return [(f"one patch of size {suited.grid.size}", lambda: suited)] if suited else []

    def finer(self, grid: Grid) -> Grid:
        """A grid on the same patches whose error is at least four times smaller."""
        return self.grid(finer(grid.options), layout_of(grid))

    def _working_options(self, grid: Grid | None) -> GridOptions:
        layout = layout_of(grid) if grid else None
        return sized(self.template.problem.topology, self.options, layout)

    def is_large(self, guide: Grid) -> bool:
        """Whether the ordinary rows for this guide take much time and room."""
        return node_count(self._working_options(guide), layout_of(guide)) > GRIDS.large

    def final(
        self, found: BranchPoint, count: int, others: Sequence[Condition] = ()
    ) -> BranchPoint:
        """The point on the grid of ordinary rows."""
        source = found.solution.system.grid
        options, own = self._working_options(source), source.options
        if layout_of(source) and self.options.automatic:
            options = own  # the guide is more accurate than differences of the usual size
        elif self.is_p_adaptive and own.backend == "chebyshev":
            options = own
        self.size = options.size
        if (own.size, own.backend) == (options.size, options.backend):
            return found
        grid = self.grid(options, layout_of(source))
        defects = self._defects if grid.is_iterative and grid.nodes <= HUGE_NODES else None
        transfer = Transfer(source, found.solution.state.x, grid)
        return refine(found, transfer, count, others, defects=defects)

    def assessed(
        self, found: BranchPoint, count: int, others: Sequence[Condition] = ()
    ) -> tuple[BranchPoint, Errors | None]:
        """The point on a grid that meets the tolerance, or has the user's size, and its errors."""
        working = self.final(found, count, others)
        return Assessment(found, count, others, self.options, self.grid).verdict(working)
