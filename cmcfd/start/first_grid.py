"""The grid on which a run begins, one patch or many, with the first guess on it."""

from collections.abc import Callable, Iterator
from dataclasses import field, replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.meridians import Scope, on_meridian
from cmcfd.discretisation.choose import check_memory, lead_options, make_grid, sized
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import System
from cmcfd.errors import InputError, SolverError
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, walls_of
from cmcfd.immutable import immutable
from cmcfd.log import log
from cmcfd.start.first_guess import (
    first_guess,
    has_corners,
    has_thin_support,
    is_crowded,
    liquid_side,
)
from cmcfd.start.first_meridian import among_round_solids
from cmcfd.start.first_solution import Effort, no_rest
from cmcfd.start.refusals import size_remarks
from cmcfd.start.settling import RunsAway

if TYPE_CHECKING:
    from cmcfd.start.first_patches import FirstMesh


@immutable
class Start:
    """A first guess, the side of it that is out of the liquid, and more to try if it fails."""

    grid: Grid
    x: Array
    side: int
    others: Iterator["Start"] = field(default_factory=lambda: iter(()))
    effort: Effort = "thorough"
    unrest: RunsAway | None = None  # what became of a descent from it


def one_patch_system(
    problem: Problem, options: GridOptions, corners_on: tuple[int, ...] | None
) -> tuple[System | None, list[GridOptions]]:
    """The system on the coarsest guide grid of one patch, and all those grids."""
    if problem.topology is None:
        return None, []
    own = sized(problem.topology, options)
    check_memory(own)
    leads = lead_options(own, nested=has_corners(problem.first_setting.supports))
    first = make_grid(problem.topology, leads[0])
    return System(problem, first, corners_on or first.size), leads


def _sided_guess(system: System) -> tuple[Array, int]:
    """Nodes on one patch, and 1 if their normals point out of the liquid, else -1."""
    problem, place = system.problem, system.at(system.problem.parameters)[1]
    if problem.start is None and not place.wires:
        from cmcfd.start.solids.one_patch import on_one_patch

        assert isinstance(system.grid, OnePatch)
        x, side = on_one_patch(problem, system.grid)
        return place.snap(x), side
    x = first_guess(place, problem.start)
    return x, liquid_side(place, x, problem.outward)


def guess_for(system: System) -> Array:
    return _sided_guess(system)[0]


def _quick_guess(problem: Problem) -> tuple["FirstMesh", int]:
    """A surface that is built from the supports, or is the user's; and its outer side."""
    from cmcfd.start.first_patches import FirstMesh

    supports, topology = problem.first_setting.supports, problem.topology
    if topology is not None and problem.mesh is None:
        place = Placement(make_grid(topology, GridOptions("fd")), supports, (0, 0))
        if topology == "rectangle" or place.contacts or problem.start is not None:
            x, side = _sided_guess(System(problem, place.grid, place.base))
            return FirstMesh.over(place, x), side
    rough = FirstMesh.of(problem)
    return rough, rough.side(problem.outward)


def _guesses(
    problem: Problem, options: GridOptions, scope: Scope | None, is_tried: bool
) -> Iterator[Start]:
    """The quick guess briefly, if it fits; the end of a descent; and the quick guess thoroughly."""
    supports, failures, quick = problem.first_setting.supports, list[Exception](), None
    try:
        quick = _quick_guess(problem)
    except (InputError, SolverError) as error:
        log.info("no quick guess was built: %s", str(error))
        if not any(isinstance(own, Contact) and own.faces for own in supports.values()):
            raise
        failures.append(error)
    fits, unrest = bool(quick and quick[0].fits), None
    may_descend = problem.topology is None and walls_of(supports) and not (fits and problem.guided)
    may_descend = may_descend and not problem.sheets and (quick is None or bool(quick[0].rims))
    may_descend = may_descend and not size_remarks(problem)  # which would take all its stages

    def quickly() -> Iterator[Start]:
        try:
            for grid, x in quick[0].guesses(problem, options) if quick else iter(()):
                yield Start(grid, x, quick[1] if quick else 1)
        except InputError as error:
            failures.append(error)

    if quick and scope and fits and not is_tried:
        loops = [rim.names for rim in quick[0].rims]
        if found_round := on_meridian(
            problem, quick[0].mesh, loops, options, scope, quick[0].carrier
        ):
            yield Start(*found_round, quick[1], effort="brief")
    laid_out = quickly()
    found = list(islice(laid_out, int(fits)))
    if may_descend:
        from cmcfd.start.descent.drafts import at_rest

        yield from (replace(start, effort="brief") for start in found)
        try:
            log.info("going downhill on flat cells")
            for end in at_rest(problem, quick, options, scope):
                yield Start(*end, effort="descended")
            failures.clear()
        except (InputError, SolverError) as error:
            log.info("the descent has failed: %s", str(error))
            failures.insert(0 if not fits else len(failures), error)
            unrest = error if isinstance(error, RunsAway) else None
    for start in chain(found, laid_out):
        yield replace(start, unrest=unrest)
        failures.clear()
    if failures:
        raise no_rest(failures[0]) if isinstance(failures[0], RunsAway) else failures[0]


def start_on_patches(
    problem: Problem, options: GridOptions, scope: Scope | None = None, *, is_tried: bool = False
) -> Start:
    """With a ``scope``, guesses are on the meridian if they can be, but one that ``is_tried``."""
    guesses = _guesses(problem, options, scope, is_tried)
    return replace(next(guesses), others=guesses)


def _needs_patches(system: System, options: GridOptions) -> bool:
    """Whether one patch would fold or miss a corner. A size of two numbers may insist on it."""
    problem, place = system.problem, system.at(system.problem.parameters)[1]
    for_one = len(options.size or ()) == 2
    if not has_corners(place.supports):  # judged on the usual grid, whatever the size
        usual = make_grid(problem.topology, GridOptions("fd", map=options.map))
        place = Placement(usual, place.supports, (0, 0))
    elif not for_one:
        return True
    try:
        return (problem.start is None or not for_one) and is_crowded(place)
    except InputError:  # more corners than the guide has nodes
        if system.grid.size == options.size:
            raise
        return True


def later(start: Callable[[], Start]) -> Iterator[Start]:
    """Guesses that are made only if they come to be needed."""
    yield (first := start())
    yield from first.others


def start_of(
    problem: Problem, options: GridOptions, system: System | None, scope: Scope | None = None
) -> Start:
    """The first guess, on the one patch of ``system`` unless there is none or it serves badly."""
    in_full = later(partial(start_of, problem, options, system))
    if scope and (own := among_round_solids(problem, options, scope)):
        patches = later(partial(start_on_patches, problem, options, scope, is_tried=True))
        return Start(*own, 1, patches if system is None else in_full, "brief")
    if system is None or problem.mesh is not None:
        return start_on_patches(problem, options, scope)
    place = system.at(problem.parameters)[1]
    refusal = None
    for_one = len(options.size or ()) == 2
    if _needs_patches(system, options):
        try:
            return start_on_patches(problem, options)
        except InputError as error:  # one patch can still cover a film with a branch point
            refusal = error
    try:
        x, side = _sided_guess(system)
    except InputError:
        if refusal:
            raise refusal from None
        if for_one or problem.start is not None or place.contacts:
            raise
        return start_on_patches(problem, options)
    grid = system.grid
    if scope and (own := on_meridian(problem, *grid.triangulation(x, fine=False), options, scope)):
        return Start(*own, side, in_full, "brief")
    if not for_one and has_thin_support(place, x):
        return start_on_patches(problem, options)
    return Start(grid, x, side)
