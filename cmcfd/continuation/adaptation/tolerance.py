"""The grid on which a marked point is reported: the coarsest that meets the tolerance."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from math import ceil

import numpy as np

from cmcfd.continuation.adaptation.errors import Errors, Reference, Sample
from cmcfd.continuation.adaptation.policy import fresh_patches, regridded
from cmcfd.continuation.adaptation.refinement import NotReached, refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.numerics import GRIDS
from cmcfd.discretisation import choose
from cmcfd.discretisation.choose import finer, layout_of, node_count
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.linear import Condition
from cmcfd.equations.measures import body_value_name
from cmcfd.errors import SolverError
from cmcfd.geometry.contact import self_crossing
from cmcfd.immutable import immutable
from cmcfd.log import attempt, log


def _finer(found: BranchPoint) -> GridOptions:
    solution = found.solution
    modes = solution.spectrum.vectors[: len(solution.mu)]
    return choose.finer_for(solution.system.grid, solution.state.x, modes)


def _is_on(found: BranchPoint, options: GridOptions, layout: object) -> bool:
    grid = found.solution.system.grid
    same = (grid.options.backend, grid.size) == (options.backend, options.size)
    return same and layout_of(grid) is layout


@immutable
class Assessment:
    """The errors of one guide point. ``options`` are the user's, and ``make`` keeps grids."""

    found: BranchPoint
    count: int
    others: Sequence[Condition]
    options: GridOptions
    make: Callable[..., Grid]

    @property
    def held(self) -> set[str]:
        """The values that are imposed exactly. All others have an error."""
        found, solution = self.found, self.found.solution
        held = {found.exact[0]} if found.exact else set()
        held |= {name for it in self.others for name in it.weights}
        # The fixed volume or pressure may be a formula in a parameter that is solved for.
        loose = solution.system.unknown.keys() - held
        problem = solution.system.problem
        is_held = np.ones(len(problem.bodies) or 1, bool)
        for name in loose:
            is_held &= solution.linear.sensitivities[name].held == 0
        is_held[0] &= not solution.system.released
        if is_held[0]:
            held.add(problem.fixed)
        for number, body in enumerate(problem.bodies):
            if is_held[number]:
                held.add(body_value_name(body.fixed, body.name))
            if number and not (is_held[number] and body.fixed == "volume"):
                held.discard("volume")  # which is the total
        return held

    @property
    def goal(self) -> float:
        usual = GRIDS.fixed_size_warning if self.options.size else choose.DEFAULT_TOLERANCE
        return self.options.tolerance or usual

    def _on(self, start: BranchPoint, options: GridOptions, precision: float = 0.0) -> Sample:
        source = start.solution.system.grid
        transfer = Transfer(source, start.solution.state.x, self.make(options, layout_of(source)))
        return Sample(refine(start, transfer, self.count, self.others, precision))

    def _ascent(self, start: BranchPoint, options: GridOptions, known: Sample) -> Iterator[Sample]:
        """Spectral solutions from that size upward, as far as they exist and are affordable."""
        layout, stated = layout_of(start.solution.system.grid), self.options.insists
        most, failures = (GRIDS.spectral_nodes if layout else GRIDS.dense_nodes)[stated], 0
        if _is_on(start, options, layout):
            yield Sample(start)
            options = _finer(start)
            most = max(most, node_count(options, layout))
        while node_count(options, layout) <= most and failures < 2 and choose.fits(options, layout):
            if layout and options.size and options.size[0] > GRIDS.highest_degree:
                return
            try:
                sample = known
                if not _is_on(known.found, options, layout):
                    sample = self._on(start, options, 0 if self.options.size else 1e-3 * self.goal)
                start = sample.found if layout else start  # there, each is the best next guess
                yield sample
                options = _finer(sample.found)
            except SolverError as error:
                log.info("the reference of size %s failed: %s", options.size, str(error))
                if isinstance(error, NotReached):
                    raise
                failures, options = failures + 1, finer(options)

    def _graded(self, known: Sample) -> Iterator[Iterator[Sample]]:
        """Rising solutions on patches that are graded to the points where lines leave their rims.

        Higher degrees gain little there. The place of an event goes with the stiffness, whose error
        is as the spacing of the nodes at those points, and not as its square or cube.
        """
        found = self.found
        for power in (1.5, 2) if found.slope else (1.2, 1.5):
            tolerance = max(self.goal**power, GRIDS.finest_grading)
            way = (
                "patches graded along the rims",
                partial(fresh_patches, found.solution, tolerance),
            )
            carry = partial(
                refine, found, count=self.count, others=self.others, precision=1e-3 * self.goal
            )
            if fresh := regridded([way], carry):
                found = fresh
                yield islice(self._ascent(fresh, fresh.solution.system.grid.options, known), 3)

    def _sequences(self, known: Sample) -> Iterator[Iterator[Sample]]:
        """Rising spectral solutions on the point's own patches, and then on a fresh layout."""
        found, system = self.found, self.found.solution.system
        own = system.grid.options
        if found.solution.balance.place.is_partly_pinned and layout_of(system.grid):
            yield islice(self._ascent(found, own, known), 3)
            yield from self._graded(known)
        elif own.backend == "chebyshev":
            yield self._ascent(found, own, known)
        elif system.regrids:
            assert system.problem.topology is not None
            yield self._ascent(found, choose.least_spectral(system.problem.topology, own), known)
        x = found.solution.state.x
        if layout_of(system.grid) is None and self_crossing(system.grid, x) is None:
            way = ("fresh patches for the reference", partial(fresh_patches, found.solution))
            carry = partial(refine, found, count=self.count, others=self.others)
            if fresh := regridded([way], carry):
                yield self._ascent(fresh, fresh.solution.system.grid.options, known)

    def _references(self, known: Sample) -> Iterator[Reference]:
        with suppress(NotReached):  # beyond the true place of an event, no grid will do better
            for sequence in self._sequences(known):
                samples: list[Sample] = []
                for sample in sequence:
                    samples = [*samples[-2:], sample]
                    if len(samples) > 1:
                        yield Reference.of(samples)

    def _finer_differences(self, sample: Sample, excess: float) -> GridOptions | None:
        """The size at which an error of order 2 is that many times smaller, if it is affordable."""
        system = sample.found.solution.system
        layout, factor = layout_of(system.grid), (excess / 0.75) ** 0.5
        if not (layout or system.regrids):  # its corners must stay on nodes
            factor = 2 ** ceil(factor - 1).bit_length()
        step = 1 if layout else 8  # which keeps the mirror symmetries of one patch
        size = tuple(step * ceil(min(count * factor, 1e6) / step) for count in system.grid.size)
        options = replace(self.options, size=size)
        most = GRIDS.difference_nodes[self.options.insists]
        is_affordable = node_count(options, layout) <= most and choose.fits(options, layout)
        return options if is_affordable else None

    def verdict(self, working: BranchPoint) -> tuple[BranchPoint, Errors | None]:
        """The point to report and its errors, given the point on the grid of ordinary rows."""
        options, sample, goal = self.options, Sample(working), self.goal
        spectral = working.solution.system.grid.options.backend == "chebyshev"
        adapts, reference = options.size is None, None
        for better in self._references(sample):
            reference = min(reference or better, better, key=lambda it: (it.is_premature, it.doubt))
            if spectral and adapts:
                if reference.errors(sample).worst > goal and not reference.is_premature:
                    sample = reference.before
                enough = reference.errors(sample).worst <= goal
            else:  # the reference must be well within the error that it is to measure
                error = min(reference.errors(sample).worst, goal if adapts else np.inf)
                enough = reference.doubt <= max(error / 3, GRIDS.negligible * goal)
                enough = enough or (not adapts and reference.leads_away(sample))
            if (enough or reference.is_exhausted) and not reference.is_premature:
                break
        if reference is None:
            return working, None
        errors = reference.errors(sample, self.held)
        for _ in range(0 if options.size or spectral else 3):
            # A tolerance that is out of reach must not give a worse row than the default does.
            aims = (it for it in (goal, max(goal, choose.DEFAULT_TOLERANCE)) if errors.worst > it)
            sizes = (self._finer_differences(sample, errors.worst / it) for it in aims)
            if not (more := next(filter(None, sizes), None)):
                break
            with attempt(f"differences of size {more.size}"):
                sample = self._on(self.found, more)
                errors = reference.errors(sample, self.held)
                continue
            break
        # Unless differences were asked for, the reference may stand in for them.
        if not (options.size or options.keeps_to_differences):
            for stand_in in (reference.before, reference.best):
                if errors.worst > goal or (not spectral and errors.blurs_index(sample.found)):
                    sample, errors = stand_in, reference.errors(stand_in, self.held)
        return sample.found, replace(errors, goal=goal)
